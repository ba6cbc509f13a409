"""Is a pair's weight that of an edge, or of no edge?

An edge's weight is log-normal. In real logs the other pairs are seldom at zero, since unseen nodes and shared inputs
couple them weakly. So their weight is exponential with a log-normal mean, whose
size is learned and is zero where the model is right.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from glcascade.models.hawkes.poisson import Profile
from glcascade.runtime.compiling import Array

POINTS, REACH = 32, 6.0  # of the grid over which a weight is integrated, and its half-width in standard errors
WEAKEST = 3.0  # an edge is a weight of so many typical standard errors or more, as under fading
FIRST_SPREAD, MIN_SPREAD = 1.0, 0.3  # of the logarithm of an edge's weight
SCALES, SHARES = (
    np.exp(np.sqrt(3) * np.arange(-1, 2)),
    np.array([1, 4, 1]) / 6,
)  # a standard log-normal, by Gauss-Hermite
COUPLINGS = np.append(0, np.geomspace(0.003, 1, 14))  # that are tried, in units of the weakest edge
CLEAR_COUPLING, STEPS = 2.0, 30  # the log-likelihood that it must gain, and the steps of EM


class Null(NamedTuple):
    """Of pairs with no edge."""

    coupling: float = 0.0  # their mean weight is this,
    relative: float = 0.0  # plus this share of their chance


class Slab(NamedTuple):
    centre: float
    spread: float


@dataclass(frozen=True)
class Weights:
    """Each pair's likelihood on a grid of its own."""

    profile: Profile
    weakest: float
    log_theta: Array  # points x pairs
    step: Array
    log_likelihood: Array

    @classmethod
    def of(cls, profile: Profile) -> Self:
        error = np.sqrt(profile.events + 1) / profile.exposure
        weakest = WEAKEST * float(np.quantile(error, 0.25)) if len(error) else 1.0
        low, high = np.maximum(profile.best - REACH * error, weakest), np.maximum(profile.best, weakest) + REACH * error
        step = np.log(high / low) / POINTS
        log_theta = np.log(low) + step * (np.arange(POINTS) + 0.5)[:, None]
        return cls(profile, weakest, log_theta, step, profile.log_likelihood(np.exp(log_theta)) + np.log(step))

    @property
    def first_slab(self) -> Slab:
        return Slab(np.log(3 * self.weakest), FIRST_SPREAD)

    def if_edge(self, slab: Slab) -> tuple[Array, Array]:
        """The log of each pair's marginal likelihood, and its posterior on the grid."""
        joint = self.log_likelihood - 0.5 * ((self.log_theta - slab.centre) / slab.spread) ** 2
        total, kept = (
            special.logsumexp(joint, axis=0),
            special.log_ndtr((slab.centre - np.log(self.weakest)) / slab.spread),
        )
        return total - kept - np.log(slab.spread * np.sqrt(2 * np.pi)), np.exp(joint - total)

    def if_none(self, null: Null) -> tuple[Array, Array]:
        """The log of each pair's marginal likelihood, and its mean weight."""
        typical = null.coupling + null.relative * self.profile.chance
        evidence, mean = zip(*(self._if_exponential(scale * typical) for scale in SCALES), strict=True)
        joint = np.log(SHARES)[:, None] + evidence
        return (total := special.logsumexp(joint, axis=0)), np.sum(np.exp(joint - total) * mean, axis=0)

    def _if_exponential(self, mean: Array) -> tuple[Array, Array]:
        """The same for one exponential law, by the incomplete gamma function."""
        count, chance, exposure = self.profile
        mean = mean + 1e-9 / exposure
        x = (exposure + 1 / mean) * chance
        tail = special.gammaincc(count + 1, x)
        exact = x - (count + 1) * np.log(x) + special.gammaln(count + 1) + np.log(np.maximum(tail, 1e-300))
        integral = np.where(tail > 1e-100, exact, -np.log(np.abs(x - count) + 1e-300))
        return integral + np.log(chance / mean), chance * np.maximum((count + 1 + np.exp(-integral)) / x - 1, 0)

    def improved(self, slab: Slab, edges: Array) -> Slab:
        """From the expected edges on the grid. One more, from the slab as it is, keeps the moments defined."""
        centre = (np.sum(edges * self.log_theta) + slab.centre) / (edges.sum() + 1)
        variance = (np.sum(edges * (self.log_theta - centre) ** 2) + FIRST_SPREAD**2) / (edges.sum() + 1)
        return Slab(centre, max(np.sqrt(variance), MIN_SPREAD))

    def quantile(self, mass: Array, level: float) -> Array:
        cells = np.clip((level - np.cumsum(mass, axis=0) + mass) / (mass + 1e-300), 0, 1).sum(axis=0)
        return np.exp(self.log_theta[0] + self.step * (cells - 0.5))


def learn_coupling(profile: Profile) -> Null:
    """By maximum marginal likelihood, from pairs that were not chosen for their evidence."""
    if not len(profile.events):
        return Null()
    weights = Weights.of(profile)
    sizes, typical = weights.weakest * COUPLINGS, float(np.median(profile.chance))
    nulls = [Null(size * part, size * (1 - part) / typical) for size, part in product(sizes, (0, 0.5, 1))]
    if_none, slab, density = np.array([weights.if_none(null)[0] for null in nulls]), weights.first_slab, 0.05
    for _ in range(STEPS):
        if_edge, mass = weights.if_edge(slab)
        fits = np.logaddexp(np.log(density) + if_edge, np.log1p(-density) + if_none).sum(axis=1)
        best = np.argmax(fits) if fits.max() > fits[0] + CLEAR_COUPLING else 0
        probability = special.expit(special.logit(density) + if_edge - if_none[best])
        slab, density = weights.improved(slab, probability * mass), (probability.sum() + 0.5) / (len(probability) + 1)
    return nulls[best]
