"""One block of nodes: their mu and b, and the background's hazards at their events."""

from typing import NamedTuple

import numpy as np

from glcascade.models.fading.background.exposure import (
    SOURCE,
    BlockEvents,
    Weights,
    gone_by_bin,
    levels,
    lost_by_node,
)
from glcascade.models.fading.background.timing import Tallies, Timing
from glcascade.runtime.compiling import Array

# The gamma prior of a node's overall rate counts as so many infections. One is the exponential law, which lets the
# rate vary by orders of magnitude.
NODE_PRIOR = 1.0


class Step(NamedTuple):
    """What all blocks share in one step."""

    weight: Array  # cascades x bins of age: see `Weights`
    by_audience: Array  # bins of age x audiences: the same
    mixture: Array
    timing: Timing


class NodeSums(NamedTuple):
    """Over a block's nodes."""

    tallies: Tallies | None  # if there are several bins of age
    events: float
    exposure: float


class RateBlock:
    """With one audience. Its arrays are replaced and never changed in place, so a shallow copy can go its own way."""

    def __init__(self, events: BlockEvents, rate: Array, by_age: Array, activity: Array) -> None:
        self.events = events
        self.rate = np.require(rate, float, ["C", "W"])
        self.by_age = np.require(by_age, float, ["C", "W"])
        self.activity = activity  # as in `Background`
        self.overlap: Array | None = None  # see `PresenceTable.node_overlaps`
        self.level: Array  # each event's pi . mu
        self.left_out: Array  # each event's pi . mu b, as it would be without the event

    def set_overlap(self, overlap: Array) -> None:
        self.overlap = overlap

    def _if_present(self, per_node: Array) -> Array:
        """In sums over risk sets, a node counts by its overlap."""
        return per_node if self.overlap is None else per_node * self.overlap[:, None]

    def _if_present_at_events(self, per_event: Array) -> Array:
        return per_event if self.overlap is None else per_event * self.overlap[self.events.node]

    def _by_age_at_events(self) -> Array:
        return self.by_age[self.events.node, self.events.age]

    def scaled_rate(self, unit: float) -> Array:
        return self.rate if unit == 1 else unit * self.rate

    def plain_hazard(self) -> Array:
        """Each event's pi . mu b."""
        return self.level * self._by_age_at_events()

    def refresh(self, mixture: Array) -> tuple[Array, Array]:
        """Returns the sum of mu b over its nodes, as bins of age x audiences; and each event's part in its risk set."""
        self.level = levels(self.events, mixture, self.rate)
        self._present = self._if_present_at_events(self.level)
        return self._if_present(self.by_age).T @ self.rate, self._present * self._by_age_at_events()

    def gone(self, cascades: slice) -> Array:
        return gone_by_bin(self.events, cascades.start, cascades.stop, self._present, self.by_age)

    def learn_timing(self, share: Array, rest: Array, step: Step) -> NodeSums:
        """The first half of a step. `share` is the part of each event that the background explains."""
        tallies, expected = self._learn_by_age(share, Weights(step.weight, rest), step)
        self._share = share * (self.events.age != SOURCE)
        self._exposure = np.einsum("ja,ja->j", expected[:, 1:], self.by_age[:, 1:]) / self.activity
        return NodeSums(tallies, self._share.sum(), self._exposure.sum())

    def learn_activity(self, exposure_per_event: float) -> None:
        """The second half, given the mean over all blocks."""
        self.activity, own = self._overall_rates(exposure_per_event)
        self.rate = self.activity[:, None]
        self.left_out = self.left_out * (1 - own) * self.activity[self.events.node]

    def _learn_by_age(self, share: Array, weights: Weights, step: Step) -> tuple[Tallies | None, Array]:
        """Also returns each node's events in each bin, if b were one. It begins `left_out`, with b."""
        events, expected = self.events, self.rate @ step.by_audience.T
        expected -= lost_by_node(events, weights, self.level, len(expected))
        expected = self._if_present(np.maximum(expected, 0, out=expected))
        self.by_age, self.left_out = self.by_age.copy(), np.ones(len(share))
        if self.by_age.shape[1] <= 2:
            return None, expected
        rows = np.flatnonzero(events.age != SOURCE)
        seen = events.node[rows].astype(np.int64), events.age[rows] - 1, share[rows]
        tallies, self.by_age[:, 1:], self.left_out[rows] = step.timing.of_nodes(expected[:, 1:], *seen)
        return tallies, expected

    def _overall_rates(self, exposure_per_event: float) -> tuple[Array, Array]:
        """mu_j; and for each event, the part of its node's that it makes up itself."""
        share, node = self._share, self.events.node
        del self._share
        count = np.bincount(node, share, len(self.rate)) + NODE_PRIOR
        return count / (self._exposure + NODE_PRIOR * exposure_per_event), share / count[node]
