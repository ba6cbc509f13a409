"""Ordinary mishaps must not erase a log's network."""

import numpy as np
import pandas as pd
import pytest

import glcascade as glc
from glcascade.choosing import change
from glcascade.choosing.options import task_by_default
from glcascade.errors import ReadingWarning
from glcascade.problem.split import TURNS, cascades_in_blocks, times_in_blocks
from glcascade.settings import Settings

SPAN = 10**6


def log_with(edges, rng, n_nodes=6, since=0.0):
    """Each node fires 200 times by itself, and each of those events brings its target after about 30."""
    time = rng.uniform(since, since + SPAN, (n_nodes, 200))
    parts = [pd.DataFrame({"node": f"n{j}", "time": time[j]}) for j in range(n_nodes)]
    parts += [pd.DataFrame({"node": f"n{j}", "time": time[i] + rng.exponential(30, 200)}) for i, j in edges]
    return pd.concat(parts).sort_values("time", ignore_index=True)


def listed(fit):
    return {(int(source[1:]), int(target[1:])) for source, target in fit.to_networkx().edges}


@pytest.mark.parametrize(("model", "split"), [("hawkes", times_in_blocks), ("fading", cascades_in_blocks)])
def test_each_event_is_held_out_in_one_turn_and_fitted_in_the_others(model, split):
    rng = np.random.default_rng(0)
    cascade = rng.integers(90, size=900)
    events = glc.Cascades.from_events(cascade, np.arange(900), cascade + rng.exponential(20, 900), range(900), 90)
    task = task_by_default(events, model, Settings())
    started = [events.time_range()[0]] if model == "fading" else []
    held_out = []
    for turn in range(TURNS):
        training, unseen = (part.cascades for part in split(task, *started, turn))
        assert sorted([*training.node, *unseen.node]) == list(range(900))
        assert unseen.n_events == pytest.approx(300, abs=45)
        times = task.unit * (unseen.origin[unseen.cascade] + unseen.time)
        np.testing.assert_allclose(times, events.time[np.argsort(events.node)][unseen.node], atol=1e-6)
        held_out += list(unseen.node)
    assert sorted(held_out) == list(range(900))


def test_a_network_that_changed_is_listed_and_said_to_have_changed(tmp_path):
    rng = np.random.default_rng(0)
    early, late = [(0, 1), (2, 3)], [(1, 4), (3, 5)]
    parts = [log_with(early if k < 4 else late, rng, since=k * SPAN) for k in range(5)]
    glc.infer(pd.concat(parts)).save(tmp_path / "fit.glc")
    fit = glc.load(tmp_path / "fit.glc")
    assert listed(fit) == {*early, *late} and "The network changed" in " ".join(fit.summary().split())
    assert float(fit.held_out.changed_at) == pytest.approx(4 * SPAN, abs=SPAN / 4)


def test_a_change_in_a_log_is_sought_among_the_targets_of_the_busiest_edges(monkeypatch):
    rng = np.random.default_rng(0)
    early, late = [(0, 1), (2, 3)], [(1, 4), (3, 5)]
    fit = glc.infer(pd.concat([log_with(early if k < 4 else late, rng, since=k * SPAN) for k in range(5)]))
    monkeypatch.setattr(change, "MOST_EDGES", len(early))
    sample, task = change._sample(fit.network)
    assert set(fit.nodes[sample.column("target")]) == {"n1", "n3"}

    some, every = (task.model.causes(fitted, task) for fitted in (sample, fit.network))
    into_sample = np.isin(task.cascades.node[every.event], sample.column("target"))
    np.testing.assert_array_equal(some.chance, every.chance[into_sample])
    assert float(change.time_of_change(fit.network)) == pytest.approx(4 * SPAN, abs=SPAN / 4)


def test_nodes_that_fire_once_hide_no_edge():
    rng = np.random.default_rng(0)
    once = pd.DataFrame({"node": [f"x{100 + k}" for k in range(60)], "time": rng.uniform(0, SPAN, 60)})
    assert listed(glc.infer(pd.concat([log_with([(0, 1), (2, 3)], rng), once]))) == {(0, 1), (2, 3)}


def test_two_nodes_can_have_an_edge():
    assert listed(glc.infer(log_with([(0, 1)], np.random.default_rng(0), n_nodes=2))) == {(0, 1)}


@pytest.mark.parametrize(("time", "n_rows", "words"), [(0.0, 1, "far from the rest"), (1.7005e9, 600, "batch")])
def test_an_odd_time_is_named_with_its_line_and_hides_no_edge(tmp_path, time, n_rows, words):
    rng = np.random.default_rng(0)
    log = log_with([(0, 1), (2, 3)], rng, since=1.7e9)
    odd = pd.DataFrame({"node": rng.choice(log["node"], n_rows), "time": time})
    pd.concat([log[:5], odd, log[5:]]).to_csv(tmp_path / "log.csv", index=False)
    with pytest.warns(ReadingWarning, match=f"line 7: .*{words}"):
        fit = glc.infer(tmp_path / "log.csv")
    assert listed(fit) == {(0, 1), (2, 3)}
