"""Incidents, against every possible choice of parents and against logs whose parents are known."""

import io
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glcascade as glc
from glcascade.answers.ancestry import without_cycles
from glcascade.answers.incidents import trees
from glcascade.models.shared.causes import Shares
from glcascade.study.benchmark import decisions

CHAIN = pd.DataFrame(
    {
        "cascade": "new",
        "node": ["power", "fan", "link", "app", "power", "link"],
        "time": ["100.0", "100.5", "101.0", "102.0", "900.0", "901.0"],
    }
)


def one_stream(time):
    return glc.Cascades.from_events(np.zeros(len(time), int), np.arange(len(time)), time, range(len(time)), 1)


def root_of(event, parents):
    return event if parents[event] == event else root_of(parents[event], parents)


@given(st.integers(0, 10**6))
def test_the_chance_of_a_root_by_enumeration(seed):
    n = 5
    chance = np.tril(np.random.default_rng(seed).random((n, n)) ** 3)  # events x parents; the diagonal is the outside
    chance /= chance.sum(axis=1, keepdims=True)
    exact = np.zeros((n, n))
    for parents in product(*(range(event + 1) for event in range(n))):
        exact[range(n), [root_of(event, parents) for event in range(n)]] += chance[range(n), parents].prod()
    event, cause = np.tril_indices(n, -1)
    links = Shares(cause, event, chance[event, cause], chance.diagonal().copy())
    root, root_chance, _, _ = trees(links, np.arange(n))
    assert root_chance == pytest.approx(exact[range(n), root], abs=1e-6)


@given(st.integers(0, 10**6))
def test_tied_events_that_cause_each_other_still_give_trees(seed):
    rng, n = np.random.default_rng(seed), 8
    time = np.sort(rng.integers(3, size=n))
    chance = rng.random((n, n)) * (time <= time[:, None]) * (1 - np.eye(n))
    chance /= np.maximum(chance.sum(axis=1, keepdims=True), 1e-9)  # nothing is left for the outside
    event, cause = np.nonzero(chance)
    links, order = without_cycles(Shares(cause, event, chance[event, cause], 1 - chance.sum(axis=1)), one_stream(time))
    assert links.outside + np.bincount(links.event, links.chance, n) == pytest.approx(1)
    root, _, parent, _ = trees(links, order)
    assert root.tolist() == [root_of(event, np.where(parent < 0, range(n), parent)) for event in range(n)]


def test_a_chain_within_one_step_is_followed_whatever_the_order_of_its_rows():
    cause, event = np.array([2, 1, 1, 0]), np.array([1, 0, 2, 1])  # 2 -> 1 -> 0, and less likely the other way
    found = Shares(cause, event, np.array([0.8, 0.7, 0.6, 0.1]), np.array([0.3, 0.1, 0.4]))
    assert trees(*without_cycles(found, one_stream(np.zeros(3))))[2].tolist() == [1, 2, -1]


def test_an_unrelated_event_amid_an_incident_stays_out_of_it(alarms):
    table = alarms.incidents(CHAIN)
    assert table["incident"].tolist() == [0, 1, 0, 0, 2, 2]
    assert table["incident_size"].tolist() == [3, 1, 3, 3, 2, 2]
    assert table["root"].tolist() == ["power", "fan", "power", "power", "power", "power"]
    assert table["root_given_time"].tolist() == ["100.0", "100.5", "100.0", "100.0", "900.0", "900.0"]
    assert table["parent_time"].fillna(0).tolist() == [0, 0, 100, 101, 0, 900]
    assert table["root_probability"][table["root"] == "power"].min() > 0.9
    assert (table.attrs["incidents"], table.attrs["consequences"]) == (3, 3)


def test_a_row_counts_for_all_its_events(alarms):
    log = glc.Cascades.from_events([0, 0], [0, 1], [5, 6], ["power", "link"], 1, count=[1, 3])
    table = alarms.incidents(log)
    assert table["incident_size"].tolist() == [4, 4] and table.attrs["consequences"] == 3


def test_attribute_tells_two_events_of_one_parent_apart(alarms):
    parents = alarms.attribute([("new", "power", 10), ("new", "power", 10.25), ("new", "link", 11)])
    from_power = parents[parents["parent"] == "power"]
    assert sorted(from_power["parent_time"]) == [10, 10.25] and from_power["probability"].sum() > 0.9
    assert parents["parent_given_time"].isna().tolist() == parents["parent"].isna().tolist()


def test_the_command(alarms, command):
    alarms.save("fit.glc")
    CHAIN.replace("fan", "=fan").to_csv("log.csv", index=False)
    result = command("incidents", "fit.glc", "log.csv", "--roots")
    roots = pd.read_csv(io.StringIO(result.stdout), dtype=str)
    assert roots["root"].tolist() == ["power", "power", "'=fan"] and roots["incident_size"].tolist() == ["3", "2", "1"]
    assert roots["parent_given_time"].isna().all()
    assert "6 events in 3 incidents. 3 (50%) are consequences" in result.stderr


def test_overlapping_incidents_are_told_apart_better_than_by_any_pause():
    rng, weights = np.random.default_rng(0), np.zeros((6, 6))
    weights[[0, 1, 3, 3], [1, 2, 4, 5]] = 0.7
    log, true_root = decisions.log_with_roots(weights, np.ones((6, 6)), rate=0.2, step=0.0, rng=rng)
    assert (log.time[true_root] <= log.time).all() and (true_root[true_root] == true_root).all()
    table = glc.infer(log[:3], "hawkes", threads=1).incidents(log)
    ours = decisions.grouping_scores(np.flatnonzero(table["is_root"])[table["incident"]], true_root)
    by_pause = [
        decisions.grouping_scores(decisions.roots_by_pause(log, pause), true_root) for pause in decisions.PAUSES
    ]
    assert ours["pair_f1"] > max(scores["pair_f1"] for scores in by_pause)
    assert table["root_probability"].mean() == pytest.approx(ours["right_root"], abs=0.05)
