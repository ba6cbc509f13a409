"""The held-out check of a fit, and what it means for the list of edges."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glcascade.choosing.comparison import Candidate, compare
from glcascade.choosing.held_out import HeldOut, Trial
from glcascade.choosing.setup import Setup
from glcascade.choosing.whole_span import check_on_whole_span
from glcascade.estimators.base import Estimate, Estimator
from glcascade.models import model_of
from glcascade.models.shared.counts import COLUMNS, TIED, tied_counts
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.sampling import on_sample, sampled_cascades
from glcascade.problem.split import is_clear
from glcascade.runtime.threads import off_main_thread, one_blas_thread

WITHHELD = "candidates withheld"  # a key of `Estimate.choices`


class Checked(NamedTuple):
    check: HeldOut
    latest: Trial | None  # the best fit without the latest fifth, if anything could be held out


@one_blas_thread()
def checked(setup: Setup) -> Checked:
    """Compare the candidates of the chosen model on all cascades, unless choosing it has done just that."""
    task, choice = setup.task, setup.choice
    comparison = choice.comparison
    if comparison is None or not choice.used_all:
        comparison = compare([task], setup.method, setup.started, _worth_fitting(setup))
    if comparison is None:
        return Checked(HeldOut(), None)
    # Audiences cost far more than a simple model does, so they are fitted to all cascades only if need be.
    beats_likeness = _sample_beats_likeness(setup) or comparison.beats_likeness
    check = comparison.against_baseline._replace(beats_likeness=beats_likeness)
    if check.better and comparison.latest.scores[:, 0].sum() < comparison.latest.scores[:, 1].sum():
        check = check._replace(acts_lately=False)  # small data, whose fifths were pooled
    if check.better or not setup.needs_evidence or not comparison.latest.fitted.column("selected").any():
        return Checked(check, comparison.latest)
    # Small data have had every fifth held out already.
    if len(comparison.folds) == 1 and (on_whole_span := check_on_whole_span(setup, comparison.winner)):
        return Checked(on_whole_span, comparison.latest)
    return Checked(check, _or_fallback(setup.estimator, comparison.latest))


def _or_fallback(estimator: Estimator, failed: Trial) -> Trial:
    """Edges that are withheld may be mere luck. So another fit ranks the pairs, unless it predicts clearly worse."""
    training = failed.fitted.task
    estimate = off_main_thread(lambda: estimator.fallback(training, failed.fitted.estimate))
    if estimate is None:
        return failed
    other = replace(failed, fitted=FittedModel(training, estimate))
    if is_clear(failed.scores[:, 0] - other.scores[:, 0]):
        return failed
    return other


def _worth_fitting(setup: Setup) -> list[Candidate]:
    """None are named if all are. The posterior picks the background for a penalised method, whose tuning is noisy."""
    if setup.method == "posterior" or not setup.estimator.resumes:
        return setup.choice.contenders
    comparison = compare([setup.task], "posterior", setup.started)
    return [] if comparison is None else [comparison.winner]


def _sample_beats_likeness(setup: Setup) -> bool | None:
    task, comparison = setup.task, setup.choice.comparison
    if comparison is None and model_of(task).has_plain_baseline:
        sample = sampled_cascades(task.cascades, task.settings.seed)
        if len(sample) < len(task.cascades):
            started = None if setup.started is None else setup.started[sample]
            comparison = compare([on_sample(task, sample)], setup.method, started)
    return None if comparison is None else comparison.beats_likeness


def judged(setup: Setup, estimate: Estimate, check: HeldOut) -> Estimate:
    """With the counts behind each edge; and with no pair selected, if there is no evidence of a network."""
    task, pairs = setup.task, estimate.pairs.copy()
    listed, counts = pairs["selected"].to_numpy(), np.full((len(pairs), len(COLUMNS)), np.nan)
    tied = np.full(len(pairs), np.nan)
    if listed.any():
        ends = pairs[["source", "target"]].to_numpy()[listed].T
        counts[listed] = model_of(task).pair_counts(FittedModel(task, estimate), *ends)
        tied[listed] = tied_counts(task.cascades, *ends)
    pairs[list(COLUMNS)] = counts
    pairs[TIED] = tied
    unchecked = check.validation is None and len(task.cascades) > 1
    if check.better or unchecked or not listed.any():
        return replace(estimate, pairs=pairs)
    choices = estimate.choices | {"expected to be false": 0.0, WITHHELD: int(listed.sum())}
    choices.pop("expected to be missed", None)  # the check has shown that the probabilities cannot be trusted
    return replace(estimate, pairs=pairs.assign(selected=False), choices=choices)
