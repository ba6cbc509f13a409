"""Sums over the events before some moments, by node and by bin of delay. Each row of the log counts by its count."""

from typing import NamedTuple

import numpy as np

from glcascade.runtime.buffers import with_room
from glcascade.runtime.compiling import Array, kernel, step


class Events(NamedTuple):
    node: Array
    time: Array
    counts: Array


class Moments(NamedTuple):
    """Times at which a rate is wanted, in the log's order. The possible causes of moment r are oldest[r]:until[r]."""

    time: Array
    oldest: Array
    until: Array


@step
def _first_since(time: Array, low: int, high: int, since: float) -> int:
    """The first of the events low:high whose time is at least `since`. The search starts at the end."""
    stride = 1
    while high - stride >= low and time[high - stride] >= since:
        high, stride = high - stride, 2 * stride
    low = max(low, high - stride + 1)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if time[middle] >= since else (middle + 1, high)
    return low


@step
def _bin_start(events: Events, moments: Moments, r: int, high: int, edge: float) -> int:
    """The first of moment r's possible causes before `high` whose delay is at most `edge`."""
    return _first_since(events.time, moments.oldest[r], high, moments.time[r] - edge)


@step
def _end_of_causes(events: Events, moments: Moments, r: int, edges: Array, first_bin: int) -> int:
    """One past the last of moment r's possible causes that lie in `first_bin` or beyond."""
    if first_bin == 0:
        return moments.until[r]
    return _bin_start(events, moments, r, moments.until[r], edges[first_bin])


@kernel
def first_at(time: Array, low: Array, high: Array, since: Array) -> Array:
    """For each k, the first of the events low[k]:high[k] whose time is at least since[k]."""
    found = np.empty(len(since), np.int64)
    for k in range(len(since)):
        found[k] = _first_since(time, low[k], high[k], since[k])
    return found


@kernel
def echo_sums(
    events: Events, moments: Moments, own: Array, edges: Array, so_far: Array, echo: Array, weights: Array,
    diagonal: Array,
) -> Array:  # fmt: skip
    """Moments x echoes x bins: the sum of w_ij over the events that came so long before. `own` are those of j.

    `so_far` has the running sum of each loading, which belongs to an `echo` and has a weight for this node.
    """
    table = np.zeros((len(moments.time), len(diagonal), len(edges) - 1), np.float32)
    sums = np.empty(len(diagonal))
    n_earlier = 0  # of the node's own rows
    for r in range(len(table)):
        high = moments.until[r]
        while n_earlier < len(own) and own[n_earlier] < high:
            n_earlier += 1
        n_left = n_earlier
        for b in range(len(edges) - 1):
            low = _bin_start(events, moments, r, high, edges[b + 1])
            if low < high:
                n_own = 0.0
                while n_left > 0 and own[n_left - 1] >= low:
                    n_left -= 1
                    n_own += events.counts[own[n_left]]
                for c in range(len(sums)):
                    sums[c] = diagonal[c] * n_own
                for k in range(len(weights)):
                    sums[echo[k]] += weights[k] * (so_far[high, k] - so_far[low, k])
                for c in range(len(sums)):
                    if sums[c] > 1e-9 * (1 + n_own):  # anything less is left by rounding
                        table[r, c, b] = sums[c]
            high = low
    return table


@kernel
def by_slot(events: Events, moments: Moments, edges: Array, curve: Array, slot: Array, n_slots: int) -> Array:
    """Moments x slots: the curve, summed over the earlier events of the nodes that have that slot."""
    table = np.zeros((len(moments.time), n_slots), np.float32)
    first_bin = np.argmax(curve > 0)
    for r in range(len(table)):
        high = _end_of_causes(events, moments, r, edges, first_bin)
        for b in range(first_bin, len(edges) - 1):
            low = _bin_start(events, moments, r, high, edges[b + 1])
            for cause in range(np.uint64(low), np.uint64(high)):
                table[r, np.uint32(slot[events.node[cause]])] += curve[b] * events.counts[cause]
            high = low
    return table


@kernel
def by_source(
    events: Events, moments: Moments, edges: Array, curve: Array, weight: Array, count: Array, n_nodes: int
) -> Array:
    """With x = a moment's weight x the curve summed over a node's earlier events: per node, the sums of x and x^2.

    Each moment counts `count` times.
    """
    sums = np.zeros((n_nodes, 4))  # and the moment in which the node was last met, and its x so far
    first_bin = np.argmax(curve > 0)
    for r in range(len(weight)):
        high = _end_of_causes(events, moments, r, edges, first_bin)
        for b in range(first_bin, len(edges) - 1):
            low = _bin_start(events, moments, r, high, edges[b + 1])
            each, times = weight[r] * curve[b], count[r]
            for cause in range(np.uint64(low), np.uint64(high)):
                i, term = events.node[cause], each * events.counts[cause]
                before = sums[i, 3] * (sums[i, 2] == r)
                sums[i, 0] += times * term
                sums[i, 1] += times * term * (2 * before + term)
                sums[i, 2], sums[i, 3] = r, before + term
            high = low
    return sums[:, :2]


@kernel
def by_source_and_bin(
    events: Events, moments: Moments, edges: Array, weight: Array, count: Array, n_nodes: int
) -> Array:
    """Bins x nodes x 2: `by_source` for each bin alone, with a curve of one."""
    sums = np.zeros((len(edges) - 1, n_nodes, 4))
    for r in range(len(weight)):
        high, each, times = moments.until[r], weight[r], count[r]
        for b in range(len(edges) - 1):
            low = _bin_start(events, moments, r, high, edges[b + 1])
            for cause in range(np.uint64(low), np.uint64(high)):
                i, term = events.node[cause], each * events.counts[cause]
                before = sums[b, i, 3] * (sums[b, i, 2] == r)
                sums[b, i, 0] += times * term
                sums[b, i, 1] += times * term * (2 * before + term)
                sums[b, i, 2], sums[b, i, 3] = r, before + term
            high = low
    return sums[:, :, :2]


@kernel
def by_delay(events: Events, moments: Moments, edges: Array, slot: Array, curves: Array) -> Array:
    """Moments x bins: the sum of curves[bin, its node's slot] over the events that came so long before."""
    table = np.zeros((len(moments.time), len(edges) - 1), np.float32)
    for r in range(len(table)):
        high = moments.until[r]
        for b in range(len(edges) - 1):
            low, total = _bin_start(events, moments, r, high, edges[b + 1]), 0.0
            for cause in range(np.uint64(low), np.uint64(high)):
                total += curves[b, np.uint32(slot[events.node[cause]])] * events.counts[cause]
            table[r, b], high = total, low
    return table


@kernel
def possible_causes(
    events: Events, moments: Moments, edges: Array, slot: Array, curves: Array
) -> tuple[Array, Array, Array]:
    """(moment, cause, its term of `by_delay`) for each earlier event whose term is above zero."""
    moment, cause, hazard, n = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), 0
    for r in range(len(moments.time)):
        high = moments.until[r]
        most = n + high - moments.oldest[r]
        moment, cause, hazard = with_room(moment, most), with_room(cause, most), with_room(hazard, most)
        for b in range(len(edges) - 1):
            low = _bin_start(events, moments, r, high, edges[b + 1])
            for earlier in range(low, high):
                moment[n], cause[n] = r, earlier
                hazard[n] = curves[b, slot[events.node[earlier]]] * events.counts[earlier]
                n += hazard[n] > 0
            high = low
    return moment[:n], cause[:n], hazard[:n]
