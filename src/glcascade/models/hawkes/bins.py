"""The bins of delay, on which every curve of the model is constant."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from glcascade.cascades import Cascades
from glcascade.problem.clock import gaps, resolution
from glcascade.runtime.compiling import Array

# A row acts on so many after it, or on so many for each node. That keeps the cost linear, even in a burst.
MEMORY, MEMORY_PER_NODE = 1024, 4
MOST_BINS, NARROWEST = 36, np.sqrt(2)
SLACK = 0.01  # of a step, for rounding
FIRST_BIN = 30  # gaps between events


class Bins(NamedTuple):
    """Bin b holds the delays in (edges[b], edges[b + 1]].

    With rounded times, edges lie halfway between steps. If the first is negative, bin 0 holds the ties.
    """

    edges: Array
    memory: int

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @property
    def half_step(self) -> float:
        """Zero for exact times."""
        return abs(float(self.edges[0]))

    @property
    def first_lag(self) -> int:
        """The first bin in which the cause comes strictly before its effect."""
        return int(self.edges[0] < 0)

    def up_to(self, delay: float) -> int:
        """The number of bins that hold no longer delay."""
        return int(np.sum(self.edges[1:] - self.half_step <= delay * (1 + 1e-5)))

    def covered(self, low: float, high: float) -> Array:
        """Per bin: its share that lies between these delays."""
        return np.diff(np.clip(self.edges, low, high)) / self.widths

    def window(self, first: int, stop: int) -> Array:
        """The curve that is flat on the bins first:stop, and integrates to one."""
        low, high = self.edges[first], self.edges[stop]
        return self.covered(low, high) / (high - low)

    def refined(self, which: Array, parts: int) -> Self:
        """With each of these bins cut into so many parts, as far as the step allows."""
        edges = np.union1d(self.edges, np.linspace(self.edges[which], self.edges[which + 1], parts + 1)[1:-1])
        return self._replace(edges=_between_steps(edges, 2 * self.half_step))

    def taken_from(self, other: Self, curves: Array) -> Array:
        """Curves on other bins, averaged over these."""
        so_far = np.pad(np.cumsum(curves * other.widths, axis=1), ((0, 0), (1, 0)))
        integrals = [np.diff(np.interp(self.edges, other.edges, row)) for row in so_far]
        return np.reshape(integrals, (len(curves), len(self.widths))) / self.widths

    def quantiles(self, curve: Array, levels: Array | float) -> Array:
        """Of the delay whose density is this curve. A tie has no delay."""
        so_far = np.append(0, np.cumsum(curve * self.widths))
        return np.maximum(np.interp(levels * so_far[-1], so_far, self.edges), 0)


def choose_bins(cascades: Cascades, ties: bool = True, max_delay: float | None = None) -> Bins:
    """From the shortest gaps to the time for which an event is remembered. One bin ends at `max_delay`."""
    memory = max(MEMORY, MEMORY_PER_NODE * cascades.n_nodes)
    waits = gaps(cascades)
    waits = np.sort(waits[waits > 0]) if (waits > 0).any() else np.ones(1)
    step = resolution(waits)
    low = waits[min(max(FIRST_BIN, len(waits) // 500), len(waits) // 2)] * (1 + 1e-6)
    high = max(np.quantile(lifetimes(cascades, memory), 0.9), 2 * low)
    n_bins = int(min(np.ceil(np.log(high / low) / np.log(NARROWEST)), MOST_BINS - 1))
    edges = np.append(0, np.geomspace(low, high, n_bins + 1))
    if max_delay is not None and max_delay < high:
        edges = np.union1d(edges, max_delay * (1 + 1e-6))
    edges = _between_steps(edges, step)
    if step and ties:
        edges = np.append(-edges[0], edges)
    return Bins(edges, memory)


def _between_steps(edges: Array, step: float) -> Array:
    return np.unique(step * (np.floor(edges / step) + 0.5)) if step else edges


def on_whole_steps(cascades: Cascades, step: float) -> Cascades:
    """With each cascade watched for whole steps, of which the first opens it, though it was cut between two.

    With a thousand events in a step, a fraction of one would outweigh all evidence of an edge.
    """
    assert cascades.end is not None
    if not step:
        return cascades
    first, last = cascades.time_range()
    shift = first - step * np.maximum(np.ceil(first / step - SLACK) - 1, 0)
    end = last - shift + step * np.floor((cascades.end - last) / step + SLACK)
    origin = None if cascades.origin is None else cascades.origin + shift
    return replace(cascades, time=cascades.time - shift[cascades.cascade], end=end, origin=origin)


def lifetimes(cascades: Cascades, memory: int) -> Array:
    """For how long each row is watched as a cause."""
    assert cascades.end is not None
    cascade, until = cascades.cascade, np.repeat(cascades.end.astype(float), cascades.sizes)
    is_forgotten = cascade[memory:] == cascade[:-memory]
    np.copyto(until[:-memory], cascades.time[memory:], where=is_forgotten)
    until -= cascades.time
    return until


def reach(curves: Array) -> int:
    """The number of bins up to the last in which any of these curves is above zero."""
    return int(np.flatnonzero(np.atleast_2d(curves).any(axis=0)).max(initial=-1)) + 1
