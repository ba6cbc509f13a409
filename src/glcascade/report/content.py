"""What the page draws, as plain data. Nodes are positions in one list of names."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glcascade.answers.attribution import SAMPLE_EVENTS, shares
from glcascade.answers.durations import Durations
from glcascade.answers.undirected import both_ways
from glcascade.choosing.verdict import WITHHELD
from glcascade.io.edges import to_graph
from glcascade.models import model_of
from glcascade.models.shared.counts import TIED, tied_counts
from glcascade.report.arrangement import PARENTS_SHOWN, around_leaders, backbone, layout
from glcascade.report.leaders import N_BY_REACH
from glcascade.report.summary import Summary
from glcascade.report.trees import trees_to_draw

if TYPE_CHECKING:
    from glcascade.fit import Fit

MAP_NODES = 200  # more cannot be told apart on a screen; the others are a search away
PART_NODES = 120  # on the map of a larger network, which leaves room for their names
WHOLE_MAP_EDGES = 100  # the map of a network with no more than these leaves none out
MAP_REACH = 0.92  # of the outermost nodes, which leaves room for their labels and the map's buttons
MAX_EDGES = 200_000  # that the page holds, at about 30 bytes each
TREE_SIZE = 30  # the tree drawn first is the one nearest this size
MAX_TREE = 150
EXPLAINED_EDGES = 5000  # at about 1,000 bytes each
MOST_EXPLAINED_EVENTS = 2_000_000  # an explanation needs the causes of all events


def page_data(summary: Summary) -> dict[str, Any]:
    fit = summary.fit
    edges = _edges_or_candidates(summary)
    arrows = both_ways(edges) if fit.task.settings.undirected else edges
    return {
        "names": list(map(str, fit.nodes)),
        **_influence(fit),
        "edges": {name: _numbers(column) for name, column in edges[:MAX_EDGES].items()},
        "nEdges": len(edges),
        "noEvidence": summary.no_evidence,
        "undirected": bool(fit.task.settings.undirected),
        "isLog": fit.task.cascades.repeats,
        "parentsShown": PARENTS_SHOWN,
        "weightIs": model_of(fit.task).weight_is,
        "map": _map(fit, arrows),
        "why": _explanations(fit, edges),
        "unit": Durations(fit.task.cascades).unit or "the data's unit of time",
        "delay": None if summary.no_evidence or fit.delay is None else _delay(fit.delay),
        "timing": model_of(fit.task).timing,
        "heldOut": _held_out(summary),
        "trees": [] if summary.no_evidence else _trees(fit),
        "treeSize": TREE_SIZE,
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


def _influence(fit: "Fit") -> dict[str, list[Any]]:
    ranking = fit.nodes.get_indexer(fit._leaders.influence["node"])
    table = fit._leaders.influence.iloc[np.argsort(ranking)]
    return {
        "byInfluence": ranking.tolist(),
        "influence": _numbers(table["reach"]),
        "influenceLow": _numbers(table["reach_low"]),
        "influenceHigh": _numbers(table["reach_high"]),
    }


def _map(fit: "Fit", edges: pd.DataFrame) -> dict[str, Any]:
    """Every node, if there is room; or else the leading ones and what they reach."""
    whole = len(edges) <= WHOLE_MAP_EDGES
    if edges.empty:
        return {"nodes": [], "x": [], "y": [], "whole": whole}
    if len(fit.nodes) <= MAP_NODES:
        nodes = list(range(len(fit.nodes)))
    elif whole:
        nodes = np.unique(edges[["source", "target"]]).tolist()
    else:
        ranked = fit._leaders.influence[:N_BY_REACH].query("reach > 0")  # as the page lists them
        leaders = fit.nodes.get_indexer([*ranked["node"], *fit._leaders.nodes]).tolist()
        leaders = leaders or edges["source"][:N_BY_REACH].tolist()
        nodes = around_leaders(edges, leaders, min(MAP_NODES, PART_NODES))
    inside = edges[edges["source"].isin(nodes) & edges["target"].isin(nodes)]
    places = layout(to_graph(inside if whole else backbone(inside), nodes))
    x, y = MAP_REACH * np.array(list(places.values())).T
    return {"nodes": list(places), "x": _numbers(x), "y": _numbers(y), "whole": whole}


def _explanations(fit: "Fit", edges: pd.DataFrame) -> dict[str, Any]:
    """What `Fit.explain` says of each of the strongest edges."""
    if edges.empty or fit.task.cascades.n_events > MOST_EXPLAINED_EVENTS:
        return {"edges": []}
    explainer, explained = fit._explainer, []
    labels: dict[tuple[float, ...], list[str]] = {}  # of each set of bins, which many edges share
    edges = edges[:EXPLAINED_EDGES]
    if fit.task.model.falls_once and "expected_by_chance" not in edges:  # all at once, since it reads every event
        counts = model_of(fit.task).pair_counts(fit.network, edges["source"].to_numpy(), edges["target"].to_numpy())
        edges = edges.assign(expected_by_chance=counts[:, 2])
    for row in edges.to_dict("records"):
        row["selected"] = not fit.edges.empty
        found = explainer.evidence_for(row["source"], row["target"], row)
        delay, examples = explainer.delay(row, found), explainer.examples(found)
        examples |= {
            "cascade": list(map(str, examples["cascade"])),
            "delay": list(map(explainer.spoken, examples["delay"])),
            "probability": _numbers(found.example_chances.round(3)),
        }
        if (bins := tuple(found.bin_ends)) not in labels:
            labels[bins] = explainer.bin_labels(found)
        explained.append(
            {
                "text": explainer.text(row["source"], row["target"], row, found),
                "delay": None if np.isnan(delay) else explainer.spoken(delay),
                "bins": list(labels).index(bins),
                "observed": _numbers(found.observed),
                "byChance": _numbers(found.by_chance),
                "sourceEvents": _numbers(found.source_events),
                "followed": _numbers(found.followed),
                "caused": _numbers(found.caused.round(2)),
                "examples": list(zip(*examples.values(), strict=True)),
                "rivals": list(zip(found.rivals.tolist(), _numbers(found.rival_events.round(2)), strict=True)),
            }
        )
    return {
        "edges": explained,
        "bins": list(labels.values()),
        "periods": explainer.period_dates or explainer.period_labels,
    }


def _trees(fit: "Fit") -> list[dict[str, Any]]:
    if fit.task.cascades.n_events <= MOST_EXPLAINED_EVENTS:
        return trees_to_draw(fit.task, fit._explainer.evidence.causes, MAX_TREE)
    part = model_of(fit.task).part(fit.task, SAMPLE_EVENTS)
    return trees_to_draw(part, shares(fit.network, part), MAX_TREE)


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
