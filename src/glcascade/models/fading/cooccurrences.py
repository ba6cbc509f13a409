"""Where both nodes of a tracked pair are in one cascade, and the sums over risk sets that follow from that.

A cause acts on those of its targets that are still at risk. Their weight is its total out-weight less that on the
targets already infected, so only the targets in the same cascade are ever visited.
"""

from typing import NamedTuple

import numpy as np

from glcascade.models.fading.fade import cell
from glcascade.models.fading.risk_sets import MEMORY, RiskSets
from glcascade.runtime.buffers import with_room
from glcascade.runtime.compiling import Array, kernel, step


class Cooccurrences(NamedTuple):
    """Event e has entries first[e]:first[e + 1]. Each is a pair from e's node, and the event of the pair's target.

    Here pairs are numbered by source, so that one event's are close in memory; `order` gives their usual numbers.
    """

    first: Array
    pair: Array
    event: Array
    order: Array


class PossibleCauses(NamedTuple):
    """The links: co-occurrences at which the source may have caused the target's event, sorted by pair."""

    pair: Array
    cause: Array
    event: Array
    cell: Array


@kernel
def find_cooccurrences(sets: RiskSets, first_out: Array, order: Array, out_target: Array) -> Cooccurrences:
    """For each event of a node i, every tracked pair i -> j whose j is in the same cascade.

    Node i's pairs are first_out[i]:first_out[i + 1]."""
    first, event_of = np.zeros(len(sets.node) + 1, np.int64), np.full(len(first_out) - 1, -1, np.int32)
    pair, event, count = np.empty(1, np.int32), np.empty(1, np.int32), 0
    for c in range(len(sets.start) - 1):
        for e in range(sets.start[c], sets.start[c + 1]):
            event_of[sets.node[e]] = e
        for e in range(sets.start[c], sets.start[c + 1]):
            low, high = first_out[sets.node[e]], first_out[sets.node[e] + 1]
            if count + high - low >= len(pair):
                pair, event = with_room(pair, count + high - low + 1), with_room(event, count + high - low + 1)
            for k in range(np.uint64(low), np.uint64(high)):
                pair[count], event[count] = k, event_of[out_target[k]]
                count += event[count] >= 0
            first[e + 1] = count
        for e in range(sets.start[c], sets.start[c + 1]):
            event_of[sets.node[e]] = -1
    return Cooccurrences(first, pair[:count].view(np.uint32), event[:count].view(np.uint32), order)


@kernel
def find_possible_causes(sets: RiskSets, together: Cooccurrences) -> PossibleCauses:
    """The co-occurrences in which i came at most MEMORY events before j, or tied with it.

    A counting sort: the first pass counts each pair's links, and the second places them."""
    place, usual = np.zeros(len(together.order), np.int64), np.zeros(len(together.order) + 1, np.int64)
    for e in range(len(sets.node)):
        for k in range(together.first[e], together.first[e + 1]):
            place[together.pair[k]] += _can_cause(sets, e, sets.of_event[together.event[k]])
    for pair in range(len(place)):
        usual[together.order[pair] + 1] = place[pair]
    for pair in range(len(place)):
        usual[pair + 1] += usual[pair]
    for pair in range(len(place)):
        place[pair] = usual[together.order[pair]]
    n = usual[-1]
    links = PossibleCauses(np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int16))
    for e in range(len(sets.node)):
        for k in range(together.first[e], together.first[e + 1]):
            pair, event = together.pair[k], together.event[k]
            if _can_cause(sets, e, sets.of_event[event]):
                link, place[pair] = place[pair], place[pair] + 1
                links.pair[link], links.cause[link], links.event[link] = together.order[pair], e, event
                links.cell[link] = cell(sets, sets.of_event[e], sets.of_event[event])
    return links


@step
def _can_cause(sets: RiskSets, e: int, risk_set: int) -> bool:
    if risk_set == sets.of_event[e]:
        return sets.draws[risk_set] * sets.fallen[risk_set] > 0
    return sets.of_event[e] < risk_set < sets.horizon[e]


@kernel
def edge_hazards(sets: RiskSets, together: Cooccurrences, theta: Array, out_weight: Array, fade: Array) -> Array:
    """Per risk set R: the sum over earlier i, and over j in R, of theta_ij k r.

    Here and below, pairs are in the order of `together`.
    """
    total, at_risk = np.zeros(len(sets.time)), np.empty(MEMORY + 3)
    for e in range(len(sets.node)):
        if out_weight[sets.node[e]] > 0:
            own = np.uint64(sets.of_event[e])
            for k in range(np.uint64(_weight_at_risk(sets, together, theta, out_weight, e, at_risk))):
                total[own + k] += fade[cell(sets, own, own + k)] * at_risk[k]
    return total


@kernel
def exposures(
    sets: RiskSets, together: Cooccurrences, theta: Array, out_weight: Array, fade: Array, baseline: Array
) -> tuple[Array, Array, Array]:
    """The exposure of j to i: the sum of s k r over the risk sets after i's events in which j was at risk.

    Returns it in two parts: per event, for a target that is never infected; and per pair, what the target's
    infections take off that. The third array has, per cell of the fade, the sum of s theta_ij in place of s k r.
    """
    whole, spared, by_cell = np.zeros(len(sets.node)), np.zeros(len(theta)), np.zeros(len(fade))
    at_risk, until = np.empty(MEMORY + 3), np.empty(MEMORY + 2)  # until[k]: for a target that falls k risk sets on
    for e in range(len(sets.node)):
        own, n = sets.of_event[e], _weight_at_risk(sets, together, theta, out_weight, e, at_risk)
        by_cell[0] += baseline[own] * at_risk[0]
        until[0], total = baseline[own] * fade[0] * sets.between[own], baseline[own] * fade[0] * sets.fallen[own]
        for k in range(np.uint64(1), np.uint64(n)):
            risk_set = np.uint64(own) + k
            here = cell(sets, own, risk_set)
            by_cell[here] += baseline[risk_set] * at_risk[k]
            until[k] = total + baseline[risk_set] * fade[here] * sets.waiting[risk_set]
            total += baseline[risk_set] * fade[here]
        whole[e], until[n] = total, total
        for both in range(np.uint64(together.first[e]), np.uint64(together.first[e + 1])):
            k = sets.of_event[together.event[both]] - own
            spared[together.pair[both]] += total - (k >= 0) * until[np.uint64(min(max(k, 0), n))]
    return whole, spared, by_cell


@step
def _weight_at_risk(
    sets: RiskSets, together: Cooccurrences, theta: Array, out_weight: Array, e: int, at_risk: Array
) -> int:
    """Fill at_risk[k] with event e's out-weight on nodes at risk k risk sets on, and return how many it reaches."""
    own, n, left = sets.of_event[e], sets.horizon[e] - sets.of_event[e], out_weight[sets.node[e]]
    for k in range(n + 2):
        at_risk[k] = (
            0.0  # first, the weight that falls in each risk set; then that which falls later, and that which fell
        )
    for both in range(np.uint64(together.first[e]), np.uint64(together.first[e + 1])):
        k = sets.of_event[together.event[both]] - own
        at_risk[np.uint64(min(k, n) if k >= 0 else n + 1)] += theta[together.pair[both]]
    left = max(left - at_risk[n + 1] - at_risk[0], 0.0)
    at_risk[0] = sets.fallen[own] * left + sets.between[own] * at_risk[0]
    for k in range(np.uint64(1), np.uint64(n)):
        left -= at_risk[k]
        at_risk[k] = max(left, 0.0) + sets.waiting[np.uint64(own) + k] * at_risk[k]
    return n
