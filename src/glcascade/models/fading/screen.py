"""Which pairs are worth tracking: those that would best explain the infections that are explained worst."""

from typing import NamedTuple

import numpy as np

from glcascade.models.fading.fade import cell
from glcascade.models.fading.risk_sets import MEMORY, TIE_CHANCE, Waves
from glcascade.runtime.compiling import Array, kernel
from glcascade.solver.vectormath import decay, log

POINTS = 8  # of the weights' grid: enough to rank pairs


class Scene(NamedTuple):
    """The current fit, as far as screening needs it."""

    waves: Waves
    fade: Array
    pace: Array
    whole: Array  # per event: its exposure of a node that never falls
    source_exposure: Array  # the same per node
    event: Array  # per row
    hazard: Array  # per row: from the background and the tracked pairs
    theta: Array  # the prior of an edge's weight, on POINTS points
    mass: Array


@kernel
def candidates(scene: Scene, rows: Array, slot: Array) -> tuple[Array, Array, Array]:
    """For one node's range of rows: each possible parent, its log Bayes factor, and its mean weight as an edge.

    The exposure before a meeting is left out, so the factor errs in the pair's favour. `slot` is zeros per node.
    """
    waves, n = scene.waves, 0
    room = min((rows[1] - rows[0]) * 3 * MEMORY, len(slot))
    source, spared, product = np.empty(room, np.int64), np.empty(room), np.empty((POINTS, room))
    for row in range(rows[0], rows[1]):
        e = scene.event[row]
        wave, start = waves.wave[e], waves.start[waves.cascade[waves.wave[e]]]
        tied = waves.first[wave + 1] if waves.fallen[wave] else waves.first[wave]
        need, own_draw = 1 / scene.hazard[row], scene.pace[wave] * waves.between[wave]
        for cause in range(np.uint64(max(start, waves.first[wave] - MEMORY)), np.uint64(tied)):
            if cause != np.uint64(e):
                node, reach = waves.node[cause], scene.fade[cell(waves, waves.wave[cause], wave)]
                reach *= TIE_CHANCE if waves.wave[cause] == wave else 1.0
                if not slot[node]:
                    source[n], spared[n], slot[node] = node, 0.0, n + 1
                    for g in range(POINTS):
                        product[g, n] = 1.0
                    n += 1
                at = np.uint64(slot[node] - 1)
                spared[at] += max(scene.whole[cause] - reach * own_draw, 0.0)
                for g in range(POINTS):
                    product[g, at] = min(product[g, at] * (1 + scene.theta[g] * reach * need), 1e100)
    for row in range(rows[0], rows[1]):  # a cause that came after the node's own fall did not expose it
        e = scene.event[row]
        after, end = waves.first[waves.wave[e] + 1], waves.start[waves.cascade[waves.wave[e]] + 1]
        for later in range(np.uint64(after), np.uint64(min(after + MEMORY, end))):
            if slot[waves.node[later]]:
                spared[slot[waves.node[later]] - 1] += scene.whole[later]

    exposure, evidence, mean = np.empty(n), np.zeros(n), np.zeros(n)
    for k in range(n):
        exposure[k], slot[source[k]] = max(scene.source_exposure[source[k]] - spared[k], 0.0), 0
    for g in range(POINTS):  # candidates are the inner loop, so that it vectorises
        mass, theta = scene.mass[g], scene.theta[g]
        for k in range(n):
            term = mass * product[g, k] * decay(exposure[k] * theta)[0]
            evidence[k] += term
            mean[k] += term * theta
    for k in range(n):
        total = evidence[k] + 1e-300
        evidence[k], mean[k] = log(total), mean[k] / total
    return source[:n], evidence, mean
