"""Arrays that stay on the workers. These workers are in this process, but get every request as bytes."""

import asyncio
import gc
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import glcascade as glc
from glcascade import inference, sharding
from glcascade.choosing.setup import set_up
from glcascade.estimators.posterior.propagation import Propagation
from glcascade.models.fading.background import alone, learning, tiles
from glcascade.models.fading.background.parameters import Background
from glcascade.runtime import blocks, bulky, workers
from glcascade.runtime.shelf import Shelf
from glcascade.runtime.spread import Spread, consecutive, looked_up, partwise, placed_like, replaced, sums_by
from glcascade.settings import Settings
from glcascade.study.experiments.routines import Routines
from glcascade.study.experiments.worlds import World


class InProcess(workers.Workers):
    def __init__(self, count):
        super().__init__(SimpleNamespace(threads=dict.fromkeys(range(count), 1), awaited=self.awaited))
        self._shelves = {worker: Shelf(1) for worker in range(count)}
        self.loop = asyncio.new_event_loop()
        self.n_sent = 0

    def __del__(self):
        self.loop.close()

    def awaited(self, call):
        self.n_sent += 1
        return self.loop.run_until_complete(call())

    async def _send(self, worker, common, own):
        return self._shelves[worker].serve(common, own)

    def n_kept(self):
        gc.collect()
        return sum(self.ask(n_on_shelf, ()))


def n_on_shelf(shelf):
    return len(shelf.kept)


def spread(place, values, n_parts=20):
    return place.spread(values, consecutive([len(part) for part in np.array_split(values, n_parts)]))


def formulas(x, index, table):
    is_positive = x > 0
    return {
        "elementwise": expit(2 * x - 1).clip(0.1, 0.9) / np.maximum(index, 1).astype(np.float32),
        "with a plain array": np.arange(len(x)) * x,
        "powers": x**2 + np.abs(x) ** 0.5,
        "mask": x[is_positive],
        "slice": x[1::3],
        "where": partwise(np.where, is_positive, x, 7.0),
        "two results": partwise(np.divmod, index, 3)[1],
        "looked up": looked_up(table, index) + looked_up(x, placed_like(x, np.arange(len(x))[::-1])),
        "replaced": replaced(x, is_positive, np.log(x[is_positive])),
        "sums": sums_by(index, x, len(table)),
        "sum": np.sum(x * x) + x.sum(),
        "any other function": np.cumsum(x),
    }


@given(st.integers(0, 10**6), st.lists(st.integers(0, 40), min_size=16, max_size=30), st.integers(1, 5))
def test_every_formula_gives_the_bits_of_numpy(seed, sizes, n_workers):
    rng, place, n = np.random.default_rng(seed), InProcess(n_workers), sum(sizes)
    x, index, table = rng.normal(size=n) * 10.0 ** rng.integers(-5, 5, n), rng.integers(4, size=n), rng.random(4)
    ours = formulas(*(place.spread(values, consecutive(sizes)) for values in (x, index)), table)
    for name, expected in formulas(x, index, table).items():
        np.testing.assert_array_equal(np.asarray(ours[name]), expected, name, strict=True)
    gathered = {name for name, result in ours.items() if not isinstance(result, Spread)}
    assert gathered == {"slice", "sums", "sum", "any other function"}


def test_a_formula_takes_one_message_and_leaves_only_its_result():
    place = InProcess(1)
    x = spread(place, np.arange(100.0))
    result = np.sqrt((x + 1) * (x + 1)) - x
    assert np.asarray(result).tolist() == [1] * 100
    assert place.n_sent == 2 and place.n_kept() == 2


def test_a_plain_operand_may_be_changed_once_it_has_been_used():
    x, plain = spread(InProcess(2), np.zeros(100)), np.ones(100)
    result = x + plain
    plain[:] = 5
    assert result.sum() == 100


def test_what_would_be_wrong_in_parts_is_refused():
    place = InProcess(2)
    x, positions = spread(place, np.zeros(100)), spread(place, np.zeros(100, int))
    with pytest.raises(TypeError, match="looked_up"):
        x[positions]
    with pytest.raises(ValueError, match="101 rows"):
        x + np.ones(101)
    with pytest.raises(TypeError):
        x += 1


@given(st.integers(1, 30), st.integers(1, 8), st.integers(1, 5))
def test_a_table_whose_rows_were_dealt_out_comes_back_in_order(n_rows, n_blocks, n_workers):
    table = np.arange(3.0 * n_rows).reshape(n_rows, 3)
    for place in (blocks.Threads(2), InProcess(n_workers)):
        dealt = place.blocks(np.array, [table[k::n_blocks] for k in range(n_blocks)])
        negated = dealt.interleaved(np.negative)
        assert negated.shape == table.shape
        np.testing.assert_array_equal(2 * negated, -2 * table, strict=True)


def test_a_value_is_shared_once():
    place, value = InProcess(3), np.ones(5)
    first, second = place.share(value), place.share(value)
    assert place.n_kept() == 3
    del first, second
    assert place.n_kept() == 0


def test_large_arrays_are_put_away_and_come_back():
    rate = np.random.default_rng(0).random((10_000, 20))
    background = Background(rate, np.ones((10_000, 2)), np.zeros(0), np.ones((1, 20)))
    away = background.put_away(InProcess(3))
    assert isinstance(away.rate, Spread) and away.by_age is background.by_age and away.n_audiences == 20
    np.testing.assert_array_equal(away.at_hand().rate, rate, strict=True)
    np.testing.assert_array_equal(away.activity, background.activity)


@pytest.fixture
def place(monkeypatch):
    """On which even small data are spread. The sampler goes through each of its phases, but briefly."""
    place = InProcess(3)
    for module in (inference, sharding):
        monkeypatch.setattr(module, "opened", lambda count: nullcontext(count and place))
    monkeypatch.setattr(blocks, "BLOCK_EVENTS", 500)
    monkeypatch.setattr(workers, "FEWEST_PARTS", 2)
    monkeypatch.setattr(bulky, "LEAST_BYTES", 100)
    monkeypatch.setattr(bulky, "MOST_BLOCKS", 4)
    monkeypatch.setattr(tiles, "EVENTS_FOR_ONE_BLOCK", 100)
    monkeypatch.setattr(alone, "ROUNDS", 6)
    for phase, steps in {"FORMING": 2, "BURN_IN": 3, "AVERAGED": 3}.items():
        monkeypatch.setattr(learning, phase, steps)
    return place


SMALL = World(nodes=40, cascades=400, outside=2, step=0.5)
CASES = {
    "every part of the prior": (SMALL, {"known": [(0, 1), (2, 3)], "forbid": [(4, 5)], "clustering": True}, "known"),
    "none": (SMALL, {"degrees": False, "reciprocity": False, "threshold": 0.1, "audiences": 1}, "edges"),
    "undirected": (SMALL, {"undirected": True, "early_birds": True}, "early or late"),
    "presence": (Routines(40, 500, zones=3), {"audiences": 3}, "presence:"),
    "hidden sources": (Routines(60, 1200, degree=2, outside=2, broadcasters=2), {"audiences": 2}, "hidden 1:"),
    "no network": (World(nodes=40, cascades=700, degree=0, outside=4), {}, "No evidence"),
}


@pytest.mark.parametrize(("world", "options", "words"), CASES.values(), ids=CASES)
def test_a_fit_is_the_same_with_its_pairs_and_backgrounds_on_workers(place, monkeypatch, world, options, words):
    cascades = world.draw(np.random.default_rng(0))[1]
    expected = glc.infer(cascades, "fading", **options)
    assert words in expected.summary()
    kinds, sweep = set(), Propagation.sweep

    def watched(self, *arguments, **named):
        sweep(self, *arguments, **named)
        kinds.update(map(type, (self.pairs.source, self.log_odds, self.probability, self.network.evidence)))

    monkeypatch.setattr(Propagation, "sweep", watched)
    fit = glc.infer(cascades, "fading", workers=3, **options)
    assert kinds == {Spread} and place.n_kept() == 0
    pd.testing.assert_frame_equal(fit.pairs, expected.pairs, check_exact=True)
    assert fit.held_out == expected.held_out and fit.summary() == expected.summary()


@pytest.mark.parametrize("n_audiences", [1, 3])
def test_a_background_is_learned_where_its_nodes_are(place, n_audiences):
    task = set_up(SMALL.draw(np.random.default_rng(0))[1], "fading", None, Settings()).task
    shape = alone.Shape(n_audiences, early_birds=True)
    here, there = (alone.without_edges(task.cascades, shape, 0, where) for where in (blocks.ONE_THREAD, place))
    for name in ("rate", "by_age"):
        table = getattr(there.parameters, name)
        assert isinstance(table, Spread)
        np.testing.assert_array_equal(np.asarray(table), getattr(here.parameters, name), strict=True)
    np.testing.assert_array_equal(there.hazard, here.hazard)


def test_a_plan_outlives_its_workers(place, tmp_path):
    cascades = SMALL.draw(np.random.default_rng(0))[1]
    plan, shards = tmp_path / "plan", [tmp_path / f"shard-{k}" for k in range(2)]
    sharding.plan(cascades, plan, "fading", audiences=3, workers=3)
    assert place.n_kept() == 0
    for k, shard in enumerate(shards):
        sharding.fit_shard(plan, k, len(shards), shard)
    expected = glc.infer(cascades, "fading", audiences=3)
    pd.testing.assert_frame_equal(sharding.merge(plan, shards).pairs, expected.pairs, check_exact=True)
