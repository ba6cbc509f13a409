"""One node's coefficients, given the curves that all nodes share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from glcascade.models.hawkes import sums
from glcascade.models.hawkes.bins import Bins, reach
from glcascade.models.hawkes.echoes import N_ECHOES
from glcascade.models.hawkes.exposure import Exposures
from glcascade.models.hawkes.mixture import Null
from glcascade.models.hawkes.poisson import Profile, maximise
from glcascade.models.presence import NO_PRESENCE, Presence
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

TERMS = N_ECHOES + 1  # of the background: the echoes, then a constant
CONSTANT = N_ECHOES
LEAST_EVENTS = 0.5  # the constant is worth at least so many, so that no event is impossible
TRACKED, MOST_TRACKED = 40, 200  # candidates in a round, beside those that have entered; and in all
TRACKED_PER_SHAPE = 5  # more, for each shape after the first
LEAST_GAIN = 3.0  # in log-likelihood, for a link to enter. Among many, it takes the log of their number
STRENGTHS = 2.0 ** np.arange(-4, 11)  # that the gamma prior of a stream's factor can have, in events
CONTRADICTS = 20  # a likelihood ratio, for each source that is tried
MAX_ROUNDS = 50
MOST_ENTRIES = 2  # of a link in one selection. One that looks strong when out and weak when in would go on for ever


class Curves(NamedTuple):
    bins: Bins
    members: Array  # see `Log`
    background: Array  # echoes x bins
    delays: Array  # shapes x bins: each is a k. The model with no edges has none
    null: Null = Null()
    presence: Presence = NO_PRESENCE
    slow: tuple[int, ...] = ()  # the shapes that stand for shared input, and not for edges
    blocking: tuple[float, float] = (0.0, 0.0)  # the delays between which an inhibiting edge acts

    def on(self, finer: Bins) -> Self:
        """The same curves on finer bins."""
        background, delays = (finer.taken_from(self.bins, curves) for curves in (self.background, self.delays))
        return self._replace(bins=finer, background=background, delays=delays)


class Program(NamedTuple):
    """A node's rate as a linear function of x: the terms of the background, then these links."""

    links: Array
    table: Array
    exposure: Array
    x: Array


@dataclass(eq=False)
class Node:
    """A row is one of its rows in the log. The table has a column for each part of its rate.

    A link is a source with one shape of delay, and is numbered shape x nodes + source.
    """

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
        self.terms[CONSTANT] = self.count.sum() / max(self._watched.sum(), 1e-300)
        self.in_use = np.ones(TERMS, bool)
        if np.count_nonzero(np.diff(log.counts.indptr)) <= 2:  # the echo of just one other node is an edge
            self.in_use[:CONSTANT] = ~self._is_common[:CONSTANT]
        self.links = np.zeros(0, np.int64)  # those that have entered
        self.theta = np.zeros(0)
        self.from_edges = np.zeros(len(self.rows))
        # f comes first, or the node's repeats would take the credit for differences between streams, and keep it.
        self._set_factors(np.ones(len(self.rows)), self._watched)

    def read(self, exposures: Exposures) -> None:
        """Count the recent events; again, once the log has audiences."""
        self.log = exposures.log
        self.rows = self.log.rows(self.j)
        self.count = self.log.count[self.rows]
        self._moments = self.log.moments(self.rows)
        self._first_at_each_time = np.flatnonzero(np.diff(self._moments.until, prepend=-1))
        exposure = exposures.of(self.j)
        self.presence = exposure.at(self.rows)
        self._by_source = exposure.to_sources()
        self._is_common = np.array([*(echo.is_common for echo in self.log.echoes), True])
        self._recent = self.log.recent(self.j, self._moments)
        self._to_echoes = exposure.to_echoes()
        self._watched = exposure.by_stream()

    def set_curves(self, curves: Curves) -> None:
        """The background's columns before f and the presence, and their exposures in each stream."""
        self.curves = curves
        echoes = np.einsum("rcb,cb->rc", self._recent, curves.background.astype(np.float32))
        self._columns = self.in_use * np.column_stack([echoes, np.ones(len(echoes))])
        self._by_stream = np.column_stack([np.einsum("scb,cb->sc", self._to_echoes, curves.background), self._watched])
        self.to_links = (curves.delays @ self._by_source.T).ravel()

    def split(self, links: Array) -> tuple[Array, Array]:
        """Their shapes and their sources."""
        return np.divmod(links, self.log.cascades.n_nodes)

    def sources_with(self, shape: int) -> Array:
        shapes, sources = self.split(self.links)
        return sources[shapes == shape]

    @property
    def time_after_events(self) -> Array:
        """Per bin: for how long it was there at that delay after any event."""
        return self._by_source.sum(axis=0)

    def by_chance(self, source: int) -> Array:
        """Per bin: its events so long after the source's, if they followed only its stream and its presence."""
        rate = self.count.sum() / max(self.factor @ self._watched, 1e-300)
        return rate * self.log.mean_over_events(self.factor)[source] * self._by_source[source]

    def keep_shapes(self, kept: Array) -> None:
        """Number the links for the shapes of this mask alone, and drop those of the others."""
        shape, source = self.split(self.links)
        stays = kept[shape]
        self.links = ((np.cumsum(kept) - 1)[shape] * self.log.cascades.n_nodes + source)[stays]
        self.theta = self.theta[stays]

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
        return float(self.count @ np.log(self.rate) - self.background[1] @ self.terms)

    @property
    def dispersion(self) -> float:
        """The variance of its count in one step, over the mean; or one, if that is more."""
        first = self._first_at_each_time
        if len(first) == self.count.sum():
            return 1.0
        seen = np.add.reduceat(self.count, first)
        mean = self.rate[first] * 2 * self.log.bins.half_step
        # For each step with events, 1 / (exp(mean) - 1) like it have none.
        squares = (seen - mean) ** 2 + mean / special.exprel(mean)
        return max(float(squares.sum() / seen.sum()), 1.0)

    def fit_background(self) -> None:
        table, exposure = self.background
        self.terms = maximise(table, self.count, exposure, self.terms, self.least + self.from_edges)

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
        count = np.bincount(self.stream, share * self.count, len(expected))
        expected = expected * (count.sum() + 1e-9) / expected.sum()
        a = STRENGTHS[:, None]
        marginal = np.sum(special.gammaln(a + count[count > 0]) - special.gammaln(a), axis=1)
        marginal += (a * np.log(a) - (a + count) * np.log(a + expected)).sum(axis=1)
        strength = STRENGTHS[np.argmax(marginal)]
        self.factor = (strength + count) / (strength + expected)
        self.left_out = self.factor[self.stream] * (1 - share * self.count / (strength + count[self.stream]))

    def rough_profiles(self, delay: Array) -> Profile:
        """Of every node as a further source. Only the scale of the present rate may give way to it."""
        pull, bend = self.log.by_source(self._moments, delay, self.presence / self.rate, self.count)
        information = bend - pull**2 / max(self.count.sum(), 1)
        return Profile.matched(pull, information, self._by_source @ delay, self.count.sum()).tempered(self.dispersion)

    def window_profiles(self, windows: Array) -> Profile:
        """Windows x nodes: the same for many curves at once, as if a source's events in two bins were independent."""
        n_bins, log, n_events = reach(windows), self.log, self.count.sum()
        edges, weight = log.bins.edges[: n_bins + 1], self.presence / self.rate
        by_bin = sums.by_source_and_bin(log.events, self._moments, edges, weight, self.count, log.cascades.n_nodes)
        pull, bend = by_bin[..., 0], by_bin[..., 1]
        information = windows[:, :n_bins] ** 2 @ (bend - pull**2 / max(n_events, 1))
        profile = Profile.matched(windows[:, :n_bins] @ pull, information, windows @ self._by_source.T, n_events)
        return profile.tempered(self.dispersion)

    def candidates(self) -> Array:
        """The links that the current fit lacks most: the best of each likely source, and the next best of any."""
        m, n_shapes = self.log.cascades.n_nodes, len(self.curves.delays)
        possible = np.tile(self.task.could_cause(self.j), n_shapes) & (self.to_links > 0)
        possible[self.links] = False
        if not len(self.rows):  # an edge into it would rest on the prior alone
            return np.zeros(0, np.int64)
        if possible.sum() <= TRACKED:
            return np.flatnonzero(possible)
        score = np.concatenate([self.rough_profiles(delay).gain for delay in self.curves.delays])
        links = np.flatnonzero(possible)[np.argsort(-score[possible], kind="stable")]
        for_edges = links[~np.isin(links // m, self.curves.slow)]
        best = for_edges[np.sort(np.unique(for_edges % m, return_index=True)[1])]
        chosen = best[:TRACKED]
        if (known := self.task.known) is not None:
            ties = np.append(known[:, [self.j]].nonzero()[0], known[[self.j]].nonzero()[1])
            chosen = np.union1d(chosen, best[np.isin(best % m, ties)][:MOST_TRACKED])
        n_more = TRACKED_PER_SHAPE * (n_shapes - 1)
        return np.append(chosen, links[~np.isin(links, chosen)][:n_more])

    def with_links(self, more: Array) -> Program:
        """With the links that have entered, and `more`."""
        links = np.append(self.links, more)
        shape, source = self.split(links)
        background, exposure = self.background
        table = np.empty((len(self.rows), TERMS + len(links)), np.float32)
        table[:, :TERMS] = background
        for k in np.unique(shape):
            own = np.flatnonzero(shape == k)
            table[:, TERMS + own] = self.log.columns(self._moments, source[own], self.curves.delays[k])
        table[:, TERMS:] *= self.presence[:, None].astype(np.float32)
        x = np.concatenate([self.terms, self.theta, np.zeros(len(more))])
        return Program(links, table, np.append(exposure, self.to_links[links]), x)

    def keep(self, program: Program) -> None:
        self.terms, theta = program.x[:TERMS], program.x[TERMS:]
        self.links, self.theta = program.links[theta > 0], theta[theta > 0]
        self.from_edges = (program.table[:, TERMS:] @ theta.astype(np.float32)).astype(float)

    @property
    def least_gain(self) -> float:
        return max(LEAST_GAIN, np.log(max(len(self.to_links), 1)))

    def profiles(self, table: Array, exposure: Array, x: Array) -> Profile:
        return Profile.of(table, self.count, exposure, x, self.least).tempered(self.dispersion)

    def fit_links(self, more: Array) -> tuple[Program, Profile]:
        """Stepwise selection. Returns every link that was tried, and its profile given those that entered."""
        _, table, exposure, x = program = self.with_links(more)
        is_link = np.arange(len(x)) >= TERMS
        enough = self.least_gain
        is_free = ~is_link | (x > 0)
        entries = np.zeros(len(x), int)
        for _ in range(MAX_ROUNDS):
            x[is_free] = maximise(table[:, is_free], self.count, exposure[is_free], x[is_free], self.least)
            self.keep(program)
            profile = self.profiles(table, exposure, x)
            gain = profile.gain
            is_weak = is_link & is_free & (gain < enough)
            is_strong = ~is_free & (gain > enough) & (entries < MOST_ENTRIES)
            if is_weak.any():  # the weaker half, since two that stand in for each other both look weak
                is_weak &= gain <= np.quantile(gain[is_weak], 0.5, method="lower")
                is_free[is_weak] = False
                x[is_weak] = 0
            elif is_strong.any() and is_free.sum() < MOST_TRACKED:
                enters = is_strong & (gain >= gain[is_strong].max() / 4)
                is_free |= enters
                entries += enters
            else:
                break
        return program, profile.of_some(slice(TERMS, None))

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
        sources = np.setdiff1d(self.picked, self.split(self.links)[1])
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
        shape[reach(self.curves.delays) :] = 0
        weight = self.terms[term] * log.echoes[term].on(self.j)[sources]
        share = weight * log.columns(self._moments, sources, shape) * (self._row_scales[:, term] / self.rate)[:, None]
        expected = weight * (self._by_source[sources] @ shape) * log.mean_over_events(self.factor)[sources]
        return (expected + self.count @ np.log1p(-np.minimum(share, 1 - 1e-6))) / self.dispersion

    def curve_tables(self, support: Array) -> tuple[Array, Array]:
        """The table and exposures that make the rate linear in the constant's scale, the echoes' curves and the shapes.

        `support` marks the bins that each shape may use.
        A common echo's curve may only fall, so its columns stand for the drops from one bin to the next.
        """
        may_only_fall = self._is_common[:CONSTANT, None]
        row_scales = (self.terms * self._row_scales).astype(np.float32)
        stream_scales = self.terms * self._stream_scales
        recent = np.where(may_only_fall, self._recent.cumsum(axis=2), self._recent) * row_scales[:, :CONSTANT, None]
        to_echoes = np.einsum("scb,sc->cb", self._to_echoes, stream_scales[:, :CONSTANT])
        tables = [row_scales[:, [CONSTANT]], recent.reshape(len(recent), to_echoes.size)]
        exposures = [
            [stream_scales[:, CONSTANT] @ self._watched],
            np.where(may_only_fall, to_echoes.cumsum(axis=1), to_echoes).ravel(),
        ]
        shape, source = self.split(self.links)
        for k, bins in enumerate(support):
            sources, theta = source[shape == k], self.theta[shape == k]
            table = np.zeros((len(self.rows), len(bins)), np.float32)
            by_bin = self.log.by_delay(self._moments, sources, np.outer(theta, bins)) if len(sources) else table
            table[:, : by_bin.shape[1]] = by_bin
            tables.append(table[:, bins] * self.presence[:, None])
            exposures.append(theta @ self._by_source[sources][:, bins])
        return np.hstack(tables, dtype=np.float32), np.concatenate(exposures)
