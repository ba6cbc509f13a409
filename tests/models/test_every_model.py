"""What any model must do. Each registered model is checked, with each of its estimators where that matters."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import glcascade as glc
from glcascade import sharding
from glcascade.models import MODELS

# Weights that suit a probability, a rate, and a pressure against a threshold near one.
GRAPH = glc.weighted(nx.random_regular_graph(3, 20, seed=0))
pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be given", "ignore:.*would explode")


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return request.param


@pytest.fixture(scope="module")
def cascades(model):
    graph = nx.to_scipy_sparse_array(GRAPH) * (4 if MODELS[model].has_threshold else 1)
    drawn = glc.simulate(graph, model, 100 if MODELS[model].repeats else 1500, 0.12)  # a stream holds many events
    return drawn[drawn.sizes > 0]


@pytest.fixture(scope="module")
def fit(model, cascades):
    return glc.infer(cascades, model, threads=1)


def weights(fit):
    return fit.edges.set_index(["source", "target"])["weight"].sort_index()


def assert_alike(ours, theirs):
    """Sums in another order, and samples of other nodes, may move a borderline edge and the weights a little."""
    both = ours.index.intersection(theirs.index)
    assert len(both) >= 0.95 * max(len(ours), len(theirs))
    assert np.median(np.abs(ours[both] / theirs[both] - 1)) < 0.03


def test_it_recovers_the_graph_that_it_simulated(fit):
    scores = glc.score(fit.pairs[: len(GRAPH.edges)], GRAPH)  # the strongest, since a threshold is the method's affair
    # Under model threshold, a weak parent beside others that each suffice alone never shows.
    assert scores["precision"] > 0.9 and scores["recall"] > (0.85 if fit.task.model.scale_free else 0.9)


def test_it_gives_every_answer(fit, cascades):
    unseen = cascades[:30]
    assert fit.attribute(unseen)["probability"].sum() == pytest.approx(unseen.n_events)
    chances = fit.predict(unseen.keeping(unseen.time == 0), top=20).groupby("cascade")["probability"].sum()
    assert chances.to_numpy() == pytest.approx(1)
    scores = fit.evaluate(unseen)
    assert scores["hits@10"] > scores["popularity_hits@10"]
    if fit.task.model.scale_free:  # it has no likelihood
        assert np.isnan(scores["log_likelihood"])
    else:
        assert scores["log_likelihood"] > scores["baseline"]
    assert 0.5 < fit.simulate(300).sizes.mean() / cascades.sizes.mean() < 2


def test_a_loaded_fit_answers_identically(fit, cascades, tmp_path):
    fit.save(tmp_path / "fit.glc")
    loaded, unseen = glc.load(tmp_path / "fit.glc"), cascades[:30]
    for answer in (
        lambda f: f.pairs,
        lambda f: f.diagnostics,
        lambda f: f.predict(unseen),
        lambda f: f.attribute(unseen),
        lambda f: f.simulate(5).to_frame(),
    ):
        pd.testing.assert_frame_equal(answer(loaded), answer(fit), check_exact=True, check_index_type=False)
    assert loaded.summary() == fit.summary()


def test_threads_and_shards_change_nothing(model, cascades, fit, tmp_path):
    few, shards = cascades[: len(cascades) // 8], [tmp_path / str(k) for k in range(3)]
    for method in [name for name, estimator in MODELS[model].estimators.items() if estimator.supports(fit.task)]:
        expected = glc.infer(few, model, method, threads=1).pairs
        pd.testing.assert_frame_equal(glc.infer(few, model, method, threads=3).pairs, expected, check_exact=True)
        sharding.plan(few, tmp_path / "plan", model, method)
        for k, path in enumerate(shards):
            sharding.fit_shard(tmp_path / "plan", k, len(shards), path)
        pd.testing.assert_frame_equal(sharding.merge(tmp_path / "plan", shards).pairs, expected, check_exact=True)


def test_renaming_and_renumbering_the_nodes_changes_nothing(model, cascades, fit):
    new = np.random.default_rng(0).permutation(cascades.n_nodes)
    moved = glc.Cascades.from_events(
        cascades.cascade, new[cascades.node], cascades.time, np.argsort(new), len(cascades)
    )
    assert_alike(weights(glc.infer(replace(cascades, nodes=moved.nodes, node=moved.node), model)), weights(fit))
    renamed = glc.infer(replace(cascades, nodes=pd.Index([f"n{j}" for j in cascades.nodes])), model)
    np.testing.assert_array_equal(renamed.theta.toarray(), fit.theta.toarray())


def test_reordering_the_cascades_changes_nothing(model, cascades, fit):
    assert_alike(weights(glc.infer(cascades[::-1], model)), weights(fit))


def test_the_unit_and_origin_of_time_change_only_rates(model, cascades, fit):
    origin = 1000.0 * np.arange(len(cascades))
    if MODELS[model].estimators[fit.method].resumes:  # it goes on from a fit without the latest cascades
        origin[:] = 1000
    end, step = cascades.end, cascades.step
    other = replace(cascades, time=60 * cascades.time + origin[cascades.cascade], step=step and 60 * step)
    again = glc.infer(replace(other, end=None if end is None else 60 * end + origin), model)
    pd.testing.assert_series_equal(weights(again) * (60 if MODELS[model].rates else 1), weights(fit), rtol=1e-4)
