"""What the fitted events say about one pair of nodes. Nodes and events are positions, and times are on the clock."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from glcascade.answers.durations import Durations
from glcascade.answers.network import FittedNetwork
from glcascade.models import model_of
from glcascade.models.shared.causes import Shares
from glcascade.problem.clock import gaps, resolution
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.compiling import Array

MOST_BINS, N_PERIODS, N_EXAMPLES, N_RIVALS = 11, 12, 5, 5  # the bins are on each side of zero
AROUND_OWN_DELAY = (1 / 8, 16)  # in a log, the first and last ends of the bins, in median delays
USUAL_DELAYS = (0.05, 0.98)  # the quantiles of all transmissions, between which the bins lie
WINDOW_IN_MEDIANS = 2  # in a log, an event follows another up to the first end of a bin past so many median delays
LIKELY = 0.1  # an event with this chance of being the source's doing counts as following it, whatever its delay
EVENTS_AT_ONCE = 20_000
TARGETS_KEPT = 512
SLACK = 1 + 1e-6  # so that a delay which is exactly a bin's end falls inside it
OUTSIDE = -1


class PairEvidence(NamedTuple):
    bin_ends: Array  # from zero upwards; the same are mirrored below zero
    # Per bin of the target's time less the source's: from far before, through a tie, to long after.
    observed: Array
    by_chance: Array
    n_near: int  # the bins on each side that count as following, or as preceding
    median_delay: float  # of the events that the source is likely to have caused; NaN if there are none
    # Per period of the calendar.
    source_events: Array
    followed: Array  # the target's events that follow one of the source's
    caused: Array  # the target's events that the fit credits to the source
    # A few of those that follow.
    example_causes: Array
    example_effects: Array
    example_chances: Array
    # Who is credited with all those that follow, most first. The source and OUTSIDE are always among them.
    rivals: Array
    rival_events: Array


class LinksInto(NamedTuple):
    """The possible causes of one node's events."""

    link: Array
    effect: Array  # among that node's events
    chance: Array
    parent: Array  # among `parents`
    parents: Array


class Evidence:
    def __init__(self, network: FittedNetwork, causes: Shares) -> None:
        """`causes` are those of the fitted events."""
        self.network = network
        self.cascades = cascades = network.task.cascades
        self.durations = Durations(cascades)
        self._falls_once = network.task.model.falls_once
        self._cascade, self._counts = cascades.cascade, cascades.counts
        # numpy orders complex numbers by their real part and then by their imaginary one, as the events are ordered.
        self._keys = self._cascade + 1j * cascades.time
        self._first_event, self._by_node = group_by_node(cascades.node, cascades.n_nodes)
        self.causes = causes
        self._first_link, self._by_target = group_by_node(cascades.node[self.causes.event], cascades.n_nodes)
        self._links_into = lru_cache(TARGETS_KEPT)(self._find_links_into)
        self._step = 1.0 if cascades.step else resolution(gaps(cascades)[gaps(cascades) > 0])

    @cached_property
    def _shared_ends(self) -> Array:
        """From zero upwards. Among cascades the last is infinite, so that every meeting of two nodes is counted."""
        found, time, unit = self.causes, self.cascades.time, self.network.task.unit
        delay = time[found.event] - time[found.cause]
        weight = found.chance * (delay > 0)
        if weight.sum() < 1:
            delay = np.append(gaps(self.cascades), 1.0)
            weight = 1.0 * (delay > 0)
        low, high = np.quantile(delay, USUAL_DELAYS, weights=weight, method="inverted_cdf")
        # The bins go on beyond the delays, where the counts should fall back to chance.
        ends = self.durations.round_ones(unit * max(low / 2, self._step), unit * 4 * high, MOST_BINS) / unit
        if self.cascades.step:
            ends = np.unique(np.append(1, np.floor(ends * SLACK)))
        return np.concatenate([[0], ends[:-1], [np.inf if self._falls_once else ends[-1]]])

    @cached_property
    def periods(self) -> tuple[Array, Array, bool]:
        """Each event's period, and each period's first event; and whether there is a calendar.

        Periods have about equal numbers of events. Cascades that all start at once are taken in the order given.
        """
        cascades = self.cascades
        origin = np.zeros(len(cascades)) if cascades.origin is None else cascades.origin
        is_dated = not self._falls_once or np.ptp(origin) > np.median(cascades.time_range()[1])
        when = origin[self._cascade] + cascades.time if is_dated else self._cascade
        order = np.argsort(when, kind="stable")
        cuts = order[np.arange(N_PERIODS) * len(order) // N_PERIODS]
        starts, first = np.unique(when[cuts], return_index=True)
        return np.searchsorted(starts, when, "right") - 1, cuts[first], bool(is_dated)

    def of(self, source: int, target: int, delay: float = np.nan, expected_after: float = np.nan) -> PairEvidence:
        """`delay` is the pair's own median, and `expected_after` its count by chance, if the fit has those."""
        causes, effects = self._events_of(source), self._events_of(target)
        found, time = self.causes, self.cascades.time
        into = self._links_into(target)
        is_own = into.parents[into.parent] == source
        own, own_effect = into.link[is_own], into.effect[is_own]
        credit = np.bincount(own_effect, found.chance[own], len(effects))
        median_delay = np.nan
        if credit.sum() >= 1:
            lags = time[found.event[own]] - time[found.cause[own]]
            median_delay = float(np.quantile(lags, 0.5, weights=found.chance[own], method="inverted_cdf"))

        bin_ends, n_near = self._bins(median_delay if np.isnan(delay) else delay)
        if self._falls_once:
            by_chance = self._in_place_of_others(causes, source, target, expected_after)
        else:
            by_chance = self._at_random_times(causes, effects, bin_ends)

        cause = self._latest_before(causes, effects, bin_ends[n_near])
        by_likelihood = np.argsort(found.chance[own], kind="stable")
        likeliest = np.full(len(effects), -1)
        likeliest[own_effect[by_likelihood]] = found.cause[own[by_likelihood]]
        cause = np.where(credit >= LIKELY, likeliest, cause)
        follows = cause >= 0
        examples = self._examples(follows, credit)

        period, starts, _ = self.periods
        counts = self._counts[effects]
        return PairEvidence(
            bin_ends,
            self._lag_counts(causes, effects, bin_ends),
            by_chance,
            n_near,
            median_delay,
            np.bincount(period[causes], self._counts[causes], len(starts)),
            np.bincount(period[effects], counts * follows, len(starts)),
            np.bincount(period[effects], counts * credit, len(starts)),
            cause[examples],
            effects[examples],
            credit[examples],
            *self._rivals(source, effects, follows, into),
        )

    def _events_of(self, node: int) -> Array:
        return self._by_node[self._first_event[node] : self._first_event[node + 1]]

    def _find_links_into(self, target: int) -> LinksInto:
        link = self._by_target[self._first_link[target] : self._first_link[target + 1]]
        parents, parent = np.unique(self.cascades.node[self.causes.cause[link]], return_inverse=True)
        effect = np.searchsorted(self._events_of(target), self.causes.event[link])
        return LinksInto(link, effect, self.causes.chance[link], parent, parents.astype(np.int64))

    def _bins(self, median_delay: float) -> tuple[Array, int]:
        """Their ends, and how many count as near. In a log they lie around the pair's own delay."""
        if self._falls_once:
            return self._shared_ends, len(self._shared_ends) - 1
        if self.cascades.step:
            return self._shared_ends, 1
        unit = self.network.task.unit
        delay = max(self._typical_delay if np.isnan(median_delay) else median_delay, self._step) or 1.0
        low, high = delay * np.array(AROUND_OWN_DELAY)
        ends = np.append(0, self.durations.round_ones(unit * max(low, self._step), unit * high, MOST_BINS) / unit)
        return ends, int(np.clip(np.searchsorted(ends, WINDOW_IN_MEDIANS * delay), 1, len(ends) - 1))

    @cached_property
    def _typical_delay(self) -> float:
        return float(model_of(self.network.task).typical_delays(self.network, np.array([0.5]))[0])

    def _lag_counts(self, causes: Array, effects: Array | None, bin_ends: Array) -> Array:
        """Per bin, the pairs of one of `causes` and one of `effects`, or of any event, in the same cascade."""
        keys = self._keys if effects is None else self._keys[effects]
        so_far = self._all_so_far if effects is None else np.append(0, np.cumsum(self._counts[effects]))
        ends = np.minimum(bin_ends * SLACK, 1e300)
        total = np.zeros(2 * len(ends) - 1)
        for first in range(0, len(causes), EVENTS_AT_ONCE):
            batch = causes[first : first + EVENTS_AT_ONCE]
            before = np.searchsorted(keys, self._keys[batch, None] - 1j * ends[::-1], "left")
            after = np.searchsorted(keys, self._keys[batch, None] + 1j * ends, "right")
            total += self._counts[batch] @ np.diff(so_far[np.hstack([before, after])], axis=1)
        return total

    @cached_property
    def _all_so_far(self) -> Array:
        return np.append(0, np.cumsum(self._counts))

    def _in_place_of_others(self, causes: Array, source: int, target: int, expected_after: float) -> Array:
        """By chance the target is any other event of the source's cascades, as often as the background has it."""
        others = self._lag_counts(causes, None, self._shared_ends)
        tie = len(others) // 2
        others[tie] -= len(causes)
        if np.isnan(expected_after):
            counted = model_of(self.network.task).pair_counts(self.network, np.array([source]), np.array([target]))
            expected_after = counted[0, 2]
        if (n_after := others[tie + 1 :].sum()) and expected_after > 0:
            return others * expected_after / n_after
        return others * len(self._events_of(target)) / max(self.cascades.n_events - len(causes), 1)

    def _at_random_times(self, causes: Array, effects: Array, bin_ends: Array) -> Array:
        """By chance the target's events are spread evenly over their stream."""
        cascades, step = self.cascades, self._step
        length = self._lengths
        rate = np.bincount(self._cascade[effects], self._counts[effects], len(cascades)) / np.maximum(length, 1e-300)
        ends = step * (np.floor(bin_ends * SLACK / step) + 0.5) if step else bin_ends
        stream, time = self._cascade[causes], cascades.time[causes] + step / 2
        weight = self._counts[causes] * rate[stream]
        return np.diff([weight @ np.clip(time + lag, 0, length[stream]) for lag in np.append(-ends[::-1], ends)])

    @cached_property
    def _lengths(self) -> Array:
        return self.cascades.time_range()[1] + self._step

    def _latest_before(self, causes: Array, effects: Array, window: float) -> Array:
        """For each of `effects`, the latest of `causes` within the window before it, or -1."""
        latest = np.append(causes, -1)[np.searchsorted(self._keys[causes], self._keys[effects]) - 1]
        is_near = self.cascades.time[effects] - self.cascades.time[latest] <= window * SLACK
        return np.where((latest >= 0) & (self._cascade[latest] == self._cascade[effects]) & is_near, latest, -1)

    @staticmethod
    def _examples(follows: Array, credit: Array) -> Array:
        """Evenly spread over the events that follow, and over the likely ones if there are enough of those."""
        likely = np.flatnonzero(credit >= 0.5)
        pool = likely if len(likely) >= N_EXAMPLES else np.flatnonzero(follows)
        return pool[np.linspace(0, len(pool) - 1, min(N_EXAMPLES, len(pool))).astype(int)]

    def _rivals(self, source: int, effects: Array, follows: Array, into: LinksInto) -> tuple[Array, Array]:
        counts = self._counts[effects] * follows
        by_parent = np.bincount(into.parent, into.chance * counts[into.effect], len(into.parents))
        nodes, position = np.unique(np.append(into.parents, [source, OUTSIDE]), return_inverse=True)
        events = np.bincount(position, np.append(by_parent, [0, counts @ self.causes.outside[effects]]))
        order = np.argsort(-events, kind="stable")
        is_leading = (np.arange(len(order)) < N_RIVALS) & (events[order] >= 0.05)
        order = order[is_leading | (nodes[order] == source) | (nodes[order] == OUTSIDE)]
        return nodes[order], events[order]
