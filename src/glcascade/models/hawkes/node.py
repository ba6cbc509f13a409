"""One node's coefficients, given the curves that all nodes share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from glcascade.models.hawkes.log import ALIKE, ALL, LEVELS, OWN, Bins, Log, by_delay, by_source
from glcascade.models.hawkes.mixture import Null
from glcascade.models.hawkes.poisson import Profile, maximise
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

TERMS = 4  # of the background: OWN, ALL, ALIKE and a constant
LEAST_EVENTS = 0.5  # the constant is worth at least so many, so that no event is impossible
TRACKED, MOST_TRACKED = 40, 200  # candidates in a round, beside those that have entered; and in all
LEAST_GAIN = 3.0  # in log-likelihood, for a source to enter. On many nodes it takes log m
STRENGTHS = 2.0 ** np.arange(-4, 11)  # that the gamma prior of a stream's factor can have, in events
CONTRADICTS = 20  # a likelihood ratio, for each source that is tried
MAX_ROUNDS = 50


class Curves(NamedTuple):
    bins: Bins
    members: Array  # see `Log`
    background: Array  # (OWN, ALL, ALIKE) x bins
    delay: Array  # k, per bin; zero in the model with no edges
    null: Null = Null()


@dataclass(eq=False)
class Node:
    task: Task
    log: Log
    j: int

    def __post_init__(self) -> None:
        log, j = self.log, self.j
        self.rows = log.rows(j)
        self.read(log)
        self.stream = log.stream[log.cascade[self.rows]]
        self.least = LEAST_EVENTS / max(log.durations.sum(), 1e-300)
        self.factor, self.left_out = np.ones(len(log.streams)), np.ones(len(self.rows))  # f, per stream and per row
        self.terms = np.append(np.zeros(TERMS - 1), self.least * len(self.rows) / LEAST_EVENTS)
        self.sources, self.theta = np.zeros(0, np.int64), np.zeros(0)
        self.from_edges, self.in_use = np.zeros(len(self.rows)), np.ones(TERMS)
        # f comes first, or the node's repeats would take the credit for differences between streams, and keep it.
        self._set_factors(np.ones(len(self.rows)), log.durations)

    def read(self, log: Log) -> None:
        """Count the recent events; again, once the log has audiences."""
        self.log, self.recent, self.recent_exposure = log, log.recent(self.j), log.recent_exposure(self.j)

    def set_curves(self, curves: Curves) -> None:
        """The background's columns before f, and their exposures: that of OWN, and the others' per stream."""
        own, shared = self.recent_exposure
        summed = np.einsum("rcb,cb->rc", self.recent, curves.background.astype(np.float32))
        self.curves, self._columns = curves, self.in_use * np.column_stack([summed, np.ones(len(summed))])
        self._own = own @ curves.background[OWN]
        self._by_stream = np.column_stack(
            [np.einsum("scb,cb->sc", shared, curves.background[ALL:]), self.log.durations]
        )

    @property
    def background(self) -> tuple[Array, Array]:
        """The table and the exposures of its terms."""
        table = self._columns.copy()
        table[:, ALL:] *= self.left_out[:, None]
        return table, np.append(self._own, self.factor @ self._by_stream)

    @property
    def rate(self) -> Array:
        return self.background[0] @ self.terms + self.least + self.from_edges

    def fit_background(self) -> None:
        table, exposure = self.background
        self.terms = maximise(table, exposure, self.terms, self.least + self.from_edges)

    def learn_factors(self) -> None:
        share = self.left_out * (self._columns[:, ALL:] @ self.terms[ALL:]) / self.rate
        self._set_factors(share, self._by_stream @ self.terms[ALL:])

    def _set_factors(self, share: Array, expected: Array) -> None:
        """f has a gamma prior of learned strength. Each event is left out of its own, or it would explain itself.

        `share` is the part of each row that the terms with f explain, and `expected` their events per stream at f = 1.
        """
        if len(expected) > 1 and expected.sum() > 0:
            count, a = np.bincount(self.stream, share, len(expected)), STRENGTHS[:, None]
            expected = expected * (count.sum() + 1e-9) / expected.sum()
            marginal = np.sum(special.gammaln(a + count[count > 0]) - special.gammaln(a), axis=1)
            marginal += (a * np.log(a) - (a + count) * np.log(a + expected)).sum(axis=1)
            strength = STRENGTHS[np.argmax(marginal)]
            self.factor = (strength + count) / (strength + expected)
            self.left_out = self.factor[self.stream] * (1 - share / (strength + count[self.stream]))

    def gains(self, delay: Array, rate: Array) -> Array:
        """For every node as a source, roughly: only the scale of the present `rate` may give way to it."""
        log = self.log
        pull, bend = by_source(log.events, self.rows, log.horizon(delay), delay, 1 / rate, self.task.cascades.n_nodes).T
        information = np.maximum(bend - (shared := pull**2 / max(len(rate), 1)), shared + 1e-300)
        chance = np.where(pull > 0, pull / information, 1.0)
        return Profile(pull * chance, chance, np.maximum(log.exposures.by_node @ delay, 1e-12)).gain

    def candidates(self) -> Array:
        """The sources that the current fit lacks most."""
        possible = self.task.could_cause(self.j) & (self.log.exposures.by_node @ self.curves.delay > 0)
        possible[self.sources] = False
        if possible.sum() <= TRACKED:
            return np.flatnonzero(possible)
        score = self.gains(self.curves.delay, self.rate)
        best = np.flatnonzero(possible)[np.argsort(-score[possible], kind="stable")]
        if (known := self.task.known) is None:
            return best[:TRACKED]
        tied = np.isin(best, np.append(known[:, [self.j]].nonzero()[0], known[[self.j]].nonzero()[1]))
        return np.union1d(best[:TRACKED], best[tied][:MOST_TRACKED])

    def with_sources(self, more: Array) -> tuple[Array, Array, Array, Array]:
        """The sources that have entered and `more`; and the table, exposures and coefficients, background first."""
        sources, delay, (table, exposure) = np.append(self.sources, more), self.curves.delay, self.background
        table = np.hstack([table, self.log.columns(self.rows, sources, delay)], dtype=np.float32)
        exposure = np.append(exposure, self.log.exposures.by_node[sources] @ delay)
        return sources, table, exposure, np.concatenate([self.terms, self.theta, np.zeros(len(more))])

    def keep(self, sources: Array, table: Array, x: Array) -> None:
        self.terms, theta = x[:TERMS], x[TERMS:]
        self.sources, self.theta = sources[theta > 0], theta[theta > 0]
        self.from_edges = (table @ (x * (np.arange(len(x)) >= TERMS)).astype(np.float32)).astype(float)

    def fit_sources(self, more: Array) -> tuple[Array, Profile]:
        """Stepwise selection. Returns every source that was tried, and its profile given those that entered."""
        sources, table, exposure, x = self.with_sources(more)
        optional, enough = np.arange(len(x)) >= TERMS, max(LEAST_GAIN, np.log(self.task.cascades.n_nodes))
        free, dropped = ~optional | (x > 0), np.zeros(len(x), int)
        for _ in range(MAX_ROUNDS):
            x[free] = maximise(table[:, free], exposure[free], x[free], self.least)
            profile = Profile.of(table, exposure, x, self.least)
            gain = profile.gain
            weak = optional & free & (gain < enough)
            strong = ~free & (gain > enough) & (dropped < 2) & (free.sum() < MOST_TRACKED)
            if weak.any():  # the weaker half, since two that stand in for each other both look weak
                weak &= gain <= np.quantile(gain[weak], 0.5, method="lower")
                free, x, dropped = free & ~weak, x * ~weak, dropped + weak
            elif strong.any():
                free |= strong & (gain >= gain[strong].max() / 4)
            else:
                break
        self.keep(sources, table, x)
        return sources, profile.of_some(slice(TERMS, None))

    @cached_property
    def picked(self) -> Array:
        """Some possible sources, at random."""
        rng = np.random.default_rng([self.task.settings.seed, self.j])
        return rng.permutation(np.flatnonzero(self.task.could_cause(self.j)))[:TRACKED]

    def drop_contradicted(self) -> bool:
        """Drop ALL or ALIKE if leaving some source out of it fits clearly better. Returns whether one was dropped.

        A common cause makes each of its nodes a sign of the others. A term that fails this stands in for several edges.
        It is kept if the user has ruled out some of the node's edges, since nothing else could then stand in for those.
        """
        if self.task.could_cause(self.j).sum() < self.task.cascades.n_nodes - 1:
            return False
        log, sources, rate = self.log, np.setdiff1d(self.picked, self.sources), self.rate
        within = np.arange(len(self.curves.delay)) < len(np.trim_zeros(self.curves.delay, "b"))
        likeness, dropped = log.members[sources] @ (log.members[self.j] / LEVELS**2), False
        for term in np.flatnonzero(self.terms[: ALIKE + 1] * [0, 1, 1]):
            shape, weight = self.curves.background[term] * within, self.terms[term] * (likeness if term == ALIKE else 1)
            share = weight * log.columns(self.rows, sources, shape) * (self.left_out / rate)[:, None]
            expected = weight * (log.exposures.by_node[sources] @ shape) * log.mean_over_events(self.factor)[sources]
            gain = expected + np.log1p(-np.minimum(share, 1 - 1e-6)).sum(axis=0)
            if gain.max(initial=0) > np.log(CONTRADICTS * max(len(sources), 1)):
                self.in_use, dropped = self.in_use * (np.arange(TERMS) != term), True
        if dropped:
            self.terms = self.terms * self.in_use
            self.set_curves(self.curves)
            self.fit_background()
        return dropped

    def curve_tables(self, n_delays: int) -> tuple[Array, Array]:
        """The table and exposures that make the rate linear in the constant's scale, the background's curves and k.

        A common cause ties two events most closely at no delay, so the curves ALL and ALIKE may only fall. Their
        columns stand for the drops from one bin to the next.
        """
        (own, shared), recent = self.recent_exposure, self.recent.copy()
        shared, recent[:, ALL:] = shared.cumsum(axis=2), recent[:, ALL:].cumsum(axis=2)
        scale = self.terms[: ALIKE + 1] * np.column_stack([np.ones(len(self.rows)), self.left_out, self.left_out])
        theta = np.zeros(self.task.cascades.n_nodes)
        theta[self.sources] = self.theta
        tables = (
            self.terms[-1] * self.left_out[:, None],
            (recent * scale[:, :, None].astype(np.float32)).reshape(len(scale), 3 * len(own)),
            by_delay(self.log.events, self.rows, self.log.bins.edges[: n_delays + 1], theta),
        )
        exposures = (
            [self.terms[-1] * self.factor @ self.log.durations],
            self.terms[OWN] * own,
            (self.terms[ALL : ALIKE + 1, None] * np.tensordot(self.factor, shared, 1)).ravel(),
            self.theta @ self.log.exposures.by_node[self.sources, :n_delays],
        )
        return np.hstack(tables, dtype=np.float32), np.concatenate(exposures)
