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


class Null(NamedTuple):
    """Of pairs with no edge."""

    coupling: float = 0.0  # their mean weight is this,
    relative: float = 0.0  # plus this share of their chance


@dataclass(frozen=True)
class Weights:
    """Each pair's likelihood on a grid of its own."""

    profile: Profile
    weakest: float
    log_theta: Array  # pairs x points
    step: Array
    log_likelihood: Array

    @classmethod
    def of(cls, profile: Profile, target_events: Array) -> Self:
        """A pair counts towards the weakest edge by its nodes' events, so that any number of rare nodes has no say."""
        error = np.sqrt(profile.events + 1) / profile.exposure
        weakest = 1.0
        if len(error):
            say = profile.exposure * target_events + 1e-300
            weakest = weakest_edge(float(np.quantile(error, WELL_MEASURED, weights=say, method="inverted_cdf")))
        low = np.maximum(profile.best - REACH * error, weakest)
        high = np.maximum(profile.best, weakest) + REACH * error
        step = np.log(high / low) / POINTS
        log_theta = np.log(low)[:, None] + step[:, None] * (np.arange(POINTS) + 0.5)
        log_likelihood = profile.of_some(np.s_[:, None]).log_likelihood(np.exp(log_theta))
        return cls(profile, weakest, log_theta, step, log_likelihood + np.log(step)[:, None])

    @property
    def first_slab(self) -> Slab:
        return Slab.lognormal(np.log(3 * self.weakest), FIRST_SPREAD, (self.weakest, np.inf))

    def if_edge(self, slab: Slab) -> tuple[Array, Array]:
        """The log of each pair's marginal likelihood, and its posterior on the grid."""
        grid = np.log(slab.theta)
        return _on_slab(self.log_likelihood, self.log_theta, grid, slab.log_density(grid))

    def if_none(self, null: Null) -> tuple[Array, Array]:
        """The log of each pair's marginal likelihood, and its mean weight."""
        typical = null.coupling + null.relative * self.profile.chance
        evidence, mean = zip(*(self.profile.if_exponential(scale * typical) for scale in SCALES), strict=True)
        total, mass = _normalised(np.log(SHARES) + np.transpose(evidence))
        return total, np.sum(mass * np.transpose(mean), axis=1)

    def quantile(self, mass: Array, level: float) -> Array:
        cells = np.clip((level - np.cumsum(mass, axis=1) + mass) / (mass + 1e-300), 0, 1).sum(axis=1)
        return np.exp(self.log_theta[:, 0] + self.step * (cells - 0.5))


@kernel
def _on_slab(log_likelihood: Array, log_theta: Array, grid: Array, log_density: Array) -> tuple[Array, Array]:
    """See `Weights.if_edge`. The log density is linear between the points of an even grid, and level beyond them."""
    log_marginal, mass = np.empty(len(log_theta)), np.empty(log_theta.shape)
    per_step = (len(grid) - 1) / (grid[-1] - grid[0])
    for pair in range(len(mass)):
        joint, highest, total = mass[pair], -np.inf, 0.0
        for k in range(len(joint)):
            place = min(max((log_theta[pair, k] - grid[0]) * per_step, 0.0), len(grid) - 1.0)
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

    def __init__(self, weights: Weights, null: Null, log_share: Array) -> None:
        """`log_share` is that of all edges which have the pair's shape."""
        self.weights = weights
        self._theta = np.exp(weights.log_theta)
        self._log_share = log_share
        self._if_none, self.mean_if_none = weights.if_none(null)
        self.evidence = np.zeros(len(self._if_none))
        self.mean = np.zeros(len(self._if_none))

    def sweep(self, slab: Slab, log_odds: Array, due: Array, damping: float = 0.0) -> Array:
        if_edge, mass = self.weights.if_edge(slab)
        self.evidence = self._log_share + if_edge - self._if_none
        self.mean = np.einsum("pk,pk->p", mass, self._theta)
        return slab.counts_at(self.weights.log_theta, special.expit(log_odds + self.evidence)[:, None] * mass)

    def settle(self, slab: Slab, log_odds: Array, probability: Array, residual: Array) -> tuple[Array, Array]:
        return probability, np.zeros_like(residual)

    def summarise(self, slab: Slab, wanted: Array, threshold: float) -> Array:
        _, mass = self.weights.if_edge(slab)
        low, high = (self.weights.quantile(mass, level) for level in INTERVAL)
        strong = np.sum(mass * (self._theta >= threshold), axis=1)
        return np.array([self.mean, low, high, np.minimum(strong, 1)])


def learn_coupling(profile: Profile, target_events: Array) -> Null:
    """By maximum marginal likelihood, from pairs that were not chosen for their evidence."""
    if not len(profile.events):
        return Null()
    weights = Weights.of(profile, target_events)
    sizes, typical = weights.weakest * COUPLINGS, float(np.median(profile.chance))
    nulls = [Null(size * part, size * (1 - part) / typical) for size, part in product(sizes, (0, 0.5, 1))]
    if_none, slab, density = np.array([weights.if_none(null)[0] for null in nulls]), weights.first_slab, 0.05
    likeliest = if_none.max(axis=0)
    ratios = np.exp(if_none - likeliest)
    for _ in range(STEPS):
        if_edge, mass = weights.if_edge(slab)
        odds = special.logit(density) + if_edge - likeliest
        fits = np.log(special.expit(odds) + special.expit(-odds) * ratios + 1e-300).sum(axis=1)  # up to a constant
        best = np.argmax(fits)
        probability = special.expit(special.logit(density) + if_edge - if_none[best])
        slab = slab.updated(slab.counts_at(weights.log_theta, probability[:, None] * mass))
        density = (probability.sum() + 0.5) / (len(probability) + 1)
    return nulls[best]
