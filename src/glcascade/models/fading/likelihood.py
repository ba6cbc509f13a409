"""A fitted fading model on cascades that it may not have seen."""

from typing import NamedTuple

import numpy as np

from glcascade.cascades import Cascades
from glcascade.models.fading.fade import Fade
from glcascade.models.fading.partial_likelihood import CASCADE_PRIOR, Race
from glcascade.models.fading.risk_sets import build_waves
from glcascade.runtime.compiling import Array, kernel

POPULARITY_ROUNDS = 20  # each is one EM step for a single number per cascade


class Fitted(NamedTuple):
    source: Array
    target: Array
    theta: Array
    background: Array
    fade: Fade
    unequal: bool


class Explained:
    """Each link's and each row's hazard, and the totals that they compete with."""

    def __init__(self, fitted: Fitted, cascades: Cascades) -> None:
        self.race = race = Race(
            build_waves(cascades), fitted.fade, fitted.background, np.ones(len(cascades)), fitted.unequal
        )
        race.track(fitted.source, fitted.target)
        theta, self.outside = fitted.theta[race.links.pair], race.outside
        first = theta * race.reach()
        self.reach = race.reach(first / (self.outside + self._by_row(first))[race.link_row])
        self.from_edges = self._by_row(theta * self.reach)
        self.totals = race.background_at_risk(), race.edge_hazards(fitted.theta)

    def _by_row(self, values: Array) -> Array:
        return np.bincount(self.race.link_row, values, len(self.race.event)).astype(float)

    def log_likelihoods(self) -> Array:
        """Of who was next, per cascade. A cascade's popularity is estimated as it goes, from its earlier waves."""
        race, waves = self.race, self.race.waves
        rows = race.row_of.astype(np.int64)
        prior = CASCADE_PRIOR if race.unequal else np.inf
        return _forward(
            waves.first, waves.cascade, len(race.popularity), rows, self.outside, self.from_edges, *self.totals, prior
        )

    def from_outside(self) -> Array:
        """Each event's hazard from the background, with its cascade's popularity estimated from all its events."""
        race, n = self.race, len(self.race.popularity)
        popularity, cascade, (background, edges) = np.ones(n), race.waves.cascade, self.totals
        for _ in range(POPULARITY_ROUNDS * race.unequal):
            outside = popularity[race.row_cascade] * self.outside
            count = np.bincount(race.row_cascade, outside / (outside + self.from_edges), n)
            exposure = np.bincount(
                cascade, race.waves.draws * background / (popularity[cascade] * background + edges), n
            )
            popularity = (count + CASCADE_PRIOR) / (exposure + CASCADE_PRIOR)
        hazard = np.ones(len(race.row_of))
        hazard[race.event] = popularity[race.row_cascade] * self.outside
        return hazard


@kernel
def _forward(
    first: Array, cascade: Array, n: int, row: Array, outside: Array, from_edges: Array,
    all_outside: Array, all_edges: Array, prior: float,
) -> Array:  # fmt: skip
    result, count, exposure = np.zeros(n), np.zeros(n), np.zeros(n)
    for wave, c in enumerate(cascade):
        popularity = (count[c] / prior + 1) / (exposure[c] / prior + 1)
        total = popularity * all_outside[wave] + all_edges[wave]
        for r in row[first[wave] : first[wave + 1]]:
            if r >= 0:
                hazard = popularity * outside[r] + from_edges[r]
                result[c] += np.log(hazard / total)
                count[c] += popularity * outside[r] / hazard
                exposure[c] += all_outside[wave] / total
    return result
