"""The prior over edges and weights, and how each part of it is learned from current beliefs."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit

from glcascade.estimators.posterior.messages import MAX_LOG_SPREAD, Beliefs
from glcascade.jit import Array

GRID_POINTS = 16
GRID_WIDTH = 4.0  # standard deviations of log theta on each side
MIN_SPREAD = 0.15
PSEUDO_EDGES = 200  # the histogram of weights counts for half once there are this many edges
MAX_DENSITY = 0.95
MAX_RECIPROCITY = 0.999


@dataclass(frozen=True)
class Slab:
    """The distribution of an edge's theta, on a geometric grid that follows it."""

    theta: Array
    mass: Array
    limits: tuple[float, float]  # the weakest and the strongest edge

    @classmethod
    def lognormal(cls, centre: float, spread: float, limits: tuple[float, float]) -> Self:
        low, high = np.log(limits)
        centre = min(max(centre, low), high)
        half = min(GRID_WIDTH * spread, MAX_LOG_SPREAD)
        grid = np.linspace(max(centre - half, low), min(centre + half, high), GRID_POINTS)
        mass = np.exp(-0.5 * ((grid - centre) / spread) ** 2)
        return cls(np.exp(grid), mass / mass.sum(), limits)

    def updated(self, counts: Array) -> Self:
        """The histogram of expected edges, pulled towards the log-normal with its mean and variance."""
        edges, grid = counts.sum(), np.log(self.theta)
        share = (counts + self.mass) / (edges + 1)
        centre = share @ grid
        smooth = self.lognormal(centre, max(np.sqrt(share @ (grid - centre) ** 2), MIN_SPREAD), self.limits)
        histogram = np.interp(np.log(smooth.theta), grid, share)
        trust = 0.8 * edges / (edges + PSEUDO_EDGES)
        return type(self)(smooth.theta, trust * histogram / histogram.sum() + (1 - trust) * smooth.mass, self.limits)

    def refined(self, times: int) -> Self:
        theta = np.geomspace(self.theta[0], self.theta[-1], times * len(self.theta))
        mass = np.interp(np.log(theta), np.log(self.theta), self.mass)
        return type(self)(theta, mass / mass.sum(), self.limits)


def density(probability: Array, n_possible: float) -> float:
    return min((probability.sum() + 0.5) / (n_possible + 1), MAX_DENSITY)


def degree_factor(node: Array, probability: Array, possible: Array) -> Array:
    """For each pair, how much likelier than average an edge is at this end, judged by the node's other pairs.

    Degrees are gamma-Poisson. The gamma's variance is what the degrees vary by beyond chance, so on a
    regular graph every factor is one.
    """
    share = density(probability, possible.sum())
    expected, degree = share * possible, np.bincount(node, probability, len(possible))
    scatter = np.sum((degree - expected) ** 2) + np.sum(probability * (1 - probability))
    variance = max(scatter - (1 - share) * expected.sum(), 0.0) / max(np.sum(expected**2), 1e-300)
    return (1 + variance * (degree[node] - probability)) / (1 + variance * expected[node])


def reciprocal_odds(chance: Array, evidence: Array, reverse: Array) -> tuple[Array, float]:
    """Each pair's log prior odds given the evidence on its reverse, and the learned reciprocity r.

    With probability r the two directions are tied, both present or both absent; otherwise they are
    independent. The marginal likelihood is concave in r, and its maximum is at zero when edges are no
    more often mutual than by chance. `reverse` is -1 where the reverse edge is not allowed.
    """
    twin = np.where(reverse < 0, np.arange(len(reverse)), reverse)
    yes = expit(np.clip(evidence, -30, 30))  # the Bayes factor as yes : no
    no, tied = 1 - yes, (chance + chance[twin]) / 2
    alone = chance * yes + (1 - chance) * no
    twin_yes, twin_no, twin_alone = tied * yes[twin], (1 - tied) * no[twin], alone[twin]
    ratio = (twin_yes * yes + twin_no * no) / (alone * twin_alone)
    reciprocity = _best_mixture(ratio[reverse > np.arange(len(reverse))] - 1)
    r = np.where(reverse < 0, 0.0, reciprocity)
    present = r * twin_yes + (1 - r) * chance * twin_alone
    absent = r * twin_no + (1 - r) * (1 - chance) * twin_alone
    return np.log(present / absent), reciprocity


def _best_mixture(excess: Array) -> float:
    """argmax of sum(log(1 + r * excess)) + log(1 - r); the last term keeps a few pairs from deciding it."""
    low, high = 0.0, MAX_RECIPROCITY
    for _ in range(12):
        r = (low + high) / 2
        low, high = (r, high) if np.sum(excess / (1 + r * excess)) > 1 / (1 - r) else (low, r)
    return low


def background_rates(beliefs: Beliefs, n: Array, current: Array) -> tuple[Array, float]:
    """A step towards each node's best rate, pulled towards the pooled rate; and that pooled rate.

    The step uses the likelihood's curvature, since plain EM takes hundreds of sweeps to let go of a
    background that is not there.
    """
    count, exposure = beliefs.background_count, n - beliefs.background_gain
    mean = float(np.average(current, weights=n + 1e-300))
    pooled = _limited(count.sum() + 0.01, exposure.sum(), mean)
    return _limited(count + 1, exposure + 1 / pooled, current), float(pooled)


def _limited(count: Any, exposure: Any, current: Any) -> Array:
    return np.clip(count / np.maximum(exposure, 1e-300), current / 3, np.minimum(2 * current, 3.0))
