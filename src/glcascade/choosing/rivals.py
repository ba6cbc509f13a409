"""Whether ic or cice says who is next better than the fading model does, or than its background alone.

Both take any likeness between nodes for edges, and a test of their own terms cannot see that.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glcascade.cascades import Cascades
from glcascade.models import model_of
from glcascade.models.fading import FADING
from glcascade.models.fading.background.alone import Candidates, Shape, without_edges
from glcascade.models.fading.background.filtering import next_hazards
from glcascade.models.fading.background.parameters import Background
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.clock import group_ties
from glcascade.problem.split import splits
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

MOST_EVENTS = 60_000  # on more, these fits would take long, and `adequacy` has the power to stand in
ENOUGH, MOST_CASCADES = 300, 300  # held-out infections, from as many folds as it takes; and cascades from one fold
FLOOR = 0.01  # of the chance is spread evenly, so that one surprise does not decide
Chances = Callable[[Array, Array, str | None], Array]


class Scores(NamedTuple):
    """Log-likelihoods of who was next, per held-out cascade."""

    own: Array
    plain: Array  # a rate per node, and no edges
    background: Array  # the best with no edges
    fading: Array | None


def who_is_next(task: Task, with_fading: bool) -> Scores | None:
    """None if there is nothing to hold out."""
    folds, infections = [], 0
    for training, heldout in splits(task, purpose=5):
        if infections < ENOUGH and training.infections.any() and heldout.infections.any():
            unseen, as_fading = heldout.cascades[:MOST_CASCADES], _as_fading(training)
            rival = Candidates(as_fading, unseen).with_audiences()
            plain, richest = (
                without_edges(training.cascades, shape, task.settings.seed).parameters for shape in (Shape(), rival)
            )
            models: list[Chances] = [
                _fitted(training),
                *(partial(_background, each) for each in [plain, *richest.variants()]),
            ]
            folds.append(
                [
                    _log_likelihoods(chances, unseen)
                    for chances in models + ([_fitted(as_fading)] if with_fading else [])
                ]
            )
            infections += heldout.infections.sum()
    if not folds:
        return None
    own, *others = np.hstack(folds)
    fading = others.pop() if with_fading else None
    return Scores(own, others[0], max(others, key=np.sum), fading)


def _as_fading(task: Task) -> Task:
    return Task(replace(task.cascades, step=0.0), FADING, task.settings, task.unit, intercept=True)


def _fitted(task: Task) -> Chances:
    model = model_of(task)
    return partial(model.next_chances, FittedModel(task, model.estimators["posterior"].run(task)))


def _background(background: Background, node: Array, time: Array, stream: str | None) -> Array:
    return next_hazards(background, node, time[-1] + 1, stream)


def _log_likelihoods(chances: Chances, cascades: Cascades) -> Array:
    """Tied events are each scored from those before the tie, which is fair to a model in steps."""
    cuts, cascade, streams, result = (
        group_ties(cascades)[0],
        cascades.cascade,
        cascades.streams,
        np.zeros(len(cascades)),
    )
    for first, last in pairwise(cuts):
        if (start := cascades.start[c := cascade[first]]) < first:
            known = cascades.node[start:first]
            chance = chances(known, cascades.time[start:first], None if streams is None else streams[c])
            chance[known] = 0
            share = chance[cascades.node[first:last]] / max(chance.sum(), 1e-300)
            result[c] += np.log((1 - FLOOR) * share + FLOOR / (len(chance) - len(known))).sum()
    return result
