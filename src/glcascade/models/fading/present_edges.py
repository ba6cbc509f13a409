"""The edges' sums over risk sets, with each target weighted by its presence: see `calendar`."""

from typing import NamedTuple, Self

import numpy as np

from glcascade.models.fading.calendar import Levels
from glcascade.models.fading.fade import cells_after
from glcascade.models.fading.risk_sets import MEMORY, RiskSets, between, fallen
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.blocks import ONE_THREAD, Threads, runs_of
from glcascade.runtime.compiling import Array, kernel, step

PARTS = 8  # of an event's exposure. Each is taken to lie in one cell of the calendar, which bounds the work


class OutPairs(NamedTuple):
    """Some pairs by source. Node i's are first[i]:first[i + 1]."""

    first: Array
    pair: Array  # its place among the pairs as they were given
    target: Array

    @classmethod
    def of(cls, source: Array, target: Array, n_nodes: int) -> Self:
        first, order = group_by_node(source, n_nodes)
        return cls(first, order, target[order].astype(np.uint32))


def pair_overlaps(
    sets: RiskSets, levels: Levels, pairs: OutPairs, fade: Array, baseline: Array, threads: Threads = ONE_THREAD
) -> Array:
    """Per pair: the target's mean presence while it was at risk, weighted by baseline x fade after the source."""
    present, exposed = np.zeros((2, len(pairs.pair)))

    def add_up(sources: slice) -> None:
        _add_exposures(sets, levels, pairs, fade, baseline, sources.start, sources.stop, present, exposed)

    n_pairs = np.diff(pairs.first)
    threads.map(add_up, runs_of(np.bincount(sets.node, minlength=len(n_pairs)) * n_pairs, threads.count))
    overlap = np.empty(len(exposed))
    overlap[pairs.pair] = np.divide(present, exposed, out=np.ones(len(exposed)), where=exposed > 0)
    return overlap


@kernel
def _add_exposures(
    sets: RiskSets, levels: Levels, pairs: OutPairs, fade: Array, baseline: Array, low: int, high: int,
    present: Array, exposed: Array,
) -> None:  # fmt: skip
    """For the pairs out of nodes low:high: their exposure, with and without the target's presence as a factor."""
    falls_at = np.full(len(pairs.first) - 1, len(sets.time), np.int64)
    cells, until = np.empty(MEMORY + 1, np.uint32), np.empty(MEMORY + 1)
    for c in range(len(sets.start) - 1):
        _note_falls(sets, c, falls_at)
        for e in range(sets.start[c], sets.start[c + 1]):
            out = range(np.uint64(pairs.first[sets.node[e]]), np.uint64(pairs.first[sets.node[e] + 1]))
            if not (low <= sets.node[e] < high and len(out)):
                continue
            own, n = np.int64(sets.of_event[e]), sets.horizon[e] - sets.of_event[e]
            cells_after(sets, np.uint64(own), np.uint64(n), cells)
            until[0] = baseline[own] * fade[0] * fallen(sets, own)
            for k in range(1, n):
                until[k] = until[k - 1] + baseline[own + k] * fade[cells[k]]
            begin, before = 0, 0.0
            while begin < n and before < until[n - 1]:
                end, middle = _next_part(levels.cell, own, n, until, begin, before)
                cell, weight = np.uint64(levels.cell[own + middle]), until[end - 1] - before
                for pair in out:
                    j = pairs.target[pair]
                    if falls_at[j] >= own + end:
                        present[pair] += weight * levels.value[j, cell]
                        exposed[pair] += weight
                    elif falls_at[j] >= own + begin:
                        present[pair] += (until[falls_at[j] - own] - before) * levels.value[j, cell]
                        exposed[pair] += until[falls_at[j] - own] - before
                begin, before = end, until[end - 1]
        _forget_falls(sets, c, falls_at)


@step
def _note_falls(sets: RiskSets, c: int, falls_at: Array) -> None:
    """Set the risk set at which each node of cascade c falls. For any other node it is one past the last."""
    for e in range(sets.start[c], sets.start[c + 1]):
        falls_at[sets.node[e]] = sets.of_event[e]


@step
def _forget_falls(sets: RiskSets, c: int, falls_at: Array) -> None:
    for e in range(sets.start[c], sets.start[c + 1]):
        falls_at[sets.node[e]] = len(sets.time)


@step
def _next_part(cell: Array, own: int, n: int, until: Array, begin: int, before: float) -> tuple[int, int]:
    """Of the n risk sets from `own` on: whole cells from `begin`, up to a part of the exposure.

    Returns where they end, and their median.
    """
    end, middle, part = begin + 1, begin, until[n - 1] / PARTS
    while end < n and (until[end - 1] - before < part or cell[own + end] == cell[own + end - 1]):
        end += 1
    while until[middle] - before < (until[end - 1] - before) / 2:
        middle += 1
    return end, middle


def present_edge_hazards(
    sets: RiskSets, levels: Levels, pairs: OutPairs, theta: Array, fade: Array, threads: Threads = ONE_THREAD
) -> Array:
    """Per risk set R: the sum over earlier i, and over j in R, of p_j theta_ij k r."""
    total, by_source = np.zeros(len(sets.time)), theta[pairs.pair]

    def add_up(cascades: slice) -> None:
        _add_hazards(sets, levels, pairs, by_source, fade, cascades.start, cascades.stop, total)

    sizes = np.diff(sets.start)
    threads.map(add_up, runs_of(sizes * np.minimum(sizes, MEMORY), threads.count))
    return total


@kernel
def _add_hazards(
    sets: RiskSets, levels: Levels, pairs: OutPairs, theta: Array, fade: Array, low: int, high: int, total: Array
) -> None:
    """In cascades low:high. Theta is ordered by source."""
    cells = np.empty(MEMORY + 1, np.uint32)
    falls_at, falls = np.full(len(pairs.first) - 1, len(sets.time), np.int64), np.zeros(MEMORY + 1)
    for c in range(low, high):
        _note_falls(sets, c, falls_at)
        for e in range(sets.start[c], sets.start[c + 1]):
            out = range(np.uint64(pairs.first[sets.node[e]]), np.uint64(pairs.first[sets.node[e] + 1]))
            if not len(out):
                continue
            own, n = np.int64(sets.of_event[e]), sets.horizon[e] - sets.of_event[e]
            cells_after(sets, np.uint64(own), np.uint64(n), cells)
            begin = 0
            while begin < n:
                end = begin + 1
                while end < n and levels.cell[own + end] == levels.cell[own + begin]:
                    end += 1
                # The weight on nodes that outlast this cell, and on those that fall at each of its risk sets.
                cell, left = np.uint64(levels.cell[own + begin]), 0.0
                for pair in out:
                    j = pairs.target[pair]
                    if falls_at[j] >= own + end:
                        left += theta[pair] * levels.value[j, cell]
                    elif falls_at[j] >= own + begin:
                        falls[falls_at[j] - own] += theta[pair] * levels.value[j, cell]
                for k in range(end - 1, begin - 1, -1):
                    if k:
                        total[own + k] += fade[cells[k]] * (left + sets.waiting[own + k] * falls[k])
                    else:
                        total[own] += fade[0] * (fallen(sets, own) * left + between(sets, own) * falls[0])
                    left += falls[k]
                    falls[k] = 0.0
                begin = end
        _forget_falls(sets, c, falls_at)
