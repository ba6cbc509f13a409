"""Each edge's chance of transmission, from how often it transmitted and how often it failed to.

The partial likelihood gives only ratios of hazards. One unit for all would turn those into chances if every source
exposed its targets alike in every cascade, and real ones are far from that. So the chance w of each edge gets a
posterior of its own, from a beta prior that is learned from all edges:

    w  ~  Beta(a + transmissions, b + failures)
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from glcascade.models.shared.counts import at_constant_rates, pair_counts, tied_counts
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

# Of a + b, in trials. The least is that of a flat prior, and the most leaves an interval where all edges are alike.
PRIOR_TRIALS = (2.0, 200.0)
PRIOR_ROUNDS = 200
LIKELY = 0.1  # less likely pairs are many, and say next to nothing of the prior
MOST_EDGES = 2000  # from which the prior's two numbers are learned


class Chances(NamedTuple):
    """The two parameters of each pair's beta law, given that it is an edge."""

    a: Array
    b: Array

    @classmethod
    def of(cls, transmissions: Array, failures: Array, probability: Array) -> Self:
        likely = np.flatnonzero(probability > LIKELY)
        likely = likely[:: 1 + len(likely) // MOST_EDGES]
        a, b = _learned_prior(transmissions[likely], failures[likely], probability[likely])
        return cls(a + transmissions, b + failures)

    @property
    def mean(self) -> Array:
        return self.a / (self.a + self.b)

    def quantile(self, level: float, wanted: Array) -> Array:
        """NaN for the pairs that are not `wanted`."""
        result = np.full(len(wanted), np.nan)
        result[wanted] = special.betaincinv(self.a[wanted], self.b[wanted], level)
        return result

    def above(self, weight: Array) -> Array:
        return special.betainc(self.b, self.a, 1 - weight)


def opportunities(task: Task, source: Array, target: Array) -> Array:
    """Per pair: the cascades in which the source came, and the target came later or never."""
    cascades = task.cascades
    events = np.bincount(cascades.node, minlength=cascades.n_nodes)
    target_first = pair_counts(cascades, at_constant_rates(task), source, target)[:, 1]
    return events[source] - target_first - tied_counts(cascades, source, target)


def _learned_prior(transmissions: Array, failures: Array, probability: Array) -> tuple[float, float]:
    """Minka's fixed point for a beta-binomial. One made-up edge, with one of each outcome, keeps it finite."""
    counts = np.column_stack([np.append(transmissions, 1.0), np.append(failures, 1.0)])
    trials = counts.sum(axis=1)
    probability = np.append(probability, 1.0)
    prior = np.ones(2)
    for _ in range(PRIOR_ROUNDS):
        by_outcome = probability @ (special.digamma(counts + prior) - special.digamma(prior))
        in_all = probability @ (special.digamma(trials + prior.sum()) - special.digamma(prior.sum()))
        prior = prior * by_outcome / in_all
        prior *= np.clip(prior.sum(), *PRIOR_TRIALS) / prior.sum()
    return float(prior[0]), float(prior[1])
