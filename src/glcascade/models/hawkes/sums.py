"""Sums over the events before some moments, by node and by bin of delay. Each row of the log counts by its count."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from glcascade.runtime.buffers import with_room
from glcascade.runtime.compiling import Array, internal, kernel, step
from glcascade.solver.short_rows import row_add

NOWHERE = -1
# Indices in the inner loops are made unsigned, which spares numba its test for negative ones.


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
def first_since(time: Array, low: int, high: int, since: float) -> int:
    """The first of the events low:high whose time is at least `since`. The search starts at the end."""
    stride = 1
    while high - stride >= low and time[np.uint64(high - stride)] >= since:
        high, stride = high - stride, 2 * stride
    low = max(low, high - stride + 1)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if time[np.uint64(middle)] >= since else (middle + 1, high)
    return low


@step
def _bin_start(events: Events, moments: Moments, r: int, high: int, edge: float) -> int:
    """The first of moment r's possible causes before `high` whose delay is at most `edge`."""
    return first_since(events.time, moments.oldest[r], high, moments.time[r] - edge)


@step
def _causes(events: Events, moments: Moments, r: int, edges: Array, first: int, stop: int) -> tuple[int, int]:
    """The ends of the run of moment r's possible causes that lie in the bins first:stop."""
    high = moments.until[r]
    if first > 0:
        high = _bin_start(events, moments, r, high, edges[first])
    return _bin_start(events, moments, r, high, edges[stop]), high


@step
def _bin_of(then: float, now: float, edges: Array, b: int) -> int:
    """Of the delay between these times, which is known to lie in bin b or beyond."""
    while b + 2 < len(edges) and then < now - edges[np.uint32(b + 1)]:
        b += 1
    return b


@internal
def _places(sources: Array, n_nodes: int) -> Array:
    """Per node: its last place among these sources, or NOWHERE."""
    place = np.full(n_nodes, NOWHERE, np.int32)
    for k in range(len(sources)):
        place[sources[k]] = k
    return place


@step
def _bins_in_use(curves: Array, low: int, high: int) -> tuple[int, int]:
    """The ends of the run of bins in which the curves low:high are above zero."""
    first, stop = curves.shape[1], 0
    for k in range(low, high):
        for b in range(curves.shape[1]):
            if curves[k, b] > 0:
                first, stop = min(first, b), max(stop, b + 1)
    return min(first, stop), stop


@kernel
def first_at(time: Array, low: Array, high: Array, since: Array) -> Array:
    """For each k, the first of the events low[k]:high[k] whose time is at least since[k]."""
    found = np.empty(len(since), np.int64)
    for k in range(len(since)):
        found[k] = first_since(time, low[k], high[k], since[k])
    return found


@kernel
def add_terms(
    events: Events, moments: Moments, edges: Array, sources: Array, curves: Array, place: Array, per_bin: int,
    n_nodes: int, table: Array,
) -> None:  # fmt: skip
    """An earlier event of sources[k] in bin b adds curves[k, b] to table[place[k] + per_bin x b, moment]."""
    first_term, next_term = np.full(n_nodes, NOWHERE, np.int32), np.empty(len(sources), np.int32)
    for k in range(len(sources)):  # a source may have several terms, which form a chain
        next_term[k] = first_term[sources[k]]
        first_term[sources[k]] = k
    first, stop = _bins_in_use(curves, 0, len(curves))
    by_bin = np.empty((curves.shape[1], len(curves)))
    for k in range(len(curves)):
        for b in range(len(by_bin)):
            by_bin[b, k] = curves[k, b]
    own = np.zeros(len(table), np.float32)  # one moment's column, which lies scattered in the table
    for r in range(len(moments.time) * (stop > 0)):
        low, high = _causes(events, moments, r, edges, first, stop)
        b, now = first, moments.time[r]
        for back in range(1, high - low + 1):
            cause = np.uint64(high - back)
            k = first_term[np.uint32(events.node[cause])]
            if k != NOWHERE:
                b = _bin_of(events.time[cause], now, edges, b)
            while k != NOWHERE:
                term = np.uint32(k)
                height = by_bin[np.uint32(b), term]
                if height > 0:
                    own[np.uint32(place[term] + per_bin * b)] += height * events.counts[cause]
                k = next_term[term]
        for row in range(len(table)):
            table[row, r] += own[row]
            own[row] = 0


@kernel
def by_source(
    events: Events, moments: Moments, edges: Array, curves: Array, weight: Array, count: Array, n_nodes: int
) -> tuple[Array, Array]:
    """The nodes that have an event under any curve before any moment; and curves x those x (sum of x, sum of x^2).

    x is a moment's weight times the curve, summed over the node's earlier events. Each moment counts `count` times.
    """
    met, place, n_met = np.empty(n_nodes, np.int64), np.full(n_nodes, NOWHERE, np.int32), 0
    sums = np.empty((len(curves), n_nodes, 4))  # and the moment in which the node was last met, and its x so far
    for k in range(len(curves)):
        first, stop = _bins_in_use(curves, k, k + 1)
        own, curve = sums[k], curves[k]
        for r in range(len(weight) * (stop > 0)):
            low, high = _causes(events, moments, r, edges, first, stop)
            b, now, each, times = first, moments.time[r], weight[r], count[r]
            for back in range(1, high - low + 1):
                cause = np.uint64(high - back)
                node = np.uint32(events.node[cause])
                if place[node] == NOWHERE:
                    for other in range(len(curves)):
                        for part in range(4):
                            sums[other, n_met, part] = 0
                    met[n_met] = node
                    place[node] = n_met
                    n_met += 1
                b = _bin_of(events.time[cause], now, edges, b)
                i, term = np.uint32(place[node]), each * curve[np.uint32(b)] * events.counts[cause]
                before = own[i, 3] * (own[i, 2] == r)
                own[i, 0] += times * term
                own[i, 1] += times * term * (2 * before + term)
                own[i, 2], own[i, 3] = r, before + term
    return met[:n_met], sums[:, :n_met, :2]


@kernel
def correlogram(events: Events, moments: Moments, edges: Array, count: Array, sources: Array, n_nodes: int) -> Array:
    """Bins x these distinct sources: how often a moment came so long after its events. Each counts `count` times."""
    place, table = _places(sources, n_nodes), np.zeros((len(edges) - 1, len(sources)))
    for r in range(len(count)):
        high = moments.until[r]
        b = 0
        for back in range(1, high - _bin_start(events, moments, r, high, edges[-1]) + 1):
            cause = np.uint64(high - back)
            k = place[np.uint32(events.node[cause])]
            if k != NOWHERE:
                b = _bin_of(events.time[cause], moments.time[r], edges, b)
                table[np.uint32(b), np.uint32(k)] += count[r] * events.counts[cause]
    return table


@kernel
def under_own_curves(
    events: Events, moments: Moments, edges: Array, first_row: Array, first_pair: Array, sources: Array, curve: Array,
    curves: Array, count: Array, n_nodes: int,
) -> Array:  # fmt: skip
    """Pairs x (the sum of its curve over its correlogram, the same for the curve's square).

    The k-th target has moments first_row[k]:first_row[k + 1] and pairs first_pair[k]:first_pair[k + 1]. Each moment
    counts `count` times, and each pair's `curve` is a row of `curves`.
    """
    sums = np.zeros((len(sources), 2))
    first_term, next_term = np.full(n_nodes, NOWHERE, np.int32), np.empty(len(sources), np.int32)
    for target in range(len(first_row) - 1):
        for k in range(first_pair[target], first_pair[target + 1]):  # those of one source form a chain
            next_term[k] = first_term[sources[k]]
            first_term[sources[k]] = k
        for r in range(first_row[target], first_row[target + 1]):
            low, high = _causes(events, moments, r, edges, 0, curves.shape[1])
            b = 0
            for back in range(1, high - low + 1):
                cause = np.uint64(high - back)
                k = first_term[np.uint32(events.node[cause])]
                while k != NOWHERE:
                    b = _bin_of(events.time[cause], moments.time[r], edges, b)
                    height, n_meetings = curves[curve[k], b], count[r] * events.counts[cause]
                    sums[k, 0] += height * n_meetings
                    sums[k, 1] += height * height * n_meetings
                    k = next_term[k]
        for k in range(first_pair[target], first_pair[target + 1]):
            first_term[sources[k]] = NOWHERE
    return sums


@kernel
def possible_causes(
    events: Events, moments: Moments, edges: Array, sources: Array, curves: Array, n_nodes: int
) -> tuple[Array, Array, Array]:
    """(moment, cause, hazard) for each earlier event of these distinct sources at which its own curve is above zero."""
    place = _places(sources, n_nodes)
    first, stop = _bins_in_use(curves, 0, len(curves))
    moment, cause, hazard, n = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), 0
    for r in range(len(moments.time) * (stop > 0)):
        low, high = _causes(events, moments, r, edges, first, stop)
        b, most = first, n + high - low
        moment, cause, hazard = with_room(moment, most), with_room(cause, most), with_room(hazard, most)
        for earlier in range(high - 1, low - 1, -1):
            k = place[events.node[earlier]]
            if k != NOWHERE:
                b = _bin_of(events.time[earlier], moments.time[r], edges, b)
                moment[n], cause[n], hazard[n] = r, earlier, curves[k, b] * events.counts[earlier]
                n += hazard[n] > 0
    return moment[:n], cause[:n], hazard[:n]


class SparseRows(NamedTuple):
    """A sparse matrix whose rows can be multiplied a few at a time, which takes scipy longer than a rare node's fit."""

    start: Array
    column: Array
    value: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Self:
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.astype(np.float32))

    def row(self, k: int) -> tuple[Array, Array]:
        """Its columns and its values."""
        own = slice(self.start[k], self.start[k + 1])
        return self.column[own], self.value[own]

    def times(self, dense: Array, rows: Array) -> Array:
        """`dense` is in single precision, and so is the product."""
        return _times(*self, dense, rows)


@kernel
def _times(start: Array, column: Array, value: Array, dense: Array, rows: Array) -> Array:
    """See `SparseRows.times`."""
    product = np.zeros((len(rows), dense.shape[1]), np.float32)
    for r in range(len(rows)):
        for entry in range(start[rows[r]], start[rows[r] + 1]):
            row_add(product, r, dense, column[entry], 0, value[entry])
    return product
