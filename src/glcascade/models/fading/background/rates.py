"""mu and b of all nodes, and the sums over events that need them.

These are the largest arrays of a fit. They stay in their blocks, which may be on workers, and only sums come back.
"""

import copy
from operator import attrgetter
from typing import Any, Self

import numpy as np

from glcascade.models.fading.background.exposure import Weights, sum_at_risk
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.background.rate_block import RateBlock, Step
from glcascade.models.fading.background.tiles import Tiles
from glcascade.models.fading.background.timing import Timing
from glcascade.models.fading.risk_sets import RiskSets
from glcascade.runtime.blocks import Place
from glcascade.runtime.bulky import Bulky
from glcascade.runtime.compiling import Array


class Rates(Bulky):
    """All the blocks as one, with each cascade's mixture pi. `Audiences` learns both where there are several."""

    def __init__(
        self, sets: RiskSets, tiles: Tiles, first: Background, mixture: Array, place: Place,
        kind: type[RateBlock] = RateBlock, *more: Any,
    ) -> None:  # fmt: skip
        """From a `first` guess, or from a fit to some of the cascades. `more` are columns for a `kind` of block."""
        self.sets = sets
        self.tiles = tiles
        self.mixture = mixture
        self._kind = kind
        self.age = first.age_bins(sets)  # per risk set
        self.n_bins = len(first.ages) + 2
        self.timing = Timing.first(self.n_bins - 1) if first.learned is None else first.learned[1]
        events = tiles.block_events(sets.node, self.age[sets.of_event])
        per_node = map(tiles.rows, (first.rate, first.by_age, first.activity))
        place = place if len(tiles) > 1 else place.here  # on small data, a request takes longer than its work
        self.blocks = place.blocks(kind, events, *per_node, *more)

    def copy(self) -> Self:
        other = copy.copy(self)
        other.blocks = self.blocks.copy()
        return other

    def tables(self, unit: float) -> tuple[Array, Array]:
        """mu and b. If the blocks are on workers, so are these."""
        return self.blocks.interleaved(RateBlock.scaled_rate, unit=unit), self.blocks.interleaved(attrgetter("by_age"))

    def set_overlaps(self, overlap: Array) -> None:
        self.blocks.map(RateBlock.set_overlap, self.tiles.rows(overlap))

    def plain_hazard(self) -> Array:
        """Each event's pi . mu b."""
        return self.tiles.per_event(self.blocks.map(RateBlock.plain_hazard))

    def left_out(self) -> Array:
        """The same without the event itself, as of the last step."""
        return self.tiles.per_event(self.blocks.map(attrgetter("left_out")))

    def refreshed(self) -> Array:
        """After a change in pi, mu, b or the overlaps. Returns the total of pi . mu b over each risk set."""
        masses, own = zip(*self.blocks.map(RateBlock.refresh, mixture=self.mixture), strict=True)
        self.mass = np.sum(masses, axis=0)  # bins of age x audiences: the sum of mu b over all nodes
        at_start = self.mixture @ self.mass.T
        for run in self.tiles.runs:  # since each block's sums are as large as the total
            at_start[run] -= sum(self.blocks.map(RateBlock.gone, cascades=run))
        return sum_at_risk(self.sets, self.age, at_start, self.tiles.per_event(list(own)))

    def learn_nodes(self, share: Array, weights: Weights) -> None:
        """One step for b and then mu. `share` is the part of each event that the background explains."""
        self.blocks.map(RateBlock.learn_activity, exposure_per_event=self._learn_timing(share, weights))

    def _learn_timing(self, share: Array, weights: Weights) -> float:
        """Returns the nodes' exposure per event, which sets the prior of their overall rates."""
        step = Step(weights.by_cascade, weights.by_cascade.T @ self.mixture, self.mixture, self.timing)
        columns = self.tiles.by_block(share), self.tiles.by_block(weights.rest)
        tallies, events, exposure = zip(*self.blocks.map(self._kind.learn_timing, *columns, step=step), strict=True)
        if tallies[0] is not None:
            self.timing = Timing.of(list(tallies))
        return (sum(exposure) + 1e-300) / (sum(events) + 1)
