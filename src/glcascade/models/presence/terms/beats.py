"""A node's own exact place in a cycle, as with a heartbeat, or with rows that are sent once an hour."""

from typing import Self

import numpy as np

from glcascade.models.presence.calendar import Calendar
from glcascade.models.presence.terms.base import Block, Length, Sums, Term
from glcascade.runtime.compiling import Array

PHASES = (96, 960)
STRENGTHS = 4.0 ** np.arange(-5, 7)  # that a node's gamma prior can have, in events


class Beats(Term):
    name = "beats"
    is_cycle = True

    @classmethod
    def candidates(cls, calendar: Calendar) -> list[Self]:
        return [cls.flat(calendar.start, period / n, n) for period in calendar.periods for n in PHASES]

    def levels(self, block: Block) -> Array:
        return block.slots % self.n_levels

    def sums(self, block: Block, events: Array, exposure: Array) -> Sums:
        """For the phases of the even cycles, then those of the odd ones."""
        return Term.sums(self.flat(self.start, self.step, 2 * self.n_levels), block, events, exposure)

    def updated(self, sums: Sums) -> Self:
        """Each factor has a gamma prior of mean one. A burst would pass for a beat, were it not that a beat comes back.

        So a node's prior has the strength with which its even cycles and its odd ones predict each other best.
        """
        rate = sums.events.sum(axis=1) / np.maximum(sums.exposure.sum(axis=1), 1e-300)
        events = np.array(np.hsplit(sums.events, 2))
        expected = np.array(np.hsplit(rate[:, None] * sums.exposure, 2))
        scores = []
        for strength in STRENGTHS:
            from_other_cycles = ((strength + events) / (strength + expected))[::-1]
            scores.append(np.sum(events * np.log(from_other_cycles) - expected * from_other_cycles, axis=(0, 2)))
        best = STRENGTHS[np.argmax(scores, axis=0)][:, None]
        return self.with_factor((best + events.sum(axis=0)) / (best + expected.sum(axis=0)))

    def line(self, length: Length) -> str:
        return f"each node's own beat, every {length(self.step * self.n_levels)}"
