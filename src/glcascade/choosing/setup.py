"""Settle what the user left open: model, method, clock and background."""

from collections import ChainMap
from dataclasses import dataclass, replace
from typing import Any

from glcascade.cascades import Cascades
from glcascade.choosing.held_out import HeldOut
from glcascade.choosing.model import choose_model, may_be_a_log
from glcascade.choosing.rivals import MOST_EVENTS
from glcascade.errors import InputError, check_choice, warn
from glcascade.estimators import METHODS
from glcascade.estimators.base import Estimator
from glcascade.io.events import as_cascades
from glcascade.io.pair_lists import pair_matrix
from glcascade.models import MODELS, get_model, model_of
from glcascade.problem.clock import on_clock
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.runtime.memory import require_memory
from glcascade.settings import Settings

_METHODS = ChainMap(METHODS, *(model.estimators for model in MODELS.values()))
_METHOD_OPTIONS = sorted(
    {option for model in MODELS.values() for e in model.estimators.values() for option in e.options}
)
# The options that list pairs: their field of Task, and what a note calls them.
_LISTS = {
    "candidates": ("allowed", "candidate edges"),
    "forbid": ("forbidden", "forbidden pairs"),
    "known": ("known", "known ties"),
}


@dataclass(frozen=True)
class Setup:
    task: Task
    method: str
    reasons: dict[str, str]  # a line for each choice
    started: Array | None = None  # when each cascade began, in the user's time
    needs_evidence: bool = False  # edges are listed only if they pass the held-out check
    check: HeldOut | None = None  # that check, if it was made first

    @property
    def estimator(self) -> Estimator:
        return model_of(self.task).estimators[self.method]


def takes_states(model: str | None) -> bool:
    """Whether a table for this model lists the steps that nodes spend contagious, and not their infections."""
    return model is not None and get_model(model).recurrent


def read_for(source: Any, model: str | None, method: str | None, settings: Settings, **flags: Any) -> Cascades:
    """As states, as first events or as a log, whichever this model takes. With no model named, the data decide."""
    repeats = get_model(model).repeats if model is not None else None if may_be_a_log(method, settings) else False
    return as_cascades(source, **{"recurrent": takes_states(model), "repeats": repeats} | flags)


def set_up(cascades: Any, model: str | None, method: str | None, settings: Settings) -> Setup:
    cascades = read_for(cascades, model, method, settings)
    if method is not None:
        check_choice("method", method, _METHODS)
    if method is not None and settings.lam is not None and "lam" not in _METHODS[method].options:
        if settings.lam:  # not an error, so that one call can loop over methods
            warn(f"lam is ignored: method {method} has no penalty")
        settings = replace(settings, lam=None)
    all_chosen = model is None and method is None
    model, why_model = (model, "as given") if model is not None else choose_model(cascades, method, settings)
    task, clock = _task(cascades, model, settings)
    method, why_method = (method, "as given") if method is not None else _choose_method(task)

    estimator = model_of(task).estimators.get(method)
    if estimator is None or not estimator.supports(task):
        raise InputError(f"method {method} does not support model {model}; use sparse-mle")
    if unused := [name for name in settings.changed(*_METHOD_OPTIONS) if name not in estimator.options]:
        raise InputError(f"{unused[0]} does not apply to method {method} under model {model}")
    model_of(task).check_size(task)
    require_memory(f"{cascades.n_events:,} events under model {model}", *model_of(task).memory_needed(task))
    task, background = model_of(task).with_background(task, method)
    reasons = {"model": f"{model} ({why_model})", "time": clock, "method": f"{method} ({why_method})"}
    # Large data that call for a simple model leave no doubt, and the check would double their time.
    by_default = all_chosen and method == "posterior" and cascades.n_events <= MOST_EVENTS
    needs_evidence = estimator.needs_evidence or by_default
    return Setup(task, method, reasons | background, cascades.time_range()[0], needs_evidence)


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
    pairs: dict[str, Any] = {}
    for option, (field, what) in _LISTS.items():
        if (listed := getattr(settings, option)) is not None:
            pairs[field], notes = pair_matrix(listed, cascades.nodes, option, what)
            timed = replace(timed, notes=timed.notes | notes)
            if settings.undirected:
                pairs[field] = (pairs[field] + pairs[field].T).tocsc()
    if "allowed" in pairs and "forbidden" in pairs:
        pairs["allowed"] = (pairs["allowed"] > pairs["forbidden"]).tocsc()
    return Task(timed, clocked.model, settings, clocked.unit, **pairs), clocked.description


def _choose_method(task: Task) -> tuple[str, str]:
    estimators = model_of(task).estimators
    if not {"posterior", "sparse-mle"} <= set(estimators):
        return next(iter(estimators)), f"the default for {task.model.name}"
    posterior, other = estimators["posterior"], estimators["sparse-mle"]
    if asked := [name for name in task.settings.changed(*other.options) if name not in posterior.options]:
        return "sparse-mle", f"{asked[0]} was given"
    return "posterior" if posterior.supports(task) else "sparse-mle", f"the default for {task.model.name}"
