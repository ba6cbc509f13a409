"""How big a cascade will get.

A model that leaves a cascade's popularity free cannot say. So the fitted cascades are stopped at many moments, and a
forest learns how much they grew from there: from their pace and silence, the edges still to fire, and their precedents.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from glcascade.answers.forest import Forest, Outlook
from glcascade.answers.network import FittedNetwork
from glcascade.answers.snapshots import Past, Snapshots, events_until
from glcascade.cascades import Cascades
from glcascade.problem.clock import gaps, group_ties
from glcascade.runtime.compiling import Array

MOST_EVENTS = 300_000  # of the latest fitted cascades, from which it learns
MOST_SNAPSHOTS = 60_000
SMALLEST_LEAF = 5
EVERY_EVENT_UNTIL = 12  # later, a cascade is stopped at its nth event with a chance of this over n
RUN_ITS_COURSE = 0.9  # a cascade is taken to be over at the age by which this share of all events have come


@dataclass(frozen=True, eq=False)
class Growth:
    """Everything is on the model's clock."""

    network: FittedNetwork
    _forests: dict[float, Forest] = field(default_factory=dict)  # by horizon

    @cached_property
    def _past(self) -> Past:
        cascades = self.network.task.cascades
        by_start = np.argsort(_began(cascades), kind="stable")
        by_start = by_start[cascades.sizes[by_start] > 0]
        events_after = np.cumsum(cascades.sizes[by_start][::-1])[::-1] - cascades.sizes[by_start]
        return Past(self.network, cascades[by_start[events_after < MOST_EVENTS]])

    def outlook(self, cascades: Cascades, snapshots: Snapshots, horizon: float, level: float) -> Outlook:
        """Of the number of events in all, by `horizon` after each snapshot's moment."""
        if horizon not in self._forests:
            self._forests[horizon] = self._learned(horizon)
        growth = self._forests[horizon].outlook(self._past.features(cascades, snapshots, horizon), level)
        seen = events_until(cascades, *snapshots)
        most = cascades.n_nodes if self.network.task.model.falls_once else np.inf
        return Outlook(*(np.minimum(seen * factor, most) for factor in growth))

    def _learned(self, horizon: float) -> Forest:
        past, rng = self._past.cascades, np.random.default_rng(self.network.task.settings.seed)
        cascade, now = _moments(past, rng)
        kept = np.flatnonzero(_were_followed(past, cascade, now, horizon))
        kept = np.sort(rng.permutation(kept)[:MOST_SNAPSHOTS])
        snapshots = Snapshots(cascade[kept], now[kept])
        until = np.minimum(snapshots.now + horizon, past.time.max())
        growth = np.log(events_until(past, snapshots.cascade, until) / events_until(past, *snapshots))
        return Forest.grown(
            self._past.features(past, snapshots, horizon), growth, snapshots.cascade, SMALLEST_LEAF, rng
        )


def _began(cascades: Cascades) -> Array:
    return np.zeros(len(cascades)) if cascades.origin is None else cascades.origin


def _moments(cascades: Cascades, rng: np.random.Generator) -> Snapshots:
    """At events, and in the silences after them. No choice may look ahead, or it would give away the growth."""
    last_of_tie = group_ties(cascades)[0][1:] - 1
    cascade = cascades.cascade[last_of_tie]
    seen = last_of_tie + 1 - cascades.start[cascade]
    event = last_of_tie[rng.random(len(seen)) < EVERY_EVENT_UNTIL / seen]
    cascade, time = cascades.cascade[event], cascades.time[event]

    waits = gaps(cascades)
    shortest = np.quantile(waits[waits > 0], 0.25) if waits.any() else 1.0
    longest = 2 * max(cascades.time.max(), shortest)
    silence = np.exp(rng.uniform(np.log(shortest), np.log(longest), len(event)))
    if cascades.step:
        silence = np.ceil(silence)
    stayed_silent = events_until(cascades, cascade, time + silence) == events_until(cascades, cascade, time)
    return Snapshots(np.append(cascade, cascade[stayed_silent]), np.append(time, (time + silence)[stayed_silent]))


def _were_followed(cascades: Cascades, cascade: Array, now: Array, horizon: float) -> Array:
    """Whether the data go on for long enough after each moment. The latest cascades may still have been growing."""
    began = _began(cascades)
    course = np.quantile(cascades.time, RUN_ITS_COURSE)
    time_left = np.max(began + cascades.time_range()[1]) - began[cascade] - now
    followed = time_left >= min(horizon, course)
    # Cascades that all began at about the same time have clocks of their own, and no common end.
    if np.ptp(began) <= course or followed.mean() < 0.5:
        return np.ones(len(now), bool)
    return followed
