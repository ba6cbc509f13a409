import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import glcascade as glc
from glcascade import sharding
from glcascade.models.fading import likelihood, risk_sets
from glcascade.models.fading.background.learning import BackgroundFit
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.fade import EDGES, N_DELAYS, N_LAGS, Fade
from glcascade.models.fading.likelihood import Explained, Fitted
from glcascade.models.fading.partial_likelihood import PartialLikelihood
from glcascade.settings import DELAYS
from glcascade.study.experiments.worlds import World

M = 6


def world(seed=0, **changes):
    return World(**{"nodes": 60, "cascades": 500} | changes).draw(np.random.default_rng(seed))[:2]


def random_case(seed, tied):
    rng = np.random.default_rng(seed)
    times = rng.integers(0, 4, (5, M)) if tied else rng.exponential(2, (5, M))
    cascades = glc.Cascades.from_times(np.where(rng.random((5, M)) < 0.7, times, np.nan))
    theta = rng.random((M, M)) * (rng.random((M, M)) < 0.6) * (1 - np.eye(M))
    fade = Fade(by_delay=rng.uniform(0.1, 2, N_DELAYS), by_lag=rng.uniform(0.1, 2, N_LAGS))
    target, source = np.nonzero(theta.T)
    background = Background.plain(rng.uniform(0.01, 0.1, M))
    return cascades, theta, Fitted(source, target, theta[source, target], background, fade, False)


def draws(cascade, fade):
    """Every order of the ties; for each, every draw as (node, each node's fade as a cause, who is at risk)."""
    times = np.unique(cascade.time)
    groups = [np.flatnonzero(cascade.time == time) for time in times]
    for order in itertools.product(*map(itertools.permutations, groups)):
        order, result = np.concatenate(order), []
        for place, e in enumerate(order):
            if cascade.time[e] > times[0]:
                reach = np.zeros(M)
                for i in order[:place]:
                    delay = cascade.time[e] - cascade.time[i]
                    between = int(np.sum((cascade.time > cascade.time[i]) & (cascade.time < cascade.time[e])))
                    by_delay = fade.by_delay[np.searchsorted(EDGES, delay, "right") - 1]
                    reach[cascade.node[i]] = by_delay * fade.by_lag[between.bit_length()]
                result.append((e, reach, ~np.isin(np.arange(M), cascade.node[order[:place]])))
        yield result


@given(st.integers(0, 10**6))
def test_the_likelihood_is_coxs_partial_likelihood(seed):
    cascades, theta, fitted = random_case(seed, tied=False)
    expected = np.zeros(len(cascades))
    for c in np.flatnonzero(cascades.sizes):
        for e, reach, at_risk in next(draws(cascades[c], fitted.fade)):
            hazard = (fitted.background.activity + reach @ theta) * at_risk
            expected[c] += np.log(hazard[cascades[c].node[e]] / hazard.sum())
    np.testing.assert_allclose(Explained(fitted, cascades).log_likelihoods(), expected, atol=1e-5)


@given(st.integers(0, 10**6))
def test_totals_and_exposures_are_means_over_the_orders_of_ties(seed):
    cascades, theta, fitted = random_case(seed, tied=True)
    background = BackgroundFit(cascades, risk_sets.build_risk_sets(cascades), fitted.background, np.ones((5, 1)))
    cox = PartialLikelihood(background.sets, fitted.fade, M, background)
    cox.track(fitted.source, fitted.target)
    cox.baseline = cox.sets.draws * np.random.default_rng(seed).random(len(cox.sets.draws))
    exposure, total = np.zeros((M, M)), np.zeros(len(cox.baseline))
    for c in np.flatnonzero(cascades.sizes):
        orders = list(draws(cascades[c], fitted.fade))
        for e, reach, at_risk in itertools.chain(*orders):
            risk_set = cox.sets.of_event[cascades.start[c] + e]
            share = 1 / (len(orders) * cox.sets.draws[risk_set])
            exposure += share * cox.baseline[risk_set] * np.outer(reach, at_risk)
            total[risk_set] += share * (background.parameters.activity + reach @ theta) @ at_risk
    np.testing.assert_allclose(cox.expose(fitted.theta), exposure[fitted.source, fitted.target], atol=1e-9)
    ours = background.total + cox.edge_hazards(fitted.theta)
    np.testing.assert_allclose(ours * (cox.sets.draws > 0), total, atol=1e-9)


def test_random_orders_of_ties_approach_the_mean_over_all_of_them(monkeypatch):
    monkeypatch.setattr(likelihood, "MOST_ORDERS", 400)
    cascades, theta, fitted = random_case(0, tied=True)
    expected = np.zeros(len(cascades))
    for c in np.flatnonzero(cascades.sizes):
        orders, cascade = list(draws(cascades[c], fitted.fade)), cascades[c]
        hazards = np.array([[(fitted.background.activity + r @ theta) * left for _, r, left in o] for o in orders])
        events = np.array([[e for e, _, _ in order] for order in orders])
        own = np.take_along_axis(hazards, cascade.node[events][..., None], axis=2)
        totals = pd.Series(hazards.sum(axis=2).ravel()).groupby(cascade.time[events].ravel()).transform("mean")
        expected[c] = np.log(own.prod(axis=(1, 2)).mean() / totals[: events.shape[1]].prod())
    np.testing.assert_allclose(likelihood.over_tie_orders(fitted, cascades), expected, atol=0.15)


def test_a_lag_with_infections_and_no_exposure_leaves_ties_their_level():
    """As when an edge has just come back, and the exposures are still those from without it."""
    caused, exposure = np.zeros((2, N_DELAYS, N_LAGS))
    caused[[0, 60], 0] = exposure[[0, 60], 0] = 400
    caused[60, 1], exposure[60, 1] = 400, 1e-60
    fade = Fade().updated(caused.ravel(), exposure.ravel())
    assert 0.2 < fade.by_delay[0] / fade.by_delay[60] < 5


@pytest.mark.parametrize("changes", [{"delay": "heavy"}, {"step": 1}, {"outside": 4, "shock": True}])
def test_real_world_departures_are_noticed_and_survived(changes):
    graph, cascades = world(**changes)
    fit = glc.infer(cascades)
    scores = glc.score(fit, graph)
    assert (fit.model, fit.converged, fit.held_out.better) == ("fading", True, True)
    assert scores["f1"] > 0.9
    assert abs(1 - scores["precision"] - fit.choices["expected to be false"] / len(fit.edges)) < 0.05


@pytest.mark.parametrize("method", ["posterior", "sparse-mle"])
@pytest.mark.parametrize("changes", [{}, {"shock": True, "step": 1}])
def test_no_network_gives_no_edges(method, changes):
    fit = glc.infer(world(degree=0, outside=10, **changes)[1], method=method)
    assert len(fit.edges) <= 2
    assert "No evidence of a network" in fit.summary()


def test_sparse_mle_finds_the_network_too():
    graph, cascades = world(outside=4)
    fit = glc.infer(cascades, "fading", "sparse-mle")
    assert fit.converged and glc.score(fit, graph)["f1"] > 0.88


def test_weights_are_chances_and_the_delay_is_found():
    graph, cascades = world(delay="incubation", cascades=1500)
    fit = glc.infer(replace(cascades, time=60 * cascades.time))
    assert np.median(fit.edges["weight"] / (graph[fit.edges["source"], fit.edges["target"]] + 1e-9)) == pytest.approx(
        1, abs=0.2
    )
    assert fit.delay_quantiles([0.1, 0.5, 0.9]) == pytest.approx(60 * np.array([0.7, 0.98, 1.33]), rel=0.2)
    assert fit.delay["share"].sum() == pytest.approx(1)
    assert "delay:" in fit.summary(heldout=False)


@pytest.mark.parametrize("delay", DELAYS)
def test_named_delays(delay):
    graph, cascades = world(delay="incubation")
    fit = glc.infer(cascades, delay=delay)
    assert glc.score(fit, graph)["f1"] > 0.9
    assert (fit.delay["influence"].nunique() == 1) == (delay == "none")


def rounded_chain(seed):
    rng = np.random.default_rng(seed)
    times = np.full((1000, 10), np.nan)
    for row, first in zip(times, rng.integers(10, size=len(times)), strict=True):
        row[first:] = np.cumsum([0, *rng.exponential(3, 9 - first)])
    return glc.Cascades.from_times(np.where(times <= 10, times.round(), np.nan))


def test_rounded_times_give_the_chain_and_nothing_else():
    chain = [(k, k + 1) for k in range(9)]
    scores = [glc.score(glc.infer(rounded_chain(seed)), chain)["f1"] for seed in range(5)]
    assert np.median(scores) == 1


@pytest.mark.parametrize("method", ["posterior", "sparse-mle"])
def test_threads_shards_and_the_unit_of_time_change_nothing(method, tmp_path):
    cascades, shards = world(step=0.5, cascades=200)[1], [tmp_path / str(k) for k in range(3)]
    expected = glc.infer(cascades, "fading", method, threads=1).edges
    sharding.plan(cascades, tmp_path / "plan", "fading", method)
    for k, path in enumerate(shards):
        sharding.fit_shard(tmp_path / "plan", k, 3, path)
    assert len(expected) > 50
    pd.testing.assert_frame_equal(sharding.merge(tmp_path / "plan", shards).edges, expected)
    hours = replace(cascades, time=24 * cascades.time + 1000)
    pd.testing.assert_frame_equal(glc.infer(hours, "fading", method, threads=3, check=True).edges, expected)


def test_numpys_own_threads_change_nothing_and_are_given_back():
    cascades, thetas = world(cascades=6000)[1], []
    assert cascades.n_events > 20_000  # shorter sums are never split
    for threads in (1, 2):
        with threadpool_limits(threads):
            before = threadpool_info()
            thetas.append(glc.infer(cascades, "fading", check=True).theta.toarray())
            assert threadpool_info()[: len(before)] == before
    np.testing.assert_array_equal(*thetas)


def test_candidates_restrict_the_edges():
    graph, cascades = world()
    allowed = [(i, j) for i, j in zip(*graph.nonzero(), strict=True) if i < j]
    assert (
        set()
        < set(zip(*glc.infer(cascades, "fading", candidates=allowed).theta.nonzero(), strict=True))
        <= set(allowed)
    )


@pytest.mark.filterwarnings("ignore::glcascade.ConvergenceWarning")
@given(st.integers(0, 10**6), st.sampled_from(["posterior", "sparse-mle"]))
def test_tiny_irregular_data_give_finite_answers(seed, method):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 8, 2)
    times = np.where(rng.random(shape) < rng.random(), np.nan, rng.integers(0, rng.integers(1, 6), shape))
    times[0, 0] = 0
    fit = glc.infer(cascades := glc.Cascades.from_times(times), "fading", method)
    assert np.isfinite(fit.edges.drop(columns=["source", "target"]).to_numpy(float)).all()
    assert "nan" not in fit.summary()
    assert np.isfinite(fit.attribute(cascades)["probability"]).all()
    assert np.isfinite(fit.predict(cascades)["probability"]).all()


def test_one_huge_cascade_has_bounded_causes_or_is_refused():
    cascades = glc.Cascades.from_times(1000 * np.random.default_rng(0).random((1, 21_000)))
    with pytest.raises(glc.InputError, match="use model fading"):
        glc.infer(cascades, "cice")
    fit = glc.infer(glc.Cascades.from_times(cascades.to_times()[:, :3000]))
    assert fit.model == "fading" and fit.edges.empty


def test_influence_cannot_rise_without_end_at_lags_that_have_next_to_no_exposure():
    caused, exposure = np.zeros((2, N_DELAYS, N_LAGS))
    caused[60, :2], exposure[60, :2] = (1000, 50), (1000, 1e-6)
    by_lag = Fade().updated(caused.ravel(), exposure.ravel()).by_lag
    assert by_lag[0] == pytest.approx(0.5) and by_lag.max() == 1
