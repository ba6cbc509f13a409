"""Arguments that take names, lists or switches: each means what it looks like, or is refused with the cause."""

import io
from dataclasses import fields
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import glcascade as glc
from glcascade.io.pair_lists import pair_matrix
from glcascade.reading import FLAGS, Reading
from glcascade.settings import Settings

CASES = Path(__file__).parents[1] / "cases"
NODES = pd.Index(["n0", "n1", "n2", "n3", "n4", "12", "3"])
EVENTS = [("x", "a", 0), ("x", "b", 1)]
FRAME = pd.DataFrame({"source": ["n0"], "target": ["n1"]})
SWITCHES = [field.name for field in fields(Settings) if "bool" in str(field.type)]


def pairs(listed, option="forbid", nodes=NODES):
    matrix, notes = pair_matrix(listed, nodes, option, "pairs")
    found = sorted((nodes[i], nodes[j]) for i, j in zip(*matrix.nonzero(), strict=True))
    return found, any("weight, which is not used" in note for note, count in notes.items() if count)


@pytest.mark.parametrize("option", ["forbid", "known", "candidates"])
def test_every_listed_pair_counts_whatever_its_weight(option):
    assert pairs(CASES / "forbid_weight_zero.csv", option) == ([("n0", "n1"), ("n3", "n4")], True)
    assert pairs(CASES / "known_with_words.csv", option) == ([("n0", "n1"), ("n1", "n2")], True)
    assert pairs(nx.DiGraph([("n0", "n1", {"weight": 0})]), option) == ([("n0", "n1")], True)
    assert pairs(io.StringIO("n0,n1,0\nn1,n2,strong\n"), option) == ([("n0", "n1"), ("n1", "n2")], True)
    assert pairs(io.StringIO(",n0,n1\nn0,0,1\nn1,0,0\n"), option)[0] == [("n0", "n1")]
    assert pairs(FRAME, option) == ([("n0", "n1")], False)


@pytest.mark.parametrize("empty", [CASES / "forbid_nothing.csv", [], FRAME[:0], nx.DiGraph()])
def test_a_list_may_be_empty_unless_it_is_of_candidates(empty):
    assert pairs(empty, "forbid") == pairs(empty, "known") == ([], False)
    with pytest.raises(glc.InputError, match="candidates lists no pair"):
        pairs(empty, "candidates")


def test_a_first_pair_in_capitals_is_no_header():
    assert len(glc.read_edges(io.StringIO("N0,N1\nn3,n4\nn1,n2\n"))) == 3


@pytest.mark.parametrize("listed", [[(12, 3)], [(12.0, 3.0)], np.array([[12, 3]]), [["12", "3"]], iter([(12, "3")])])
def test_a_number_finds_the_node_of_that_name(listed):
    assert pairs(listed)[0] == [("12", "3")]


def test_pairs_of_tuple_named_nodes_stay_whole():
    nodes = glc.Cascades.from_times([[0, 1]], [(0, 0), (0, 1)]).nodes
    assert pairs([((0, 0), (0, 1))], nodes=nodes)[0] == [((0, 0), (0, 1))]


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        ([FRAME, FRAME], "holds a whole DataFrame; join them"),
        ([nx.path_graph(["n0", "n1"])], "holds a whole Graph; join them"),
        (("12", "34"), r"holds '12'; a single pair is \[\(source, target\)\]"),
        (["follows.csv"], "holds 'follows.csv'"),
        ({"n0": ["n1"]}, "holds 'n0'"),
        ([{"source": "n0", "target": "n1"}], "holds {'source'"),
        ([[["n0", "n1"], ["n1", "n2"]]], r"holds \[\['n0'"),
        (True, "not True"),
        ([("zed", "n1")], "no edge between nodes.*'zed' is not one"),
    ],
)
def test_what_is_no_list_of_pairs_is_refused_with_the_cause(listed, message):
    with pytest.raises(glc.InputError, match=f"^known .*{message}"):
        pairs(listed, "known")


@pytest.mark.parametrize("name", SWITCHES)
def test_a_switch_is_true_or_false(name):
    for value, meant in ((0, False), (np.False_, False), (1, True), (np.True_, True), (None, getattr(Settings, name))):
        assert getattr(Settings.of(**{name: value}), name) is meant
    for value in ("no", 2, 0.5, [], np.zeros(2)):
        with pytest.raises(glc.InputError, match=f"{name} must be True or False"):
            Settings.of(**{name: value})


@pytest.mark.parametrize("name", sorted({field.name for field in fields(Settings)} - {"candidates", "forbid", "known"}))
def test_every_option_refuses_a_list(name):
    with pytest.raises(glc.InputError, match=f"^{name} must be"):
        Settings.of(**{name: [1]})


@pytest.mark.parametrize("name", [*FLAGS, "recurrent", "repeats", "like"])
def test_every_reading_option_refuses_a_list(name):
    with pytest.raises(glc.InputError, match=f"^{name} must be"):
        glc.read_cascades(EVENTS, **{name: ["a"]})


def test_reading_options_take_plain_numbers():
    assert Reading.of(header=0, node=2, never=-1) == Reading(header=False, node="2", never="-1")


def test_further_nodes_are_a_flat_list():
    assert list(glc.read_cascades(EVENTS, nodes=[12.0, (0, 1)]).nodes) == ["12", "(0, 1)", "a", "b"]
    for nodes in (b"ab", 7, [["c", "d"]], [FRAME], [None]):
        with pytest.raises(glc.InputError, match="^nodes must be"):
            glc.read_cascades(EVENTS, nodes=nodes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: glc.Cascades.from_times([[0, 1]], "12"), "nodes must be a list of names, not '12'"),
        (lambda: glc.Cascades.from_times([[0, 1]], {"a", "b"}), "a set has no order"),
        (lambda: glc.Cascades.from_times([[0, 1]], [["a"], ["b"]]), "flat list"),
        (lambda: glc.Cascades.from_events([0], [0], [0], "12", 1), "nodes must be a list"),
        (lambda: glc.Cascades.concatenate([]), "one or more"),
        (lambda: glc.Cascades.concatenate([glc.Cascades.from_times([[0]], [name]) for name in "ab"]), "same nodes"),
        (lambda: glc.lambda_path(EVENTS, 0.1), "lams must be a list of numbers"),
        (lambda: glc.lambda_path(EVENTS, constants="12"), "constants must be a list of numbers"),
        (lambda: glc.load(3), "path must be the name of a file"),
        (lambda: glc.read_edges(FRAME, encoding=8), "encoding must be text"),
    ],
)
def test_other_arguments_are_checked(call, message):
    with pytest.raises(glc.InputError, match=message):
        call()
