"""A cascade as it stood at some moment, and the features of that which tell how much it will grow."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from glcascade.answers.attribution import shares
from glcascade.answers.network import FittedNetwork
from glcascade.cascades import Cascades
from glcascade.models import model_of
from glcascade.problem.split import FOLDS
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.compiling import Array, kernel
from glcascade.runtime.threads import off_main_thread

DELAY_LEVELS = (np.arange(64) + 0.5) / 64
PARTS_OF_AGE = (0.5, 0.8)  # the events before these parts of a cascade's age show whether it is slowing down
LATEST_PRECEDENTS = 200  # of each node, which bounds the cost of a popular one
SHARPNESS = 4  # a precedent counts by this power of its overlap


class Snapshots(NamedTuple):
    """Each is a cascade, with its events up to a moment on its own clock."""

    cascade: Array
    now: Array


def events_until(cascades: Cascades, cascade: Array, time: Array) -> Array:
    """How many rows each of these cascades has up to and including its time."""
    # numpy orders complex numbers by their real part and then by their imaginary one, as the events are ordered.
    keys = cascades.cascade + 1j * cascades.time
    return np.searchsorted(keys, cascade + 1j * time, "right") - cascades.start[cascade]


@dataclass(frozen=True, eq=False)
class Past:
    """Fitted cascades, in the order in which they began."""

    network: FittedNetwork
    cascades: Cascades

    def features(self, cascades: Cascades, snapshots: Snapshots, horizon: float) -> Array:
        """Snapshots x features. One of the past's own cascades is judged as a new one would be: without itself."""
        seen = events_until(cascades, *snapshots)
        parts = (
            _pace(cascades, snapshots, seen),
            self._from_edges(cascades, snapshots, seen, horizon),
            self._from_precedents(cascades, snapshots, seen),
        )
        return np.column_stack(parts)

    @cached_property
    def _chances(self) -> sparse.csr_array:
        """Of a transmission, sources x targets."""
        network = self.network
        chances = network.theta.maximum(0).tocsr()
        chances.data = model_of(network.task).transmission(network, chances.data, chances.indices)
        return chances

    @cached_property
    def _chances_without_fold(self) -> list[sparse.csr_array]:
        """As they would be from the other folds alone: in proportion to the events that each pair caused there.

        A cascade must not be judged by edges that were learned from it. Taking out only its own part would give it
        away, since the less was left, the more it would have grown.
        """
        cascades, chances = self.cascades, self._chances
        cause, event, share, _ = shares(self.network, self.network.task.with_cascades(cascades))
        ends, fold = (cascades.node[cause], cascades.node[event]), cascades.cascade[event] % FOLDS
        pairs = chances.tocoo()
        caused = np.zeros((FOLDS, chances.nnz))
        if chances.nnz:
            for k in range(FOLDS):
                caused[k] = sparse.csr_array((share * (fold == k), ends), chances.shape)[pairs.row, pairs.col]
        total = caused.sum(axis=0)
        factors = (total - caused) / np.maximum(total, 1e-300) * FOLDS / (FOLDS - 1)
        return [sparse.csr_array((pairs.data * factor, pairs.coords), chances.shape) for factor in factors]

    def _from_edges(self, cascades: Cascades, snapshots: Snapshots, seen: Array, horizon: float) -> Array:
        delays = model_of(self.network.task).typical_delays(self.network, DELAY_LEVELS)
        first, node = cascades.start[snapshots.cascade].astype(np.int64), cascades.node.astype(np.int64)

        def pending(chances: sparse.csr_array, which: Array) -> Array:
            chances = chances.copy()
            chances.resize((cascades.n_nodes, cascades.n_nodes))
            edges = chances.indptr.astype(np.int64), chances.indices.astype(np.int64), chances.data.astype(float)
            moments = first[which], seen[which], snapshots.now[which]
            onward = 1.0 + chances.sum(axis=1)
            return off_main_thread(lambda: _pending(node, cascades.time, *moments, horizon, *edges, onward, delays))

        if cascades is not self.cascades:
            return pending(self._chances, np.arange(len(seen)))
        result = np.zeros((len(seen), 2))
        for fold, chances in enumerate(self._chances_without_fold):
            in_fold = snapshots.cascade % FOLDS == fold
            result[in_fold] = pending(chances, in_fold)
        return result

    def _from_precedents(self, cascades: Cascades, snapshots: Snapshots, seen: Array) -> Array:
        past = self.cascades
        first_event, by_node = group_by_node(past.node, cascades.n_nodes)
        position = np.arange(past.n_events) - past.start[past.cascade]
        index = first_event, past.cascade[by_node].astype(np.int64), position[by_node], past.sizes
        n_before = snapshots.cascade if cascades is past else np.full(len(seen), len(past))
        moments = cascades.start[snapshots.cascade].astype(np.int64), seen, n_before.astype(np.int64)
        return off_main_thread(lambda: _precedents(cascades.node.astype(np.int64), *moments, *index))


def _pace(cascades: Cascades, snapshots: Snapshots, seen: Array) -> Array:
    """Its size and age, how long it has been silent, and how lately its events came."""
    cascade, now = snapshots
    first = cascades.start[cascade]
    silence = now - cascades.time[first + seen - 1]
    since_third_last = now - cascades.time[first + np.maximum(seen - 3, 0)]
    since_half = now - cascades.time[first + seen // 2]
    since_second = now - cascades.time[first + np.minimum(seen - 1, 1)]
    recent = [1 - events_until(cascades, cascade, part * now) / seen for part in PARTS_OF_AGE]
    silent_share = silence / np.maximum(now, 1e-300)
    return np.column_stack([seen, now, silence, silent_share, since_third_last, since_half, since_second, *recent])


@kernel
def _pending(
    node: Array, time: Array, first: Array, seen: Array, now: Array, horizon: float,
    first_edge: Array, target: Array, chance: Array, onward: Array, delays: Array,
) -> Array:  # fmt: skip
    """Per event seen: the infections that its edges have yet to cause within the horizon; and with their children.

    That is the sum, over edges to nodes not yet seen, of the chance times the share of delays that are still to end.
    """
    result, last_seen_in = np.zeros((len(first), 2)), np.full(len(onward), -1)
    for s in range(len(first)):
        stop = first[s] + seen[s]
        for e in range(first[s], stop):
            last_seen_in[node[e]] = s
        for e in range(first[s], stop):
            age, n_to_come = now[s] - time[e], 0
            for delay in delays:
                n_to_come += (age < delay) & (delay <= age + horizon)
            weight = n_to_come / len(delays) / seen[s]
            for edge in range(first_edge[node[e]], first_edge[node[e] + 1]):
                if last_seen_in[target[edge]] != s:
                    result[s, 0] += weight * chance[edge]
                    result[s, 1] += weight * chance[edge] * onward[target[edge]]
    return result


@kernel
def _precedents(
    node: Array, first: Array, seen: Array, n_before: Array,
    first_event: Array, cascade: Array, position: Array, size: Array,
) -> Array:  # fmt: skip
    """From the earlier cascades that got at least as far: the log of their size over that seen.

    The columns are its mean by overlap, its mean over the nodes seen, the best overlap, the share of nodes that have
    any such precedent, and its variance by overlap. An overlap counts the nodes seen, less if they came late there.
    """
    result = np.zeros((len(first), 5))
    overlap, met = np.zeros(len(size)), np.zeros(len(size), np.int64)
    for s in range(len(first)):
        n_met, n_with_precedent, log_seen = 0, 0, np.log(seen[s])
        for j in node[first[s] : first[s] + seen[s]]:
            stop = first_event[j] + np.searchsorted(cascade[first_event[j] : first_event[j + 1]], n_before[s])
            n_own, growth = 0, 0.0
            for k in range(max(first_event[j], stop - LATEST_PRECEDENTS), stop):
                c = cascade[k]
                if size[c] >= seen[s]:
                    n_own += 1
                    growth += np.log(size[c]) - log_seen
                    if overlap[c] == 0:
                        met[n_met] = c
                        n_met += 1
                    overlap[c] += min(1.0, 2 * seen[s] / (position[k] + 1)) / seen[s]
            if n_own:
                n_with_precedent += 1
                result[s, 1] += growth / n_own
        total = 0.0
        for c in met[:n_met]:
            total += overlap[c] ** SHARPNESS
            result[s, 0] += overlap[c] ** SHARPNESS * (np.log(size[c]) - log_seen)
            result[s, 4] += overlap[c] ** SHARPNESS * (np.log(size[c]) - log_seen) ** 2
            result[s, 2] = max(result[s, 2], overlap[c])
            overlap[c] = 0.0
        if n_met:
            result[s, 0] /= total
            result[s, 4] = result[s, 4] / total - result[s, 0] ** 2
            result[s, 1] /= n_with_precedent
            result[s, 3] = n_with_precedent / seen[s]
        else:
            result[s, :2] = -1.0
    return result
