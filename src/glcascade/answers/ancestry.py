"""The causes of events as a graph with no cycle, on which each event can be traced back to a root."""

import numpy as np

from glcascade.answers.attribution import shares
from glcascade.answers.network import FittedNetwork
from glcascade.cascades import Cascades
from glcascade.models.shared.causes import Shares
from glcascade.problem.clock import group_ties
from glcascade.runtime.compiling import Array, kernel


def causes_in_order(network: FittedNetwork, cascades: Cascades) -> tuple[Shares, Array]:
    """The links, sorted by event; and an order of the events in which every cause comes before its effect.

    Tied events may each be a likely cause of the other. They are put in the order that loses the least probability
    at each turn. A link against that order is dropped, and the event's other causes share its part.
    """
    known = np.flatnonzero(cascades.node < network.n_nodes)
    found, outside = shares(network, network.task_on(cascades)), np.ones(cascades.n_events)
    outside[known] = found.outside
    return without_cycles(Shares(known[found.cause], known[found.event], found.chance, outside), cascades)


def without_cycles(found: Shares, cascades: Cascades) -> tuple[Shares, Array]:
    cause, event, chance, outside = found
    n_events = cascades.n_events
    order = np.arange(n_events)
    first_of_tie, tie = group_ties(cascades)
    tied = np.flatnonzero((tie[cause] == tie[event]) & (chance > 0))
    if len(tied):
        tied = tied[np.argsort(cause[tied], kind="stable")]
        first_link = np.searchsorted(cause[tied], np.arange(n_events + 1))
        order = _order_ties(first_of_tie, first_link, event[tied].astype(np.int64), chance[tied])
    turn = np.argsort(order)
    kept = np.flatnonzero((turn[cause] < turn[event]) & (chance > 0))
    kept = kept[np.argsort(event[kept], kind="stable")]
    outside = np.maximum(outside, 1e-12)  # an event that has lost all its causes came from outside
    total = outside + np.bincount(event[kept], chance[kept], n_events)
    return Shares(cause[kept], event[kept], chance[kept] / total[event[kept]], outside / total), order


@kernel
def _order_ties(first_of_tie: Array, first_link: Array, effect: Array, chance: Array) -> Array:
    """Within each tie, the next event is the one that is least likely to have a cause among those still waiting."""
    order = np.arange(len(first_link) - 1)
    from_waiting = np.zeros(len(order))
    for link in range(len(effect)):
        from_waiting[effect[link]] += chance[link]
    for tie in range(len(first_of_tie) - 1):
        first, last = first_of_tie[tie], first_of_tie[tie + 1]
        if first_link[first] == first_link[last]:
            continue
        for turn in range(first, last):
            best = first + np.argmin(from_waiting[first:last])
            order[turn] = best
            from_waiting[best] = np.inf
            for link in range(first_link[best], first_link[best + 1]):
                from_waiting[effect[link]] -= chance[link]
    return order
