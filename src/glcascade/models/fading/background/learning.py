"""The background on the cascades that it is being fitted to."""

from typing import Self

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.models.fading.background.audiences import FIRST_BETA, Audiences
from glcascade.models.fading.background.exposure import SOURCE, Weights, summed_weights
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.background.rates import Rates
from glcascade.models.fading.background.tiles import Tiles
from glcascade.models.fading.calendar import PresenceTable
from glcascade.models.fading.risk_sets import RiskSets
from glcascade.runtime.blocks import ONE_THREAD, Place
from glcascade.runtime.bulky import Bulky
from glcascade.runtime.compiling import Array

CASCADE_PRIOR = 1.0  # in infections: that of a cascade's frailty, as for a node's rate
# In steps: alpha and beta are learned once the audiences have formed, and the sampler's draws are averaged after that.
# Learning them from the first step costs 0.003 of F1 where friends share topics.
FORMING, BURN_IN, AVERAGED = 4, 12, 8
OVERLAP_EVERY = 10  # steps. The nodes' overlaps change slowly, and cost nodes x cells


class BackgroundFit(Bulky):
    """`hazard` is each event's from the background, as it would be without that event.

    Otherwise a rare node, or a small cascade, would explain its own infections.
    """

    def __init__(
        self, cascades: Cascades, sets: RiskSets, first: Background, mixture: Array, seed: int = 0,
        table: PresenceTable | None = None, place: Place = ONE_THREAD,
    ) -> None:  # fmt: skip
        """From a `first` guess, or from a fit to some of the cascades."""
        self.sets = sets
        self.threads = place.here
        self.table = PresenceTable.of(cascades) if table is None else table
        self.events_by_node = np.bincount(cascades.node, minlength=cascades.n_nodes)
        self._streams = pd.Index([]) if cascades.streams is None else pd.factorize(cascades.streams)[1]

        self.rates: Rates
        if first.n_audiences == 1:
            self.rates = Rates(sets, Tiles(sets), first, np.ones((len(cascades), 1)), place)
        else:
            self.rates = Audiences(cascades, sets, first, mixture, seed, place)
        self.ages = first.ages
        self.frailty = np.ones(len(cascades))
        self._unit = 1.0  # of `rates` and `at_risk`, so that a change of unit copies no rate
        self.formed = first.learned is not None
        self.steps = 0  # of the sampler, since the last start
        self._calls = 0  # of `_learn_overlaps`
        self.at_risk = self.rates.refreshed()  # the total over each risk set, before the frailty
        self.hazard = self.plain_hazard

    def copy(self) -> Self:
        """With its arrays at hand. None is ever changed in place, so the two can share them."""
        other = self.at_hand()
        other.rates = other.rates.copy()
        return other

    def restarted(self) -> Self:
        """A copy that is to meet edges, so its draws so far will be forgotten."""
        other = self.copy()
        other.steps = 0
        return other

    @property
    def parameters(self) -> Background:
        """mu and b stay where their blocks are."""
        alpha, beta = np.ones((1 + len(self._streams), 1)), FIRST_BETA
        if isinstance(self.rates, Audiences):
            alpha, beta = np.asarray(self.rates.alpha), self.rates.beta
        return Background(*self.rates.tables(self._unit), self.ages, alpha, self._streams, (beta, self.rates.timing))

    @property
    def is_ready(self) -> bool:
        """Whether enough draws have been averaged."""
        return not isinstance(self.rates, Audiences) or self.steps >= BURN_IN + AVERAGED

    @property
    def total(self) -> Array:
        """Per risk set."""
        return (self._unit * self.frailty)[self.sets.cascade] * self.at_risk

    @property
    def plain_hazard(self) -> Array:
        """Each event's, with the event left in."""
        return self.rates.plain_hazard() * self._by_event(self._unit * self.frailty)

    def _by_event(self, per_cascade: Array) -> Array:
        return np.repeat(per_cascade, np.diff(self.sets.start))

    def scale(self, factor: float) -> None:
        self._unit, self.hazard = factor * self._unit, factor * self.hazard

    def learn(self, share: Array, from_edges: Array | float, frailty: bool = True) -> None:
        """One step, from the part of each event that the background explains, and the edges' total per risk set.

        pi, b, mu and g are updated in turn. Were they updated at once, each would correct the same error.
        """
        if not isinstance(self.rates, Audiences):
            self._learn_overlaps(from_edges)
            self.rates.learn_nodes(share, self._weights(from_edges))
            self.at_risk = self.rates.refreshed()
        elif not self.is_ready:  # after that the sampler would wander for ever, so its mean is held
            self._learn_overlaps(from_edges)
            self._learn_audiences(self.rates, share, from_edges)
        self.hazard = self._unit * self.rates.left_out()
        if frailty:
            self._learn_frailty(share, from_edges)

    def _with_edges(self, from_edges: Array | float) -> Array:
        """`at_risk`, with the edges' total in the same unit. The sources are a draw too, from the background alone."""
        rivals = (self.rates.age != SOURCE) * from_edges / (self._unit * self.frailty)[self.sets.cascade]
        return self.at_risk + rivals

    def _weights(self, from_edges: Array | float) -> Weights:
        weight = np.diff(self.sets.first) / self._with_edges(from_edges)
        return summed_weights(self.sets, self.rates.age, weight, self.rates.n_bins)

    def _learn_overlaps(self, from_edges: Array | float) -> None:
        if self.table and self._calls % OVERLAP_EVERY == 0:
            self.rates.set_overlaps(self.table.node_overlaps(self.sets, self.sets.draws / self._with_edges(from_edges)))
            self.at_risk = self.rates.refreshed()
        self._calls += 1

    def _learn_audiences(self, audiences: Audiences, share: Array, from_edges: Array | float) -> None:
        self.steps += 1
        audiences.begin_draws(self._edge_hazards(share))
        audiences.draw(1 / max(2, self.steps - BURN_IN))
        audiences.learn_mixtures(self._weights(from_edges))
        self.at_risk = audiences.refreshed()
        self.formed = self.formed or self.steps > FORMING
        audiences.learn_nodes(share, self._weights(from_edges), with_priors=self.formed)
        self.at_risk = audiences.refreshed()

    def _edge_hazards(self, share: Array) -> Array:
        """Each event's, before the frailty."""
        return self.hazard * (1 / np.maximum(share, 1e-12) - 1) / self._by_event(self._unit * self.frailty)

    def _learn_frailty(self, share: Array, from_edges: Array | float) -> None:
        """Only the contrast with the edges tells of g: the score of log g is the sum of share - expected share."""
        sets, n, is_explained = self.sets, len(self.frailty), self.sets.draws > 0
        expected = is_explained / (1 + from_edges / self.total)  # of each event of a risk set
        cascade, share = self._by_event(np.arange(n)), share * is_explained[sets.of_event]
        count = np.bincount(cascade, share, n) + CASCADE_PRIOR
        frailty = count / (np.bincount(sets.cascade, sets.draws * expected, n) / self.frailty + CASCADE_PRIOR)
        # Only g mu is identified. The prior's mean is one, and holding g to it keeps the two from drifting apart.
        self.frailty = frailty / frailty.mean()
        self.scale(frailty.mean())
        # One Newton step takes each event out. Its count alone would not do, since its exposure follows g too.
        score = np.subtract(share, expected[sets.of_event], out=share)
        others = (np.bincount(cascade, score**2, n) + CASCADE_PRIOR)[cascade] - score**2
        self.hazard = self.hazard * self.frailty[cascade] * np.exp(-score / others)
