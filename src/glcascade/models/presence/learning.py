"""Which terms held-out time calls for. Each is fitted to what the earlier ones leave, with no edges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glcascade.cascades import Cascades
from glcascade.models.presence.calendar import Calendar, has_calendar
from glcascade.models.presence.grid import MOST_SLOTS, Counts, Grid, Slots, Ticks
from glcascade.models.presence.product import NO_PRESENCE, Presence, PresenceOnGrid
from glcascade.models.presence.terms import TERMS
from glcascade.models.presence.terms.base import Sums, Term, node_rates
from glcascade.problem.split import is_clear
from glcascade.runtime.blocks import ONE_THREAD, Threads
from glcascade.runtime.compiling import Array

# The calendar is cut into stretches with equal numbers of events, and every third one is held out.
STRETCHES, HELD_OUT_EVERY = 60, 3
FEWEST_EVENTS = 5 * STRETCHES
LEAST_GAIN = 0.02  # in nats per held-out event. Less is not worth the time that a term costs
# In nodes x cells. A term is judged on a sample of the nodes, and is not tried if all of them would take too long.
SAMPLE_CELLS, MOST_CELLS = 2**21, 2**26
FEWEST_NODES = 16
SAME_STEP = 1.05  # the factor within which two estimates of a step are of the same one


def learn_presence(cascades: Cascades, seed: int, threads: Threads = ONE_THREAD) -> Presence:
    """For cascades or a log on a model's clock."""
    if cascades.counts.sum() < FEWEST_EVENTS or not has_calendar(cascades):
        return NO_PRESENCE
    calendar = Calendar(cascades)
    terms: list[Term] = []
    for kind in TERMS:
        for candidate in kind.candidates(calendar):
            trial = _Trial(calendar, terms, candidate)
            if trial.has_room and trial.helps(seed):
                terms = [*terms, trial.fitted(threads)]
    return _normalised(calendar, terms, threads) if terms else NO_PRESENCE


def refitted_presence(presence: Presence, cascades: Cascades, threads: Threads = ONE_THREAD) -> Presence:
    """The same kinds of term, fitted to more events on the same clock."""
    calendar = Calendar(cascades)
    terms: list[Term] = []
    for term in presence.terms:
        terms = [*terms, _Trial(calendar, terms, _nearest(term, calendar)).fitted(threads)]
    return _normalised(calendar, terms, threads) if terms else NO_PRESENCE


def _nearest(term: Term, calendar: Calendar) -> Term:
    """Among this calendar's candidates. It measures a period better, and a beat drifts with the least error in that."""
    alike = [each for each in term.candidates(calendar) if each.n_levels == term.n_levels]
    close = [each for each in alike if 1 / SAME_STEP < each.step / term.step < SAME_STEP]
    return min(close, key=lambda each: abs(each.step - term.step), default=term)


def _counts(calendar: Calendar, terms: Sequence[Term]) -> Counts:
    ticks = Ticks(calendar.start, calendar.tick)
    return Counts(Grid.of(terms, calendar.cascades, ticks, calendar.events), calendar.cascades, ticks)


@dataclass(frozen=True, eq=False)
class _Trial:
    calendar: Calendar
    earlier: list[Term]
    term: Term

    @cached_property
    def _counts(self) -> Counts:
        return _counts(self.calendar, [*self.earlier, self.term])

    @cached_property
    def _so_far(self) -> PresenceOnGrid:
        return PresenceOnGrid(tuple(self.earlier), self._counts.grid)

    @property
    def has_room(self) -> bool:
        n_slots = self.calendar.span / self.term.step
        return n_slots <= min(MOST_SLOTS, MOST_CELLS / self.calendar.cascades.n_nodes)

    @cached_property
    def _slots(self) -> Slots:
        return self._counts.grid.slots(self.term)

    def fitted(self, threads: Threads) -> Term:
        """On all nodes and all time."""
        counts = self._counts
        blocks = counts.grid.in_blocks(np.arange(self.calendar.cascades.n_nodes))

        def sums(nodes: Array) -> Sums:
            return self._sums(nodes, counts.events(nodes, self._slots), self._exposure(nodes))

        parts = threads.map(sums, blocks)
        return self.term.updated(Sums(*map(np.vstack, zip(*parts, strict=True))))

    def helps(self, seed: int) -> bool:
        counts, nodes = self._counts, self._sample(seed)
        events, exposure = counts.events(nodes), self._exposure(nodes)
        before = np.cumsum(counts.all_events, dtype=float) - counts.all_events
        stretch = np.minimum(STRETCHES * before / self.calendar.n_events, STRETCHES - 1).astype(int)
        is_held_out = stretch % HELD_OUT_EVERY == 1

        term = self.term.updated(self._sums(nodes, self._slots.summed(events * ~is_held_out), exposure * ~is_held_out))
        # The term has a row for each node of the sample, and for no other.
        block = replace(counts.grid.block(term, self._slots, nodes), nodes=np.arange(len(nodes)))
        rate = self._slots.by_cell(term.rate(block))
        gains = _scores(events, exposure * rate, is_held_out) - _scores(events, exposure, is_held_out)
        by_stretch = np.bincount(stretch[is_held_out], gains, STRETCHES)[np.unique(stretch[is_held_out])]
        least_gain = LEAST_GAIN * events[:, is_held_out].sum()
        if term.is_cycle:  # in large counts even a weak cycle would pass for edges, so it is judged per row
            least_gain /= self.calendar.cascades.counts.mean()
        return is_clear(by_stretch) and bool(gains.sum() > least_gain)

    def _sample(self, seed: int) -> Array:
        """Nodes, drawn by their numbers of events."""
        n_events = self.calendar.cascades.totals
        size = min(max(SAMPLE_CELLS // len(self._counts.grid), FEWEST_NODES), int(np.count_nonzero(n_events)))
        rng = np.random.default_rng([seed, 4])
        return np.sort(rng.choice(len(n_events), size, replace=False, p=n_events / n_events.sum()))

    def _exposure(self, nodes: Array) -> Array:
        return self._counts.exposure(nodes) * self._so_far.of_nodes(nodes)

    def _sums(self, nodes: Array, events: Array, exposure: Array) -> Sums:
        """`events` are by slot, and `exposure` is by cell."""
        block = self._counts.grid.block(self.term, self._slots, nodes)
        return self.term.sums(block, events, self._slots.summed(exposure))


def _scores(events: Array, exposure: Array, is_held_out: Array) -> Array:
    """Per held-out cell: the Poisson log-likelihood, with each node's rate fitted to the other cells."""
    is_training = (~is_held_out).astype(np.float32)
    rates = node_rates(events @ is_training, exposure @ is_training)
    events, exposure = events[:, is_held_out], exposure[:, is_held_out]
    row, cell = np.nonzero(events)
    seen = events[row, cell] * np.log(rates[row] * exposure[row, cell] + 1e-30)
    return np.bincount(cell, seen, events.shape[1]) - rates @ exposure


def _normalised(calendar: Calendar, terms: list[Term], threads: Threads) -> Presence:
    counts = _counts(calendar, terms)
    product = PresenceOnGrid(tuple(terms), counts.grid)

    def moments(nodes: Array) -> Array:
        exposure, presence = counts.exposure(nodes) + np.float32(1e-12), product.of_nodes(nodes)
        weighted = exposure * presence
        sums = (each.sum(axis=1, dtype=float) for each in (exposure, weighted, weighted * presence))
        return np.column_stack(list(sums))

    blocks = counts.grid.in_blocks(np.arange(calendar.cascades.n_nodes))
    total, first, second = np.vstack(threads.map(moments, blocks)).T
    fitted = replace(calendar.cascades, given=None)  # since it may be sent to workers
    return Presence(tuple(terms), fitted, counts.ticks, first / total, second * total / first**2)
