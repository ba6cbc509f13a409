"""Sums of the background over risk sets, for a block of cascades or of nodes.

Each is the sum as if every node stayed at risk, less what the infections took off.
"""

from typing import NamedTuple, Self

import numpy as np

from glcascade.cascades import Cascades
from glcascade.models.fading.risk_sets import RiskSets
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.blocks import even_runs
from glcascade.runtime.compiling import Array, kernel, step
from glcascade.solver.short_rows import ahead, prefetch_row, row_add, row_dot

SOURCE = 0  # the bin of age in which a cascade's sources are drawn


class Events(NamedTuple):
    cascade: Array
    node: Array
    age: Array  # its bin
    start: Array  # as in Cascades
    node_start: Array  # node j's events are by_node[node_start[j]:node_start[j + 1]]
    by_node: Array

    @classmethod
    def of(cls, cascades: Cascades, age: Array) -> Self:
        return cls(
            cascades.cascade, cascades.node, age, cascades.start, *group_by_node(cascades.node, cascades.n_nodes)
        )

    def cascade_blocks(self) -> list[slice]:
        return even_runs(np.diff(self.start), len(self.node))

    def node_blocks(self) -> list[slice]:
        return even_runs(np.diff(self.node_start) + 4, len(self.node))


class Weights(NamedTuple):
    """Sums of baseline x frailty over risk sets."""

    by_cascade: Array  # cascades x bins of age
    rest: Array  # per event: in its own bin, once its node is no longer at risk


@kernel
def summed_weights(sets: RiskSets, age: Array, weight: Array, n_bins: int) -> Weights:
    """From the age and the weight of each risk set."""
    by_cascade, rest = np.zeros((len(sets.start) - 1, n_bins)), np.empty(len(sets.node))
    for s in range(len(age) - 1, -1, -1):
        for e in range(sets.first[s], sets.first[s + 1]):
            rest[e] = by_cascade[sets.cascade[s], age[s]] + (1 - sets.waiting[s]) * weight[s]
        by_cascade[sets.cascade[s], age[s]] += weight[s]
    return Weights(by_cascade, rest)


@kernel
def sum_at_risk(
    sets: RiskSets, age: Array, low: int, high: int, level: Array, by_age: Array, whole: Array, total: Array
) -> None:
    """For cascades low:high, fill in each risk set's `total` of pi . mu b. Each event's pi . mu is its `level`.

    `whole` is that total over all nodes, for each of these cascades and bin of age.
    """
    gone = np.empty((1, by_age.shape[1]))
    for c in range(low, high):
        for a in range(gone.size):
            gone[0, a] = 0.0
        for s in range(*_risk_sets(sets, c)):
            now, falling = np.uint64(age[s]), 1e-300
            for e in range(np.uint64(sets.first[s]), np.uint64(sets.first[s + 1])):
                prefetch_row(by_age, sets.node[ahead(e, sets.node)])
                falling += level[e] * by_age[sets.node[e], now]
                row_add(gone, 0, by_age, sets.node[e], now, level[e])
            total[s] = max(whole[c - low, now] - gone[0, now], 0.0) + sets.waiting[s] * falling


@kernel
def after_falls(events: Events, weights: Weights, low: int, high: int, by_age: Array) -> Array:
    """Per event of cascades low:high: the sum of weight x b, over the draws at which its node was no longer at risk."""
    first = events.start[low]
    after = np.empty(events.start[high] - first)
    for e in range(np.uint64(first), np.uint64(events.start[high])):
        prefetch_row(by_age, events.node[ahead(e, events.node)])
        j, now = events.node[e], np.int64(events.age[e])
        later = row_dot(weights.by_cascade, events.cascade[e], by_age, j, now + 1)
        after[e - np.uint64(first)] = weights.rest[e] * by_age[j, now] + later
    return after


@kernel
def lost_by_node(events: Events, weights: Weights, low: int, high: int, level: Array) -> Array:
    """Nodes low:high x bins of age: the sum of weight x (pi . mu), over the same draws."""
    lost = np.zeros((high - low, weights.by_cascade.shape[1]))
    for j in range(low, high):
        for k in range(events.node_start[j], events.node_start[j + 1]):
            prefetch_row(weights.by_cascade, events.cascade[events.by_node[ahead(k, events.node)]])
            e = events.by_node[k]
            now = np.int64(events.age[e])
            lost[j - low, now] += level[e] * weights.rest[e]
            row_add(lost, j - low, weights.by_cascade, events.cascade[e], now + 1, level[e])
    return lost


@step
def _risk_sets(sets: RiskSets, c: int) -> tuple[int, int]:
    first, last = sets.start[c], sets.start[c + 1]
    return (np.int64(sets.of_event[first]), sets.of_event[last - 1] + 1) if last > first else (0, 0)  # type: ignore[return-value]
