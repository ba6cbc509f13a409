"""A node's own exact place in a cycle, as with a heartbeat, or with rows that are sent once an hour."""

from typing import Self

import numpy as np
from scipy.special import gammaln

from glcascade.models.presence.calendar import Calendar
from glcascade.models.presence.terms.base import Block, Length, Sums, Term
from glcascade.runtime.compiling import Array

PHASES = (96, 960)
STRENGTHS = 4.0 ** np.arange(-5, 7)  # that a node's gamma prior can have, in events


class Beats(Term):
    name = "beats"

    @classmethod
    def candidates(cls, calendar: Calendar) -> list[Self]:
        return [cls.flat(calendar.start, period / n, n) for period in calendar.periods for n in PHASES]

    def levels(self, block: Block) -> Array:
        return block.slots % self.n_levels

    def sums(self, block: Block, events: Array, exposure: Array) -> Sums:
        """A burst counts once, since a beat is what comes back in other cycles."""
        return super().sums(block, np.minimum(events, 1), exposure)

    def updated(self, sums: Sums) -> Self:
        """Each factor has a gamma prior of mean one, whose strength is the likeliest for its node."""
        events = sums.events
        rate = events.sum(axis=1) / np.maximum(sums.exposure.sum(axis=1), 1e-300)
        expected = rate[:, None] * sums.exposure
        marginal = [
            np.sum(gammaln(a + events) - gammaln(a) + a * np.log(a) - (a + events) * np.log(a + expected), axis=1)
            for a in STRENGTHS
        ]
        strength = STRENGTHS[np.argmax(marginal, axis=0)][:, None]
        return self.with_factor((strength + events) / (strength + expected))

    def line(self, length: Length) -> str:
        return f"each node's own beat, every {length(self.step * self.n_levels)}"
