"""The factor graphs of all nodes, in blocks of consecutive nodes. The links never leave their block."""

from typing import Protocol, Self

import numpy as np

from glcascade.estimators.posterior import messages
from glcascade.estimators.posterior.messages import Factors, Grid, new_factors
from glcascade.estimators.posterior.slab import Slab
from glcascade.problem.measurements import Links
from glcascade.problem.task import Task
from glcascade.runtime.blocks import Blocks, concatenated
from glcascade.runtime.compiling import Array
from glcascade.runtime.spread import cut

N_BATCHES = 32  # of nodes, under ic and cice. It is fixed, so that sums do not depend on the number of threads


class Graph(Protocol):
    """What `Propagation` needs: each pair's likelihood, which may depend on the beliefs about the others."""

    evidence: Array  # per pair: the log Bayes factor for an edge,
    mean: Array  # and the mean of theta given one

    def sweep(self, slab: Slab, log_odds: Array, due: Array, damping: float = 0.0) -> Array:
        """Update the pairs that are `due`. Returns the expected number of edges at each weight of the slab."""

    def settle(self, slab: Slab, log_odds: Array, probability: Array, residual: Array) -> tuple[Array, Array]:
        """The probabilities and each node's residual, once the nodes that were still moving have come to rest."""

    def summarise(self, slab: Slab, wanted: Array, threshold: float) -> Array:
        """Four rows, given an edge: mean theta, the two ends of its interval, and P(theta > threshold)."""


class Block:
    """The pairs into some consecutive nodes, their links, and the messages on those.

    The block's k-th node has pairs first_pair[k]:first_pair[k + 1], and rows likewise.
    """

    def __init__(self, factors: Factors, first_pair: Array, first_row: Array) -> None:
        self.factors = factors
        self.first_pair = first_pair
        self.first_row = first_row

    @classmethod
    def of(cls, links: Links, weights: Array) -> Self:
        """`weights` are the pairs' first messages."""
        factors = new_factors(links.exposure.copy(), links.n_links, links.row, weights, links.first_row[-1])
        return cls(factors, links.first_pair.astype(np.int64), links.first_row.astype(np.int64))

    def sweep(self, log_odds: Array, due: Array, grid: Grid, damping: float = 0.0) -> tuple[Array, Array, Array]:
        """Returns the expected edges at each grid point, and each pair's evidence and mean."""
        pairs, rows = self.first_pair[[0, -1]], self.first_row[[0, -1]]
        counts = messages.sweep(self.factors, pairs, rows, grid, log_odds, due, damping)
        return counts, self.factors.evidence.copy(), self.factors.mean.copy()

    def settle(self, log_odds: Array, probability: Array, residual: Array, grid: Grid) -> tuple[Array, Array]:
        probability, residual = probability.copy(), residual.copy()
        for j in messages.restless(residual):
            pairs, rows = self.first_pair[j : j + 2], self.first_row[j : j + 2]
            probability[slice(*pairs)], residual[j] = messages.settle(self.factors, pairs, rows, grid, log_odds)
        return probability, residual

    def summarise(self, wanted: Array, grid: Grid, threshold: float) -> Array:
        out = messages.unsummarised(self.factors, grid, threshold)
        messages.summarise(self.factors, self.first_pair[[0, -1]], grid, wanted, threshold, out)
        return out


class Network:
    """Blocks, on threads or on workers, as one `Graph`. Block k has `nodes[k]` and `pairs[k]`."""

    def __init__(self, task: Task, blocks: Blocks, nodes: list[slice], pairs: list[slice]) -> None:
        self.task = task
        self.blocks = blocks
        self.nodes = nodes
        self._set_pairs(pairs)

    def _set_pairs(self, pairs: list[slice]) -> None:
        self.pairs = pairs
        self.evidence = np.zeros(pairs[-1].stop)
        self.mean = np.zeros(pairs[-1].stop)

    def by_block(self, *per_pair: Array) -> list[list[Array]]:
        return [cut(values, self.pairs) for values in per_pair]

    def sweep(self, slab: Slab, log_odds: Array, due: Array, damping: float = 0.0) -> Array:
        grid = grid_of(self.task, slab)
        columns = self.by_block(log_odds, due)
        counts, self.evidence, self.mean = self.blocks.joined(Block.sweep, *columns, grid=grid, damping=damping)
        return np.asarray(counts).reshape(len(self.nodes), -1).sum(axis=0)

    def settle(self, slab: Slab, log_odds: Array, probability: Array, residual: Array) -> tuple[Array, Array]:
        columns = *self.by_block(log_odds, probability), cut(residual, self.nodes)
        return concatenated(self.blocks.map(Block.settle, *columns, grid=grid_of(self.task, slab)))

    def summarise(self, slab: Slab, wanted: Array, threshold: float) -> Array:
        grid = grid_of(self.task, slab)
        return np.vstack(self.blocks.map(Block.summarise, *self.by_block(wanted), grid=grid, threshold=threshold)).T


def grid_of(task: Task, slab: Slab) -> Grid:
    return Grid(slab.theta, task.model.link(slab.theta), np.log(slab.mass), bool(task.cascades.step))
