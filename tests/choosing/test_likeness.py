"""Likeness between nodes is not influence."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glcascade as glc
from glcascade import sharding
from glcascade.models.fading.background.alone import exposed, log_likelihoods
from glcascade.models.fading.background.filtering import _urn
from glcascade.models.fading.background.parameters import Background
from glcascade.models.shared.counts import pair_counts
from glcascade.study.experiments.confounding import Exact, Tastes

CASES = Path(__file__).parents[1] / "cases"


def tastes(**changes):
    return Tastes(**{"nodes": 60, "cascades": 500, "topics": 4} | changes).draw(np.random.default_rng(0))


def words(fit):
    return " ".join(fit.summary().split())


@pytest.fixture(scope="module")
def friends():
    graph, cascades = tastes(degree=3, within=0.5)
    return graph, cascades, glc.infer(cascades, threads=1)


@pytest.mark.parametrize(("changes", "step"), [({}, None), ({}, 1), ({"focus": 0, "haste": 1}, None)])
def test_likeness_alone_gives_no_edges_though_it_fools_a_plain_background(changes, step):
    cascades = tastes(degree=0, outside=10, **changes)[1]
    cascades = replace(cascades, time=np.floor(cascades.time)) if step else cascades
    fit = glc.infer(cascades)
    assert fit.edges.empty and "No evidence of a network" in words(fit)
    assert glc.infer(cascades, "cice").pairs["selected"].sum() > 100


def test_edges_are_found_among_like_nodes(friends):
    graph, _, fit = friends
    assert glc.score(fit, graph)["f1"] > 0.9 and fit.held_out.better and fit.held_out.by_order
    assert sum(fit.event_shares.values()) == pytest.approx(1)
    assert "audience 1:" in fit.summary() and "from the background" in fit.summary()


def test_the_audiences_are_the_topics():
    rng = np.random.default_rng(0)
    chance = np.where(np.equal.outer(rng.integers(3, size=1000), np.arange(36) // 12), 0.4, 0.02)
    fit = glc.infer(glc.Cascades.from_times(np.where(rng.random((1000, 36)) < chance, rng.random((1000, 36)), np.nan)))
    leading = fit.audiences.groupby("audience").head(5)
    assert (leading["node"] // 12).groupby(leading["audience"]).nunique().eq(1).all()
    assert set(leading["node"] // 12) == {0, 1, 2}
    assert set(fit.predict([(0, 1, 0.0), (0, 2, 0.1), (0, 3, 0.2)], top=9)["node"]) == set(range(12)) - {1, 2, 3}


def test_audiences_survive_shards_and_saving(friends, tmp_path):
    _, cascades, fit = friends
    sharding.plan(cascades, tmp_path / "plan")
    for k in range(2):
        sharding.fit_shard(tmp_path / "plan", k, 2, tmp_path / str(k))
    pd.testing.assert_frame_equal(
        sharding.merge(tmp_path / "plan", [tmp_path / "0", tmp_path / "1"], 2).pairs, fit.pairs
    )
    fit.save(tmp_path / "fit.glc")
    loaded = glc.load(tmp_path / "fit.glc")
    assert loaded.summary() == fit.summary() and loaded.evaluate(cascades[:20]) == fit.evaluate(cascades[:20])


def test_a_faint_network_is_found_and_its_false_edges_are_expected():
    """One fit has only a handful of false edges, so they are added up over several."""
    f1, false, expected = np.zeros((3, 4))
    for seed in range(4):
        graph, cascades = Exact(30, 700, weight=0.3, degree=5).draw(np.random.default_rng(seed))
        fit = glc.infer(cascades, "fading", audiences=1)
        scores = glc.score(fit, graph)
        f1[seed] = scores["f1"]
        false[seed] = scores["found"] - scores["both"]
        expected[seed] = fit.choices["expected to be false"]
    assert f1.mean() > 0.5
    assert 0.5 < false.sum() / expected.sum() < 2


def test_a_ring_that_always_falls_whole_does_not_break_the_fit():
    """Rare nodes after an audience that has run out once drove a cascade's frailty to zero."""
    rng = np.random.default_rng(0)
    times = np.full((150, 330), np.nan)
    for c, row in enumerate(times):
        row[10 * (c % 3) : 10 * (c % 3) + 10] = np.arange(10) + rng.random(10)
        row[30 + 10 * (c % 30) : 40 + 10 * (c % 30)] = 20 + np.arange(10) + rng.random(10)
    fit = glc.infer(cascades := glc.Cascades.from_times(times), audiences=5)
    assert np.isfinite(fit.theta.data).all() and np.isfinite(fit.evaluate(cascades[:5])["log_likelihood"])


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("hidden_cause.csv", {}),
        ("independent_by_device.csv", {"cascade": "device", "node": "alarm", "gap": 300}),
        ("independent_by_device.csv", {"cascade": "device", "node": "alarm"}),
    ],
)
def test_common_causes_give_no_network(name, flags):
    fit = glc.infer(CASES / name, **flags)
    assert fit.edges.empty and "No evidence of a network" in words(fit)


def test_after_late_logging_the_counts_show_the_true_direction():
    """The weights cannot: an effect that is logged first is always followed by its cause."""
    fit = glc.infer(CASES / "late_logging.csv")
    usual_way = fit.edges[fit.edges["source_first"] > fit.edges["target_first"]]
    assert glc.score(usual_way, CASES / "late_logging_truth.csv")["f1"] == 1
    assert "the order of events does not clearly matter" in words(fit)


def test_one_cascade_gives_no_network():
    fit = glc.infer(CASES / "one_outbreak.csv", gap=np.inf)
    assert fit.edges.empty and "one cascade cannot give a network" in words(fit)


def test_without_evidence_the_candidates_are_kept_but_not_listed():
    cascades = tastes(degree=0, outside=10, cascades=300)[1]
    fit = glc.infer(cascades, audiences=1)  # it takes likeness for influence, but must still beat audiences
    assert fit.edges.empty and fit.choices["candidates withheld"] > 50
    fit = glc.infer(glc.Cascades.from_times([[0, 1]] * 50))  # node 1 may just be slower
    assert fit.edges.empty and 0 < fit.pairs["probability"].max() < 0.3 and "none is listed" in words(fit)


@given(st.integers(0, 10**6))
def test_the_counts_behind_an_edge_by_brute_force(seed):
    rng = np.random.default_rng(seed)
    times = np.where(rng.random((8, 5)) < 0.7, rng.random((8, 5)), np.nan)
    cascades, rate = glc.Cascades.from_times(times), rng.uniform(0.1, 1, 5)
    source, target = np.nonzero(1 - np.eye(5))
    expected = np.zeros((5, 5))
    for row in times:
        for now in np.sort(row[~np.isnan(row)])[1:]:
            at_risk = rate * ~(row < now)
            expected += np.outer(row < now, at_risk / at_risk.sum())
    first = (times[:, :, None] < times[:, None]).sum(axis=0)
    truth = np.column_stack([first[source, target], first[target, source], expected[source, target]])
    ours = pair_counts(cascades, exposed(Background.plain(rate), cascades), source, target)
    np.testing.assert_allclose(ours, truth, atol=1e-9)


@given(st.integers(0, 10**6))
def test_one_event_updates_the_mixture_to_its_exact_posterior_mean(seed):
    rng = np.random.default_rng(seed)
    alpha, rate = rng.uniform(0.05, 2, 3), rng.random((1, 3))
    audience = alpha * rate[0] / (alpha @ rate[0])
    count = _urn(rate, np.zeros(1, np.int64), alpha)
    np.testing.assert_allclose(count / count.sum(), (alpha + audience) / (alpha.sum() + 1))


@given(st.integers(0, 10**6))
def test_the_chances_of_who_is_next_sum_to_one_so_no_event_sees_itself(seed):
    rng = np.random.default_rng(seed)
    background = Background(rng.random((6, 3)), rng.uniform(0.2, 2, (6, 3)), np.array([1.5]), rng.random((1, 3)))
    times = np.tile([0, 1, 2, np.nan, np.nan, np.nan], (4, 1))
    times[[1, 2, 3], [3, 4, 5]] = 3
    so_far, *onward = log_likelihoods(background, glc.Cascades.from_times(times))
    assert np.exp(np.array(onward) - so_far).sum() == pytest.approx(1)
