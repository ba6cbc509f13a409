"""What the page draws, as plain data. Nodes are positions in one list of names."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glcascade.answers.attribution import shares, times_as_given
from glcascade.answers.undirected import both_ways
from glcascade.choosing.verdict import WITHHELD
from glcascade.io.edges import to_graph
from glcascade.models import model_of
from glcascade.models.shared.counts import TIED, tied_counts
from glcascade.report.picture import PARENTS_SHOWN, backbone, layout
from glcascade.report.summary import Summary

if TYPE_CHECKING:
    from glcascade.fit import Fit

MAP_NODES = 200  # more cannot be told apart on a screen; the others are a search away
WHOLE_MAP_EDGES = 100  # the map of a network with no more than these leaves none out
MAP_REACH = 0.92  # of the outermost nodes, which leaves room for their labels and the map's buttons
MAX_EDGES = 200_000  # that the page holds, at about 30 bytes each
TREE_SIZE = 30  # the cascade drawn is the one nearest this size
MAX_TREE = 150


def page_data(summary: Summary) -> dict[str, Any]:
    fit = summary.fit
    edges = _edges_or_candidates(summary)
    arrows = both_ways(edges) if fit.task.settings.undirected else edges
    influence = np.bincount(arrows["source"], arrows["weight"] * arrows.get("probability", 1), len(fit.nodes))
    return {
        "names": list(map(str, fit.nodes)),
        "influence": _numbers(influence),
        "edges": {name: _numbers(column) for name, column in edges[:MAX_EDGES].items()},
        "nEdges": len(edges),
        "noEvidence": summary.no_evidence,
        "undirected": bool(fit.task.settings.undirected),
        "isLog": fit.task.cascades.repeats,
        "parentsShown": PARENTS_SHOWN,
        "weightIs": model_of(fit.task).weight_is,
        "map": _map(arrows, influence),
        "unit": fit.task.cascades.time_unit or "the data's unit of time",
        "delay": None if summary.no_evidence or fit.delay is None else _delay(fit.delay),
        "timing": model_of(fit.task).timing,
        "heldOut": _held_out(summary),
        "tree": None if summary.no_evidence else _tree(fit),
    }


def _edges_or_candidates(summary: Summary) -> pd.DataFrame:
    """The edges; or, if the held-out check withheld them, the pairs that would have been listed."""
    fit = summary.fit
    table = fit.edges
    # With too little data for the check, such as one cascade, the withheld pairs are not even leads.
    checked = summary.check is not None and summary.check.validation is not None
    if checked and WITHHELD in fit.choices:
        # Only the pairs that were to be listed have counts.
        table = fit.pairs[fit.pairs["source_first"].notna()].drop(columns="selected").reset_index(drop=True)
    source = fit.nodes.get_indexer(table["source"])
    target = fit.nodes.get_indexer(table["target"])
    table = table.assign(source=source, target=target)
    if "source_first" in table and TIED not in table:  # older saved fits lack this count
        table[TIED] = tied_counts(fit.task.cascades, source, target)
    return table


def _held_out(summary: Summary) -> dict[str, Any] | None:
    check = summary.check
    if check is None or check.validation is None:
        return None
    return {
        "gain": check.validation.gain,
        "error": check.standard_error if np.isfinite(check.standard_error) else 0,
        "unseen": f"{check.validation.n_cascades:,} {summary.unseen}",
        "better": not summary.no_evidence,
    }


def _numbers(values: Any) -> list[Any]:
    array = np.asarray(values)
    whole = array.dtype.kind in "iu" or (np.isfinite(array).all() and (array % 1 == 0).all())
    return array.astype(int).tolist() if whole else [float(f"{x:.3g}") if np.isfinite(x) else None for x in array]


def _map(edges: pd.DataFrame, influence: np.ndarray) -> dict[str, Any]:
    """The most influential nodes with their strongest children, so that the part shown hangs together."""
    whole = len(edges) <= WHOLE_MAP_EDGES
    drawn = edges if whole else backbone(edges)
    by_source = drawn.iloc[np.argsort(-influence[drawn["source"]], kind="stable")]
    by_source = by_source.iloc[np.argsort(by_source.groupby("source").cumcount() >= 2 * PARENTS_SHOWN, kind="stable")]
    nodes = pd.unique(by_source[["source", "target"]].to_numpy().ravel())[:MAP_NODES]
    inside = edges[edges["source"].isin(nodes) & edges["target"].isin(nodes)]
    places = layout(to_graph(inside if whole else backbone(inside), nodes.tolist())) if len(nodes) else {}
    x, y = np.reshape(list(places.values()), (-1, 2)).T
    return {"nodes": list(places), "x": _numbers(_spread(x)), "y": _numbers(_spread(y)), "whole": whole}


def _spread(places: np.ndarray) -> np.ndarray:
    """Places along one axis, stretched to fill the map. Those of nodes in a line stay as they are."""
    if not len(places) or np.ptp(places) < 0.5:
        return places
    return np.interp(places, [places.min(), places.max()], [-MAP_REACH, MAP_REACH])


def _delay(delay: pd.DataFrame) -> dict[str, Any]:
    """Shares by doubling of the delay, since a finer bin may hold no whole number of days."""
    timed = delay[delay["low"] > 0]
    first = timed["low"].min()
    share = timed.groupby(np.floor(np.log2(timed["low"] / first) + 1e-9))["share"].sum()
    share = share[(share.cumsum() > 0.002) & (share[::-1].cumsum()[::-1] > 0.002)]
    return {
        "from": _numbers(first * 2.0**share.index),
        "share": _numbers(share),
        "tied": float(1 - timed["share"].sum()),
    }


def _tree(fit: "Fit") -> dict[str, Any]:
    """One cascade, with each event's likeliest cause: an earlier event, or -1 for the outside."""
    chosen = int(np.argmin(np.abs(fit.task.cascades.sizes - TREE_SIZE)))
    task = fit.task.on([chosen])
    if task.cascades.repeats:  # a stream has no end worth showing
        task = task.with_cascades(task.cascades.keeping(np.arange(task.cascades.n_events) < TREE_SIZE))
    found, cascade = shares(fit.network, task), task.cascades
    parent, chance = np.full(cascade.n_events, -1), found.outside.copy()
    for link in np.argsort(-found.chance, kind="stable"):
        event, ancestor = found.event[link], found.cause[link]
        while ancestor not in (-1, event):  # tied events could otherwise cause each other
            ancestor = parent[ancestor]
        if found.chance[link] > chance[event] and ancestor == -1:
            parent[event], chance[event] = found.cause[link], found.chance[link]
    shown = slice(MAX_TREE)
    return {
        "name": str(cascade.labels[0]),
        "size": int(fit.task.cascades.sizes[chosen]),
        "node": _numbers(cascade.node[shown]),
        "time": times_as_given(task)[shown],
        "parent": _numbers(np.where(parent < MAX_TREE, parent, -1)[shown]),
        "chance": _numbers(chance[shown]),
    }
