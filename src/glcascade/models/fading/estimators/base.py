"""What the two estimators share: the first fit with no edges, and the screening of pairs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from glcascade.estimators.base import Estimate, Estimator, NodeFit
from glcascade.estimators.posterior.pairs import Pairs, possible_edges
from glcascade.estimators.posterior.slab import Slab
from glcascade.models.fading import screen
from glcascade.models.fading.background.alone import Backgrounds, Shape, learned_alone, redrawn, resumed, without_edges
from glcascade.models.fading.background.hidden.learning import AnyFit
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.calendar import PresenceTable
from glcascade.models.fading.fade import Fade
from glcascade.models.fading.likelihood import Fitted, suspected_groups
from glcascade.models.fading.links import Rows
from glcascade.models.fading.partial_likelihood import PartialLikelihood
from glcascade.models.fading.risk_sets import RiskSets, draws_at_risk
from glcascade.models.presence import NO_PRESENCE, learn_presence
from glcascade.problem.task import Task
from glcascade.runtime.blocks import spans
from glcascade.runtime.compiling import Array
from glcascade.runtime.spread import cut, itself
from glcascade.runtime.threads import off_main_thread, thread_map

# An infection has one parent, so few more candidates than infections can matter. This bounds the memory.
PAIRS_PER_INFECTION, SPARE_PAIRS = 2, 8
SCREENED = -7.0  # log odds of an edge below which a pair is not tracked, on sparse data
FIRST_WEIGHT, FIRST_SPREAD = 0.1, 1.0  # the first guess at theta, and at the spread of its logarithm
# The share of infections first credited to edges. It must be small: with a free baseline hazard, a complete graph of
# equal edges fits just as no graph does, so edges have to grow from nothing on their evidence.
FIRST_SHARE = 0.05
LIMITS = (0.01, 7.0)  # of theta: a chance of transmission from 1% to 99.9%
RIVAL_ROUNDS = 3  # of the background with no edges, once the held-out cascades have joined it


class Start(NamedTuple):
    background: AnyFit  # put away, since it waits while its copy is fitted
    fade: Fade
    slab: Slab
    density: float
    shape: Shape = Shape()
    rival: Background | None = None  # the best background with no edges
    pairs: pd.DataFrame | None = None  # those of the draft that is resumed, which need no first screening

    def likelihood(self, task: Task) -> tuple[PartialLikelihood, float]:
        """A new one, with no pair tracked; and the factor by which it has rescaled the background."""
        background, settings = self.background.restarted(), task.settings
        m = task.cascades.n_nodes
        cox = PartialLikelihood(background.sets, self.fade, m, background, settings.popularity, place=task.place)
        return cox, cox.set_baseline(np.zeros(0))


class Screened(NamedTuple):
    """Sorted by target, then source."""

    source: Array
    target: Array
    log_odds: Array  # of an edge
    theta: Array  # a first guess


def start_from(task: Task, shape: Shape, table: PresenceTable | None = None) -> Start:
    """The fit with no edges."""
    return _start(task, shape, without_edges(task.cascades, shape, task.settings.seed, task.place, table))


def start_again(task: Task, first: Start) -> Start:
    """The same with audiences that are drawn anew, for another run on the cascades of the `first`."""
    alone = redrawn(task.cascades, first.background, first.shape, task.settings.seed, task.place)
    return _start(task, first.shape, alone)


def _start(task: Task, shape: Shape, alone: AnyFit) -> Start:
    fade = Fade(task.settings.delay or "learned", task.settings.ties)
    slab = Slab.lognormal(np.log(FIRST_WEIGHT), FIRST_SPREAD, LIMITS)
    out_degree = FIRST_SHARE * alone.sets.draws.sum() / task.cascades.n_events / (slab.mass @ slab.theta)
    density = float(np.clip(out_degree / max(possible_edges(task)[0].max(), 1), 1e-9, 0.5))
    return Start(alone.put_away(task.place), fade, slab, density, shape)


def resume_from(task: Task, draft: Estimate) -> Start:
    """Go on from a fit to some of the cascades."""
    extras, table = draft.extras, _presence_again(task, draft)
    rival = _rival(task, draft, table)
    fit = resumed(task.cascades, extras.background, task.settings.seed, task.place, table).put_away(task.place)
    pairs = draft.pairs[["source", "target", "theta", "log_odds"]]
    slab, density = extras.prior
    return Start(fit, extras.fade, slab, density, Shape.of(extras.background), rival, pairs)


def _presence_again(task: Task, draft: Estimate) -> PresenceTable:
    """Learned on all the cascades, if the draft had any."""
    presence = NO_PRESENCE
    if draft.extras.presence:
        presence = learn_presence(task.cascades, task.settings.seed, task.place.here)
    return PresenceTable.of(task.cascades, presence)


def _rival(task: Task, draft: Estimate, table: PresenceTable) -> Background:
    """The draft's best background with no edges, on all the cascades and so on all their streams."""
    fit = resumed(task.cascades, draft.extras.rival, task.settings.seed, task.place, table)
    return learned_alone(fit, RIVAL_ROUNDS).parameters


class FadingEstimator(Estimator):
    options: tuple[str, ...] = ("delay", "ties", "popularity", "audiences", "early_birds")
    resumes = True

    def drafts(self, task: Task, backgrounds: Backgrounds) -> dict[str, Callable[[], Estimate]]:
        """With audiences and without, unless the user has said how many.

        Audiences that are not there would take the credit for real edges, and those left out would become false ones.
        """
        simplest = off_main_thread(lambda: backgrounds.simplest)
        # These are fitted once, before the drafts' threads start.
        thread_map(partial(getattr, backgrounds), ["rival", "other_rivals"], task.fits_at_once)
        shapes = {"": simplest.as_asked(task.settings)}
        if task.settings.audiences is None and backgrounds.audiences_help:
            shapes["with audiences"] = backgrounds.richest.as_asked(task.settings)
        return {name: partial(self._with_rivals, task, backgrounds, shape) for name, shape in shapes.items()}

    def revised(self, task: Task, backgrounds: Backgrounds, draft: Estimate) -> Estimate | None:
        """Afresh with hidden sources, if the draft leads one to suspect any. Its edges would stand in their way."""
        groups = suspected_groups(Fitted.of(draft, task.settings.popularity), task.cascades)
        before = Shape.of(draft.extras.background)
        if not groups or set(groups) == set(before.groups):
            return None
        shape = before._replace(groups=groups)
        estimate = self._with_rivals(task, backgrounds, shape)
        rivals = *estimate.extras.other_rivals, backgrounds.fit(shape).parameters
        backgrounds.forget(shape)
        return replace(estimate, extras=estimate.extras._replace(other_rivals=rivals))

    def _with_rivals(self, task: Task, backgrounds: Backgrounds, shape: Shape) -> Estimate:
        """A draft, with the backgrounds that it has to beat."""
        estimate = self.draft(task, _start(task, shape, backgrounds.fit(shape)))
        extras = estimate.extras._replace(rival=backgrounds.rival, other_rivals=backgrounds.other_rivals)
        return replace(estimate, extras=extras)

    def draft(self, task: Task, start: Start) -> Estimate:
        return self.merge(task, start, self.fit_nodes(task, start, np.arange(task.cascades.n_nodes)))

    def plan(self, task: Task) -> Start:
        """Afresh, with the background that the best draft had. There is no draft if nothing could be held out."""
        if task.earlier is None:
            start = off_main_thread(lambda: start_from(task, Shape().as_asked(task.settings)))
            return start._replace(rival=start.background.parameters)
        table = off_main_thread(lambda: _presence_again(task, task.earlier))
        start = off_main_thread(lambda: start_from(task, Shape.of(task.earlier.extras.background), table))
        return start._replace(rival=off_main_thread(lambda: _rival(task, task.earlier, table)))

    def fit_nodes(self, task: Task, plan: Start, nodes: Array) -> Estimate:
        if plan.pairs is None:
            found = off_main_thread(lambda: first_screening(task, plan, plan.likelihood(task)[0], nodes))
            pairs = pd.DataFrame({name: np.asarray(getattr(found, name)) for name in ("source", "target", "theta")})
        else:
            pairs = plan.pairs[np.isin(plan.pairs["target"], nodes)]
        return Estimate(pairs, node_table(task, plan).iloc[nodes])


def node_table(task: Task, start: Start) -> pd.DataFrame:
    n_measurements = draws_at_risk(start.background.sets, task.cascades.n_nodes)
    return pd.DataFrame({"n_measurements": n_measurements, **NodeFit._field_defaults}, np.arange(len(n_measurements)))


def first_screening(task: Task, start: Start, cox: PartialLikelihood, nodes: Array) -> Screened:
    return screened(task, cox, current_fit(cox, cox.outside, start.slab), logit(start.density), nodes)


def current_fit(cox: PartialLikelihood, hazard: Array, slab: Slab) -> screen.CurrentFit:
    mass = slab.mass.reshape(screen.POINTS, -1).sum(axis=1)
    theta = (slab.mass * slab.theta).reshape(screen.POINTS, -1).sum(axis=1) / mass
    sums = cox.baseline, np.cumsum(cox.baseline), np.asarray(cox.whole), cox.source_exposure
    return screen.CurrentFit(cox.fade.table, *sums, cox.rows, hazard, theta, np.log(mass))


def screened(
    task: Task, cox: PartialLikelihood, current: screen.CurrentFit, log_odds: float, nodes: Array,
    known: Pairs | None = None,
) -> Screened:  # fmt: skip
    """The best candidates of these nodes, other than those `known`. They stay where `cox` has their targets."""
    known = known or Pairs(task, *np.zeros((2, 0), np.int64))
    own_pairs, own_rows = spans(known.start, cox.targets), spans(cox.rows.first, cox.targets)
    parts = cox.place.blocks(
        _best_candidates,
        np.split(nodes, np.searchsorted(nodes, [run.start for run in cox.targets[1:]])),
        own_pairs,
        cut(known.source, own_pairs),
        own_rows,
        cut(cox.rows.event, own_rows),
        cut(current.hazard, own_rows),
        sets=cox.shared_sets,
        current=current._replace(rows=Rows(cox.rows.event[:0], cox.rows.first), hazard=np.zeros(0)),
        first_pair=known.start,
        log_odds=log_odds,
        permits=task.permits,
    )
    return Screened(*parts.joined(itself))


def _best_candidates(
    nodes: Array, pairs: slice, parents: Array, rows: slice, event: Array, hazard: Array, sets: RiskSets,
    current: screen.CurrentFit, first_pair: Array, log_odds: float, permits: Callable[[Array, Array], Array],
) -> Screened:  # fmt: skip
    """A block gets only its own known `pairs` and its own `rows`, each with what belongs to them."""
    current = current._replace(rows=Rows(event, current.rows.first - rows.start), hazard=hazard)
    n_rows, known = np.diff(current.rows.first), (first_pair - pairs.start, parents)
    source, target, evidence, mean = screen.candidates(sets, current, nodes, *known, least_odds(n_rows) - log_odds)
    kept = np.flatnonzero(permits(source, target))
    kept = kept[within_room(target[kept], evidence[kept], n_rows)]
    kept = kept[np.argsort(target[kept] << 32 | source[kept])]
    odds = log_odds + evidence[kept]
    return Screened(source[kept], target[kept], odds, expit(odds) * mean[kept])


def least_odds(n_rows: Array) -> Array:
    """Per node: the log odds below which a pair into it is not tracked.

    With many infections to each candidate, a small error in the background is a large one in the odds. With one
    limit for all nodes, F1 on a faint network falls by 0.01.
    """
    return SCREENED * (1 + n_rows / len(n_rows))


def within_room(target: Array, score: Array, n_rows: Array) -> Array:
    """Which pairs are among the best of their target, for which it has room. Those tied for last place all go."""
    room, counts = PAIRS_PER_INFECTION * n_rows + SPARE_PAIRS, np.bincount(target, minlength=len(n_rows))
    crowded = np.flatnonzero(counts > room)
    # One key orders by target, then by falling score: the bits of a positive float are in the order of its value.
    rank = np.exp(-np.arcsinh(score)).astype(np.float32).view(np.int32)
    keys, limit = target << 32 | rank, np.full(len(room), np.iinfo(np.int64).max)
    first = np.cumsum(counts[crowded]) - counts[crowded]
    limit[crowded] = np.sort(keys[(counts > room)[target]])[first + room[crowded]]
    return keys < limit[target]
