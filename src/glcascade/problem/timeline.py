"""Cascades cut into spells: stretches of time in which the same nodes are contagious.

Events are sorted by time, so the contagious nodes of a spell are one slice of the event list. The
timeline is built once and shared by every node's problem.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.runtime.compiling import Array, kernel


class Timeline(NamedTuple):
    # Per event, as in Cascades. Times count from the start of the cascade.
    node: Array
    time: Array
    cascade: Array
    cause: Array  # the spell that ended with this event; -1 for a source
    # Per cascade.
    start: Array
    end: Array
    first_spell: Array
    # Per spell: its contagious events are low:high.
    low: Array
    high: Array
    length: Array
    # Per node.
    node_start: Array  # the node's events are by_node[node_start[j]:node_start[j + 1]]
    by_node: Array
    total_exposure: Array  # time spent contagious, over all cascades
    # The rules.
    span: float  # how long a node stays contagious: 1 or infinity
    tick: float  # the time an infection takes: 1 in steps, 0 in continuous time
    recurrent: bool
    total_time: float


def build_timeline(cascades: Cascades, lasting: bool, recurrent: bool) -> Timeline:
    """`cascades` must be on the model's clock: see `glcascade.problem.clock`."""
    assert cascades.end is not None
    span, cascade, m = (np.inf if lasting else 1.0), cascades.cascade, cascades.n_nodes
    cause, first_spell, low, high, length = _spells(cascades.start, cascades.time, cascades.end, span)
    node_start, by_node = group_by_node(cascades.node, m)
    contagious_for = np.minimum(cascades.end[cascade] - cascades.time, span)
    return Timeline(
        node=cascades.node,
        time=cascades.time,
        cascade=cascade,
        cause=cause,
        start=cascades.start,
        end=cascades.end,
        first_spell=first_spell,
        low=low.copy(),  # to let go of the unused room
        high=high.copy(),
        length=length.copy(),
        node_start=node_start,
        by_node=by_node,
        total_exposure=np.bincount(cascades.node, contagious_for, m).astype(float),
        span=span,
        tick=float(bool(cascades.step)),
        recurrent=recurrent,
        total_time=float(cascades.end.sum()),
    )


@kernel
def _spells(start: Array, time: Array, end: Array, span: float) -> tuple[Array, Array, Array, Array, Array]:
    """cause, first_spell, low, high and length, as in `Timeline`. Event i is contagious over (t_i, t_i + span]."""
    cause = np.empty(len(time), np.int32)
    first_spell = np.zeros(len(start), np.int64)
    low, high = np.empty(2 * len(time), np.int64), np.empty(2 * len(time), np.int64)
    length = np.empty(2 * len(time))
    count = 0
    for c in range(len(end)):
        e = start[c]
        while e < start[c + 1]:
            first, now = e, time[e]
            while e < start[c + 1] and time[e] == now:
                cause[e] = count - 1 if first > start[c] else -1
                e += 1
            gap = (time[e] if e < start[c + 1] else end[c]) - now
            if gap > 0:
                low[count] = start[c] if span == np.inf else first
                high[count], length[count] = e, min(gap, span)
                count += 1
            if gap > span:  # the cascade goes on with nobody contagious
                low[count], high[count], length[count] = e, e, gap - span
                count += 1
        first_spell[c + 1] = count
    return cause, first_spell, low[:count], high[:count], length[:count]


def group_by_node(node: Array, n_nodes: int) -> tuple[Array, Array]:
    """(start, order): node j is at positions order[start[j]:start[j + 1]]. scipy's transpose is a counting sort."""
    column = sparse.csr_array((np.ones(len(node), bool), node, np.arange(len(node) + 1)), (len(node), n_nodes)).tocsc()
    return column.indptr.astype(np.int64), column.indices.astype(np.int32, copy=False)


class Causes(NamedTuple):
    infections: Array  # per node, other than as a source
    links: int  # pairs of an infection and a possible cause
    orphans: int  # infections with no possible cause

    @property
    def per_infection(self) -> int:
        return self.links // max(int(self.infections.sum()), 1)


@kernel
def count_causes(line: Timeline) -> Causes:
    """`links` is the sum, over all infections, of the nodes that were contagious just before."""
    infections, links, orphans = np.zeros(len(line.total_exposure), np.int64), 0, 0
    for e, spell in enumerate(line.cause):
        if spell >= 0:
            causes = line.high[spell] - line.low[spell]
            infections[line.node[e]] += 1
            links += causes
            # A recurrent node that was alone in being contagious did not infect itself.
            orphans += causes == 0 or (causes == 1 and line.node[line.low[spell]] == line.node[e])
    return Causes(infections, links, orphans)
