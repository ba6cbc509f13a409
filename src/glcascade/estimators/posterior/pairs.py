"""The pairs of nodes that the posterior keeps track of. All others are taken to have no edge."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from glcascade.problem.task import Task, holds
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.compiling import Array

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
    """Sorted by target, then source."""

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
        reverses = (source.astype(np.int64) * m + target)[at_risk[source] & which]
        if task.known is not None:  # their prior may be high enough to matter on weak evidence
            one, other = (task.known + task.known.T).nonzero()
            reverses = np.append(reverses, (other.astype(np.int64) * m + one)[at_risk[other]])
        keys = np.sort(np.concatenate([target.astype(np.int64) * m + source, reverses[allowed(task, reverses)]]))
        target, source = np.divmod(keys[np.diff(keys, prepend=-1) > 0], m)
        return cls(task, source, target)

    def __len__(self) -> int:
        return len(self.source)

    @cached_property
    def keys(self) -> Array:
        return self.target * self.task.cascades.n_nodes + self.source

    @cached_property
    def start(self) -> Array:
        """Node j's pairs are start[j]:start[j + 1]."""
        return np.searchsorted(self.target, np.arange(self.task.cascades.n_nodes + 1))

    @cached_property
    def reverse(self) -> Array:
        """Each pair's reverse's position, or -1. Looking them up in order spares a cache miss for each."""
        position, order = np.empty(len(self), np.int64), group_by_node(self.source, self.task.cascades.n_nodes)[1]
        position[order] = self.find(self.target[order], self.source[order])
        return position

    def find(self, source: Array, target: Array) -> Array:
        """The position of each pair, or -1."""
        keys = target.astype(np.int64) * self.task.cascades.n_nodes + source
        position = np.searchsorted(self.keys, keys)
        return np.where(np.append(self.keys, -1)[position] == keys, position, -1)

    def spread(self, source: Array, target: Array, values: Array) -> Array:
        """Values of some of the pairs as an array over all, with zeros for the rest."""
        result = np.zeros(len(self))
        result[self.find(source, target)] = values
        return result

    @cached_property
    def tie(self) -> Array:
        """For each pair: one if the known ties list it, plus two if they list its reverse."""
        known = self.task.known
        assert known is not None
        return holds(known, self.source, self.target) + 2 * holds(known, self.target, self.source)

    @cached_property
    def possible(self) -> tuple[Array, Array]:
        return possible_edges(self.task)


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
