"""Known ties, forbidden pairs and undirected edges, under every model that has a posterior."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import glcascade as glc
from glcascade.cli import main

GRAPH = nx.gnm_random_graph(40, 100, seed=0, directed=True)
WEIGHTS = nx.to_scipy_sparse_array(GRAPH) * 0.25
FEW = {"ic": 120, "cice": 60, "fading": 150, "hawkes": 40}  # cascades, so that there is something left to gain
EVERY_PAIR = [(i, j) for i in range(40) for j in range(40) if i != j]


@pytest.fixture(scope="module", params=FEW)
def case(request):
    model = request.param
    cascades = glc.simulate(WEIGHTS, model, FEW[model], 0.05)
    return model, cascades, glc.infer(cascades, model)


def found(fit):
    return set(zip(fit.edges["source"], fit.edges["target"], strict=True))


def test_good_ties_help_whichever_way_round_and_useless_ones_do_no_harm(case):
    model, cascades, plain = case
    useless = [EVERY_PAIR[k] for k in np.random.default_rng(1).permutation(len(EVERY_PAIR))[:150]]
    good, before = (
        glc.infer(cascades, model, known=[(j, i) for i, j in GRAPH.edges] + useless[:30]),
        glc.score(plain, GRAPH),
    )
    assert glc.score(good, GRAPH)["f1"] > before["f1"] + 0.02 and good.choices["edges likelier against one by"] > 10
    assert glc.score(glc.infer(cascades, model, known=useless), GRAPH)["f1"] > before["f1"] - 0.03


@pytest.mark.parametrize("method", ["posterior", "sparse-mle"])
def test_forbidden_pairs_get_no_weight(case, method):
    model, cascades, plain = case
    forbidden = sorted(found(plain))[::3]
    fit = glc.infer(
        cascades, model, method, 0.0 if method == "sparse-mle" else None, forbid=[*forbidden, ("nobody", 1)]
    )
    assert forbidden and fit.theta.nnz and not fit.theta[tuple(np.transpose(forbidden))].any()
    assert "1 forbidden pairs on unknown nodes" in fit.summary(heldout=False)


@pytest.mark.parametrize("model", FEW)
def test_undirected_edges_pool_their_evidence_and_are_listed_once(model):
    graph = nx.gnm_random_graph(40, 50, seed=0)
    cascades = glc.simulate(nx.to_scipy_sparse_array(graph) * 0.25, model, 2 * FEW[model], 0.05)
    fit = glc.infer(cascades, model, undirected=True)
    pairs, true = set(map(frozenset, found(fit))), set(map(frozenset, graph.edges))
    assert len(pairs) == len(fit.edges) and len(pairs & true) > 0.85 * max(len(pairs), len(true))
    assert not fit.to_networkx().is_directed()
    assert fit.choices["expected to be false"] == pytest.approx((1 - fit.edges["probability"]).sum(), abs=0.05)


def test_the_flags_and_their_errors(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    glc.simulate(WEIGHTS, "ic", 200).to_frame().to_csv("events.csv", index=False)
    pd.DataFrame(list(GRAPH.edges), columns=["source", "target"]).to_csv("ties.csv", index=False)
    (tmp_path / "strangers.csv").write_text("source,target\nx,y\n")

    def run(*words):
        return CliRunner().invoke(main, ["infer", "events.csv", "--model", "ic", *words])

    assert "likelier on a two-way tie" in run("--known", "ties.csv", "--undirected").output
    assert run("--known", "ties.csv", "--save", "fit.glc").exit_code == 0 and len(glc.load("fit.glc").edges)
    for flag in ("--known", "--forbid"):
        assert f"{flag[2:]} holds no edge between nodes" in run(flag, "strangers.csv").output
        assert "missing.csv" in run(flag, "missing.csv").output
        assert "also reads" in run(flag, "ties.csv", "-o", "ties.csv").output
    assert "known does not apply to method mle" in run("--known", "ties.csv", "--method", "mle").output
