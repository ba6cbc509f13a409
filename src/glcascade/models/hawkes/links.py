"""A fit's table of pairs, as weights on each shape of delay."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.estimators.base import Estimate
from glcascade.models.hawkes.node import Curves
from glcascade.models.hawkes.pair_rows import COUPLING, SHARE
from glcascade.models.shared.fitted import FittedModel, add_rows
from glcascade.runtime.compiling import Array

AT_RISK = "at_risk"  # a column: for a pair that inhibits, the target's events that one event of the source could block
DEEPEST = 0.99  # so that no event is impossible


def shares_of(pairs: pd.DataFrame, n_shapes: int) -> Array:
    """Pairs x shapes. A table from before format 5 has one shape, and no such column."""
    if SHARE.format(0) not in pairs:
        return np.ones((len(pairs), n_shapes))
    return pairs[[SHARE.format(k) for k in range(n_shapes)]].to_numpy(float)


def couplings_of(pairs: pd.DataFrame, curves: Curves) -> Array:
    """Pairs x shapes."""
    couplings = np.zeros((len(pairs), len(curves.delays)))
    for k in curves.slow:
        couplings[:, k] = pairs[COUPLING.format(k)]
    return couplings


@dataclass(frozen=True, eq=False)
class Links:
    """A row for each pair, sorted by target."""

    n_nodes: int
    source: Array
    target: Array
    edges: Array  # pairs x shapes: the weights of those that excite
    couplings: Array  # the same for shared input
    depth: Array  # of those that inhibit: the chance that an event of the source blocks one of the target

    @classmethod
    def of(cls, estimate: Estimate) -> Self:
        pairs, curves = estimate.pairs, estimate.extras.rates.curves
        theta = pairs["theta"].to_numpy(float)
        edges = np.maximum(theta, 0)[:, None] * shares_of(pairs, len(curves.delays))
        depth = np.zeros(len(pairs))
        if (theta < 0).any():
            depth[theta < 0] = np.minimum(-theta[theta < 0] / pairs[AT_RISK].to_numpy()[theta < 0], DEEPEST)
        ends = pairs["source"].to_numpy(np.int64), pairs["target"].to_numpy(np.int64)
        return cls(len(estimate.nodes), *ends, edges, couplings_of(pairs, curves), depth)

    @cached_property
    def weights(self) -> Array:
        return self.edges + self.couplings

    @cached_property
    def _start(self) -> Array:
        return np.searchsorted(self.target, np.arange(self.n_nodes + 1))

    def into(self, j: int) -> slice:
        return slice(*self._start[j : j + 2])

    def inhibitors(self, j: int) -> tuple[Array, Array]:
        """Of node j, and their depths."""
        own = self.into(j)
        inhibits = self.depth[own] > 0
        return self.source[own][inhibits], self.depth[own][inhibits]

    def matrix(self, values: Array) -> sparse.csr_array:
        """Sources x targets."""
        kept = values != 0
        return sparse.csr_array((values[kept], (self.source[kept], self.target[kept])), (self.n_nodes,) * 2)

    def out_weights(self, scale: Array) -> Array:
        """Nodes x shapes: the sum over targets of weight x the target's `scale`."""
        return (self._by_link @ scale).reshape(-1, self.n_nodes).T

    def pressure(self, node: Array, effects: Array) -> Array:
        """On each node, from events whose `effects` are their values on each shape."""
        links = np.arange(effects.shape[1]) * self.n_nodes + node[:, None].astype(np.int64)
        total = np.zeros(self.n_nodes)
        add_rows(*self._rows, links.ravel(), effects.ravel(), total)
        return total

    def unblocked(self, node: Array, in_window: Array) -> Array:
        """Each node's chance to escape these events, each of which is `in_window` with some chance."""
        if not self._log_escape.nnz:
            return np.ones(self.n_nodes)
        return np.exp(np.bincount(node, in_window, self.n_nodes) @ self._log_escape)

    @cached_property
    def _log_escape(self) -> sparse.csr_array:
        return self.matrix(np.log1p(-self.depth))

    @cached_property
    def _by_link(self) -> sparse.csr_array:
        return sparse.vstack([self.matrix(column) for column in self.weights.T], "csr")

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array]:
        return self._by_link.indptr.astype(np.int64), self._by_link.indices.astype(np.int32), self._by_link.data


_OF_FITS: WeakKeyDictionary[FittedModel, Links] = WeakKeyDictionary()


def links_of(fitted: FittedModel) -> Links:
    """Built once for each fit, since predictions ask again and again."""
    if fitted not in _OF_FITS:
        _OF_FITS[fitted] = Links.of(fitted.estimate)
    return _OF_FITS[fitted]
