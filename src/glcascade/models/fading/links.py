"""The links: for each tracked pair, the events of its target that its source may have caused."""

from typing import NamedTuple, Self

import numpy as np

from glcascade.models.fading.fade import cell
from glcascade.models.fading.risk_sets import TIE_CHANCE, RiskSets, causes_of
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.compiling import Array, internal, kernel


class Rows(NamedTuple):
    """A row is an event that is not a source. The k-th node's are first[k]:first[k + 1]."""

    event: Array
    first: Array

    @classmethod
    def of(cls, sets: RiskSets, n_nodes: int) -> Self:
        explained = np.flatnonzero(sets.draws[sets.of_event]).astype(np.int32)
        first, order = group_by_node(sets.node[explained], n_nodes)
        return cls(explained[order], first)

    @property
    def sample(self) -> Array:
        """Enough of the events for a median."""
        return self.event[:: 1 + len(self.event) // 20_000]

    def of_nodes(self, nodes: slice) -> Self:
        first = self.first[nodes.start : nodes.stop + 1]
        return type(self)(self.event[first[0] : first[-1]], first - first[0])

    def by_node(self, values: Array) -> Array:
        """The sum over each node's rows."""
        return np.bincount(np.repeat(np.arange(len(self.first) - 1), np.diff(self.first)), values, len(self.first) - 1)


class PossibleCauses(NamedTuple):
    """Pair k has links first[k]:first[k + 1]."""

    first: Array
    cause: Array
    row: Array
    cell: Array

    @property
    def pair(self) -> Array:
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))


@kernel
def find_possible_causes(sets: RiskSets, rows: Rows, first_pair: Array, source: Array, n_nodes: int) -> PossibleCauses:
    """Where a pair's source came at most MEMORY events before its target, or tied with it.

    The k-th node has pairs first_pair[k]:first_pair[k + 1]. The first pass counts their links, and the second places
    them."""
    first, slot = np.zeros(len(source) + 2, np.int64), np.zeros(n_nodes, np.uint32)
    none = PossibleCauses(first, np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0, np.uint16))
    _visit(sets, rows, first_pair, source, slot, none)
    for pair in range(len(source)):  # first[k + 1] is now where pair k's next link goes, and ends as pair k + 1's start
        first[pair + 2] += first[pair + 1]
    n = first[-1]
    links = PossibleCauses(first[:-1], np.empty(n, np.uint32), np.empty(n, np.uint32), np.empty(n, np.uint16))
    _visit(sets, rows, first_pair, source, slot, links)
    return links


@internal
def _visit(sets: RiskSets, rows: Rows, first_pair: Array, source: Array, slot: Array, links: PossibleCauses) -> None:
    """Count each pair's links if `links` has no room for any, and otherwise place them. `slot` is zeros per node."""
    first, placing = links.first, len(links.row) > 0
    for j in range(len(first_pair) - 1):
        for pair in range(first_pair[j], first_pair[j + 1]):
            slot[source[pair]] = pair + 1
        for r in range(rows.first[j], rows.first[j + 1]):
            risk_set = sets.of_event[rows.event[r]]
            low, high = causes_of(sets, risk_set)
            for earlier in range(low, high):
                place = slot[sets.node[earlier]]
                if place > 0 and placing:
                    link = first[place]
                    links.cause[link], links.row[link] = earlier, r
                    links.cell[link] = cell(sets, sets.of_event[earlier], risk_set)
                    first[place] += 1
                elif place > 0:
                    first[place + 1] += 1
        for pair in range(first_pair[j], first_pair[j + 1]):
            slot[source[pair]] = 0


class Ties(NamedTuple):
    """Among the links between tied events, those that have an opposite, and that opposite."""

    ahead: Array
    back: Array

    @classmethod
    def of(cls, cause: Array, event: Array) -> Self:
        keys, opposite = cause.astype(np.int64) << 32 | event, event.astype(np.int64) << 32 | cause
        order = np.argsort(keys)
        back = order.take(np.searchsorted(keys, opposite, sorter=order), mode="clip")
        ahead = np.flatnonzero(keys[back] == opposite)
        return cls(ahead, back[ahead])

    def chances(self, share: Array) -> Array:
        """That each one's cause came first, from its part in explaining its row. Two events cannot cause each other."""
        chance = np.full(len(share), TIE_CHANCE, np.float32)
        chance[self.ahead] *= np.maximum(1 - share[self.back], 1e-6)
        return chance


class Links:
    """All the links of some pairs, which are sorted by target, in this process."""

    def __init__(self, sets: RiskSets, rows: Rows, source: Array, target: Array) -> None:
        m = len(rows.first) - 1
        found = find_possible_causes(sets, rows, np.searchsorted(target, np.arange(m + 1)), source.astype(np.uint32), m)
        self.first, self.cause, self.row, self.cell = found
        self.pair, self.event, self._tied = found.pair, rows.event[found.row], np.flatnonzero(found.cell == 0)
        self._ties = Ties.of(self.cause[self._tied], self.event[self._tied])

    def reach(self, fade: Array, share: Array | None = None) -> Array:
        """What multiplies theta on each link. `share` is each link's part in explaining its row."""
        reach = fade.astype(np.float32)[self.cell]
        reach[self._tied] *= TIE_CHANCE if share is None else self._ties.chances(share[self._tied])
        return reach
