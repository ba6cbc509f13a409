"""The pairs of nodes that the posterior keeps track of. All others are taken to have no edge."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from glcascade.problem.task import Task, holds
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.compiling import Array
from glcascade.runtime.spread import looked_up, partwise, sums_by

MAX_DENSITY = 0.95  # short of one, so that evidence against an edge can still be heard

Learned = dict[str, float]  # what the parts of the prior report


class Beliefs(NamedTuple):
    probability: Array
    evidence: Array  # the log Bayes factor from the pair's own data
    untracked: float  # the expected number of edges among all other pairs
    learned: Learned  # by the prior under which the beliefs were formed
    sweeps: int
    kept: dict[str, Array]  # what a part wants to find again after the next sweep


@dataclass(frozen=True, eq=False)
class Pairs:
    """Sorted by target, then source. They may be spread over workers, with each target's pairs in one part."""

    task: Task
    source: Array
    target: Array

    @classmethod
    def with_reverses(
        cls, task: Task, source: Array, target: Array, at_risk: Array, which: Array | bool = True
    ) -> Self:
        """The given pairs; and the reverses of `which` of them and the known ties, where those could be edges."""
        m = task.cascades.n_nodes
        # An edge into a node that was never at risk would rest on the prior alone.
        reverses = np.asarray(_keys(target, source, m)[looked_up(at_risk, source) & which])
        if task.known is not None:  # their prior may be high enough to matter on weak evidence
            one, other = (task.known + task.known.T).nonzero()
            reverses = np.append(reverses, _keys(one, other, m)[at_risk[other]])
        keys = np.append(_keys(source, target, m), reverses[allowed(task, reverses)])
        keys.sort()
        keys = keys[np.diff(keys, prepend=-1) > 0]
        target, source = np.divmod(keys, m)
        return cls(task, source, target)

    def __len__(self) -> int:
        return len(self.source)

    def filled(self, value: float) -> Array:
        """The same value for each pair."""
        return partwise(np.full_like, self.source, value, dtype=float)

    def at_hand(self) -> Self:
        """With plain arrays."""
        if isinstance(self.source, np.ndarray):
            return self  # and with it all that is cached
        return type(self)(self.task, np.asarray(self.source), np.asarray(self.target))

    @property
    def keys(self) -> Array:
        return _keys(self.source, self.target, self.task.cascades.n_nodes)

    @cached_property
    def n_from(self) -> Array:
        """Per node: the pairs of which it is the source."""
        return sums_by(self.source, self.filled(1.0), self.task.cascades.n_nodes)

    @cached_property
    def start(self) -> Array:
        """Node j's pairs are start[j]:start[j + 1]."""
        return np.searchsorted(self.target, np.arange(self.task.cascades.n_nodes + 1))

    @cached_property
    def reverse(self) -> Array:
        """Each pair's reverse's position, or -1."""
        keys, m = np.asarray(self.keys), self.task.cascades.n_nodes
        return partwise(_reverses, self.source, self.target, keys=keys, n_nodes=m)

    def find(self, source: Array, target: Array) -> Array:
        """The position of each pair, or -1."""
        return _positions(_keys(source, target, self.task.cascades.n_nodes), np.asarray(self.keys))

    def in_both(self, other: Self) -> tuple[Array, Array]:
        """A mask over these pairs, and one over the others."""
        return partwise(_in_both, self.keys, other.keys)

    def spread(self, source: Array, target: Array, values: Array) -> Array:
        """Values of some of the pairs as an array over all, with zeros for the rest."""
        result = np.zeros(len(self))
        result[self.find(source, target)] = values
        return result

    @cached_property
    def tie(self) -> Array:
        """For each pair: one if the known ties list it, plus two if they list its reverse."""
        return partwise(_ties, self.source, self.target, known=self.task.known)

    @cached_property
    def possible(self) -> tuple[Array, Array]:
        return possible_edges(self.task)


def _keys(source: Array, target: Array, n_nodes: int) -> Array:
    return target.astype(np.int64) * n_nodes + source


def _positions(sought: Array, keys: Array) -> Array:
    """Among sorted keys, or -1."""
    if not len(keys):
        return np.full(len(sought), -1)
    position = np.searchsorted(keys, sought)
    return np.where(keys.take(position, mode="clip") == sought, position, -1)


def _reverses(source: Array, target: Array, keys: Array, n_nodes: int) -> Array:
    """Looking them up in order spares a cache miss for each."""
    position, order = np.empty(len(source), np.int64), group_by_node(source, n_nodes)[1]
    position[order] = _positions(_keys(target[order], source[order], n_nodes), keys)
    return position


def _in_both(keys: Array, other_keys: Array) -> tuple[Array, Array]:
    position, theirs = _positions(keys, other_keys), np.zeros(len(other_keys), bool)
    theirs[position[position >= 0]] = True
    return position >= 0, theirs


def _ties(source: Array, target: Array, known: sparse.csc_array) -> Array:
    return holds(known, source, target) + 2 * holds(known, target, source)


def density(probability: Array, n_possible: float, untracked: float = 0.0) -> float:
    """The expected share of the possible pairs that are edges."""
    return min((probability.sum() + untracked + 0.5) / (n_possible + 1), MAX_DENSITY)


def possible_edges(task: Task) -> tuple[Array, Array]:
    """How many out-edges and in-edges each node could have. Nodes with no event are left out."""
    if task.allowed is not None:
        return task.allowed.sum(axis=1).astype(float), task.allowed.sum(axis=0).astype(float)
    active = np.bincount(task.cascades.node, minlength=task.cascades.n_nodes) > 0
    possible = active * (active.sum() - 1.0)
    if task.forbidden is None:
        return possible, possible
    return possible - active * (task.forbidden @ (1.0 * active)), possible - active * (1.0 * active @ task.forbidden)


def allowed(task: Task, keys: Array) -> Array:
    """Which of the pairs, given as target * m + source, the user allows."""
    target, source = np.divmod(keys, task.cascades.n_nodes)
    return task.permits(source, target)
