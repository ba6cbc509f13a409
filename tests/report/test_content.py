"""What the page is given to draw."""

from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glcascade as glc
from glcascade.fit import Fit
from glcascade.models.shared import counts
from glcascade.report import content
from glcascade.report.advice import what_to_try
from glcascade.report.content import page_data
from glcascade.report.summary import Summary


def data_of(fit):
    return page_data(Summary(fit, fit.held_out))


@given(st.integers(0, 10**6))
def test_ties_by_brute_force(seed):
    rng = np.random.default_rng(seed)
    stream, node, time = rng.integers(4, size=(3, rng.integers(1, 60)))
    log = glc.Cascades.from_events(stream, node, time, range(4), 4, repeats=True)
    at_once = (stream[:, None] == stream) & (time[:, None] == time)
    source, target = np.nonzero(1 - np.eye(4))
    expected = [at_once[node == i][:, node == j].sum() for i, j in zip(source, target, strict=True)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(counts, "BATCH_EVENTS", 10)
        assert counts.tied_counts(log, source, target).tolist() == expected


def test_ties_are_the_last_column_and_complete_the_counts(star, tmp_path):
    edges = star.edges
    assert list(edges)[-4:] == ["source_first", "target_first", "expected_by_chance", "tied"]
    infected = np.isfinite(star.task.cascades.to_times())
    both = infected[:, star.nodes.get_indexer(edges["source"])] & infected[:, star.nodes.get_indexer(edges["target"])]
    assert (edges["source_first"] + edges["target_first"] + edges["tied"]).tolist() == both.sum(axis=0).tolist()
    glc.write_edges(star, tmp_path / "edges.csv")
    assert glc.read_edges(tmp_path / "edges.csv")["tied"].sum() == edges["tied"].sum() > 0


def test_a_fit_that_was_saved_without_ties_gets_them_on_the_page(star):
    older = Fit(star._setup, replace(star._estimate, pairs=star._estimate.pairs.drop(columns="tied")))
    assert page_data(Summary(older, star.held_out))["edges"]["tied"] == star.edges["tied"].tolist()


def test_a_fit_of_format_1_gives_a_page():
    fit = glc.load(Path(__file__).parents[1] / "cases" / "fit-v1.glc")
    assert data_of(fit)["nEdges"] == len(fit.edges) > 0


def test_exact_times_keep_all_their_digits():
    graph = glc.weighted(nx.path_graph(4))
    events = glc.simulate(graph, "cice", n_cascades=200, p_init=0.3, eps=0).to_frame()
    events["time"] = (540_000 + 100 * events["time"]).round(2)
    tree = data_of(glc.infer(events, "cice", eps=0, threads=1))["trees"][0]
    in_file = events["time"][events["cascade"] == int(tree["name"])]
    assert tree["time"] == [str(time).removesuffix(".0") for time in in_file]


def test_a_small_map_is_whole_and_a_large_one_is_a_part(star, monkeypatch):
    small = data_of(star)["map"]
    assert small["whole"] and len(small["nodes"]) == len(star.nodes)
    monkeypatch.setattr(content, "WHOLE_MAP_EDGES", 10)
    monkeypatch.setattr(content, "MAP_NODES", 8)
    large = data_of(star)["map"]
    assert not large["whole"] and len(large["nodes"]) == 8 and star.nodes.get_loc("77") in large["nodes"]


def test_listed_edges_that_fail_the_check_are_candidates_too(star):
    data = page_data(Summary(star, star.held_out._replace(standard_error=np.inf)))
    assert data["noEvidence"] and not data["trees"] and data["nEdges"] == len(star.edges)


def test_one_cascade_gets_advice_and_no_candidates(one_cascade):
    data = data_of(one_cascade)
    assert data["noEvidence"] and data["nEdges"] == 0 and not data["trees"]
    assert "--gap" in what_to_try(one_cascade)[-1]


def test_finer_times_are_advised_only_where_many_are_tied(star, withheld):
    assert any("finer times" in step for step in what_to_try(star))
    assert not any("finer times" in step for step in what_to_try(withheld))
