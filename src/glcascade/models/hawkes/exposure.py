"""For how long one node was exposed to each part of its rate. Each moment counts by the node's presence in it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from glcascade.models.hawkes.after_sources import AfterSources, OnDemand, Tabulated
from glcascade.models.hawkes.echoes import COMMON_ECHOES, LEVELS
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.packets import LogOnCalendar
from glcascade.models.presence import Presence
from glcascade.runtime.compiling import Array, kernel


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

    def after_sources(self, tabulated: bool = False) -> AfterSources:
        """If `tabulated`, it is worked out for every source at once, which pays over many fits."""
        return self.log.after_sources


class Presences:
    """Those of a few nodes, each scaled to be one, on average, at the node's own events."""

    def __init__(self, calendar: LogOnCalendar, nodes: Array, by_cell: Array) -> None:
        self.calendar = calendar
        self.nodes = nodes
        self.by_cell = by_cell
        self._after_echoes: dict[int, Array] = {}

    def after_echo(self, k: int) -> Array:
        """Nodes x bins: the time present at that delay after all events, each by the product of the two loadings."""
        if k not in self._after_echoes:
            loadings = self.calendar.log.echoes[k].loadings[self.nodes] / LEVELS
            self._after_echoes[k] = _time_present(
                self.calendar.time_in_cells[k], loadings, self.by_cell.astype(np.float32)
            )
        return self._after_echoes[k]


class ExposureOnCalendar(Exposure):
    def __init__(self, block: Presences, row: int) -> None:
        super().__init__(block.calendar.log, int(block.nodes[row]))
        self._block = block
        self._row = row
        self._calendar = calendar = block.calendar
        self.presence = block.by_cell[row]
        self._present = np.empty((len(calendar.packets), 0), np.float32)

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
        exposures = super().to_echoes()
        mean_presence = self._pooled_presence if self._calendar.is_pooled else self._presence_by_stream
        for k in COMMON_ECHOES:
            if (loadings := self.log.echoes[k].loadings[self.j]).any():
                exposures[:, k] *= mean_presence(k, loadings / LEVELS)
        return exposures

    def _presence_by_stream(self, k: int, loadings: Array) -> Array:
        """Streams x bins: its mean presence at that delay after the events of echo k."""
        log, calendar, own = self.log, self._calendar, self.log.own(self.j)
        itself = log.diagonals[self.j, k] * log.count[own]
        weights = _entry_weights(calendar.entry_loadings[k], loadings, calendar.entry[own], itself)
        present = calendar.by_stream(weights, self.present(len(log.bins.widths)))
        return present / (calendar.by_stream(weights, calendar.watched).astype(float) + 1e-300)

    def _pooled_presence(self, k: int, loadings: Array) -> Array:
        """The same for the only stream, with no visit to the packets of other nodes."""
        own_present, own_watched = self.log.diagonals[self.j, k] * self._after_own_events
        present = self._block.after_echo(k)[self._row] + own_present
        watched = loadings @ self._calendar.time_in_all_cells[k] + own_watched
        # Where no other node has an event, only rounding is left of either sum.
        return np.minimum(np.maximum(present, 0) / np.maximum(watched, 1e-300), self.presence.max())

    @cached_property
    def _after_own_events(self) -> Array:
        """2 x bins: for how long it was present, and watched."""
        packets, counts = self._calendar.by_node.row(self.j)
        return counts.astype(float) @ np.array([self.present_after_own, self._calendar.watched[packets]])

    def after_sources(self, tabulated: bool = False) -> AfterSources:
        n_sources, n_bins = self.log.exposures.by_node.shape
        return Tabulated(self._to_sources, n_sources, n_bins) if tabulated else OnDemand(self._to_sources, n_bins)

    def _to_sources(self, sources: Array, n_bins: int) -> Array:
        present = self._calendar.by_node.times(self.present(n_bins), sources)
        return self._calendar.per_node_watched.take(sources, axis=0)[:, :n_bins] * present[:, :n_bins]

    @cached_property
    def so_far(self) -> Array:
        """The integral of the presence, up to the start of each cell."""
        return self._calendar.integral(self.presence)

    def present(self, n_bins: int) -> Array:
        """Packets x at least so many bins: the time watched, times the mean presence in it. Short delays cost least."""
        if self._present.shape[1] < n_bins:
            self._present = self._calendar.present(self.presence, self.so_far, self._calendar.packets, n_bins)
        return self._present

    @cached_property
    def present_after_own(self) -> Array:
        """The same for only the packets that it visits, and all bins."""
        calendar = self._calendar
        return calendar.present(self.presence, self.so_far, calendar.by_node.row(self.j)[0], calendar.watched.shape[1])


@kernel
def _time_present(in_cells: Array, loadings: Array, presence: Array) -> Array:
    """See `Presences.after_echo`. The table is too large for the cache, so it is read once for all nodes."""
    present = np.zeros((len(presence), in_cells.shape[1]))
    for k in range(len(in_cells)):
        for b in range(in_cells.shape[1]):
            for node in range(len(presence)):
                total = np.float32(0)
                for c in range(presence.shape[1] * (loadings[node, k] != 0)):
                    total += in_cells[k, b, c] * presence[node, c]
                present[node, b] += loadings[node, k] * total
    return present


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


class Exposures:
    """Gives each node's `Exposure` in one log."""

    def __init__(self, log: Log, presence: Presence) -> None:
        log.prepare_for_rates()
        self.log = log
        self.calendar = LogOnCalendar(log, presence) if presence and log.cascades.n_events else None

    def of(self, j: int) -> Exposure:
        return next(self.of_each(np.array([j])))

    def of_each(self, nodes: Array) -> Iterator[Exposure]:
        """This takes less time than asking for each. One may grow as large as the log, so do not keep them all."""
        for block in self.blocks(nodes):
            yield from self.of_block(block)

    def blocks(self, nodes: Array) -> list[Array]:
        if self.calendar is None or not len(nodes):
            return [nodes] if len(nodes) else []
        return self.calendar.on_grid.grid.in_blocks(nodes)

    def of_block(self, nodes: Array, for_fits: bool = False) -> Iterator[Exposure]:
        """Of one of the `blocks`. What they share is worked out at once, and `for_fits` that includes the echoes."""
        if (calendar := self.calendar) is None:
            return (Exposure(self.log, j) for j in nodes.tolist())
        block = Presences(calendar, nodes, calendar.on_grid.of_nodes(nodes) / calendar.presence.usual[nodes, None])
        if for_fits and calendar.is_pooled:
            for k in COMMON_ECHOES:
                block.after_echo(k)
        return (ExposureOnCalendar(block, row) for row in range(len(nodes)))
