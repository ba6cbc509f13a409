"""Arrival and departure: whether a node has had an event yet, and how long ago its last one was."""

from typing import Self

import numpy as np

from glcascade.models.presence.calendar import Calendar
from glcascade.models.presence.terms.base import Block, Length, Term
from glcascade.runtime.compiling import Array, kernel

NOT_YET_ARRIVED = 0  # each further level is twice as long a silence as the one before
N_LEVELS = 13


class Silence(Term):
    name = "silence"

    @classmethod
    def candidates(cls, calendar: Calendar) -> list[Self]:
        return [cls.flat(calendar.start, calendar.moment, N_LEVELS)]

    def levels(self, block: Block) -> Array:
        levels = np.empty((len(block.nodes), len(block.slots)), np.uint8)
        _fill_levels(block.first_events, block.event_slot, block.slots, self.n_levels - 1, levels)
        return levels

    def line(self, length: Length) -> str:
        return "each node's arrival, and the time since its last event"


@kernel
def _fill_levels(first: Array, event_slot: Array, slots: Array, highest: int, levels: Array) -> None:
    """The k-th node's events are first[k]:first[k + 1]. A level is the number of binary digits of the silence."""
    for k in range(len(levels)):
        e, level, last = first[k], NOT_YET_ARRIVED, 0
        for s in range(len(slots)):
            while e < first[k + 1] and event_slot[e] < slots[s]:
                e, level, last = e + 1, 1, event_slot[e]
            while NOT_YET_ARRIVED < level < highest and slots[s] - last >= 1 << level:
                level += 1
            levels[k, s] = level
