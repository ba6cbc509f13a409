"""The partial likelihood at given background, frailties and fade. An estimator alternates between these and theta."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from glcascade.cascades import Cascades
from glcascade.models.fading import cooccurrences
from glcascade.models.fading.fade import Fade
from glcascade.models.fading.risk_sets import TIE_CHANCE, RiskSets, build_risk_sets
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.compiling import Array

# The gamma priors of a node's background and of a cascade's frailty count as so many infections. One is the
# exponential law, which lets either vary by orders of magnitude.
NODE_PRIOR, CASCADE_PRIOR = 1.0, 1.0
LEAST_WEIGHT = 0.01  # with which a node counts in the unit of theta, or with few edges one node would set it
NO_EDGE_ROUNDS = 30  # the fit with no edges converges at a linear rate, in a dozen


@dataclass(eq=False)
class PartialLikelihood:
    """A row is an event that is not a source. Rows are sorted by node, and so are the pairs by their targets."""

    sets: RiskSets
    fade: Fade
    background: Array  # mu, per node
    frailty: Array  # g, per cascade
    has_frailty: bool = True  # whether frailty is learned
    baseline: Array = field(init=False)  # s, by Breslow's estimate: a risk set's events over its total hazard
    whole: Array = field(init=False)  # exposures: per event,
    source_exposure: Array = field(init=False)  # per node,
    exposure: Array = field(init=False)  # and per pair

    def __post_init__(self) -> None:
        sets = self.sets
        explained = np.flatnonzero(sets.draws[sets.of_event])
        self.event = explained[np.argsort(sets.node[explained], kind="stable")]  # of each row
        self.row_node, self.row_cascade = sets.node[self.event], sets.cascade[sets.of_event[self.event]]
        self.first_row = np.searchsorted(self.row_node, np.arange(len(self.background) + 1))
        self.row_of = np.full(len(sets.node), -1, np.int32)
        self.row_of[self.event] = np.arange(len(self.event))
        self.outside = self.row_background()  # each row's, as the estimators should see it
        self.track(np.zeros(0, np.int64), np.zeros(0, np.int64))

    @classmethod
    def without_edges(cls, cascades: Cascades, fade: Fade, has_frailty: bool = True) -> Self:
        """The best fit in which nodes fall in order of their activity alone."""
        seen = np.bincount(cascades.node, minlength=cascades.n_nodes) + 1.0
        cox = cls(build_risk_sets(cascades), fade, seen / seen.sum(), np.ones(len(cascades)), has_frailty)
        for _ in range(NO_EDGE_ROUNDS):
            cox.baseline = cox.sets.draws / cox.background_at_risk()
            cox.learn_background(np.ones(len(cox.event)), with_frailty=False)
        cox.baseline = cox.sets.draws / cox.background_at_risk()
        return cox

    def copy(self) -> Self:
        """Arrays are replaced and never changed in place, so the copy can share them."""
        return copy.copy(self)

    @cached_property
    def draws_at_risk(self) -> Array:
        return self._at_risk(self.sets.draws)

    def track(self, source: Array, target: Array) -> None:
        """From now on theta is an array over these pairs."""
        first_out, order = group_by_node(source, len(self.background))
        self.source, self.target = source, target
        self.together = cooccurrences.find_cooccurrences(self.sets, first_out, order, target[order].astype(np.uint32))
        self.links = cooccurrences.find_possible_causes(self.sets, self.together)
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
        return cooccurrences.edge_hazards(*self._causes(theta))

    def _causes(self, theta: Array) -> tuple[RiskSets, cooccurrences.Cooccurrences, Array, Array, Array]:
        return self.sets, self.together, theta[self.together.order], self.out_weight(theta), self.fade.table

    def row_background(self) -> Array:
        return self.background[self.row_node] * self.frailty[self.row_cascade]

    def background_at_risk(self) -> Array:
        """Per risk set: the sum of mu over the nodes that have yet to fall."""
        falling = np.bincount(self.sets.of_event, self.background[self.sets.node], len(self.sets.time))
        left = self.background.sum() - self._running(falling)
        return np.maximum(left, 0) + self.sets.waiting * falling

    def _running(self, values: Array) -> Array:
        """Cumulative sums over the risk sets of each cascade."""
        total = np.append(0, np.cumsum(values))
        return total[1:] - total[self.sets.of_event[self.sets.start[self.sets.cascade]]]

    def _at_risk(self, values: Array) -> Array:
        """Per node: the sum of a value per risk set, over the draws at which the node had yet to fall."""
        sets = self.sets
        after = np.bincount(sets.cascade, values, len(self.frailty))[sets.cascade] - self._running(values)
        after += (1 - sets.waiting) * values
        return np.maximum(values.sum() - np.bincount(sets.node, after[sets.of_event], len(self.background)), 0)

    def learn_background(self, share: Array, with_frailty: bool = True) -> None:
        """One step for mu and for g, from the part of each row that the background explains."""
        sets, m, n = self.sets, len(self.background), len(self.frailty)
        exposure = self._at_risk(self.baseline * self.frailty[sets.cascade])
        count = np.bincount(self.row_node, share, m) + NODE_PRIOR
        self.background = count / (exposure + NODE_PRIOR * (exposure.sum() + 1e-300) / (share.sum() + 0.01))
        # Each row is left out of its own background, or a rare node would explain its own infections.
        self.outside = self.background[self.row_node] * (1 - share / count[self.row_node])
        if with_frailty and self.has_frailty:
            expected = self.baseline * self.background_at_risk()
            count = np.bincount(self.row_cascade, share, n) + CASCADE_PRIOR
            exposure = np.bincount(sets.cascade, expected, n) + CASCADE_PRIOR
            self.frailty = count / exposure
            # Under Breslow's estimate a row brings its own exposure, so that is left out with it.
            own = (expected / np.maximum(sets.draws, 1))[sets.of_event[self.event]]
            self.outside *= (count[self.row_cascade] - share) / (exposure[self.row_cascade] - own)

    def learn_fade(self, share: Array) -> None:
        fade = self.fade.updated(np.bincount(self.links.cell, share, len(self._by_cell)), self._by_cell)
        # Scaling the fade and the background together changes nothing, so they would drift if not held.
        scale = 1 / np.average(fade.by_delay, weights=fade.caused + 1e-100)
        self.fade = replace(fade, by_delay=scale * fade.by_delay)
        self.background, self.outside = scale * self.background, scale * self.outside

    def set_baseline(self, theta: Array) -> float:
        """The baseline hazard for this theta, then each pair's exposure. Returns a factor by which to rescale theta.

        Only ratios of hazards matter, so the unit is ours to choose: it makes an infected node's exposure one,
        on average over the weight of all edges. Then 1 - exp(-theta) is a chance of transmission.
        """
        sets = self.sets
        self.baseline = sets.draws / (self.frailty[sets.cascade] * self.background_at_risk() + self.edge_hazards(theta))
        self.expose(theta)
        unit = float(np.average(self.whole, weights=self.out_weight(theta)[sets.node] + LEAST_WEIGHT)) or 1.0
        self.background, self.outside, self.baseline = self.background * unit, self.outside * unit, self.baseline / unit
        self.whole, self.source_exposure = self.whole / unit, self.source_exposure / unit
        self.exposure = self.exposure / unit
        return unit

    def expose(self, theta: Array) -> Array:
        """Each pair's exposure at the current baseline hazard."""
        spared = np.empty(len(theta))
        self.whole, spared[self.together.order], self._by_cell = cooccurrences.exposures(
            *self._causes(theta), self.baseline
        )
        self.source_exposure = np.bincount(self.sets.node, self.whole, len(self.background))
        self.exposure = np.maximum(self.source_exposure[self.source] - spared, 0)
        return self.exposure
