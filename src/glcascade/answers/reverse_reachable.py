"""Reverse reachable sets (Borgs, Brautbar, Chayes and Lucier, 2014).

Keep each edge with its chance, and collect all nodes with a path to some root. Over all roots, the expected number of
sets that a group of seeds touches is the expected number of nodes that it infects.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from glcascade.models.shared.coins import STRIDE, first_state, uniform
from glcascade.runtime.buffers import with_room
from glcascade.runtime.compiling import Array, kernel
from glcascade.runtime.threads import off_main_thread

PILOT_SETS = 200


class Graph(NamedTuple):
    """Node j's edges in are first[j]:first[j + 1]."""

    first: Array
    source: Array
    chance: Array

    @classmethod
    def of(cls, source: Array, target: Array, chance: Array, n_nodes: int) -> Self:
        """From edges that are sorted by target."""
        return cls(np.searchsorted(target, np.arange(n_nodes + 1)), source.astype(np.int64), chance.astype(float))

    @property
    def n_nodes(self) -> int:
        return len(self.first) - 1

    @property
    def reachable(self) -> Array:
        """The nodes with an edge in. Any other root's set holds only itself."""
        return np.flatnonzero(np.diff(self.first))


class Sets(NamedTuple):
    members: sparse.csr_array  # sets x nodes, without each set's own root
    root: Array
    weight: float  # the number of roots that one set stands for

    def reach(self) -> Array:
        """Of each node alone: the other nodes that it infects."""
        return self.weight * np.bincount(self.members.indices, minlength=self.members.shape[1])

    def reach_of_first(self, seeds: Array) -> Array:
        """Of the first seed, of the first two, and so on: the nodes infected that are not among those seeds."""
        n_seeds = len(seeds)
        turn = np.full(self.members.shape[1], n_seeds)
        turn[seeds] = np.arange(n_seeds)
        entries = self.members.tocoo()
        touched_at = np.full(len(self.root), n_seeds)
        np.minimum.at(touched_at, entries.row, turn[entries.col])
        # A set counts from the turn at which it is touched, until its root is itself a seed.
        counts = touched_at < turn[self.root]
        begin = np.bincount(touched_at[counts], minlength=n_seeds + 1)
        end = np.bincount(turn[self.root][counts], minlength=n_seeds + 1)
        return self.weight * np.cumsum(begin - end)[:n_seeds]


def draw_sets(graph: Graph, n_sets: int, rng: np.random.Generator) -> Sets:
    """Roots take turns, in a random order, which is less noisy than drawing each afresh."""
    root = np.resize(rng.permutation(graph.reachable), n_sets)
    state = first_state(rng)
    start, node = off_main_thread(lambda: _search_backwards(graph.first, graph.source, graph.chance, root, state))
    members = sparse.csr_array((np.ones(len(node), bool), node, start), shape=(n_sets, graph.n_nodes))
    return Sets(members, root, len(graph.reachable) / n_sets)


def affordable_sets(graph: Graph, work: float, most_rounds: int, rng: np.random.Generator) -> int:
    """How many sets can be drawn by looking at about `work` edges. In a round, each root has one."""
    n_roots, in_degree = len(graph.reachable), np.diff(graph.first)
    pilot = draw_sets(graph, PILOT_SETS, rng)
    per_set = 1 + (in_degree[pilot.root].sum() + in_degree[pilot.members.indices].sum()) / PILOT_SETS
    n_sets = int(work / per_set) + 1
    if n_sets < n_roots:
        return n_sets
    return n_roots * min(n_sets // n_roots, most_rounds)


def greedy_cover(sets: Sets, k: int) -> Array:
    """Each pick adds the most infected nodes, itself included. Together they get at least 1 - 1/e of the best."""
    n_sets, n_nodes = sets.members.shape
    roots = sparse.csr_array((np.ones(n_sets, bool), sets.root, np.arange(n_sets + 1)), shape=(n_sets, n_nodes))
    by_node = (sets.members + roots).tocsc()
    # A node always infects itself, whether or not it was drawn as a root. So that part of its gain is kept apart.
    n_own = np.bincount(sets.root, minlength=n_nodes)
    own_touched = np.zeros(n_nodes)
    others_left = np.bincount(sets.members.indices, minlength=n_nodes)
    touched, picks = np.zeros(n_sets, bool), np.zeros(k, np.int64)
    for turn in range(k):
        gain = sets.weight * others_left + 1 - own_touched / np.maximum(n_own, 1)
        gain[picks[:turn]] = -np.inf
        pick = picks[turn] = np.argmax(gain)
        new = by_node.indices[by_node.indptr[pick] : by_node.indptr[pick + 1]]
        new = new[~touched[new]]
        touched[new] = True
        others_left -= np.bincount(sets.members[new].indices, minlength=n_nodes)
        own_touched += np.bincount(sets.root[new], minlength=n_nodes)
    return picks


@kernel
def _search_backwards(first: Array, source: Array, chance: Array, root: Array, state: np.uint64) -> tuple[Array, Array]:
    """A breadth-first search from each root, against the edges. Set r is node[start[r]:start[r + 1]]."""
    n_nodes = len(first) - 1
    start, node = np.zeros(len(root) + 1, np.int64), np.empty(0, np.int32)
    last_seen_in = np.full(n_nodes, -1)
    for r in range(len(root)):
        head = tail = start[r]
        node = with_room(node, tail + n_nodes)
        j = root[r]
        last_seen_in[j] = r
        while True:
            for edge in range(first[j], first[j + 1]):
                state += STRIDE
                if last_seen_in[source[edge]] != r and uniform(state) < chance[edge]:
                    last_seen_in[source[edge]] = r
                    node[tail] = source[edge]
                    tail += 1
            if head == tail:
                break
            j = node[head]
            head += 1
        start[r + 1] = tail
    return start, node[: start[len(root)]]
