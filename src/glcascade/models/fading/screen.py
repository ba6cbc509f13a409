"""Which pairs are worth tracking: those that would best explain the infections that are explained worst."""

from typing import NamedTuple

import numpy as np

from glcascade.models.fading.fade import cell
from glcascade.models.fading.links import Rows
from glcascade.models.fading.risk_sets import MEMORY, TIE_CHANCE, RiskSets, between, causes_of
from glcascade.runtime.buffers import with_room
from glcascade.runtime.compiling import Array, kernel, step
from glcascade.solver.vectormath import decay, log

POINTS = 8  # of the weights' grid: enough to rank pairs
KNOWN = -1


class CurrentFit(NamedTuple):
    """The current fit, as far as screening needs it."""

    fade: Array
    baseline: Array
    so_far: Array  # its running sum
    whole: Array  # per event: its exposure of a node that never falls
    source_exposure: Array  # the same per node
    rows: Rows
    hazard: Array  # per row: from the background and the tracked pairs
    theta: Array  # the prior of an edge's weight, on POINTS points
    log_mass: Array


class _Work(NamedTuple):
    """For one node. A candidate's links are a list, which runs from its `last` through `before`."""

    source: Array  # per candidate
    last: Array
    n_links: Array
    total: Array  # of its links' needs
    spared: Array
    before: Array  # per link
    need: Array  # k r / hazard


@kernel
def candidates(
    sets: RiskSets, current: CurrentFit, nodes: Array, first_known: Array, known: Array, least: Array
) -> tuple[Array, Array, Array, Array]:
    """Each new pair into a node j whose log Bayes factor is above least[j]: source, target, that, and mean weight.

    The factor is the prior mean of exp(-exposure theta) prod(1 + theta k r / hazard), over the target's rows.
    Node j's parents known[first_known[j]:first_known[j + 1]] are not new.
    """
    rows, slot, room, n = current.rows, np.zeros(len(current.source_exposure), np.int32), 0, 0
    for j in nodes:
        links = 0
        for row in range(rows.first[j], rows.first[j + 1]):
            low, high = causes_of(sets, sets.of_event[rows.event[row]])
            links += np.int64(high - low).item()
        room = max(room, links)
    whole, real = np.empty((3, min(room, len(slot))), np.int32), np.empty((3, min(room, len(slot))))
    work = _Work(whole[0], whole[1], whole[2], real[0], real[1], np.empty(room, np.int32), np.empty(room, np.float32))
    source, target, evidence, mean = np.empty(1, np.int64), np.empty(1, np.int64), np.empty(1), np.empty(1)
    bound, terms = real[2], np.empty(POINTS)
    for j in nodes:
        slot[j] = KNOWN
        for k in range(first_known[j], first_known[j + 1]):
            slot[known[k]] = KNOWN
        found = _gather(sets, current, j, slot, work)
        slot[j] = 0
        for k in range(first_known[j], first_known[j + 1]):
            slot[known[k]] = 0
        for k in range(found):
            work.spared[k], slot[work.source[k]] = (
                max(current.source_exposure[work.source[k]] - work.spared[k], 1e-9),
                0,
            )
        exposure, lowest, highest = work.spared, current.theta[0], current.theta[-1]
        for k in range(found):  # most fail even at their best weight, and with their needs evened out, which helps
            count, total = np.float64(work.n_links[k]), work.total[k] + 1e-300
            best = min(max(count / exposure[k] - count / total, lowest), highest)
            bound[k] = count * log(1 + best * total / count) - best * exposure[k]
        if n + found > len(source):
            source, target = with_room(source, n + found), with_room(target, n + found)
            evidence, mean = with_room(evidence, n + found), with_room(mean, n + found)
        for k in range(found):
            if bound[k] > least[j]:
                source[n], target[n] = work.source[k], j
                evidence[n], mean[n] = _weigh(current, work, k, exposure[k], terms)
                n += evidence[n] > least[j]
    return source[:n], target[:n], evidence[:n], mean[:n]


@step
def _gather(sets: RiskSets, current: CurrentFit, j: int, slot: Array, work: _Work) -> int:
    """Fill `work`, and return the number of candidates. A node's `slot` becomes its place there, from one.

    Until j falls, a cause is taken to act throughout as it does then.
    """
    rows, n, link = current.rows, 0, 0
    for row in range(rows.first[j], rows.first[j + 1]):
        risk_set = sets.of_event[rows.event[row]]
        need, now = (
            1 / current.hazard[row],
            current.so_far[risk_set] - (1 - sets.waiting[risk_set]) * current.baseline[risk_set],
        )
        low, high = causes_of(sets, risk_set)
        for cause in range(low, high):
            node, own = sets.node[cause], np.uint64(sets.of_event[cause])
            if slot[node] == KNOWN:
                continue
            if not slot[node]:
                work.source[n], work.last[n], work.n_links[n], work.total[n], work.spared[n] = node, -1, 0, 0.0, 0.0
                slot[node], n = n + 1, n + 1
            at, reach, exposed = (
                np.uint64(slot[node] - 1),
                current.fade[cell(sets, own, risk_set)],
                now - current.so_far[own],
            )
            if own == np.uint64(risk_set):
                reach, exposed = reach * TIE_CHANCE, current.baseline[own] * between(sets, own)
            work.spared[at] += max(current.whole[cause] - reach * exposed, 0.0)
            work.total[at] += reach * need
            work.n_links[at] += 1
            work.before[link], work.need[link], work.last[at] = work.last[at], min(reach * need, 1e30), link
            link += 1
    for row in range(rows.first[j], rows.first[j + 1]):  # a cause that came after the node's own fall did not expose it
        risk_set = sets.of_event[rows.event[row]]
        after, end = sets.first[risk_set + 1], sets.start[sets.cascade[risk_set] + 1]
        for later in range(np.uint64(after), np.uint64(min(after + MEMORY, end))):
            if slot[sets.node[later]] > 0:
                work.spared[np.uint64(slot[sets.node[later]] - 1)] += current.whole[later]
    return n


@step
def _weigh(current: CurrentFit, work: _Work, k: int, exposure: float, terms: Array) -> tuple[float, float]:
    """Candidate k's log Bayes factor, and its mean weight as an edge."""
    theta, link, top, total, mean = current.theta, work.last[k], -np.inf, 0.0, 0.0
    for g in range(len(terms)):
        terms[g] = current.log_mass[g] - exposure * theta[g]
    while link >= 0:
        for g in range(len(terms)):
            terms[g] += log(1 + theta[g] * work.need[link])
        link = work.before[link]
    for g in range(len(terms)):
        top = max(top, terms[g])
    for g in range(len(terms)):
        share = decay(top - terms[g])[0]
        total, mean = total + share, mean + share * theta[g]
    return top + log(total), mean / total
