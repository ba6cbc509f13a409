"""A picture of a network."""

import textwrap
import warnings
from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from glcascade.io.output import atomic, format_of
from glcascade.report.arrangement import PARENTS_SHOWN, around_leaders, backbone, layout

MAX_EDGES, MAX_NODES, MAX_LABELS = 150, 90, 60
MAX_DELAYS_WRITTEN = 30  # with more edges, only their colours give their delays
N_LEADERS = 10
SIZE = (9, 9)
NO_EDGES = "There are no edges to draw."
REASON_WIDTH = 50  # letters on a line
LETTER = (0.02, 0.045)  # the room for one letter of a label, in a layout that spans -1 to 1
BEND = 0.08
GREY, BLUE, ORANGE = "#8c8c8c", "#56b4e9", "#e69f00"
HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]


class Emphasis(NamedTuple):
    """What a fit knows beyond its edges."""

    reach: pd.Series  # by node
    leaders: Sequence[Any]  # which are always drawn
    spoken: Callable[[float], str] = "{:.3g}".format  # a delay in words


def draw_edges(edges: pd.DataFrame, axes: Axes, if_empty: str = NO_EDGES, emphasis: Emphasis | None = None) -> Axes:
    """The whole of a small network, or else its leading nodes and what they reach. `edges` is strongest first.

    With no edges, the text `if_empty` takes their place.
    """
    axes.set_axis_off()
    if edges.empty:
        reason = textwrap.fill(if_empty, REASON_WIDTH)
        axes.text(0.5, 0.5, reason, transform=axes.transAxes, fontsize=14, ha="center", va="center", parse_math=False)
        return axes

    reach, leaders, spoken = emphasis or _by_weight(edges)
    graph, shown = nx.DiGraph(), edges
    if len(edges) <= MAX_EDGES:
        title = "1 edge" if len(edges) == 1 else f"{len(edges)} edges"
    else:
        nodes = around_leaders(edges, leaders or edges["source"][:N_LEADERS].tolist(), MAX_NODES)
        shown = backbone(edges[edges["source"].isin(nodes) & edges["target"].isin(nodes)])
        graph.add_nodes_from(nodes)
        title = (
            f"{len(shown)} of {len(edges):,} edges: around the leading nodes, and at most {PARENTS_SHOWN} into a node"
        )
    axes.set_title(title)
    graph.add_edges_from(zip(shown["source"], shown["target"], strict=True))
    places, names = layout(graph), list(graph)

    reach_of = reach.to_dict()
    reached = np.array([reach_of.get(name, 0.0) for name in names])
    sizes = 25 + 250 * reached / max(reached.max(), 1e-300)
    leading = set(leaders) if len(edges) > MAX_EDGES else set()
    colours = [ORANGE if name in leading else BLUE for name in names]
    _draw_arrows(axes, graph, places, shown, sizes, spoken)
    nx.draw_networkx_nodes(graph, places, ax=axes, node_size=sizes, node_color=colours, edgecolors="white")
    by_reach = [names[k] for k in np.argsort(-reached, kind="stable")]
    _label(axes, places, sorted(by_reach, key=lambda name: name not in leading), leading)
    _legend(axes, bool(leading), bool((shown["weight"] < 0).any()))
    axes.set(xlim=(-1.12, 1.12), ylim=(-1.1, 1.12))
    return axes


def _by_weight(edges: pd.DataFrame) -> Emphasis:
    total = edges["weight"].clip(lower=0).groupby(edges["source"]).sum()
    return Emphasis(total, total.nlargest(N_LEADERS).index.tolist())


def _draw_arrows(
    axes: Axes, graph: nx.DiGraph, places: Any, edges: pd.DataFrame, sizes: np.ndarray, spoken: Callable[[float], str]
) -> None:
    edges = edges.assign(width=0.7 + 1.8 * edges["weight"].abs() / edges["weight"].abs().max(), colour=GREY)
    if "delay" in edges and (edges["delay"] > 0).any():
        edges["colour"] = _colours_of_delays(axes, edges["delay"], spoken)
        if len(edges) <= MAX_DELAYS_WRITTEN:
            _write_delays(axes, places, edges[edges["delay"].notna()], spoken)
    for inhibits, rows in edges.groupby(edges["weight"] < 0):
        nx.draw_networkx_edges(
            graph,
            places,
            list(zip(rows["source"], rows["target"], strict=True)),
            ax=axes,
            width=rows["width"].clip(lower=1.4 if inhibits else 0).tolist(),
            edge_color=rows["colour"].tolist(),
            style="dashed" if inhibits else "solid",
            arrowstyle="|-|,widthA=0,widthB=0.6" if inhibits else "-|>",
            node_size=sizes,
            min_target_margin=10 if inhibits else 0,
            connectionstyle=f"arc3,rad={BEND}",
        )


def _colours_of_delays(axes: Axes, delays: pd.Series, spoken: Callable[[float], str]) -> list[Any]:
    low, high = delays[delays > 0].min(), delays.max()
    dark_enough = ListedColormap(colormaps["viridis"](np.linspace(0, 0.85, 64))).with_extremes(bad=GREY)
    scale = ScalarMappable(LogNorm(low / 1.1, high * 1.1), dark_enough)
    bar = axes.figure.colorbar(scale, ax=axes, shrink=0.4, label="an edge's median delay")
    ticks = np.unique([float(f"{tick:.2g}") for tick in np.geomspace(low, high, 5)])
    bar.minorticks_off()
    bar.set_ticks(ticks.tolist(), labels=[spoken(tick) for tick in ticks])
    return list(map(tuple, scale.to_rgba(delays.clip(lower=low).to_numpy())))


def _write_delays(axes: Axes, places: Any, edges: pd.DataFrame, spoken: Callable[[float], str]) -> None:
    for source, target, delay in zip(edges["source"], edges["target"], edges["delay"], strict=True):
        dx, dy = places[target] - places[source]
        # On the arc, and nearer its head, where the delay of an edge in the other direction is not.
        x, y = places[source] + 0.6 * np.array([dx, dy]) + BEND / 2 * np.array([dy, -dx])
        axes.text(x, y, spoken(delay), fontsize=8, style="italic", ha="center", va="center", path_effects=HALO)


def _label(axes: Axes, places: Any, names: list[Any], leading: set[Any]) -> None:
    """In the order given, above a node or else below it, leaving out any label that would cover an earlier one."""
    taken: list[tuple[float, float, float]] = []
    for name in names:
        text = str(name)[:30]
        x, half = places[name][0], LETTER[0] * (len(text) / 2 + 0.5)
        heights = places[name][1] + LETTER[1] * np.array([1.1, -1.2, 2.2, -2.3][: 4 if name in leading else 2])
        free = [y for y in heights if all(abs(x - u) > half + w or abs(y - v) > LETTER[1] for u, v, w in taken)]
        if free and len(taken) < MAX_LABELS:
            taken.append((x, free[0], half))
            style: dict[str, Any] = {"fontweight": "bold" if name in leading else "normal", "path_effects": HALO}
            axes.text(x, free[0], text, fontsize=9, ha="center", va="center", parse_math=False, **style)


def _legend(axes: Axes, has_leaders: bool, has_inhibition: bool) -> None:
    entries = {"a larger node reaches more others": Line2D([], [], marker="o", linestyle="", color=BLUE)}
    if has_leaders:
        entries["leading node, named in bold"] = Line2D([], [], marker="o", linestyle="", color=ORANGE)
    if has_inhibition:
        entries["excites"] = Line2D([], [], color=GREY, marker=">")
        entries["inhibits"] = Line2D([], [], color=GREY, linestyle="dashed", marker="|", markersize=10)
    axes.legend(
        entries.values(), entries, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False, fontsize=9
    )


def draw_network(
    edges: pd.DataFrame, path: str | PathLike[str], if_empty: str = NO_EDGES, emphasis: Emphasis | None = None
) -> None:
    figure = Figure(figsize=SIZE, layout="constrained")
    draw_edges(edges, figure.add_subplot(), if_empty, emphasis)
    write_figure(figure, path)


def write_figure(figure: Figure, path: str | PathLike[str]) -> None:
    with atomic(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # docs/inference.md says which scripts it draws
        figure.savefig(file, format=format_of(path), dpi=130)
