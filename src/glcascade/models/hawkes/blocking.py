"""What inhibition does to a node's rate. It multiplies that rate, so its integral is taken at probes."""

from typing import NamedTuple, Self

import numpy as np

from glcascade.models.hawkes import sums
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.sums import Moments
from glcascade.runtime.compiling import Array

GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples spread evenly over the unit interval


def events_in_window(log: Log, moments: Moments, sources: Array, window: tuple[float, float]) -> Array:
    """Moments x sources."""
    edges, curve = np.array([log.bins.edges[0], *window]), np.array([0.0, 1.0])
    return sums.by_slot(log.events, moments, edges, curve, log.slots(sources), len(sources) + 1)[:, :-1].astype(float)


class Probes(NamedTuple):
    """A moment in the window after each row of some sources."""

    moments: Moments
    event: Array  # that row
    slot: Array  # its node's place among the sources
    length: Array  # the time for which the probe stands: the window as far as it is watched, times the row's count
    in_window: Array  # see `events_in_window`

    @classmethod
    def of(cls, log: Log, sources: Array, window: tuple[float, float]) -> Self:
        cascades = log.cascades
        event = np.concatenate([np.zeros(0, np.int64), *map(log.own, sources)])
        low, high = window
        length = np.clip(log.lifetimes[event] - low, 0, high - low)
        event, length = event[length > 0], length[length > 0]
        time = cascades.time[event] + low + length * (GOLDEN * np.arange(1, len(event) + 1) % 1)
        order = np.lexsort((time, log.cascade[event]))
        event, length, time = event[order], length[order], time[order]
        moments = log.moments_at(log.cascade[event], time)
        slot = log.slots(sources)[cascades.node[event]]
        return cls(moments, event, slot, length * log.count[event], events_in_window(log, moments, sources, window))

    def blocked_time(self, depth: Array) -> Array:
        """Per probe: its length times the chance of being blocked, shared among the windows that overlap there."""
        return self.length * -np.expm1(self.in_window @ np.log1p(-depth)) / np.maximum(self.in_window.sum(axis=1), 1)
