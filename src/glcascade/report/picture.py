"""A picture of a network."""

import textwrap
import warnings
from os import PathLike

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.sparse.csgraph import shortest_path

from glcascade.io.edges import to_graph
from glcascade.io.output import atomic, format_of

MAX_EDGES, MAX_LABELS = 150, 60
PARENTS_SHOWN = 3  # per node: a dense network drawn whole is a hairball
SIZE = (9, 9)
NO_EDGES = "There are no edges to draw."
REASON_WIDTH = 50  # letters on a line
LETTER = (0.016, 0.04)  # the room for one letter of a label, in a layout that spans -1 to 1


def backbone(edges: pd.DataFrame) -> pd.DataFrame:
    """The edges among each node's strongest few parents. `edges` is strongest first."""
    return edges[edges.groupby("target", sort=False).cumcount() < PARENTS_SHOWN]


def layout(graph: nx.DiGraph) -> dict[object, np.ndarray]:
    """Distances along edges become distances on the page; separate pieces keep a moderate distance."""
    distances = shortest_path(nx.to_scipy_sparse_array(graph, weight=None).toarray(), directed=False, unweighted=True)
    distances = np.minimum(distances, min(distances[np.isfinite(distances)].max() + 1, np.sqrt(len(graph)) + 2))
    pairs = {i: dict(zip(graph, row, strict=True)) for i, row in zip(graph, distances, strict=True)}
    return nx.kamada_kawai_layout(graph, pairs, nx.spring_layout(graph.to_undirected(), seed=0, weight=None))


def draw_edges(edges: pd.DataFrame, axes: Axes, if_empty: str = NO_EDGES) -> Axes:
    """The strongest edges, with a node's size by its outgoing weight. `edges` is strongest first.

    With no edges, the text `if_empty` takes their place.
    """
    axes.set_axis_off()
    if edges.empty:
        reason = textwrap.fill(if_empty, REASON_WIDTH)
        axes.text(0.5, 0.5, reason, transform=axes.transAxes, fontsize=14, ha="center", va="center", parse_math=False)
        return axes

    if len(edges) <= MAX_EDGES:
        shown = edges
        axes.set_title("1 edge" if len(edges) == 1 else f"{len(edges)} edges")
    else:
        shown = backbone(edges)[:MAX_EDGES]
        axes.set_title(f"{len(shown)} of {len(edges):,} edges: the strongest, and at most {PARENTS_SHOWN} into a node")
    graph = to_graph(shown, [])
    places = layout(graph)
    influence = np.array([weight for _, weight in graph.out_degree(weight="weight")])
    sizes = 25 + 300 * influence / influence.max()
    widths = np.array([weight for *_, weight in graph.edges(data="weight")]) / shown["weight"].max()
    nx.draw_networkx_edges(
        graph, places, ax=axes, width=0.4 + 1.8 * widths, edge_color="#8c8c8c", node_size=sizes,
        connectionstyle="arc3,rad=0.08",
    )  # fmt: skip
    nx.draw_networkx_nodes(graph, places, ax=axes, node_size=sizes, node_color="#56b4e9", edgecolors="white")
    names = list(graph)
    _label(axes, {names[k]: places[names[k]] for k in np.argsort(-influence, kind="stable")})
    return axes


def _label(axes: Axes, places: dict[object, np.ndarray]) -> None:
    """In the order given, leaving out any label that would cover an earlier one."""
    taken: list[tuple[float, float, float]] = []
    for name, (x, y) in places.items():
        half = LETTER[0] * len(text := str(name)[:30]) / 2 + LETTER[0]
        if len(taken) < MAX_LABELS and all(abs(x - u) > half + w or abs(y - v) > LETTER[1] for u, v, w in taken):
            taken.append((x, y, half))
            axes.text(x, y + 0.025, text, fontsize=9, ha="center", va="bottom", parse_math=False)


def draw_network(edges: pd.DataFrame, path: str | PathLike[str], if_empty: str = NO_EDGES) -> None:
    figure = Figure(figsize=SIZE, layout="constrained")
    draw_edges(edges, figure.add_subplot(), if_empty)
    with atomic(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # docs/inference.md says which scripts it draws
        figure.savefig(file, format=format_of(path), dpi=130)
