"""The risk sets of the partial likelihood: one for each distinct time of a cascade, with the events at that time.

Ties are handled as Efron does. The d events at one time are d draws from the nodes at risk, in an unknown order,
and each sum over the risk set is its mean over those orders.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glcascade.cascades import Cascades
from glcascade.problem.clock import group_ties, random_tie_order
from glcascade.runtime.compiling import Array, step

MEMORY = 256  # an event can be caused by so many before it, which makes a cascade's cost linear in its size
TIE_CHANCE = 0.5  # that one given event of a tie came before another


class RiskSets(NamedTuple):
    # Per event.
    node: Array
    of_event: Array  # its risk set
    horizon: Array  # the first risk set that the event is too old to cause
    # Per risk set; `first` has one more entry.
    first: Array
    time: Array
    cascade: Array
    draws: Array  # its number of events; but zero for a cascade's sources, which nothing explains
    waiting: Array  # the share of its draws at which one of its nodes has yet to fall
    # Per cascade.
    start: Array


@step
def fallen(sets: RiskSets, risk_set: int) -> float:
    """The share of its draws at which one of its nodes is already a cause."""
    size = _ordered_size(sets, risk_set)
    return (size - 1) / (2 * size) if size > 1 else 0.0


@step
def between(sets: RiskSets, risk_set: int) -> float:
    """The same, while another has yet to fall."""
    size = _ordered_size(sets, risk_set)
    return (size + 1) / (6 * size) if size > 1 else 0.0


@step
def _ordered_size(sets: RiskSets, risk_set: int) -> int:
    """A tie of over MEMORY events is taken as simultaneous, so it counts as one."""
    size = sets.first[np.uint64(risk_set) + np.uint64(1)] - sets.first[np.uint64(risk_set)]
    return size if size <= MEMORY else 1


@step
def causes_of(sets: RiskSets, risk_set: int) -> tuple[np.uint64, np.uint64]:
    """The range of events that may have caused one of this risk set's. With a tie, that includes the event itself."""
    low = max(sets.start[sets.cascade[risk_set]], sets.first[risk_set] - MEMORY)
    is_tie = _ordered_size(sets, risk_set) > 1
    return np.uint64(low), np.uint64(sets.first[risk_set + 1 if is_tie else risk_set])


def shuffled_ties(cascades: Cascades, seed: int = 0) -> Cascades:
    return replace(cascades, node=cascades.node[random_tie_order(cascades, seed)])


def tie_order(sets: RiskSets) -> Array:
    """The events in order of time, with each tie in a random order."""
    return np.lexsort((np.random.default_rng(0).random(len(sets.node)), sets.of_event))


def draws_at_risk(sets: RiskSets, n_nodes: int) -> Array:
    """Per node."""
    so_far = np.append(0, np.cumsum(sets.draws))
    last = np.searchsorted(sets.first, sets.start[1:])[sets.cascade]
    after = so_far[last] - so_far[1:] + (1 - sets.waiting) * sets.draws
    return np.maximum(so_far[-1] - np.bincount(sets.node, after[sets.of_event], n_nodes), 0)


def build_risk_sets(cascades: Cascades) -> RiskSets:
    cascade, (first, risk_set) = cascades.cascade, group_ties(cascades)
    size, of_set = np.diff(first), cascade[first[:-1]]
    last_caused = np.minimum(np.arange(cascades.n_events) + MEMORY, cascades.start[1:][cascade] - 1)
    return RiskSets(
        cascades.node,
        risk_set,
        risk_set[last_caused] + 1,
        first.astype(np.int32),
        cascades.time[first[:-1]],
        of_set,
        size.astype(np.int32) * (first[:-1] > cascades.start[of_set]),
        waiting=(size + 1) / (2 * size),
        start=cascades.start,
    )
