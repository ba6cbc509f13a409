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
def _all_bin_starts(events: Events, moments: Moments, r: int, edges: Array, starts: Array) -> None:
    """Fill in `_bin_start` for every bin. The searches halve their strides in step, so their reads overlap.

    A bin joins in once the stride fits into it, so short delays take few steps however much is remembered.
    """
    now, oldest, until = moments.time[r], moments.oldest[r], moments.until[r]
    for b in range(len(starts)):
        starts[b] = until
    stride, first = 1, len(starts)
    while 2 * stride <= until - oldest:
        stride *= 2
    while stride > 0 and oldest < until:
        while first > 0 and events.time[np.uint64(until - stride)] >= now - edges[first]:
            first -= 1
        for b in range(np.uint64(first), np.uint64(len(starts))):
            earlier = max(starts[b] - stride, oldest)
            starts[b] = earlier if events.time[np.uint64(earlier)] >= now - edges[b + np.uint64(1)] else starts[b]
        stride //= 2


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
def time_in_bins(
    node: Array, time: Array, count: Array, lifetime: Array, group: Array, n_groups: int, loadings: Array, edges: Array
) -> Array:
    """Groups x loadings x bins: the time that some events spent there as causes, each by its count and its loading."""
    n_bins, first_lag = len(edges) - 1, int(edges[0] < 0)
    spent = np.zeros((n_groups, loadings.shape[1], n_bins))
    ended = np.zeros((n_groups, loadings.shape[1], n_bins + 1))  # by the bin in which they do, or one past the last
    for e in range(len(node)):
        last = max(first_since(edges, 0, len(edges), lifetime[e]) - 1, 0)
        for k in range(loadings.shape[1]):
            weight = count[e] * loadings[node[e], k]
            ended[group[e], k, last] += weight
            if first_lag <= last < n_bins:
                spent[group[e], k, last] += weight * (lifetime[e] - edges[last])
            if first_lag and time[e] > 0:  # the ties of the step that opens a cascade are not explained
                spent[group[e], k, 0] += weight * (edges[1] - edges[0])
    for g in range(n_groups):
        for k in range(loadings.shape[1]):
            outlived = 0.0
            for b in range(n_bins - 1, first_lag - 1, -1):
                outlived += ended[g, k, b + 1]
                spent[g, k, b] += outlived * (edges[b + 1] - edges[b])
    return spent


@kernel
def running_sums(node: Array, count: Array, loadings: Array) -> Array:
    """Loadings x events: the sum of count x loading over all earlier events. A node reads only a few of these rows."""
    so_far = np.empty((loadings.shape[1], len(node) + 1))
    for k in range(len(so_far)):
        total = 0.0
        for e in range(len(node)):
            so_far[k, e] = total
            total += count[e] * loadings[node[e], k]
        so_far[k, len(node)] = total
    return so_far


class EchoWeights(NamedTuple):
    so_far: Array  # loadings x events: see `running_sums`
    echo: Array  # per loading: that to which it belongs
    weights: Array  # nodes x loadings
    diagonals: Array  # nodes x echoes: see `Echo.diagonal`


@kernel
def echo_sums(
    events: Events, moments: Moments, edges: Array, echoes: EchoWeights, by_node: tuple[Array, Array], nodes: Array,
    first: Array,
) -> Array:  # fmt: skip
    """A table for each node, end to end. The k-th node has moments first[k]:first[k + 1].

    A table is echoes x bins x its moments: the sum of w_ij over the events that came so long before.
    """
    n_echoes, n_bins = echoes.diagonals.shape[1], len(edges) - 1
    tables = np.zeros(n_echoes * n_bins * len(moments.time), np.float32)
    for k, j in enumerate(nodes):
        own = by_node[1][by_node[0][j] : by_node[0][j + 1]]
        _fill_echo_sums(events, moments, edges, echoes, own, j, first[k], first[k + 1], tables)
    return tables


@internal
def _fill_echo_sums(
    events: Events, moments: Moments, edges: Array, echoes: EchoWeights, own: Array, j: int, first: int, stop: int,
    tables: Array,
) -> None:  # fmt: skip
    """Of node j, whose events are `own`."""
    so_far, echo, weights, diagonal = echoes.so_far, echoes.echo, echoes.weights[j], echoes.diagonals[j]
    n_bins = len(edges) - 1
    sums, starts = np.empty(len(diagonal)), np.empty(n_bins, np.int64)
    in_use, n_in_use = np.empty(len(weights), np.uint32), 0  # a node belongs to few audiences
    for k in range(len(weights)):
        in_use[n_in_use] = k
        n_in_use += weights[k] != 0
    n_earlier = 0  # of the node's own rows
    for r in range(first, stop):
        high, column = moments.until[r], len(sums) * n_bins * first + r - first
        while n_earlier < len(own) and own[n_earlier] < high:
            n_earlier += 1
        n_left = n_earlier
        _all_bin_starts(events, moments, r, edges, starts)
        for b in range(len(starts)):
            low = starts[b]
            if low < high:
                n_own = 0.0
                while n_left > 0 and own[n_left - 1] >= low:
                    n_left -= 1
                    n_own += events.counts[own[n_left]]
                for c in range(len(sums)):
                    sums[c] = diagonal[c] * n_own
                for k in in_use[:n_in_use]:
                    sums[np.uint32(echo[k])] += weights[k] * (so_far[k, np.uint64(high)] - so_far[k, np.uint64(low)])
                for c in range(len(sums)):
                    if sums[c] > 1e-9 * (1 + n_own):  # anything less is left by rounding
                        tables[np.uint64(column + (c * n_bins + b) * (stop - first))] = sums[c]
            high = low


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
