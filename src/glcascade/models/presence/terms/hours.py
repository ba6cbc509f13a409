"""The time of day, of the week, or of another cycle. Nodes with few events borrow from a few shared profiles."""

from typing import Self

import numpy as np
from scipy.special import softmax

from glcascade.models.presence.calendar import Calendar
from glcascade.models.presence.terms.base import PRIOR_EVENTS, STEPS, Block, Length, Sums, Term
from glcascade.runtime.compiling import Array

PHASES, PROFILES = 24, 16


class Hours(Term):
    name = "hours"
    is_cycle = True

    @classmethod
    def candidates(cls, calendar: Calendar) -> list[Self]:
        return [cls.flat(calendar.start, period / PHASES, PHASES) for period in calendar.periods]

    def levels(self, block: Block) -> Array:
        return block.slots % self.n_levels

    def updated(self, sums: Sums) -> Self:
        """EM for a mixture of profiles. Given a node's number of events, their phases are multinomial."""
        events = sums.events
        exposure = sums.exposure + 1e-12
        exposure /= exposure.sum(axis=1, keepdims=True)
        n_events = events.sum(axis=1, keepdims=True)
        # The first profiles peak evenly around the cycle.
        lag = np.arange(self.n_levels) / self.n_levels - np.arange(PROFILES)[:, None] / PROFILES
        profiles = np.exp(np.cos(2 * np.pi * lag))
        shares = np.full(PROFILES, 1 / PROFILES)
        for _ in range(STEPS):
            mean = exposure @ profiles.T
            belongs = softmax(np.log(shares) + events @ np.log(profiles).T - n_events * np.log(mean), axis=1)
            expected = (belongs * n_events / mean).T @ exposure
            profiles = (belongs.T @ events + PRIOR_EVENTS) / (expected + PRIOR_EVENTS)
            shares = (belongs.sum(axis=0) + 1 / PROFILES) / (len(events) + 1)
        return self.with_factor((belongs / (exposure @ profiles.T)) @ profiles)

    def line(self, length: Length) -> str:
        return f"a cycle of {length(self.step * self.n_levels)}"
