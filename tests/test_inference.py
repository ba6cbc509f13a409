import pickle
from dataclasses import replace

import networkx as nx
import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glcascade as glc
from glcascade import sharding
from glcascade.choosing.setup import set_up
from glcascade.estimators import METHODS, tuning
from glcascade.problem import spells
from glcascade.problem.clock import common_step
from glcascade.runtime.threads import thread_map
from glcascade.settings import Settings

NAN = np.nan
GRAPH = glc.paper_graph("watts-strogatz", nodes=40, degree=4)


def observed(model, n_cascades=400, p_init=0.05, **options):
    """As a user would have them: times only."""
    return glc.Cascades.from_times(glc.simulate(GRAPH, model, n_cascades, p_init, **options).to_times())


@pytest.mark.parametrize("method", METHODS)
def test_every_method_recovers_an_easy_graph_on_any_number_of_threads(method):
    one, two = (glc.infer(observed("ic", 1000), "ic", method, threads=threads) for threads in (1, 3))
    assert glc.score(one, GRAPH)["f1"] > 0.93
    assert (one.theta != two.theta).nnz == 0
    assert one.edges["weight"].is_monotonic_decreasing
    assert not one.theta.diagonal().any()


@pytest.mark.parametrize("refine", ["adaptive", "refit"])
def test_second_stages_prune_the_first(refine):
    first, second = (glc.infer(observed("ic", 150), "ic", "sparse-mle", refine=stage) for stage in (None, refine))
    assert set(zip(*second.theta.nonzero(), strict=True)) <= set(zip(*first.theta.nonzero(), strict=True))
    assert glc.score(second, GRAPH)["f1"] > 0.8
    assert abs(second.theta - first.theta).max() > 1e-4
    assert second.converged


def test_threshold_weights_are_recovered_up_to_scale():
    fit = glc.infer(glc.simulate(GRAPH, "threshold", 1500, 0.15, t=0.8), "threshold")
    assert glc.score(fit, GRAPH)["f1"] > 0.85
    ratios = [w * 0.8 / GRAPH[i][j]["weight"] for i, j, w in fit.edges.itertuples(index=False) if GRAPH.has_edge(i, j)]
    assert np.median(ratios) == pytest.approx(1, abs=0.2)


def test_greedy_follows_its_definition():
    # 0 precedes three of 3's infections and 1 two of those, so 1 is never picked; 2 explains the last.
    times = [[0, 0, NAN, 1], [0, 0, NAN, 1], [0, NAN, NAN, 1], [NAN, NAN, 0, 1], [0, NAN, NAN, NAN]]
    edges = glc.infer(glc.Cascades.from_times(times), "ic", "greedy").edges
    assert edges.to_numpy().tolist() == [[2, 3, 0.999], [0, 3, 0.75]]


def test_a_path_equals_separate_fits():
    cascades, lams = oracle.small_case("ic"), [0.001, 0.3, 0.03]
    for lam, fit in zip(lams, glc.lambda_path(cascades, lams, "ic"), strict=True):
        alone = glc.infer(cascades, "ic", "sparse-mle", lam)
        np.testing.assert_allclose(fit.diagnostics["objective"], alone.diagnostics["objective"], atol=1e-9)
        assert fit.diagnostics["lam"].to_numpy() == pytest.approx(lam)


def test_the_tuned_penalty_predicts_fresh_cascades_better_than_its_extremes():
    cascades, fresh = observed("ic", 60), glc.simulate(GRAPH, n_cascades=300, seed=9)
    tuned = glc.infer(cascades, "ic", "sparse-mle", background=False).choices["constant"]
    data = [oracle.dense_measurements(fresh, "ic", j) for j in range(10)]

    def loss(constant):
        theta = glc.infer(cascades, "ic", constant=constant).theta.toarray()
        f = [(np.clip(1 - np.exp(-x @ theta[:, j]), 1e-3, 1 - 1e-9), y) for j, (x, y) in enumerate(data)]
        return -sum(np.log(np.where(y, p, 1 - p)).sum() for p, y in f)

    assert loss(tuned) < min(loss(0), loss(30 * tuned))


@pytest.mark.parametrize("method", ["sparse-mle", "lasso"])
@pytest.mark.parametrize("has_network", [True, False])
def test_skipping_the_largest_penalties_finds_the_full_searchs_minimum(method, has_network, monkeypatch):
    times = observed("ic").to_times()
    cascades = glc.Cascades.from_times(times if has_network else np.random.default_rng(0).permuted(times, axis=1))
    skipping = glc.infer(cascades, "ic", method).choices["constant"]
    monkeypatch.setattr(tuning, "SKIPPED", 0)
    assert glc.infer(cascades, "ic", method).choices["constant"] == skipping


@pytest.mark.parametrize(
    ("model", "options", "chosen"), [("ic", {}, "ic"), ("cice", {}, "cice"), ("cice", {"eps": 1.0}, "fading")]
)
def test_the_model_is_told_from_the_times(model, options, chosen):
    """In wide bins a node often falls in the same bin as its cause, which cice cannot explain."""
    fit = glc.infer(observed(model, **options))
    assert (fit.model, fit.method) == (chosen, "posterior")
    assert glc.score(fit, GRAPH)["f1"] > 0.85
    assert fit.validation.gain > 0


@pytest.mark.parametrize("family", ["watts-strogatz", "barabasi-albert", "kronecker"])
def test_fast_cascades_on_dense_graphs_are_taken_for_ic(family):
    times = glc.simulate(glc.paper_graph(family), n_cascades=100).to_times()
    assert glc.infer(glc.Cascades.from_times(times), method="greedy").model == "ic"


@pytest.mark.parametrize("method", ["posterior", "sparse-mle"])
@pytest.mark.parametrize("options", [{}, {"eps": 0.25}])
@pytest.mark.parametrize("unit", [1e-3, 86400])
def test_results_ignore_the_unit_and_origin_of_time(method, options, unit):
    cascades = observed("cice", 100, **options)
    moved = replace(cascades, time=(cascades.time + 17.3 * cascades.cascade) * unit)
    one, two = glc.infer(cascades, "cice", method), glc.infer(moved, "cice", method)
    assert set(one.to_networkx().edges) == set(two.to_networkx().edges) != set()
    np.testing.assert_allclose(one.theta.toarray(), two.theta.toarray() * unit, atol=1e-4)


@given(st.floats(1e-4, 1e4), st.lists(st.integers(1, 5000), min_size=1, max_size=20))
def test_the_step_is_the_greatest_common_divisor(step, multiples):
    cascades = glc.Cascades.from_times([step * np.array([0, *multiples])])
    assert common_step(cascades) == pytest.approx(step * np.gcd.reduce(multiples))


@pytest.mark.parametrize("method", METHODS)
def test_an_infection_with_no_cause_goes_to_the_background(method):
    cascades = glc.Cascades.from_times([[0, 1, 1e5], [0, 1, NAN], [0, NAN, NAN]])
    fit = glc.infer(cascades, "ic", method)
    assert fit.converged
    assert fit.theta[:, [2]].sum() < 0.2
    assert method == "greedy" or 0 < fit.diagnostics["intercept"][2] < 1e-3


def test_a_background_rate_is_recovered():
    rng = np.random.default_rng(0)
    times = np.hstack([np.zeros((3000, 1)), rng.exponential(1 / 0.2, (3000, 3))])
    fit = glc.infer(glc.Cascades.from_times(times), "cice", candidates=[(1, 2), (2, 3)], window=4)
    assert fit.diagnostics["intercept"][1:].to_numpy() == pytest.approx(0.2, rel=0.1)
    assert fit.edges.empty
    assert "after the window" in fit.summary(heldout=False)


@pytest.mark.parametrize("method", METHODS)
def test_candidates_restrict_the_edges(method):
    allowed = [edge for edge in GRAPH.edges if edge[0] < edge[1]] + [(0, "stranger")]
    fit = glc.infer(observed("ic"), "ic", method, candidates=allowed)
    assert set(zip(*fit.theta.nonzero(), strict=True)) <= set(allowed)
    assert len(fit.edges) > 40
    assert "1 candidate edges on unknown nodes" in fit.summary(heldout=False)


@given(st.integers(0, 10**6), st.sampled_from(list(METHODS)), st.sampled_from([None, "ic", "cice"]))
def test_tiny_irregular_data_give_finite_answers(seed, method, model):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 8, 2)
    times = np.where(rng.random(shape) < rng.random(), NAN, rng.integers(0, rng.integers(1, 6), shape))
    times[0, 0] = 0
    fit = glc.infer(glc.Cascades.from_times(times), model, method)
    assert np.isfinite(fit.edges.drop(columns=["source", "target"]).to_numpy(float)).all()
    assert "nan" not in fit.summary()


@pytest.mark.parametrize("method", ["posterior", "sparse-mle"])
def test_shards_merge_to_the_single_process_result(method, tmp_path):
    cascades, shards = observed("ic", 100), [tmp_path / str(k) for k in range(3)]
    sharding.plan(cascades, tmp_path / "plan", method=method)
    for k, path in enumerate(shards):
        sharding.fit_shard(tmp_path / "plan", k, 3, path)
    pd.testing.assert_frame_equal(
        sharding.merge(tmp_path / "plan", shards).edges, glc.infer(cascades, method=method).edges
    )
    with pytest.raises(glc.InputError, match="cover"):
        sharding.merge(tmp_path / "plan", shards[:2])


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"lam": -1}, "lam"),
        ({"model": "sir"}, "model"),
        ({"method": "magic"}, "method"),
        ({"threads": 0}, "threads"),
        ({"fdr": 2}, "fdr"),
        ({"backend": "gpu"}, "backend"),
        ({"lambda_": 1}, "lambda_"),
        ({"method": "mle", "fdr": 0.1}, "fdr does not apply"),
        ({"method": "posterior", "model": "logistic"}, "does not support"),
        ({"cascades": np.zeros((2, 2))}, "cascades"),
        ({"cascades": glc.Cascades.from_times([[NAN]])}, "cascades"),
        ({"cascades": glc.Cascades.from_times([[0, 1, np.e, np.pi]]), "model": "ic"}, "whole steps"),
    ],
)
def test_wrong_arguments_are_named(arguments, named):
    with pytest.raises(glc.InputError, match=named):
        glc.infer(**{"cascades": glc.Cascades.from_times([[0, 1]])} | arguments)


def test_a_penalty_given_to_a_method_without_one_is_reported():
    with pytest.warns(match="lam is ignored"):
        assert len(glc.infer(glc.Cascades.from_times([[0, 1]]), "ic", "greedy", lam=9).edges) == 1


def test_score_counts_directed_edges():
    scores = glc.score([(0, 1), (1, 0), (2, 3)], nx.DiGraph([(0, 1), (3, 2)]))
    assert (scores["precision"], scores["recall"], scores["f1"]) == (1 / 3, 1 / 2, 0.4)
    assert glc.score([(0, 1), (1, 2)], np.eye(3, k=1) / 2)["f1"] == 1
    with pytest.warns(match="no node name in common"):
        assert glc.score([("a", "b")], [(0, 1)])["f1"] == 0


@pytest.mark.parametrize("model", ["ic", "cice", "logistic", "voter"])
def test_a_fit_can_be_pickled(model):
    fit = glc.infer(oracle.small_case(model), model)
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


def test_no_edge_leads_into_a_node_that_was_never_at_risk():
    assert glc.infer(glc.Cascades.from_times([[0, 1]] * 50), "ic").edges["target"].tolist() == [1]


def test_edges_that_come_from_popularity_alone_carry_a_warning():
    rng, times = np.random.default_rng(0), np.full((200, 150), NAN)
    for row in times:
        infected = rng.choice(150, min(30, int(rng.pareto(1.1) * 2) + 1), replace=False)
        row[infected] = rng.pareto(1.0, len(infected))
    fit = glc.infer(glc.Cascades.from_times(times), "cice")
    assert len(fit.edges) > 10 and "WARNING" in fit.summary()
    assert len(glc.infer(glc.Cascades.from_times(times)).edges) <= 10


def test_debiased_intervals_match_the_closed_form_for_one_parent():
    """With h hits in n trials the penalised estimate is biased, and one step brings it near -log(1 - h / n)."""
    cascades = glc.Cascades.from_times([[0, 1]] * 400 + [[0, NAN]] * 600)
    edge = glc.infer(cascades, "ic", "sparse-mle", lam=0.05, intervals=True).edges.iloc[0]
    assert edge["weight"] == pytest.approx(0.4 / 1.05, abs=1e-6)
    assert edge["weight_debiased"] == pytest.approx(0.4, abs=0.002)
    assert edge["weight_high"] - edge["weight_low"] == pytest.approx(2 * 1.645 * np.sqrt(0.24 / 1000), rel=0.08)


def test_debiased_intervals_cover_the_true_weights():
    edges = glc.infer(observed("ic", 2000), "ic", "sparse-mle", intervals=True).edges
    true = [(GRAPH[e.source][e.target]["weight"], e) for e in edges.itertuples() if GRAPH.has_edge(e.source, e.target)]
    assert 0.83 < np.mean([e.weight_low <= weight <= e.weight_high for weight, e in true]) < 0.96


def test_unrelated_outbreaks_are_not_called_better_than_no_edges():
    days = np.random.default_rng(0).integers(14, size=200)
    fit = glc.infer([(f"o{k // 5}", f"p{k}", day) for k, day in enumerate(days)])
    assert fit.edges.empty and not fit.held_out.better
    assert "NOT clearly better" in fit.summary()


def test_a_path_of_penalties_takes_what_infer_takes():
    events = glc.simulate(glc.paper_graph("karate-club"), n_cascades=50).to_frame()
    (fit,) = glc.lambda_path(events, [0.01], "ic")
    assert fit.edges.equals(glc.infer(events, "ic", "sparse-mle", 0.01).edges)


@pytest.mark.parametrize("inner_threads", [1, 2])
def test_the_first_error_in_a_thread_is_the_one_raised(inner_threads):
    def work(k):
        return thread_map(lambda i: 1 / (i + k), range(50), inner_threads)

    assert thread_map(work, range(1, 9), 3) == [work(k) for k in range(1, 9)]
    with pytest.raises(ZeroDivisionError):
        thread_map(work, range(-9, 9), 3)


def test_warnings_point_at_the_callers_line():
    cascades = glc.simulate(glc.paper_graph("karate-club"), n_cascades=50)
    fit = glc.infer(cascades, "ic", "greedy")
    calls = {
        "lam is ignored": lambda: glc.infer(cascades, "ic", "greedy", lam=0.1),
        "no penalty": lambda: set_up(cascades, "ic", "greedy", Settings(lam=0.1)),
        "no node name in common": lambda: glc.score([("a", "b")], [("c", "d")]),
        "not in the fit": lambda: fit.predict([(0, "stranger", 0), (0, "other", 1)]),
        "nothing to infer": lambda: glc.read_cascades([(0, "a", 0), (1, "b", 1)]),
    }
    for message, call in calls.items():
        with pytest.warns(UserWarning, match=message) as caught:
            call()
        assert {warning.filename for warning in caught} == {__file__}


def test_a_task_with_other_settings_shares_what_was_built():
    cascades = glc.simulate(glc.paper_graph("barabasi-albert"), n_cascades=200)
    task = set_up(cascades, "ic", "mle", Settings()).task
    other = task.with_settings(threads=1)
    assert other.timeline is task.timeline
    np.testing.assert_array_equal(task.infections, task.causes.infections)
    assert task._spells.bits is not None and other._spells.bits is task._spells.bits


@pytest.mark.parametrize("model", ["fading", "hawkes"])
def test_a_model_with_sums_of_its_own_builds_no_timeline(model, monkeypatch):
    cascades = glc.simulate(glc.paper_graph("karate-club"), "cice", 30)
    monkeypatch.setattr(spells, "build_timeline", None)
    assert "edges" in glc.infer(cascades, model).summary()
