"""Who caused an event: each possible cause's share of the hazard under which the node was infected."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.task import Task
from glcascade.problem.timeline import Timeline
from glcascade.runtime.buffers import with_room
from glcascade.runtime.compiling import Array, kernel

LEAVE_OUT_ROUNDS = 10


class Suspects(NamedTuple):
    """A link for each event and each earlier one whose node has any weight on it."""

    pair: Array  # per link: its row in the fit's pairs
    cause: Array
    event: Array
    reach: Array  # what multiplies theta on this link
    outside: Array  # per event: the hazard from the background


class Shares(NamedTuple):
    """Per link, its two events and the chance that one caused the other; per event, that of no parent."""

    cause: Array
    event: Array
    chance: Array
    outside: Array


def shares(fitted: FittedModel, task: Task, suspects: Suspects) -> Shares:
    cascades = task.cascades
    pair, cause, event, reach, outside = suspects
    hazard = np.maximum(fitted.column("theta")[pair], 0) * reach  # an edge that inhibits is no cause
    if "probability" in fitted.estimate.pairs:
        seen = _were_fitted(cascades, fitted.task.cascades)[cascades.cascade[event]]
        if_edge = np.maximum(fitted.column("theta_if_edge")[pair], 0) * reach
        hazard = _left_out(hazard, if_edge, event, outside, seen, task)
    pressure = np.bincount(event, hazard, cascades.n_events)
    if task.model.has_threshold:  # causes do not add, so the outside's part is the chance with no parent at all
        base = fitted.intercept[cascades.node] + task.offset
        alone = 0 * base if task.model.scale_free else task.model.link(base) / task.model.link(base + pressure)
    else:
        alone = outside / np.maximum(outside + pressure, 1e-300)
    alone = np.where(pressure > 0, alone, 1.0)
    return Shares(cause, event, hazard * ((1 - alone) / np.maximum(pressure, 1e-300))[event], alone)


def contagious_suspects(fitted: FittedModel, task: Task) -> Suspects:
    """Whoever was contagious when the node was infected."""
    first_pair = fitted.estimate.by_target(fitted.n_nodes)
    pair, cause, event = _contagious_parents(task.timeline, first_pair, fitted.column("source").astype(np.int64))
    return Suspects(pair, cause, event, np.ones(len(pair)), fitted.intercept[task.cascades.node])


@kernel
def _contagious_parents(line: Timeline, first_pair: Array, source: Array) -> tuple[Array, Array, Array]:
    """(pair, cause, event) for every event of j, and every i that was contagious then and has a pair i -> j."""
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

    def names(these: Cascades) -> Array:
        hashes = pd.util.hash_array(np.array(list(map(str, these.labels)), object))
        return hashes.view(np.int64)  # numpy 2.0's isin overflows on unsigned numbers

    def marks(these: Cascades) -> Array:
        events = pd.util.hash_pandas_object(pd.DataFrame({"node": these.node, "time": these.time}), index=False)
        # Sums wrap round, which is all the same to a hash.
        total = np.append(0, np.cumsum(events.to_numpy().view(np.int64)))
        return np.diff(total[these.start]) + names(these)

    return np.isin(marks(cascades), marks(fitted[np.isin(names(fitted), names(cascades))]))


def _left_out(hazard: Array, if_edge: Array, event: Array, outside: Array, seen: Array, task: Task) -> Array:
    """Take each fitted event out of its own parents' probabilities, or it would count as evidence twice."""
    probability, current, link = hazard / np.maximum(if_edge, 1e-300), hazard, task.model.link
    for _ in range(LEAVE_OUT_ROUNDS * bool(seen.any())):
        rest = np.maximum(np.bincount(event, current, len(outside))[event] - current, 0) + outside[event] + 1e-300
        factor = link(rest + if_edge) / link(rest)  # the event's Bayes factor for the edge
        without = if_edge * probability / (probability + (1 - probability) * factor)
        current = np.where(seen, np.sqrt(current * without), hazard)  # damped, as rival parents would seesaw
    return current
