"""The rates mu, in blocks of nodes, and the sums over events that need them.

These are the largest arrays of a fit. They stay in their blocks, which may be on workers, and only sums come back.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from glcascade.models.fading.background.exposure import Events
from glcascade.runtime.blocks import Blocks, Place, runs_of
from glcascade.runtime.bulky import Bulky
from glcascade.runtime.compiling import Array, kernel
from glcascade.solver.short_rows import ahead, prefetch_row, row_dot


class BlockEvents(NamedTuple):
    """The events of one block's nodes. Cascade c has start[c]:start[c + 1]."""

    start: Array
    node: Array  # its place in the block

    def matrix(self, values: Array, cascades: slice, n_nodes: int) -> sparse.csr_array:
        """Cascades x nodes, from a value for each event of those cascades."""
        start = self.start[cascades.start : cascades.stop + 1]
        node = self.node[start[0] : start[-1]]
        return sparse.csr_array((values, node, start - start[0]), (len(start) - 1, n_nodes))


class Tiles:
    """Nodes are dealt out into n blocks, and cascades are cut into n runs. A tile is one block's events in one run."""

    def __init__(self, events: Events, n: int) -> None:
        self.runs = runs_of(np.diff(events.start), n)
        n = len(self.runs)
        self.nodes = [slice(k, None, n) for k in range(n)]
        self.events = [np.flatnonzero(events.node % n == k).astype(np.int32) for k in range(n)]
        self._start = events.start

    def block_events(self, node: Array) -> list[BlockEvents]:
        n = len(self.nodes)
        return [
            BlockEvents(np.searchsorted(own, self._start).astype(np.int32), (node[own] // n).astype(np.int32))
            for own in self.events
        ]

    def span(self, run: slice) -> slice:
        """The events of these cascades."""
        return slice(self._start[run.start], self._start[run.stop])

    def by_block(self, per_event: Array) -> list[Array]:
        return [per_event[own] for own in self.events]

    def by_tile(self, per_event: Array, run: slice) -> list[Array]:
        ends = self._start[[run.start, run.stop]].astype(np.int32)
        return [per_event[own[slice(*np.searchsorted(own, ends))]] for own in self.events]

    def rows(self, per_node: Array) -> list[Array]:
        return [per_node[own] for own in self.nodes]

    def per_event(self, parts: list[Array]) -> Array:
        """The reverse of `by_block`."""
        return _joined(parts, self.events)

    def per_node(self, parts: list[Array]) -> Array:
        """The reverse of `rows`."""
        return _joined(parts, self.nodes)


def _joined(parts: list[Array], positions: Sequence[Array | slice]) -> Array:
    whole = np.empty((sum(map(len, parts)), *parts[0].shape[1:]))
    for own, part in zip(positions, parts, strict=True):
        whole[own] = part
    return whole


class RateBlock:
    """Its arrays are replaced and never changed in place, so a shallow copy can go its own way."""

    def __init__(self, events: BlockEvents, rate: Array) -> None:
        self.events = events
        self.set_rate(rate)

    def set_rate(self, rate: Array) -> None:
        self.rate = np.array(rate, float, order="C")

    def scaled(self, unit: float) -> Array:
        return unit * self.rate

    def levels(self, mixture: Array) -> Array:
        return levels(*self.events, mixture, self.rate)

    def mass(self, by_age: Array) -> Array:
        return by_age.T @ self.rate

    def expected(self, by_audience: Array) -> Array:
        return self.rate @ by_audience.T


class Rates(Bulky):
    """All the blocks as one, with each cascade's mixture pi. `Audiences` learns both where there are several."""

    def __init__(self, tiles: Tiles, blocks: Blocks, mixture: Array, activity: Array) -> None:
        self.tiles = tiles
        self.blocks = blocks
        self.mixture = mixture
        self.activity = activity  # as in `Background`

    @classmethod
    def of_one_audience(cls, events: Events, activity: Array, place: Place) -> Self:
        tiles = Tiles(events, 1)
        blocks = place.here.blocks(RateBlock, tiles.block_events(events.node), [activity[:, None]])
        return cls(tiles, blocks, np.ones((len(events.start) - 1, 1)), activity)

    def copy(self) -> Self:
        other = copy.copy(self)
        other.blocks = self.blocks.copy()
        return other

    def set_activity(self, activity: Array) -> None:
        """With one audience, that is all there is."""
        self.activity = activity
        self.blocks.map(RateBlock.set_rate, self.tiles.rows(activity[:, None]))

    def gathered(self, unit: float) -> Array:
        """Nodes x audiences."""
        return self.tiles.per_node(self.blocks.map(RateBlock.scaled, unit=unit))

    def levels(self) -> Array:
        """Each event's pi . mu."""
        return self.tiles.per_event(self.blocks.map(RateBlock.levels, mixture=self.mixture))

    def mass(self, by_age: Array) -> Array:
        """Bins of age x audiences: the sum of mu b over all nodes."""
        return np.sum(self.blocks.map(RateBlock.mass, self.tiles.rows(by_age)), axis=0)

    def expected(self, by_audience: Array) -> Array:
        """Nodes x bins of age: the events of a node that stays at risk, from each bin's exposure in each audience."""
        return self.tiles.per_node(self.blocks.map(RateBlock.expected, by_audience=by_audience))


@kernel
def levels(start: Array, node: Array, mixture: Array, rate: Array) -> Array:
    """Each event's pi . mu. Cascade c has events start[c]:start[c + 1]."""
    level = np.empty(len(node))
    for c in range(len(start) - 1):
        for e in range(np.uint64(start[c]), np.uint64(start[c + 1])):
            prefetch_row(rate, node[ahead(e, node)])
            level[e] = row_dot(mixture, c, rate, node[e], 0)
    return level
