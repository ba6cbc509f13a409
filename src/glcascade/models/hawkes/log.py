"""A log's events, its bins of delay, and the sums over earlier events that the likelihood needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.models.hawkes.echoes import LEVELS, echoes_of
from glcascade.problem.clock import gaps, group_ties, resolution
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.buffers import with_room
from glcascade.runtime.compiling import Array, kernel, step

# An event acts on so many after it, or on so many for each node. That keeps the cost linear, even in a burst.
MEMORY, MEMORY_PER_NODE = 1024, 4
MOST_BINS, NARROWEST = 36, np.sqrt(2)
FIRST_BIN = 30  # gaps between events


class Events(NamedTuple):
    node: Array
    time: Array
    oldest: Array  # the possible causes of event e are oldest[e]:tied[e]
    tied: Array  # the first event at its time. Ties do not cause each other, since they do not say which came first


class Bins(NamedTuple):
    edges: Array  # bin b holds the delays in (edges[b], edges[b + 1]]. The first edge is half the step of rounded times
    memory: int

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)


def choose_bins(cascades: Cascades) -> Bins:
    """From the shortest gaps to the time for which an event is remembered."""
    memory = max(MEMORY, MEMORY_PER_NODE * cascades.n_nodes)
    waits = gaps(cascades)
    waits = np.sort(waits[waits > 0]) if (waits > 0).any() else np.ones(1)
    tick = resolution(waits)
    low = waits[min(max(FIRST_BIN, len(waits) // 500), len(waits) // 2)] * (1 + 1e-6)
    high = max(np.quantile(_lifetimes(cascades, memory), 0.9), 2 * low)
    n_bins = int(min(np.ceil(np.log(high / low) / np.log(NARROWEST)), MOST_BINS - 1))
    edges = np.append(0, np.geomspace(low, high, n_bins + 1))
    if tick:
        edges = np.unique(tick * (np.floor(edges / tick) + 0.5))
    return Bins(edges, memory)


def _lifetimes(cascades: Cascades, memory: int) -> Array:
    """For how long each event is watched as a cause."""
    assert cascades.end is not None
    cascade, later = cascades.cascade, np.arange(cascades.n_events) + memory
    forgotten = later < cascades.start[1:][cascade]
    return np.where(forgotten, cascades.time[later * forgotten], cascades.end[cascade]) - cascades.time


class TimeInBins(NamedTuple):
    """For each bin, the time that events spent in it as causes."""

    by_node: Array  # nodes x bins
    by_stream: Array  # streams x bins
    by_loading: Array  # streams x the echoes' loadings x bins


@dataclass(eq=False)
class Log:
    cascades: Cascades  # on the model's clock. Those of one name are parts of one stream
    bins: Bins
    members: Array  # nodes x audiences, in whole numbers up to LEVELS

    def __post_init__(self) -> None:
        cascades = self.cascades
        self.echoes = echoes_of(self.members)
        self._loadings = np.hstack([echo.loadings for echo in self.echoes])
        self._diagonals = np.column_stack([echo.diagonal for echo in self.echoes])
        n_loadings = [echo.loadings.shape[1] for echo in self.echoes]
        self._echo_of_loading = np.repeat(np.arange(len(self.echoes)), n_loadings)
        self.cascade = cascade = cascades.cascade
        first, group = group_ties(cascades)
        tied = first.astype(np.int32)[group]
        oldest = np.maximum(tied - self.bins.memory, cascades.start.astype(np.int32)[cascade])
        self.events = Events(cascades.node, cascades.time, oldest, tied)
        _ = self.exposures, self.counts, self._by_node, self._loadings_so_far  # built once, before any threads start

    @cached_property
    def _named(self) -> tuple[Array, pd.Index]:
        return pd.factorize(self.cascades.labels.map(str))

    @property
    def stream(self) -> Array:
        """Per cascade: its position in `streams`."""
        return self._named[0]

    @property
    def streams(self) -> pd.Index:
        return self._named[1]

    @cached_property
    def durations(self) -> Array:
        """Per stream."""
        return np.bincount(self.stream, self.cascades.end)

    @cached_property
    def lifetimes(self) -> Array:
        return _lifetimes(self.cascades, self.bins.memory) + self.bins.edges[0]

    @cached_property
    def exposures(self) -> TimeInBins:
        cascades, stream = self.cascades, self.stream[self.cascade]
        by_loading = [
            self.time_in_bins(slice(None), stream, len(self.streams), loading[cascades.node] / LEVELS)
            for loading in self._loadings.T
        ]
        return TimeInBins(
            self.time_in_bins(slice(None), cascades.node, cascades.n_nodes),
            self.time_in_bins(slice(None), stream, len(self.streams)),
            np.stack(by_loading, axis=1),
        )

    def time_in_bins(self, events: Array | slice, group: Array, n_groups: int, weight: Array | None = None) -> Array:
        """Groups x bins: the time that these events, each in a group and with a weight, spent there as causes."""
        edges, last_bin = self.bins.edges, self._last_bin[events]
        weight = np.ones(len(last_bin)) if weight is None else weight
        place, size = group.astype(np.int64) * len(edges) + last_bin, n_groups * len(edges)
        ended = np.bincount(place, weight, size).reshape(n_groups, -1)
        until_end = np.bincount(place, weight * (self.lifetimes[events] - edges[last_bin]), size).reshape(n_groups, -1)
        outlived = np.cumsum(ended[:, :0:-1], axis=1)[:, ::-1]
        return until_end[:, :-1] + outlived * self.bins.widths

    @cached_property
    def _last_bin(self) -> Array:
        """That in which each event's lifetime ends, or one past the last."""
        return np.maximum(np.searchsorted(self.bins.edges, self.lifetimes) - 1, 0).astype(np.uint8)

    @cached_property
    def _by_node(self) -> tuple[Array, Array]:
        return group_by_node(self.cascades.node, self.cascades.n_nodes)

    @cached_property
    def _loadings_so_far(self) -> Array:
        """It may wrap round, which leaves the differences right."""
        so_far = np.zeros((self.cascades.n_events + 1, self._loadings.shape[1]), np.uint32)
        np.cumsum(self._loadings[self.cascades.node], axis=0, out=so_far[1:])
        return so_far

    def own(self, j: int) -> Array:
        """The events of node j."""
        return self._by_node[1][slice(*self._by_node[0][j : j + 2])]

    def rows(self, j: int) -> Array:
        """Those that the likelihood explains: all but the ones that open a cascade."""
        own = self.own(j)
        return own[self.cascades.time[own] > 0]

    def recent(self, j: int) -> Array:
        """Rows x echoes x bins: the sum of w_ij over the events that came so long before."""
        weights = self._loadings[j] / LEVELS**2
        echoes = self._echo_of_loading, weights, self._diagonals[j]
        return _recent(self.events, self.rows(j), self.own(j), self.bins.edges, self._loadings_so_far, *echoes)

    def echo_exposures(self, j: int) -> Array:
        """Streams x echoes x bins: the integral of `recent` over time."""
        own = self.own(j)
        own_time = self.time_in_bins(own, self.stream[self.cascade[own]], len(self.streams))
        exposures = own_time[:, None] * self._diagonals[j, :, None]
        for k, echo in enumerate(self._echo_of_loading):
            exposures[:, echo] += self.exposures.by_loading[:, k] * (self._loadings[j, k] / LEVELS)
        return np.maximum(exposures, 0)

    @cached_property
    def counts(self) -> sparse.csr_array:
        """Nodes x streams: their events."""
        where = self.cascades.node, self.stream[self.cascade]
        return sparse.csr_array((np.ones(self.cascades.n_events), where), (self.cascades.n_nodes, len(self.streams)))

    def mean_over_events(self, by_stream: Array) -> Array:
        """Per node."""
        return self.counts @ by_stream / np.maximum(np.diff(self._by_node[0]), 1)

    def horizon(self, curve: Array) -> Array:
        """The bins' edges, as far as the curve reaches."""
        return self.bins.edges[: len(np.trim_zeros(curve, "b")) + 1]

    def columns(self, rows: Array, sources: Array, curve: Array) -> Array:
        """Rows x sources: the curve, summed over that source's earlier events."""
        slot = np.full(self.cascades.n_nodes, len(sources), np.int32)
        slot[sources] = np.arange(len(sources))
        return _columns(self.events, rows, self.horizon(curve), curve, slot, len(sources))[:, :-1]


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


@kernel
def _recent(
    events: Events, rows: Array, own: Array, edges: Array, so_far: Array, echo: Array, weights: Array, diagonal: Array
) -> Array:
    """`so_far` has the running sum of each loading, which belongs to an `echo` and has a weight for this node."""
    table = np.zeros((len(rows), len(diagonal), len(edges) - 1), np.float32)
    sums = np.empty(len(diagonal))
    n_earlier = 0  # of the node's own events
    for r, e in enumerate(rows):
        high, oldest = np.int64(events.tied[e]), np.int64(events.oldest[e])
        while own[n_earlier] < high:
            n_earlier += 1
        n_left = n_earlier
        for b in range(len(edges) - 1):
            low = _first_since(events.time, oldest, high, events.time[e] - edges[b + 1])
            if low < high:
                n_own = 0
                while n_left > 0 and own[n_left - 1] >= low:
                    n_own += 1
                    n_left -= 1
                for c in range(len(sums)):
                    sums[c] = diagonal[c] * n_own
                for k in range(len(weights)):
                    sums[echo[k]] += weights[k] * np.uint32(so_far[high, k] - so_far[low, k])
                for c in range(len(sums)):
                    if sums[c] > 1e-9:  # anything less is left by rounding
                        table[r, c, b] = sums[c]
            high = low
    return table


@kernel
def _columns(events: Events, rows: Array, edges: Array, curve: Array, slot: Array, n_slots: int) -> Array:
    """The sum of curve(delay) over the earlier events of each slot's node. One more slot takes all other nodes."""
    table = np.zeros((len(rows), n_slots + 1), np.float32)
    for r, e in enumerate(rows):
        high = np.int64(events.tied[e])
        for b in range(len(edges) - 1):
            low = _first_since(events.time, np.int64(events.oldest[e]), high, events.time[e] - edges[b + 1])
            for cause in range(np.uint64(low), np.uint64(high)):
                table[r, np.uint32(slot[events.node[cause]])] += curve[b]
            high = low
    return table


@kernel
def by_source(events: Events, rows: Array, edges: Array, curve: Array, weight: Array, n_nodes: int) -> Array:
    """With x = a row's weight x the curve summed over a node's earlier events: per node, the sums of x and of x^2."""
    sums = np.zeros((n_nodes, 4))  # and the row in which the node was last met, and its x so far
    for r, e in enumerate(rows):
        high = np.int64(events.tied[e])
        for b in range(len(edges) - 1):
            low = _first_since(events.time, np.int64(events.oldest[e]), high, events.time[e] - edges[b + 1])
            term = weight[r] * curve[b]
            for cause in range(np.uint64(low), np.uint64(high)):
                i = events.node[cause]
                before = sums[i, 3] * (sums[i, 2] == r)
                sums[i, 0] += term
                sums[i, 1] += term * (2 * before + term)
                sums[i, 2], sums[i, 3] = r, before + term
            high = low
    return sums[:, :2]


@kernel
def by_delay(events: Events, rows: Array, edges: Array, theta: Array) -> Array:
    """Rows x bins: the sum of theta over the nodes of the events that came so long before."""
    table = np.zeros((len(rows), len(edges) - 1), np.float32)
    for r, e in enumerate(rows):
        high = np.int64(events.tied[e])
        for b in range(len(edges) - 1):
            low, total = _first_since(events.time, np.int64(events.oldest[e]), high, events.time[e] - edges[b + 1]), 0.0
            for cause in range(np.uint64(low), np.uint64(high)):
                total += theta[events.node[cause]]
            table[r, b], high = total, low
    return table


@kernel
def possible_causes(
    events: Events, rows: Array, edges: Array, curve: Array, theta: Array
) -> tuple[Array, Array, Array]:
    """(row, cause, theta x curve(delay)) for each earlier event whose node has any weight."""
    row, cause, hazard, n = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), 0
    for r, e in enumerate(rows):
        high = np.int64(events.tied[e])
        most = n + high - events.oldest[e]
        row, cause, hazard = with_room(row, most), with_room(cause, most), with_room(hazard, most)
        for b in range(len(edges) - 1):
            low = _first_since(events.time, np.int64(events.oldest[e]), high, events.time[e] - edges[b + 1])
            for earlier in range(low, high):
                row[n], cause[n], hazard[n] = r, earlier, theta[events.node[earlier]] * curve[b]
                n += hazard[n] > 0
            high = low
    return row[:n], cause[:n], hazard[:n]
