"""The data choose the model. Options narrow the choice only where a model lacks them."""

from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glcascade as glc
from glcascade.choosing import comparison as comparing
from glcascade.choosing.comparison import Comparison, compare
from glcascade.choosing.setup import set_up
from glcascade.models.fading.background import alone
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.estimators.alternation import Alternation
from glcascade.models.shared import who_is_next
from glcascade.problem import sampling
from glcascade.settings import Settings
from glcascade.study.experiments.confounding import Tastes
from glcascade.study.experiments.logs import LogWorld
from glcascade.study.experiments.worlds import World

CASES = Path(__file__).parents[1] / "cases"
KARATE = glc.paper_graph("karate-club")


def drawn(world):
    return world.draw(np.random.default_rng(0))[:2]


@pytest.fixture(scope="module")
def shocks():
    return drawn(World(30, 300, degree=0, outside=8, shock=True))[1]


@pytest.fixture(scope="module")
def choice_with_no_option(shocks):
    return set_up(shocks, None, None, Settings()).reasons["model"]


@pytest.fixture(scope="module")
def streams():
    return drawn(LogWorld(nodes=10, events=1500, streams=3))[1]


@pytest.fixture
def small_samples(monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLE_EVENTS", 1500)


@pytest.mark.parametrize("options", [{"threshold": 0.01}, {"background": True}, {"fdr": 0.2}])
def test_an_option_that_every_model_has_changes_no_choice(shocks, choice_with_no_option, options):
    fit = glc.infer(shocks, **options)
    assert fit.reasons["model"] == choice_with_no_option
    assert fit.model == "fading" and fit.edges.empty


def test_an_option_that_the_winner_lacks_narrows_the_choice_and_not_the_verdict(shocks):
    fit = glc.infer(shocks, background=False)
    assert fit.model == "cice" and "fading was left out, as background cannot be off" in fit.summary()
    assert fit.edges.empty


def test_a_named_model_must_also_beat_the_best_background(shocks, tmp_path):
    glc.infer(shocks, "cice").save(tmp_path / "fit.glc")
    fit = glc.load(tmp_path / "fit.glc")
    assert fit.held_out.beats_baseline and not fit.held_out.better
    assert "No evidence of a network" in fit.summary()


def test_a_lone_edge_is_evidence_though_its_target_is_always_next():
    graph = nx.empty_graph(6, nx.DiGraph)
    graph.add_edge(0, 1, weight=0.5)
    fit = glc.infer(glc.simulate(graph, "ic", 2000, p_init=0.2))
    assert fit.model == "ic" and list(fit.to_networkx().edges) == [(0, 1)]


@pytest.mark.parametrize("options", [{"background": True}, {"method": "sparse-mle", "lam": 1e-4}, {"window": 1e9}])
def test_a_log_stays_a_log_under_its_own_options(streams, options):
    fit = glc.infer(streams.to_frame(), **options)
    assert fit.model == "hawkes" and fit.task.cascades.n_events == streams.n_events


@pytest.mark.parametrize("options", [{"delay": "power-law"}, {"method": "greedy"}, {"background": False}])
def test_one_log_refuses_an_option_that_only_cascades_have(options):
    with pytest.raises(glc.InputError, match=f"a log has no such option: {next(iter(options))}"):
        glc.infer(CASES / "dated_log.csv", **options)


def test_workers_have_no_say():
    cascades = glc.simulate(KARATE, "ic", 100)
    fit = glc.infer(cascades, workers=2)
    assert fit.model == "ic" and fit.reasons["workers"].startswith("not used")
    pd.testing.assert_frame_equal(fit.pairs, glc.infer(cascades).pairs)


@pytest.mark.parametrize("share", [0.47, 0.53, 0.8])
def test_nodes_that_share_again_are_no_log(share):
    graph, cascades = drawn(World(20, 400))
    events = cascades.to_frame()
    again = events.sample(int(len(events) * share / (1 - share)), replace=True, random_state=0)
    again["time"] += np.random.default_rng(0).exponential(5, len(again))
    fit = glc.infer(pd.concat([events, again]))
    assert fit.model == "fading" and glc.score(fit, graph)["f1"] > 0.9


@pytest.mark.parametrize("horizon", [12, 100])
def test_short_streams_are_a_log_whether_or_not_most_events_are_repeats(horizon):
    graph = glc.weighted(nx.cycle_graph(12))
    log = glc.simulate(
        0.9 * nx.to_scipy_sparse_array(graph), "hawkes", {12: 1200, 100: 40}[horizon], horizon=horizon, rate=0.01
    )
    assert (2 * log.first_events().n_events > log.n_events) == (horizon == 12)
    assert glc.infer(log.to_frame()).model == "hawkes"


def test_topics_in_whole_steps_give_no_edges_when_only_a_sample_chooses(small_samples):
    cascades = drawn(Tastes(40, 700, degree=0, outside=8, topics=4))[1]
    ranks = np.arange(cascades.n_events) - cascades.start[cascades.cascade]
    fit = glc.infer(replace(cascades, time=1.0 * ranks))
    assert fit.model == "fading" and fit.edges.empty


def test_a_sample_of_a_large_sparse_network_tells_its_model(small_samples):
    graph = glc.weighted(nx.random_regular_graph(3, 1000, seed=0))
    cascades = glc.simulate(graph, "ic", 4000, p_init=0.001)
    sample = cascades[sampling.sampled_cascades(cascades, seed=0)]
    assert 1500 <= sample.n_events < cascades.n_events / 5
    fit = glc.infer(cascades)
    assert fit.model == "ic" and fit.held_out.better
    pd.testing.assert_frame_equal(
        fit.pairs[["source", "weight"]], glc.infer(cascades, "ic").pairs[["source", "weight"]]
    )


def test_a_sample_that_leaves_likeness_open_is_followed_by_a_larger_one_and_not_by_all(monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLE_EVENTS", 500)
    monkeypatch.setattr(sampling, "FEWEST_CASCADES", 10)
    sizes, beats_likeness = [], Comparison.beats_likeness.func

    def in_doubt_at_first(comparison):
        sizes.append(comparison.latest.fitted.task.cascades.n_events)
        return sizes[-1] > 2000 and beats_likeness(comparison)

    monkeypatch.setattr(Comparison, "beats_likeness", property(in_doubt_at_first))
    cascades = glc.simulate(glc.weighted(nx.random_regular_graph(3, 300, seed=0)), "ic", 8000, p_init=0.003)
    assert glc.infer(cascades, "ic").held_out.beats_likeness
    assert min(sizes) < 2000 < max(sizes) < cascades.n_events / 2


def test_the_fits_that_choose_also_check_and_start_the_final_fit(monkeypatch):
    sizes, begin = [], Alternation.__init__

    def counted(self, task, start, *screening):
        sizes.append((len(task.cascades), start.pairs is not None))
        begin(self, task, start, *screening)

    monkeypatch.setattr(Alternation, "__init__", counted)
    assert glc.infer(drawn(World(30, 500))[1]).held_out.better
    assert sizes == [(400, False), (400, False), (500, True)]


@given(st.integers(0, 10**6))
def test_every_model_is_scored_on_the_same_scale(seed):
    """With no edges, a model that splits by node is the fading model's plain background, ties included."""
    rng = np.random.default_rng(seed)
    times = np.where(rng.random((4, 7)) < 0.7, rng.integers(4, size=(4, 7)), np.nan)
    cascades, rate = glc.Cascades.from_times(times), rng.uniform(0.1, 1, 7)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(who_is_next, "FLOORS", [0])
        ours = who_is_next.log_likelihoods(lambda node, time: rate.copy(), cascades, lasting=True)
    np.testing.assert_allclose(ours, alone.log_likelihoods(Background.plain(rate), cascades), atol=1e-9)


def test_copies_of_rows_do_not_turn_a_few_repeats_into_a_log():
    events = drawn(World(20, 200, degree=0, outside=4))[1].to_frame()
    again = events[::5].assign(time=lambda rows: rows["time"] + np.random.default_rng(0).exponential(5, len(rows)))
    assert glc.infer(pd.concat([events, again] * 10)).task.cascades.n_events == len(events)


def test_a_few_huge_cascades_are_all_scored(monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLE_EVENTS", 10)
    assert glc.infer(glc.simulate(KARATE, "ic", 100)).held_out.better


def test_a_model_that_has_no_room_is_left_out_and_stops_nothing(monkeypatch):
    monkeypatch.setattr("glcascade.models.fading.model.BYTES_PER_EVENT", 10**12)
    fit = glc.infer(glc.simulate(KARATE, "ic", 100))
    assert fit.model == "ic" and "fading was left out, as it would need more memory" in fit.reasons["model"]


def test_a_penalised_fit_opens_though_one_stream_has_only_late_cascades(tmp_path):
    events = drawn(World(15, 100, outside=2))[1].to_frame()
    events["time"] += 1000 * events["cascade"]
    events["cascade"] = np.where(events["cascade"] < 90, "early", "late")
    fit = glc.infer(events, "fading", lam=0.001, gap=500)
    fit.save(tmp_path / "fit.glc")
    pd.testing.assert_frame_equal(glc.load(tmp_path / "fit.glc").edges, fit.edges)


def audiences_alone(n_cascades):
    rng = np.random.default_rng(0)
    in_audience = rng.integers(6, size=(n_cascades, 1)) == np.arange(180) % 6
    reached = in_audience & (rng.random(in_audience.shape) < 0.2)
    cascades = glc.Cascades.from_times(np.where(reached, rng.random(reached.shape), np.nan))
    return set_up(cascades[cascades.sizes > 0], "fading", None, Settings()).task


def test_a_later_fold_frees_no_candidate_however_large_it_is(monkeypatch):
    monkeypatch.setattr(comparing, "ENOUGH_TO_CHECK", 1)
    task = audiences_alone(300)
    parts = {"fading": task.model.split(task, None, 0)}
    first = comparing.fitted_fold(parts, "posterior", (), [])
    later = comparing.fitted_fold(parts, "posterior", (), [first])
    plain = comparing.Candidate("fading", "")
    assert comparing.with_revisions(first, "posterior").trials[plain].fitted.estimate.extras is None
    assert comparing.with_revisions(later, "posterior").trials[plain].fitted.estimate.extras is not None


@pytest.mark.parametrize(("n_cascades", "is_freed"), [(300, False), (1500, True)])
def test_a_hopeless_candidate_keeps_only_its_score_unless_other_folds_may_follow(n_cascades, is_freed):
    plain, with_audiences = compare([audiences_alone(n_cascades)], "posterior", None).folds[0].trials.values()
    assert plain.who_is_next.sum() < with_audiences.who_is_next.sum()
    assert plain.fitted.estimate.pairs.empty == is_freed and with_audiences.fitted.estimate.extras is not None
