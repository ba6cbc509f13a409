"""The spike-and-slab posterior under the fading model."""

import numpy as np

from glcascade.estimators.base import Estimate
from glcascade.estimators.posterior import prior
from glcascade.estimators.posterior.propagation import DRAFT_SWEEPS, MAX_SWEEPS
from glcascade.models.fading.estimators.alternation import Alternation
from glcascade.models.fading.estimators.base import FadingEstimator, Start, resume_from
from glcascade.models.fading.likelihood import Extras
from glcascade.problem.task import Task
from glcascade.runtime.threads import off_main_thread

DRAFT_POLISH, POLISH_SWEEPS = 3, 10  # the most sweeps in the polish of a draft, and of the final fit


class FadingPosterior(FadingEstimator):
    options = (*FadingEstimator.options, "threshold", "fdr", "workers", *prior.OPTIONS)
    needs_evidence = True

    def draft(self, task: Task, start: Start) -> Estimate:
        screening = self.fit_nodes(task, start, np.arange(task.cascades.n_nodes))
        fit = Alternation(task, start, screening)
        fit.run(DRAFT_SWEEPS)
        fit.polish(DRAFT_POLISH)
        return fit.draft(screening.nodes)

    def plan(self, task: Task) -> Start:
        if task.earlier is None:
            return super().plan(task)
        return off_main_thread(lambda: resume_from(task, task.earlier))

    def merge(self, task: Task, plan: Start, estimate: Estimate) -> Estimate:
        return off_main_thread(lambda: _fit(task, plan, estimate))


def _fit(task: Task, start: Start, screening: Estimate) -> Estimate:
    fit = Alternation(task, start, screening)
    settled = fit.run(MAX_SWEEPS)
    fit.polish(POLISH_SWEEPS)
    background = fit.cox.background.parameters
    estimate = fit.propagation.estimate(screening.nodes.assign(intercept=background.activity), settled)
    estimate.extras = Extras(fit.cox.fade, background, start.rival, fit.cox.presence)
    return estimate
