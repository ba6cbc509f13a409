"""What the user's options mean under one model. A model that cannot take them raises an InputError."""

from collections import ChainMap
from dataclasses import replace
from typing import NamedTuple

from glcascade.cascades import Cascades
from glcascade.errors import InputError
from glcascade.estimators import METHODS
from glcascade.models import MODELS, get_model, model_of
from glcascade.problem.clock import on_clock
from glcascade.problem.task import Task
from glcascade.runtime.memory import require_memory
from glcascade.settings import Settings

ALL_METHODS = ChainMap(METHODS, *(model.estimators for model in MODELS.values()))
_METHOD_OPTIONS = sorted(
    {option for model in MODELS.values() for estimator in model.estimators.values() for option in estimator.options}
)
_KEPT_WHEN_COMPARING = ("eps", "window", "seed", "threads", "progress")
_NOT_IN_DRAFTS = ("fdr", "workers", "check")


class Configured(NamedTuple):
    task: Task
    method: str
    reasons: dict[str, str]  # the summary's lines on the method and the background


def clocked_task(cascades: Cascades, name: str, settings: Settings) -> tuple[Task, str]:
    """The cascades on this model's clock, and that clock in words."""
    model = get_model(name)
    if cascades.recurrent and not model.recurrent:
        raise InputError(f"model {name} takes infection times, but cascades holds state sequences; use voter")
    clocked = on_clock(cascades, model, settings.eps, settings.window)
    return Task(clocked.cascades, clocked.model, settings, clocked.unit), clocked.description


def configured(task: Task, method: str | None) -> Configured:
    """The task with its method and background settled."""
    model, settings = model_of(task), task.settings
    if settings.t is not None and (not model.has_threshold or model.scale_free):
        raise InputError(f"t does not apply to model {model.name}")
    if settings.sum_to_one and not model.recurrent:
        raise InputError(f"sum_to_one does not apply to model {model.name}")
    if settings.intervals and (model.scale_free or settings.sum_to_one):
        raise InputError("intervals are not available for model threshold, or with sum_to_one")
    why = "as given"
    if method is None:
        method, why = _default_method(task)
    estimator = model.estimators.get(method)
    if estimator is None or not estimator.supports(task):
        raise InputError(f"method {method} does not support model {model.name}; use sparse-mle")
    if unused := [name for name in settings.changed(*_METHOD_OPTIONS) if name not in estimator.options]:
        raise InputError(f"{unused[0]} does not apply to method {method} under model {model.name}")
    task, background = model.with_background(task, method)
    return Configured(task, method, {"method": f"{method} ({why})"} | background)


def require_room(task: Task) -> None:
    """Refuse a fit that would take too long, or too much memory."""
    model = model_of(task)
    model.check_size(task)
    require_memory(f"{task.cascades.n_events:,} events under model {model.name}", *model.memory_needed(task))


def has_room(task: Task) -> bool:
    try:
        require_room(task)
    except InputError:
        return False
    return True


def task_by_default(cascades: Cascades, name: str, settings: Settings) -> Task:
    """As models are compared: with no option of the user's but those that say what the data are.

    So an option that the winner has cannot change which model wins.
    """
    plain = Settings(**{option: getattr(settings, option) for option in _KEPT_WHEN_COMPARING})
    return replace(clocked_task(cascades, name, plain)[0], intercept=True)


def drafts_as_by_default(settings: Settings) -> bool:
    """Whether the fits that chose the model also serve as drafts under these options."""
    others = [name for name in vars(settings) if name not in (*_KEPT_WHEN_COMPARING, *_NOT_IN_DRAFTS)]
    return not settings.changed(*others)


def _default_method(task: Task) -> tuple[str, str]:
    estimators = model_of(task).estimators
    by_default = f"the default for {task.model.name}"
    if not {"posterior", "sparse-mle"} <= set(estimators):
        return next(iter(estimators)), by_default
    posterior, penalised = estimators["posterior"], estimators["sparse-mle"]
    if asked := [name for name in task.settings.changed(*penalised.options) if name not in posterior.options]:
        return "sparse-mle", f"{asked[0]} was given"
    if posterior.supports(task):
        return "posterior", by_default
    return "sparse-mle", by_default
