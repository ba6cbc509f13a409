"""Who infected whom: each cause's share of the hazard under which a node fell."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from glcascade.answers.network import FittedNetwork
from glcascade.cascades import Cascades
from glcascade.models.fading.likelihood import Explained
from glcascade.models.shared.coins import with_room
from glcascade.problem.task import Task
from glcascade.problem.timeline import Timeline
from glcascade.runtime.compiling import Array, kernel
from glcascade.runtime.threads import off_main_thread

LISTED = 1e-3  # a less likely parent is left out, and the others share its part
LEAVE_OUT_ROUNDS = 10


class Shares(NamedTuple):
    """Per link, its two events and the chance that one caused the other; per event, that of no parent."""

    cause: Array
    event: Array
    chance: Array
    outside: Array


def attribute(network: FittedNetwork, cascades: Cascades) -> pd.DataFrame:
    """A row for each event and likely parent, likeliest first. `cascades` are on the model's clock."""
    known = np.flatnonzero(cascades.node < network.n_nodes)
    found, outside = shares(network, network.task_on(cascades)), np.ones(cascades.n_events)
    outside[known] = found.outside
    event = np.append(known[found.event], np.arange(cascades.n_events))
    parent = np.append(cascades.node[known[found.cause]], np.full(cascades.n_events, -1))
    chance = np.append(found.chance, outside)
    largest = np.zeros(cascades.n_events)
    np.maximum.at(largest, event, chance)
    listed = np.flatnonzero(chance >= LISTED * largest[event])
    listed = listed[np.lexsort((-chance[listed], event[listed]))]
    event, parent, chance = event[listed], parent[listed], chance[listed]
    parents = pd.Series(cascades.nodes[parent], dtype=None if cascades.nodes.dtype == "str" else object)
    return pd.DataFrame(
        {
            "cascade": cascades.labels[cascades.cascade[event]],
            "node": cascades.nodes[cascades.node[event]],
            "parent": parents.where(parent >= 0, None),
            "probability": chance / np.bincount(event, chance)[event],
        }
    )


def shares(network: FittedNetwork, task: Task) -> Shares:
    cascades = task.cascades
    pair, cause, event, reach, outside = off_main_thread(lambda: _links(network, task))
    hazard = network.column("theta")[pair] * reach
    if "probability" in network.estimate.pairs:
        seen = _were_fitted(cascades, network.task.cascades)[cascades.cascade[event]]
        if_edge = network.column("theta_if_edge")[pair] * reach
        hazard = _left_out(hazard, if_edge, event, outside, seen, task)
    pressure = np.bincount(event, hazard, cascades.n_events)
    if task.model.has_threshold:  # causes do not add, so the outside's part is the chance with no parent at all
        base = network.intercept[cascades.node] + task.offset
        alone = 0 * base if task.model.scale_free else task.model.link(base) / task.model.link(base + pressure)
    else:
        alone = outside / np.maximum(outside + pressure, 1e-300)
    alone = np.where(pressure > 0, alone, 1.0)
    return Shares(cause, event, hazard * ((1 - alone) / np.maximum(pressure, 1e-300))[event], alone)


def _links(network: FittedNetwork, task: Task) -> tuple[Array, Array, Array, Array, Array]:
    """Per link: pair, cause, event and reach. Per event: the hazard from outside."""
    cascades = task.cascades
    if task.model.free_tempo:
        explained = Explained(network.fading, cascades)
        links = explained.race.links
        return links.pair, links.cause, links.event, explained.reach, explained.from_outside()
    first_pair = network.estimate.by_target(network.n_nodes)
    pair, cause, event = _contagious_parents(task.timeline, first_pair, network.column("source").astype(np.int64))
    return pair, cause, event, np.ones(len(pair)), network.intercept[cascades.node]


@kernel
def _contagious_parents(line: Timeline, first_pair: Array, source: Array) -> tuple[Array, Array, Array]:
    pair_of, n = np.full(len(first_pair) - 1, -1), 0
    pair, cause, event = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int64)
    for j in range(len(pair_of)):
        for k in range(first_pair[j], first_pair[j + 1]):
            pair_of[source[k]] = k
        for e in line.by_node[line.node_start[j] : line.node_start[j + 1]]:
            if line.cause[e] >= 0:
                low, high = line.low[line.cause[e]], line.high[line.cause[e]]
                pair, cause, event = (
                    with_room(pair, n + high - low),
                    with_room(cause, n + high - low),
                    with_room(event, n + high - low),
                )
                for earlier in range(low, high):
                    pair[n], cause[n], event[n] = pair_of[line.node[earlier]], earlier, e
                    n += pair[n] >= 0
        for k in range(first_pair[j], first_pair[j + 1]):
            pair_of[source[k]] = -1
    return pair[:n], cause[:n], event[:n]


def _were_fitted(cascades: Cascades, fitted: Cascades) -> Array:
    """Which cascades are among those of the fit: the same name, and the same nodes at the same times."""

    def marks(these: Cascades) -> Array:
        events = pd.util.hash_pandas_object(pd.DataFrame({"node": these.node, "time": these.time}), index=False)
        total = np.append(
            np.uint64(0), np.cumsum(events.to_numpy())
        )  # sums wrap round, which is all the same to a hash
        return np.diff(total[these.start]) + pd.util.hash_array(np.array(list(map(str, these.labels)), object))

    return np.isin(marks(cascades), marks(fitted))


def _left_out(hazard: Array, if_edge: Array, event: Array, outside: Array, seen: Array, task: Task) -> Array:
    """Take each fitted event out of its own parents' probabilities, or it would count as evidence twice."""
    probability, current, link = hazard / np.maximum(if_edge, 1e-300), hazard, task.model.link
    for _ in range(LEAVE_OUT_ROUNDS * bool(seen.any())):
        rest = np.maximum(np.bincount(event, current, len(outside))[event] - current, 0) + outside[event] + 1e-300
        factor = link(rest + if_edge) / link(rest)  # the event's Bayes factor for the edge
        without = if_edge * probability / (probability + (1 - probability) * factor)
        current = np.where(seen, np.sqrt(current * without), hazard)  # damped, as rival parents would seesaw
    return current
