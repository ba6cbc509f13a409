"""A method's setting and its number of edges, from how well its edges tell who is next in held-out cascades."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from glcascade.cascades import Cascades
from glcascade.problem.clock import gaps
from glcascade.runtime.compiling import Array, kernel
from glcascade.solver import vectormath
from glcascade.study.baselines import logs
from glcascade.study.baselines.delays import Delays, counting
from glcascade.study.baselines.netinf import netinf
from glcascade.study.baselines.netrate import netrate

METHODS: dict[str, Callable[[Delays, float], Iterator[Array]]] = {
    "netinf": netinf,
    "netrate": netrate,
    "counting": counting,
}
LOG_METHODS = {"plain-hawkes": logs.plain_hawkes, "counting": logs.counting}
LOG_CAUSES = 32  # in a log, who is next is judged from so many earlier events
HELD_OUT = 1 / 3
EDGES_PER_NODE = np.append(0, np.geomspace(0.25, 16, 31))
STRENGTHS = np.geomspace(0.01, 100, 9)  # of an edge, against the background of all nodes together
RUN = 16  # so many chances are multiplied before a logarithm is taken; their product cannot underflow


class Tuned(NamedTuple):
    edges: Array  # sources x targets
    ranks: list[Array]  # of every pair, under each setting


def ranks(scores: Array, rng: np.random.Generator) -> Array:
    """From zero, with ties in random order. A pair with no score has none."""
    scored, rank = np.flatnonzero(scores > 0), np.full(scores.size, np.inf)
    order = np.lexsort((rng.random(scores.size)[scored], -scores.ravel()[scored]))
    rank[scored[order]] = np.arange(len(scored))
    return rank.reshape(scores.shape)


def who_is_next(held_out: Delays, gap: float, background: Array, rank: Array, sizes: Array) -> Array:
    """For each of `sizes`, the log-likelihood of the events' nodes if that many pairs are edges of one best strength.

    A node is next in proportion to its background, plus the strength of its edges from earlier events, which fades.
    The same model judges every method, since counting has none of its own.
    """
    node, m = held_out.cascades.node, len(rank)
    joins_at = np.searchsorted(sizes, rank, side="right")  # the first of the sizes at which a pair is an edge
    joining = np.bincount((np.arange(m)[:, None] + m * joins_at).ravel(), minlength=m * (len(sizes) + 1))
    out_degrees = np.ascontiguousarray(joining.reshape(-1, m).cumsum(axis=0)[:-1].T, float)
    recency = 1 / (1 + held_out.delay / gap)
    own, everyones = _pressures(held_out.source, held_out.event, recency, node, joins_at, out_degrees)
    return _log_likelihoods(background[node], own, everyones, STRENGTHS).max(axis=0)


@kernel
def _pressures(
    source: Array, event: Array, recency: Array, node: Array, joins_at: Array, out_degrees: Array
) -> tuple[Array, Array]:
    """Events x sizes: the faded edges from earlier events, into the event's own node and into all nodes."""
    n_sizes = out_degrees.shape[1]
    own, everyones = np.zeros((len(node), n_sizes)), np.zeros((len(node), n_sizes))
    for link in range(len(source)):
        i, e, weight = source[link], event[link], recency[link]
        for size in range(joins_at[i, node[e]], n_sizes):
            own[e, size] += weight
        for size in range(n_sizes):
            everyones[e, size] += weight * out_degrees[i, size]
    return own, everyones


@kernel
def _log_likelihoods(background: Array, own: Array, everyones: Array, strengths: Array) -> Array:
    """Strengths x sizes: the sum over events of log((background + r own) / (1 + r everyones))."""
    n, n_sizes = own.shape
    total, product = np.zeros((len(strengths), n_sizes)), np.empty(n_sizes)
    for first in range(0, n, RUN):
        for k, r in enumerate(strengths):
            product[:] = 1
            for e in range(first, min(first + RUN, n)):
                for size in range(n_sizes):
                    product[size] *= (background[e] + r * own[e, size]) / (1 + r * everyones[e, size])
            for size in range(n_sizes):
                total[k, size] += vectormath.log(product[size])
    return total


def tuned(cascades: Cascades, rng: np.random.Generator) -> Iterator[tuple[str, Tuned]]:
    held, gap = rng.random(len(cascades)) < HELD_OUT, _median_gap(cascades)
    whole, training, held_out = (Delays.of(part) for part in (cascades, cascades[~held], cascades[held]))
    for name, method in METHODS.items():
        yield name, _best(method(training, gap), method(whole, gap), training.cascades, held_out, gap, rng)


def tuned_on_log(log: Cascades, rng: np.random.Generator) -> Iterator[tuple[str, Tuned]]:
    """The end of each stream is held out."""
    whole = logs.row_by_row(log)
    first, last = (ends[whole.cascade] for ends in whole.time_range())
    held, gap = whole.time > last - HELD_OUT * (last - first), _median_gap(whole)
    training, held_out = whole.keeping(~held), Delays.of(whole.keeping(held), most=LOG_CAUSES)
    for name, method in LOG_METHODS.items():
        yield name, _best(method(training, gap), method(whole, gap), training, held_out, gap, rng)


def _median_gap(cascades: Cascades) -> float:
    waits = gaps(cascades)
    return float(np.median(waits[waits > 0]))


def _best(
    trials: Iterable[Array],
    finals: Iterable[Array],
    training: Cascades,
    held_out: Delays,
    gap: float,
    rng: np.random.Generator,
) -> Tuned:
    """`trials` are the pairs' scores under each setting on the training part, and `finals` those on all the data."""
    events = 1 + np.bincount(training.node, minlength=training.n_nodes)
    sizes = np.round(EDGES_PER_NODE * training.n_nodes)
    fit = np.array([who_is_next(held_out, gap, events / events.sum(), ranks(scores, rng), sizes) for scores in trials])
    setting, size = np.unravel_index(fit.argmax(), fit.shape)
    final = [ranks(scores, rng) for scores in finals]
    return Tuned(final[setting] < sizes[size], final)
