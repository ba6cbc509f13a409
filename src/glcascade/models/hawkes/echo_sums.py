"""Sums over all events by their nodes' loadings, and their integrals. Running sums spare a visit to each event."""

from typing import NamedTuple

import numpy as np

from glcascade.models.hawkes.sums import Events, Moments, first_since
from glcascade.runtime.compiling import Array, internal, kernel, step

MARK_EVERY = 8  # events. A running sum for every event would be most of a log's memory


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
    """Marks x loadings: the sum of count x loading over all events before the mark."""
    so_far, total = np.empty((len(node) // MARK_EVERY + 1, loadings.shape[1])), np.zeros(loadings.shape[1])
    for mark in range(len(so_far)):
        for k in range(len(total)):
            so_far[mark, k] = total[k]
            for e in range(mark * MARK_EVERY, min((mark + 1) * MARK_EVERY, len(node))):
                total[k] += count[e] * loadings[node[e], k]
    return so_far


class EchoWeights(NamedTuple):
    so_far: Array  # see `running_sums`
    counts: Array  # per event
    loadings: Array  # nodes x loadings
    echo: Array  # per loading: that to which it belongs
    weights: Array  # nodes x loadings
    diagonals: Array  # nodes x echoes: see `Echo.diagonal`


@kernel
def recent(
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
        _fill_table(events, moments, edges, echoes, own, j, first[k], first[k + 1], tables)
    return tables


@internal
def _fill_table(
    events: Events, moments: Moments, edges: Array, echoes: EchoWeights, own: Array, j: int, first: int, stop: int,
    tables: Array,
) -> None:  # fmt: skip
    """Of node j, whose events are `own`."""
    echo, weights, diagonal = echoes.echo, echoes.weights[j], echoes.diagonals[j]
    n_bins = len(edges) - 1
    sums, starts = np.empty(len(diagonal)), np.empty(n_bins, np.int64)
    in_use, n_in_use = np.empty(len(weights), np.uint32), 0  # a node belongs to few audiences
    for k in range(len(weights)):
        in_use[n_in_use] = k
        n_in_use += weights[k] != 0
    until_high = np.empty(len(weights))
    n_earlier = 0  # of the node's own rows
    for r in range(first, stop):
        high, column = moments.until[r], len(sums) * n_bins * first + r - first
        while n_earlier < len(own) and own[n_earlier] < high:
            n_earlier += 1
        n_left = n_earlier
        _all_bin_starts(events, moments, r, edges, starts)
        for k in in_use[:n_in_use]:
            until_high[k] = _sum_before(events, echoes, high, k)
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
                    until_low = _sum_before(events, echoes, low, k)
                    sums[np.uint32(echo[k])] += weights[k] * (until_high[k] - until_low)
                    until_high[k] = until_low
                for c in range(len(sums)):
                    if sums[c] > 1e-9 * (1 + n_own):  # anything less is left by rounding
                        tables[np.uint64(column + (c * n_bins + b) * (stop - first))] = sums[c]
            high = low


@step
def _sum_before(events: Events, echoes: EchoWeights, event: int, k: int) -> float:
    """Of count x loading k."""
    mark = np.uint64(event) // np.uint64(MARK_EVERY)
    total = echoes.so_far[mark, k]
    for e in range(mark * np.uint64(MARK_EVERY), np.uint64(event)):
        total += echoes.counts[e] * echoes.loadings[events.node[e], k]
    return total


@step
def _all_bin_starts(events: Events, moments: Moments, r: int, edges: Array, starts: Array) -> None:
    """For every bin: the first of moment r's possible causes whose delay is not beyond it.

    The searches halve their strides in step, so their reads overlap. A bin joins in once the stride fits into it,
    so short delays take few steps however much is remembered.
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
