from itertools import count

import pytest

from glcascade.study.experiments import timing

SIZES = {"nodes": [8, 12], "at_cascades": 20, "cascades": [30, 40], "at_nodes": 8}
GRID = SIZES | {"attachments": 2, "p_init": 0.2, "lam": 0.1}


@pytest.mark.parametrize("slow", [range(0, 100), range(100, 200), range(20, 300)])
def test_a_slow_spell_of_the_host_leaves_brief_fits_their_times(monkeypatch, slow):
    calls = count()

    def seconds(work, repeats=1):
        task = work.args[0]
        return task.cascades.n_nodes * len(task.cascades) * (3 if next(calls) in slow else 1)

    monkeypatch.setattr(timing, "seconds", seconds)
    table = timing.runtime_table(0, 1, GRID)
    assert len(table) == 4 * 2 * 4 and next(calls) > slow.stop
    brief = table.query("backend == 'fast' or method == 'greedy'")
    assert (brief["seconds"] == brief["nodes"] * brief["n_cascades"]).all()
