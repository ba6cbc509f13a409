"""The cells of the calendar within which no term changes, and each node's events and exposure in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.models.presence.calendar import Events, calendar_times
from glcascade.models.presence.terms.base import Block, Term
from glcascade.runtime.compiling import Array, kernel

MOST_SLOTS = 2**20  # of one term
BLOCK_CELLS = 2**18  # nodes x cells that are worked on at once
# Slots begin this part of a step early, so that an event at a round time does not change sides with the unit of time.
EARLY = 1e-4 * np.pi


class Ticks(NamedTuple):
    """Times that were rounded are `start` plus a multiple of `step`. Exact ones have a step of zero."""

    start: float
    step: float

    def nearest(self, times: Array) -> Array:
        if not self.step:
            return times
        return self.start + self.step * np.round((times - self.start) / self.step)

    def between(self, times: Array) -> Array:
        """Each time moved to the middle between two ticks, so that a cell holds whole ticks."""
        if not self.step:
            return times
        return self.start + self.step * (np.floor((times - self.start) / self.step) + 0.5)


def slot_of(term: Term, times: Array) -> Array:
    return np.floor((times - term.start) / term.step + EARLY).astype(np.int64)


class Slots(NamedTuple):
    """Those of one term that the cells lie in."""

    numbers: Array
    of_cell: Array  # a place in `numbers`

    @property
    def are_cells(self) -> bool:
        return len(self.numbers) == len(self.of_cell)

    def by_cell(self, by_slot: Array) -> Array:
        """Nodes x cells, from nodes x slots."""
        return by_slot if self.are_cells else _spread(np.array(by_slot, order="C"), self.of_cell)

    def summed(self, by_cell: Array) -> Array:
        """Nodes x slots, from nodes x cells."""
        return by_cell if self.are_cells else _summed(np.ascontiguousarray(by_cell), self.of_cell)


@kernel
def _spread(by_slot: Array, of_cell: Array) -> Array:
    """See `Slots.by_cell`."""
    by_cell = np.empty((len(by_slot), len(of_cell)), by_slot.dtype)
    for k in range(len(by_slot)):
        for cell in range(len(of_cell)):
            by_cell[k, cell] = by_slot[k, np.uint64(of_cell[cell])]
    return by_cell


@kernel
def _summed(by_cell: Array, of_cell: Array) -> Array:
    """See `Slots.summed`."""
    by_slot = np.zeros((len(by_cell), of_cell[-1] + 1), by_cell.dtype)
    for k in range(len(by_cell)):
        for cell in range(len(of_cell)):
            by_slot[k, np.uint64(of_cell[cell])] += by_cell[k, cell]
    return by_slot


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell g is the time from cuts[g] to cuts[g + 1]. The first and the last cell have no outer end."""

    cuts: Array
    history: Events  # all that the terms may look back on

    @classmethod
    def of(cls, terms: Sequence[Term], cascades: Cascades, ticks: Ticks, history: Events) -> Self:
        """Cascades are only ever asked about at their events, so they need no cell that holds none."""
        assert cascades.origin is not None and cascades.end is not None
        times = calendar_times(cascades)
        span = np.array([cascades.origin.min(), np.max(cascades.origin + cascades.end)])
        cuts = [np.zeros(0)]
        for term in terms:
            first, last = slot_of(term, span)
            if cascades.repeats and last - first <= MOST_SLOTS:
                slots = np.arange(first, last + 2)
            else:
                held = np.unique(slot_of(term, times))
                slots = np.union1d(held, held + 1)
            cuts.append(term.start + term.step * (slots - EARLY))
        all_cuts = np.unique(ticks.between(np.concatenate(cuts)))
        if len(all_cuts) < 2:
            all_cuts = span + np.array([-1.0, 1.0])
        return cls(all_cuts, history._replace(time=ticks.nearest(history.time)))

    def __len__(self) -> int:
        return len(self.cuts) - 1

    def cell(self, times: Array) -> Array:
        return np.searchsorted(self.cuts[1:-1], times, "right")

    def slots(self, term: Term) -> Slots:
        middle = (self.cuts[:-1] + self.cuts[1:]) / 2
        return Slots(*np.unique(slot_of(term, middle), return_inverse=True))

    def block(self, term: Term, slots: Slots, nodes: Array) -> Block:
        row, event = self.history.of_nodes(nodes)
        return Block(nodes, slots.numbers, row, slot_of(term, self.history.time[event]), self.history.counts[event])

    def in_blocks(self, nodes: Array) -> list[Array]:
        return np.array_split(nodes, min(1 + len(nodes) * len(self) // BLOCK_CELLS, max(len(nodes), 1)))


@dataclass(frozen=True, eq=False)
class Counts:
    """Of the cascades that the grid's history is made of."""

    grid: Grid
    cascades: Cascades
    ticks: Ticks

    @cached_property
    def _cell(self) -> Array:
        return self.grid.cell(calendar_times(self.cascades))

    def events(self, nodes: Array, slots: Slots | None = None) -> Array:
        """Nodes x cells, or else x these slots."""
        row, event = self.grid.history.of_nodes(nodes)
        column, n_columns = self._cell[self.grid.history.position[event]], len(self.grid)
        if slots is not None:
            column, n_columns = slots.of_cell[column], len(slots.numbers)
        sums = np.zeros(len(nodes) * n_columns, np.float32)
        np.add.at(sums, row * n_columns + column, self.grid.history.counts[event].astype(np.float32))
        return sums.reshape(len(nodes), -1)

    def exposure(self, nodes: Array) -> Array:
        """Nodes x cells. In a log, the time watched. In cascades, the events at which the node was at risk."""
        if self.cascades.repeats:
            return np.tile(self._time_watched, (len(nodes), 1))
        row, event = self.grid.history.of_nodes(nodes)
        position = self.grid.history.position[event]
        at_risk = np.tile(self.all_events, (len(nodes), 1))
        runs = self._runs
        cascade = self._cascade[position]
        _take_off_later(
            at_risk, row, position, runs.indptr[cascade + 1], self._run_of[position], self._run_end, runs.indices
        )
        return at_risk

    @cached_property
    def all_events(self) -> Array:
        """Per cell."""
        return np.bincount(self._cell, self.cascades.counts, len(self.grid)).astype(np.float32)

    @cached_property
    def _time_watched(self) -> Array:
        assert self.cascades.origin is not None and self.cascades.end is not None
        begin = self.cascades.origin - self.ticks.step / 2
        end = self.cascades.origin + self.cascades.end
        so_far = _time_since(begin, self.grid.cuts) - _time_since(end, self.grid.cuts)
        return np.maximum(np.diff(so_far), 0).astype(np.float32)

    @cached_property
    def _cascade(self) -> Array:
        return self.cascades.cascade

    @cached_property
    def _runs(self) -> sparse.csr_array:
        """Cascades x cells: their events. Each entry is a run of consecutive events."""
        shape = len(self.cascades), len(self.grid)
        return sparse.csr_array((np.ones(len(self._cell), np.int64), (self._cascade, self._cell)), shape)

    @cached_property
    def _run_end(self) -> Array:
        return np.cumsum(self._runs.data)

    @cached_property
    def _run_of(self) -> Array:
        return np.repeat(np.arange(self._runs.nnz), self._runs.data)


def _time_since(moments: Array, times: Array) -> Array:
    """For each time: the sum, over the earlier moments, of the time since."""
    first = moments.min()
    moments = np.sort(moments) - first
    n_earlier = np.searchsorted(moments, times - first)
    return n_earlier * (times - first) - np.append(0, np.cumsum(moments))[n_earlier]


@kernel
def _take_off_later(
    at_risk: Array, row: Array, position: Array, last_run: Array, own_run: Array, run_end: Array, run_cell: Array
) -> None:
    """A node is not at risk at the events of a cascade that come after its own."""
    for k in range(len(row)):
        counted = position[k] + 1
        for run in range(own_run[k], last_run[k]):
            at_risk[row[k], run_cell[run]] -= run_end[run] - counted
            counted = run_end[run]
