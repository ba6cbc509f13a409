"""Logs, in which nodes fire again and again."""

from itertools import pairwise
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, sparse, stats

import glcascade as glc
from glcascade.choosing.held_out import Trial
from glcascade.choosing.options import task_by_default
from glcascade.estimators.base import Estimate
from glcascade.models.hawkes import rare, rates
from glcascade.models.hawkes.bins import Bins
from glcascade.models.hawkes.echoes import ALIKE, ALL, LEVELS, OWN
from glcascade.models.hawkes.node import LEAST_EVENTS, Curves
from glcascade.models.hawkes.parameters import Extras, Rates
from glcascade.models.hawkes.poisson import Profile, maximise
from glcascade.models.shared.fitted import FittedModel
from glcascade.settings import Settings
from glcascade.study.experiments.logs import LogWorld

CASES, DEVICES, M = Path(__file__).parents[1] / "cases", {"cascade": "device", "node": "alarm"}, 4


def world(**changes):
    return LogWorld(**{"nodes": 15, "events": 3000} | changes).draw(np.random.default_rng(0))


@pytest.fixture(scope="module")
def plain():
    graph, log = world(repeats=0.2)
    return graph, log, glc.infer(log)


@pytest.fixture(scope="module")
def devices():
    return glc.infer(CASES / "device_log.csv", **DEVICES)


def random_case(seed, memory, ties=False, depth=0.0):
    """Whole-number times, counts, two streams, two shapes of edge and a slow one, and every term in use.

    With a `depth`, nodes 0 and 1 inhibit node 2 at a delay of two steps.
    """
    rng = np.random.default_rng(seed)
    events = rng.integers(2, size=30), rng.integers(M, size=30), rng.integers(12, size=30)
    events[0][:2], events[2][:2] = [0, 1], 0  # on the clock, each stream begins with an event
    log = glc.Cascades.from_events(*events, range(M), 2, end=np.full(2, 14.0), count=rng.integers(1, 4, 30))
    bins = Bins(np.array([-0.5, 0.5, 1.5, 3.5, 8.5])[1 - ties :], memory)
    n_bins = len(bins.widths)
    members, background = rng.integers(LEVELS, size=(M, 2), dtype=np.uint8), rng.random((3, n_bins))
    background[OWN, :ties] = 0
    curves = Curves(bins, members, background, rng.random((3, n_bins)), slow=(2,), blocking=(1.5, 2.5))
    own = Rates(curves, rng.random((M, 4)), rng.random((M, 2)), pd.Index(["0", "1"]), 28.0)
    weights, depths = rng.random((M, M, 3)) * (1 - np.eye(M))[..., None], np.zeros((M, M))
    if depth:
        weights[:2, 2, :2], depths[:2, 2] = 0, depth
    target, source = np.nonzero(1 - np.eye(M))
    first, second, slow = weights[source, target].T
    pairs = pd.DataFrame({"source": source, "target": target, "theta": first + second - 3 * depths[source, target]})
    share = first / np.maximum(first + second, 1e-9)
    pairs = pairs.assign(share_0=share, share_1=1 - share, share_2=0.0, coupling_2=slow, at_risk=3.0)

    def rate(stream, now, with_ties=ties):
        """Each node's, by the formula."""
        events, total = log[stream], own.factor[:, stream] * own.terms[:, -1] + LEAST_EVENTS / 28
        causes = [*np.flatnonzero(events.time < now)[-memory:], *np.flatnonzero((events.time == now) & with_ties)]
        escape = np.ones(M)
        for i, then, count in zip(events.node[causes], events.time[causes], events.count[causes], strict=True):
            if (b := np.searchsorted(bins.edges, now - then) - 1) < n_bins:
                itself, alike = np.arange(M) == i, members @ (members[i] / LEVELS**2)
                shape = own.terms[:, :3] * curves.background[:, b]
                shared = own.factor[:, stream] * (shape[:, ALL] + alike * shape[:, ALIKE])
                total = total + count * (np.where(itself, shape[:, OWN], shared) + weights[i] @ curves.delays[:, b])
            escape *= (1 - depths[i] * (now - then == 2)) ** count
        return total * escape

    return log, Estimate(pairs, pd.DataFrame(index=range(M)), extras=Extras(own, own)), rate


@given(st.integers(0, 10**6), st.sampled_from([(3, False, 0), (100, False, 0), (100, True, 0), (100, True, 0.4)]))
def test_the_likelihood_by_a_direct_sum(seed, case):
    log, estimate, rate = random_case(seed, *case)
    events = zip(log.cascade, log.node, log.time, log.count, strict=True)
    expected = sum(count * np.log(rate(stream, now)[j]) for stream, j, now, count in events if now > 0)
    expected -= sum(rate(stream, now).sum() for stream in range(2) for now in range(1, 15))
    assert rates.log_likelihoods(estimate, log, np.arange(M))[:, 0].sum() == pytest.approx(expected, rel=1e-5)


@given(st.integers(0, 10**6), st.sampled_from([(3, False), (100, False), (100, True)]))
def test_the_rescaled_gaps_by_a_direct_sum(seed, case):
    log, estimate, rate = random_case(seed, *case)
    times = [(s, *pair) for s in range(2) for pair in pairwise(np.unique(log[s].time))]
    before = np.array([sum(rate(s, now).sum() for now in np.arange(low + 1, high)) for s, low, high in times])
    within = np.array([rate(s, high, with_ties=False).sum() for s, _, high in times])
    drawn = stats.truncexpon(within).ppf(np.random.default_rng(0).random(len(times)))
    np.testing.assert_allclose(rates.rescaled_gaps(estimate, log), before + drawn, rtol=1e-6)


@given(st.integers(0, 10**6))
def test_the_solver_agrees_with_cvxpy(seed):
    rng = np.random.default_rng(seed)
    table = np.column_stack([np.ones(60), rng.exponential(size=(60, 5)) * (rng.random((60, 5)) < 0.3)])
    exposure, x = rng.uniform(0.5, 1.5, 6) * table.sum(axis=0) + 0.1, cp.Variable(6, nonneg=True)
    count = rng.integers(1, 1 + seed % 5, 60, endpoint=True).astype(float)
    best = cp.Problem(cp.Maximize(count @ cp.log(table @ x) - exposure @ x)).solve(solver="CLARABEL")
    ours = maximise(table.T, count, exposure, np.eye(6)[0])
    assert count @ np.log(table @ ours) - exposure @ ours == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize(("count", "mean"), [(0, 0.1), (3, 0.01), (40, 0.05), (4000, 1e-4)])
def test_the_marginal_likelihood_with_no_edge_by_quadrature(count, mean):
    profile = Profile(*np.array([[count], [(count + 1) / 150], [100.0]]))
    mass, first = (
        integrate.quad(lambda x, k=k: x**k * np.exp(profile.log_likelihood(x)[0] - x / mean) / mean, 0, 60 * mean)[0]
        for k in (0, 1)
    )
    ours = profile.if_exponential(mean)
    assert (np.exp(ours[0][0]), ours[1][0]) == pytest.approx((mass, first / mass), rel=0.02)


def test_a_simulation_has_the_stationary_rates():
    weights = np.array([[0, 0.5, 0], [0, 0, 0.4], [0.3, 0, 0]])
    log = glc.simulate(sparse.csr_array(weights), "hawkes", 1, horizon=200_000, rate=0.1)
    np.testing.assert_allclose(np.bincount(log.node) / 200_000, 0.1 * np.linalg.inv(np.eye(3) - weights).sum(0), 0.03)


def test_weights_count_events_and_the_model_fits(plain):
    graph, _, fit = plain
    assert fit.model == "hawkes" and glc.score(fit, graph)["f1"] > 0.95
    assert np.median(fit.edges["weight"] / graph[fit.edges["source"], fit.edges["target"]]) == pytest.approx(1, abs=0.1)
    assert fit.delay_quantiles([0.5])[0] == pytest.approx(1, rel=0.2)
    assert stats.kstest(fit.rescaled_gaps, "expon").pvalue > 0.01
    assert (fit.edges["source_first"] > fit.edges["expected_by_chance"]).all()


def test_rescaled_gaps_notice_a_wrong_model(fit_log):
    rng = np.random.default_rng(0)
    metronome = pd.DataFrame({"node": rng.integers(5, size=1000), "time": np.cumsum(rng.gamma(20, size=1000))})
    assert stats.kstest(fit_log(metronome).rescaled_gaps, "expon").pvalue < 1e-6


@pytest.mark.parametrize(
    "rivals",
    [{"rhythm": 2}, {"storms": 0.6, "step": 1}, {"streams": 30, "devices": 1.5, "storms": 0.3, "repeats": 0.3}],
)
def test_rivals_to_influence_give_no_edges_and_hide_none(rivals):
    assert glc.infer(world(degree=0, **rivals)[1]).edges.empty
    graph, log = world(**rivals)
    assert glc.score(glc.infer(log), graph)["f1"] > 0.85


def test_the_device_log_gives_its_edges(devices):
    assert glc.score(devices, CASES / "ring_truth.csv")["f1"] == 1
    assert "this is a log" in devices.summary() and "614 events, 4 streams" in devices.summary()
    parents = devices.attribute(CASES / "device_log.csv")
    assert parents["probability"].sum() == pytest.approx(614) and parents["time"].nunique() > 600


@pytest.mark.parametrize("options", [{"model": "cice"}, {"method": "greedy"}, {"delay": "power-law"}])
def test_another_model_or_its_options_take_first_events(options):
    for source, flags in (
        (CASES / "device_log.csv", DEVICES),
        (glc.read_cascades(CASES / "device_log.csv", **DEVICES), {}),
    ):
        cascades = glc.infer(source, **options, **flags).task.cascades
        assert cascades.n_events == 48 and 566 in cascades.notes.values()


def test_copies_of_rows_and_states_at_every_step_are_no_log():
    once = pd.DataFrame({"cascade": [0, 0, 1, 1], "node": list("abab"), "time": [0, 3, 1, 2]})
    assert not glc.read_cascades(pd.concat([once] * 30)).repeats
    assert not glc.read_cascades(pd.concat([once.assign(time=once["time"] + k) for k in range(30)])).repeats


def test_who_is_next_is_calibrated(plain):
    log, fit = plain[1:]
    chances = [
        fit.task.model.next_chances(fit.network, log.node[:k], fit.task.cascades.time[:k]) for k in range(1, 3000, 2)
    ]
    assert np.allclose(np.sum(chances, axis=1), 1, atol=0.01)
    assert np.mean(np.argmax(chances, axis=1) == log.node[1:3000:2]) == pytest.approx(
        np.max(chances, 1).mean(), abs=0.04
    )


def test_one_burst_is_not_quadratic(plain):
    burst = glc.Cascades.from_events(np.zeros(3000, int), np.arange(3000) % 15, np.arange(3000) * 1e-6, range(15), 1)
    task = plain[2].network.task_on(plain[2].network.on_clock(plain[2].read(burst)))
    found = task.model.causes(plain[2].network, task)
    assert 0 < np.max(found.event - found.cause) <= 1024


@given(st.integers(0, 10**6), st.sampled_from(["posterior", "sparse-mle"]))
@settings(max_examples=15)
def test_tiny_irregular_logs_give_finite_answers(seed, method):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 40)
    events = (
        rng.integers(rng.integers(1, 4), size=n),
        rng.integers(rng.integers(1, 7), size=n),
        rng.integers(1 + seed % 30, size=n),
    )
    fit = glc.infer(log := glc.Cascades.from_events(*events, range(6), 3), "hawkes", method)
    assert "nan" not in fit.summary() and np.isfinite(fit.theta.data).all()
    assert np.isfinite(fit.attribute(log)["probability"]).all() and np.isfinite(fit.predict(log)["probability"]).all()


def test_forbidding_a_true_edge_leaves_the_others():
    edges = set(glc.infer(CASES / "dated_log.csv", forbid=CASES / "forbid_weight_zero.csv").to_networkx().edges)
    assert ("n0", "n1") not in edges and {("n0", "n3"), ("n1", "n2")} <= edges


def test_no_edge_leads_to_a_node_with_no_event(fit_log):
    log = world()[1]
    assert not fit_log(log.keeping(log.node != 3)).pairs["target"].eq(3).any()


def test_contacts_rank_busy_pairs_that_follow_each_other():
    """Each tie is used once, by both its nodes within seconds, so no edge can predict a later event."""
    rng = np.random.default_rng(0)
    activity = rng.lognormal(0, 1.2, 100)
    ties = np.unique(np.sort(rng.choice(100, (400, 2), p=activity / activity.sum()), axis=1), axis=0)
    ties = rng.permuted(ties[ties[:, 0] != ties[:, 1]], axis=1)
    time = rng.uniform(0, 10**6, (len(ties), 1)) + [0, 1] * rng.exponential(30, (len(ties), 1))
    log = glc.read_cascades(pd.DataFrame({"node": ties.ravel(), "time": time.ravel()}), repeats=True)
    task = task_by_default(log, "hawkes", Settings(threads=1))
    estimator = task.model.estimators["posterior"]
    pairs = estimator.fallback(task, estimator.run(task)).pairs.nlargest(len(ties), "probability")
    found = np.sort(task.cascades.nodes.to_numpy(int)[pairs[["source", "target"]].to_numpy()], axis=1)
    true = set(map(tuple, np.sort(ties, axis=1)))
    assert np.mean([tuple(pair) in true for pair in found]) > 0.7


def test_rare_nodes_are_few_of_the_events_and_never_the_busiest():
    assert rare.is_rare(np.repeat([50, 9, 10], 300)).tolist() == [False] * 300 + [True] * 300 + [False] * 300
    assert rare.is_rare(np.full(900, 4)).sum() == 300
    assert not rare.is_rare(np.append(1000, np.ones(150))).any()


def test_the_check_skips_rare_nodes_and_the_fit_does_not(monkeypatch):
    monkeypatch.setattr(rare, "NEVER_RARE", 2)
    rng = np.random.default_rng(0)
    a, c = rng.uniform(0, 10**6, 300), np.linspace(10**4, 99 * 10**4, 9)
    times = {"a": a, "b": a + rng.exponential(10, 300), "c": c, "d": c + rng.exponential(10, 9)}
    events = pd.concat(pd.DataFrame({"node": node, "time": time}) for node, time in times.items())
    task = task_by_default(glc.read_cascades(events), "hawkes", Settings(threads=1))
    estimator = task.model.estimators["posterior"]
    draft = estimator.drafts(task, None)[""]()
    assert set(draft.pairs["target"]) == set(Trial(FittedModel(task, draft), task, slice(None)).nodes) == {0, 1}
    assert (draft.nodes["intercept"] * draft.nodes["n_measurements"])[[2, 3]].tolist() == pytest.approx([9, 9])
    assert estimator.run(task.resuming(draft)).pairs.query("selected and source == 2")["target"].tolist() == [3]


def test_the_cut_off_gamma_posterior_by_quadrature():
    profile = Profile(*np.array([[3.0], [0.02], [100.0]]))
    mean = np.array([0.05])

    def mass(high):
        return integrate.quad(lambda x: np.exp(profile.log_likelihood(x)[0] - x / 0.05), 0, high)[0]

    assert mass(profile.quantile(mean, 0.95)[0]) / mass(1) == pytest.approx(0.95)
    assert profile.chance_above(mean, 0.01)[0] == pytest.approx(1 - mass(0.01) / mass(1))
