"""Fits that go on from one another, and limits on memory."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glcascade as glc
from glcascade import sharding
from glcascade.models import MODELS
from glcascade.models.fading.estimators import base
from glcascade.models.fading.estimators.posterior import FadingPosterior
from glcascade.runtime import memory
from glcascade.study.experiments.confounding import Tastes


def topics(**changes):
    return Tastes(**{"nodes": 90, "cascades": 600, "topics": 5} | changes).draw(np.random.default_rng(0))[:2]


def test_a_resumed_fit_finds_the_network_and_equals_its_shards(tmp_path):
    (graph, cascades), shards = topics(), [tmp_path / "0", tmp_path / "1"]
    fit = glc.infer(cascades, "fading", threads=1)
    assert fit.audiences is not None and fit.converged and glc.score(fit, graph)["f1"] > 0.93
    sharding.plan(cascades, tmp_path / "plan", "fading", threads=2)
    for k, path in enumerate(shards):
        sharding.fit_shard(tmp_path / "plan", k, 2, path)
    pd.testing.assert_frame_equal(sharding.merge(tmp_path / "plan", shards).pairs, fit.pairs, check_exact=True)


def test_a_resumed_fit_is_not_fooled_by_topics():
    fit = glc.infer(topics(degree=0, outside=12)[1], "fading")
    assert fit.edges.empty and not fit.held_out.better


def test_no_held_out_cascade_reaches_the_fit_that_is_checked(monkeypatch):
    cascades, seen, draft = topics(cascades=100)[1], [], FadingPosterior.draft
    monkeypatch.setattr(
        FadingPosterior, "draft", lambda self, task, start: seen.append(task) or draft(self, task, start)
    )
    fit = glc.infer(cascades, "fading")
    assert {(len(task.cascades), task.earlier) for task in seen} == {(80, None)} and fit.task.earlier is None


@given(st.integers(0, 10**6))
def test_each_node_keeps_its_best_pairs(seed):
    rng = np.random.default_rng(seed)
    target, score, n_rows = rng.integers(4, size=60), rng.permutation(60) - 30.0, rng.integers(6, size=4)
    rank = pd.Series(-score).groupby(target).rank().to_numpy()
    room = base.PAIRS_PER_INFECTION * n_rows + base.SPARE_PAIRS
    np.testing.assert_array_equal(base.within_room(target, score, n_rows), rank <= room[target])


@pytest.mark.parametrize("model", ["ic", "fading", "hawkes"])
def test_a_fit_that_cannot_fit_in_memory_is_refused_at_once(monkeypatch, model):
    cascades = glc.simulate(glc.paper_graph("karate-club"), "fading" if model == "hawkes" else model, n_cascades=50)
    monkeypatch.setattr(memory, "headroom", lambda: 1000.0)
    monkeypatch.setattr(memory, "RESERVE", 1)
    monkeypatch.setattr(type(MODELS[model].estimators["posterior"]), "plan", None)
    with pytest.raises(glc.InputError, match=rf"under model {model} would need about .* GB, and .* are free; .*fewer"):
        glc.infer(cascades, model)
