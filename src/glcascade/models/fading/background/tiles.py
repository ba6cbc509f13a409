"""How the background's events and nodes are cut into blocks."""

import numpy as np

from glcascade.models.fading.background.exposure import BlockEvents
from glcascade.models.fading.risk_sets import RiskSets
from glcascade.runtime.blocks import runs_of
from glcascade.runtime.bulky import Bulky
from glcascade.runtime.compiling import Array
from glcascade.runtime.spread import consecutive

# Twice the blocks take eight times the events, since every block visits each cascade.
EVENTS_FOR_ONE_BLOCK, MOST_BLOCKS = 7500, 16


class Tiles(Bulky):
    """Nodes are dealt out into n blocks, and cascades are cut into n runs. A tile is one block's events in one run."""

    def __init__(self, sets: RiskSets, n: int | None = None) -> None:
        n = n or 2 ** int(np.log2(np.clip(np.cbrt(len(sets.node) / EVENTS_FOR_ONE_BLOCK), 1, MOST_BLOCKS)))
        self.runs = runs_of(np.diff(sets.start), n)
        self.start = sets.start
        block = (sets.node % len(self)).astype(np.uint8)
        self._order = np.argsort(block, kind="stable").astype(np.int32)  # the events, block after block
        self._parts = consecutive(np.bincount(block, minlength=len(self)).tolist())

    def __len__(self) -> int:
        return len(self.runs)

    @property
    def _events(self) -> list[Array]:
        return [self._order[part] for part in self._parts]

    def block_events(self, node: Array, age: Array) -> list[BlockEvents]:
        return [
            BlockEvents(np.searchsorted(own, self.start).astype(np.int32), node[own] // len(self), age[own])
            for own in self._events
        ]

    def span(self, run: slice) -> slice:
        """The events of these cascades."""
        return slice(self.start[run.start], self.start[run.stop])

    def rows(self, per_node: Array) -> list[Array]:
        return [per_node[k :: len(self)] for k in range(len(self))]

    def by_block(self, per_event: Array) -> list[Array]:
        return [per_event.take(own) for own in self._events]

    def per_event(self, parts: list[Array]) -> Array:
        """The reverse of `by_block`."""
        whole = np.empty(len(self._order))
        for own, part in zip(self._events, parts, strict=True):
            whole[own] = part
        return whole
