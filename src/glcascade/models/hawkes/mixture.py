"""Is a pair's weight that of an edge, or of no edge?

An edge's weight comes from the slab. In real logs the other pairs are seldom at zero, since unseen nodes and shared
inputs couple them weakly. So their weight is exponential with a log-normal mean, whose size is learned. Without
that, F1 on the public spike trains falls from 0.97 to 0.64.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from glcascade.estimators.base import INTERVAL
from glcascade.estimators.posterior.slab import Slab, weakest_edge
from glcascade.models.hawkes.poisson import Profile
from glcascade.runtime.blocks import Threads, runs_of
from glcascade.runtime.compiling import Array, kernel
from glcascade.solver.vectormath import decay, log

POINTS, REACH = 32, 6.0  # of the grid over which a weight is integrated, and its half-width in standard errors
WELL_MEASURED = 0.25  # the quantile of the pairs' standard errors that sets the weakest edge
FIRST_SPREAD = 1.0  # of the logarithm of an edge's weight
# A standard log-normal, by Gauss-Hermite.
SCALES = np.exp(np.sqrt(3) * np.arange(-1, 2))
SHARES = np.array([1, 4, 1]) / 6
COUPLINGS = np.append(0, np.geomspace(0.003, 1, 14))  # that are tried, in units of the weakest edge
STEPS = 30  # of EM
CACHED_PAIRS = 4096  # are worked on at once


class Null(NamedTuple):
    """Of pairs with no edge."""

    coupling: float = 0.0  # their mean weight is this,
    relative: float = 0.0  # plus this share of their chance


def weakest_weight(profile: Profile, target_events: Array) -> float:
    """Of an edge. A pair counts towards it by its nodes' events, so that any number of rare nodes has no say."""
    if not len(target_events):
        return 1.0
    say = profile.exposure * target_events + 1e-300
    return weakest_edge(float(np.quantile(_errors(profile), WELL_MEASURED, weights=say, method="inverted_cdf")))


def first_slab(weakest: float) -> Slab:
    return Slab.lognormal(np.log(3 * weakest), FIRST_SPREAD, (weakest, np.inf))


def _errors(profile: Profile) -> Array:
    return np.sqrt(profile.events + 1) / profile.exposure


@dataclass(frozen=True)
class Weights:
    """Each pair's likelihood on a grid of its own, which is even in log theta."""

    profile: Profile
    first: Array
    step: Array
    log_likelihood: Array  # pairs x points

    @classmethod
    def of(cls, profile: Profile, weakest: float) -> Self:
        low = np.maximum(profile.best - REACH * _errors(profile), weakest)
        high = np.maximum(profile.best, weakest) + REACH * _errors(profile)
        step = np.log(high / low) / POINTS
        first = np.log(low) + step / 2
        log_likelihood = profile.of_some(np.s_[:, None]).log_likelihood(np.exp(_points(first, step)))
        return cls(profile, first, step, log_likelihood + np.log(step)[:, None])

    @property
    def log_theta(self) -> Array:
        return _points(self.first, self.step)

    def if_edge(self, slab: Slab) -> tuple[Array, Array]:
        """The log of each pair's marginal likelihood, and its posterior on the grid."""
        grid = np.log(slab.theta)
        return _on_slab(self.log_likelihood, self.first, self.step, grid, slab.log_density(grid))

    def mean_and_counts(self, slab: Slab, mass: Array, probability: Array) -> tuple[Array, Array]:
        """Each pair's mean under that posterior; and the expected edges nearest to each of the slab's points."""
        return _mean_and_counts(mass, self.first, self.step, np.log(slab.theta), probability)

    def if_none(self, null: Null) -> tuple[Array, Array]:
        """The log of each pair's marginal likelihood, and its mean weight."""
        typical = null.coupling + null.relative * self.profile.chance
        evidence, mean = zip(*(self.profile.if_exponential(scale * typical) for scale in SCALES), strict=True)
        total, mass = _normalised(np.log(SHARES) + np.transpose(evidence))
        return total, np.sum(mass * np.transpose(mean), axis=1)

    def quantile(self, mass: Array, level: float) -> Array:
        cells = np.clip((level - np.cumsum(mass, axis=1) + mass) / (mass + 1e-300), 0, 1).sum(axis=1)
        return np.exp(self.first + self.step * (cells - 0.5))


def _points(first: Array, step: Array) -> Array:
    return first[:, None] + step[:, None] * np.arange(POINTS)


@kernel
def _mean_and_counts(mass: Array, first: Array, step: Array, grid: Array, probability: Array) -> tuple[Array, Array]:
    """See `Weights.mean_and_counts`."""
    mean, counts = np.zeros(len(mass)), np.zeros(len(grid))
    per_step = (len(grid) - 1) / (grid[-1] - grid[0])
    for pair in range(len(mass)):
        theta, ratio = np.exp(first[pair]), np.exp(step[pair])
        for k in range(mass.shape[1]):
            place = min(max((first[pair] + k * step[pair] - grid[0]) * per_step, 0.0), len(grid) - 1.0)
            counts[np.uint32(place + 0.5)] += probability[pair] * mass[pair, k]
            mean[pair] += mass[pair, k] * theta
            theta *= ratio
    return mean, counts


@kernel
def _on_slab(log_likelihood: Array, first: Array, step: Array, grid: Array, log_density: Array) -> tuple[Array, Array]:
    """See `Weights.if_edge`. The log density is linear between the points of an even grid, and level beyond them."""
    log_marginal, mass = np.empty(len(first)), np.empty(log_likelihood.shape)
    per_step = (len(grid) - 1) / (grid[-1] - grid[0])
    for pair in range(len(mass)):
        joint, highest, total = mass[pair], -np.inf, 0.0
        for k in range(len(joint)):
            place = min(max((first[pair] + k * step[pair] - grid[0]) * per_step, 0.0), len(grid) - 1.0)
            low = min(np.uint32(place), np.uint32(len(grid) - 2))
            prior = log_density[low] + (place - low) * (log_density[low + np.uint32(1)] - log_density[low])
            joint[k] = log_likelihood[pair, k] + prior
            highest = max(highest, joint[k])
        for k in range(len(joint)):
            joint[k] = decay(highest - joint[k])[0]
            total += joint[k]
        for k in range(len(joint)):
            joint[k] *= 1 / total
        log_marginal[pair] = highest + log(total)
    return log_marginal, mass


def _normalised(joint: Array) -> tuple[Array, Array]:
    """For each row: the log of the sum of the exponentials, and each one's share. Scipy would do all twice."""
    highest = joint.max(axis=1)
    mass = np.exp(joint - highest[:, None])
    total = mass.sum(axis=1)
    return highest + np.log(total), mass / total[:, None]


class Profiles:
    """The `Graph` of a log. Each pair's likelihood is fixed, so no messages pass between pairs."""

    def __init__(self, profile: Profile, weakest: float, null: Null, log_share: Array, threads: Threads) -> None:
        """`log_share` is that of all edges which have the pair's shape."""
        self._threads = threads
        self._runs = runs_of(np.ones(len(log_share)), 1 + len(log_share) // CACHED_PAIRS)
        self._weights = threads.map(lambda run: Weights.of(profile.of_some(run), weakest), self._runs)
        if_none, self.mean_if_none = np.hstack(threads.map(Weights.if_none, self._weights, null=null))
        self._beside_edge = log_share - if_none  # the rest of the evidence
        self.evidence = np.zeros(len(log_share))
        self.mean = np.zeros(len(log_share))

    def sweep(self, slab: Slab, log_odds: Array, due: Array, damping: float = 0.0) -> Array:
        def of_some(run: slice, weights: Weights) -> tuple[Array, Array, Array]:
            if_edge, mass = weights.if_edge(slab)
            evidence = if_edge + self._beside_edge[run]
            return evidence, *weights.mean_and_counts(slab, mass, special.expit(log_odds[run] + evidence))

        evidence, mean, counts = zip(*self._threads.map(of_some, self._runs, self._weights), strict=True)
        self.evidence, self.mean = np.concatenate(evidence), np.concatenate(mean)
        return np.sum(counts, axis=0)

    def settle(self, slab: Slab, log_odds: Array, probability: Array, residual: Array) -> tuple[Array, Array]:
        return probability, np.zeros_like(residual)

    def summarise(self, slab: Slab, wanted: Array, threshold: float) -> Array:
        def of_some(weights: Weights) -> Array:
            _, mass = weights.if_edge(slab)
            low, high = (weights.quantile(mass, level) for level in INTERVAL)
            theta = np.exp(weights.log_theta)
            strong = np.sum(mass * (theta >= threshold), axis=1)
            return np.array([np.einsum("pk,pk->p", mass, theta), low, high, np.minimum(strong, 1)])

        return np.hstack(self._threads.map(of_some, self._weights))


def learn_coupling(profile: Profile, target_events: Array) -> Null:
    """By maximum marginal likelihood, from pairs that were not chosen for their evidence."""
    if not len(profile.events):
        return Null()
    weakest = weakest_weight(profile, target_events)
    weights = Weights.of(profile, weakest)
    sizes, typical = weakest * COUPLINGS, float(np.median(profile.chance))
    nulls = [Null(size * part, size * (1 - part) / typical) for size, part in product(sizes, (0, 0.5, 1))]
    if_none, slab, density = np.array([weights.if_none(null)[0] for null in nulls]), first_slab(weakest), 0.05
    likeliest = if_none.max(axis=0)
    ratios = np.exp(if_none - likeliest)
    for _ in range(STEPS):
        if_edge, mass = weights.if_edge(slab)
        odds = special.logit(density) + if_edge - likeliest
        fits = np.log(special.expit(odds) + special.expit(-odds) * ratios + 1e-300).sum(axis=1)  # up to a constant
        best = np.argmax(fits)
        probability = special.expit(special.logit(density) + if_edge - if_none[best])
        slab = slab.updated(weights.mean_and_counts(slab, mass, probability)[1])
        density = (probability.sum() + 0.5) / (len(probability) + 1)
    return nulls[best]
