"""How far each event reaches some nodes that come and go. Under each curve, a node's presence is taken at its mean."""

from typing import NamedTuple

import numpy as np

from glcascade.models.hawkes.bins import reach
from glcascade.models.hawkes.echoes import COMMON_ECHOES, CONSTANT, LEVELS, OWN
from glcascade.models.hawkes.exposure import ExposureOnCalendar, Presences
from glcascade.models.hawkes.links import Links
from glcascade.models.hawkes.packets import LogOnCalendar
from glcascade.models.hawkes.parameters import Rates
from glcascade.models.hawkes.sums import SparseRows
from glcascade.runtime.compiling import Array, kernel


class Totals(NamedTuple):
    weights: Array  # events x curves
    # What the constants give from the start of the cascade: until each event, and until each cascade's end.
    until_event: Array
    until_end: Array


class Reaching:
    """Nodes are added one by one. If the calendar is pooled, their presences are summed first."""

    def __init__(self, rates: Rates, links: Links | None, calendar: LogOnCalendar) -> None:
        self._rates = rates
        self._links = links
        self._calendar = calendar
        self._log = log = calendar.log
        self._shapes = rates.shapes.astype(np.float32)
        self._n_delays = reach(rates.curves.delays)
        self._is_added = np.zeros(log.cascades.n_nodes, bool)
        self._by_visit = np.zeros((len(calendar.by_node.value), len(self._shapes)))  # times present, by curve
        self._by_loading = [np.zeros(each.shape) for each in calendar.entry_loadings]
        # Of the constants: per entry, their integral up to its cell and their rate in it; and per cascade, the integral
        # up to its start and its end.
        self._in_entry = np.zeros((2, len(calendar.entry_stream)))
        self._at_ends = np.zeros((2, len(log.cascades)))
        if calendar.is_pooled:
            terms = rates.terms * rates.factor
            by_loading = [terms[:, [k]] * log.echoes[k].loadings / LEVELS for k in COMMON_ECHOES]
            self._in_pools = np.hstack([*by_loading, terms[:, [CONSTANT]]])
            self._pools = np.zeros((self._in_pools.shape[1], len(calendar.cell_lengths)))

    def add(self, exposure: ExposureOnCalendar) -> None:
        j, calendar = exposure.j, self._calendar
        self._is_added[j] = True
        own = slice(*calendar.by_node.start[j : j + 2])
        self._by_visit[own, :CONSTANT] = exposure.present_after_own @ self._shapes[:CONSTANT].T
        if calendar.is_pooled:
            _add_outer(self._pools, self._in_pools[j], exposure.presence)
        else:
            scales = self._rates.terms[j, :, None] * self._rates.factor[j]
            for k in COMMON_ECHOES:
                self._add_echo(exposure, k, scales[k], self._log.echoes[k].loadings[j] / LEVELS)
            self._add_constant(exposure, scales[CONSTANT])
        if self._links is not None and len(sources := self._links.source[pairs := self._links.into(j)]):
            present = exposure.present(self._n_delays)
            after = self._shapes[CONSTANT:, : present.shape[1]] @ present.T
            _add_links(sources, self._links.weights[pairs], calendar.by_node, after, self._by_visit)

    def _add_echo(self, exposure: ExposureOnCalendar, k: int, by_stream: Array, loadings: Array) -> None:
        calendar = self._calendar
        if loadings.any():
            after = exposure.present(self._shapes.shape[1]) @ self._shapes[k]
            _add_outer(self._by_loading[k], loadings, by_stream[calendar.entry_stream] * after[calendar.entry_packet])

    def _add_constant(self, exposure: ExposureOnCalendar, by_stream: Array) -> None:
        calendar = self._calendar
        rate, cell = by_stream[calendar.entry_stream], calendar.packet_cell[calendar.entry_packet]
        self._in_entry[0] += rate * exposure.so_far[cell]
        self._in_entry[1] += rate * exposure.presence[cell]
        self._at_ends += by_stream[self._log.stream] * exposure.until_ends()

    def _add_pools(self) -> None:
        """Each acts like a node with just one loading, or with only a constant."""
        block = Presences(self._calendar, np.full(len(self._pools), -1), self._pools)
        pools = (ExposureOnCalendar(block, row) for row in range(len(self._pools)))
        for k in COMMON_ECHOES:
            for loadings in np.eye(len(self._by_loading[k])):
                self._add_echo(next(pools), k, np.ones(1), loadings)
        self._add_constant(next(pools), np.ones(1))

    def finish(self) -> Totals:
        """Once, after the last node."""
        log, calendar, node = self._log, self._calendar, self._log.cascades.node
        if calendar.is_pooled:
            self._add_pools()
        weights = self._by_visit[calendar.visit]
        scale = self._rates.factor[node, log.stream[log.cascade]]
        for k in COMMON_ECHOES:
            weights[:, k] *= log.diagonals[node, k] * self._rates.terms[node, k] * scale
            for by_entry, loading in zip(self._by_loading[k], log.echoes[k].loadings.T, strict=True):
                weights[:, k] += by_entry[calendar.entry] * loading[node] / LEVELS
        weights /= (calendar.watched @ self._shapes.T.astype(float) + 1e-300)[calendar.packet]
        weights[:, OWN] = (self._is_added * self._rates.terms[:, OWN])[node]

        until_cell, rate = self._in_entry[:, calendar.entry]
        in_cell = calendar.times + log.bins.half_step - calendar.on_grid.grid.cuts[calendar.cell]
        until_event = until_cell + rate * in_cell - self._at_ends[0, log.cascade]
        return Totals(np.maximum(weights, 0), until_event, self._at_ends[1] - self._at_ends[0])


@kernel
def _add_outer(total: Array, by_row: Array, by_column: Array) -> None:
    """Add their outer product. Most rows get nothing."""
    for row in range(len(by_row)):
        for column in range(len(by_column) * (by_row[row] != 0)):
            total[row, column] += by_row[row] * by_column[column]


@kernel
def _add_links(sources: Array, theta: Array, visits: SparseRows, after: Array, by_visit: Array) -> None:
    """Each visit of a source gets the pair's weights, times the target's time present under each shape."""
    for pair in range(len(sources)):
        first, stop = np.uint64(visits.start[sources[pair]]), np.uint64(visits.start[sources[pair] + 1])
        for shape in range(theta.shape[1]):
            if theta[pair, shape]:
                for visit in range(first, stop):
                    by_visit[visit, CONSTANT + shape] += (
                        theta[pair, shape] * after[shape, np.uint64(visits.column[visit])]
                    )
