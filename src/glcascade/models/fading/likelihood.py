"""A fitted fading model on cascades that it may not have seen."""

from typing import NamedTuple

import numpy as np

from glcascade.cascades import Cascades
from glcascade.models.fading.fade import Fade
from glcascade.models.fading.partial_likelihood import CASCADE_PRIOR, PartialLikelihood
from glcascade.models.fading.risk_sets import build_risk_sets
from glcascade.runtime.compiling import Array, kernel

FRAILTY_ROUNDS = 20  # each is one EM step for a single number per cascade


class Fitted(NamedTuple):
    source: Array
    target: Array
    theta: Array
    background: Array
    fade: Fade
    has_frailty: bool


class Explained:
    """Each link's and each row's hazard, and the totals that they compete with."""

    def __init__(self, fitted: Fitted, cascades: Cascades) -> None:
        self.cox = cox = PartialLikelihood(
            build_risk_sets(cascades), fitted.fade, fitted.background, np.ones(len(cascades)), fitted.has_frailty
        )
        cox.track(fitted.source, fitted.target)
        theta, self.outside = fitted.theta[cox.links.pair], cox.outside
        first = theta * cox.reach()
        self.reach = cox.reach(first / (self.outside + self._by_row(first))[cox.link_row])
        self.from_edges = self._by_row(theta * self.reach)
        self.totals = cox.background_at_risk(), cox.edge_hazards(fitted.theta)

    def _by_row(self, values: Array) -> Array:
        return np.bincount(self.cox.link_row, values, len(self.cox.event)).astype(float)

    def log_likelihoods(self) -> Array:
        """Of who was next, per cascade. A cascade's frailty is estimated as it goes, from its earlier events."""
        cox, sets = self.cox, self.cox.sets
        rows = cox.row_of.astype(np.int64)
        prior = CASCADE_PRIOR if cox.has_frailty else np.inf
        return _forward(
            sets.first, sets.cascade, len(cox.frailty), rows, self.outside, self.from_edges, *self.totals, prior
        )

    def from_outside(self) -> Array:
        """Each event's hazard from the background, with its cascade's frailty estimated from all its events."""
        cox, n = self.cox, len(self.cox.frailty)
        frailty, cascade, (background, edges) = np.ones(n), cox.sets.cascade, self.totals
        for _ in range(FRAILTY_ROUNDS * cox.has_frailty):
            outside = frailty[cox.row_cascade] * self.outside
            count = np.bincount(cox.row_cascade, outside / (outside + self.from_edges), n)
            exposure = np.bincount(cascade, cox.sets.draws * background / (frailty[cascade] * background + edges), n)
            frailty = (count + CASCADE_PRIOR) / (exposure + CASCADE_PRIOR)
        hazard = np.ones(len(cox.row_of))
        hazard[cox.event] = frailty[cox.row_cascade] * self.outside
        return hazard


@kernel
def _forward(
    first: Array, cascade: Array, n: int, row: Array, outside: Array, from_edges: Array,
    all_outside: Array, all_edges: Array, prior: float,
) -> Array:  # fmt: skip
    """Per cascade, the sum of log(hazard / total over the risk set), with g = (count + prior) / (exposure + prior)."""
    result, count, exposure = np.zeros(n), np.zeros(n), np.zeros(n)
    for risk_set, c in enumerate(cascade):
        frailty = (count[c] / prior + 1) / (exposure[c] / prior + 1)
        total = frailty * all_outside[risk_set] + all_edges[risk_set]
        for r in row[first[risk_set] : first[risk_set + 1]]:
            if r >= 0:
                hazard = frailty * outside[r] + from_edges[r]
                result[c] += np.log(hazard / total)
                count[c] += frailty * outside[r] / hazard
                exposure[c] += all_outside[risk_set] / total
    return result
