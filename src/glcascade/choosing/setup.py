"""Settle what the user left open: model, method, clock and background."""

from dataclasses import dataclass, replace
from typing import Any

from glcascade.cascades import Cascades
from glcascade.choosing.model import choose_model
from glcascade.errors import InputError, check_choice, warn
from glcascade.estimators import FADING_METHODS, METHODS
from glcascade.estimators.base import Estimator
from glcascade.io.edges import candidate_matrix
from glcascade.io.events import as_cascades
from glcascade.models import get_model
from glcascade.problem.clock import on_clock
from glcascade.problem.task import Task
from glcascade.runtime import limits
from glcascade.runtime.compiling import Array
from glcascade.settings import Settings

_METHOD_OPTIONS = sorted({option for kind in (METHODS, FADING_METHODS) for e in kind.values() for option in e.options})


@dataclass(frozen=True)
class Setup:
    task: Task
    method: str
    reasons: dict[str, str]  # a line for each choice
    started: Array | None = None  # when each cascade began, in the user's time

    @property
    def estimator(self) -> Estimator:
        return _methods(self.task)[self.method]


def _methods(task: Task) -> dict[str, Estimator]:
    return FADING_METHODS if task.model.free_tempo else METHODS


def set_up(cascades: Any, model: str | None, method: str | None, settings: Settings) -> Setup:
    cascades = as_cascades(cascades, recurrent=model == "voter")
    if method is not None:
        check_choice("method", method, METHODS)
    if method is not None and settings.lam is not None and "lam" not in METHODS[method].options:
        if settings.lam:  # not an error, so that one call can loop over methods
            warn(f"lam is ignored: method {method} has no penalty")
        settings = replace(settings, lam=None)
    model, why_model = (model, "as given") if model is not None else choose_model(cascades, method, settings)
    task, clock = _task(cascades, model, settings)
    method, why_method = (method, "as given") if method is not None else _choose_method(task)

    estimator = _methods(task).get(method)
    if estimator is None or not estimator.supports(task):
        raise InputError(f"method {method} does not support model {model}; use sparse-mle")
    if unused := [name for name in settings.changed(*_METHOD_OPTIONS) if name not in estimator.options]:
        raise InputError(f"{unused[0]} does not apply to method {method} under model {model}")
    _check_size(task)
    task, background = _with_intercept(task, method)
    reasons = {"model": f"{model} ({why_model})", "time": clock, "method": f"{method} ({why_method})"}
    return Setup(task, method, reasons | background, cascades.time_range()[0])


def _task(cascades: Cascades, name: str, settings: Settings) -> tuple[Task, str]:
    model = get_model(name)
    if cascades.recurrent and not model.recurrent:
        raise InputError(f"model {name} takes infection times, but cascades holds state sequences; use voter")
    if settings.t is not None and (not model.has_threshold or model.scale_free):
        raise InputError(f"t does not apply to model {name}")
    if settings.sum_to_one and not model.recurrent:
        raise InputError(f"sum_to_one does not apply to model {name}")
    if settings.intervals and (model.scale_free or settings.sum_to_one):
        raise InputError("intervals are not available for model threshold, or with sum_to_one")
    clocked = on_clock(cascades, model, settings.eps, settings.window)
    timed = clocked.cascades
    allowed = None
    if settings.candidates is not None:
        allowed, unknown = candidate_matrix(settings.candidates, cascades.nodes)
        timed = replace(timed, notes=timed.notes | {"candidate edges on unknown nodes, left out": unknown})
    return Task(timed, clocked.model, settings, clocked.unit, allowed=allowed), clocked.description


def _check_size(task: Task) -> None:
    if task.model.free_tempo:
        return
    links, advice = task.causes.links, "use model fading, or shorten the largest cascades with window"
    limits.check("cascades", "pairs of an infection and a possible cause", links, limits.MAX_LINKS, advice)
    if task.model.lasting and task.allowed is None:
        what = f"possible causes per infection under model {task.model.name}"
        limits.check("cascades", what, task.causes.per_infection, limits.MAX_CAUSES, advice)


def _choose_method(task: Task) -> tuple[str, str]:
    posterior, other = (_methods(task)[method] for method in ("posterior", "sparse-mle"))
    if asked := [name for name in task.settings.changed(*other.options) if name not in posterior.options]:
        return "sparse-mle", f"{asked[0]} was given"
    return "posterior" if posterior.supports(task) else "sparse-mle", f"the default for {task.model.name}"


def _with_intercept(task: Task, method: str) -> tuple[Task, dict[str, str]]:
    settings = task.settings
    if task.model.free_tempo:
        if settings.background is False:
            raise InputError("background cannot be off under model fading, in which edges compete with it")
        return task.with_intercept(True), {
            "background": "a popularity per node" + " and per cascade" * settings.popularity
        }
    if task.model.has_threshold:
        if settings.background:
            raise InputError(f"background does not apply to model {task.model.name}, which has a threshold")
        return task.with_intercept(settings.t is None), {}
    orphans = task.causes.orphans
    if settings.background is not None:
        wanted, why = settings.background, "as given"
        if orphans and not wanted:
            raise InputError(f"background cannot be off: {orphans:,} infections follow no contagious node")
    elif orphans:
        wanted, why = True, f"{orphans:,} infections follow no contagious node"
    elif task.allowed is not None:
        wanted, why = True, "the candidates may not explain every infection"
    else:
        # In ic, a background would have left infections with no cause; in cice it leaves no such trace.
        # A fixed penalty asks for the source paper's program, which has no background term.
        tuned = "lam" in METHODS[method].options and not settings.penalty_given
        wanted = method == "posterior" or (task.model.lasting and tuned)
        why = "by default"
    if wanted and settings.sum_to_one:
        raise InputError(f"sum_to_one leaves no room for a background rate, which is needed ({why})")
    return task.with_intercept(wanted), {"background": f"{'a rate per node' if wanted else 'none'} ({why})"}
