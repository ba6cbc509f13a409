"""Settle what the user left open: model, method, clock and background."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glcascade.cascades import Cascades
from glcascade.choosing.held_out import HeldOut
from glcascade.choosing.model import Choice, choose_model, require_a_log
from glcascade.choosing.options import (
    ALL_METHODS,
    clocked_task,
    configured,
    drafts_as_by_default,
    require_room,
)
from glcascade.choosing.repeats import IN_DOUBT, is_clearly_a_log, share_of_repeats
from glcascade.errors import check_choice, warn
from glcascade.estimators.base import Estimator
from glcascade.io.counts import has_stated_counts
from glcascade.io.events import MOST, as_cascades, read_keeping_repeats
from glcascade.io.pair_lists import pair_matrix
from glcascade.models import MODELS, get_model, model_of
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.settings import Settings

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
    check: HeldOut | None = None  # that check, once it has been made
    choice: Choice = Choice()  # what the check can take over from the choice of the model

    @property
    def estimator(self) -> Estimator:
        return model_of(self.task).estimators[self.method]


def takes_states(model: str | None) -> bool:
    """Whether a table for this model lists the steps that nodes spend contagious, and not their infections."""
    return model is not None and get_model(model).recurrent


def read_for(source: Any, model: str | None, method: str | None, settings: Settings, **flags: Any) -> Cascades:
    """As states, as first events or as a log, whichever this model takes.

    With no model named, the repeats are kept if they are most of the events, or if held-out cascades clearly call
    for them. `choose_model` asks the opposite question.
    """
    flags["workers"] = settings.workers
    if model is not None:
        return as_cascades(source, **{"recurrent": takes_states(model), "repeats": get_model(model).repeats} | flags)
    if isinstance(source, Cascades | np.ndarray):
        return as_cascades(source, **flags)
    cascades = read_keeping_repeats(source, IN_DOUBT, **flags)
    if not cascades.repeats:
        return as_cascades(cascades)
    is_in_doubt = not has_stated_counts(cascades) and share_of_repeats(cascades) <= MOST
    if is_in_doubt and not is_clearly_a_log(cascades, settings):
        return cascades.first_events()
    if len(cascades) == 1 and "cascade" not in cascades.columns:
        require_a_log(cascades, method, _as_used(settings, method))  # its first events would be just one cascade
    return cascades


def set_up(
    cascades: Any, model: str | None, method: str | None, settings: Settings, among: Collection[str] = MODELS
) -> Setup:
    """If no model is named, it is chosen from those `among` that can take the options."""
    cascades = read_for(cascades, model, method, settings)
    if settings.lam and _as_used(settings, method).lam is None:  # not an error, so that one call can loop over methods
        warn(f"lam is ignored: method {method} has no penalty")
    settings = _as_used(settings, method)
    if model is None:
        setup = _with_chosen_model(cascades, method, settings, among)
    else:
        setup = _with_given_model(cascades, model, method, settings)
    require_room(setup.task)
    return setup


def _with_given_model(cascades: Cascades, model: str, method: str | None, settings: Settings) -> Setup:
    task, clock = clocked_task(cascades, model, settings)
    task, method, reasons = configured(_with_lists(task), method)
    reasons = {"model": f"{model} (as given)", "time": clock} | reasons
    needs_evidence = model_of(task).estimators[method].needs_evidence
    return Setup(task, method, reasons, cascades.time_range()[0], needs_evidence)


def _with_chosen_model(cascades: Cascades, method: str | None, settings: Settings, among: Collection[str]) -> Setup:
    # Workers say where a fit runs, and so have no say in which fit it is.
    local = replace(settings, workers=None)
    # Where they are asked for, memory is short, and two candidates side by side take twice as much.
    choosing = local if settings.workers is None else replace(local, threads=1)
    model, reason, choice = choose_model(cascades, method, choosing, among)
    setup = _with_given_model(read_for(cascades, model, method, local), model, method, local)
    reasons = setup.reasons | {"model": f"{model} ({reason})"}
    task = setup.task
    if settings.workers is not None and "workers" in setup.estimator.options:
        task = task.with_settings(workers=settings.workers)
    elif settings.workers is not None:
        reasons["workers"] = f"not used for the fit: method {setup.method} under model {model} runs in this process"
    needs_evidence = setup.needs_evidence or (method is None and setup.method == "posterior")
    # Any other fit may be checked later, when the comparison is gone, and must get the same check then as now.
    if not (needs_evidence and drafts_as_by_default(settings)):
        choice = Choice()
    return replace(setup, task=task, reasons=reasons, needs_evidence=needs_evidence, choice=choice)


def _as_used(settings: Settings, method: str | None) -> Settings:
    """With no penalty, if the method has none."""
    if method is None:
        return settings
    check_choice("method", method, ALL_METHODS)
    return settings if "lam" in ALL_METHODS[method].options else replace(settings, lam=None)


def _with_lists(task: Task) -> Task:
    cascades, settings = task.cascades, task.settings
    pairs: dict[str, Any] = {}
    for option, (field, what) in _LISTS.items():
        if (listed := getattr(settings, option)) is not None:
            pairs[field], notes = pair_matrix(listed, cascades.nodes, option, what)
            cascades = replace(cascades, notes=cascades.notes | notes)
            if settings.undirected:
                pairs[field] = (pairs[field] + pairs[field].T).tocsc()
    if "allowed" in pairs and "forbidden" in pairs:
        pairs["allowed"] = (pairs["allowed"] > pairs["forbidden"]).tocsc()
    return replace(task, cascades=cascades, **pairs)
