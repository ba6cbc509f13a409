"""A node's measurements: packed into bits for the solver, or as lists of links for the posterior."""

import threading
from typing import NamedTuple

import numpy as np

from glcascade.problem.bit_rows import time_contagious, transposed
from glcascade.problem.timeline import Timeline
from glcascade.runtime.buffers import with_room
from glcascade.runtime.compiling import Array, internal, kernel, step
from glcascade.solver.design import Design, column_sums, pack


class Measurements(NamedTuple):
    """Rows are spells in which the node was at risk; columns are its candidate parents.

    When failures enter the loss linearly they are collapsed into `exposure`, and only the rows that
    ended in an infection remain.
    """

    sources: Array  # the node behind each column; a column of ones for the intercept may follow
    design: Design
    hits: Array  # per row: 1 if the spell ended with the node's infection
    misses: Array  # per row: steps, or time, survived
    exposure: Array  # per column: collapsed misses
    column_hits: Array
    column_trials: Array  # per column: its hits and all its misses
    n: float  # the number of measurements; in continuous time, the time at risk

    @property
    def has_intercept(self) -> bool:
        return len(self.exposure) > len(self.sources)


class Links(NamedTuple):
    """Many nodes' collapsed measurements. The k-th has pairs first_pair[k]:first_pair[k + 1], and rows likewise."""

    first_pair: Array
    first_row: Array
    n: Array  # per node, as in Measurements
    source: Array  # per pair
    exposure: Array
    n_links: Array
    row: Array  # per link, pair by pair: an infection at which the source was contagious


_thread = threading.local()
_NONE = np.empty(0, np.int64)


def measure(
    timeline: Timeline,
    j: int,
    *,
    collapse: bool,
    intercept: bool,
    sources: Array | None = None,
    bits: Design | None = None,
) -> Measurements:
    """Node j's measurements on the given `sources`, by default all that preceded an infection of j.

    No other node can have a positive weight, since its weight could only explain failures worse.
    `bits`, from `bit_rows.spell_bits`, only saves time.
    """
    given = _NONE if sources is None else sources.astype(np.int64)
    slot = node_slots(len(timeline.total_exposure))
    return _measure(timeline, bits, int(j), collapse, intercept, given, sources is None, slot)


def measure_links(timeline: Timeline, nodes: Array, parents: tuple[Array, Array] | None = None) -> Links:
    """With `parents` = (start, source), node j's sources are source[start[j]:start[j + 1]]. Both must be int64."""
    start, source = parents or (_NONE, _NONE)
    return _links(timeline, nodes.astype(np.int64), start, source, node_slots(len(timeline.total_exposure)))


def node_slots(m: int) -> Array:
    """This thread's zero per node, to be left as found. Reuse keeps a node's cost free of the graph's size."""
    if len(getattr(_thread, "slot", ())) != m:
        _thread.slot = np.zeros(m, np.uint32)
    return _thread.slot


@kernel
def _measure(
    line: Timeline,
    bits: Design | None,
    j: int,
    collapse: bool,
    intercept: bool,
    sources: Array,
    search: bool,
    slot: Array,
) -> Measurements:
    """x[r, i] = 1 if i is contagious in j's r-th spell at risk; exposure[i] = the time that j survived i."""
    events = line.by_node[line.node_start[j] : line.node_start[j + 1]]
    spells, hits, misses = _infection_rows(line, events)
    if search:
        sources = _members(line, spells, j, slot)
    if not collapse:
        spells, hits, misses = _all_rows(line, events)

    n, exposure = _time_at_risk(line, events), np.zeros(len(sources) + intercept)
    if collapse and intercept:
        exposure[-1] = n - len(hits) * line.tick
    if bits is None:
        for k, source in enumerate(sources):
            slot[source] = k + 1
        design = _packed(line, spells, slot, len(sources), intercept)
        if collapse:
            _add_exposure(line, events, sources, slot, exposure)
        for source in sources:
            slot[source] = 0
    else:
        design = transposed(bits, spells, sources, intercept)
        if collapse:
            at_risk, _, survived = _all_rows(line, events)
            by_node = time_contagious(bits, at_risk, survived)
            for k, source in enumerate(sources):
                exposure[k] = by_node[source]

    column_hits = column_sums(design, hits)
    trials = np.zeros(len(exposure)) if collapse else column_sums(design, misses)
    for k in range(len(trials)):
        trials[k] += column_hits[k] + exposure[k]
    return Measurements(sources, design, hits, misses, exposure, column_hits, trials, n)


@kernel
def _links(line: Timeline, nodes: Array, start: Array, given: Array, slot: Array) -> Links:
    """The ones of each node's matrix x, column by column, with the columns' exposures."""
    first_pair, first_row, n = (
        np.zeros(len(nodes) + 1, np.int64),
        np.zeros(len(nodes) + 1, np.int64),
        np.zeros(len(nodes)),
    )
    source, n_links, exposure, row = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0, np.uint32)
    filled = 0
    for k in range(len(nodes)):
        j = nodes[k]
        events = line.by_node[line.node_start[j] : line.node_start[j + 1]]
        spells, n[k] = _infection_rows(line, events)[0], _time_at_risk(line, events)
        sources = given[start[j] : start[j + 1]] if len(start) else _members(line, spells, j, slot)
        low, high = first_pair[k], first_pair[k] + len(sources)
        first_pair[k + 1], first_row[k + 1] = high, first_row[k] + len(spells)
        source, n_links, exposure = with_room(source, high), with_room(n_links, high), with_room(exposure, high)
        for i in range(len(sources)):
            source[low + i], slot[sources[i]] = sources[i], i + 1
        _add_exposure(line, events, sources, slot, exposure[low:high])

        place = np.zeros(len(sources) + 1, np.int64)  # a counting sort by slot
        for spell in spells:
            for e in range(np.uint64(line.low[spell]), np.uint64(line.high[spell])):
                place[slot[line.node[e]]] += 1
        for i in range(len(sources)):
            n_links[low + i], place[i + 1], filled = place[i + 1], filled, filled + place[i + 1]
        row = with_room(row, filled)
        for r in range(len(spells)):
            for e in range(np.uint64(line.low[spells[r]]), np.uint64(line.high[spells[r]])):
                column = slot[line.node[e]]
                if column:
                    row[np.uint64(place[column])] = first_row[k] + r
                    place[column] += 1
        for i in sources:
            slot[i] = 0
    size = first_pair[-1]
    return Links(first_pair, first_row, n, source[:size], exposure[:size], n_links[:size], row[:filled])


@step
def _time_at_risk(line: Timeline, events: Array) -> float:
    n = line.total_time
    if not line.recurrent:
        for e in events:
            n -= line.end[line.cascade[e]] - line.time[e]
    return max(n, 0.0)


@internal
def _packed(line: Timeline, spells: Array, slot: Array, width: int, ones: bool) -> Design:
    low, high = np.empty(len(spells), np.int64), np.empty(len(spells), np.int64)
    for r, spell in enumerate(spells):
        low[r], high[r] = line.low[spell], line.high[spell]
    return pack(line.node, low, high, slot, width, ones)


@internal
def _infection_rows(line: Timeline, events: Array) -> tuple[Array, Array, Array]:
    """Spells, with their hits and misses."""
    spells, count = np.empty(len(events), np.int64), 0
    for e in events:
        spells[count] = line.cause[e]
        count += line.cause[e] >= 0
    return spells[:count], np.ones(count), np.zeros(count)


@internal
def _all_rows(line: Timeline, events: Array) -> tuple[Array, Array, Array]:
    hits = np.zeros(len(line.length))
    until = line.first_spell[1:].copy()
    for e in events:
        if line.cause[e] >= 0:
            hits[line.cause[e]] = 1
        if not line.recurrent:
            until[line.cascade[e]] = line.cause[e] + 1
    spells, misses, count = np.empty(len(hits), np.int64), np.empty(len(hits)), 0
    for c in range(len(until)):
        for spell in range(line.first_spell[c], until[c]):
            spells[count], hits[count] = spell, hits[spell]
            misses[count] = line.length[spell] - hits[count] * line.tick
            count += 1
    return spells[:count], hits[:count], misses[:count]


@internal
def _members(line: Timeline, spells: Array, j: int, seen: Array) -> Array:
    """The nodes other than j that are contagious in any of the spells, in order."""
    entries = 0
    for spell in spells:
        entries += line.high[spell] - line.low[spell]
    found, count = np.empty(min(entries, len(seen)) + 1, np.int64), 0
    seen[j] = 1
    for spell in spells:
        for e in range(line.low[spell], line.high[spell]):
            if not seen[line.node[e]]:
                seen[line.node[e]], found[count] = 1, line.node[e]
                count += 1
        if count == len(seen) - 1:
            break
    seen[j] = 0
    if 16 * count > len(seen):  # so many that a walk over all nodes is the quickest sort
        count = 0
        for i in range(len(seen)):
            found[count] = i
            count += seen[i]
    else:
        _sort(found[:count])
    for k in range(count):
        seen[found[k]] = 0
    return found[:count]


@step
def _sort(values: Array) -> None:
    """Shell's sort. numba's own would be a tenth of all the compiling before a first fit."""
    gap = len(values)
    while gap > 1:
        gap = max(4 * gap // 9, 1)
        for i in range(gap, len(values)):
            value = values[i]
            while i >= gap and values[i - gap] > value:
                values[i], i = values[i - gap], i - gap
            values[i] = value


@internal
def _add_exposure(line: Timeline, events: Array, sources: Array, slot: Array, exposure: Array) -> None:
    """For each source, the time it was contagious while the node survived."""
    by_slot = np.zeros(len(sources) + 1)
    if 2 * len(events) > len(line.end):  # a common node: add up the stretch before each infection
        until = line.end.copy()
        for e in events:
            until[line.cascade[e]] = line.time[e] - line.tick
        for c, safe in enumerate(until):
            for e in range(np.uint64(line.start[c]), np.uint64(line.start[c + 1])):
                if line.time[e] >= safe:
                    break
                by_slot[slot[line.node[e]]] += min(safe - line.time[e], line.span)
    else:  # a rare node: correct the shared totals in its own cascades, and never visit the others
        for k, source in enumerate(sources):
            by_slot[k + 1] = line.total_exposure[source]
        for event in events:
            c, safe = line.cascade[event], line.time[event] - line.tick
            for e in range(np.uint64(line.start[c]), np.uint64(line.start[c + 1])):
                counted = min(line.end[c] - line.time[e], line.span)
                by_slot[slot[line.node[e]]] -= counted - min(max(safe - line.time[e], 0.0), line.span)
    for k in range(len(sources)):
        exposure[k] = max(by_slot[k + 1], 0.0)
