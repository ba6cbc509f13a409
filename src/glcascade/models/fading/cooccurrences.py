"""Where both nodes of a tracked pair are in one cascade, and the sums over risk sets that follow from that.

A cause acts on those of its targets that are still at risk. Their weight is its total out-weight less that on the
targets already infected, so only the targets in the same cascade are ever visited.
"""

from typing import NamedTuple

import numpy as np

from glcascade.models.fading.fade import cells_after
from glcascade.models.fading.risk_sets import MEMORY, RiskSets, between, fallen
from glcascade.runtime.buffers import with_room
from glcascade.runtime.compiling import Array, kernel, step

BANKS = 4  # of the sums by cell. Neighbours often share a cell, and each addition would wait for the one before


class Cooccurrences(NamedTuple):
    """The k-th event of a block has entries first[k]:first[k + 1]. Each is a pair from the event's node."""

    first: Array
    pair: Array  # its place in `pairs`
    later: Array  # how many risk sets on its target falls; -1 if it fell before
    pairs: Array  # those that meet in this block
    events: tuple[int, int]
    risk_sets: tuple[int, int]


class CascadeBlock:
    """Some consecutive cascades. Here theta is an array over the pairs that `track` returned."""

    def __init__(self, cascades: slice, sets: RiskSets) -> None:
        self.cascades, self.sets = cascades, sets

    def nodes(self) -> Array:
        """Of its events."""
        return self.sets.node[self.sets.start[self.cascades.start] : self.sets.start[self.cascades.stop]]

    def track(self, first_out: Array, out_pair: Array, out_target: Array) -> tuple[Array, Array]:
        """Returns the pairs that meet here, and their number."""
        ends = self.cascades.start, self.cascades.stop
        found = find_cooccurrences(self.sets, *ends, first_out, out_pair, out_target)
        self.together = found._replace(**{name: getattr(found, name).copy() for name in ("pair", "later", "pairs")})
        return self.together.pairs, np.array([len(found.pairs)])

    def edge_hazards(self, theta: Array, out_weight: Array, fade: Array) -> Array:
        return edge_hazards(self.sets, self.together, theta, out_weight, fade)

    def exposures(self, theta: Array, baseline: Array, out_weight: Array, fade: Array) -> tuple[Array, Array, Array]:
        whole, spared, by_cell = exposures(self.sets, self.together, theta, out_weight, fade, baseline)
        return whole, spared, by_cell.sum(axis=0)


@kernel
def find_cooccurrences(
    sets: RiskSets, low: int, high: int, first_out: Array, out_pair: Array, out_target: Array
) -> Cooccurrences:
    """In cascades low:high, for each event of a node i: every tracked pair i -> j whose j falls before i has faded.

    Node i's pairs are first_out[i]:first_out[i + 1]."""
    begin, end, count, n_pairs = sets.start[low], sets.start[high], 0, 0
    first, set_of = np.zeros(end - begin + 1, np.int64), np.full(len(first_out) - 1, len(sets.time), np.int32)
    pair, later, pairs = np.empty(1, np.uint32), np.empty(1, np.int16), np.empty(1, np.uint32)
    place = np.zeros(len(out_pair), np.uint32)  # in `pairs`, from one
    for c in range(low, high):
        for e in range(sets.start[c], sets.start[c + 1]):
            set_of[sets.node[e]] = sets.of_event[e]
        for e in range(sets.start[c], sets.start[c + 1]):
            out, last = first_out[sets.node[e]], first_out[sets.node[e] + 1]
            if count + last - out > min(len(pair), len(pairs)):
                room = count + last - out
                pair, later, pairs = with_room(pair, room), with_room(later, room), with_room(pairs, room)
            for k in range(np.uint64(out), np.uint64(last)):
                if set_of[out_target[k]] < sets.horizon[e]:
                    if not place[k]:
                        pairs[n_pairs], place[k] = out_pair[k], n_pairs + 1
                        n_pairs += 1
                    pair[count], later[count] = place[k] - 1, max(set_of[out_target[k]] - sets.of_event[e], -1)
                    count += 1
            first[e - begin + 1] = count
        for e in range(sets.start[c], sets.start[c + 1]):
            set_of[sets.node[e]] = len(sets.time)
    risk_sets = (sets.of_event[begin] + 0, sets.of_event[end - 1] + 1) if end > begin else (0, 0)
    return Cooccurrences(first, pair[:count], later[:count], pairs[:n_pairs], (begin, end), risk_sets)


@kernel
def edge_hazards(sets: RiskSets, together: Cooccurrences, theta: Array, out_weight: Array, fade: Array) -> Array:
    """Per risk set R of the block: the sum over earlier i, and over j in R, of theta_ij k r."""
    total = np.zeros(together.risk_sets[1] - together.risk_sets[0])
    falls, cells = np.zeros(MEMORY + 2), np.empty(MEMORY + 1, np.uint32)
    for e in range(*together.events):
        own, n = np.uint64(sets.of_event[e]), np.uint64(sets.horizon[e] - sets.of_event[e])
        place, left = (
            own - np.uint64(together.risk_sets[0]),
            _falls(together, theta, e, out_weight[sets.node[e]], falls),
        )
        cells_after(sets, own, n, cells)
        total[place] += fade[0] * (fallen(sets, own) * left + between(sets, own) * falls[0])
        falls[0] = 0.0
        for k in range(np.uint64(1), n):
            left -= falls[k]
            total[place + k] += fade[cells[k]] * (max(left, 0.0) + sets.waiting[own + k] * falls[k])
            falls[k] = 0.0
    return total


@kernel
def exposures(
    sets: RiskSets, together: Cooccurrences, theta: Array, out_weight: Array, fade: Array, baseline: Array
) -> tuple[Array, Array, Array]:
    """The exposure of j to i: the sum of s k r over the risk sets after i's events in which j was at risk.

    Returns it in two parts: per event, for a target that is never infected; and per pair, what the target's
    infections take off that. The third array has, per cell of the fade, the sum of s theta_ij in place of s k r.
    """
    begin, end = together.events
    whole, spared, by_cell = np.zeros(end - begin), np.zeros(len(theta)), np.zeros((BANKS, len(fade)))
    falls, cells = np.zeros(MEMORY + 2), np.empty(MEMORY + 1, np.uint32)
    until = np.empty(MEMORY + 1)  # until[k]: the exposure up to and with the k-th risk set on
    for e in range(begin, end):
        own, n = np.uint64(sets.of_event[e]), np.uint64(sets.horizon[e] - sets.of_event[e])
        place, left = (
            own - np.uint64(together.risk_sets[0]),
            _falls(together, theta, e, out_weight[sets.node[e]], falls),
        )
        cells_after(sets, own, n, cells)
        by_cell[0, 0] += baseline[place] * (fallen(sets, own) * left + between(sets, own) * falls[0])
        falls[0], until[0] = 0.0, baseline[place] * fade[0] * fallen(sets, own)
        total = until[0]
        for k in range(np.uint64(1), n):
            s, here, falling = baseline[place + k], cells[k], falls[k]
            left, total = left - falling, total + s * fade[here]
            by_cell[k % np.uint64(BANKS), here] += s * (max(left, 0.0) + sets.waiting[own + k] * falling)
            until[k], falls[k] = total, 0.0
        whole[e - begin] = total
        for both in range(np.uint64(together.first[e - begin]), np.uint64(together.first[e - begin + 1])):
            later, exposed = np.int64(together.later[both]), 0.0
            if later > 0:
                exposed = until[later - 1] + sets.waiting[sets.of_event[e] + later] * (until[later] - until[later - 1])
            elif later == 0:
                exposed = baseline[place] * fade[0] * between(sets, own)
            spared[together.pair[both]] += total - exposed
    return whole, spared, by_cell


@step
def _falls(together: Cooccurrences, theta: Array, e: int, out_weight: float, falls: Array) -> float:
    """Add to falls[k] event e's out-weight on nodes that fall k risk sets on. Returns that at risk after its own."""
    k = e - together.events[0]
    for both in range(np.uint64(together.first[k]), np.uint64(together.first[k + 1])):
        later = together.later[both]
        falls[np.uint64(later if later >= 0 else MEMORY + 1)] += theta[together.pair[both]]
    left, falls[MEMORY + 1] = out_weight - falls[MEMORY + 1] - falls[0], 0.0
    return max(left, 0.0)
