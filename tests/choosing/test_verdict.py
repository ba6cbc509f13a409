"""What the held-out check does to the list, to the probabilities and to the result line."""

from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import glcascade as glc
from glcascade.choosing.held_out import Trial, gains_of, pooled
from glcascade.choosing.single_nodes import sole_support, without_a_spoiler
from glcascade.choosing.verdict import judged
from glcascade.fit import Fit
from glcascade.models.fading.model import Fading
from glcascade.report.summary import Summary

N_NODES, DAY = 12, 86400.0
FIRST, SECOND = {(0, 1): 0.6, (2, 3): 0.6, (4, 5): 0.6}, {(1, 6): 0.6, (3, 7): 0.6, (8, 9): 0.6}


def events_with(edges, rng, days, model="fading"):
    """Five cascades a day, each of which reaches a quarter of the nodes by itself."""
    n = 5 * len(days)
    wait = 3600 if model != "hawkes" else DAY / 5
    times = np.where(rng.random((n, N_NODES)) < 0.25, rng.uniform(0, wait, (n, N_NODES)), np.nan)
    for (i, j), chance in edges.items():
        caused = np.where(rng.random(n) < chance, times[:, i] + rng.exponential(30, n), np.nan)
        times[:, j] = np.fmin(times[:, j], caused)
    cascade, node = np.nonzero(np.isfinite(times))
    number = 5 * days[0] + cascade
    events = pd.DataFrame({"cascade": number, "node": node, "time": number * DAY / 5 + times[cascade, node]})
    return events.drop(columns="cascade") if model == "hawkes" else events


def dated(events):
    return events.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(events["time"].round(), "s"))


def listed(fit):
    return {(int(source), int(target)) for source, target in fit.to_networkx().edges}


def result(fit):
    return Summary(fit, fit.held_out).result


@pytest.fixture(scope="module")
def standing():
    return glc.infer(events_with(FIRST, np.random.default_rng(0), range(100)))


@pytest.mark.parametrize("model", ["fading", "hawkes"])
@pytest.mark.parametrize("day", [60, 160])
def test_a_change_is_dated_in_the_users_own_times_and_saved(model, day, tmp_path):
    rng = np.random.default_rng(day)
    parts = events_with(FIRST, rng, range(day), model), events_with(SECOND, rng, range(day, 200), model)
    glc.infer(dated(pd.concat(parts))).save(tmp_path / "fit.glc")
    fit = glc.load(tmp_path / "fit.glc")
    assert listed(fit) >= {*FIRST, *SECOND}
    assert f"The network changed at about {fit.held_out.changed_at}" in result(fit)
    assert abs((pd.Timestamp(fit.held_out.changed_at) - pd.Timestamp("2024-01-01")).days - day) <= 10


@pytest.mark.parametrize("model", ["fading", "hawkes"])
def test_nodes_that_leave_are_no_change_in_the_network(model):
    events = events_with(FIRST | {(8, 9): 0.6}, np.random.default_rng(0), range(200), model)
    has_left = events["node"].isin([1, 3, 5]) & (events["time"] > 100 * DAY)
    fit = glc.infer(events[~has_left])
    assert listed(fit) >= set(FIRST) and "changed" not in result(fit)


@cache
def first_fit(model, seed):
    """With the generator that goes on to draw the later events."""
    rng = np.random.default_rng(seed)
    return glc.infer(events_with(FIRST, rng, range(200), model), model), rng


def trial_of(model, unseen_edges, seed=0):
    fit, rng = first_fit(model, seed)
    unseen = fit.network.on_clock(fit.read(events_with(unseen_edges, deepcopy(rng), range(200, 400), model)))
    return Trial(fit.network, fit.network.task_on(unseen), slice(None))


@pytest.mark.parametrize("model", ["cice", "fading", "hawkes"])
def test_one_node_cannot_spoil_the_check(model):
    """The edge into node 1 is made far too strong, and does not act in the unseen events."""
    trial = trial_of(model, FIRST | {(0, 1): 0.0})
    estimate, spoiler = trial.fitted.estimate, list(map(int, trial.unseen.cascades.nodes)).index(1)
    theta = estimate.pairs["theta"] * np.where(estimate.pairs["target"] == spoiler, 1000, 1)
    estimate = replace(estimate, pairs=estimate.pairs.assign(theta=theta))
    trial = replace(trial, fitted=replace(trial.fitted, estimate=estimate))
    assert not pooled([trial]).better
    check = pooled(without_a_spoiler([trial]))
    assert check.better and check.left_out == spoiler


@pytest.mark.parametrize(("model", "chance_left"), [("cice", 0.2), ("fading", 0.0), ("hawkes", 0.0)])
def test_one_node_cannot_vouch_for_the_edges_into_others(model, chance_left):
    """Under cice, two edges that never act would lose as much as the sure one gains."""
    trial = trial_of(model, dict.fromkeys(FIRST, chance_left) | {(0, 1): 1.0})
    assert pooled([trial]).better
    assert int(trial.unseen.cascades.nodes[sole_support([trial])]) == 1
    assert sole_support([trial_of(model, FIRST)]) is None


def test_edges_that_no_longer_act_lose_whichever_baseline_suits_the_node_left_out():
    """On this draw, the best baseline for node 1 is not the best for all nodes."""
    trial = trial_of("hawkes", {(0, 1): 1.0}, seed=5)
    node = list(map(int, trial.unseen.cascades.nodes)).index(1)
    assert gains_of([trial], without=np.array([node])).sum() < 0
    assert sole_support([trial]) == node


def test_edges_that_gain_nothing_beside_the_sole_support_are_withheld(standing, tmp_path):
    check = standing.held_out._replace(only_into=list(map(int, standing.nodes)).index(1))
    estimate, check = judged(standing._setup, standing._estimate, check)
    fit = Fit(standing._setup, estimate)
    fit.held_out = check
    fit.save(tmp_path / "fit.glc")
    fit = glc.load(tmp_path / "fit.glc")
    assert listed(standing) >= set(FIRST) and listed(fit) == {(0, 1)}
    assert np.sum(fit.pairs["probability"] > 0.5) == 1 and "Only the edges into '1'" in result(fit)


def test_edges_that_acted_only_earlier_are_not_withheld_for_one_that_still_does():
    rng = np.random.default_rng(0)
    parts = events_with(FIRST, rng, range(160)), events_with({(0, 1): 1.0}, rng, range(160, 200))
    assert listed(glc.infer(pd.concat(parts))) >= set(FIRST)


@pytest.mark.parametrize(("errors", "least", "most"), [(-5, 0.04, 0.05), (0, 0.04, 0.05), (1.9, 0.2, 0.3)])
def test_with_no_evidence_no_pair_is_likely_and_their_order_stays(standing, errors, least, most):
    check = standing.held_out
    scores = check.validation._replace(log_likelihood=check.validation.baseline + errors * check.standard_error)
    estimate, _ = judged(standing._setup, standing._estimate, check._replace(validation=scores))
    before, after = standing._estimate.pairs["probability"], estimate.pairs["probability"]
    assert before.max() > 0.99 and least < after.max() < most and not estimate.pairs["selected"].any()
    assert after[before.sort_values().index].is_monotonic_increasing


def test_a_misfit_is_in_the_result_line_and_in_the_report(standing, monkeypatch, tmp_path):
    assert "too low" not in result(standing)
    monkeypatch.setattr(Fading, "misfit", lambda self, fitted: "some words on why")
    standing.report(tmp_path / "report.html")
    for text in result(standing), (tmp_path / "report.html").read_text(encoding="utf-8"):
        assert "The count of false edges is likely too low: some words on why." in text


def test_a_failure_on_the_latest_fifth_alone_is_not_called_a_change(standing):
    text = Summary(standing, standing.held_out._replace(acts_lately=False)).result
    assert "latest fifth" in text and "changed" not in text


def test_a_saved_check_cannot_name_a_node_that_is_not_there(standing, tmp_path):
    fit = Fit(standing._setup, standing._estimate)
    fit.held_out = standing.held_out._replace(left_out=N_NODES)
    fit.save(tmp_path / "fit.glc")
    with pytest.raises(glc.InputError, match="damaged"):
        glc.load(tmp_path / "fit.glc")
