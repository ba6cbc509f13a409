"""A fitted background on new cascades, whose frailty and mixture are estimated as their events come."""

from typing import NamedTuple

import numpy as np

from glcascade.cascades import Cascades
from glcascade.models.fading.background.exposure import SOURCE
from glcascade.models.fading.background.learning import CASCADE_PRIOR
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.calendar import Levels, Masses, PresenceTable
from glcascade.models.fading.risk_sets import MEMORY, RiskSets
from glcascade.runtime.compiling import Array, kernel, step

HIDDEN_ROUNDS = 2  # the first takes the events of hidden sources for popularity


class Filtered(NamedTuple):
    log_likelihood: Array  # per event, of its node being next
    hazard: Array  # per event: from the background, before the frailty, given the earlier events
    at_risk: Array  # per risk set: the total of that
    mixture: Array  # per cascade: pi, given all its events
    frailty: Array  # per risk set: g, given the earlier events
    from_hidden: Array  # per event: the hazard from hidden sources
    all_hidden: Array  # per risk set: the total of that

    def by_cascade(self, sets: RiskSets) -> Array:
        return np.bincount(sets.cascade[sets.of_event], self.log_likelihood, len(self.mixture))


def filtered(
    background: Background,
    cascades: Cascades,
    sets: RiskSets,
    from_edges: Array,
    all_edges: Array,
    has_frailty: bool,
    table: PresenceTable,
    masses: Masses | None = None,
) -> Filtered:
    """`from_edges` is the edges' hazard at each event, and `all_edges` their total over each risk set.

    Totals are weighted by presence, and an event's own hazards are not. `masses` is `masses_of`, if it is at hand.
    """
    age = background.age_bins(sets)
    row, mass = masses or masses_of(background, sets, table)
    parameters = table.levels, background.rate, background.by_age, row, mass, background.priors(cascades)
    prior = CASCADE_PRIOR if has_frailty else np.inf
    found = _filter(sets, age, *parameters, from_edges, all_edges, prior)
    if background.hidden is None:
        return found
    # Each filter looks only back, so the two can take turns and no event helps to predict itself.
    levels = background.hidden.members_presence(table.levels)
    for _ in range(HIDDEN_ROUNDS):
        hazard = found.frailty[sets.of_event] * found.hazard + from_edges
        total = found.frailty * found.at_risk + all_edges * (age != SOURCE)
        bursts = background.hidden.followed(sets, np.arange(len(hazard)), levels, hazard, total)
        found = _filter(sets, age, *parameters, from_edges + bursts.hazard, all_edges + bursts.total, prior)
    return found._replace(from_hidden=bursts.hazard, all_hidden=bursts.total)


def masses_of(background: Background, sets: RiskSets, table: PresenceTable) -> Masses:
    age = background.age_bins(sets)
    if table:
        return table.masses(age, background.rate, background.by_age)
    return Masses(age.astype(np.int64), background.mass)


def next_hazards(background: Background, node: Array, age: float, stream: str | None) -> Array:
    """Each node's hazard in a cascade of this age, after these nodes."""
    alpha = background.alpha[1 + background.streams.get_loc(stream) if stream in background.streams else 0]
    counts = _counts_after(background, node, alpha)
    return (background.rate @ (counts / counts.sum())) * background.by_age[
        :, 1 + np.searchsorted(background.ages, age, "right")
    ]


def draw_nodes(background: Background, begun: Cascades, cascade: Array, rng: np.random.Generator) -> Array:
    """A node from the background for each entry of `cascade`, from a mixture drawn given that cascade's events."""
    audience, node = np.zeros(len(cascade), int), np.zeros(len(cascade), int)
    if background.n_audiences > 1:
        given = zip(np.split(begun.node, begun.start[1:-1]), background.priors(begun), strict=True)
        weights = (rng.gamma([_counts_after(background, *each) for each in given]) + 1e-300).cumsum(axis=1)[cascade]
        audience = (weights < rng.random((len(cascade), 1)) * weights[:, -1:]).sum(axis=1)
    for k, rate in enumerate(background.rate.T):
        node[audience == k] = rng.choice(len(rate), np.sum(audience == k), p=rate / rate.sum())
    return node


def _counts_after(background: Background, node: Array, alpha: Array) -> Array:
    return _urn(background.rate, node[node < len(background.rate)][-MEMORY:].astype(np.int64), alpha)


@kernel
def _urn(rate: Array, node: Array, alpha: Array) -> Array:
    """The Dirichlet posterior of pi after these nodes, if the background caused them all."""
    count = alpha.copy()
    for j in node:
        _observe(count, count, rate[j], 1.0)
    return count


@step
def _observe(count: Array, mixture: Array, rate: Array, share: float) -> None:
    """Update a Dirichlet for one event, which the background caused with chance `share`.

    The exact posterior is a mixture, over k, of Dirichlets with one more in count k. This is the single Dirichlet with
    its means and total variance. Adding fractions to the counts would be far too sure of a blend of audiences.
    """
    if len(count) > 1:
        n, per_level, spread, variance = _total(count), 1 / _dot(mixture, rate), 1e-300, 1e-300
        # Division is slow, so none is left to the loop.
        if_not_caused, in_next, in_second_next = (1 - share) / n, 1 / (n + 1), 1 / (n + 2)
        for k in range(len(count)):
            c, own = count[k], mixture[k] * rate[k] * per_level
            mean = c * if_not_caused + share * (c + own) * in_next
            square = (c + 1) * in_next * (c * if_not_caused + share * (c + 2 * own) * in_second_next)
            count[k], spread, variance = mean, spread + mean - square, variance + square - mean * mean
        precision = min(max(spread / max(variance, 1e-300), min(n, 1.0) / 2), n + 1)
        for k in range(len(count)):
            count[k] = max(count[k] * precision, 1e-12)


@kernel
def _filter(
    sets: RiskSets, age: Array, levels: Levels, rate: Array, by_age: Array, row: Array, mass: Array, alpha: Array,
    from_edges: Array, all_edges: Array, prior: float,
) -> Filtered:  # fmt: skip
    """Sum log(hazard / total over the risk set), with g and pi at their posterior means given the earlier events.

    `row` and `mass` are those of `Masses`.
    """
    n_audiences = rate.shape[1]
    n_sets, n_events = len(age), len(sets.node)
    result = Filtered(
        np.zeros(n_events), np.ones(n_events), np.zeros(n_sets), np.zeros(alpha.shape), np.ones(n_sets),
        np.zeros(n_events), np.zeros(n_sets),
    )  # fmt: skip
    state = np.zeros((6, n_audiences))
    count, exposure, mixture, gone, falling, in_set = state[0], state[1], state[2], state[3], state[4], state[5]
    caused = expected = 0.0
    for s in range(len(age)):
        c, a, first, last = sets.cascade[s], age[s], sets.first[s], sets.first[s + 1]
        start, level = sets.start[c], levels.value[:, levels.cell[s]]
        if a == SOURCE:
            caused = expected = 0.0
            for k in range(n_audiences):
                count[k], exposure[k] = alpha[c, k], _total(alpha[c])
        if a == SOURCE or row[s] != row[s - 1]:
            _add_nodes(sets.node[start:first], level, rate, by_age, a, gone)
        _add_nodes(sets.node[first:last], level, rate, by_age, a, falling)
        for k in range(n_audiences):
            gone[k] += falling[k]
            in_set[k] = max(mass[row[s], k] - gone[k], 0.0) + sets.waiting[s] * falling[k]

        result.frailty[s] = frailty = (caused / prior + 1) / (expected / prior + 1)
        for e in range(first, last):
            _normalised(count, exposure, mixture)
            result.at_risk[s] = _dot(mixture, in_set)
            total = frailty * result.at_risk[s] + all_edges[s] * (a != SOURCE)
            result.hazard[e] = _dot(mixture, rate[sets.node[e]]) * by_age[sets.node[e], a]
            outside = frailty * result.hazard[e]
            share = outside / (outside + from_edges[e])
            if a != SOURCE:
                result.log_likelihood[e] = np.log(level[sets.node[e]] * (outside + from_edges[e]) / total)
                caused, expected = caused + share, expected + result.at_risk[s] / total
            _observe(count, mixture, rate[sets.node[e]], share)
            baseline = frailty / total
            for k in range(n_audiences):
                exposure[k] += baseline * in_set[k]

        if last == sets.start[c + 1]:
            _normalised(count, exposure, result.mixture[c])
    return result


@step
def _add_nodes(node: Array, level: Array, rate: Array, by_age: Array, a: int, total: Array) -> None:
    for k in range(len(total)):
        total[k] = 0.0
    for j in node:
        for k in range(len(total)):
            total[k] += rate[j, k] * (by_age[j, a] * level[j])


@step
def _normalised(count: Array, exposure: Array, mixture: Array) -> None:
    total = 0.0
    for k in range(len(count)):
        mixture[k] = count[k] / exposure[k]
        total += mixture[k]
    factor = 1 / total
    for k in range(len(count)):
        mixture[k] *= factor


@step
def _total(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@step
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total
