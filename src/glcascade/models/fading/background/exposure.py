"""Sums of the background over risk sets.

Each is the sum as if every node stayed at risk, less what the infections took off. That part adds up over nodes.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from glcascade.models.fading.risk_sets import RiskSets
from glcascade.runtime.compiling import Array, kernel
from glcascade.solver.short_rows import ahead, prefetch_row, row_add, row_dot

SOURCE = 0  # the bin of age in which a cascade's sources are drawn


class BlockEvents(NamedTuple):
    """The events of one block of nodes. Cascade c has start[c]:start[c + 1]."""

    start: Array
    node: Array  # its place in the block
    age: Array  # its bin

    def matrix(self, values: Array, cascades: slice, n_nodes: int) -> sparse.csr_array:
        """These cascades x nodes, from a value for each event of the block."""
        start = self.start[cascades.start : cascades.stop + 1]
        own = slice(start[0], start[-1])
        return sparse.csr_array((values[own], self.node[own], start - start[0]), (len(start) - 1, n_nodes))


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
def levels(events: BlockEvents, mixture: Array, rate: Array) -> Array:
    """Each event's pi . mu."""
    start, node, level = events.start, events.node, np.empty(len(events.node))
    for c in range(len(start) - 1):
        for e in range(np.uint64(start[c]), np.uint64(start[c + 1])):
            prefetch_row(rate, node[ahead(e, node)])
            level[e] = row_dot(mixture, c, rate, node[e], 0)
    return level


@kernel
def gone_by_bin(events: BlockEvents, low: int, high: int, level: Array, by_age: Array) -> Array:
    """Cascades low:high x bins of age: the sum of level x b, over the nodes that fell in an earlier bin."""
    gone = np.zeros((high - low, by_age.shape[1]))
    for c in range(low, high):
        for e in range(np.uint64(events.start[c]), np.uint64(events.start[c + 1])):
            prefetch_row(by_age, events.node[ahead(e, events.node)])
            row_add(gone, c - low, by_age, events.node[e], np.int64(events.age[e]) + 1, level[e])
    return gone


@kernel
def sum_at_risk(sets: RiskSets, age: Array, at_start: Array, own: Array) -> Array:
    """Each risk set's total. `at_start` is that of each cascade as a bin begins, and `own` is each event's part."""
    total, left = np.empty(len(age)), 0.0
    for s in range(len(age)):
        if s == 0 or sets.cascade[s] != sets.cascade[s - 1] or age[s] != age[s - 1]:
            left = at_start[sets.cascade[s], age[s]]
        falling = 1e-300
        for e in range(np.uint64(sets.first[s]), np.uint64(sets.first[s + 1])):
            falling += own[e]
        left -= falling
        total[s] = max(left, 0.0) + sets.waiting[s] * falling
    return total


@kernel
def after_falls(events: BlockEvents, weights: Weights, by_age: Array) -> Array:
    """Per event: the sum of weight x b, over the draws at which its node was no longer at risk."""
    after = np.empty(len(events.node))
    for c in range(len(events.start) - 1):
        for e in range(np.uint64(events.start[c]), np.uint64(events.start[c + 1])):
            prefetch_row(by_age, events.node[ahead(e, events.node)])
            j, now = events.node[e], np.int64(events.age[e])
            after[e] = weights.rest[e] * by_age[j, now] + row_dot(weights.by_cascade, c, by_age, j, now + 1)
    return after


@kernel
def lost_by_node(events: BlockEvents, weights: Weights, level: Array, n_nodes: int) -> Array:
    """Nodes x bins of age: the sum of weight x level, over the same draws."""
    lost = np.zeros((n_nodes, weights.by_cascade.shape[1]))
    for c in range(len(events.start) - 1):
        for e in range(np.uint64(events.start[c]), np.uint64(events.start[c + 1])):
            prefetch_row(lost, events.node[ahead(e, events.node)])
            j, now = events.node[e], np.int64(events.age[e])
            lost[j, now] += level[e] * weights.rest[e]
            row_add(lost, j, weights.by_cascade, c, now + 1, level[e])
    return lost
