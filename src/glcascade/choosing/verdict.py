"""The held-out check of a fit, and what it means for the list of edges."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from glcascade.choosing.change import time_of_change
from glcascade.choosing.comparison import Candidate, compare
from glcascade.choosing.held_out import HeldOut, Trial, gains_of, order_matters, pooled
from glcascade.choosing.setup import Setup
from glcascade.choosing.single_nodes import sole_support, without_a_spoiler
from glcascade.choosing.whole_span import check_on_whole_span
from glcascade.estimators.base import Estimate, Estimator
from glcascade.estimators.posterior.selection import expected_errors
from glcascade.models import model_of
from glcascade.models.shared.counts import COLUMNS, TIED, tied_counts
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.sampling import growing_samples, on_sample
from glcascade.problem.split import is_clear
from glcascade.problem.task import Task
from glcascade.runtime.memory import return_freed_memory
from glcascade.runtime.threads import off_main_thread, one_blas_thread

WITHHELD = "candidates withheld"  # a key of `Estimate.choices`


class Checked(NamedTuple):
    check: HeldOut
    latest: Trial | None  # the best fit without the latest fifth, if anything could be held out


@one_blas_thread()
def checked(setup: Setup) -> Checked:
    """Compare the candidates of the chosen model on all cascades, unless choosing it has done just that."""
    comparison = setup.choice.comparison or compare([setup.task], setup.method, setup.started, _worth_fitting(setup))
    if comparison is None:
        return Checked(HeldOut(), None)
    # Audiences cost far more than a simple model does, so they are fitted to all cascades only if need be.
    beats_likeness = _sample_beats_likeness(setup) or comparison.beats_likeness
    trials = without_a_spoiler(comparison.trials(comparison.winner))
    check = pooled(trials)._replace(beats_likeness=beats_likeness)
    if check.better:
        check = check._replace(by_order=order_matters(trials))
    if check.better and gains_of(trials[:1]).sum() < 0:
        check = check._replace(acts_lately=False)  # small data, whose fifths were pooled
    if not setup.needs_evidence or not comparison.latest.fitted.column("selected").any():
        return Checked(check, comparison.latest)
    if check.better:
        if (node := sole_support(trials)) is not None:  # the other nodes' edges may have acted at other times
            on_whole_span = check_on_whole_span(setup, comparison.winner)
            check = check._replace(only_into=on_whole_span.only_into if on_whole_span else node)
        return Checked(check, comparison.latest)
    # Small data have had every fifth held out already.
    if len(comparison.folds) == 1 and (on_whole_span := check_on_whole_span(setup, comparison.winner)):
        return Checked(on_whole_span._replace(acts_lately=False), comparison.latest)
    return Checked(check, _or_fallback(setup.estimator, comparison.latest))


def _or_fallback(estimator: Estimator, failed: Trial) -> Trial:
    """Edges that are withheld may be mere luck. So another fit ranks the pairs.

    They keep their ranking if they predict clearly better than that fit, and a standard error better than no edges.
    Edges that merely do no harm would pass the first test too.
    """
    training = failed.fitted.task
    estimate = off_main_thread(lambda: estimator.fallback(training, failed.fitted.estimate))
    if estimate is None:
        return failed
    other = replace(failed, fitted=FittedModel(training, estimate))
    check = pooled([failed])
    is_promising = check.validation is not None and check.validation.gain > check.standard_error
    if is_promising and is_clear(failed.scores[:, 0] - other.scores[:, 0]):
        return failed
    return other


def _worth_fitting(setup: Setup) -> Sequence[Candidate]:
    """None are named if all are. The posterior picks the background for a penalised method, whose tuning is noisy."""
    if setup.method == "posterior" or not setup.estimator.resumes:
        return setup.choice.contenders
    comparison = compare([setup.task], "posterior", setup.started)
    return [] if comparison is None else [comparison.winner]


def _sample_beats_likeness(setup: Setup) -> bool:
    """Whether any sample does. In a small sample of a huge network, each audience can stand for one neighbourhood."""
    task, choice = setup.task, setup.choice
    if choice.beats_likeness or choice.comparison or not model_of(task).has_plain_baseline:
        return bool(choice.beats_likeness)
    n_tried = 1 if choice.contenders else 0  # by the choice of the model
    for sample in islice(growing_samples(task.cascades, task.settings.seed), n_tried, None):
        if len(sample) < len(task.cascades):
            started = None if setup.started is None else setup.started[sample]
            comparison = compare([on_sample(task, sample)], setup.method, started)
            if comparison is not None and comparison.beats_likeness:
                return True
    return False


def judged(setup: Setup, estimate: Estimate, check: HeldOut) -> tuple[Estimate, HeldOut]:
    """The fit as the check leaves it; and the check, with what only the fit to all the data can tell."""
    task = setup.task
    estimate = _with_counts(task, estimate)
    if check.validation is None and len(task.cascades) > 1:  # unchecked
        return estimate, check
    if not check.better:
        return _withheld(estimate, check), check
    if check.only_into is not None:
        estimate = _only_into(estimate, check.only_into)
    return_freed_memory(task.cascades.n_events)
    return estimate, check._replace(changed_at=time_of_change(FittedModel(task, estimate)))


def _with_counts(task: Task, estimate: Estimate) -> Estimate:
    """Behind each selected pair."""
    pairs = estimate.pairs.copy(deep=False)
    listed, counts = pairs["selected"].to_numpy(), np.zeros((0, len(COLUMNS) + 1))
    if listed.any():
        ends = [pairs[name].to_numpy()[listed] for name in ("source", "target")]
        in_order = model_of(task).pair_counts(FittedModel(task, estimate), *ends)
        counts = np.column_stack([in_order, tied_counts(task.cascades, *ends)])
    for name, values in zip((*COLUMNS, TIED), counts.T, strict=True):
        column = np.full(len(pairs), np.nan)
        column[listed] = values
        pairs[name] = column
    return replace(estimate, pairs=pairs)


def _withheld(estimate: Estimate, check: HeldOut) -> Estimate:
    """The fit's probabilities take for granted that there is a network. One factor for all keeps their order."""
    pairs, choices = estimate.pairs, estimate.choices
    if n_selected := int(pairs["selected"].sum()):
        choices = choices | {"expected to be false": 0.0, WITHHELD: n_selected}
    choices = {name: value for name, value in choices.items() if name != "expected to be missed"}
    pairs = pairs.assign(selected=False, probability=check.chance_despite_failing * pairs["probability"])
    return replace(estimate, pairs=pairs, choices=choices)


def _only_into(estimate: Estimate, node: int) -> Estimate:
    """The edges into all other nodes have gained nothing, and are withheld."""
    pairs = estimate.pairs
    is_supported = pairs["target"] == node
    selected = pairs["selected"] & is_supported
    probability = pairs["probability"].where(is_supported, HeldOut().chance_despite_failing * pairs["probability"])
    choices = estimate.choices | expected_errors(probability.to_numpy(), selected.to_numpy())
    return replace(estimate, pairs=pairs.assign(selected=selected, probability=probability), choices=choices)
