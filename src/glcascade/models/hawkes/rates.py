"""A fitted Hawkes model on events that it may not have seen."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.estimators.base import Estimate
from glcascade.models.hawkes.log import ALIKE, ALL, LEVELS, OWN, Events, Log, by_delay, possible_causes
from glcascade.models.hawkes.node import LEAST_EVENTS, Curves
from glcascade.models.shared.causes import Shares
from glcascade.models.shared.fitted import FittedModel
from glcascade.runtime.compiling import Array, kernel

BLOCKS = 20  # of time, over which a gain's standard error is taken
MOST_GAPS = 10_000  # that are rescaled
NEGLIGIBLE = 1e-4  # of an event's rate: a smaller cause is counted to the background


class Rates(NamedTuple):
    """All but theta."""

    curves: Curves
    terms: Array  # nodes x (OWN, ALL, ALIKE, constant)
    factor: Array  # f: nodes x streams
    streams: pd.Index
    watched: float  # the fitted streams' total time

    def factors(self, streams: pd.Index) -> Array:
        """Nodes x these streams. One that the fit has not seen is taken to be average."""
        position = self.streams.get_indexer(streams)
        return np.where(position >= 0, self.factor[:, position], 1)

    def outside(self, j: int, recent: Array, factor: Array) -> Array:
        """The background at each of j's rows, with its effect on itself."""
        parts = np.einsum("rcb,cb->rc", recent, self.curves.background) * self.terms[j, :-1]
        return parts[:, OWN] + factor * (parts[:, ALL:].sum(axis=1) + self.terms[j, -1]) + LEAST_EVENTS / self.watched

    def after(self, node: Array, effects: Array, factor: Array, duration: float = 1.0) -> Array:
        """Each node's background after these events, whose `effects` are their values on each curve."""
        members, terms = self.curves.members / LEVELS, self.terms
        own, everyone, like = (np.bincount(node, effects[:, curve], len(terms)) for curve in (OWN, ALL, ALIKE))
        from_all = terms[:, ALL] * (everyone.sum() - everyone)
        from_alike = terms[:, ALIKE] * (members @ (like @ members) - np.sum(members**2, axis=1) * like)
        constant = factor * terms[:, -1] + LEAST_EVENTS / self.watched
        return terms[:, OWN] * own + factor * np.maximum(from_all + from_alike, 0) + duration * constant

    def offspring(self, log: Log, nodes: Array, out_weight: Array) -> tuple[Array, Array]:
        """The total rate of these nodes: each event's weight on each curve, k last; and each stream's constant."""
        terms, node, stream = np.zeros_like(self.terms), log.cascades.node, log.stream[log.cascade]
        terms[nodes] = self.terms[nodes]
        factor, members = self.factors(log.streams).T, self.curves.members / LEVELS
        alike = factor @ (terms[:, [ALIKE]] * members)
        others = (factor @ terms[:, ALL])[stream] - factor[stream, node] * terms[node, ALL]
        alike = np.einsum("ek,ek->e", members[node], alike[stream])
        alike -= factor[stream, node] * (terms[:, ALIKE] * np.sum(members**2, axis=1))[node]
        constant = factor @ terms[:, -1] + len(nodes) * LEAST_EVENTS / self.watched
        return np.column_stack([terms[node, OWN], others, alike, out_weight[node]]), constant

    @property
    def shapes(self) -> Array:
        """(OWN, ALL, ALIKE, k) x bins."""
        return np.vstack([self.curves.background, self.curves.delay])

    @property
    def integrals(self) -> Array:
        """The same up to each edge of a bin."""
        return np.pad(np.cumsum(self.shapes * self.curves.bins.widths, axis=1), ((0, 0), (1, 0)))


class Extras(NamedTuple):
    rates: Rates
    rival: Rates  # with no edges


def _parents(estimate: Estimate) -> sparse.csr_array:
    """Targets x sources."""
    theta, target, source = (estimate.pairs[name].to_numpy() for name in ("theta", "target", "source"))
    return sparse.csr_array((theta, (target, source)), (len(estimate.nodes),) * 2)


def _log(estimate: Estimate, cascades: Cascades) -> Log:
    return Log(cascades, estimate.extras.rates.curves.bins, estimate.extras.rates.curves.members)


def log_likelihoods(estimate: Estimate, cascades: Cascades, nodes: Array) -> Array:
    """Blocks of time x (with edges, with none, events). An event's expected effects are charged to its own block."""
    assert cascades.end is not None
    log, parents, scores = _log(estimate, cascades), _parents(estimate), np.zeros((BLOCKS, 3))
    # Blocks are cut from the cascades laid end to end.
    before, total = np.append(0, np.cumsum(cascades.end)), max(cascades.end.sum(), 1e-300)
    block = np.minimum(BLOCKS * (before[log.cascade] + cascades.time) / total, BLOCKS - 1).astype(int)
    factors, delay = [rates.factors(log.streams) for rates in estimate.extras], estimate.extras.rates.curves.delay
    for j in nodes:
        rows, recent, edges = log.rows(j), log.recent(j), log.horizon(delay)
        from_edges = by_delay(log.events, rows, edges, parents[[j]].toarray()[0]) @ delay[: len(edges) - 1]
        for k, rates in enumerate(estimate.extras):
            rate = rates.outside(j, recent, factors[k][j, log.stream[log.cascade[rows]]]) + from_edges * (k == 0)
            scores[:, k] += np.bincount(block[rows], np.log(rate), BLOCKS)
        scores[:, 2] += np.bincount(block[rows], minlength=BLOCKS)
    for k, rates in enumerate(estimate.extras):
        weights, constant = rates.offspring(log, nodes, parents[nodes].sum(axis=0))
        for weight, integral in zip(weights.T, rates.integrals, strict=True):
            scores[:, k] -= np.bincount(block, weight * np.interp(log.lifetimes, log.bins.edges, integral), BLOCKS)
        so_far = np.append(0, np.cumsum(constant[log.stream] * cascades.end))
        scores[:, k] -= np.diff(np.interp(np.linspace(0, total, BLOCKS + 1), before, so_far))
    return scores


def rescaled_gaps(estimate: Estimate, cascades: Cascades) -> Array:
    """The events expected between one event and the next. Under the model they are exponential with mean one."""
    log, rates = _log(estimate, cascades), estimate.extras.rates
    weights, constant = rates.offspring(log, np.arange(cascades.n_nodes), _parents(estimate).sum(axis=0))
    rows = np.setdiff1d(log.events.tied, cascades.start)
    rows = rows[:: 1 + len(rows) // MOST_GAPS]
    steady, gap, tick = constant[log.stream[log.cascade[rows]]], np.diff(cascades.time)[rows - 1], 2 * log.bins.edges[0]
    whole, before = (
        steady * (gap - early)
        + _between(log.events, rows, early, log.bins.edges, rates.shapes, rates.integrals, weights)
        for early in (0.0, tick)
    )
    # With rounded times the event came at some moment of its step, which is drawn.
    return before - np.log1p(np.random.default_rng(0).random(len(rows)) * np.expm1(before - whole))


@kernel
def _between(
    events: Events, rows: Array, early: float, edges: Array, shapes: Array, integrals: Array, weights: Array
) -> Array:
    """The sum of weight x integral over causes and curves, from the event before a row until `early` before it."""
    total = np.zeros(len(rows))
    for r, e in enumerate(rows):
        for end in range(e - 1, e + 1):
            b, sign = 0, 1.0 if end == e else -1.0
            for cause in range(e - 1, events.oldest[e] - 1, -1):
                delay = min(events.time[end] - early * (end == e) - events.time[cause] + edges[0], edges[-1])
                while delay > edges[b + 1]:
                    b += 1
                for c in range(len(shapes)):
                    total[r] += sign * weights[cause, c] * (integrals[c, b] + shapes[c, b] * (delay - edges[b]))
    return total


def causes(estimate: Estimate, cascades: Cascades) -> Shares:
    log, parents, rates = _log(estimate, cascades), _parents(estimate), estimate.extras.rates
    factor, delay, outside = rates.factors(log.streams), rates.curves.delay, np.ones(cascades.n_events)
    links = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
    for j in np.unique(cascades.node):
        rows, theta = log.rows(j), parents[[j]].toarray()[0]
        row, cause, hazard = possible_causes(log.events, rows, log.horizon(delay), delay, theta)
        total = rates.outside(j, log.recent(j), factor[j, log.stream[log.cascade[rows]]])
        chance = hazard / (total + np.bincount(row, hazard, len(rows)))[row]
        kept = chance > NEGLIGIBLE
        outside[rows] = np.maximum(1 - np.bincount(row[kept], chance[kept], len(rows)), 0)
        links.append((cause[kept], rows[row[kept]].astype(np.int64), chance[kept]))
    cause, event, chance = map(np.concatenate, zip(*links, strict=True))
    return Shares(cause, event, chance, outside)


def next_chances(fitted: FittedModel, node: Array, time: Array, stream: str | None) -> Array:
    """Each node's rate, integrated over the wait for the next event, which is cut at the bins' edges."""
    rates, m = fitted.estimate.extras.rates, fitted.n_nodes
    node, time = (column[node < m][-rates.curves.bins.memory :] for column in (node, time))
    factor, members, terms = rates.factors(pd.Index([stream]))[:, 0], rates.curves.members / LEVELS, rates.terms
    edges, constant = rates.curves.bins.edges, factor * terms[:, -1] + LEAST_EVENTS / rates.watched
    to_all, to_alike, itself = factor * terms[:, ALL], factor * terms[:, ALIKE], np.sum(members**2, axis=1)
    alike = members[node] @ (to_alike @ members) - (to_alike * itself)[node]
    weights = np.column_stack([terms[node, OWN], to_all.sum() - to_all[node], alike, fitted.out_weight[node]])
    effects, waited = _until_next(time[-1:] - time, weights, constant.sum(), edges, rates.shapes)
    return rates.after(node, effects, factor, waited) + fitted.pressure(node, effects[:, -1].copy())


def rates_at(fitted: FittedModel, node: Array, age: Array) -> tuple[Array, Array]:
    """Each node's rate in a new stream whose events are so old: with the edges, and under the model with none."""
    rates, rival = fitted.estimate.extras
    bins, average = rates.curves.bins, np.ones(fitted.n_nodes)
    node, age = node[-bins.memory :], age[-bins.memory :]
    where = np.maximum(np.searchsorted(bins.edges, age) - 1, 0)
    effects, rival_effects = (np.pad(each.shapes, ((0, 0), (0, 1))).T[where] for each in (rates, rival))
    from_edges = fitted.pressure(node, effects[:, -1].copy())
    return rates.after(node, effects, average) + from_edges, rival.after(node, rival_effects, average)


@kernel
def _until_next(age: Array, weights: Array, constant: float, edges: Array, shapes: Array) -> tuple[Array, float]:
    """Events x curves: the integral of the curve x the chance that nothing has happened yet; and that of the chance."""
    effects, where, survival, waited = np.zeros(weights.shape), np.zeros(len(age), np.int64), 1.0, 0.0
    for w in range(len(edges) - 1):
        total, width = constant, edges[w + 1] - edges[w]
        for e in range(len(age)):
            while where[e] < len(edges) - 1 and age[e] + edges[w] + width / 2 > edges[where[e] + 1]:
                where[e] += 1
            for c in range(len(shapes) * (where[e] < len(edges) - 1)):
                total += weights[e, c] * shapes[c, where[e]]
        part = survival * -np.expm1(-total * width) / total
        for e in range(len(age)):
            for c in range(len(shapes) * (where[e] < len(edges) - 1)):
                effects[e, c] += part * shapes[c, where[e]]
        survival, waited = survival * np.exp(-total * width), waited + part
        if survival < 1e-6:
            break
    return effects, waited + survival / constant
