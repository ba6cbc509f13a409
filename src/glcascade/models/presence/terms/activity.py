"""Recent activity: how many events a node has had of late."""

from typing import Self

import numpy as np

from glcascade.models.presence.calendar import Calendar
from glcascade.models.presence.terms.base import Block, Length, Term
from glcascade.runtime.compiling import Array, kernel

MOMENTS_PER_SLOT = (1, 16)
WINDOW = 16  # slots
N_LEVELS = 8  # none, one, two or three, four to seven, and so on


class Activity(Term):
    name = "activity"

    @classmethod
    def candidates(cls, calendar: Calendar) -> list[Self]:
        return [cls.flat(calendar.start, n * calendar.moment, N_LEVELS) for n in MOMENTS_PER_SLOT]

    def levels(self, block: Block) -> Array:
        levels = np.empty((len(block.nodes), len(block.slots)), np.uint8)
        _fill_levels(block.first_events, block.event_slot, block.counts, block.slots, self.n_levels - 1, levels)
        return levels

    def line(self, length: Length) -> str:
        return f"its events in the last {length(WINDOW * self.step)}"


@kernel
def _fill_levels(first: Array, event_slot: Array, counts: Array, slots: Array, highest: int, levels: Array) -> None:
    """The k-th node's events are first[k]:first[k + 1]. A level is the number of binary digits of the recent ones."""
    for k in range(len(levels)):
        oldest, newest, n_recent = first[k], first[k], 0.0
        for s in range(len(slots)):
            while newest < first[k + 1] and event_slot[newest] < slots[s]:
                n_recent += counts[newest]
                newest += 1
            while oldest < newest and event_slot[oldest] < slots[s] - WINDOW:
                n_recent -= counts[oldest]
                oldest += 1
            level = 0
            while level < highest and n_recent >= 1 << level:
                level += 1
            levels[k, s] = level
