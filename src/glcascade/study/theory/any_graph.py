"""How many ic cascades give the exact support on any graph, and how many every estimator needs on a star."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy import sparse

from glcascade.runtime.compiling import Array

BLOCK = 20_000  # cascades counted at a time, to save memory; their counts fit in 16 bits
LEVELS = 96  # simulated chances of infection are rounded down to so many values
# The grids on which Chernoff's bound is minimised. Any point of them gives a bound.
SHIFTS, TILTS = 32, np.geomspace(0.05, 1, 8)
MOST_CASCADES = 1e15


@dataclass(frozen=True, eq=False)
class Chances:
    """Of one target, per cascade. The first s candidates are its parents, with edge probabilities `p`.

    alone[k] is the chance that k has a trial at which no other parent is contagious.
    by_level[k, i] is the chance that k has a trial at which the target falls with probability f[i].
    """

    p: Array
    alone: Array
    f: Array
    by_level: Array

    @classmethod
    def of(cls, steps: Array, target: int, weights: Array) -> Self:
        """Estimated from steps[cascade, node], which is -1 for never. `weights` are the edges into the target."""
        parents = np.flatnonzero(weights)
        candidates = np.append(parents, np.setdiff1d(np.arange(len(weights)), [target, *parents]))
        theta = -np.log1p(-weights[parents])
        pressures = np.append(0, np.geomspace(theta.min(), theta.sum(), LEVELS - 1))
        alone, by_level = np.zeros(len(weights)), np.zeros((LEVELS, len(weights)))
        falls = np.where(steps[:, target] < 0, steps.max() + 1, steps[:, target])
        for step, first in product(range(falls.max()), range(0, len(steps), BLOCK)):
            block = slice(first, first + BLOCK)
            contagious = steps[block][falls[block] > step] == step
            acting = contagious[:, parents]
            n_acting = acting.sum(axis=1)
            alone += contagious[n_acting == 0].sum(axis=0)
            alone[parents] += acting[n_acting == 1].sum(axis=0)
            level = np.searchsorted(pressures, acting @ theta, side="right") - 1
            n = len(level)
            at_level = sparse.csc_array((np.ones(n, np.int16), level, np.arange(n + 1)), (LEVELS, n))
            by_level += at_level @ contagious
        f = -np.expm1(-pressures)
        return cls(weights[parents], alone[candidates] / len(steps), f, by_level.T[candidates] / len(steps))

    @cached_property
    def iota(self) -> Array:
        return self.alone / np.maximum(self.by_level.sum(axis=1), 1e-300)

    @cached_property
    def variance(self) -> Array:
        """What a cascade adds to the variance of a bystander's slope at the true weights; zero for a parent."""
        variance = self.by_level @ self._odds_against
        variance[: len(self.p)] = 0
        return variance

    @cached_property
    def rates(self) -> Array:
        """Each candidate's squared drift over its noise. Kappa is the least of them."""
        return self.alone**2 / np.maximum(self.variance + self.alone / self.p.min(), 1e-300)

    @property
    def kappa(self) -> float:
        return float(self.rates.min())

    @property
    def small_penalty(self) -> float:
        """Twice `enough` cascades cover every penalty up to this."""
        return float(self.kappa / (16 * -np.log1p(-self.p).sum()))

    def gain(self, failure: float) -> float:
        """The most that the fit on the parents gains over the truth, except with this chance."""
        return float(np.log(16 / self.iota[: len(self.p)]).sum() - 2 * np.log(failure))

    def enough(self, failure: float) -> float:
        """With no penalty."""
        if self.kappa == 0:
            return np.inf
        log_candidates = np.log(2 * len(self.alone) / failure)
        return float((4 * self.gain(1.0) + 12 * log_candidates) / self.kappa)

    def enough_by_chernoff(self, failure: float) -> float:
        """With no penalty, from each bystander's own law. Half of the chance of failure goes to the gain."""
        if self.kappa == 0:
            return np.inf
        gain, log_moments = self.gain(failure / 2), self._log_moments()
        sole_infections = self.alone[: len(self.p)] * self.p
        low, high = 0.0, np.log(MOST_CASCADES)
        for _ in range(16):
            middle = (low + high) / 2
            exponents = (TILTS * gain + np.exp(middle) * log_moments).min(axis=(1, 2))
            chance = np.exp(exponents).sum() + 4 * np.exp(-np.exp(middle) * sole_infections / 8).sum()
            low, high = (low, middle) if chance <= failure / 2 else (middle, high)
        return float(np.exp(high)) if high < np.log(MOST_CASCADES) else np.inf

    @property
    def _odds_against(self) -> Array:
        """(1 - f) / f at each level, and zero where no parent is contagious."""
        return np.divide(1 - self.f, self.f, out=np.zeros_like(self.f), where=self.f > 0)

    def _log_moments(self) -> Array:
        """Bystanders x SHIFTS x TILTS: log E exp(-t Z), where Z is a cascade's gain from giving one the weight -u."""
        alpha = self.p.min()
        v = alpha / (1 - alpha) * np.geomspace(self.iota.min() / 4, 0.9, SHIFTS)[:, None]  # e^u - 1
        f, odds_against = self.f[:, None, None], self._odds_against[:, None, None]
        on_failure = np.expm1(-TILTS * np.log1p(v))
        on_infection = np.expm1(-TILTS * np.log1p(-v * odds_against))
        return np.log1p(np.tensordot(self.by_level[len(self.p) :], (1 - f) * on_failure + f * on_infection, 1))


def shows_on_a_star(s: int, p: float, p_init: float) -> float:
    """The chance that one given leaf of s transmits to the centre, and no other does."""
    return p_init * p * (1 - p_init * p) ** (s - 1)
