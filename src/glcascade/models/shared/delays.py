"""Cascades in which each edge fires with some chance, after a delay from any distribution."""

import heapq

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades, node_index
from glcascade.models.shared.coins import STRIDE, first_state, uniform
from glcascade.runtime.buffers import with_room
from glcascade.runtime.compiling import Array, kernel, step

LEVELS = (np.arange(4096) + 0.5) / 4096  # a distribution of delays is given by its quantiles at these


def spread(
    chances: sparse.csr_array,
    delays: Array,
    arrivals: tuple[Array, Array, Array],
    n_cascades: int,
    rng: np.random.Generator,
    horizon: float = np.inf,
    *,
    scales: Array | None = None,
    now: Array | None = None,
) -> tuple[Cascades, Array]:
    """The cascades, and each event's parent, or -1 for an arrival from outside.

    `arrivals` are arrays of cascade, node and time. `scales` multiplies each edge's delays. `now` is, for each
    cascade, a time up to which the arrivals are known to be all that happened.
    """
    cascade, node, time = (np.asarray(column)[np.lexsort(arrivals[::-1])] for column in arrivals)
    graph = chances.indptr.astype(np.int64), chances.indices.astype(np.int64), chances.data.astype(float)
    first = np.searchsorted(cascade, np.arange(n_cascades + 1))
    scales = np.ones(chances.nnz) if scales is None else scales
    known = np.full(n_cascades, -np.inf) if now is None else now
    limits = known, np.broadcast_to(horizon, n_cascades).astype(float)
    seeds = first, node.astype(np.int64), time.astype(float)
    start, node, time, parent = _spread(*graph, scales, delays.astype(float), *seeds, *limits, first_state(rng))
    return Cascades(node_index(range(chances.shape[0])), start, node, time), parent


@kernel
def _spread(
    first_edge: Array, target: Array, chance: Array, scale: Array, delays: Array,
    first: Array, seed: Array, seed_time: Array, known: Array, horizon: Array, state: np.uint64,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    """Dijkstra's algorithm: t_j = min(its arrival, t_i + scale_ij delay), over the parents i whose edge fires."""
    n, m = len(first) - 1, len(first_edge) - 1
    start, fallen = np.zeros(n + 1, np.int64), np.zeros(m, np.bool_)
    node, time, parent = np.empty(0, np.uint32), np.empty(0), np.empty(0, np.int64)
    for c in range(n):
        tail = start[c]
        node, time, parent = with_room(node, tail + m), with_room(time, tail + m), with_room(parent, tail + m)
        clocks = [(seed_time[k], seed[k], -1) for k in range(first[c], first[c + 1])]
        heapq.heapify(clocks)
        while clocks:
            now, i, cause = heapq.heappop(clocks)
            if fallen[i] or now > horizon[c]:
                continue
            node[tail], time[tail], parent[tail], fallen[i] = i, now, cause, True
            tail += 1
            for edge in range(first_edge[i], first_edge[i + 1]):
                # One draw settles both whether and when, given that the edge did not fire while it was watched.
                past = np.searchsorted(delays, (known[c] - now) / scale[edge], "right") / len(delays)
                state += STRIDE
                level = past + uniform(state) * (1 / chance[edge] - past)
                if level < 1 and not fallen[target[edge]]:
                    heapq.heappush(clocks, (now + scale[edge] * _quantile(delays, level), target[edge], i))
        for e in range(start[c], tail):
            fallen[node[e]] = False
        start[c + 1] = tail
    return start, node[: start[n]], time[: start[n]], parent[: start[n]]


@step
def _quantile(delays: Array, level: float) -> float:
    """Interpolated, so that continuous delays do not tie."""
    k = int(level * len(delays))
    return delays[k] + (level * len(delays) - k) * (delays[min(k + 1, len(delays) - 1)] - delays[k])
