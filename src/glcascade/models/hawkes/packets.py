"""A log on the grid of its presence, where the time after each event counts by how present a node was in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from glcascade.models.hawkes.echoes import LEVELS
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.sums import SparseRows
from glcascade.models.presence import Presence
from glcascade.models.presence.calendar import calendar_times
from glcascade.runtime.compiling import Array, kernel

MOST_TABULATED = 2**24  # loadings x bins x cells


class BinsOnGrid(NamedTuple):
    """Where the bins of delay after each packet lie."""

    cell: Array  # packets x edges
    offset: Array  # the same: from the start of that cell
    watched: Array  # packets x bins
    per_length: Array  # the same, as a share of the bin's length
    n_within: Array  # per packet: the bins that end in the cell in which the first begins


@dataclass(eq=False)
class LogOnCalendar:
    """A log's events, in packets: those of one cell of the presence's grid are taken to come at their mean time.

    An entry is the events of one stream in one packet, and a visit is those of one node.
    """

    log: Log
    presence: Presence

    def __post_init__(self) -> None:
        log, cascades = self.log, self.log.cascades
        assert cascades.origin is not None and cascades.end is not None
        self.on_grid = self.presence.on(cascades)
        self.times = calendar_times(cascades)
        self.cell = self.on_grid.cell(self.times)
        self.packet_cell, self.packet = np.unique(self.cell, return_inverse=True)
        self.packets = np.arange(len(self.packet_cell))
        self.cell_lengths = np.diff(self.on_grid.grid.cuts)
        begins = cascades.origin + log.bins.half_step
        ends = np.array([begins, begins + cascades.end])
        self.end_cells = self.on_grid.cell(ends)
        self.end_offsets = ends - self.on_grid.grid.cuts[self.end_cells]
        sizes = np.bincount(self.packet, log.count)

        # The bins of delay after each packet, as far as any of its events is watched.
        longest = np.zeros(len(sizes))
        np.maximum.at(longest, self.packet, log.lifetimes)
        mean_time = np.bincount(self.packet, log.count * (self.times - self.times.min())) / sizes + self.times.min()
        edges = mean_time[:, None] + np.minimum(log.bins.edges, longest[:, None])
        watched = log.time_in_bins(slice(None), self.packet, len(sizes)) / sizes[:, None]  # by a mean event
        self.watched = watched.astype(np.float32)
        cell = self.on_grid.cell(edges).astype(np.uint32)
        per_length = (watched / np.maximum(np.diff(edges), 1e-300) * (np.diff(edges) > 0)).astype(np.float32)
        n_within = np.sum(cell[:, 1:] == cell[:, :1], axis=1)
        self.bins = BinsOnGrid(cell, edges - self.on_grid.grid.cuts[cell], self.watched, per_length, n_within)

        by_node = self._counted(cascades.node, cascades.n_nodes)
        self.by_node = SparseRows.of(by_node)
        # It turns a sum over a node's packets into one over its own events' time, which differs by stream.
        self.per_node_watched = log.exposures.by_node / (by_node @ watched + 1e-300)
        stream = log.stream[log.cascade]
        self._by_stream = SparseRows.of(self._counted(stream, len(log.streams)))
        keys, self.entry = np.unique(stream * len(sizes) + self.packet, return_inverse=True)
        self.entry_stream, self.entry_packet = np.divmod(keys, len(sizes))
        by_entry = sparse.csr_array((log.count, (self.entry, cascades.node)), (len(keys), cascades.n_nodes))
        self.entry_loadings = [(by_entry @ (echo.loadings / LEVELS)).T.copy() for echo in log.echoes]

    @cached_property
    def visit(self) -> Array:
        """Per event: its place among the values of `by_node`."""
        keys = self.log.cascades.node.astype(np.int64) * len(self.packets) + self.packet
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def is_pooled(self) -> bool:
        """Whether sums over all packets can be made once for each loading, and not once for each node."""
        n_loadings = sum(map(len, self.entry_loadings))
        size = n_loadings * self.watched.shape[1] * len(self.cell_lengths)
        return len(self.log.streams) == 1 and size <= MOST_TABULATED

    def integral(self, presence: Array) -> Array:
        """Up to the start of each cell."""
        return _integral(presence, self.cell_lengths)

    def present(self, presence: Array, so_far: Array, packets: Array, n_bins: int) -> Array:
        """Packets x the first bins: the time watched, times the mean presence in it. `so_far` is its `integral`."""
        return _present(self.bins, packets, n_bins, presence, so_far)

    def after_own_events(self, nodes: Array, presence: Array) -> Array:
        """(Present, watched) x nodes x bins: the time at that delay after the node's own events."""
        return _after_own_events(self.bins, self.by_node, nodes.astype(np.int64), presence, self.cell_lengths)

    @cached_property
    def time_in_cells(self) -> list[Array]:
        """For each echo, loadings x bins x cells: the time in a cell at that delay after events, by their loading."""
        return [_time_in_cells(self.bins, each, self.cell_lengths) for each in self.entry_loadings]

    @cached_property
    def time_in_all_cells(self) -> list[Array]:
        """The same, summed over the cells."""
        return [each @ self.watched for each in self.entry_loadings]

    def by_stream(self, weights: Array, table: Array) -> Array:
        """Streams x bins: the sum over entries of their weight times their packet's row of the table."""
        return self._by_stream._replace(value=weights).times(table, np.arange(len(self.log.streams)))

    def _counted(self, group: Array, n_groups: int) -> sparse.csr_array:
        """Groups x packets: their events."""
        return sparse.csr_array((self.log.count, (group, self.packet)), (n_groups, len(self.watched)))


@kernel
def _integral(presence: Array, lengths: Array) -> Array:
    """See `LogOnCalendar.integral`."""
    so_far, total = np.empty(len(lengths)), 0.0
    for c in range(len(lengths)):
        so_far[c] = total
        total += presence[c] * lengths[c]
    return so_far


@kernel
def _present(bins: BinsOnGrid, packets: Array, n_bins: int, presence: Array, so_far: Array) -> Array:
    """See `LogOnCalendar.present`."""
    result = np.empty((len(packets), n_bins), np.float32)
    for row in range(len(packets)):
        k = np.uint64(packets[row])
        within, low = np.uint32(min(bins.n_within[k], n_bins)), bins.cell[k, 0]
        at_first = presence[low]
        for b in range(n_bins):  # whole rows are faster, though the later bins are then written again
            result[row, b] = at_first * bins.watched[k, b]
        until_low = at_first * bins.offset[k, within]  # from the start of its cell
        for b in range(within, np.uint32(n_bins)):
            edge = b + np.uint32(1)
            high = bins.cell[k, edge]
            until_high = presence[high] * bins.offset[k, edge]
            result[row, b] = max(so_far[high] - so_far[low] + until_high - until_low, 0.0) * bins.per_length[k, b]
            low, until_low = high, until_high
    return result


@kernel
def _after_own_events(bins: BinsOnGrid, visits: SparseRows, nodes: Array, presence: Array, lengths: Array) -> Array:
    """See `LogOnCalendar.after_own_events`."""
    time = np.zeros((2, len(nodes), bins.watched.shape[1]))
    for k, j in enumerate(nodes):
        first, packets = visits.start[j], visits.column[visits.start[j] : visits.start[j + 1]]
        present = _present(bins, packets, time.shape[2], presence[k], _integral(presence[k], lengths))
        for row in range(len(packets)):
            for b in range(time.shape[2]):
                time[0, k, b] += visits.value[first + row] * np.float64(present[row, b])
                time[1, k, b] += visits.value[first + row] * np.float64(bins.watched[packets[row], b])
    return time


@kernel
def _time_in_cells(bins: BinsOnGrid, loadings: Array, lengths: Array) -> Array:
    """The transpose of `_present`, for each row of loadings x packets."""
    n_packets, n_bins = bins.watched.shape
    table = np.empty((len(loadings), n_bins, len(lengths)), np.float32)
    for loading in range(len(loadings)):
        for b in range(n_bins):
            at_ends, change = np.zeros(len(lengths)), np.zeros(len(lengths))  # the latter of the weight on whole cells
            for k in range(n_packets):
                low, high = bins.cell[k, b], bins.cell[k, b + 1]
                if low == high:
                    at_ends[low] += loadings[loading, k] * bins.watched[k, b]
                else:
                    weight = loadings[loading, k] * bins.per_length[k, b]
                    change[low] += weight
                    change[high] -= weight
                    at_ends[low] -= weight * bins.offset[k, b]
                    at_ends[high] += weight * bins.offset[k, b + 1]
            weight = 0.0
            for c in range(len(lengths)):
                weight += change[c]
                table[loading, b, c] = max(weight * lengths[c] + at_ends[c], 0.0)
    return table
