"""Nodes that sleep, come and go."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import glcascade as glc
from glcascade.choosing.options import task_by_default
from glcascade.estimators.base import Estimate
from glcascade.models.hawkes import packets, rates
from glcascade.models.hawkes.bins import Bins
from glcascade.models.hawkes.echoes import LEVELS
from glcascade.models.hawkes.exposure import Exposures
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.node import LEAST_EVENTS, Curves
from glcascade.models.hawkes.parameters import Extras, Rates
from glcascade.models.presence import Presence, learn_presence, learning, product
from glcascade.models.presence.calendar import Calendar, calendar_times
from glcascade.models.presence.grid import Counts, Grid, Ticks
from glcascade.models.presence.periods import find_periods
from glcascade.models.presence.terms.activity import Activity
from glcascade.models.presence.terms.base import Block, Term
from glcascade.models.presence.terms.hours import Hours
from glcascade.models.presence.terms.silence import Silence
from glcascade.settings import Settings
from glcascade.study.experiments.logs import DAY, LogWorld

CASES, M = Path(__file__).parents[1] / "cases", 4
SHIFTS = {"nodes": 12, "events": 6000, "groups": 3, "awake": 0.5}
SEEDS = st.integers(0, 10**6)


def on_clock(events, model="hawkes"):
    return task_by_default(glc.read_cascades(events, repeats=model == "hawkes"), model, Settings()).cascades


def random_events(seed, repeats):
    """Three cascades at whole-number times, which overlap on the calendar."""
    rng = np.random.default_rng(seed)
    events = rng.integers(3, size=30), rng.integers(M, size=30), rng.integers(12, size=30)
    events[0][0], events[2][0] = 0, 0  # on the clock, a stream begins with an event
    cascades = glc.Cascades.from_events(*events, range(M), 3, end=np.full(3, 14.0), repeats=True)
    cascades = cascades if repeats else cascades.first_events()
    return replace(cascades, origin=np.array([100.0, 103.0, 111.0]))


def random_presence(seed, cascades, step):
    rng = np.random.default_rng(seed)
    shapes = {Hours: (M, 3), Silence: (1, 5), Activity: (1, 4)}
    own = tuple(kind(100.0, step, rng.uniform(0.2, 3, shape)) for kind, shape in shapes.items())
    return Presence(own, cascades, Ticks(100.0, 1.0), rng.uniform(0.5, 2, M), rng.uniform(1, 2, M))


def by_the_formula(presence, j, time):
    hours, silence, activity = presence.terms
    slot = int((time - 100) // hours.step)
    slots = (calendar_times(presence.fitted)[presence.fitted.node == j] - 100) // hours.step
    earlier = slots[slots < slot]
    since = int(slot - earlier.max()).bit_length() if len(earlier) else 0
    recent = int(np.sum(earlier >= slot - 16)).bit_length()
    factor = hours.factor[j, slot % 3] * silence.factor[0, min(since, 4)] * activity.factor[0, min(recent, 3)]
    return factor / presence.mean[j]


@given(SEEDS, st.booleans(), st.sampled_from([1.0, 2.5]))
def test_the_product_by_its_formula(seed, repeats, step):
    cascades = random_events(seed, repeats)
    presence = random_presence(seed, cascades, step)
    times = np.unique(calendar_times(cascades))
    expected = [[by_the_formula(presence, j, time) for time in times] for j in range(M)]
    for same_events in (cascades, cascades[:]):  # in a copy, each event is in the history twice and counts once
        on_grid = presence.on(same_events)
        cells = on_grid.cell(times)
        np.testing.assert_allclose(on_grid.of_nodes(np.arange(M))[:, cells], expected, rtol=1e-5)
        np.testing.assert_allclose(on_grid.in_cell(cells[-1]), np.array(expected)[:, -1], rtol=1e-5)


@given(SEEDS)
def test_a_new_term_is_told_the_earlier_events_of_each_node(seed):
    rng = np.random.default_rng(seed)
    row, slot = np.divmod(np.sort(rng.integers(M * 20, size=30)), 20)
    count, slots = 1.0 * rng.integers(1, 4, 30), np.unique(rng.integers(-2, 23, size=8))
    direct = (np.eye(M)[row].T * count) @ (slot[:, None] < slots)
    np.testing.assert_array_equal(Block(np.arange(M), slots, row, slot, count).events_before(slots), direct)


@given(SEEDS)
def test_no_event_helps_to_predict_itself_or_an_earlier_one(seed):
    log = random_events(seed, True)
    presence = random_presence(seed, log[:1], 2.5)
    later = log[1:]
    now = np.random.default_rng(seed).choice(calendar_times(later))
    blind = later.keeping(calendar_times(later) < now)
    seeing, not_seeing = (each.in_cell(each.cell(now)) for each in (presence.on(later), presence.on(blind)))
    np.testing.assert_array_equal(seeing, not_seeing)


@given(SEEDS, st.booleans())
def test_the_exposure_by_counting(seed, repeats):
    cascades = random_events(seed, repeats)
    ticks = Ticks(100.0, 1.0)
    grid = Grid.of([Hours.flat(100.0, 2.5, 3)], cascades, ticks, Calendar(cascades).events)
    expected = np.zeros((M, len(grid)))
    for c in range(3):
        own = cascades[c]
        if repeats:
            np.add.at(expected.T, grid.cell(own.origin + np.arange(14)), 1)
            expected[:, grid.cell(own.origin + 14)] += 0.5
            continue
        for e, cell in enumerate(grid.cell(calendar_times(own))):
            expected[np.setdiff1d(range(M), own.node[:e]), cell] += 1
    np.testing.assert_allclose(Counts(grid, cascades, ticks).exposure(np.arange(M)), expected)


@pytest.fixture(params=["pooled", "by stream"], scope="module")
def either_way(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "by stream":
            patch.setattr(packets, "MOST_TABULATED", 0)
        yield


def log_on_ticks(seed):
    """Each cell is one tick, so that taking its events at their mean time is exact."""
    log, rng = random_events(seed, True)[:1], np.random.default_rng(seed)
    members = (rng.integers(LEVELS + 1, size=(M, 2)) * (rng.random((M, 2)) < 0.7)).astype(np.uint8)
    bins, presence = Bins(np.array([0.5, 1.5, 3.5, 8.5]), 100), random_presence(seed, log, 1.0)
    return log, Curves(bins, members, rng.random((3, 3)), rng.random((1, 3)), presence=presence), rng


@given(SEEDS)
@settings(max_examples=20)
def test_a_nodes_exposures_with_presence_by_direct_sums(either_way, seed):
    log, curves, _ = log_on_ticks(seed)
    presence, likeness, ticks = curves.presence, (curves.members / LEVELS) @ curves.members.T / LEVELS, np.arange(1, 15)
    delay = (ticks - log.time[:, None])[..., None]
    in_bin = (delay > curves.bins.edges[:-1]) & (delay <= curves.bins.edges[1:])  # events x ticks x bins
    for j, exposure in enumerate(Exposures(Log(log, curves.bins, curves.members), presence).of_each(np.arange(M))):
        present = np.array([by_the_formula(presence, j, 100 + now) for now in ticks]) / presence.usual[j]
        by_source = np.einsum("em,etb,t->mb", np.eye(M)[log.node], in_bin, present)
        short = curves.delays * [1, 1, 0]
        for after in (exposure.after_sources(), exposure.after_sources(tabulated=True)):
            np.testing.assert_allclose(after.under(short, np.arange(M)), short @ by_source.T, rtol=1e-4)
            np.testing.assert_allclose(after.by_bin(np.arange(M)), by_source, rtol=1e-4)
        is_other = np.arange(M) != j
        to_echoes = np.array([is_other, is_other * likeness[j]]) @ by_source
        np.testing.assert_allclose(exposure.to_echoes()[0, 1:], to_echoes, rtol=1e-3, atol=1e-4)


@given(SEEDS)
@settings(max_examples=20)
def test_a_logs_likelihood_with_presence_by_a_direct_sum(either_way, seed):
    log, curves, rng = log_on_ticks(seed)
    presence, edges = curves.presence, curves.bins.edges
    likeness = (curves.members / LEVELS) @ curves.members.T / LEVELS
    own = Rates(curves, rng.random((M, 4)), np.ones((M, 1)), pd.Index(["0"]), 14.0)
    theta = rng.random((M, M)) * (1 - np.eye(M))
    target, source = np.nonzero(theta.T)
    pairs = pd.DataFrame({"source": source, "target": target, "theta": theta[source, target]})

    def rate(j, now):
        repeats, rest = LEAST_EVENTS / 14, own.terms[j, 3]
        for i, then in zip(log.node, log.time, strict=True):
            if 0 <= (b := np.searchsorted(edges, now - then) - 1) < 3:
                repeats += (i == j) * own.terms[j, 0] * curves.background[0, b]
                rest += (i != j) * own.terms[j, 1] * curves.background[1, b] + theta[i, j] * curves.delays[0, b]
                rest += (i != j) * own.terms[j, 2] * curves.background[2, b] * likeness[i, j]
        return repeats + rest * by_the_formula(presence, j, 100 + now) / presence.usual[j]

    expected = sum(np.log(rate(j, now)) for j, now in zip(log.node, log.time, strict=True) if now > 0)
    expected -= sum(rate(j, now) for j in range(M) for now in range(1, 15))
    estimate = Estimate(pairs, pd.DataFrame(index=range(M)), extras=Extras(own, own))
    assert rates.log_likelihoods(estimate, log, np.arange(M))[:, 0].sum() == pytest.approx(expected, rel=1e-4)


@given(SEEDS)
@settings(max_examples=10)
def test_a_period_is_found_where_each_node_has_its_own_phase(seed):
    rng = np.random.default_rng(seed)
    period, node = rng.uniform(5, 50), rng.integers(10, size=3000)
    phase = node / 10 + rng.normal(0, 0.1, 3000)
    time = period * (rng.integers(1000 // period, size=3000) + phase)
    found = find_periods(node, time - time.min(), [], 0.0, 4)
    assert found[0] == pytest.approx(period, abs=0.3 * period**2 / 1000)


def test_a_refit_measures_the_period_anew():
    rng = np.random.default_rng(0)
    node = rng.integers(5, size=3000)
    time = 100 * (rng.integers(300, size=3000) + node / 5 + rng.normal(0, 0.01, 3000))
    log = glc.Cascades.from_events(0 * node, node, time, range(5), 1, repeats=True)
    task = task_by_default(log, "hawkes", Settings())
    rough = Presence((Hours.flat(0, 100.5 / task.unit / 24, 24),))
    (term,) = learning.refitted_presence(rough, task.cascades).terms
    assert 24 * term.step * task.unit == pytest.approx(100, abs=0.02)


def test_steady_nodes_and_times_that_restart_have_no_presence():
    graph, steady = LogWorld(nodes=12, events=3000).draw(np.random.default_rng(0))
    assert not learn_presence(on_clock(steady.to_frame()), 0)
    assert not learn_presence(on_clock(glc.simulate(graph, "fading", 300).to_frame(), "fading"), 0)


@pytest.fixture(scope="module")
def shifts():
    graph, log = LogWorld(**SHIFTS).draw(np.random.default_rng(0))
    events = log.to_frame().drop(columns="cascade")
    events["time"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(events["time"] / DAY, "D")
    return graph, events, glc.infer(events)


def test_shifts_hide_no_edge_and_add_none(shifts):
    graph, _, fit = shifts
    assert glc.score(fit, graph)["f1"] > 0.8 and "a cycle of 1 day" in fit.summary()
    assert glc.infer(LogWorld(**SHIFTS, degree=0).draw(np.random.default_rng(0))[1]).edges.empty


def test_a_saved_fit_keeps_its_calendar_for_a_file_that_begins_later(shifts, tmp_path):
    _, events, fit = shifts
    fit.save(tmp_path / "fit.glc")
    loaded = glc.load(tmp_path / "fit.glc")
    later = events[len(events) * 9 // 10 :]
    half_a_day_off = later.assign(time=later["time"] + pd.Timedelta(hours=12))
    on_time = loaded.evaluate(later)
    assert on_time == fit.evaluate(later) and loaded.summary() == fit.summary()
    assert on_time["log_likelihood"] > loaded.evaluate(half_a_day_off)["log_likelihood"] + 0.5


def test_a_simulation_from_a_fit_with_presence_has_the_logs_rate(shifts):
    _, events, fit = shifts
    days = np.ptp(events["time"]) / pd.Timedelta(days=1)
    assert fit.simulate(5, horizon=days).n_events / 5 == pytest.approx(len(events), rel=0.1)


def test_a_fit_of_format_3_gives_what_it_gave():
    scores = glc.load(CASES / "fit-v3.glc").evaluate(CASES / "dated_log.csv")
    assert (scores["log_likelihood"], scores["baseline"]) == pytest.approx((2.0992705, 1.9007773), rel=1e-6)


class EvenNodesRest(Term):
    """Every other day."""

    name = "rest"

    @classmethod
    def candidates(cls, calendar):
        return [cls.flat(calendar.start, calendar.day, 2)]

    def levels(self, block):
        return np.outer(block.nodes % 2 == 0, block.slots % 2)

    def line(self, length):
        return "who rests"


@pytest.mark.parametrize("model", ["hawkes", "fading"])
def test_a_new_term_needs_only_its_line_in_the_list(model, monkeypatch, tmp_path):
    for module in (learning, product):
        monkeypatch.setattr(module, "TERMS", [EvenNodesRest])
    rng = np.random.default_rng(0)
    time = np.append(0, rng.uniform(0, 200, 1500))
    node = np.append(1, rng.integers(16, size=1500))
    events = pd.DataFrame({"node": node, "time": time})[(node % 2 == 1) | (time % 2 < 1)]
    if model == "fading":
        events["cascade"] = events["time"] // 0.5
    glc.infer(events, model, time_unit="days").save(tmp_path / "fit.glc")
    assert "who rests" in glc.load(tmp_path / "fit.glc").summary()


def test_times_from_another_zero_get_no_presence():
    log = random_events(0, True)
    presence = random_presence(0, log, 2.5)
    restarted = replace(log.first_events(), origin=np.full(3, 100.0))
    for elsewhere in (restarted, replace(log, origin=log.origin - 100)):
        assert (presence.on(elsewhere).of_nodes(np.arange(M)) == 1).all()


def daily_counts(by_weekday, days=420):
    rates = np.resize(by_weekday, days)[:, None] * np.array([2.0, 8.0, 20.0])
    counts = pd.DataFrame(np.random.default_rng(0).poisson(rates), columns=list("abc"))
    return counts.rename_axis("time").melt(var_name="node", value_name="count", ignore_index=False).reset_index()


@pytest.mark.parametrize("dated", [False, True])
def test_a_weekday_effect_in_counts_is_a_cycle_of_seven(dated):
    table = daily_counts([1, 1, 1, 1, 1, 0.4, 0.4])
    if dated:
        table["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(table["time"], "D")
    log = on_clock(table)
    presence = learn_presence(log, 0)
    assert presence.line(1.0) == ("a cycle of 1 week" if dated else "a cycle of 7")
    on_grid = presence.on(log)
    week = on_grid.of_nodes(np.array([2]))[0, on_grid.cell(log.origin[0] + np.arange(7, 14))]
    assert week / week[:5].mean() == pytest.approx([1, 1, 1, 1, 1, 0.4, 0.4], abs=0.1)


def test_large_counts_show_a_weak_cycle_and_invent_none():
    weak = learn_presence(on_clock(daily_counts([10, 10, 10, 10, 10, 9, 9])), 0)
    assert weak.line(1.0) == "a cycle of 7"
    assert not learn_presence(on_clock(daily_counts([10])), 0)


def test_counts_give_the_presence_of_a_row_per_case():
    level = np.repeat([0.03, 0.5, 0.03], 140)
    log = on_clock(daily_counts(np.resize([1, 1, 1, 1, 1, 0.2, 0.2], 420) * level))
    rows = np.repeat(np.arange(log.n_events), log.count)
    per_case = replace(log, start=np.array([0, len(rows)]), node=log.node[rows], time=log.time[rows], count=None)
    ours, theirs = learn_presence(log, 0), learn_presence(per_case, 0)
    assert {"hours", "activity"} <= {term.name for term in ours.terms}
    nodes = np.arange(3)
    assert ours.on(log).of_nodes(nodes) == pytest.approx(theirs.on(per_case).of_nodes(nodes), rel=1e-4)
    later, later_per_case = (replace(each, origin=each.origin + 420) for each in (log, per_case))
    assert ours.on(later).of_nodes(nodes) == pytest.approx(theirs.on(later_per_case).of_nodes(nodes), rel=1e-4)
