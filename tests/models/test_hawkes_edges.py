"""The edges of a log: their own delays, shared input, inhibition, counts and coarse times."""

from functools import cache
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import glcascade as glc
from glcascade.choosing.options import task_by_default
from glcascade.models.hawkes.bins import Bins
from glcascade.models.hawkes.echoes import TERMS, no_members
from glcascade.models.hawkes.exposure import Exposure
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.node import Curves, Node, Seen
from glcascade.models.hawkes.poisson import maximise
from glcascade.settings import Settings
from glcascade.study.experiments.logs import LogWorld

CASES, SPAN = Path(__file__).parents[1] / "cases", 10**6


def table(**times):
    parts = [pd.DataFrame({"node": node, "time": time}) for node, time in times.items()]
    return pd.concat(parts).sort_values("time", ignore_index=True)


def alone(rng, n=400):
    return rng.uniform(0, SPAN, n)


def following(rng, causes, weight, delays):
    caused = causes[rng.random(len(causes)) < weight]
    return np.append(alone(rng), caused + delays(len(caused)))


def listed(fit):
    return set(zip(fit.edges["source"], fit.edges["target"], strict=True))


def summary(fit):
    return " ".join(fit.summary().split())


@pytest.fixture(scope="module")
def fork():
    rng = np.random.default_rng(0)
    a = alone(rng, 1500)
    b, c = (following(rng, a, 0.7, lambda n, mean=mean: rng.normal(mean, 1.5, n)) for mean in (7, 35))
    return table(a=a, b=b, c=c, d=alone(rng))


@pytest.fixture(scope="module")
def inhibited():
    """a blocks four in five events of b for 100 seconds. c follows a, and has no say."""
    rng = np.random.default_rng(0)
    a, b = np.sort(alone(rng, 2000)), alone(rng, 5000)
    n_blocking = np.searchsorted(a, b) - np.searchsorted(a, b - 100)
    b = b[rng.random(len(b)) < 0.2**n_blocking]
    events = table(a=a, b=b, c=following(rng, a, 0.8, lambda n: rng.exponential(10, n)), d=alone(rng))
    return events, glc.infer(events)


def test_each_edge_has_its_own_delay(fork, tmp_path):
    glc.infer(fork).save(tmp_path / "fit.glc")
    fit = glc.load(tmp_path / "fit.glc")
    edges = fit.edges.set_index(["source", "target"]).sort_index()
    assert listed(fit) == {("a", "b"), ("a", "c")}
    np.testing.assert_allclose(edges["delay"], [7, 35], rtol=0.05)
    np.testing.assert_allclose(edges["weight"], 0.7, rtol=0.1)
    assert (edges["source_first"] > 700).all()

    simulated = fit.simulate(1, horizon=SPAN).to_frame()
    since_a = simulated["time"] - simulated["time"].where(simulated["node"] == "a").ffill()
    soon = since_a[since_a < 60].groupby(simulated["node"]).median()
    np.testing.assert_allclose(soon[["b", "c"]], [7, 35], rtol=0.1)


@pytest.mark.parametrize("method", ["posterior", "sparse-mle"])
def test_no_edge_takes_longer_than_the_longest_delay(fork, method, fit_log):
    fit = fit_log(fork, method=method, max_delay=15)
    assert listed(fit) == {("a", "b")} and fit.pairs["delay"].max() <= 15 and fit.delay["high"].max() < 15.01


def test_a_longest_delay_below_one_step_leaves_only_ties(fork, fit_log):
    fit = fit_log(fork.assign(time=fork["time"] // 60), max_delay=0.5)
    assert (fit.pairs["delay"] == 0).all()
    with pytest.raises(glc.InputError, match="no edge can act"):
        glc.infer(fork.assign(time=fork["time"] // 60), "hawkes", max_delay=0.5, ties=False)


def test_slow_shared_input_is_no_edge():
    world = LogWorld(nodes=12, events=6000, degree=1, groups=2, slow_input=0.8, pause=2)
    graph, log = world.draw(np.random.default_rng(0))
    assert glc.score(glc.infer(log), graph)["f1"] > 0.8


def test_mutual_edges_are_not_taken_for_a_common_cause():
    ring = np.roll(np.eye(10), 1, axis=1)
    log = glc.simulate(0.2 * (ring + ring.T), "hawkes", 1, horizon=100_000)
    assert glc.score(glc.infer(log), ring + ring.T)["f1"] == 1


def test_hidden_causes_rank_below_edges_and_are_admitted(fit_log):
    """Each hidden cause reaches two nodes, with the same delay as an edge has."""
    rng = np.random.default_rng(0)
    times = {}
    for k in range(20):
        cause = alone(rng, 100)
        first, second = (following(rng, cause, 0.35, lambda n: rng.exponential(30, n)) for _ in range(2))
        source = alone(rng)
        times |= {f"x{k}": first, f"y{k}": second, f"source{k}": source}
        times[f"target{k}"] = following(rng, source, 0.1, lambda n: rng.exponential(30, n))
    pairs = fit_log(table(**times)).pairs.nlargest(20, "probability")
    assert pairs["source"].str.startswith("source").mean() >= 0.9


def test_an_inhibiting_edge_has_a_negative_weight(inhibited, tmp_path):
    events, fit = inhibited
    fit.save(tmp_path / "fit.glc")
    fit = glc.load(tmp_path / "fit.glc")
    assert listed(fit) == {("a", "b"), ("a", "c")} and "1 inhibit" in summary(fit)
    edge = fit.edges.set_index("target").loc["b"]
    assert edge["weight_low"] < edge["weight"] < edge["weight_high"] < 0
    assert fit.evaluate(events[:1000]) == inhibited[1].evaluate(events[:1000])


def test_the_depth_agrees_with_a_general_optimiser(inhibited):
    events, fit = inhibited
    a, b = (events["time"][events["node"] == name].to_numpy() for name in "ab")
    low, high = (fit.task.unit * end for end in fit.network.estimate.extras.rates.curves.blocking)
    grid = np.arange(0.5, SPAN)
    at_events, on_grid = (np.searchsorted(a, time - low) - np.searchsorted(a, time - high) for time in (b, grid))
    time_with = np.bincount(on_grid)

    def loss(x):
        rate, depth = x[0] / 1000, x[1]
        seen = len(b) * np.log(rate) + at_events.sum() * np.log1p(-depth)
        return rate * time_with @ (1 - depth) ** np.arange(len(time_with)) - seen

    rate, depth = optimize.minimize(loss, [4, 0.5], bounds=[(1, 10), (0, 0.99)]).x
    row = fit.network.estimate.pairs.query("theta < 0 and selected").iloc[0]
    assert -row["theta_if_edge"] / row["at_risk"] == pytest.approx(depth, abs=0.03)
    assert high == pytest.approx(100, rel=0.25) and rate == pytest.approx(5, rel=0.06)


def test_answers_stay_valid_with_inhibition(inhibited):
    events, fit = inhibited
    parents = fit.attribute(events)
    assert (parents["probability"] >= 0).all() and parents["probability"].sum() == pytest.approx(len(events))
    assert parents.query("node == 'b' and parent == 'a'").empty

    after_a, after_d = (fit.predict(table(**{name: [1.0]})).set_index("node")["probability"] for name in "ad")
    assert (after_a >= 0).all() and after_a.sum() == pytest.approx(1)
    assert after_a["b"] / after_a["d"] < 0.7 * after_d["b"] / after_d["d"]

    def share_of_b_soon_after_a(log):
        since_a = log["time"] - log["time"].where(log["node"] == "a").ffill()
        return np.mean(since_a[log["node"] == "b"] < 75)

    simulated = fit.simulate(1, horizon=SPAN).to_frame()
    assert np.sum(simulated["node"] == "b") == pytest.approx(np.sum(events["node"] == "b"), rel=0.06)
    assert share_of_b_soon_after_a(simulated) == pytest.approx(share_of_b_soon_after_a(events), abs=0.02)


def test_nodes_that_swing_out_of_phase_do_not_inhibit(fit_log):
    rng = np.random.default_rng(0)
    drift = np.cumsum(rng.uniform(850, 1150, 1000))  # a cycle that keeps no fixed period, so presence cannot learn it
    times = {
        f"n{k}": np.interp(rng.integers(999, size=1500) + rng.normal(k / 6, 0.15, 1500), range(1000), drift)
        for k in range(6)
    }
    assert (fit_log(table(**times)).edges["weight"] > 0).all()


def test_a_nodes_program_with_shapes_ties_and_counts_agrees_with_cvxpy():
    rng = np.random.default_rng(0)
    counts = rng.poisson(1, (60, 3))
    counts[0], counts[-1] = 1, 1
    counts[1:, 0] += rng.poisson(0.5 * counts[:-1, 1] + 0.3 * counts[1:, 2])
    day, node = np.nonzero(counts)
    log = glc.Cascades.from_events(0 * day, node, day, range(3), 1, count=counts[day, node], end=np.array([59.0]))
    task = task_by_default(log, "hawkes", Settings())
    bins, shapes = Bins(np.array([-0.5, 0.5, 1.5, 3.5]), 100), np.diag([1, 1, 0.5])
    fit = Node(task, Seen(Exposure(Log(task.cascades, bins, no_members(3)), 0)))
    fit.set_curves(Curves(bins, no_members(3), np.zeros((3, 3)), shapes))
    program = fit.with_links(np.array([1, 2, 4, 5, 7, 8]))
    ours = maximise(program.table, fit.count, program.exposure, program.x)

    def lagged(lag):
        return np.pad(counts, ((lag, 0), (0, 0)))[1:60, 1:]

    design, x = (
        np.hstack([np.ones((59, 1)), lagged(0), lagged(1), (lagged(2) + lagged(3)) / 2]),
        cp.Variable(7, nonneg=True),
    )
    best = cp.Problem(cp.Maximize(counts[1:, 0] @ cp.log(design @ x) - cp.sum(design @ x))).solve(solver="CLARABEL")
    rate = design @ ours[TERMS - 1 :]
    assert counts[1:, 0] @ np.log(rate) - rate.sum() == pytest.approx(best, abs=0.02)


def daily_counts(rng, level, edges, spread=0.0, days=600):
    """With a `spread`, each count has its own random factor, and so varies more than a Poisson count."""
    counts = np.zeros((days, 5), int)
    for day in range(1, days):
        mean = np.full(5, float(level))
        for source, target in edges:
            mean[target] += 0.4 * counts[day - 1, source]
        counts[day] = rng.poisson(mean * rng.lognormal(-(spread**2) / 2, spread, 5))
    wide = pd.DataFrame(counts, pd.date_range("2020-01-01", periods=days, name="date"), list("abcde"))
    return wide.melt(var_name="node", value_name="count", ignore_index=False).reset_index()


@cache
def fitted_counts(level, spread):
    counts = daily_counts(np.random.default_rng(0), level, [(0, 1), (2, 3)], spread)
    return counts, glc.infer(counts)


@pytest.mark.parametrize(("level", "spread"), [(3, 0), (1000, 0), (100, 0.3)])
def test_daily_counts_give_their_edges_at_any_level(level, spread):
    fit = fitted_counts(level, spread)[1]
    assert listed(fit) == {("a", "b"), ("c", "d")} and fit.task.cascades.n_events <= 3000
    np.testing.assert_allclose(fit.edges["weight"], 0.4, rtol=0.35)
    assert ("times as much as Poisson" in summary(fit)) == bool(spread) and "rounded to steps of 1" in summary(fit)


def test_answers_weigh_each_row_by_its_count():
    counts, fit = fitted_counts(3, 0)
    after_many_a = counts[counts["date"] < "2020-01-20"].assign(
        count=lambda rows: np.where(rows["node"] == "a", 100, 3)
    )
    assert fit.predict(after_many_a).query("node != 'a'")["node"].iloc[0] == "b"
    simulated = fit.simulate(1, horizon=600)
    assert simulated.counts.sum() == pytest.approx(counts["count"].sum(), rel=0.1)
    assert f"{counts['count'].sum():,} events" in summary(fit)


def test_counts_that_vary_too_much_give_no_edges():
    assert glc.infer(daily_counts(np.random.default_rng(0), 100, [], 0.5)).edges.empty


def test_events_within_a_step_cause_each_other_and_an_unclear_direction_is_said():
    rng = np.random.default_rng(0)
    a, c = alone(rng), alone(rng)
    b, d = following(rng, a, 0.6, lambda n: rng.exponential(30, n)), following(rng, c, 0.6, np.zeros)
    events = table(a=a, b=b, c=c, d=d, e=alone(rng), f=alone(rng))
    fit = glc.infer(events.assign(time=events["time"] // 60 * 60))
    pairs = fit.pairs.set_index(["source", "target"])
    assert pairs.loc[("a", "b"), "weight"] == pytest.approx(0.6, rel=0.15)
    assert pairs.loc[("a", "b"), "probability"] > 0.95 and pairs.loc[("b", "a"), "probability"] < 0.05
    assert pairs.loc[[("c", "d"), ("d", "c")], "probability"].sum() == pytest.approx(1, abs=0.05)
    assert "direction: not clear" in summary(fit)


def test_each_nodes_effect_on_itself_is_reported(fit_log):
    rng = np.random.default_rng(0)
    first = alone(rng, 1000)
    fit = fit_log(table(a=np.append(first, first + rng.exponential(30, 1000)), b=alone(rng), c=alone(rng)))
    np.testing.assert_allclose(fit.diagnostics["on_itself"][["a", "b", "c"]], [0.5, 0, 0], atol=0.08)
    assert "most for 'a'" in fit.summary(heldout=False)


def test_a_fit_of_format_4_gives_what_it_gave():
    fit = glc.load(CASES / "fit-v4.glc")
    scores = fit.evaluate(CASES / "device_log.csv")
    assert (scores["log_likelihood"], scores["baseline"]) == pytest.approx((-7.9478711, -9.2563509), rel=1e-6)
    assert scores["hits@10"] == pytest.approx(0.9704918) and len(fit.edges) == 24 and "24 edges" in fit.summary()
