"""The one comparison. Candidates are fitted on the same folds, and scored on the same held-out events.

A candidate is a model with one of the backgrounds that it offers. Its score is the log-likelihood of who was next,
given when, since that is what every model of cascades can tell. The check of a single fit is the same comparison with
one candidate.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from glcascade.cascades import Cascades
from glcascade.choosing.held_out import HeldOut, Trial, pooled
from glcascade.models import model_of
from glcascade.models.fading.background.alone import Backgrounds
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.sampling import evenly_spaced
from glcascade.problem.split import FOLDS, is_clear
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.runtime.memory import return_freed_memory
from glcascade.runtime.threads import off_main_thread, thread_map

# In nats per infection. Audiences that are not there win by up to half of this, and would be listed in the summary.
VARIANT_COST = 0.01
MOST_REVISIONS = 3  # of one candidate
# Shares of a fit's edges that its revision keeps. Only if many false edges go can they have hidden something more.
FAR_FEWER, WORTH_REVISING_AGAIN = 0.25, 0.7
# In training infections. With fewer, one fifth may miss a real network, as it does that of a chain of ten nodes.
ENOUGH_TO_CHECK = 4000


class Candidate(NamedTuple):
    model: str
    variant: str  # see `Estimator.drafts`

    def __str__(self) -> str:
        return f"{self.model} {self.variant}".strip()


class Fold(NamedTuple):
    trials: dict[Candidate, Trial]  # simplest first
    backgrounds: Backgrounds
    suffices: bool  # it is the first, and so large that no other will follow


@dataclass(frozen=True, eq=False)
class Comparison:
    folds: list[Fold]  # the first holds out the latest fifth

    @property
    def candidates(self) -> list[Candidate]:
        """Those that every fold has."""
        return list(self.folds[-1].trials)

    def trials(self, candidate: Candidate) -> list[Trial]:
        return [fold.trials[candidate] for fold in self.folds]

    def who_is_next(self, candidate: Candidate) -> Array:
        """Per held-out cascade."""
        return np.concatenate([trial.who_is_next for trial in self.trials(candidate)])

    @cached_property
    def _infections(self) -> Array:
        """Per held-out cascade on which who is next is scored."""
        return np.concatenate([_infections_in(fold.backgrounds.unseen) for fold in self.folds])

    @property
    def n_asked(self) -> float:
        return max(self._infections.sum(), 1)

    def _clearly_beats(self, other: Array) -> bool:
        """Whether the winner does."""
        return _is_clear_per_infection(self.who_is_next(self.winner) - other, self._infections)

    @cached_property
    def scores(self) -> dict[Candidate, float]:
        """Per held-out infection."""
        return {each: self.who_is_next(each).sum() / self.n_asked for each in self.candidates}

    @cached_property
    def winner(self) -> Candidate:
        if len(self.candidates) == 1:
            return self.candidates[0]
        return max(self.candidates, key=self._merit)

    def _merit(self, candidate: Candidate) -> tuple[bool, float]:
        """A model with a plain baseline loses if the best background beats it, since the other models include that."""
        fitted = self.folds[0].trials[candidate].fitted
        model = model_of(fitted.task)
        score = self.scores[candidate] + model.head_start(fitted.task)
        if candidate.variant:
            score -= VARIANT_COST
        is_beaten = model.has_plain_baseline and score < self.background_score
        return not is_beaten, score

    @cached_property
    def _background(self) -> Array:
        """Per held-out cascade: the score of the best background with no edges."""
        return np.concatenate([fold.backgrounds.best_scores() for fold in self.folds])

    @property
    def background_score(self) -> float:
        return self._background.sum() / self.n_asked

    @property
    def contenders(self) -> list[Candidate]:
        """The candidates that the winner has not clearly beaten."""
        if len(self.candidates) == 1:
            return self.candidates
        return [each for each in self.candidates if not self._clearly_beats(self.who_is_next(each))]

    @property
    def latest(self) -> Trial:
        """The winner's trial on the latest fifth."""
        return self.folds[0].trials[self.winner]

    @cached_property
    def beats_likeness(self) -> bool | None:
        """Whether the winner tells who is next better than the best background with no edges."""
        if not model_of(self.latest.unseen).has_plain_baseline:
            return None
        return self._clearly_beats(self._background)

    @cached_property
    def against_baseline(self) -> HeldOut:
        """The winner's check against its own model with no edges."""
        return pooled(self.trials(self.winner))

    @property
    def shows_a_network(self) -> bool:
        return self.against_baseline.better and self.beats_likeness is not False

    @property
    def needs_another_fold(self) -> bool:
        if self.folds[0].suffices:
            return False
        return bool(self.latest.fitted.column("selected").any()) and not self.shows_a_network


def compare(
    tasks: list[Task], method: str, started: Array | None, only: Collection[Candidate] = (), revise: bool = True
) -> Comparison | None:
    """`tasks` hold the same cascades under each model, simplest first. None if nothing can be held out.

    `started` is when each cascade began. With `only`, the other candidates are not fitted. To `revise` is to
    try `Estimator.revised` too.
    """
    if not model_of(tasks[0]).can_hold_out(tasks[0].cascades):
        return None
    folds: list[Fold] = []
    comparison = None
    for k in range(FOLDS):
        parts = {task.model.name: model_of(task).split(task, started, k) for task in tasks}
        if all(training.cascades.n_events and unseen.infections.any() for training, unseen in parts.values()):
            fold = fitted_fold(parts, method, only, folds)
            folds = [*folds, with_revisions(fold, method) if revise else fold]
            comparison = Comparison(folds)
            if not comparison.needs_another_fold:
                break
            only = comparison.contenders
    return comparison


def fitted_fold(
    parts: Mapping[str, tuple[Task, Task]], method: str, only: Collection[Candidate], earlier: list[Fold]
) -> Fold:
    training, unseen = list(parts.values())[-1]
    asked = evenly_spaced(unseen.cascades)
    first = earlier[0].backgrounds if earlier else None
    backgrounds = Backgrounds(training.cascades, unseen.cascades[asked], training.settings.seed, training.place, first)
    offered = {
        Candidate(name, variant): draft
        for name, (training, _) in parts.items()
        for variant, draft in model_of(training).estimators[method].drafts(training, backgrounds).items()
    }
    drafts = {candidate: draft for candidate, draft in offered.items() if candidate in only} or offered

    def tried(candidate: Candidate) -> Trial:
        training, unseen = parts[candidate.model]
        return Trial(FittedModel(training, drafts[candidate]()), unseen, asked)

    trials = dict(zip(drafts, thread_map(tried, list(drafts), training.fits_at_once), strict=True))
    return_freed_memory(training.cascades.n_events)
    return Fold(trials, backgrounds, not earlier and training.infections.sum() >= ENOUGH_TO_CHECK)


def with_revisions(fold: Fold, method: str) -> Fold:
    """Of every candidate that no other of its model clearly beats. One that loses narrowly may win once revised."""
    trials, infections = fold.trials, _infections_in(fold.backgrounds.unseen)

    def is_beaten(one: Candidate) -> bool:
        others = [trials[each] for each in trials if each.model == one.model and each != one]
        return any(_is_clear_per_infection(other.who_is_next - trials[one].who_is_next, infections) for other in others)

    beaten = [each for each in trials if is_beaten(each)]
    if fold.suffices:  # or else another fold could save them
        for each in beaten:
            variants = [trials[other] for other in trials if other.model == each.model]
            _free_if_hopeless(trials[each], variants, infections)
    revised = {each: _revised(trials[each], method, fold.backgrounds) for each in trials if each not in beaten}
    return fold._replace(trials=trials | revised)


def _free_if_hopeless(beaten: Trial, variants: list[Trial], infections: Array) -> None:
    """It keeps only its score if the cost of a variant cannot save it.

    The worst fit is often the largest, since it takes what its background lacks for edges.
    """
    task, estimate = beaten.fitted.task, beaten.fitted.estimate
    deficit = max(each.who_is_next.sum() for each in variants) - beaten.who_is_next.sum()
    if deficit > VARIANT_COST * infections.sum():
        beaten.fitted = FittedModel(task, replace(estimate, pairs=estimate.pairs[:0].copy(), extras=None))


def _revised(trial: Trial, method: str, backgrounds: Backgrounds) -> Trial:
    """A revision replaces a fit if it tells who is next clearly better, or any better with far fewer edges."""
    task = trial.fitted.task
    estimator = model_of(task).estimators[method]
    for _ in range(MOST_REVISIONS):
        estimate = off_main_thread(partial(estimator.revised, task, backgrounds, trial.fitted.estimate))
        if estimate is None:
            break
        revision = replace(trial, fitted=FittedModel(task, estimate))
        gains = revision.who_is_next - trial.who_is_next
        edges_left = (_n_edges(revision) + 1) / (_n_edges(trial) + 1)
        is_clearly_better = _is_clear_per_infection(gains, _infections_in(backgrounds.unseen))
        if not (is_clearly_better or (edges_left < FAR_FEWER and gains.sum() > 0)):
            break
        trial = revision
        if edges_left > WORTH_REVISING_AGAIN:
            break
    return trial


def _infections_in(cascades: Cascades) -> Array:
    return np.bincount(cascades.cascade, cascades.time > 0, len(cascades))


def _is_clear_per_infection(gains: Array, infections: Array) -> bool:
    """Both are per cascade. That large cascades gain more in all is no reason for doubt."""
    from_size = (infections - infections.mean()) * gains.sum() / max(infections.sum(), 1)
    return is_clear(gains - from_size)


def _n_edges(trial: Trial) -> int:
    return int(trial.fitted.column("selected").sum())
