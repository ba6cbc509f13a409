"""What the two estimators share: the first fit with no edges, and the screening of pairs."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from glcascade.estimators.base import Estimator, NodeFit
from glcascade.estimators.posterior.pairs import possible_edges
from glcascade.estimators.posterior.slab import Slab
from glcascade.models.fading import screen
from glcascade.models.fading.background.alone import Shape, without_edges
from glcascade.models.fading.background.learning import BackgroundFit
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.fade import Fade
from glcascade.models.fading.partial_likelihood import PartialLikelihood
from glcascade.problem.measurements import node_slots
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

# An infection has one parent, so few more candidates than infections can matter. This bounds the memory.
PAIRS_PER_INFECTION, SPARE_PAIRS = 4, 16
SCREENED = -8.0  # log odds of an edge below which a pair is not tracked
FIRST_WEIGHT, FIRST_SPREAD = 0.1, 1.0  # the first guess at theta, and at the spread of its logarithm
# The share of infections first credited to edges. It must be small: with a free baseline hazard, a complete graph of
# equal edges fits just as no graph does, so edges have to grow from nothing on their evidence.
FIRST_SHARE = 0.05
LIMITS = (0.01, 7.0)  # of theta: a chance of transmission from 1% to 99.9%


class Start(NamedTuple):
    cox: PartialLikelihood
    slab: Slab
    density: float
    current: screen.CurrentFit
    shape: Shape = Shape()
    rival: Background | None = None  # the best background with no edges


def start_from(task: Task, shape: Shape, background: BackgroundFit | None = None) -> Start:
    """The fit with no edges; `background` is that fit, if it is at hand."""
    settings = task.settings
    background = (background or without_edges(task.cascades, shape, settings.seed)).restarted()
    fade = Fade(settings.delay or "learned", settings.ties)
    cox = PartialLikelihood(background.sets, fade, task.cascades.n_nodes, background, settings.popularity)
    cox.set_baseline(np.zeros(0))
    slab = Slab.lognormal(np.log(FIRST_WEIGHT), FIRST_SPREAD, LIMITS)
    out_degree = FIRST_SHARE * len(cox.event) / task.cascades.n_events / (slab.mass @ slab.theta)
    density = float(np.clip(out_degree / max(possible_edges(task)[0].max(), 1), 1e-9, 0.5))
    return Start(cox, slab, density, current_fit(cox, cox.outside, slab), shape)


class FadingEstimator(Estimator):
    options: tuple[str, ...] = ("delay", "ties", "popularity", "audiences", "early_birds")
    mostly_serial = True

    def fit_node(self, task: Task, plan: Start, j: int) -> NodeFit:
        sources, theta = screened(task, plan.cox, plan.current, logit(plan.density), j)
        order = np.argsort(sources)
        return NodeFit(sources[order], theta[order], plan.cox.draws_at_risk[j])


def current_fit(cox: PartialLikelihood, hazard: Array, slab: Slab) -> screen.CurrentFit:
    mass = slab.mass.reshape(screen.POINTS, -1).sum(axis=1)
    theta = (slab.mass * slab.theta).reshape(screen.POINTS, -1).sum(axis=1) / mass
    return screen.CurrentFit(
        cox.sets, cox.fade.table, cox.baseline, cox.whole, cox.source_exposure, cox.event, hazard, theta, mass
    )


def screened(
    task: Task, cox: PartialLikelihood, current: screen.CurrentFit, log_odds: float, j: int, known: Array | None = None
) -> tuple[Array, Array]:
    """Node j's best candidates other than those `known`, with a first guess at theta for each."""
    slot, rows = node_slots(task.cascades.n_nodes), cox.first_row[j : j + 2]
    source, evidence, mean = screen.candidates(current, rows, slot)
    fit = (log_odds + evidence > SCREENED) & task.permits(source, j)
    if known is not None:
        slot[known] = 1
        fit &= slot[source] == 0
        slot[known] = 0
    kept, room = np.flatnonzero(fit), PAIRS_PER_INFECTION * (rows[1] - rows[0]) + SPARE_PAIRS
    if len(kept) > room:
        kept = kept[np.argpartition(-evidence[kept], room)[:room]]
    return source[kept], expit(log_odds + evidence[kept]) * mean[kept]
