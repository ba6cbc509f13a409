"""A fitted Hawkes model on events that it may not have seen."""

from dataclasses import replace

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.estimators.base import Estimate
from glcascade.models.hawkes.exposure import ExposureOnCalendar, Exposures
from glcascade.models.hawkes.links import Links, links_of
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.node import CONSTANT
from glcascade.models.hawkes.parameters import Rates
from glcascade.models.hawkes.sums import Events
from glcascade.models.hawkes.target import Target
from glcascade.models.shared.causes import Shares
from glcascade.models.shared.fitted import FittedModel
from glcascade.runtime.compiling import Array, kernel

BLOCKS = 20  # of time, over which a gain's standard error is taken
MOST_GAPS = 10_000  # that are rescaled
NEGLIGIBLE = 1e-4  # of an event's rate: a smaller cause is counted to the background


def _exposures(estimate: Estimate, cascades: Cascades) -> Exposures:
    curves = estimate.extras.rates.curves
    return Exposures(Log(cascades, curves.bins, curves.members), curves.presence)


class Expected:
    """The total rate of some nodes, in two parts. Nodes are added to it."""

    def __init__(self, rates: Rates, log: Log) -> None:
        cascades = log.cascades
        assert cascades.end is not None
        self._end = cascades.end
        self._rates = rates
        self._log = log
        self._stream = log.stream[log.cascade]
        self._factor = rates.factors(log.streams)
        self.weights = np.zeros((cascades.n_events, len(rates.shapes)))  # each event's on each curve
        # The events that the constants give, from the start of the cascade until each event and until its end.
        self.until_event = np.zeros(cascades.n_events)
        self.until_end = np.zeros(len(cascades))

    def add_always_there(self, nodes: Array, links: Links | None) -> None:
        rates, log, cascades = self._rates, self._log, self._log.cascades
        terms = np.zeros_like(rates.terms)
        terms[nodes] = rates.terms[nodes]
        by_stream = rates._replace(terms=terms).echo_weights(self._factor.T)
        self.weights[:, :CONSTANT] += by_stream[self._stream, cascades.node]
        if links is not None:
            self.weights[:, CONSTANT:] += links.out_weights(np.bincount(nodes, minlength=len(terms)))[cascades.node]
        constant = terms[:, CONSTANT] @ self._factor + len(nodes) * rates.least
        self.until_event += constant[self._stream] * cascades.time
        self.until_end += constant[log.stream] * self._end

    def add(self, exposure: ExposureOnCalendar, links: Links | None) -> None:
        """One node. Under each curve that follows an event, its presence is taken at its mean."""
        rates, log, cascades, j = self._rates, self._log, self._log.cascades, exposure.j
        factor = self._factor[j]
        for k, echo in enumerate(log.echoes):
            if rates.terms[j, k] > 0:
                weights = rates.terms[j, k] * echo.on(j)[cascades.node]
                if echo.is_common:
                    weights *= factor[self._stream] * exposure.after_events(rates.curves.background[k])
                self.weights[:, k] += weights
        if links is not None:
            own = links.into(j)
            for k in np.flatnonzero(links.weights[own].any(axis=0)).tolist():
                theta = np.bincount(links.source[own], links.weights[own, k], cascades.n_nodes)
                self.weights[:, CONSTANT + k] += theta[cascades.node] * exposure.after_events(rates.curves.delays[k])
        constant = rates.terms[j, CONSTANT] * factor
        self.until_event += constant[self._stream] * exposure.until_events() + rates.least * cascades.time
        self.until_end += constant[log.stream] * exposure.by_cascade() + rates.least * self._end

    def by_block(self, block: Array) -> Array:
        """A block ends with its last event, or with the cascade that this ends."""
        log, cascades = self._log, self._log.cascades
        by_event = self.since_event_before()
        for weight, integral in zip(self.weights.T, self._rates.integrals, strict=True):
            unexplained = integral[log.bins.first_lag] * (cascades.time == 0)  # ties with an event that opens a cascade
            by_event += log.count * weight * (np.interp(log.lifetimes, log.bins.edges, integral) - unexplained)
        after_last = self.until_end.copy()
        after_last[cascades.sizes > 0] -= self.until_event[cascades.start[1:][cascades.sizes > 0] - 1]
        last_block = np.append(0, block)[cascades.start[1:]]
        total = np.bincount(block, by_event, BLOCKS) + np.bincount(last_block, after_last, BLOCKS)
        for first in np.setdiff1d(1 + np.flatnonzero(np.diff(block)), cascades.start):
            carried = self._still_to_come(first)
            total[block[first - 1]] -= carried
            total[block[first]] += carried
        return total

    def _still_to_come(self, first: int) -> float:
        """The effects of the events before this one that come after the last of them."""
        log, time = self._log, self._log.cascades.time
        causes = slice(log.moments(np.array([first])).oldest[0], first)
        age = time[first - 1] - time[causes] + log.bins.half_step
        total = 0.0
        for weight, integral in zip(self.weights[causes].T, self._rates.integrals, strict=True):
            so_far, in_all = (np.interp(delay, log.bins.edges, integral) for delay in (age, log.lifetimes[causes]))
            total += (log.count[causes] * weight) @ (in_all - so_far)
        return total

    def since_event_before(self) -> Array:
        """The events that the constants give in the wait before each event."""
        is_first = np.diff(self._log.cascade, prepend=-1) != 0
        return np.where(is_first, self.until_event, np.diff(self.until_event, prepend=0.0))


def log_likelihoods(estimate: Estimate, cascades: Cascades, nodes: Array) -> Array:
    """Blocks of time x (with edges, with none, events). Blocks have equal numbers of rows, but for ties.

    "With none" is the better of two: the model that was fitted with no edges, and this one with its edges taken out.
    """
    exposures, links = _exposures(estimate, cascades), Links.of(estimate)
    log = exposures.log
    block = BLOCKS * log.tied.astype(np.int64) // max(cascades.n_events, 1)
    rates, rival, _ = estimate.extras
    only_couplings = replace(links, edges=0 * links.edges, depth=0 * links.depth)
    models = [(rates, links), (rival, None), (rates, only_couplings if links.couplings.any() else None)]
    expected = [Expected(each, log) for each, _ in models]
    scores, n_events = np.zeros((len(models), BLOCKS)), np.zeros(BLOCKS)
    for j in nodes:
        exposure, rows = exposures.of(j), log.rows(j)
        moments = log.moments(rows)
        recent = log.recent(j, moments)
        n_events += np.bincount(block[rows], log.count[rows], BLOCKS)
        for k, (own_rates, own_links) in enumerate(models):
            if isinstance(exposure, ExposureOnCalendar):
                expected[k].add(exposure, own_links)
            rate = Target(own_rates, own_links, exposure).rate(moments, log.cascade[rows], recent)
            scores[k] += np.bincount(block[rows], log.count[rows] * np.log(rate), BLOCKS)
        if links.depth[links.into(j)].any():
            escape, event, blocked = Target(rates, links, exposure).blocked()
            scores[0] += np.bincount(block[rows], log.count[rows] * escape, BLOCKS)
            scores[0] += np.bincount(block[event], blocked, BLOCKS)
    for k, (_, own_links) in enumerate(models):
        if exposures.calendar is None:
            expected[k].add_always_there(nodes, own_links)
        scores[k] -= expected[k].by_block(block)
    return np.column_stack([scores[0], max(scores[1:], key=np.sum), n_events])


def mean_presence(estimate: Estimate, cascades: Cascades) -> Array:
    """Pairs x shapes: the target's mean presence after the source's events."""
    exposures, links, delays = _exposures(estimate, cascades), Links.of(estimate), estimate.extras.rates.curves.delays
    presence = np.ones(links.weights.shape)
    if exposures.calendar is not None:
        always = np.maximum(exposures.log.exposures.by_node @ delays.T, 1e-300)
        for j in np.unique(links.target).tolist():
            sources = links.source[links.into(j)]
            presence[links.into(j)] = exposures.of(j).to_sources()[sources] @ delays.T / always[sources]
    return presence


def rescaled_gaps(estimate: Estimate, cascades: Cascades) -> Array:
    """The events expected between one event and the next. Under the model they are exponential with mean one."""
    exposures, links, rates = _exposures(estimate, cascades), Links.of(estimate), estimate.extras.rates
    log, nodes = exposures.log, np.arange(cascades.n_nodes)
    expected = Expected(rates, log)
    if exposures.calendar is None:
        expected.add_always_there(nodes, links)
    else:
        for j in range(cascades.n_nodes):
            expected.add(ExposureOnCalendar(exposures.calendar, j), links)
    rows = np.setdiff1d(log.tied, cascades.start)
    rows = rows[:: 1 + len(rows) // MOST_GAPS]
    oldest = log.moments(rows).oldest
    steady, gap = expected.since_event_before()[rows], np.diff(cascades.time)[rows - 1]

    def until(early: float) -> Array:
        curves = log.bins.edges, rates.shapes, rates.integrals
        return steady * (1 - early / gap) + _between(log.events, rows, oldest, early, *curves, expected.weights)

    # With rounded times the event came at some moment of its step, which is drawn.
    whole, before = until(0.0), until(2 * log.bins.half_step)
    return before - np.log1p(np.random.default_rng(0).random(len(rows)) * np.expm1(before - whole))


@kernel
def _between(
    events: Events, rows: Array, oldest: Array, early: float, edges: Array, shapes: Array, integrals: Array,
    weights: Array,
) -> Array:  # fmt: skip
    """The sum of weight x integral over causes and curves, from the event before a row until `early` before it."""
    total = np.zeros(len(rows))
    for r, e in enumerate(rows):
        for end in range(e - 1, e + 1):
            b, sign = 0, 1.0 if end == e else -1.0
            for cause in range(e - 1, oldest[r] - 1, -1):
                delay = min(events.time[end] - early * (end == e) - events.time[cause] + abs(edges[0]), edges[-1])
                while delay > edges[b + 1]:
                    b += 1
                for c in range(len(shapes)):
                    integral = integrals[c, b] + shapes[c, b] * (delay - edges[b])
                    total[r] += sign * events.counts[cause] * weights[cause, c] * integral
    return total


def causes(estimate: Estimate, cascades: Cascades) -> Shares:
    """Inhibition blocks the events of every cause alike, so it changes no share."""
    exposures, links, rates = _exposures(estimate, cascades), Links.of(estimate), estimate.extras.rates
    log, outside = exposures.log, np.ones(cascades.n_events)
    found = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
    for j in np.unique(cascades.node).tolist():
        rows, own, target = log.rows(j), links.into(j), Target(rates, links, exposures.of(j))
        moments = log.moments(rows)
        row, cause, hazard = log.possible_causes(moments, links.source[own], links.edges[own] @ rates.curves.delays)
        chance = hazard * (target.exposure.at(rows) / target.rate(moments, log.cascade[rows]))[row]
        kept = chance > NEGLIGIBLE
        outside[rows] = np.maximum(1 - np.bincount(row[kept], chance[kept], len(rows)), 0)
        found.append((cause[kept], rows[row[kept]].astype(np.int64), chance[kept]))
    cause, event, chance = map(np.concatenate, zip(*found, strict=True))
    return Shares(cause, event, chance, outside)


def next_chances(
    fitted: FittedModel, node: Array, time: Array, count: Array, stream: str | None, presence: Array | None
) -> Array:
    """Each node's rate, integrated over the wait for the next event, which is cut at the bins' edges."""
    rates, links, m = fitted.estimate.extras.rates, links_of(fitted), fitted.n_nodes
    bins = rates.curves.bins
    node, time, count = (column[node < m][-bins.memory :] for column in (node, time, count))
    presence = np.ones(m) if presence is None else presence / rates.curves.presence.usual
    scale = presence * rates.factors(pd.Index([stream]))[:, 0]
    constant = scale @ rates.terms[:, CONSTANT] + m * rates.least
    # The window of inhibition is one more curve, which is taken not to change the length of the wait.
    curves = np.vstack([rates.shapes, bins.covered(*rates.curves.blocking)])
    weights = np.column_stack([rates.echo_weights(scale), links.out_weights(presence), np.zeros(m)])[node]
    effects, waited = _until_next(time[-1:] - time, count[:, None] * weights, constant, bins.edges, curves)
    effects *= count[:, None]
    chances = rates.after(node, effects, scale, waited) + presence * links.pressure(node, effects[:, CONSTANT:-1])
    return chances * links.unblocked(node, effects[:, -1] / waited)


def rates_at(fitted: FittedModel, node: Array, age: Array) -> tuple[Array, Array]:
    """Each node's rate in a new stream whose events are so old: with the edges, and under the model with none."""
    rates, rival, _ = fitted.estimate.extras
    bins, average = rates.curves.bins, np.ones(fitted.n_nodes)
    node, age = node[-bins.memory :], age[-bins.memory :]
    where = np.maximum(np.searchsorted(bins.edges, age) - 1, 0)
    effects, rival_effects = (np.pad(each.shapes, ((0, 0), (0, 1))).T[where] for each in (rates, rival))
    from_edges = links_of(fitted).pressure(node, effects[:, CONSTANT:])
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
