"""One node's coefficients, given the curves that all nodes share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from glcascade.models.hawkes.echoes import N_ECHOES
from glcascade.models.hawkes.exposure import Exposures
from glcascade.models.hawkes.log import Bins, by_delay, by_source
from glcascade.models.hawkes.mixture import Null
from glcascade.models.hawkes.poisson import Profile, maximise
from glcascade.models.presence import NO_PRESENCE, Presence
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

TERMS = N_ECHOES + 1  # of the background: the echoes, then a constant
CONSTANT = N_ECHOES
LEAST_EVENTS = 0.5  # the constant is worth at least so many, so that no event is impossible
TRACKED, MOST_TRACKED = 40, 200  # candidates in a round, beside those that have entered; and in all
LEAST_GAIN = 3.0  # in log-likelihood, for a source to enter. On many nodes it takes log m
STRENGTHS = 2.0 ** np.arange(-4, 11)  # that the gamma prior of a stream's factor can have, in events
CONTRADICTS = 20  # a likelihood ratio, for each source that is tried
MAX_ROUNDS = 50


class Curves(NamedTuple):
    bins: Bins
    members: Array  # see `Log`
    background: Array  # echoes x bins
    delay: Array  # k, per bin; zero in the model with no edges
    null: Null = Null()
    presence: Presence = NO_PRESENCE


@dataclass(eq=False)
class Node:
    """A row is one of its events. The table has a column for each part of its rate."""

    task: Task
    exposures: Exposures
    j: int

    def __post_init__(self) -> None:
        self.read(self.exposures)
        log = self.log
        self.stream = log.stream[log.cascade[self.rows]]
        self.least = LEAST_EVENTS / max(log.durations.sum(), 1e-300)
        self.factor = np.ones(len(log.streams))  # f
        self.left_out = np.ones(len(self.rows))  # each row's f, as it would be without the row
        self.terms = np.zeros(TERMS)
        self.terms[CONSTANT] = len(self.rows) / max(self._watched.sum(), 1e-300)
        self.in_use = np.ones(TERMS, bool)
        if np.count_nonzero(np.diff(log.counts.indptr)) <= 2:  # the echo of just one other node is an edge
            self.in_use[:CONSTANT] = ~self._is_common[:CONSTANT]
        self.sources = np.zeros(0, np.int64)
        self.theta = np.zeros(0)
        self.from_edges = np.zeros(len(self.rows))
        # f comes first, or the node's repeats would take the credit for differences between streams, and keep it.
        self._set_factors(np.ones(len(self.rows)), self._watched)

    def read(self, exposures: Exposures) -> None:
        """Count the recent events; again, once the log has audiences."""
        self.log = exposures.log
        self.rows = self.log.rows(self.j)
        exposure = exposures.of(self.j)
        self.presence = exposure.at(self.rows)
        self._by_source = exposure.to_sources()
        self._is_common = np.array([*(echo.is_common for echo in self.log.echoes), True])
        self._recent = self.log.recent(self.j)
        self._to_echoes = exposure.to_echoes()
        self._watched = exposure.by_stream()

    def set_curves(self, curves: Curves) -> None:
        """The background's columns before f and the presence, and their exposures in each stream."""
        self.curves = curves
        echoes = np.einsum("rcb,cb->rc", self._recent, curves.background.astype(np.float32))
        self._columns = self.in_use * np.column_stack([echoes, np.ones(len(echoes))])
        self._by_stream = np.column_stack([np.einsum("scb,cb->sc", self._to_echoes, curves.background), self._watched])
        self.to_sources = self._by_source @ curves.delay

    @property
    def _row_scales(self) -> Array:
        """Rows x terms."""
        return np.where(self._is_common, (self.left_out * self.presence)[:, None], 1.0)

    @property
    def _stream_scales(self) -> Array:
        """Streams x terms."""
        return np.where(self._is_common, self.factor[:, None], 1.0)

    @property
    def background(self) -> tuple[Array, Array]:
        """The table and the exposures of its terms."""
        return self._columns * self._row_scales, np.sum(self._by_stream * self._stream_scales, axis=0)

    @property
    def rate(self) -> Array:
        return self.background[0] @ self.terms + self.least + self.from_edges

    @property
    def log_likelihood_alone(self) -> float:
        """Of a fit with no edges."""
        return float(np.log(self.rate).sum() - self.background[1] @ self.terms)

    def fit_background(self) -> None:
        table, exposure = self.background
        self.terms = maximise(table, exposure, self.terms, self.least + self.from_edges)

    def from_common_echoes(self) -> Array:
        """Per bin of delay: the events that they are expected to give."""
        coefficients = np.where(self._is_common, self.terms, 0)[:CONSTANT]
        return np.einsum("s,scb,cb,c->b", self.factor, self._to_echoes, self.curves.background, coefficients)

    def learn_factors(self) -> None:
        common = np.where(self._is_common, self.terms, 0)
        self._set_factors(self.background[0] @ common / self.rate, self._by_stream @ common)

    def _set_factors(self, share: Array, expected: Array) -> None:
        """f has a gamma prior of learned strength. Each event is left out of its own, or it would explain itself.

        `share` is the part of each row that the terms with f explain, and `expected` their events per stream at f = 1.
        """
        if len(expected) == 1 or not expected.sum() > 0:
            return
        count = np.bincount(self.stream, share, len(expected))
        expected = expected * (count.sum() + 1e-9) / expected.sum()
        a = STRENGTHS[:, None]
        marginal = np.sum(special.gammaln(a + count[count > 0]) - special.gammaln(a), axis=1)
        marginal += (a * np.log(a) - (a + count) * np.log(a + expected)).sum(axis=1)
        strength = STRENGTHS[np.argmax(marginal)]
        self.factor = (strength + count) / (strength + expected)
        self.left_out = self.factor[self.stream] * (1 - share / (strength + count[self.stream]))

    def rough_profiles(self, delay: Array) -> Profile:
        """Of every node as a further source. Only the scale of the present rate may give way to it."""
        log, weight = self.log, self.presence / self.rate
        pull, bend = by_source(log.events, self.rows, log.horizon(delay), delay, weight, log.cascades.n_nodes).T
        shared = pull**2 / max(len(weight), 1)
        information = np.maximum(bend - shared, shared + 1e-300)
        chance = np.where(pull > 0, pull / information, 1.0)
        return Profile(pull * chance, chance, np.maximum(self._by_source @ delay, 1e-12))

    def candidates(self) -> Array:
        """The sources that the current fit lacks most."""
        possible = self.task.could_cause(self.j) & (self.to_sources > 0)
        possible[self.sources] = False
        if not len(self.rows):  # an edge into it would rest on the prior alone
            return np.zeros(0, np.int64)
        if possible.sum() <= TRACKED:
            return np.flatnonzero(possible)
        score = self.rough_profiles(self.curves.delay).gain
        best = np.flatnonzero(possible)[np.argsort(-score[possible], kind="stable")]
        known = self.task.known
        if known is None:
            return best[:TRACKED]
        tied = np.isin(best, np.append(known[:, [self.j]].nonzero()[0], known[[self.j]].nonzero()[1]))
        return np.union1d(best[:TRACKED], best[tied][:MOST_TRACKED])

    def with_sources(self, more: Array) -> tuple[Array, Array, Array, Array]:
        """The sources that have entered and `more`; and the table, exposures and coefficients, background first."""
        sources = np.append(self.sources, more)
        table, exposure = self.background
        columns = self.log.columns(self.rows, sources, self.curves.delay) * self.presence[:, None].astype(np.float32)
        table = np.hstack([table, columns], dtype=np.float32)
        exposure = np.append(exposure, self.to_sources[sources])
        return sources, table, exposure, np.concatenate([self.terms, self.theta, np.zeros(len(more))])

    def keep(self, sources: Array, table: Array, x: Array) -> None:
        self.terms, theta = x[:TERMS], x[TERMS:]
        self.sources, self.theta = sources[theta > 0], theta[theta > 0]
        self.from_edges = (table[:, TERMS:] @ theta.astype(np.float32)).astype(float)

    def fit_sources(self, more: Array) -> tuple[Array, Profile]:
        """Stepwise selection. Returns every source that was tried, and its profile given those that entered."""
        sources, table, exposure, x = self.with_sources(more)
        is_source = np.arange(len(x)) >= TERMS
        enough = max(LEAST_GAIN, np.log(self.task.cascades.n_nodes))
        is_free = ~is_source | (x > 0)
        for _ in range(MAX_ROUNDS):
            x[is_free] = maximise(table[:, is_free], exposure[is_free], x[is_free], self.least)
            profile = Profile.of(table, exposure, x, self.least)
            gain = profile.gain
            is_weak = is_source & is_free & (gain < enough)
            is_strong = ~is_free & (gain > enough)
            if is_weak.any():  # the weaker half, since two that stand in for each other both look weak
                is_weak &= gain <= np.quantile(gain[is_weak], 0.5, method="lower")
                is_free[is_weak] = False
                x[is_weak] = 0
            elif is_strong.any() and is_free.sum() < MOST_TRACKED:
                is_free |= is_strong & (gain >= gain[is_strong].max() / 4)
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
        """Drop a common echo if leaving some source out of it fits clearly better. Returns whether one was dropped.

        A common cause makes each of its nodes a sign of the others. A term that fails this stands in for several edges.
        Without this, average precision on the public wireless alarms falls from 0.57 to 0.44.
        A term is kept if the user has ruled out some of the node's edges, since nothing else could stand in for those.
        """
        if self.task.could_cause(self.j).sum() < self.task.cascades.n_nodes - 1:
            return False
        sources = np.setdiff1d(self.picked, self.sources)
        enough = np.log(CONTRADICTS * max(len(sources), 1))
        dropped = [
            term
            for term, echo in enumerate(self.log.echoes)
            if echo.is_common and self.terms[term] > 0 and self._gains_without(term, sources).max(initial=0) > enough
        ]
        if dropped:
            self.in_use = self.in_use & ~np.isin(np.arange(TERMS), dropped)
            self.terms = np.where(self.in_use, self.terms, 0)
            self.set_curves(self.curves)
            self.fit_background()
        return bool(dropped)

    def _gains_without(self, term: int, sources: Array) -> Array:
        """In log-likelihood, if one source were left out of this echo at the delays over which edges act."""
        log = self.log
        shape = self.curves.background[term].copy()
        shape[len(log.horizon(self.curves.delay)) - 1 :] = 0
        weight = self.terms[term] * log.echoes[term].on(self.j)[sources]
        share = weight * log.columns(self.rows, sources, shape) * (self._row_scales[:, term] / self.rate)[:, None]
        expected = weight * (self._by_source[sources] @ shape) * log.mean_over_events(self.factor)[sources]
        return expected + np.log1p(-np.minimum(share, 1 - 1e-6)).sum(axis=0)

    def curve_tables(self, n_delays: int) -> tuple[Array, Array]:
        """The table and exposures that make the rate linear in the constant's scale, the echoes' curves and k.

        A common echo's curve may only fall, so its columns stand for the drops from one bin to the next.
        """
        may_only_fall = self._is_common[:CONSTANT, None]
        row_scales = (self.terms * self._row_scales).astype(np.float32)
        stream_scales = self.terms * self._stream_scales
        recent = np.where(may_only_fall, self._recent.cumsum(axis=2), self._recent) * row_scales[:, :CONSTANT, None]
        to_echoes = np.einsum("scb,sc->cb", self._to_echoes, stream_scales[:, :CONSTANT])
        theta = np.zeros(self.task.cascades.n_nodes)
        theta[self.sources] = self.theta
        from_edges = by_delay(self.log.events, self.rows, self.log.bins.edges[: n_delays + 1], theta)
        tables = (
            row_scales[:, [CONSTANT]],
            recent.reshape(len(recent), to_echoes.size),
            from_edges * self.presence[:, None],
        )
        exposures = (
            [stream_scales[:, CONSTANT] @ self._watched],
            np.where(may_only_fall, to_echoes.cumsum(axis=1), to_echoes).ravel(),
            self.theta @ self._by_source[self.sources, :n_delays],
        )
        return np.hstack(tables, dtype=np.float32), np.concatenate(exposures)
