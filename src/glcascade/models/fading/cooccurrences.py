"""Where the two nodes of each tracked pair meet in a cascade, and the sums over causes that rest on it.

A cause acts on all its targets that have yet to fall. That is its total out-weight less those that fell, so
only the targets in the same cascade are ever visited.
"""

from typing import NamedTuple

import numpy as np

from glcascade.models.fading.fade import cell
from glcascade.models.fading.risk_sets import MEMORY, Waves
from glcascade.runtime.buffers import with_room
from glcascade.runtime.compiling import Array, kernel, step


class Meetings(NamedTuple):
    """Event e has meetings first[e]:first[e + 1]: each is a pair from e's node, and the event of the pair's target.

    Here pairs are numbered by source, so that one event's are close in memory; `order` gives their usual numbers.
    """

    first: Array
    pair: Array
    event: Array
    order: Array


class Links(NamedTuple):
    """The meetings at which the source may have caused the target's event, sorted by pair."""

    pair: Array
    cause: Array
    event: Array
    cell: Array


@kernel
def find_meetings(waves: Waves, first_out: Array, order: Array, out_target: Array) -> Meetings:
    """Node i's pairs are first_out[i]:first_out[i + 1]."""
    first, event_of = np.zeros(len(waves.node) + 1, np.int64), np.full(len(first_out) - 1, -1, np.int32)
    pair, event, count = np.empty(1, np.int32), np.empty(1, np.int32), 0
    for c in range(len(waves.start) - 1):
        for e in range(waves.start[c], waves.start[c + 1]):
            event_of[waves.node[e]] = e
        for e in range(waves.start[c], waves.start[c + 1]):
            low, high = first_out[waves.node[e]], first_out[waves.node[e] + 1]
            if count + high - low >= len(pair):
                pair, event = with_room(pair, count + high - low + 1), with_room(event, count + high - low + 1)
            for k in range(np.uint64(low), np.uint64(high)):
                pair[count], event[count] = k, event_of[out_target[k]]
                count += event[count] >= 0
            first[e + 1] = count
        for e in range(waves.start[c], waves.start[c + 1]):
            event_of[waves.node[e]] = -1
    return Meetings(first, pair[:count].view(np.uint32), event[:count].view(np.uint32), order)


@kernel
def find_links(waves: Waves, meetings: Meetings) -> Links:
    """A counting sort: the first pass counts each pair's links, and the second places them."""
    place, usual = np.zeros(len(meetings.order), np.int64), np.zeros(len(meetings.order) + 1, np.int64)
    for e in range(len(waves.node)):
        for k in range(meetings.first[e], meetings.first[e + 1]):
            place[meetings.pair[k]] += _can_cause(waves, e, waves.wave[meetings.event[k]])
    for pair in range(len(place)):
        usual[meetings.order[pair] + 1] = place[pair]
    for pair in range(len(place)):
        usual[pair + 1] += usual[pair]
    for pair in range(len(place)):
        place[pair] = usual[meetings.order[pair]]
    n = usual[-1]
    links = Links(np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int16))
    for e in range(len(waves.node)):
        for k in range(meetings.first[e], meetings.first[e + 1]):
            pair, event = meetings.pair[k], meetings.event[k]
            if _can_cause(waves, e, waves.wave[event]):
                link, place[pair] = place[pair], place[pair] + 1
                links.pair[link], links.cause[link], links.event[link] = meetings.order[pair], e, event
                links.cell[link] = cell(waves, waves.wave[e], waves.wave[event])
    return links


@step
def _can_cause(waves: Waves, e: int, wave: int) -> bool:
    if wave == waves.wave[e]:
        return waves.draws[wave] * waves.fallen[wave] > 0
    return waves.wave[e] < wave < waves.horizon[e]


@kernel
def edge_hazards(waves: Waves, meetings: Meetings, theta: Array, out_weight: Array, fade: Array) -> Array:
    """Per wave: the hazard from all edges onto all nodes at risk. Here and below, pairs are in the meetings' order."""
    total, at_risk = np.zeros(len(waves.time)), np.empty(MEMORY + 3)
    for e in range(len(waves.node)):
        if out_weight[waves.node[e]] > 0:
            own = np.uint64(waves.wave[e])
            for k in range(np.uint64(_weight_at_risk(waves, meetings, theta, out_weight, e, at_risk))):
                total[own + k] += fade[cell(waves, own, own + k)] * at_risk[k]
    return total


@kernel
def exposures(
    waves: Waves, meetings: Meetings, theta: Array, out_weight: Array, fade: Array, pace: Array
) -> tuple[Array, Array, Array]:
    """Sums of pace x fade over the draws at which a cause acted.

    Per event: for a target that never falls. Per pair: what its target's falling took off that. Per cell of the
    fade: with theta in place of the fade.
    """
    whole, spared, by_cell = np.zeros(len(waves.node)), np.zeros(len(theta)), np.zeros(len(fade))
    at_risk, until = np.empty(MEMORY + 3), np.empty(MEMORY + 2)  # until[k]: for a target that falls k waves on
    for e in range(len(waves.node)):
        own, n = waves.wave[e], _weight_at_risk(waves, meetings, theta, out_weight, e, at_risk)
        by_cell[0] += pace[own] * at_risk[0]
        until[0], total = pace[own] * fade[0] * waves.between[own], pace[own] * fade[0] * waves.fallen[own]
        for k in range(np.uint64(1), np.uint64(n)):
            wave = np.uint64(own) + k
            here = cell(waves, own, wave)
            by_cell[here] += pace[wave] * at_risk[k]
            until[k] = total + pace[wave] * fade[here] * waves.waiting[wave]
            total += pace[wave] * fade[here]
        whole[e], until[n] = total, total
        for meeting in range(np.uint64(meetings.first[e]), np.uint64(meetings.first[e + 1])):
            k = waves.wave[meetings.event[meeting]] - own
            spared[meetings.pair[meeting]] += total - (k >= 0) * until[np.uint64(min(max(k, 0), n))]
    return whole, spared, by_cell


@step
def _weight_at_risk(waves: Waves, meetings: Meetings, theta: Array, out_weight: Array, e: int, at_risk: Array) -> int:
    """Fill at_risk[k] with event e's out-weight on nodes at risk k waves on, and return how many waves it reaches."""
    own, n, left = waves.wave[e], waves.horizon[e] - waves.wave[e], out_weight[waves.node[e]]
    for k in range(n + 2):
        at_risk[k] = 0.0  # first, the weight that falls in each wave; then that which falls later, and that which fell
    for meeting in range(np.uint64(meetings.first[e]), np.uint64(meetings.first[e + 1])):
        k = waves.wave[meetings.event[meeting]] - own
        at_risk[np.uint64(min(k, n) if k >= 0 else n + 1)] += theta[meetings.pair[meeting]]
    left = max(left - at_risk[n + 1] - at_risk[0], 0.0)
    at_risk[0] = waves.fallen[own] * left + waves.between[own] * at_risk[0]
    for k in range(np.uint64(1), np.uint64(n)):
        left -= at_risk[k]
        at_risk[k] = max(left, 0.0) + waves.waiting[np.uint64(own) + k] * at_risk[k]
    return n
