"""Incidents: trees of events, each grown from a root that came from outside."""

import numpy as np
import pandas as pd

from glcascade.answers.ancestry import causes_in_order
from glcascade.answers.attribution import names_or_none, time_columns
from glcascade.answers.network import FittedNetwork
from glcascade.cascades import Cascades
from glcascade.models.shared.causes import Shares
from glcascade.runtime.compiling import Array, kernel
from glcascade.runtime.threads import off_main_thread

ROOTS_KEPT = 16  # of an event's possible roots, the likeliest. Its probability of any one can only be understated


def incidents(network: FittedNetwork, cascades: Cascades, time: Array) -> pd.DataFrame:
    """A row for each event. `cascades` are on the model's clock, and `time` is the user's."""
    root, root_chance, parent, _ = trees(*causes_in_order(network, cascades))
    incident = np.unique(root, return_inverse=True)[1]
    table = pd.DataFrame(
        {
            "cascade": cascades.labels[cascades.cascade],
            "node": cascades.nodes[cascades.node],
            **time_columns(cascades, time, np.arange(cascades.n_events)),
            "incident": incident,
            "incident_size": np.bincount(incident, cascades.counts).astype(np.int64)[incident],
            "is_root": parent < 0,
            "root": cascades.nodes[cascades.node[root]],
            **time_columns(cascades, time, root, "root_"),
            "root_probability": root_chance,
            "parent": names_or_none(cascades, parent),
            **time_columns(cascades, time, parent, "parent_"),
        }
    )
    if cascades.count is not None:
        table["count"] = cascades.count
    table.attrs["events"] = int(cascades.counts.sum())
    table.attrs["incidents"] = int(np.sum(parent < 0))
    table.attrs["consequences"] = int(cascades.counts[parent >= 0].sum())
    return table


def trees(links: Shares, order: Array) -> tuple[Array, Array, Array, Array]:
    """For each event: its root and the chance of that; its parent, or -1, and the chance of that."""
    first_link = np.searchsorted(links.event, np.arange(len(order) + 1))
    cause = links.cause.astype(np.int64)
    root, parent, parent_chance = off_main_thread(lambda: _grow(order, first_link, cause, links.chance, links.outside))
    root_chance = off_main_thread(lambda: _root_chances(order, first_link, cause, links.chance, links.outside, root))
    return root, root_chance, parent, parent_chance


@kernel
def _grow(order: Array, first_link: Array, cause: Array, chance: Array, outside: Array) -> tuple[Array, Array, Array]:
    """An event joins the incident that is likeliest to have caused it, unless the outside is likelier.

    Its parent is the likeliest cause within that incident.
    """
    root, parent, parent_chance = np.arange(len(order)), np.full(len(order), -1), outside.copy()
    from_incident = np.zeros(len(order))
    for e in order:
        links = range(first_link[e], first_link[e + 1])
        best = outside[e]
        for link in links:
            incident = root[cause[link]]
            from_incident[incident] += chance[link]
            if from_incident[incident] > best:
                best, root[e] = from_incident[incident], incident
        for link in links:
            from_incident[root[cause[link]]] = 0.0
            if root[cause[link]] == root[e] and (parent[e] < 0 or chance[link] > parent_chance[e]):
                parent[e], parent_chance[e] = cause[link], chance[link]
    return root, parent, parent_chance


@kernel
def _root_chances(order: Array, first_link: Array, cause: Array, chance: Array, outside: Array, root: Array) -> Array:
    """P(e goes back to r) = outside_e [e = r] + sum over causes c of chance_ce P(c goes back to r), at its root r."""
    n = len(order)
    roots, chances = np.zeros((n, ROOTS_KEPT), np.int32), np.zeros((n, ROOTS_KEPT), np.float32)
    total, found, result = np.zeros(n), np.zeros(n, np.int64), np.zeros(n)
    for e in order:
        total[e], found[0], n_found = outside[e], e, 1
        for link in range(first_link[e], first_link[e + 1]):
            for k in range(ROOTS_KEPT):
                r, part = roots[cause[link], k], chance[link] * chances[cause[link], k]
                if part > 0 and total[r] == 0:
                    found[n_found] = r
                    n_found += 1
                total[r] += part
        result[e] = min(total[root[e]], 1.0)
        for r in found[:n_found]:
            weakest = np.argmin(chances[e])
            if total[r] > chances[e, weakest]:
                roots[e, weakest], chances[e, weakest] = r, total[r]
            total[r] = 0.0
    return result
