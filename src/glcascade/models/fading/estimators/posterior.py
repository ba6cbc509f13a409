"""The spike-and-slab posterior under the fading model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from glcascade.estimators.base import Estimate
from glcascade.estimators.posterior import prior
from glcascade.estimators.posterior.propagation import DRAFT_SWEEPS, MAX_SWEEPS
from glcascade.models.fading.estimators.alternation import Alternation
from glcascade.models.fading.estimators.averaging import Run, agree, averaged
from glcascade.models.fading.estimators.base import FadingEstimator, Start, node_table, resume_from, start_again
from glcascade.models.fading.likelihood import Extras
from glcascade.problem.task import Task
from glcascade.runtime.memory import return_freed_memory
from glcascade.runtime.threads import off_main_thread, thread_map

DRAFT_POLISH, POLISH_SWEEPS = 3, 10  # the most sweeps in the polish of a draft, and of the final fit
# With audiences. Two runs show whether the start matters. On Twitter a third adds 0.01 nats per held-out infection,
# and a fourth would add a little less.
FEWEST_RUNS, MOST_RUNS = 2, 3


class FadingPosterior(FadingEstimator):
    options = (*FadingEstimator.options, "threshold", "fdr", "workers", *prior.OPTIONS)
    needs_evidence = True

    def draft(self, task: Task, start: Start) -> Estimate:
        fit = Alternation(task, start)
        fit.run(DRAFT_SWEEPS)
        fit.polish(DRAFT_POLISH)
        return fit.draft(node_table(task, start))

    def plan(self, task: Task) -> Start:
        if task.earlier is None:
            return super().plan(task)
        return off_main_thread(lambda: resume_from(task, task.earlier))

    def merge(self, task: Task, plan: Start, estimate: Estimate) -> Estimate:
        return off_main_thread(lambda: _fit(task, plan, estimate))


def _fit(task: Task, start: Start, screening: Estimate) -> Estimate:
    """Only audiences are drawn at random, so without them one run is as good as many."""
    plain = task.with_settings(threshold=None)  # which applies to the weights, once those are known

    def run(number: int) -> Run:
        if number == 0:
            fit = Alternation(plain, start, screening.pairs)
            return _run(fit, start, screening.nodes, MAX_SWEEPS, POLISH_SWEEPS)
        other = _run(_afresh(plain, start, number), start, screening.nodes, DRAFT_SWEEPS, DRAFT_POLISH)
        other.estimate.extras = None  # only its pairs are used, and a background is large
        return other

    runs = thread_map(run, range(1 if start.shape.n_audiences == 1 else FEWEST_RUNS), task.fits_at_once)
    if not agree(runs):
        runs += thread_map(run, range(FEWEST_RUNS, MOST_RUNS), task.fits_at_once)
    return_freed_memory(task.cascades.n_events)
    return averaged(task, runs)


def _afresh(task: Task, first: Start, number: int) -> Alternation:
    """With a background of the same shape, whose audiences are drawn anew."""
    seed = np.random.default_rng([task.settings.seed, 4, number]).integers(2**31)
    task = task.with_settings(seed=int(seed))
    return Alternation(task, start_again(task, first))


def _run(fit: Alternation, first: Start, nodes: pd.DataFrame, most_sweeps: int, most_polish: int) -> Run:
    settled = fit.run(most_sweeps)
    fit.polish(most_polish)
    background = fit.cox.background.parameters
    estimate = fit.propagation.estimate(nodes.assign(intercept=background.activity), settled)
    extras = Extras(fit.cox.fade, background, first.rival, fit.cox.presence)
    beliefs = (estimate.pairs[name].to_numpy(copy=True) for name in ("probability", "theta_if_edge"))
    per_pair = fit.propagation.pairs.keys, *beliefs, *fit.network.transmissions()
    estimate = replace(estimate, pairs=pd.DataFrame(), extras=extras)
    return Run(estimate, fit.propagation.untracked, *per_pair).put_away(fit.task.place)
