"""Two methods for logs: counting, and a plain Hawkes process. Both take a row for each event."""

from collections.abc import Iterator

import numpy as np

from glcascade.cascades import Cascades
from glcascade.runtime.compiling import Array, kernel

SCALES = (0.25, 1, 4, 16)  # of the window or the delay, in median gaps between events
EM_STEPS = 100


def row_by_row(log: Cascades) -> Cascades:
    rows = np.repeat(np.arange(log.n_events), log.counts.astype(int))
    return Cascades.from_events(log.cascade[rows], log.node[rows], log.time[rows], log.nodes, len(log), repeats=True)


def counting(log: Cascades, gap: float) -> Iterator[Array]:
    """Where times are rounded, it tries to count ties too."""
    totals = np.maximum(np.bincount(log.node, minlength=log.n_nodes), 1)
    has_ties = (np.diff(log.time) == 0).any()
    for scale in SCALES:
        for with_ties in (False, True) if has_ties else (False,):
            yield from strengths(follows(log.start, log.node, log.time, log.n_nodes, scale * gap, with_ties), totals)


def strengths(counts: Array, totals: Array) -> tuple[Array, Array, Array]:
    """Each pair's count, its share of the source's events, and its z-score."""
    expected = np.outer(counts.sum(axis=1), totals / totals.sum())
    return counts, counts / totals[:, None], (counts > 0) * (counts - expected) / np.sqrt(expected + 1)


@kernel
def follows(start: Array, node: Array, time: Array, n_nodes: int, window: float, with_ties: bool) -> Array:
    """Sources x targets: how many of the source's events the target follows within the window, in the same stream."""
    counts = np.zeros((n_nodes, n_nodes))
    counted_for = np.full(n_nodes, -1)
    for stream in range(len(start) - 1):
        first_at_this_time = start[stream]
        for e in range(start[stream], start[stream + 1]):
            if time[e] > time[first_at_this_time]:
                first_at_this_time = e
            for other in range(first_at_this_time, start[stream + 1]):
                if time[other] > time[e] + window:
                    break
                if node[other] != node[e] and counted_for[node[other]] != e and (with_ties or time[other] > time[e]):
                    counts[node[e], node[other]] += 1
                    counted_for[node[other]] = e
    return counts


def plain_hawkes(log: Cascades, gap: float) -> Iterator[Array]:
    """Pairs are ranked by weight, by the events that they cause, and by the z-score of those against chance."""
    totals = np.maximum(np.bincount(log.node, minlength=log.n_nodes), 1)
    for scale in SCALES:
        weight = hawkes_weights(log, scale * gap)[:-1]
        np.fill_diagonal(weight, 0)
        caused = weight * totals[:, None]
        yield from (weight, caused, caused / np.sqrt(np.outer(totals, totals)))


def hawkes_weights(log: Cascades, delay: float, steps: int = EM_STEPS) -> Array:
    """Maximum likelihood by EM, with one exponential delay. Sources x targets, then a row of constant rates."""
    m, (first, last) = log.n_nodes, log.time_range()
    exposure = np.bincount(log.node, -np.expm1((log.time - last[log.cascade]) / delay), m)
    exposure = np.maximum(np.append(exposure, np.sum(last - first)), 1e-9)
    causes = _excitation(log.start, log.node, log.time, m, delay)
    weights = np.zeros((m + 1, m))
    for target in range(m):
        columns = np.ascontiguousarray(causes[log.node == target].T)
        weight = columns.shape[1] * np.append(np.full(m, 0.5 / m), 0.5) / exposure
        _climb(columns, exposure, steps, weight)
        weights[:, target] = weight
    return weights


@kernel
def _climb(causes: Array, exposure: Array, steps: int, weight: Array) -> None:
    """Steps of EM on one target's weights, in place. `causes` is sources x the target's events."""
    n_sources, n = causes.shape
    rate, inverse = np.empty(n), np.empty(n)
    for _ in range(steps):
        rate[:] = 0
        for i in range(n_sources):
            for e in range(n):
                rate[e] += weight[i] * causes[i, e]
        for e in range(n):
            inverse[e] = 1 / rate[e]
        for i in range(n_sources):
            share = 0.0
            for e in range(n):
                share += causes[i, e] * inverse[e]
            weight[i] *= share / exposure[i]


@kernel
def _excitation(start: Array, node: Array, time: Array, n_nodes: int, delay: float) -> Array:
    """Events x nodes: the sum of exp(-age / delay) / delay over each node's earlier events; then ones."""
    sums = np.ones((len(node), n_nodes + 1))
    for stream in range(len(start) - 1):
        level, added = np.zeros(n_nodes), start[stream]
        for e in range(start[stream], start[stream + 1]):
            if time[e] > time[added]:
                for earlier in range(added, e):
                    level[node[earlier]] += 1 / delay
                decay = np.exp((time[added] - time[e]) / delay)
                for i in range(n_nodes):
                    level[i] = level[i] * decay if level[i] > 1e-30 else 0.0  # subnormal numbers are slow
                added = e
            for i in range(n_nodes):
                sums[e, i] = level[i]
    return sums
