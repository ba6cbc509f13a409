"""Infer a network from cascades."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from glcascade.answers.prediction import with_shares
from glcascade.choosing.model import SPLIT_BY_NODE, Choice
from glcascade.choosing.setup import Setup, read_for, set_up
from glcascade.choosing.verdict import checked, judged
from glcascade.errors import InputError, as_list, check_number
from glcascade.estimators.base import Estimate
from glcascade.estimators.penalised import Penalised, Penalty
from glcascade.fit import Fit
from glcascade.io.events import as_cascades
from glcascade.models import model_of
from glcascade.models.shared.fitted import FittedModel
from glcascade.reading import take_flags
from glcascade.runtime.memory import return_freed_memory
from glcascade.runtime.threads import off_main_thread, one_blas_thread
from glcascade.runtime.workers import opened
from glcascade.settings import Settings


@one_blas_thread()
def infer(
    cascades: Any,
    model: str | None = None,
    method: str | None = None,
    lam: float | None = None,
    threads: int | None = None,
    **options: Any,
) -> Fit:
    """Estimate who influences whom. Whatever is left out is chosen from the data.

    cascades Cascades, or whatever `read_cascades` takes: a path, an open file, a data frame or tuples
    model    ic, cice, fading, hawkes, voter, logistic or threshold
    method   posterior, sparse-mle, mle, lasso or greedy
    lam      the l1 penalty of sparse-mle or lasso; by default tuned on held-out cascades
    threads  all cores by default; the result does not depend on it
    options  see `glcascade.settings.Settings`; also the flags of `read_cascades`
    """
    flags, settings = take_flags(options), Settings.of(lam=lam, threads=threads, **options)
    setup = set_up(read_for(cascades, model, method, settings, **flags), model, method, settings)
    return_freed_memory(setup.task.cascades.n_events)
    with opened(setup.task.settings.workers) as workers:
        setup = checked_first(replace(setup, task=setup.task.on_workers(workers)))
        plan = off_main_thread(partial(setup.estimator.plan, setup.task))
        setup = replace(setup, task=setup.task.resuming(None))  # which frees the draft
        result = off_main_thread(partial(setup.estimator.run_plan, setup.task, plan))
        del plan
        return concluded(setup, result)


def checked_first(setup: Setup) -> Setup:
    """With the held-out check, if it was asked for, decides which edges are listed, or gives the fit its start."""
    if setup.task.settings.check or setup.needs_evidence or setup.estimator.resumes:
        result = checked(setup)
        task = setup.task.resuming(result.latest and result.latest.fitted.estimate)
        setup = replace(setup, task=task, check=with_shares(result))
    return replace(setup, choice=Choice())  # which frees its fits


def concluded(setup: Setup, result: Estimate) -> Fit:
    """The fit, which keeps no worker and no draft. What is on the workers is gathered last, since it is large."""
    return_freed_memory(setup.task.cascades.n_events)
    task = setup.task.resuming(None).on_workers(None).with_settings(workers=None)
    setup, check = replace(setup, task=task), setup.check
    if check is not None and setup.needs_evidence:
        result, check = off_main_thread(partial(judged, setup, result, check))
        return_freed_memory(task.cascades.n_events)
    fit = Fit(replace(setup, check=check), model_of(task).at_hand(FittedModel(task, result)).estimate)
    if check is not None:
        fit.held_out = check
    return fit


@one_blas_thread()
def lambda_path(
    cascades: Any,
    lams: Sequence[float] | None = None,
    model: str | None = None,
    method: str = "sparse-mle",
    *,
    constants: Sequence[float] | None = None,
    **options: Any,
) -> list[Fit]:
    """A fit for each of `lams`, or for each C in `constants` with lam = C sqrt(log m / (alpha n_j)).

    Fits come back in the order given, and are computed from the largest penalty down, with warm starts.
    """
    name, given = ("lams", lams) if constants is None else ("constants", constants)
    given = [] if given is None else as_list(name, given, "numbers")
    if not given or (lams is not None and constants is not None):
        raise InputError("give one or more values as either lams or constants")
    for value in given:
        check_number(name, value, 0)
    if options.get("refine") == "adaptive":
        raise InputError("refine='adaptive' tunes its own penalty, and has no path")
    flags, settings = take_flags(options), Settings.of(**{**options, name[:-1]: given[0]})
    if model is None:  # no model for logs has a path
        cascades = as_cascades(cascades, repeats=False, **flags)
    else:
        cascades = read_for(cascades, model, method, settings, **flags)
    setup = replace(set_up(cascades, model, method, settings, among=SPLIT_BY_NODE), choice=Choice())
    estimator, task = setup.estimator, setup.task
    if not isinstance(estimator, Penalised) or "lam" not in estimator.options:
        raise InputError(f"method {method} has no path of penalties under model {task.model.name}")

    values = sorted(set(given), reverse=True)
    penalties = [Penalty(lam=value) if constants is None else Penalty(value) for value in values]
    nodes = np.arange(task.cascades.n_nodes)
    paths = task.map(lambda j: estimator.node_path(task, penalties, j), nodes, "fitting nodes")
    fits = {
        value: Fit(setup, estimator.merge(task, penalty, Estimate.collect(nodes, node_fits)))
        for value, penalty, *node_fits in zip(values, penalties, *paths, strict=True)
    }
    return [fits[value] for value in given]
