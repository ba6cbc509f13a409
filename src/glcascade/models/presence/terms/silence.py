"""Arrival and departure: whether a node has had an event yet, and how long ago its last one was."""

from typing import Self

import numpy as np

from glcascade.models.presence.calendar import Calendar
from glcascade.models.presence.terms.base import Block, Length, Term
from glcascade.runtime.compiling import Array

NOT_YET_ARRIVED = 0  # each further level is twice as long a silence as the one before
N_LEVELS = 13


class Silence(Term):
    name = "silence"

    @classmethod
    def candidates(cls, calendar: Calendar) -> list[Self]:
        return [cls.flat(calendar.start, calendar.moment, N_LEVELS)]

    def levels(self, block: Block) -> Array:
        n_before = block.rows_before(block.slots)
        first = np.searchsorted(block.event_row, np.arange(len(block.nodes)))
        last_slot = np.append(block.event_slot, 0)[first[:, None] + n_before - 1]
        doublings = np.frexp((block.slots - last_slot).astype(np.float32))[1]
        return np.where(n_before > 0, np.minimum(doublings, self.n_levels - 1), NOT_YET_ARRIVED)

    def line(self, length: Length) -> str:
        return "each node's arrival, and the time since its last event"
