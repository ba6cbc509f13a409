"""Simulate a Hawkes process by its mechanism: each event has a Poisson number of children on each of its edges."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.errors import check_number, warn
from glcascade.models.shared.continuation import Arrivals
from glcascade.runtime import limits
from glcascade.runtime.compiling import Array

SUBCRITICAL = 0.8  # the spectral radius to which explosive weights are scaled
Effect = tuple[sparse.csr_array, Callable[[int], Array]]  # the expected children, and a draw of so many delays


def branch(
    seeds: Arrivals,
    effects: Sequence[Effect],
    now: Array,
    end: Array,
    rng: np.random.Generator,
    is_there: Callable[[Array, Array], Array] | None = None,
) -> Arrivals:
    """The seeds and their descendants, which in cascade c come after now[c] and by end[c].

    With `is_there(node, time)`, a node misses what reaches it while it is away.
    """
    generations = [seeds]
    while len(generations[-1][0]):
        (cascade, node, time), born = generations[-1], []
        for weights, delays in effects:
            so_far = np.append(0, np.cumsum(weights.data))
            low, high = so_far[weights.indptr[node]], so_far[weights.indptr[node.astype(np.int64) + 1]]
            check_size(sum(len(each[0]) for each in generations) + np.sum(high - low))
            parent = np.repeat(np.arange(len(node)), rng.poisson(high - low))
            edge = np.searchsorted(so_far, rng.uniform(low[parent], high[parent]), "right") - 1
            where, when = cascade[parent], time[parent] + delays(len(parent))
            kept = (when > now[where]) & (when <= end[where])
            child = weights.indices[np.minimum(edge, weights.nnz - 1)]
            if is_there is not None:
                kept &= is_there(child, when)
            born.append((where[kept], child[kept], when[kept]))
        generations.append(_joined(born))
    return _joined(generations)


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
    begun: Cascades, seeds: Arrivals, effects: Sequence[Effect], now: Array, end: Array, rng: np.random.Generator
) -> Cascades:
    """`begun`, with these further seeds and the descendants of both."""
    events = branch(_joined([(begun.cascade, begun.node, begun.time), seeds]), effects, now, end, rng)
    result = Cascades.from_events(*events, begun.nodes, len(begun))
    return replace(
        begun,
        start=result.start,
        node=result.node,
        time=result.time,
        end=end,
        step=0.0,
        repeats=True,
        notes={},
        columns={},
    )
