"""Simulate a Hawkes process by its mechanism: each event has a Poisson number of children on each of its edges."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.errors import check_number, warn
from glcascade.models.shared.continuation import Arrivals
from glcascade.runtime import limits
from glcascade.runtime.compiling import Array, kernel

SUBCRITICAL = 0.8  # the spectral radius to which explosive weights are scaled
Effect = tuple[sparse.csr_array, Callable[[int], Array]]  # the expected children, and a draw of so many delays


class Blocking(NamedTuple):
    """An event of i blocks one of j with chance depth[i, j], at delays between `low` and `high`."""

    depth: sparse.csr_array
    low: float
    high: float


def branch(
    seeds: Arrivals,
    effects: Sequence[Effect],
    now: Array,
    end: Array,
    rng: np.random.Generator,
    is_there: Callable[[Array, Array], Array] | None = None,
    blocking: Blocking | None = None,
) -> Arrivals:
    """The seeds and their descendants, which in cascade c come after now[c] and by end[c].

    With `is_there(node, time)`, a node misses what reaches it while it is away.
    """
    generations, parents = [seeds], [np.full(len(seeds[0]), -1)]
    while len(generations[-1][0]):
        (cascade, node, time), born = generations[-1], []
        n_so_far = sum(len(each[0]) for each in generations)
        for weights, delays in effects:
            so_far = np.append(0, np.cumsum(weights.data))
            low, high = so_far[weights.indptr[node]], so_far[weights.indptr[node.astype(np.int64) + 1]]
            check_size(n_so_far + np.sum(high - low))
            parent = np.repeat(np.arange(len(node)), rng.poisson(high - low))
            edge = np.searchsorted(so_far, rng.uniform(low[parent], high[parent]), "right") - 1
            where, when = cascade[parent], time[parent] + delays(len(parent))
            kept = (when > now[where]) & (when <= end[where])
            child = weights.indices[np.minimum(edge, weights.nnz - 1)]
            if is_there is not None:
                kept &= is_there(child, when)
            born.append((where[kept], child[kept], when[kept]))
            parents.append(n_so_far - len(node) + parent[kept])
        generations.append(_joined(born))
    events = _joined(generations)
    if blocking is None or not blocking.depth.nnz:
        return events
    return _unblocked(events, np.concatenate(parents), now, blocking, rng)


def _unblocked(events: Arrivals, parent: Array, now: Array, blocking: Blocking, rng: np.random.Generator) -> Arrivals:
    """Without the blocked events and their descendants, which in turn block nothing. The past stays as it is."""
    cascade, node, time = events
    luck = np.where(time > now[cascade], rng.random(len(time)), -1)
    depth = blocking.depth.tocsc()
    inhibitors = depth.indptr.astype(np.int64), depth.indices.astype(np.int64), depth.data
    ends = blocking.low, blocking.high
    columns = cascade.astype(np.int64), node.astype(np.int64), time
    kept = _survivors(np.lexsort((time, cascade)), *columns, parent, luck, *inhibitors, *ends)
    return cascade[kept], node[kept], time[kept]


@kernel
def _survivors(
    order: Array, cascade: Array, node: Array, time: Array, parent: Array, luck: Array, first: Array, source: Array,
    depth: Array, low: float, high: float,
) -> Array:  # fmt: skip
    """In `order` of time: an event survives if its parent does, and its `luck` is below its chance of escaping."""
    survives = np.zeros(len(order), np.bool_)
    for place, e in enumerate(order):
        escape = 1.0 if parent[e] < 0 or survives[parent[e]] else 0.0
        for k in range(first[node[e]], first[node[e] + 1]):
            for earlier in order[:place][::-1]:
                if cascade[earlier] != cascade[e] or time[e] - time[earlier] > high:
                    break
                if node[earlier] == source[k] and survives[earlier] and time[e] - time[earlier] > low:
                    escape *= 1 - depth[k]
        survives[e] = luck[e] < escape
    return survives


def arrivals(rates: Array, now: Array, end: Array, rng: np.random.Generator) -> Arrivals:
    """A Poisson process with these rates, per node or per cascade and node."""
    expected = rates * (end - now)[:, None]
    check_size(expected.sum())
    cascade, node = np.divmod(np.repeat(np.arange(expected.size), rng.poisson(expected).ravel()), expected.shape[1])
    return cascade, node, end[cascade] - (end - now)[cascade] * rng.random(len(cascade))


def check_size(events: float) -> None:
    limits.check(
        "the simulation", "events", int(events), limits.MAX_EVENTS, "ask for fewer cascades or a shorter horizon"
    )


def _joined(parts: Sequence[Arrivals]) -> Arrivals:
    cascade, node, time = map(np.concatenate, zip(*parts, strict=True))
    return cascade, node, time


def simulate(
    weights: sparse.csr_array,
    sources: sparse.csr_array,
    rng: np.random.Generator,
    horizon: float = 100,
    rate: float = 0.003,
    sigma: float = 1.0,
) -> Cascades:
    """Each node also fires by itself at `rate`. Delays are log-normal, with median 1 and shape `sigma`."""
    check_number("horizon", horizon, 0, above=True)
    check_number("rate", rate, 0)
    check_number("sigma", sigma, 0)
    (n, m), first = sources.shape, sources.tocoo()
    now, end = np.zeros(n), np.full(n, float(horizon))
    seeds = _joined([(first.row, first.col, np.zeros(first.nnz)), arrivals(np.full(m, rate), now, end, rng)])
    events = branch(seeds, [(weights, lambda size: rng.lognormal(0, sigma, size))], now, end, rng)
    return Cascades.from_events(*events, range(m), n, end=end, step=0.0, repeats=True)


def subcritical(weights: sparse.csr_array) -> sparse.csr_array:
    """With a spectral radius of one or more, the events would multiply without end."""
    vector = np.ones(weights.shape[0])
    for _ in range(200):  # the identity is added so that a cycle cannot make the iteration swing
        vector += weights @ vector
        vector /= (growth := vector.max())
    if growth - 1 < 1:
        return weights
    warn(f"under model hawkes these weights would explode, so they are multiplied by {SUBCRITICAL / (growth - 1):.3g}")
    return weights * (SUBCRITICAL / (growth - 1))


def continued(
    begun: Cascades, seeds: Arrivals, effects: Sequence[Effect], now: Array, end: Array, rng: np.random.Generator,
    blocking: Blocking | None = None,
) -> Cascades:  # fmt: skip
    """`begun`, with these further seeds and the descendants of both. A row of `begun` keeps its count."""
    check_size(begun.counts.sum())
    rows = np.repeat(np.arange(begun.n_events), begun.counts.astype(np.int64))
    past = begun.cascade[rows], begun.node[rows], begun.time[rows]
    cascade, node, time = branch(_joined([past, seeds]), effects, now, end, rng, blocking=blocking)
    new = slice(len(rows), None)
    events = _joined([(begun.cascade, begun.node, begun.time), (cascade[new], node[new], time[new])])
    count = None if begun.count is None else np.append(begun.count, np.ones(len(time[new]), np.int64))
    result = Cascades.from_events(*events, begun.nodes, len(begun), count=count)
    return replace(
        begun,
        start=result.start,
        node=result.node,
        time=result.time,
        count=result.count,
        end=end,
        step=0.0,
        repeats=True,
        notes={},
        columns={},
    )
