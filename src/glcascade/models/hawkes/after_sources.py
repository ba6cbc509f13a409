"""For how long one node was there at each delay after a source's events. How that is kept depends on its use."""

from collections.abc import Callable
from typing import Protocol

from glcascade.models.hawkes.bins import reach
from glcascade.runtime.compiling import Array

CURVES_KEPT = 8  # a round of fits asks for fewer
WorkOut = Callable[[Array, int], Array]  # from sources and a number of bins, to sources x the first bins


class AfterSources(Protocol):
    def by_bin(self, sources: Array) -> Array:
        """Sources x bins."""

    def under(self, curves: Array, sources: Array) -> Array:
        """Curves x sources: the sum under each curve."""


class Tabulated:
    """Of one node, for all sources. That pays over many fits."""

    def __init__(self, table: Array) -> None:
        self._table = table

    def by_bin(self, sources: Array) -> Array:
        return self._table.take(sources, axis=0)

    def under(self, curves: Array, sources: Array) -> Array:
        return curves @ self.by_bin(sources).T


class Shared(Tabulated):
    """Of all the nodes that are always there. They ask for the same curves, so each sum is made once."""

    def __init__(self, table: Array) -> None:
        super().__init__(table)
        self._under: dict[bytes, Array] = {}

    def under(self, curves: Array, sources: Array) -> Array:
        if (sums := self._under.get(key := curves.tobytes())) is None:
            if len(self._under) >= CURVES_KEPT:
                self._under = {}
            self._under[key] = sums = curves @ self._table.T
        return sums.take(sources, axis=1)


class OnDemand:
    """For one fit, which meets few sources, and at short delays."""

    def __init__(self, work_out: WorkOut, n_bins: int) -> None:
        self._work_out = work_out
        self._n_bins = n_bins

    def by_bin(self, sources: Array) -> Array:
        return self._work_out(sources, self._n_bins)

    def under(self, curves: Array, sources: Array) -> Array:
        n_bins = reach(curves)
        return curves[:, :n_bins] @ self._work_out(sources, n_bins).T
