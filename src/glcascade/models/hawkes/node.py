"""One node's coefficients, given the curves that all nodes share."""

import math
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from glcascade.models.hawkes.bins import Bins, reach
from glcascade.models.hawkes.echoes import ALL, CONSTANT, IS_COMMON, TERMS
from glcascade.models.hawkes.exposure import Exposure
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.mixture import Null
from glcascade.models.hawkes.poisson import Profile, maximise
from glcascade.models.presence import NO_PRESENCE, Presence
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array, kernel

LEAST_EVENTS = 0.5  # the constant is worth at least so many, so that no event is impossible
PICKED = 40  # sources of a node, at random
MOST_LINKS = 200  # of a node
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

    @property
    def n_nodes(self) -> int:
        return len(self.members)

    @property
    def for_edges(self) -> Array:
        """The shapes that are not slow."""
        return np.array([k for k in range(len(self.delays)) if k not in self.slow], np.int64)

    def on(self, finer: Bins) -> Self:
        """The same curves on finer bins."""
        background, delays = (finer.taken_from(self.bins, curves) for curves in (self.background, self.delays))
        return self._replace(bins=finer, background=background, delays=delays)


class Program(NamedTuple):
    """A node's rate as a linear function of x: the terms of the background, then these links."""

    links: Array
    table: Array  # x's entries x rows
    exposure: Array
    x: Array


class Seen:
    """What one node's fits read from the log. A row is one of its rows in the log."""

    def __init__(self, exposure: Exposure, recent: Array | None = None, tabulated: bool = False) -> None:
        """`recent` is that of `Log.recent`, if it is at hand. For `tabulated`, see `Exposure.after_sources`."""
        self.log = log = exposure.log
        self.j = j = exposure.j
        self.rows = log.rows(j)
        self.moments = log.moments(self.rows)
        self.presence = exposure.at(self.rows)
        self.recent = log.recent(j, self.moments) if recent is None else recent
        self.to_echoes = exposure.to_echoes()
        self.watched = exposure.by_stream()
        self.after_sources = exposure.after_sources(tabulated)


@kernel
def _scaled_rows(table: Array, common: Array) -> tuple[Array, Array]:
    """Terms x rows: each one's scale, which is `common` for the common terms; and the table times that."""
    scales, scaled = np.empty(table.shape, np.float32), np.empty(table.shape, np.float32)
    for term in range(len(table)):
        for r in range(len(common)):
            scales[term, r] = common[r] if IS_COMMON[term] else 1.0
            scaled[term, r] = table[term, r] * scales[term, r]
    return scales, scaled


class Node:
    """No step visits the nodes that it never meets.

    A link is a source with one shape of delay, and is numbered shape x nodes + source.
    """

    def __init__(self, task: Task, seen: Seen) -> None:
        self.task = task
        self.seen = seen  # it may be replaced, once the log has audiences or finer bins. Curves are then set anew
        self.j = seen.j
        self.rows = seen.rows
        log = seen.log
        self.count = log.count[self.rows]
        self.n_events = float(self.count.sum())
        self.stream = log.stream[log.cascade[self.rows]]
        self.least = LEAST_EVENTS / max(log.watched, 1e-300)
        self.factor = np.ones(len(log.streams))  # f
        self.left_out = np.ones(len(self.rows))  # each row's f, as it would be without the row
        self.terms = np.zeros(TERMS)
        self.terms[CONSTANT] = self.n_events / max(self.seen.watched.sum(), 1e-300)
        self.in_use = np.ones(TERMS, bool)
        if log.n_active <= 2:  # the echo of just one other node is an edge
            self.in_use[:CONSTANT] = ~IS_COMMON[:CONSTANT]
        self.links = np.zeros(0, np.int64)  # those that have entered
        self.theta = np.zeros(0)
        self.from_edges = np.zeros(len(self.rows))
        # f comes first, or the node's repeats would take the credit for differences between streams, and keep it.
        self._set_factors(np.ones(len(self.rows)), self.seen.watched)

    @property
    def log(self) -> Log:
        return self.seen.log

    def set_curves(self, curves: Curves) -> None:
        """The background's table before f and the presence, and its exposures in each stream."""
        self.curves = curves
        self._table = np.empty((TERMS, len(self.rows)), np.float32)
        np.matmul(curves.background[:, None].astype(np.float32), self.seen.recent, out=self._table[:CONSTANT, None])
        self._table[CONSTANT] = 1
        if not self.in_use.all():
            self._table[~self.in_use] = 0
        self._by_stream = np.empty((len(self.factor), TERMS))
        self._by_stream[:, :CONSTANT] = np.einsum("scb,cb->sc", self.seen.to_echoes, curves.background)
        self._by_stream[:, CONSTANT] = self.seen.watched
        self._scale_background()

    def _scale_background(self) -> None:
        self.row_scales, self.term_table = _scaled_rows(self._table, self.left_out * self.seen.presence)
        self.stream_scales = np.where(IS_COMMON, self.factor[:, None], 1.0)
        self.term_exposures = (self._by_stream * self.stream_scales).sum(axis=0)

    def split(self, links: Array) -> tuple[Array, Array]:
        """Their shapes and their sources."""
        return np.divmod(links, self.log.cascades.n_nodes)

    def sources_with(self, shape: int) -> Array:
        shapes, sources = self.split(self.links)
        return sources[shapes == shape]

    def to_links(self, links: Array) -> Array:
        """Their exposures."""
        shape, source = self.split(links)
        return self.seen.after_sources.under(self.curves.delays, source)[shape, np.arange(len(links))]

    @property
    def time_after_events(self) -> Array:
        """Per bin: for how long it was there at that delay after any event of another node."""
        return self.seen.to_echoes[:, ALL].sum(axis=0)

    def by_chance(self, source: int) -> Array:
        """Per bin: its events so long after the source's, if they followed only its stream and its presence."""
        rate, sources = self.n_events / max(float(self.factor @ self.seen.watched), 1e-300), np.array([source])
        return rate * self.log.mean_over_events(self.factor, sources) * self.seen.after_sources.by_bin(sources)[0]

    def keep_shapes(self, kept: Array) -> None:
        """Number the links for the shapes of this mask alone, and drop those of the others."""
        shape, source = self.split(self.links)
        stays = kept[shape]
        self.links = ((np.cumsum(kept) - 1)[shape] * self.log.cascades.n_nodes + source)[stays]
        self.theta = self.theta[stays]

    @property
    def rate(self) -> Array:
        return self.terms @ self.term_table + self.least + self.from_edges

    @property
    def log_likelihood_alone(self) -> float:
        """Of a fit with no edges."""
        return float(self.count @ np.log(self.rate) - self.term_exposures @ self.terms)

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """The first row at each of its times, and its events then."""
        tied = self.log.first_tied(self.rows)
        first = np.flatnonzero(tied != np.append(-1, tied[:-1]))
        return first, np.add.reduceat(self.count, first)

    @property
    def dispersion(self) -> float:
        """The variance of its count in one step, over the mean; or one, if that is more."""
        first, seen = self._steps
        if len(first) == self.n_events:
            return 1.0
        mean = self.rate[first] * 2 * self.log.bins.half_step
        # For each step with events, 1 / (exp(mean) - 1) like it have none.
        squares = (seen - mean) ** 2 + mean / special.exprel(mean)
        return max(float(squares.sum() / self.n_events), 1.0)

    def fit_background(self) -> None:
        rest = self.least + self.from_edges
        self.terms = maximise(self.term_table, self.count, self.term_exposures, self.terms, rest)

    def from_common_echoes(self) -> Array:
        """Per bin of delay: the events that they are expected to give."""
        exposures = np.einsum("s,scb->cb", self.factor, self.seen.to_echoes)
        return (IS_COMMON * self.terms)[:CONSTANT] @ (exposures * self.curves.background)

    def learn_factors(self) -> None:
        if len(self.factor) > 1:
            common = IS_COMMON * self.terms
            self._set_factors(common @ self.term_table / self.rate, self._by_stream @ common)
            self._scale_background()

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

    def with_links(self, more: Array) -> Program:
        """With the links that have entered, and `more`."""
        links = np.append(self.links, more)
        shape, source = self.split(links)
        columns = self.log.columns(self.seen.moments, source, self.curves.delays[shape])
        columns *= self.seen.presence.astype(np.float32)
        exposure = np.concatenate([self.term_exposures, self.to_links(links)])
        x = np.concatenate([self.terms, self.theta, np.zeros(len(more))])
        return Program(links, np.concatenate([self.term_table, columns]), exposure, x)

    def keep(self, program: Program) -> None:
        self.terms, theta = program.x[:TERMS].copy(), program.x[TERMS:]
        entered = np.flatnonzero(theta > 0)
        self.links, self.theta = program.links[entered], theta[entered]
        self.from_edges = (self.theta.astype(np.float32) @ program.table[TERMS + entered]).astype(float)

    @property
    def least_gain(self) -> float:
        return max(LEAST_GAIN, math.log(max(len(self.curves.delays) * self.log.cascades.n_nodes, 1)))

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
            x[:] = maximise(table, self.count, exposure, x, self.least, is_free)
            self.keep(program)
            profile = self.profiles(table, exposure, x)
            gain = profile.gain
            is_weak = is_link & is_free & (gain < enough)
            is_strong = ~is_free & (gain > enough) & (entries < MOST_ENTRIES)
            if is_weak.any():  # the weaker half, since two that stand in for each other both look weak
                is_weak &= gain <= np.sort(gain[is_weak])[(is_weak.sum() - 1) // 2]
                is_free[is_weak] = False
                x[is_weak] = 0
            elif is_strong.any() and is_free.sum() < MOST_LINKS:
                enters = is_strong & (gain >= gain[is_strong].max() / 4)
                is_free |= enters
                entries += enters
            else:
                break
        return program, profile.of_some(slice(TERMS, None))

    def may_have(self, sources: Array) -> Array:
        """Which of these could be its sources."""
        return self.task.permits(sources, self.j) & (sources != self.j)

    @cached_property
    def permitted(self) -> Array | None:
        """Its possible sources, if the user has ruled out any."""
        if self.task.allowed is None and self.task.forbidden is None:
            return None
        sources = np.flatnonzero(self.task.could_cause(self.j))
        return sources if len(sources) < self.log.cascades.n_nodes - 1 else None

    @property
    def n_possible(self) -> int:
        """Of its sources."""
        return self.log.cascades.n_nodes - 1 if self.permitted is None else len(self.permitted)

    @cached_property
    def picked(self) -> Array:
        """Some possible sources, at random."""
        rng = np.random.default_rng([self.task.settings.seed, self.j])
        places = rng.choice(self.n_possible, min(self.n_possible, PICKED), replace=False)
        return places + (places >= self.j) if self.permitted is None else self.permitted[places]

    def drop_contradicted(self) -> bool:
        """Drop a common echo if leaving some source out of it fits clearly better. Returns whether one was dropped.

        A common cause makes each of its nodes a sign of the others. A term that fails this stands in for several edges.
        Without this, average precision on the public wireless alarms falls from 0.57 to 0.44.
        A term is kept if the user has ruled out some of the node's edges, since nothing else could stand in for those.
        """
        explained = (IS_COMMON * self.terms * self.term_exposures)[:CONSTANT]
        suspects = np.flatnonzero(explained > math.log(CONTRADICTS))  # no source can gain more than that
        if self.permitted is not None or not len(suspects):
            return False
        sources = np.setdiff1d(self.picked, self.split(self.links)[1])
        dropped = [term for term in suspects.tolist() if self._is_contradicted(term, sources)]
        if dropped:
            self.in_use = self.in_use & ~np.isin(np.arange(TERMS), dropped)
            self.terms = np.where(self.in_use, self.terms, 0)
            self.set_curves(self.curves)
            self.fit_background()
        return bool(dropped)

    def _is_contradicted(self, term: int, sources: Array) -> bool:
        """Whether it gains to leave one of these sources out of this echo, at the delays over which edges act."""
        log = self.log
        enough = math.log(CONTRADICTS * max(len(sources), 1)) * self.dispersion
        curve = self.curves.background[term].copy()
        curve[reach(self.curves.delays) :] = 0
        weight = self.terms[term] * log.echoes[term].on(self.j, sources)
        expected = (
            weight * self.seen.after_sources.under(curve[None], sources)[0] * log.mean_over_events(self.factor, sources)
        )
        could = expected > enough
        if not could.any():
            return False
        given = log.columns(self.seen.moments, sources[could], np.outer(weight[could], curve))
        share = given * (self.row_scales[term] / self.rate)
        return bool(np.any(expected[could] + np.log1p(-np.minimum(share, 1 - 1e-6)) @ self.count > enough))
