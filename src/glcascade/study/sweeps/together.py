"""What `infer` gives for several methods on the same cascades, with the work that they share done once."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from glcascade.cascades import Cascades
from glcascade.choosing.options import clocked_task, configured
from glcascade.choosing.setup import Setup
from glcascade.estimators.base import Estimate, NodeFit
from glcascade.estimators.greedy import Greedy
from glcascade.estimators.penalised import Penalised, fit_from
from glcascade.estimators.posterior import Posterior
from glcascade.estimators.posterior.prior import PARTS
from glcascade.estimators.program import NodeProgram
from glcascade.fit import Fit
from glcascade.inference import infer
from glcascade.models import model_of
from glcascade.problem.measurements import Measurements
from glcascade.problem.task import Task
from glcascade.runtime.threads import off_main_thread, one_blas_thread
from glcascade.settings import Settings
from glcascade.study.store import Config

AMPLE = 2  # infections per candidate. With fewer an optimum can be nearly flat, and a fit would depend on its start


@one_blas_thread()
def fit_together(cascades: Cascades, model: str, arms: dict[str, Config]) -> dict[str, Fit]:
    """Each arm is options of `infer`. One that can share nothing with the rest is simply given to it."""
    task = clocked_task(cascades, model, Settings(threads=1))[0]
    fits, posteriors, by_node = {}, {}, {}
    for arm, options in arms.items():
        settings = dict(options)
        method = settings.pop("method", None)
        estimator = model_of(task).estimators.get(method)
        fits_the_task = estimator is not None and set(settings) <= {"background", *estimator.options}
        if fits_the_task and isinstance(estimator, Posterior):
            posteriors[arm] = Setup(*configured(task.with_settings(**settings), method))
        elif fits_the_task and isinstance(estimator, Penalised | Greedy) and settings.get("background") is False:
            by_node[arm] = Setup(*configured(task.with_settings(**settings), method))
        else:
            fits[arm] = infer(cascades, **{"model": model, "threads": 1, **options})
    return fits | off_main_thread(lambda: dict(_under_each_prior(posteriors)) | dict(_node_by_node(by_node)))


def _under_each_prior(setups: dict[str, Setup]) -> Iterator[tuple[str, Fit]]:
    """The parts of the prior act last, so arms that differ only in those screen once."""
    screenings: dict[Settings, tuple[Any, Estimate]] = {}
    for arm, setup in setups.items():
        estimator, task = setup.estimator, setup.task
        rest = replace(task.settings, **{part: getattr(Settings, part) for part in PARTS})
        if rest not in screenings:
            plan = estimator.plan(task)
            screenings[rest] = plan, estimator.fit_nodes(task, plan, np.arange(task.cascades.n_nodes))
        yield arm, Fit(setup, estimator.merge(task, *screenings[rest]))


def _node_by_node(setups: dict[str, Setup]) -> Iterator[tuple[str, Fit]]:
    """None of these arms has a background, so a node has the same measurements under all."""
    if not setups:
        return
    task = next(iter(setups.values())).task
    plans = {arm: setup.estimator.plan(setup.task) for arm, setup in setups.items()}
    nodes = np.arange(task.cascades.n_nodes)
    by_node = task.map(lambda j: _fits_of_node(task, setups, plans, j), nodes)
    for arm, setup in setups.items():
        estimate = Estimate.collect(nodes, [fits[arm] for fits in by_node])
        yield arm, Fit(setup, setup.estimator.merge(setup.task, plans[arm], estimate))


def _fits_of_node(task: Task, setups: dict[str, Setup], plans: dict[str, Any], j: int) -> dict[str, NodeFit]:
    """If the node's data are ample, the later programs start from its first fit of the likelihood."""

    @cache
    def measured(collapse: bool) -> Measurements:
        return task.measure(j, collapse=collapse)

    fits, start = {}, None
    for arm, setup in setups.items():
        estimator = setup.estimator
        if isinstance(estimator, Greedy):
            fits[arm] = estimator.fit_measured(setup.task, measured(True))
            continue
        assert isinstance(estimator, Penalised)
        program = NodeProgram(setup.task, measured(not estimator.squared), estimator.squared)
        fits[arm], solution = fit_from(program, plans[arm], start)
        is_ample = program.data.hits.sum() >= AMPLE * len(program.data.sources)
        if start is None and is_ample and not estimator.squared:  # least squares may leave an infection no cause
            start = solution
    return fits
