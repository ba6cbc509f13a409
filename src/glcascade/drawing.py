"""A picture of a network."""

import warnings
from os import PathLike

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glcascade.io.edges import to_graph
from glcascade.io.output import atomic, format_of

MAX_EDGES, MAX_LABELS = 150, 60


def _layout(graph: nx.DiGraph) -> dict[object, np.ndarray]:
    """Distances along edges become distances on the page; separate pieces keep a moderate distance."""
    distances = nx.floyd_warshall_numpy(graph.to_undirected(), weight=None)
    distances = np.minimum(distances, min(distances[np.isfinite(distances)].max() + 1, np.sqrt(len(graph)) + 2))
    pairs = {i: dict(zip(graph, row, strict=True)) for i, row in zip(graph, distances, strict=True)}
    return nx.kamada_kawai_layout(graph, pairs, nx.spring_layout(graph.to_undirected(), seed=0, weight=None))


def draw_network(edges: pd.DataFrame, path: str | PathLike[str]) -> None:
    """The strongest edges, with a node's size by its outgoing weight. `edges` is strongest first."""
    shown = edges[:MAX_EDGES]
    graph = to_graph(shown, [])
    figure = Figure(figsize=(9, 9), layout="constrained")
    axes = figure.add_subplot()
    axes.set_axis_off()
    axes.set_title(
        f"The strongest {len(shown)} of {len(edges):,} edges" if len(edges) > len(shown) else f"{len(edges)} edges"
    )
    if len(shown):
        layout = _layout(graph)
        influence = np.array([weight for _, weight in graph.out_degree(weight="weight")])
        sizes = 25 + 300 * influence / influence.max()
        widths = np.array([weight for *_, weight in graph.edges(data="weight")]) / shown["weight"].max()
        nx.draw_networkx_edges(
            graph, layout, ax=axes, width=0.4 + 1.8 * widths, edge_color="#8c8c8c", node_size=sizes,
            connectionstyle="arc3,rad=0.08",
        )  # fmt: skip
        nx.draw_networkx_nodes(graph, layout, ax=axes, node_size=sizes, node_color="#56b4e9", edgecolors="white")
        names = list(graph)
        for k in np.argsort(-influence, kind="stable")[:MAX_LABELS]:
            x, y = layout[names[k]]
            axes.text(x, y + 0.025, str(names[k])[:30], fontsize=9, ha="center", va="bottom", parse_math=False)
    with atomic(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # docs/inference.md says which scripts it draws
        figure.savefig(file, format=format_of(path), dpi=130)
