"""For how long one node was exposed to each part of its rate. Each moment counts by the node's presence in it."""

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

BLOCK_CELLS = 2**21  # nodes x what each needs of the calendar, which are worked on at once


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

    An entry is the events of one stream in one packet.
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

    def by_stream(self, weights: Array, table: Array) -> Array:
        """Streams x bins: the sum over entries of their weight times their packet's row of the table."""
        if len(self.log.streams) == 1:  # the entries are the packets, and a dense product is several times as fast
            return weights[None] @ table
        return self._by_stream._replace(value=weights).times(table, np.arange(len(self.log.streams)))

    def _counted(self, group: Array, n_groups: int) -> sparse.csr_array:
        """Groups x packets: their events."""
        return sparse.csr_array((self.log.count, (group, self.packet)), (n_groups, len(self.watched)))


class Exposure:
    """Of a node that is always there."""

    def __init__(self, log: Log, j: int) -> None:
        self.log = log
        self.j = j

    def at(self, events: Array) -> Array:
        """The node's presence at these events."""
        return np.ones(len(events))

    def at_times(self, cascade: Array, time: Array) -> Array:
        """The same at any times in these cascades."""
        return np.ones(len(time))

    def by_cascade(self) -> Array:
        """To a constant."""
        assert self.log.cascades.end is not None
        return self.log.cascades.end

    def by_stream(self) -> Array:
        return np.bincount(self.log.stream, self.by_cascade())

    def to_echoes(self) -> Array:
        """Streams x echoes x bins."""
        return self.log.echo_exposures(self.j)

    def to_sources(self, sources: Array) -> Array:
        """Sources x bins: to the time after each one's events."""
        return self.log.exposures.by_node[sources]


class ExposureOnCalendar(Exposure):
    def __init__(self, calendar: LogOnCalendar, j: int, presence: Array) -> None:
        """`presence` is per cell, and is scaled to be one, on average, at the node's own events."""
        super().__init__(calendar.log, j)
        self._calendar = calendar
        self.presence = presence

    def at(self, events: Array) -> Array:
        return self.presence[self._calendar.cell[events]]

    def at_times(self, cascade: Array, time: Array) -> Array:
        assert self.log.cascades.origin is not None
        return self.presence[self._calendar.on_grid.cell(self.log.cascades.origin[cascade] + time)]

    def until_ends(self) -> Array:
        """2 x cascades: the integral of the presence, up to each one's start and its end."""
        cell = self._calendar.end_cells
        return self.so_far[cell] + self.presence[cell] * self._calendar.end_offsets

    def by_cascade(self) -> Array:
        start, end = self.until_ends()
        return end - start

    def to_echoes(self) -> Array:
        log, calendar, exposures = self.log, self._calendar, super().to_echoes()
        own = log.own(self.j)
        for k, echo in enumerate(log.echoes):
            if echo.is_common and echo.loadings[self.j].any():
                itself = log.diagonals[self.j, k] * log.count[own]
                loadings = calendar.entry_loadings[k], echo.loadings[self.j] / LEVELS
                weights = _entry_weights(*loadings, calendar.entry[own], itself)
                present, watched = (calendar.by_stream(weights, each) for each in (self.present, calendar.watched))
                exposures[:, k] *= present / (watched.astype(float) + 1e-300)
        return exposures

    def to_sources(self, sources: Array) -> Array:
        exposures = self._calendar.per_node_watched.take(sources, axis=0)
        exposures *= self._calendar.by_node.times(self.present, sources)
        return exposures

    @cached_property
    def so_far(self) -> Array:
        """The integral of the presence, up to the start of each cell."""
        return _integral(self.presence, self._calendar.cell_lengths)

    @cached_property
    def present(self) -> Array:
        """Packets x bins: the time watched, times the mean presence in it."""
        return _present(self._calendar.bins, self.presence, self.so_far)


@kernel
def _entry_weights(entry_loadings: Array, loadings: Array, own_entry: Array, itself: Array) -> Array:
    """Per entry: the sum of w_ij over its events. `itself` is what each of j's own events adds beyond the loadings."""
    total = np.zeros(entry_loadings.shape[1])
    for k in range(len(loadings)):
        if loadings[k]:
            for entry in range(len(total)):
                total[entry] += loadings[k] * entry_loadings[k, entry]
    for event in range(len(itself)):
        total[own_entry[event]] += itself[event]
    weights = np.empty(len(total), np.float32)
    for entry in range(len(total)):
        weights[entry] = max(total[entry], 0.0)
    return weights


@kernel
def _integral(presence: Array, lengths: Array) -> Array:
    """Up to the start of each cell."""
    so_far, total = np.empty(len(lengths)), 0.0
    for c in range(len(lengths)):
        so_far[c] = total
        total += presence[c] * lengths[c]
    return so_far


@kernel
def _present(bins: BinsOnGrid, presence: Array, so_far: Array) -> Array:
    """Each bin's watched time, times the mean presence between its edges. `so_far` is the presence's integral."""
    n_packets, n_bins = bins.watched.shape
    result = np.empty((n_packets, n_bins), np.float32)
    for k in range(n_packets):
        within, low = np.uint32(bins.n_within[k]), bins.cell[k, 0]
        at_first = presence[low]
        for b in range(n_bins):  # whole rows are faster, though the later bins are then written again
            result[k, b] = at_first * bins.watched[k, b]
        until_low = at_first * bins.offset[k, within]  # from the start of its cell
        for b in range(within, np.uint32(n_bins)):
            edge = b + np.uint32(1)
            high = bins.cell[k, edge]
            until_high = presence[high] * bins.offset[k, edge]
            result[k, b] = max(so_far[high] - so_far[low] + until_high - until_low, 0.0) * bins.per_length[k, b]
            low, until_low = high, until_high
    return result


class Exposures:
    """Gives each node's `Exposure` in one log."""

    def __init__(self, log: Log, presence: Presence) -> None:
        self.log = log
        self.calendar = LogOnCalendar(log, presence) if presence and log.cascades.n_events else None

    def of(self, j: int) -> Exposure:
        return self.of_block(np.array([j]))[0]

    def of_block(self, nodes: Array) -> list[Exposure]:
        """Of one of the `blocks`, which takes less time than of each of its nodes."""
        if (calendar := self.calendar) is None:
            return [Exposure(self.log, j) for j in nodes.tolist()]
        presence = calendar.on_grid.of_nodes(nodes) / calendar.presence.usual[nodes, None]
        return [ExposureOnCalendar(calendar, j, row) for j, row in zip(nodes.tolist(), presence, strict=True)]

    def blocks(self, nodes: Array) -> list[Array]:
        if not len(nodes):
            return []
        if (calendar := self.calendar) is None:
            return [nodes]
        per_node = calendar.watched.size + len(calendar.cell_lengths) + len(calendar.entry_stream)
        return np.array_split(nodes, min(1 + len(nodes) * per_node // BLOCK_CELLS, len(nodes)))
