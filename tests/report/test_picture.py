"""The picture of `--plot` and `fit.plot`."""

import matplotlib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from glcascade.cli import main
from glcascade.report.picture import draw_edges, layout


@pytest.mark.parametrize(("fit", "reason"), [("withheld", "candidate edge"), ("one_cascade", "one cascade cannot")])
def test_a_plot_with_no_edges_says_why(request, fit, reason):
    (text,) = request.getfixturevalue(fit).plot(Figure().add_subplot()).texts
    words = text.get_text().replace("\n", " ")
    assert words.startswith("No evidence of a network") and reason in words


def test_the_sign_and_the_delay_show_without_colour(signed):
    axes = signed.plot(Figure().add_subplot())
    texts = [text.get_text() for text in axes.texts]
    assert texts.count("7 s") == 1 and texts.count("2 s") == len(signed.edges) - 1
    assert [arrow.get_linestyle() for arrow in axes.patches].count("dashed") == 1
    assert "inhibits" in [text.get_text() for text in axes.get_legend().texts]


def test_a_large_network_shows_its_leader_though_other_edges_are_stronger():
    pairs = [(f"a{k}", f"b{k}", 0.9) for k in range(200)]
    edges = pd.DataFrame(pairs + [("hub", f"fan{k}", 0.3) for k in range(20)], columns=["source", "target", "weight"])
    labels = {text.get_text(): text.get_fontweight() for text in draw_edges(edges, Figure().add_subplot()).texts}
    assert labels["hub"] == "bold" and sum(name.startswith("fan") for name in labels) > 10


def test_a_small_piece_does_not_crowd_the_large_one_into_a_corner():
    graph = nx.DiGraph(nx.complete_graph(14))
    graph.add_edge("one", "other")
    graph.add_node("alone")
    places = layout(graph)
    assert np.prod(np.ptp([places[node] for node in range(14)], axis=0)) > 1.8  # of 4
    assert pdist(list(places.values())).min() > 0.15


@pytest.fixture
def infer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "events.csv").write_text("cascade,node,time\nonly,a,0\nonly,b,1.5\nonly,c,2.2\n")
    return lambda *flags: CliRunner().invoke(main, ["infer", "events.csv", *flags], catch_exceptions=False)


def test_the_file_says_why_too(infer, tmp_path):
    with matplotlib.rc_context({"svg.fonttype": "none"}):  # text stays text
        infer("--quiet", "--plot", "why.svg")
    assert "No evidence of a network: one cascade" in (tmp_path / "why.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "pictures"),
    [(["-o", "edges.csv"], []), (["-o", "edges.csv", "--plot"], ["edges.png"]), (["--plot"], ["network.png"])],
)
def test_a_picture_is_written_where_the_help_says(infer, tmp_path, flags, pictures):
    assert infer(*flags).exit_code == 0
    assert [path.name for path in tmp_path.glob("*.png")] == pictures
