"""A fitted Hawkes model on events that it may not have seen."""

from dataclasses import replace

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.estimators.base import Estimate
from glcascade.models.hawkes.echoes import CONSTANT
from glcascade.models.hawkes.expected import BLOCKS, Expected
from glcascade.models.hawkes.exposure import Exposure, Exposures
from glcascade.models.hawkes.links import Links, links_of
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.sums import Events, first_since
from glcascade.models.hawkes.target import Target
from glcascade.models.shared.causes import Shares
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array, kernel
from glcascade.runtime.threads import thread_map

MOST_GAPS = 10_000  # that are rescaled
MOST_CAUSES = 2 * 10**7  # of those, in all
NEGLIGIBLE = 1e-4  # of an event's rate: a smaller cause is counted to the background


def _exposures(estimate: Estimate, cascades: Cascades) -> Exposures:
    curves = estimate.extras.rates.curves
    return Exposures(Log(cascades, curves.bins, curves.members), curves.presence)


def log_likelihoods(estimate: Estimate, cascades: Cascades, nodes: Array) -> Array:
    """Blocks of time x (with edges, with none, events). Blocks have equal numbers of rows, but for ties.

    "With none" is the better of two: the model that was fitted with no edges, and this one with its edges taken out.
    """
    exposures, links = _exposures(estimate, cascades), Links.of(estimate)
    log = exposures.log
    block = BLOCKS * log.first_tied() // max(cascades.n_events, 1)
    rates, rival = estimate.extras.rates.on(log.streams), estimate.extras.rival.on(log.streams)
    only_couplings = replace(links, edges=0 * links.edges, depth=0 * links.depth)
    models = [(rates, links), (rival, None), (rates, only_couplings if links.couplings.any() else None)]
    expected = [Expected(*model, exposures) for model in models]
    scores, n_events = np.zeros((len(models), BLOCKS)), np.zeros(BLOCKS)

    def add_rows(exposure: Exposure) -> None:
        j = exposure.j
        if len(rows := log.rows(j)):
            moments = log.moments(rows)
            recent = log.recent(j, moments)
            n_events[:] += np.bincount(block[rows], log.count[rows], BLOCKS)
            for own, model in zip(scores, models, strict=True):
                rate = Target(*model, exposure).rate(moments, log.cascade[rows], recent)
                own += np.bincount(block[rows], log.count[rows] * np.log(rate), BLOCKS)
        if links.depth[links.into(j)].any():
            escape, event, blocked = Target(rates, links, exposure).blocked()
            scores[0] += np.bincount(block[rows], log.count[rows] * escape, BLOCKS)
            scores[0] += np.bincount(block[event], blocked, BLOCKS)

    for exposure in exposures.of_each(nodes):
        for each in expected:
            each.add(exposure)
        add_rows(exposure)
    scores -= [each.by_block(block) for each in expected]
    return np.column_stack([scores[0], max(scores[1:], key=np.sum), n_events])


def mean_presence(estimate: Estimate, cascades: Cascades) -> Array:
    """Pairs x shapes: the target's mean presence after the source's events."""
    exposures, links, delays = _exposures(estimate, cascades), Links.of(estimate), estimate.extras.rates.curves.delays
    presence = np.ones(links.weights.shape)
    if exposures.calendar is not None:
        always = np.maximum(exposures.log.exposures.by_node @ delays.T, 1e-300)
        for exposure in exposures.of_each(np.unique(links.target)):
            own = links.into(exposure.j)
            sources = links.source[own]
            presence[own] = exposure.after_sources().under(delays, sources).T / always[sources]
    return presence


def rescaled_gaps(estimate: Estimate, cascades: Cascades) -> Array:
    """The events expected between one event and the next. Under the model they are exponential with mean one."""
    exposures = _exposures(estimate, cascades)
    log = exposures.log
    rates = estimate.extras.rates.on(log.streams)
    expected = Expected(rates, Links.of(estimate), exposures)
    for exposure in exposures.of_each(np.arange(cascades.n_nodes)):
        expected.add(exposure)
    weights = np.ascontiguousarray(expected.weights.T * log.count)
    rows = np.setdiff1d(log.first_tied(), cascades.start)
    n_causes = len(rows) * min(log.bins.memory, len(rows))
    rows = rows[:: 1 + max(len(rows) // MOST_GAPS, n_causes // MOST_CAUSES)]
    oldest = log.moments(rows).oldest
    steady, gap = expected.since_event_before()[rows], np.diff(cascades.time)[rows - 1]

    def until(early: float) -> Array:
        curves = log.bins.edges, rates.shapes, rates.integrals
        return steady * (1 - early / gap) + _between(log.events, rows, oldest, early, *curves, weights)

    # With rounded times the event came at some moment of its step, which is drawn.
    whole = until(0.0)
    before = until(2 * log.bins.half_step) if log.bins.half_step else whole
    return before - np.log1p(np.random.default_rng(0).random(len(rows)) * np.expm1(before - whole))


@kernel
def _between(
    events: Events, rows: Array, oldest: Array, early: float, edges: Array, shapes: Array, integrals: Array,
    weights: Array,
) -> Array:  # fmt: skip
    """The sum of weight x integral over curves and causes, from the event before a row until `early` before it."""
    total = np.zeros(len(rows))
    for r, e in enumerate(rows):
        for end in range(e - 1, e + 1):
            now, sign = events.time[end] - early * (end == e) + abs(edges[0]), 1.0 if end == e else -1.0
            high = e
            for b in range(len(edges)):  # beyond the last bin, a curve's integral grows no more
                is_bin = b + 1 < len(edges)
                low = first_since(events.time, oldest[r], high, now - edges[b + 1]) if is_bin else oldest[r]
                time = events.time[low:high]
                for c in range(len(shapes)):
                    weight, height, in_bin = weights[c, low:high], shapes[c, b] if is_bin else 0.0, 0.0
                    for cause in range(len(time)):
                        in_bin += weight[cause] * (integrals[c, b] + height * (now - time[cause] - edges[b]))
                    total[r] += sign * in_bin
                high = low
    return total


def causes(estimate: Estimate, task: Task) -> Shares:
    """Inhibition blocks the events of every cause alike, so it changes no share."""
    exposures, links = _exposures(estimate, task.cascades), Links.of(estimate)
    log, outside = exposures.log, np.ones(task.cascades.n_events)
    rates = estimate.extras.rates.on(log.streams)

    def into(j: int) -> tuple[Array, Array, Array]:
        rows, own, target = log.rows(j), links.into(j), Target(rates, links, exposures.of(j))
        moments = log.moments(rows)
        row, cause, hazard = log.possible_causes(moments, links.source[own], links.edges[own] @ rates.curves.delays)
        chance = hazard * (target.exposure.at(rows) / target.rate(moments, log.cascade[rows]))[row]
        kept = chance > NEGLIGIBLE
        outside[rows] = np.maximum(1 - np.bincount(row[kept], chance[kept], len(rows)), 0)
        return cause[kept], rows[row[kept]].astype(np.int64), chance[kept]

    none = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    targets = np.intersect1d(links.target, np.flatnonzero(log.totals))
    found = thread_map(into, targets.tolist(), task.settings.n_threads)
    cause, event, chance = map(np.concatenate, zip(none, *found, strict=True))
    return Shares(cause, event, chance, outside)


def next_chances(
    fitted: FittedModel, node: Array, time: Array, count: Array, stream: str | None, presence: Array | None
) -> Array:
    """Each node's rate, integrated over the wait for the next event, which is cut at the bins' edges."""
    rates, links, m = fitted.estimate.extras.rates, links_of(fitted), fitted.n_nodes
    bins = rates.curves.bins
    node, time, count = (column[node < m][-bins.memory :] for column in (node, time, count))
    presence = np.ones(m) if presence is None else presence / rates.curves.presence.usual
    scale = presence * rates.on(pd.Index([stream])).factor[:, 0]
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
