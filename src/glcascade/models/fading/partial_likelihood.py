"""Everything in the fading model but theta: what an estimator alternates with."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from glcascade.cascades import Cascades
from glcascade.models.fading import cooccurrences as contacts
from glcascade.models.fading.fade import Fade
from glcascade.models.fading.risk_sets import TIE_CHANCE, Waves, build_waves
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.compiling import Array

# The gamma priors of a node's background and of a cascade's popularity count as so many infections. One is the
# exponential law, which lets either vary by orders of magnitude.
NODE_PRIOR, CASCADE_PRIOR = 1.0, 1.0
LEAST_WEIGHT = 0.01  # with which a node counts in the unit of theta, or with few edges one node would set it
NO_EDGE_ROUNDS = 30  # the fit with no edges converges at a linear rate, in a dozen


@dataclass(eq=False)
class Race:
    """A row is an event that is not a source. Rows are sorted by node, and so are the pairs by their targets."""

    waves: Waves
    fade: Fade
    background: Array  # mu, per node
    popularity: Array  # g, per cascade
    unequal: bool = True  # whether popularity is learned
    pace: Array = field(init=False)  # per wave: its draws over its total hazard
    whole: Array = field(init=False)  # exposures: per event,
    source_exposure: Array = field(init=False)  # per node,
    exposure: Array = field(init=False)  # and per pair

    def __post_init__(self) -> None:
        waves = self.waves
        explained = np.flatnonzero(waves.draws[waves.wave])
        self.event = explained[np.argsort(waves.node[explained], kind="stable")]  # of each row
        self.row_node, self.row_cascade = waves.node[self.event], waves.cascade[waves.wave[self.event]]
        self.first_row = np.searchsorted(self.row_node, np.arange(len(self.background) + 1))
        self.row_of = np.full(len(waves.node), -1, np.int32)
        self.row_of[self.event] = np.arange(len(self.event))
        self.outside = self.row_background()  # each row's, as the estimators should see it
        self.track(np.zeros(0, np.int64), np.zeros(0, np.int64))

    @classmethod
    def without_edges(cls, cascades: Cascades, fade: Fade, unequal: bool = True) -> Self:
        """The best fit in which nodes fall in order of their popularity alone."""
        seen = np.bincount(cascades.node, minlength=cascades.n_nodes) + 1.0
        race = cls(build_waves(cascades), fade, seen / seen.sum(), np.ones(len(cascades)), unequal)
        for _ in range(NO_EDGE_ROUNDS):
            race.pace = race.waves.draws / race.background_at_risk()
            race.learn_background(np.ones(len(race.event)), with_popularity=False)
        race.pace = race.waves.draws / race.background_at_risk()
        return race

    def copy(self) -> Self:
        """Arrays are replaced and never changed in place, so the copy can share them."""
        return copy.copy(self)

    @cached_property
    def draws_at_risk(self) -> Array:
        return self._at_risk(self.waves.draws)

    def track(self, source: Array, target: Array) -> None:
        """From now on theta is an array over these pairs."""
        first_out, order = group_by_node(source, len(self.background))
        self.source, self.target = source, target
        self.meetings = contacts.find_meetings(self.waves, first_out, order, target[order].astype(np.uint32))
        self.links = contacts.find_links(self.waves, self.meetings)
        self.link_row = self.row_of[self.links.event]
        self._tied = tied = np.flatnonzero(self.links.cell == 0)
        cause, event = self.links.cause[tied].astype(np.int64), self.links.event[tied].astype(np.int64)
        keys = cause * len(self.row_of) + event
        _, ahead, back = np.intersect1d(keys, event * len(self.row_of) + cause, True, return_indices=True)
        self._mutual = tied[ahead], tied[back]

    def reach(self, share: Array | None = None) -> Array:
        """What multiplies theta on each link. `share` is each link's part in explaining its row."""
        reach = self.fade.table.astype(np.float32)[self.links.cell]
        reach[self._tied] *= TIE_CHANCE
        if share is not None:  # two tied events cannot each be the other's cause
            reach[self._mutual[0]] *= np.maximum(1 - share[self._mutual[1]], 1e-6)
        return reach

    def out_weight(self, theta: Array) -> Array:
        return np.bincount(self.source, theta, len(self.background)).astype(float)

    def edge_hazards(self, theta: Array) -> Array:
        return contacts.edge_hazards(*self._causes(theta))

    def _causes(self, theta: Array) -> tuple[Waves, contacts.Meetings, Array, Array, Array]:
        return self.waves, self.meetings, theta[self.meetings.order], self.out_weight(theta), self.fade.table

    def row_background(self) -> Array:
        return self.background[self.row_node] * self.popularity[self.row_cascade]

    def background_at_risk(self) -> Array:
        """Per wave: the sum of mu over the nodes that have yet to fall."""
        falling = np.bincount(self.waves.wave, self.background[self.waves.node], len(self.waves.time))
        left = self.background.sum() - self._running(falling)
        return np.maximum(left, 0) + self.waves.waiting * falling

    def _running(self, values: Array) -> Array:
        """Cumulative sums over the waves of each cascade."""
        total = np.append(0, np.cumsum(values))
        return total[1:] - total[self.waves.wave[self.waves.start[self.waves.cascade]]]

    def _at_risk(self, values: Array) -> Array:
        """Per node: the sum of a value per wave, over the draws at which the node had yet to fall."""
        waves = self.waves
        after = np.bincount(waves.cascade, values, len(self.popularity))[waves.cascade] - self._running(values)
        after += (1 - waves.waiting) * values
        return np.maximum(values.sum() - np.bincount(waves.node, after[waves.wave], len(self.background)), 0)

    def learn_background(self, share: Array, with_popularity: bool = True) -> None:
        """One step for mu and for g, from the part of each row that the background explains."""
        waves, m, n = self.waves, len(self.background), len(self.popularity)
        exposure = self._at_risk(self.pace * self.popularity[waves.cascade])
        count = np.bincount(self.row_node, share, m) + NODE_PRIOR
        self.background = count / (exposure + NODE_PRIOR * (exposure.sum() + 1e-300) / (share.sum() + 0.01))
        # Each row is left out of its own background, or a rare node would explain its own infections.
        self.outside = self.background[self.row_node] * (1 - share / count[self.row_node])
        if with_popularity and self.unequal:
            expected = self.pace * self.background_at_risk()
            count = np.bincount(self.row_cascade, share, n) + CASCADE_PRIOR
            exposure = np.bincount(waves.cascade, expected, n) + CASCADE_PRIOR
            self.popularity = count / exposure
            # With a free tempo a row brings its own exposure, so that is left out with it.
            own = (expected / np.maximum(waves.draws, 1))[waves.wave[self.event]]
            self.outside *= (count[self.row_cascade] - share) / (exposure[self.row_cascade] - own)

    def learn_fade(self, share: Array) -> None:
        fade = self.fade.updated(np.bincount(self.links.cell, share, len(self._by_cell)), self._by_cell)
        # Scaling the fade and the background together changes nothing, so they would drift if not held.
        scale = 1 / np.average(fade.by_delay, weights=fade.caused + 1e-100)
        self.fade = replace(fade, by_delay=scale * fade.by_delay)
        self.background, self.outside = scale * self.background, scale * self.outside

    def set_pace(self, theta: Array) -> float:
        """The pace for this theta, then each pair's exposure. Returns the factor by which theta must be rescaled.

        Only ratios of hazards matter, so the unit is ours to choose: it makes an infected node's exposure one,
        on average over the weight of all edges. Then 1 - exp(-theta) is a chance of transmission.
        """
        waves = self.waves
        self.pace = waves.draws / (
            self.popularity[waves.cascade] * self.background_at_risk() + self.edge_hazards(theta)
        )
        self.expose(theta)
        unit = float(np.average(self.whole, weights=self.out_weight(theta)[waves.node] + LEAST_WEIGHT)) or 1.0
        self.background, self.outside, self.pace = self.background * unit, self.outside * unit, self.pace / unit
        self.whole, self.source_exposure = self.whole / unit, self.source_exposure / unit
        self.exposure = self.exposure / unit
        return unit

    def expose(self, theta: Array) -> Array:
        """Each pair's exposure at the current pace."""
        spared = np.empty(len(theta))
        self.whole, spared[self.meetings.order], self._by_cell = contacts.exposures(*self._causes(theta), self.pace)
        self.source_exposure = np.bincount(self.waves.node, self.whole, len(self.background))
        self.exposure = np.maximum(self.source_exposure[self.source] - spared, 0)
        return self.exposure
