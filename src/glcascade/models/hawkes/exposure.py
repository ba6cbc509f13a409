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
        """If `tabulated`, it is worked out for every source at once, and keeps nothing of the calendar."""
        return self.log.after_sources


class Presences:
    """Those of a few nodes, each scaled to be one, on average, at the node's own events."""

    def __init__(self, calendar: LogOnCalendar, nodes: Array, by_cell: Array) -> None:
        self.calendar = calendar
        self.nodes = nodes
        self.by_cell = by_cell
        self._after_echoes: Array | None = None

    def after_echoes(self) -> Array:
        """Nodes x echoes x bins: the mean presence at that delay after the echo's events, if the calendar is pooled."""
        if self._after_echoes is None:
            calendar, log, by_cell = self.calendar, self.calendar.log, self.by_cell
            own = calendar.after_own_events(self.nodes, by_cell)
            means = np.ones((len(self.nodes), len(log.echoes), own.shape[2]))
            for k in COMMON_ECHOES:
                tables = calendar.time_in_cells[k], calendar.time_in_all_cells[k]
                by_loadings = _after_all(
                    *tables, log.echoes[k].loadings[self.nodes] / LEVELS, by_cell.astype(np.float32)
                )
                present, watched = by_loadings + log.diagonals[self.nodes, k, None] * own
                # Where no other node has an event, only rounding is left of either sum.
                means[:, k] = np.clip(present / np.maximum(watched, 1e-300), 0, by_cell.max(axis=1, keepdims=True))
            self._after_echoes = means
        return self._after_echoes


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
        if self._calendar.is_pooled:
            return exposures * self._block.after_echoes()[self._row]
        for k in COMMON_ECHOES:
            if (loadings := self.log.echoes[k].loadings[self.j]).any():
                exposures[:, k] *= self._presence_by_stream(k, loadings / LEVELS)
        return exposures

    def _presence_by_stream(self, k: int, loadings: Array) -> Array:
        """Streams x bins: its mean presence at that delay after the events of echo k."""
        log, calendar, own = self.log, self._calendar, self.log.own(self.j)
        itself = log.diagonals[self.j, k] * log.count[own]
        weights = _entry_weights(calendar.entry_loadings[k], loadings, calendar.entry[own], itself)
        present = calendar.by_stream(weights, self.present(len(log.bins.widths)))
        return present / (calendar.by_stream(weights, calendar.watched).astype(float) + 1e-300)

    def after_sources(self, tabulated: bool = False) -> AfterSources:
        n_sources, n_bins = self.log.exposures.by_node.shape
        if tabulated:
            return Tabulated(self._to_sources(np.arange(n_sources), n_bins))
        return OnDemand(self._to_sources, n_bins)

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
def _after_all(in_cells: Array, in_all_cells: Array, loadings: Array, presence: Array) -> Array:
    """(Present, watched) x nodes x bins: the time at that delay after all events, by the product of the two loadings.

    The table is too large for the cache, so it is read once for all nodes.
    """
    time = np.zeros((2, len(presence), in_cells.shape[1]))
    for k in range(len(in_cells)):
        for b in range(in_cells.shape[1]):
            for node in range(len(presence)):
                total = np.float32(0)
                for c in range(presence.shape[1] * (loadings[node, k] != 0)):
                    total += in_cells[k, b, c] * presence[node, c]
                time[0, node, b] += loadings[node, k] * total
                time[1, node, b] += loadings[node, k] * in_all_cells[k, b]
    return time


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
            block.after_echoes()
        return (ExposureOnCalendar(block, row) for row in range(len(nodes)))
