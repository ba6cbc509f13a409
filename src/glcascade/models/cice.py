"""Continuous-time independent cascade: each edge fires after an exponential delay at rate theta.

Nodes stay contagious for ever. In bins of width eps, f(z) = 1 - exp(-eps z); the fit measures time
in bins, which makes this the ic link. As eps -> 0 it is the exponential likelihood of NetRate.
"""

import heapq
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades, node_index
from glcascade.errors import check_number
from glcascade.models import ic
from glcascade.models.base import Model
from glcascade.models.shared.coins import STRIDE, first_state, uniform
from glcascade.problem.family import Clock, same
from glcascade.runtime.buffers import with_room
from glcascade.runtime.compiling import Array, kernel
from glcascade.solver.loss import Loss
from glcascade.solver.vectormath import log


@Loss
def exact_log_loss(z: Array, hits: Array, misses: Array, slope: Array, curvature: Array) -> float:
    total = 0.0
    for r in range(len(z)):
        hazard = z[r] if hits[r] > 0 else 1.0
        inverse = 1 / hazard
        total += misses[r] * z[r] - hits[r] * log(hazard)
        slope[r] = misses[r] - hits[r] * inverse
        curvature[r] = hits[r] * inverse * inverse
    return total


@Loss
def exact_squared_loss(z: Array, hits: Array, misses: Array, slope: Array, curvature: Array) -> float:
    """The part of the binned squared error that depends on theta, divided by eps, as eps -> 0."""
    total = 0.0
    for r in range(len(z)):
        total += (misses[r] * z[r] - 2 * hits[r]) * z[r]
        slope[r] = 2 * (misses[r] * z[r] - hits[r])
        curvature[r] = 2 * misses[r]
    return total


def cvxpy_exact_log_loss(cp: Any, z: Any, hits: Array, misses: Array) -> Any:
    return misses @ z - cp.sum(cp.log(z[hits > 0]))


def simulate(
    weights: sparse.csr_array,
    sources: sparse.csr_array,
    rng: np.random.Generator,
    horizon: float = 5.0,
    eps: float = 0.0,
) -> Cascades:
    """Each edge fires after an exponential delay, until `horizon`. `eps` rounds times up to the ends of bins."""
    check_number("horizon", horizon, 0, above=True)
    check_number("eps", eps, 0, horizon)
    if eps:
        horizon = np.floor(horizon / eps + 1e-9) * eps
    arrays = (weights.indptr, weights.indices, sources.indptr, sources.indices)
    indices = [array.astype(np.int64) for array in arrays]
    start, node, time = _spread(*indices, weights.data, float(horizon), first_state(rng))
    if eps:
        time = np.ceil(time / eps) * eps
    end = np.where(np.diff(start) > 0, float(horizon), 0.0)
    return Cascades(node_index(range(weights.shape[0])), start, node, time, end, step=float(eps))


@kernel
def _spread(
    first_edge: Array, target: Array, first: Array, source: Array, rate: Array, horizon: float, state: np.uint64
) -> tuple[Array, Array, Array]:
    """Dijkstra's algorithm: t_j = min over parents i of t_i + Exp(rate_ij)."""
    n, m = len(first) - 1, len(first_edge) - 1
    start = np.zeros(n + 1, np.int64)
    node, time = np.empty(0, np.uint32), np.empty(0)
    arrival = np.full(m, horizon)
    for c in range(n):
        tail = start[c]
        node, time = with_room(node, tail + m), with_room(time, tail + m)
        clocks = [(0.0, j) for j in source[first[c] : first[c + 1]]]
        for _, j in clocks:
            arrival[j] = 0
        while clocks:
            now, i = heapq.heappop(clocks)
            if now > arrival[i]:
                continue
            node[tail], time[tail] = i, now
            tail += 1
            for edge in range(first_edge[i], first_edge[i + 1]):
                state += STRIDE
                fires = now - np.log1p(-uniform(state)) / rate[edge]
                if fires < arrival[target[edge]]:
                    arrival[target[edge]] = fires
                    heapq.heappush(clocks, (fires, target[edge]))
        for e in range(start[c], tail):
            arrival[node[e]] = horizon
        start[c + 1] = tail
    return start, node[: start[n]], time[: start[n]]


EXACT = Model(
    name="cice",
    simulate=simulate,
    lasting=True,
    link=same,  # a hazard
    log_loss=exact_log_loss,
    squared_loss=exact_squared_loss,
    cvxpy_log_loss=cvxpy_exact_log_loss,
    linear_failures=True,
    z_range=(0, np.inf),
    cap=1e6,
    rates=True,
    clock=Clock.EXACT,
    weight_is="a rate per unit of time",
    timing="Under cice a node stays contagious for ever, and each edge fires at a constant rate.",
)
CICE = replace(
    EXACT,
    clock=Clock.STEPS,
    exact_times=EXACT,
    link=ic.IC.link,
    log_loss=ic.log_loss,
    squared_loss=ic.squared_loss,
    cvxpy_log_loss=ic.cvxpy_log_loss,
    cap=ic.IC.cap,
)
