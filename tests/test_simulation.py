import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import glcascade as glc
from glcascade.models import MODELS

N = 20_000
FORK = sparse.csr_array([[0, 0, 0.3], [0, 0, 0.5], [0, 0, 0]])


@pytest.mark.parametrize(
    ("model", "sources", "options", "expected"),
    [
        ("ic", [0, 1], {}, 1 - 0.7 * 0.5),
        ("voter", [0], {}, 0.3 / 0.8),
        ("cice", [0, 1], {"eps": 1.0}, 1 - np.exp(-0.8)),
        ("logistic", [1], {"t": 1.0}, 1 / (1 + np.exp(0.5))),
        ("threshold", [0, 1], {"t": 0.7}, 1),
        ("threshold", [1], {"t": 0.7}, 0),
    ],
)
def test_first_step_frequency_has_the_closed_form(model, sources, options, expected):
    cascades = glc.simulate(FORK, model, sources=[sources] * N, **options)
    assert np.sum((cascades.node == 2) & (cascades.time == 1)) / N == pytest.approx(expected, abs=0.015)


def test_delays_along_a_path_add_up():
    path = sparse.csr_array([[0, 2.0, 0], [0, 0, 0.5], [0, 0, 0]])
    times = glc.simulate(path, "cice", sources=[[0]] * N, horizon=100).to_times()
    assert times.mean(axis=0) == pytest.approx([0, 0.5, 2.5], rel=0.03)


def test_certain_edges_infect_at_graph_distance():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 5))
    nx.set_edge_attributes(graph, 1.0, "weight")
    times = glc.simulate(graph, sources=[[0]]).to_times()[0]
    assert dict(enumerate(times)) == nx.shortest_path_length(graph, 0)


@pytest.mark.filterwarnings("ignore:.*would explode")
@given(st.sampled_from(list(MODELS)), st.integers(0, 10**6), st.floats(0, 1))
def test_simulations_are_seeded_sorted_and_start_at_zero(model, seed, p_init):
    one, two = (glc.simulate(nx.petersen_graph(), model, 8, p_init, seed) for _ in range(2))
    assert one.to_frame().equals(two.to_frame())
    assert len(one) == 8
    assert one.repeats or not one.time_range()[0].any()
    assert (np.diff(one.time)[np.diff(one.cascade) == 0] >= 0).all()
    assert one.recurrent or one.repeats or not one.to_frame().duplicated(["cascade", "node"]).any()


def test_sources_appear_at_rate_p_init():
    cascades = glc.simulate(sparse.csr_array((50, 50)), n_cascades=2000, p_init=0.1)
    assert cascades.sizes.mean() == pytest.approx(5, abs=0.2)
    assert cascades.sizes.var() == pytest.approx(4.5, abs=0.5)


def test_any_node_labels_survive():
    cascades = glc.simulate(nx.grid_2d_graph(2, 3), n_cascades=300, p_init=0.2)
    assert set(glc.infer(cascades, "ic", "mle").to_networkx()) == set(nx.grid_2d_graph(2, 3))


@pytest.mark.parametrize(
    ("family", "nodes", "edges", "slack"),
    [
        ("barabasi-albert", 300, 16_200, 0),
        ("watts-strogatz", 300, 4500, 0),
        ("holme-kim", 200, 9772, 0.01),
        ("kronecker", 256, 10_000, 0),
    ],
)
def test_families_have_the_source_papers_sizes(family, nodes, edges, slack):
    exact, approx = glc.paper_graph(family), glc.paper_graph(family, "approx")
    assert len(exact) == nodes
    assert exact.number_of_edges() == pytest.approx(edges, rel=slack)
    assert all(0.2 <= weight == approx[i][j]["weight"] <= 0.7 for i, j, weight in exact.edges(data="weight"))
    weak = [data["weight"] for *_, data in approx.edges(data=True) if not data["strong"]]
    assert max(weak) <= 0.1
    assert len(weak) / (nodes * (nodes - 1) - edges) == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"p_init": 1.5}, "p_init"),
        ({"p_init": np.nan}, "p_init"),
        ({"n_cascades": 0}, "n_cascades"),
        ({"model": "sir"}, "model"),
        ({"seed": -1}, "seed"),
        ({"eps": 0.1}, "eps"),
        ({"graph": nx.karate_club_graph()}, "graph has weight 4"),
        ({"graph": np.ones((2, 3))}, "graph"),
        ({"graph": "edges.csv"}, "graph"),
        ({"sources": [[7]]}, "sources"),
    ],
)
def test_wrong_arguments_are_named(arguments, named):
    with pytest.raises(glc.InputError, match=named):
        glc.simulate(**{"graph": FORK} | arguments)


def starts(nodes, sources):
    """The nodes of each of three cascades on a graph with no edges."""
    cascades = glc.simulate(nx.empty_graph(nodes), n_cascades=3, sources=sources)
    return [set(cascades.nodes[cascades[c].node]) for c in range(len(cascades))]


DIGITS, GRID = ["1", "2", "12"], [(0, 0), (0, 1), 0, 1]


@pytest.mark.parametrize(
    ("nodes", "sources", "expected"),
    [
        (DIGITS, "12", [{"12"}] * 3),
        (DIGITS, 12, [{"12"}] * 3),
        (DIGITS, ["12"], [{"12"}] * 3),
        (DIGITS, np.array([12, 1]), [{"12", "1"}] * 3),
        (DIGITS, ("1", "2"), [{"1", "2"}] * 3),
        (DIGITS, [[12]], [{"12"}]),
        (DIGITS, [("1", "2"), {"12"}, []], [{"1", "2"}, {"12"}, set()]),
        (DIGITS, np.array([[1, 2], [12, 12]]), [{"1", "2"}, {"12"}]),
        ([1, 2, 12], ["12"], [{12}] * 3),
        (GRID, (0, 1), [{(0, 1)}] * 3),
        (GRID, [(0, 0), (0, 1)], [{(0, 0), (0, 1)}] * 3),
        (GRID, [[(0, 1)], [0, 1]], [{(0, 1)}, {0, 1}]),
    ],
)
def test_a_name_in_sources_is_never_taken_apart(nodes, sources, expected):
    assert starts(nodes, sources) == expected


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        (["21"], "names '21', which is not a node"),
        (["012"], "'012' may be '12'"),
        (["12", ["1"]], "mixes names"),
        ([[["1"]]], "where the name of a node should be"),
        ([], "is empty"),
    ],
)
def test_wrong_sources_are_refused_with_the_cause(sources, message):
    with pytest.raises(glc.InputError, match=message):
        starts(DIGITS, sources)
