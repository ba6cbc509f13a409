"""The part of the prior that knows of communities: nodes with neighbours in common are likelier to be joined.

A pair's log odds are shifted by a logistic regression on its expected common neighbours and its two degrees. Two
things keep the prior from feeding on its own guesses. The three sides of a triangle would talk each other up, so a
pair counts its neighbours as they would be without it. And for i -> j, only a neighbour on a path back from j to i
counts: a path from i to j looks like an edge whenever its middle event is lost.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from glcascade.estimators.posterior.pairs import MAX_DENSITY, Beliefs, Learned, Pairs, density
from glcascade.runtime.compiling import Array, kernel, step

NEIGHBOUR = 0.02  # less likely edges are no one's neighbours, which keeps the sums sparse
SAMPLE = 20_000  # of the tracked pairs, which settle the four coefficients
# The part is off unless common neighbours matter beyond doubt, and by enough to change an edge: an effect of one
# half makes a first common neighbour worth a factor of 1.4. Left on, it takes Kronecker graphs from 15 sweeps to 27.
CLEAR_ERRORS, LEAST_EFFECT = 5.0, 0.5
LEARNING_SWEEPS = 15  # then the shifts are held: among many weak edges they would swing for ever
NEWTON_STEPS, RIDGE = 8, 0.01
MAX_SHIFT = 8.0  # of a pair's log odds: screening keeps no pair that needs more


class _Edges(NamedTuple):
    """Node i's likely edges in one direction are first[i]:first[i + 1]."""

    first: Array
    node: Array
    chance: Array
    echo: Array  # what one more common neighbour has added to each one's log odds


class _Neighbours(NamedTuple):
    parents: _Edges
    children: _Edges
    in_degree: Array
    out_degree: Array


def clustering(pairs: Pairs, beliefs: Beliefs, chance: Array) -> tuple[Array, Learned]:
    log_odds, effect = logit(chance.clip(1e-12, 1 - 1e-12)), beliefs.learned.get("clustering", 0.0)
    if beliefs.sweeps <= LEARNING_SWEEPS or "clustering" not in beliefs.kept:
        # A pair's neighbours may be in any part.
        pairs, beliefs = pairs.at_hand(), beliefs._replace(probability=np.asarray(beliefs.probability))
        near = _neighbours(pairs, beliefs.probability, effect)
        coefficients, error = _regression(*_sample(pairs, beliefs, log_odds, near))
        effect = float(coefficients[-1]) if coefficients[-1] >= max(CLEAR_ERRORS * error, LEAST_EFFECT) else 0.0
        shift = _features(near, pairs.source, pairs.target) @ coefficients if effect else np.zeros(0)
        beliefs.kept["clustering"] = shift.clip(-MAX_SHIFT, MAX_SHIFT)
    if effect:
        chance = expit(log_odds + beliefs.kept["clustering"]).clip(1e-12, MAX_DENSITY)
    return chance, {"clustering": effect}


def _neighbours(pairs: Pairs, probability: Array, effect: float) -> _Neighbours:
    likely, nodes = probability > NEIGHBOUR, np.arange(len(pairs.start))
    source, target, chance = pairs.source[likely], pairs.target[likely], probability[likely]
    by_source, echo = np.argsort(source, kind="stable"), np.zeros(len(chance))
    parents = _Edges(np.searchsorted(target, nodes), source, chance, echo)
    children = _Edges(np.searchsorted(source[by_source], nodes), target[by_source], chance[by_source], echo)
    if effect:
        echo = effect / (1 + _common(parents, children, source, target)[0])
        parents, children = parents._replace(echo=echo), children._replace(echo=echo[by_source])
    return _Neighbours(parents, children, *(np.bincount(end, chance, len(nodes) - 1) for end in (target, source)))


def _features(near: _Neighbours, source: Array, target: Array) -> Array:
    """The pair itself is left out of both degrees. `target` must be sorted."""
    common, own = _common(near.parents, near.children, source, target)
    degrees = (np.log1p(np.maximum(degree - own, 0)) for degree in (near.out_degree[source], near.in_degree[target]))
    return np.column_stack([np.ones(len(common)), *degrees, np.log1p(common)])


@kernel
def _common(parents: _Edges, children: _Edges, source: Array, target: Array) -> tuple[Array, Array]:
    """For each pair i -> j, the expected number of paths j -> k -> i, and the pair's own chance."""
    m, common, own = len(parents.first) - 1, np.zeros(len(source)), np.zeros(len(source))
    into_j, out_of_j, echo = np.zeros(m), np.zeros(m), np.zeros(m)
    for pair in range(len(source)):
        i, j = source[pair], target[pair]
        if pair == 0 or j != target[pair - 1]:
            _scatter(parents, j, 1.0, into_j, echo)
            _scatter(children, j, 1.0, out_of_j, echo)
        own[pair], total = into_j[i], 0.0
        for edge in range(np.uint64(parents.first[i]), np.uint64(parents.first[i + 1])):
            k = np.uint64(parents.node[edge])
            first, second = out_of_j[k], parents.chance[edge]
            if own[pair] and first and echo[k]:
                first, second = (
                    _less(first, echo[k] * own[pair] * second),
                    _less(second, parents.echo[edge] * own[pair] * first),
                )
            total += first * second
        common[pair] = total
        if pair == len(source) - 1 or j != target[pair + 1]:
            _scatter(parents, j, 0.0, into_j, echo)
            _scatter(children, j, 0.0, out_of_j, echo)
    return common, own


@step
def _scatter(edges: _Edges, j: int, times: float, chance: Array, echo: Array) -> None:
    for edge in range(edges.first[j], edges.first[j + 1]):
        chance[edges.node[edge]], echo[edges.node[edge]] = times * edges.chance[edge], edges.echo[edge]


@step
def _less(chance: float, log_odds: float) -> float:
    return chance / (chance + (1 - chance) * np.exp(log_odds))


def _sample(pairs: Pairs, beliefs: Beliefs, log_odds: Array, near: _Neighbours) -> tuple[Array, Array, Array, Array]:
    """Features, offsets, outcomes and weights: of tracked pairs, and of random others that stand for all the rest."""
    rng, possible = np.random.default_rng(pairs.task.settings.seed), pairs.possible[0]
    tracked = np.flatnonzero(rng.random(len(pairs)) * len(pairs) < SAMPLE)
    source, target = rng.choice(np.flatnonzero(possible), (2, SAMPLE // 10 * bool(possible.any())))
    target.sort()
    other = (source != target) & (pairs.find(source, target) < 0)
    source, target, n_other = source[other], target[other], max(possible.sum() - len(pairs), 0)
    share = density(beliefs.probability, possible.sum(), beliefs.untracked)
    sizes, scale = [len(tracked), len(source)], len(tracked) / max(len(pairs), 1)
    return (
        np.vstack([_features(near, pairs.source[tracked], pairs.target[tracked]), _features(near, source, target)]),
        np.append(log_odds[tracked], np.full(len(source), logit(min(share, 0.5)))),
        np.append(beliefs.probability[tracked], np.full(len(source), beliefs.untracked / (n_other + 1))),
        np.repeat([1.0, scale * n_other / max(len(source), 1)], sizes),
    )


def _regression(x: Array, offset: Array, y: Array, weight: Array) -> tuple[Array, float]:
    """The coefficients, and the last one's standard error."""

    def loss(point: Array) -> float:
        z = offset + x @ point
        return weight @ (np.logaddexp(0, z) - y * z) + RIDGE * point @ point / 2

    point, value = np.zeros(x.shape[1]), loss(np.zeros(x.shape[1]))
    for _ in range(NEWTON_STEPS):
        fitted = expit(offset + x @ point)
        covariance = np.linalg.inv(x.T * (weight * fitted * (1 - fitted)) @ x + RIDGE * np.eye(len(point)))
        gradient = x.T @ (weight * (y - fitted)) - RIDGE * point
        if gradient @ (step := covariance @ gradient) < 1e-3:
            break
        while (trial := loss(point + step)) > value + 1e-9:
            step /= 2
        point, value = point + step, trial
    return point, float(np.sqrt(covariance[-1, -1]))
