"""Which part of a network to draw, and where. The plot and the page's map share this."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse.csgraph import shortest_path

from glcascade.runtime.compiling import Array

PARENTS_SHOWN = 3  # per node: a dense network drawn whole is a hairball
EVENNESS = 0.6  # how far the nodes of a piece are moved towards even spacing, which opens up a dense core
MARGIN = 0.5  # around a piece, in units of the room for one node
ROW_WIDTHS = np.linspace(1, 1.6, 7)  # that are tried, in sides of a square with the area of all pieces


def backbone(edges: pd.DataFrame) -> pd.DataFrame:
    """The edges among each node's strongest few parents. `edges` is strongest first."""
    return edges[edges.groupby("target", sort=False).cumcount() < PARENTS_SHOWN]


def around_leaders(edges: pd.DataFrame, leaders: Sequence[Any], n_nodes: int) -> list[Any]:
    """The leaders; then each in turn adds the nearest node that it reaches, so that what is drawn hangs together."""
    children = edges.groupby("source", sort=False)["target"].agg(list).to_dict()
    chosen = dict.fromkeys(leaders[:n_nodes])

    def descendants(leader: Any) -> Iterator[Any]:
        waiting = deque([leader])
        while waiting:
            for child in children.get(waiting.popleft(), []):
                if child not in chosen:
                    waiting.append(child)
                    yield child

    searches = deque(map(descendants, list(chosen)))
    while searches and len(chosen) < n_nodes:
        search = searches.popleft()
        for node in search:
            chosen[node] = None
            searches.append(search)
            break
    return list(chosen)


def layout(graph: nx.DiGraph) -> dict[object, np.ndarray]:
    """Places from -1 to 1. Each connected piece has a box of its own, with an area in proportion to its nodes."""
    order = {node: k for k, node in enumerate(graph)}
    pieces = [sorted(piece, key=order.__getitem__) for piece in nx.weakly_connected_components(graph)]
    pieces.sort(key=len, reverse=True)
    sides = np.array([np.sqrt(len(piece)) + MARGIN for piece in pieces])
    places: dict[object, Array] = {}
    for piece, (corner, size) in zip(pieces, _boxes(sides), strict=True):
        inside = _within_piece(graph, piece) * (size - 2 * MARGIN)
        places |= dict(zip(piece, corner + size / 2 + inside, strict=True))
    points = np.array([places[node] for node in graph])
    middle, half = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0) / 2
    return dict(zip(graph, (points - middle) / np.maximum(half, 1e-9) * [1, -1], strict=True))


def _within_piece(graph: nx.DiGraph, nodes: list[Any]) -> Array:
    """From -1/2 to 1/2. Distances along edges become distances on the page."""
    if len(nodes) <= 2:
        return np.outer(np.arange(len(nodes)) - (len(nodes) - 1) / 2, [1, 1])
    links = nx.to_numpy_array(graph, nodes, weight=None)
    distances = shortest_path(links, directed=False, unweighted=True)
    numbered = nx.from_numpy_array(links + links.T)
    start = nx.spring_layout(numbered, seed=0, weight=None)
    places = nx.kamada_kawai_layout(numbered, {i: dict(enumerate(row)) for i, row in enumerate(distances)}, start)
    points = np.array(list(places.values()))
    points = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9)
    evenly = (stats.rankdata(points, axis=0) - 1) / (len(nodes) - 1)
    return (1 - EVENNESS) * points + EVENNESS * evenly - 0.5


def _boxes(sides: Array) -> list[tuple[Array, Array]]:
    """A corner and a size for each square, largest first, in rows that are stretched to one width."""
    tried = [_rows(sides, max(factor * np.sqrt(sides @ sides), sides[0])) for factor in ROW_WIDTHS]
    tried.append(_rows(sides, sides[0]))
    rows = min(tried, key=lambda rows: max(max(map(sum, rows)), sum(row[0] for row in rows)))
    width, top, boxes = max(map(sum, rows)), 0.0, []
    for row in rows:
        widths = np.array(row) * width / sum(row)
        for left, own_width, side in zip(np.cumsum(widths) - widths, widths, row, strict=True):
            size = np.array([min(own_width, 1.5 * side), side])
            boxes.append((np.array([left + (own_width - size[0]) / 2, top + (row[0] - side) / 2]), size))
        top += row[0]
    return boxes


def _rows(sides: Array, width: float) -> list[list[float]]:
    rows: list[list[float]] = [[]]
    for side in sides:
        if rows[-1] and sum(rows[-1]) + side > width:
            rows.append([])
        rows[-1].append(side)
    return rows
