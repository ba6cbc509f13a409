"""Influence, seeds and muting, against exhaustive search and closed forms."""

import io
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import glcascade as glc
from glcascade.answers.reach import best_seeds
from glcascade.answers.reverse_reachable import Graph

HALF = np.log(2)  # the theta of a chance of one half


def exact_reach(source, target, chance, n_nodes):
    """A function of the seeds: the other nodes reached, summed over every way in which the edges can fall."""
    is_live = np.array(list(product([0, 1], repeat=len(chance))))
    weight = np.where(is_live, chance, 1 - chance).prod(axis=1)
    paths = np.tile(np.eye(n_nodes), (len(is_live), 1, 1))
    paths[:, source, target] = is_live
    reached = np.linalg.matrix_power(paths, n_nodes) > 0
    return lambda seeds: weight @ reached[:, list(seeds)].any(axis=1).sum(axis=1) - len(seeds)


@pytest.mark.parametrize("seed", range(6))
def test_seeds_against_exhaustive_search(seed):
    rng, n_nodes = np.random.default_rng(seed), 8
    target, source = np.nonzero(1 - np.eye(n_nodes))
    edges = np.sort(rng.choice(len(source), 11, replace=False))
    source, target, chance = source[edges], target[edges], rng.uniform(0.1, 0.9, len(edges))
    exact = exact_reach(source, target, chance, n_nodes)
    picks, reach = best_seeds(Graph.of(source, target, chance, n_nodes), 3, rng)
    for k in (1, 2, 3):
        assert reach[k - 1] == pytest.approx(exact(picks[:k]), abs=0.04)
        best_next = max(exact([*picks[: k - 1], node]) for node in set(range(n_nodes)) - set(picks[: k - 1]))
        assert exact(picks[:k]) > best_next - 0.04
        best = max(map(exact, combinations(range(n_nodes), k)))
        assert exact(picks[:k]) + k >= (1 - (1 - 1 / k) ** k) * (best + k) - 0.04  # the guarantee of a greedy cover


def test_influence_finds_the_true_reach_and_counts_no_background(tree):
    table = tree.influence().set_index("node")
    assert list(table.index[:2]) == ["hub", "a"]
    assert table["reach"][["hub", "a"]].tolist() == pytest.approx([0.6 + 0.6 + 0.36, 0.6], rel=0.12)
    assert (table.loc[["b", "c", "lone"]] == 0).all(axis=None)
    edge = tree.edges.set_index(["source", "target"]).loc["a", "b"]
    assert table.loc["a"].tolist() == pytest.approx(edge[["weight", "weight_low", "weight_high"]].tolist(), abs=0.03)


def test_the_interval_is_doubt_about_the_network_and_not_the_noise_of_simulating_it(tree, with_edges):
    edges = {("hub", "a"): HALF, ("c", "b"): HALF}
    table = with_edges(tree, edges, probability=[1.0, 0.5], theta=[HALF, HALF / 2]).influence().set_index("node")
    assert table.loc["hub"].tolist() == pytest.approx([0.5, 0.5, 0.5], abs=0.035)
    assert table.loc["c"].tolist() == pytest.approx([0.25, 0, 0.5], abs=0.06)


def test_the_second_seed_avoids_what_the_first_one_reaches(tree, with_edges):
    fit = with_edges(tree, {("hub", "a"): 9, ("a", "b"): 9, ("c", "lone"): HALF})
    assert fit.influence()["node"][:2].tolist() == ["hub", "a"]
    picks = fit.seeds(2)
    assert picks["node"].tolist() == ["hub", "c"] and picks["reach"].tolist() == pytest.approx([2, 2.5], abs=0.02)
    assert fit.seeds(5)["node"].is_unique


def test_an_edge_that_inhibits_carries_no_reach(alarms, with_edges):
    fit = with_edges(alarms, {("power", "link"): HALF, ("link", "app"): -2.0, ("fan", "power"): -2.0})
    reach = fit.influence().set_index("node")["reach"]
    assert reach.to_dict() == pytest.approx({"power": 0.5, "link": 0, "app": 0, "fan": 0}, abs=0.02)
    assert fit.seeds(1)["node"].tolist() == ["power"]
    muted = fit.without("link")
    assert muted.edges["source"].tolist() == ["fan", "power"] and "inhibited" in muted.reasons["muted"]


def test_with_no_posterior_there_is_no_interval(tree):
    table = glc.infer(tree.task.cascades, "ic", "sparse-mle", lam=0.001, threads=1).influence()
    assert table["reach"][0] == pytest.approx(1.56, rel=0.12) and table["reach_low"].isna().all()


def test_a_muted_node_is_infected_but_infects_nobody(tree, tmp_path):
    tree.without(["a"]).save(tmp_path / "muted.glc")
    muted = glc.load(tmp_path / "muted.glc")
    assert set(muted.pairs["source"]) <= set(tree.nodes) - {"a"} and len(muted.edges) == len(tree.edges) - 1 == 2
    assert muted.influence()["reach"][0] == pytest.approx(1.2, rel=0.12)
    seen = muted.simulate(500, sources="hub").to_frame()["node"].value_counts()
    assert seen["a"] > 250 and seen.get("b", 0) < 10
    events = tree.task.cascades.to_frame()
    n_caused = np.sum((events["node"] == "b") & (events["time"] > 0))
    assert f"about {n_caused} of the fitted events" in muted.summary()
    assert muted.without("hub").edges.empty


def test_muting_does_not_hand_the_lost_events_to_the_background(tree):
    fit = glc.infer(tree.task.cascades[:400], "fading", threads=1)
    assert fit.simulate(500, sources="hub").sizes.mean() > 1.5
    assert fit.without(["hub", "a"]).simulate(500, sources="hub").sizes.mean() < 1.2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.seeds(0), "k must be a whole number"),
        (lambda fit: fit.seeds(6), "only 5 nodes"),
        (lambda fit: fit.without("Hub"), "'Hub' may be 'hub'"),
        (lambda fit: fit.without([["a"]]), "where the name of a node should be"),
    ],
)
def test_a_wrong_argument_is_named(tree, call, message):
    with pytest.raises(glc.InputError, match=message):
        call(tree)


def test_with_no_edges_a_warning_says_that_the_picks_mean_nothing(tree):
    with pytest.warns(UserWarning, match="no node reaches another"):
        assert tree.without(["hub", "a"]).seeds(2)["reach"].tolist() == [0, 0]


def test_the_commands(tree, command):
    tree.save("fit.glc")
    printed = pd.read_csv(io.StringIO(command("influence", "fit.glc").stdout))
    pd.testing.assert_frame_equal(printed, tree.influence(), rtol=1e-5)
    assert command("seeds", "fit.glc", 1).stdout.split()[1].startswith("hub,1.")
    result = command("without", "fit.glc", "hub", "--save", "muted.glc")
    assert result.stdout.split()[1].startswith("a,b,") and "went back to them" in result.stderr
    assert command("seeds", "muted.glc", 1).stdout.split()[1].startswith("a,0.")
    assert "not a node" in command("without", "fit.glc", "nobody").stderr
