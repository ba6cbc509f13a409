"""The partial likelihood at given background, frailties and fade. An estimator alternates between these and theta."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from glcascade.models.fading import cooccurrences
from glcascade.models.fading.background.learning import NODE_PRIOR, BackgroundFit
from glcascade.models.fading.fade import Fade
from glcascade.models.fading.risk_sets import TIE_CHANCE, RiskSets
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.compiling import Array

LEAST_OTHERS = 0.01  # the share of a total hazard that is left without any one pair
LEAST_WEIGHT = 0.01  # with which a node counts in the unit of theta, or with few edges one node would set it


@dataclass(eq=False)
class Edges:
    """The tracked pairs on some cascades.

    A row is an event that is not a source. Rows are sorted by node, and so are the pairs by their targets.
    """

    sets: RiskSets
    fade: Fade
    n_nodes: int

    def __post_init__(self) -> None:
        sets = self.sets
        explained = np.flatnonzero(sets.draws[sets.of_event])
        self.event = explained[np.argsort(sets.node[explained], kind="stable")]  # of each row
        self.row_node, self.row_cascade = sets.node[self.event], sets.cascade[sets.of_event[self.event]]
        self.first_row = np.searchsorted(self.row_node, np.arange(self.n_nodes + 1))
        self.row_of = np.full(len(sets.node), -1, np.int32)
        self.row_of[self.event] = np.arange(len(self.event))
        self.track(np.zeros(0, np.int64), np.zeros(0, np.int64))

    @cached_property
    def draws_at_risk(self) -> Array:
        """Per node."""
        sets, so_far = self.sets, np.append(0, np.cumsum(self.sets.draws))
        last = np.searchsorted(sets.first, sets.start[1:])[sets.cascade]
        after = so_far[last] - so_far[1:] + (1 - sets.waiting) * sets.draws
        return np.maximum(so_far[-1] - np.bincount(sets.node, after[sets.of_event], self.n_nodes), 0)

    def track(self, source: Array, target: Array) -> None:
        """From now on theta is an array over these pairs."""
        first_out, order = group_by_node(source, self.n_nodes)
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
        return np.bincount(self.source, theta, self.n_nodes).astype(float)

    def edge_hazards(self, theta: Array) -> Array:
        return cooccurrences.edge_hazards(*self._causes(theta))

    def _causes(self, theta: Array) -> tuple[RiskSets, cooccurrences.Cooccurrences, Array, Array, Array]:
        return self.sets, self.together, theta[self.together.order], self.out_weight(theta), self.fade.table


@dataclass(eq=False)
class PartialLikelihood(Edges):
    """The same with the background and the baseline hazard, which are being learned."""

    background: BackgroundFit
    has_frailty: bool = True
    baseline: Array = field(init=False)  # s, by Breslow's estimate: a risk set's events over its total hazard
    from_edges: Array = field(init=False)  # the edges' part of that total
    whole: Array = field(init=False)  # exposures: per event,
    source_exposure: Array = field(init=False)  # per node,
    exposure: Array = field(init=False)  # and per pair

    def copy(self) -> Self:
        """Arrays are replaced and never changed in place, so the copy can share them."""
        other = copy.copy(self)
        other.background = self.background.restarted()
        return other

    @property
    def outside(self) -> Array:
        """Each row's hazard from the background, with the row's own event left out."""
        return self.background.hazard[self.event]

    def row_background(self) -> Array:
        """The same with it left in."""
        return self.background.plain_hazard[self.event]

    def learn_background(self, share: Array) -> None:
        """One step, from the part of each row that the background explains."""
        by_event = np.ones(len(self.row_of))
        by_event[self.event] = share
        self.background.learn(by_event, self.from_edges, self.has_frailty)

    def learn_fade(self, share: Array) -> None:
        fade = self.fade.updated(np.bincount(self.links.cell, share, len(self._by_cell)), self._by_cell)
        # Scaling the fade and the background together changes nothing, so they would drift if not held.
        scale = 1 / np.average(fade.by_delay, weights=fade.caused + 1e-100)
        self.fade = replace(fade, by_delay=scale * fade.by_delay)
        self.background.scale(scale)

    def set_baseline(self, theta: Array) -> float:
        """The baseline hazard for this theta, then each pair's exposure. Returns a factor by which to rescale theta.

        Only ratios of hazards matter, so the unit is ours to choose: it makes an infected node's exposure one,
        on average over the weight of all edges. Then 1 - exp(-theta) is a chance of transmission.
        """
        sets = self.sets
        from_edges = self.edge_hazards(theta)
        self.baseline = sets.draws / (self.background.total + from_edges)
        self.expose(theta)
        unit = float(np.average(self.whole, weights=self.out_weight(theta)[sets.node] + LEAST_WEIGHT)) or 1.0
        self.background.scale(unit)
        self.baseline, self.from_edges = self.baseline / unit, from_edges * unit
        self.whole, self.source_exposure = self.whole / unit, self.source_exposure / unit
        self.exposure = self.exposure / unit
        return unit

    def saturating_costs(self, theta: Array, share: Array) -> tuple[Array, Array]:
        """(E, x) for each pair, such that a weight of theta costs about E log(1 + x theta) / x in log-likelihood.

        The cost is less than linear, because two things give way to a weight: the baseline hazard, and the target's
        background. With those held as they are, a pair that is believed in would stay so, and so would one that is not.
        E x is the second derivative that they take off. `share` is the part of each row that the background explains.
        """
        sets, spared = self.sets, np.empty(len(theta))
        *causes, fade = self._causes(theta)
        squares = fade**2, self.baseline**2 / np.maximum(sets.draws, 1)
        whole, spared[self.together.order], _ = cooccurrences.exposures(*causes, *squares)
        by_baseline = np.maximum(np.bincount(sets.node, whole, self.n_nodes)[self.source] - spared, 0)

        # The background's part is taken at its expectation. The links seen would favour whichever pair was lucky.
        events, first, second = (np.bincount(self.row_node, share**power, self.n_nodes) for power in range(3))
        give = (first / np.maximum(events, 1)) ** 2 / (second + NODE_PRIOR)
        x = by_baseline / np.maximum(self.exposure, 1e-9) + self.exposure * give[self.target]
        others = np.maximum(1 - theta * x, LEAST_OTHERS)
        return self.exposure / others, x / others

    def expose(self, theta: Array) -> Array:
        """Each pair's exposure at the current baseline hazard."""
        spared = np.empty(len(theta))
        self.whole, spared[self.together.order], self._by_cell = cooccurrences.exposures(
            *self._causes(theta), self.baseline
        )
        self.source_exposure = np.bincount(self.sets.node, self.whole, self.n_nodes)
        self.exposure = np.maximum(self.source_exposure[self.source] - spared, 0)
        return self.exposure
