"""Hidden sources on the cascades that they are being fitted to, with the rest of the background."""

from dataclasses import replace
from typing import Self

import numpy as np

from glcascade.models.fading.background.hidden.sources import Bursts, Chain, Groups, HiddenSources
from glcascade.models.fading.background.learning import BackgroundFit
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.risk_sets import tie_order
from glcascade.runtime.bulky import Bulky
from glcascade.runtime.compiling import Array

FIRST_CHAIN = Chain(resting_odds=0.01, opening_odds=0.01, duration=3.0)
MEMBER_PRIOR = 10.0  # in events: the pull of a member's rate towards that of its group
# For so many steps each parameter of the chain may move by this factor, as judged on about so many events.
CHAIN_STEPS, CHAIN_FACTOR, CHAIN_EVENTS = 10, 1.4, 30_000


class FitWithSources(Bulky):
    """It stands in for a `BackgroundFit`, to which the sources are one more rival, as edges are."""

    def __init__(self, steady: BackgroundFit, sources: HiddenSources, chain_steps: int = 0) -> None:
        """The sources' chain is learned in the first `chain_steps` of each start, and then held."""
        self.steady = steady
        self.sources = sources
        self.sets = steady.sets
        self.table = steady.table
        self.threads = steady.threads
        self.events_by_node = steady.events_by_node
        self._order = tie_order(self.sets)
        self._levels = sources.members_presence(self.table.levels)
        self._chain_steps = chain_steps
        self._steps = 0
        self._keep(steady.hazard, steady.total)

    @classmethod
    def first(cls, steady: BackgroundFit, groups: Groups) -> Self:
        """At first, a source that is on is as strong as all the rest."""
        steady = steady.copy()
        mass = float(np.median(steady.total))
        sources = HiddenSources.of(groups, mass, FIRST_CHAIN, len(steady.events_by_node))
        return cls(steady, sources, CHAIN_STEPS)

    def beside(self, steady: BackgroundFit) -> Self:
        """The same sources with another fit of the rest, and in its unit."""
        return type(self)(steady, self.sources.scaled(np.median(steady.total) / np.median(self.steady.total)))

    def _followed(self, sources: HiddenSources, hazard: Array, total: Array, stride: int = 1) -> Bursts:
        return sources.followed(self.sets, self._order, self._levels, hazard, total, stride)

    def _keep(self, hazard: Array, total: Array) -> None:
        bursts = self._followed(self.sources, hazard, total)
        self._hazard = bursts.hazard
        self._total = bursts.total

    def restarted(self) -> Self:
        other = self.at_hand()
        other.steady = other.steady.restarted()
        other._steps = 0
        return other

    @property
    def parameters(self) -> Background:
        return replace(self.steady.parameters, hidden=self.sources)

    @property
    def is_ready(self) -> bool:
        return self.steady.is_ready and self._steps >= self._chain_steps

    @property
    def total(self) -> Array:
        return self.steady.total + self._total

    @property
    def hazard(self) -> Array:
        return self.steady.hazard + self._hazard

    @property
    def plain_hazard(self) -> Array:
        return self.steady.plain_hazard + self._hazard

    def scale(self, factor: float) -> None:
        self.steady.scale(factor)
        self.sources = self.sources.scaled(factor)
        self._hazard = factor * self._hazard
        self._total = factor * self._total

    def learn(self, share: Array, from_edges: Array | float, frailty: bool = True) -> None:
        """See `BackgroundFit.learn`."""
        steady = self.steady
        edge_hazard = self.hazard * (1 / np.maximum(share, 1e-12) - 1)
        steady.learn(share * steady.hazard / self.hazard, from_edges + self._total, frailty)

        others = steady.hazard + edge_hazard, steady.total + from_edges
        self._learn_rates(*others)
        self._steps += 1
        if self._steps <= self._chain_steps:
            self._learn_chain(*others)
        self._keep(*others)

    def _learn_rates(self, hazard: Array, total: Array) -> None:
        """One EM step, with q taken as given."""
        group = self.sources.group
        bursts = self._followed(self.sources, hazard, total)
        exposure = np.maximum(self.sources.exposures(bursts, self._levels), 1e-100)
        of_group = (np.bincount(group, bursts.caused) + 1e-6) / np.bincount(group, exposure)
        rate = (bursts.caused + MEMBER_PRIOR) / (exposure + MEMBER_PRIOR / of_group[group])
        self.sources = replace(self.sources, rate=rate)

    def _learn_chain(self, hazard: Array, total: Array) -> None:
        """One step of a coordinate search."""
        stride = 1 + len(hazard) // CHAIN_EVENTS

        def score(sources: HiddenSources) -> float:
            return self._followed(sources, hazard, total, stride).log_likelihood.sum()

        best = score(self.sources)
        for name in Chain._fields:
            chain = self.sources.chain
            for factor in (CHAIN_FACTOR, 1 / CHAIN_FACTOR):
                moved = replace(self.sources, chain=chain._replace(**{name: factor * getattr(chain, name)}))
                if (found := score(moved)) > best:
                    self.sources, best = moved, found
                    break


AnyFit = BackgroundFit | FitWithSources
