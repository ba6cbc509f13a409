"""The prior of an edge's weight, and how it is learned."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from glcascade.estimators.posterior.messages import MAX_LOG_SPREAD
from glcascade.runtime.compiling import Array

GRID_POINTS = 16  # two vectors; the grid follows the weights, so more points change no edge
GRID_WIDTH = 4.0  # standard deviations of log theta on each side, beyond which a log-normal has no mass to speak of
MIN_SPREAD = 0.15  # of log theta, so that the grid keeps some width where all edges are equal
PSEUDO_EDGES = 200  # the histogram counts for half once there are this many edges: about a dozen to a grid point
# The log-normal keeps a share, so that no grid point's mass can die out for good. With none, F1 on exact draws from the
# fading model falls by 0.013.
MAX_TRUST = 0.8


def weakest_edge(standard_error: float, errors: float = 3.0, at_most: float = np.inf) -> float:
    """The least weight that counts as an edge: so many standard errors of a typical pair's weight at zero.

    Data cannot tell many smaller weights from a background, so without this the learned prior drifts towards a
    complete graph of them. Under fading it still did at two standard errors, on small data with no network.
    """
    return float(min(errors * standard_error, at_most))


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
        trust = MAX_TRUST * edges / (edges + PSEUDO_EDGES)
        return type(self)(smooth.theta, trust * histogram / histogram.sum() + (1 - trust) * smooth.mass, self.limits)

    def log_density(self, log_theta: Array) -> Array:
        """Of log theta. Beyond the grid it stays as at the ends, so that a weight out there can draw the grid to it."""
        grid = np.log(self.theta)
        return np.interp(log_theta, grid, np.log(self.mass)) - np.log(grid[1] - grid[0])

    def refined(self, times: int) -> Self:
        theta = np.geomspace(self.theta[0], self.theta[-1], times * len(self.theta))
        mass = np.interp(np.log(theta), np.log(self.theta), self.mass)
        return type(self)(theta, mass / mass.sum(), self.limits)

    def scaled(self, factor: float) -> Self:
        return type(self)(self.theta * factor, self.mass, self.limits)
