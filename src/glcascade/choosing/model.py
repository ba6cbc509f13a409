"""Which model the data call for, of those that can take the user's options."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from glcascade.cascades import Cascades
from glcascade.choosing.comparison import Candidate, Comparison, compare
from glcascade.choosing.options import configured, has_room, task_by_default
from glcascade.choosing.repeats import is_clearly_noise
from glcascade.errors import InputError
from glcascade.models import model_of
from glcascade.problem.sampling import growing_samples, on_sample
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.settings import Settings

FOR_STATES, FOR_LOGS = "voter", "hawkes"
SPLIT_BY_NODE = ("ic", "cice", FOR_STATES)
FOR_CASCADES = ("ic", "cice", "fading")  # simplest first


class Choice(NamedTuple):
    """What the check can take over."""

    contenders: Sequence[Candidate] = ()  # those worth fitting to all cascades. None are named if none were compared
    beats_likeness: bool | None = None
    comparison: Comparison | None = None  # only one of all the cascades. A sample's fits would just take up memory


class Chosen(NamedTuple):
    model: str
    reason: str
    choice: Choice = Choice()


def choose_model(cascades: Cascades, method: str | None, settings: Settings, among: Collection[str]) -> Chosen:
    if cascades.recurrent:
        return Chosen(FOR_STATES, "the data are state sequences")
    if not cascades.repeats:
        return _for_cascades(cascades, method, settings, among)

    refusal = _refusal(task_by_default(cascades, FOR_LOGS, settings), method, settings, among)
    if refusal is None and not is_clearly_noise(cascades, settings):
        return Chosen(FOR_LOGS, "nodes fire again and again, so this is a log; --gap would cut it into cascades")
    chosen = _for_cascades(cascades.first_events(), method, settings, among)
    why = _cause(refusal or "held-out cascades are predicted better with the repeats as noise than as a log")
    return chosen._replace(reason=f"{chosen.reason}; only each node's first event is used: {why}")


def require_a_log(log: Cascades, method: str | None, settings: Settings) -> None:
    """Refuse the options that the model for logs lacks."""
    task = task_by_default(log, FOR_LOGS, settings)
    if refusal := _refusal(task, method, replace(settings, workers=None), [FOR_LOGS]):
        raise InputError(
            "these events are one log, in which nodes fire again and again, and a log has no such option: "
            f"{_cause(refusal)}. To read them as cascades, give --cascade COLUMN or --gap LENGTH"
        )


def _for_cascades(cascades: Cascades, method: str | None, settings: Settings, among: Collection[str]) -> Chosen:
    """Compare on a sample; and on ever larger ones, until one tells the models apart or shows a network."""
    ever_larger = growing_samples(cascades, settings.seed)
    sample = next(ever_larger)
    samples, narrowed = _entrants(cascades, sample, method, settings, among)
    names = [task.model.name for task in samples]
    if len(names) == 1:
        return Chosen(names[0], "; ".join(["the only model left for these data", *narrowed]))
    if len(cascades) == 1 and method is None:
        return Chosen(
            names[-1], "; ".join(["one cascade cannot be held out, and this model assumes the least", *narrowed])
        )

    started = cascades.time_range()[0]
    used_all = len(sample) == len(cascades)
    comparison = compare(samples, "posterior", started[sample], revise=used_all)  # or else the check will do that
    if comparison is None:
        return Chosen(names[0], "; ".join(["too little can be held out, and this is the simplest model", *narrowed]))
    entered = list(comparison.folds[0].trials)
    while not used_all and len(undecided := _undecided(comparison)) > 1:
        sample = next(ever_larger)
        tasks = [on_sample(task_by_default(cascades, name, settings), sample) for name in undecided]
        if not all(map(has_room, tasks)):
            break
        used_all = len(sample) == len(cascades)
        comparison = compare(tasks, "posterior", started[sample], comparison.contenders, used_all) or comparison
    scores = ", ".join(f"{candidate} {score:.3f}" for candidate, score in comparison.scores.items())
    scores += "".join(f", {each} clearly lower" for each in entered if each not in comparison.scores)
    scores += f", no edges {comparison.background_score:.3f}"
    reason = "; ".join([f"held-out log-likelihood of who is next: {scores}", *narrowed])
    choice = Choice(comparison.contenders, comparison.beats_likeness, comparison if used_all else None)
    return Chosen(comparison.winner.model, reason, choice)


def _undecided(comparison: Comparison) -> list[str]:
    """The models that are not clearly beaten; or none, if a network shows, since the winner will then do."""
    names = list(dict.fromkeys(each.model for each in comparison.contenders))
    return [] if len(names) == 1 or comparison.beats_likeness or comparison.shows_a_network else names


def _entrants(
    cascades: Cascades, sample: Array, method: str | None, settings: Settings, among: Collection[str]
) -> tuple[list[Task], list[str]]:
    """The sample under each model that is to be compared; and why any other that suits the data is not."""
    allowed: list[Task] = []
    entrants: list[Task] = []
    left_out: dict[str, str] = {}
    for name in FOR_CASCADES:
        try:
            task = task_by_default(cascades, name, settings)
        except InputError:  # the times are not in whole steps
            continue
        is_suited = model_of(task).is_worth_trying(task)
        if refusal := _refusal(task, method, settings, among):
            if is_suited:
                left_out[name] = refusal
            continue
        allowed.append(on_sample(task, sample))
        if is_suited and has_room(allowed[-1]):
            entrants.append(allowed[-1])
        elif is_suited:
            left_out[name] = "it would need more memory than is free"
    if not allowed:
        raise InputError(next(iter(left_out.values())))
    return entrants or allowed[-1:], [f"{name} was left out, as {_cause(why)}" for name, why in left_out.items()]


def _cause(error: str) -> str:
    """Without the advice that follows it."""
    return error.partition(";")[0]


def _refusal(task: Task, method: str | None, settings: Settings, among: Collection[str]) -> str | None:
    """Why this model cannot take the options, if it cannot."""
    if task.model.name not in among:
        return f"model {task.model.name} has no path of penalties"
    try:
        configured(task.with_settings(**vars(settings)), method)
    except InputError as error:
        return str(error)
    return None
