"""Independent cascade: a node is contagious for one step, and tries each out-edge once.

f(z) = 1 - exp(-z), with theta = -log(1 - p).
"""

from typing import Any

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades, node_index
from glcascade.errors import check_count
from glcascade.models.base import Model
from glcascade.models.shared.coins import STRIDE, first_state, uniform
from glcascade.runtime.buffers import with_room
from glcascade.runtime.compiling import Array, kernel
from glcascade.solver.loss import Loss
from glcascade.solver.vectormath import decay, log, squared_error

MAX_PROBABILITY = 0.999


@Loss
def log_loss(z: Array, hits: Array, misses: Array, slope: Array, curvature: Array) -> float:
    total = 0.0
    for r in range(len(z)):
        escape, f = decay(z[r])
        f = f if hits[r] > 0 else 1.0
        inverse = 1 / f
        total += misses[r] * z[r] - hits[r] * log(f)
        slope[r] = misses[r] - hits[r] * escape * inverse
        curvature[r] = hits[r] * escape * inverse * inverse
    return total


@Loss
def squared_loss(z: Array, hits: Array, misses: Array, slope: Array, curvature: Array) -> float:
    total = 0.0
    for r in range(len(z)):
        escape, f = decay(z[r])
        value, slope[r], curvature[r] = squared_error(f, escape, -escape, hits[r], misses[r])
        total += value
    return total


def cvxpy_log_loss(cp: Any, z: Any, hits: Array, misses: Array) -> Any:
    return misses @ z - cp.sum(cp.log(1 - cp.exp(-z[hits > 0])))


def probability(theta: Array) -> Array:
    return -np.expm1(-theta)


def to_theta(p: Array) -> Array:
    with np.errstate(divide="ignore"):
        return -np.log1p(-p)


def simulate(
    weights: sparse.csr_array, sources: sparse.csr_array, rng: np.random.Generator, horizon: int | None = None
) -> Cascades:
    """Toss a coin per edge, until nobody is contagious or for `horizon` steps."""
    if horizon is not None:
        check_count("horizon", horizon)
    graph = weights.indptr.astype(np.uint64), weights.indices.astype(np.uint32), weights.data
    seeds = sources.indptr.astype(np.int64), sources.indices.astype(np.int64)
    start, node, time, end = _spread(*graph, *seeds, float(horizon or np.inf), first_state(rng))
    return Cascades(node_index(range(weights.shape[0])), start, node, time, end, step=1.0)


@kernel
def _spread(
    first_edge: Array, target: Array, p: Array, first: Array, source: Array, horizon: float, state: np.uint64
) -> tuple[Array, Array, Array, Array]:
    """Breadth first: i, infected at step t, infects each susceptible child j at t + 1 with chance p_ij."""
    n, m = len(first) - 1, len(first_edge) - 1
    start, end = np.zeros(n + 1, np.int64), np.zeros(n)
    node, time = np.empty(0, np.uint32), np.empty(0)
    susceptible = np.ones(m, np.uint8)
    open_edges = np.empty(m + 1, np.uint64)
    for c in range(n):
        head = tail = start[c]
        node, time = with_room(node, head + m + 1), with_room(time, head + m + 1)
        for j in source[first[c] : first[c + 1]]:
            node[tail], time[tail], susceptible[j] = j, 0, 0
            tail += 1
        # Both inner loops write first and count after: a branch on a coin is mispredicted half the time.
        while head < tail and tail - start[c] < m and time[head] < horizon:
            i, next_step, n_open = node[head], time[head] + 1, 0
            for edge in range(first_edge[i], first_edge[i + 1]):
                open_edges[np.uint64(n_open)] = edge
                n_open += susceptible[target[edge]]
            for k in range(n_open):
                state += STRIDE
                j, caught = target[open_edges[k]], uniform(state) < p[open_edges[k]]
                node[np.uint64(tail)], time[np.uint64(tail)], susceptible[j] = j, next_step, not caught
                tail += caught
            head += 1
        for e in range(start[c], tail):
            susceptible[node[e]] = 1
        start[c + 1] = tail
        end[c] = min(time[tail - 1] + 1, horizon) if tail > start[c] else 0
    return start, node[: start[n]], time[: start[n]], end


IC = Model(
    name="ic",
    simulate=simulate,
    link=probability,
    log_loss=log_loss,
    squared_loss=squared_loss,
    cvxpy_log_loss=cvxpy_log_loss,
    linear_failures=True,
    z_range=(0, np.inf),
    cap=-np.log1p(-MAX_PROBABILITY),
    max_weight=1.0,
    to_theta=to_theta,
    to_weight=probability,
    weight_is="the chance of transmission",
)
