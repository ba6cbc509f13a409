"""For how long one node was exposed to each part of its rate. Each moment counts by the node's presence in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from glcascade.models.hawkes.log import Log
from glcascade.models.presence import Presence
from glcascade.models.presence.calendar import calendar_times
from glcascade.runtime.compiling import Array, kernel


@dataclass(eq=False)
class LogOnCalendar:
    """A log's events, in packets: those of one cell of the presence's grid are taken to come at their mean time."""

    log: Log
    presence: Presence

    def __post_init__(self) -> None:
        log, cascades = self.log, self.log.cascades
        assert cascades.origin is not None and cascades.end is not None
        self.on_grid = self.presence.on(cascades)
        self.times = calendar_times(cascades)
        self.cell = self.on_grid.cell(self.times)
        self.packet = np.unique(self.cell, return_inverse=True)[1]
        sizes = np.bincount(self.packet, log.count)

        # The bins of delay after each packet, as far as any of its events is watched.
        longest = np.zeros(len(sizes))
        np.maximum.at(longest, self.packet, log.lifetimes)
        mean_time = np.bincount(self.packet, log.count * (self.times - self.times.min())) / sizes + self.times.min()
        self.edges = mean_time[:, None] + np.minimum(log.bins.edges, longest[:, None])
        self.edge_cell = self.on_grid.cell(self.edges).astype(np.int32)
        self.watched = log.time_in_bins(slice(None), self.packet, len(sizes)) / sizes[:, None]  # by a mean event

        self.by_node = self._counted(cascades.node, cascades.n_nodes)
        # It turns a sum over a node's packets into one over its own events' time, which differs by stream.
        self.per_node_watched = log.exposures.by_node / (self.by_node @ self.watched + 1e-300)
        self.by_stream = self._counted(log.stream[log.cascade], len(log.streams))
        keys = log.stream[log.cascade] * len(sizes) + self.packet
        self.entry = np.unique(keys, return_inverse=True)[1]  # each event's, in `by_stream`
        self.begins = cascades.origin + log.bins.half_step
        self.ends = self.begins + cascades.end

    def _counted(self, group: Array, n_groups: int) -> sparse.csr_array:
        """Groups x packets: their events."""
        return sparse.csr_array((self.log.count, (group, self.packet)), (n_groups, len(self.edges)))


class Exposure:
    """Of a node that is always there."""

    def __init__(self, log: Log, j: int) -> None:
        self.log = log
        self.j = j

    def at(self, events: Array) -> Array:
        """The node's presence at these events."""
        return np.ones(len(events))

    def by_cascade(self) -> Array:
        """To a constant."""
        assert self.log.cascades.end is not None
        return self.log.cascades.end

    def by_stream(self) -> Array:
        return np.bincount(self.log.stream, self.by_cascade())

    def to_echoes(self) -> Array:
        """Streams x echoes x bins."""
        return self.log.echo_exposures(self.j)

    def to_sources(self) -> Array:
        """Nodes x bins: to the time after each one's events."""
        return self.log.exposures.by_node


class ExposureOnCalendar(Exposure):
    """The presence is scaled to be one, on average, at the node's own events."""

    def __init__(self, calendar: LogOnCalendar, j: int) -> None:
        super().__init__(calendar.log, j)
        self._calendar = calendar
        self._presence = calendar.on_grid.of_nodes(np.array([j]))[0] / calendar.presence.usual[j]

    def at(self, events: Array) -> Array:
        return self._presence[self._calendar.cell[events]]

    def _until(self, times: Array, cell: Array | None = None) -> Array:
        """The integral of the presence, up to these times on the calendar."""
        on_grid = self._calendar.on_grid
        if cell is None:
            cell = on_grid.cell(times)
        return self._so_far[cell] + self._presence[cell] * (times - on_grid.grid.cuts[cell])

    def by_cascade(self) -> Array:
        return self._until(self._calendar.ends) - self._until(self._calendar.begins)

    def until_events(self) -> Array:
        """Per event of the log: to a constant, since its cascade began."""
        calendar = self._calendar
        begins = self._until(calendar.begins)[self.log.cascade]
        return self._until(calendar.times + self.log.bins.half_step, calendar.cell) - begins

    def to_echoes(self) -> Array:
        calendar, exposures = self._calendar, super().to_echoes()
        for k, echo in enumerate(self.log.echoes):
            if echo.is_common and echo.loadings[self.j].any():
                weights = np.bincount(calendar.entry, echo.on(self.j)[self.log.cascades.node] * self.log.count)
                by_stream = calendar.by_stream
                weighted = sparse.csr_array((weights, by_stream.indices, by_stream.indptr), by_stream.shape)
                exposures[:, k] *= (weighted @ self._present) / (weighted @ calendar.watched + 1e-300)
        return exposures

    def to_sources(self) -> Array:
        calendar = self._calendar
        return (calendar.by_node @ self._present) * calendar.per_node_watched

    def after_events(self, curve: Array) -> Array:
        """Per event of the log: the mean presence under the curve that follows it."""
        calendar = self._calendar
        return ((self._present @ curve) / (calendar.watched @ curve + 1e-300))[calendar.packet]

    @cached_property
    def _so_far(self) -> Array:
        return np.append(0, np.cumsum(self._presence * np.diff(self._calendar.on_grid.grid.cuts)))

    @cached_property
    def _present(self) -> Array:
        """Packets x bins: the time watched, times the mean presence in it."""
        calendar = self._calendar
        cuts = calendar.on_grid.grid.cuts
        return _present(calendar.edges, calendar.edge_cell, calendar.watched, cuts, self._presence, self._so_far)


@kernel
def _present(edges: Array, cell: Array, watched: Array, cuts: Array, presence: Array, so_far: Array) -> Array:
    """Each bin's `watched` time, times the mean presence between its edges. `so_far` is the presence's integral."""
    result = np.empty(watched.shape)
    for k in range(len(edges)):
        for b in range(watched.shape[1]):
            low, high = cell[k, b], cell[k, b + 1]
            mean = presence[low]
            if high > low:
                whole = so_far[high] - so_far[low + 1]
                ends = presence[low] * (cuts[low + 1] - edges[k, b]) + presence[high] * (edges[k, b + 1] - cuts[high])
                mean = (whole + ends) / (edges[k, b + 1] - edges[k, b])
            result[k, b] = mean * watched[k, b]
    return result


class Exposures:
    """Gives each node's `Exposure` in one log."""

    def __init__(self, log: Log, presence: Presence) -> None:
        self.log = log
        self.calendar = LogOnCalendar(log, presence) if presence and log.cascades.n_events else None

    def of(self, j: int) -> Exposure:
        if self.calendar is None:
            return Exposure(self.log, j)
        return ExposureOnCalendar(self.calendar, j)
