"""The protocol that every term of the presence follows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from glcascade.models.presence.calendar import Calendar
from glcascade.runtime.compiling import Array, kernel

PRIOR_EVENTS = 1.0  # the pull of a node's rate towards that of all, and of a factor towards one
STEPS = 30  # of an update, which works on the sums alone
Length = Callable[[float], str]  # a length of time on the model's clock, in the user's words


@dataclass(frozen=True, eq=False)
class Block:
    """Some nodes, in some slots of one term. Slot k begins at `start + k * step`."""

    nodes: Array
    slots: Array  # increasing, and not always consecutive
    # The events of these nodes, sorted by node and then time.
    event_row: Array  # its node's place in `nodes`
    event_slot: Array
    event_count: Array | None = None  # how many events each stands for; by default, one

    def events_before(self, slots: Array) -> Array:
        """Nodes x these increasing slots: the node's number of events in earlier slots."""
        return _events_before(self.first_events, self.event_slot, self.counts, slots)

    @property
    def counts(self) -> Array:
        return np.ones(len(self.event_row)) if self.event_count is None else self.event_count

    @property
    def first_events(self) -> Array:
        """The k-th node's events are first_events[k]:first_events[k + 1]."""
        return np.searchsorted(self.event_row, np.arange(len(self.nodes) + 1))


@kernel
def _events_before(first: Array, event_slot: Array, counts: Array, slots: Array) -> Array:
    """See `Block.events_before`."""
    before = np.empty((len(first) - 1, len(slots)), np.int64)
    for k in range(len(before)):
        e, total = first[k], np.int64(0)
        for s in range(len(slots)):
            while e < first[k + 1] and event_slot[e] < slots[s]:
                total += np.int64(counts[e])
                e += 1
            before[k, s] = total
    return before


class Sums(NamedTuple):
    """Nodes x levels. Those of two stretches of time add up, and those of two sets of nodes stack."""

    events: Array
    exposure: Array  # the events expected without this term, up to a factor for each node


@dataclass(frozen=True, eq=False)
class Term:
    """Time is cut into slots. In each, a node is at one of a few levels, and each level has a factor.

    A subclass needs `name`, `candidates`, `levels` and `line`. Whatever it learns belongs in `factor`, which is saved.
    """

    name: ClassVar[str]  # in saved fits
    is_cycle: ClassVar[bool] = False  # its levels follow the calendar alone, and no events

    start: float
    step: float
    factor: Array  # nodes x levels; or one row that all nodes share

    @classmethod
    def flat(cls, start: float, step: float, n_levels: int) -> Self:
        return cls(start, step, np.ones((1, n_levels), np.float32))

    @property
    def n_levels(self) -> int:
        return self.factor.shape[1]

    @classmethod
    def candidates(cls, calendar: Calendar) -> list[Self]:
        """The flat terms that are worth trying. Each is kept if it clearly helps to predict held-out time."""
        raise NotImplementedError

    def levels(self, block: Block) -> Array:
        """Nodes x slots, or one row for all nodes. A slot's level may depend only on the events of earlier slots."""
        raise NotImplementedError

    def line(self, length: Length) -> str:
        """For the summary. It completes "follows ..."."""
        raise NotImplementedError

    def _checked_levels(self, block: Block) -> Array:
        levels = np.atleast_2d(self.levels(block))
        has_shape = levels.shape in ((1, len(block.slots)), (len(block.nodes), len(block.slots)))
        if not has_shape or levels.dtype.kind not in "iu" or levels.min() < 0 or levels.max() >= self.n_levels:
            raise ValueError(
                f"the levels of term {self.name} must be integers from 0 to {self.n_levels - 1}, in an array of "
                "nodes x slots or in one row"
            )
        return np.array(levels, np.int32, order="C")

    def rate(self, block: Block) -> Array:
        """Nodes x slots: the factor on the hazard."""
        factor = self.factor if len(self.factor) == 1 else self.factor[block.nodes]
        rate = _looked_up(np.ascontiguousarray(factor), self._checked_levels(block))
        return np.broadcast_to(rate, (len(block.nodes), len(block.slots)))

    def sums(self, block: Block, events: Array, exposure: Array) -> Sums:
        """From those of each node in each slot."""
        levels = self._checked_levels(block)
        return Sums(*(_by_level(levels, np.ascontiguousarray(each), self.n_levels) for each in (events, exposure)))

    def updated(self, sums: Sums) -> Self:
        """One factor for each level, which all nodes share, fitted by turns with the nodes' rates."""
        factor = np.ones(self.n_levels)
        for _ in range(STEPS):
            expected = node_rates(sums.events.sum(axis=1), sums.exposure @ factor) @ sums.exposure
            factor = (sums.events.sum(axis=0) + PRIOR_EVENTS) / (expected + PRIOR_EVENTS)
        return self.with_factor(factor[None])

    def with_factor(self, factor: Array) -> Self:
        return replace(self, factor=factor.astype(np.float32))

    def stored(self) -> dict[str, Array]:
        return {"slots": np.array([self.start, self.step]), "factor": self.factor}

    @classmethod
    def restored(cls, arrays: dict[str, Array]) -> Self:
        start, step = arrays["slots"]
        return cls(float(start), float(step), arrays["factor"])


@kernel
def _looked_up(factor: Array, levels: Array) -> Array:
    """Each node's factor at each of its levels. Either array may have one row for all nodes."""
    rate = np.empty((max(len(factor), len(levels)), levels.shape[1]), factor.dtype)
    for k in range(len(rate)):
        own_factor, own_levels = factor[min(k, len(factor) - 1)], levels[min(k, len(levels) - 1)]
        for s in range(len(own_levels)):
            rate[k, s] = own_factor[np.uint32(own_levels[s])]
    return rate


@kernel
def _by_level(levels: Array, by_slot: Array, n_levels: int) -> Array:
    """Nodes x levels: the sums of each node's values. `levels` has a row for each node, or one for all."""
    sums = np.zeros((len(by_slot), n_levels))
    for k in range(len(by_slot)):
        own, level, total = levels[min(k, len(levels) - 1)], 0, 0.0  # the sum stays in a register while the level lasts
        for s in range(len(own)):
            if own[s] != level:
                sums[k, level] = total
                level = own[s]
                total = sums[k, level]
            total += by_slot[k, s]
        sums[k, level] = total
    return sums


def node_rates(events: Array, exposure: Array) -> Array:
    """Each node's rate, pulled towards that of all."""
    pooled = (events.sum() + PRIOR_EVENTS) / max(exposure.sum(), 1e-300)
    return (events + PRIOR_EVENTS) / (exposure + PRIOR_EVENTS / pooled)
