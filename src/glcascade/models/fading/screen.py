"""Which pairs are worth tracking: those that would best explain the infections that are explained worst."""

from typing import NamedTuple

import numpy as np

from glcascade.models.fading.fade import cell
from glcascade.models.fading.risk_sets import MEMORY, TIE_CHANCE, RiskSets
from glcascade.runtime.compiling import Array, kernel
from glcascade.solver.vectormath import decay, log

POINTS = 8  # of the weights' grid: enough to rank pairs


class CurrentFit(NamedTuple):
    """The current fit, as far as screening needs it."""

    sets: RiskSets
    fade: Array
    baseline: Array
    whole: Array  # per event: its exposure of a node that never falls
    source_exposure: Array  # the same per node
    event: Array  # per row
    hazard: Array  # per row: from the background and the tracked pairs
    theta: Array  # the prior of an edge's weight, on POINTS points
    mass: Array


@kernel
def candidates(current: CurrentFit, rows: Array, slot: Array) -> tuple[Array, Array, Array]:
    """For one node's range of rows: each possible parent, its log Bayes factor, and its mean weight as an edge.

    The factor is the prior mean of exp(-exposure theta) prod(1 + theta k r / hazard), over the node's rows.
    The exposure before a co-occurrence is left out, so the factor errs in the pair's favour. `slot` is zeros per node.
    """
    sets, n = current.sets, 0
    room = min((rows[1] - rows[0]) * 3 * MEMORY, len(slot))
    source, spared, product = np.empty(room, np.int64), np.empty(room), np.empty((POINTS, room))
    for row in range(rows[0], rows[1]):
        e = current.event[row]
        risk_set, start = sets.of_event[e], sets.start[sets.cascade[sets.of_event[e]]]
        tied = sets.first[risk_set + 1] if sets.fallen[risk_set] else sets.first[risk_set]
        need, own_draw = 1 / current.hazard[row], current.baseline[risk_set] * sets.between[risk_set]
        for cause in range(np.uint64(max(start, sets.first[risk_set] - MEMORY)), np.uint64(tied)):
            if cause != np.uint64(e):
                node, reach = sets.node[cause], current.fade[cell(sets, sets.of_event[cause], risk_set)]
                reach *= TIE_CHANCE if sets.of_event[cause] == risk_set else 1.0
                if not slot[node]:
                    source[n], spared[n], slot[node] = node, 0.0, n + 1
                    for g in range(POINTS):
                        product[g, n] = 1.0
                    n += 1
                at = np.uint64(slot[node] - 1)
                spared[at] += max(current.whole[cause] - reach * own_draw, 0.0)
                for g in range(POINTS):
                    product[g, at] = min(product[g, at] * (1 + current.theta[g] * reach * need), 1e100)
    for row in range(rows[0], rows[1]):  # a cause that came after the node's own fall did not expose it
        e = current.event[row]
        after, end = sets.first[sets.of_event[e] + 1], sets.start[sets.cascade[sets.of_event[e]] + 1]
        for later in range(np.uint64(after), np.uint64(min(after + MEMORY, end))):
            if slot[sets.node[later]]:
                spared[slot[sets.node[later]] - 1] += current.whole[later]

    exposure, evidence, mean = np.empty(n), np.zeros(n), np.zeros(n)
    for k in range(n):
        exposure[k], slot[source[k]] = max(current.source_exposure[source[k]] - spared[k], 0.0), 0
    for g in range(POINTS):  # candidates are the inner loop, so that it vectorises
        mass, theta = current.mass[g], current.theta[g]
        for k in range(n):
            term = mass * product[g, k] * decay(exposure[k] * theta)[0]
            evidence[k] += term
            mean[k] += term * theta
    for k in range(n):
        total = evidence[k] + 1e-300
        evidence[k], mean[k] = log(total), mean[k] / total
    return source[:n], evidence, mean
