"""How well a method predicts cascades that it has not seen, against the same model with no edges."""

from typing import NamedTuple

import numpy as np

from glcascade.cascades import Cascades
from glcascade.estimators.base import Estimator
from glcascade.models import model_of
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.split import CLEAR_ERRORS, FOLDS, split_by_start
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread, one_blas_thread

SAMPLE_NODES, SAMPLE_INFECTIONS = 1000, 50_000  # on large data the gain is judged on a sample of nodes
GROUPS = 20  # of cascades, over which the standard error is taken where the likelihood is summed by node
CLEAR_GAIN = 0.005  # per infection; a smaller one may be real, but is of no use


class Validation(NamedTuple):
    """Log-likelihoods per held-out infection, with time in the data's own unit."""

    log_likelihood: float
    baseline: float  # the same model with no edges
    n_cascades: int
    n_infections: int

    @property
    def gain(self) -> float:
        return self.log_likelihood - self.baseline


class HeldOut(NamedTuple):
    """All that the second fit is for."""

    validation: Validation | None = None
    standard_error: float = np.inf  # of the gain, over cascades
    shares: tuple[float, ...] = ()  # of the parts of a prediction

    @property
    def better(self) -> bool:
        return self.validation is not None and self.validation.gain > max(
            CLEAR_ERRORS * self.standard_error, CLEAR_GAIN
        )


class Trial(NamedTuple):
    check: HeldOut
    fitted: FittedModel  # without the unseen cascades
    unseen: Cascades


def log_likelihoods(fitted: FittedModel, task: Task, nodes: Array, n_groups: int = 1) -> Array:
    """See `Model.log_likelihoods`."""
    return off_main_thread(lambda: model_of(task).log_likelihoods(fitted, task, nodes, n_groups))


@one_blas_thread()
def trial(task: Task, estimator: Estimator, started: Array | None = None) -> Trial | None:
    """Run the estimator afresh, tuning included, on the earliest four fifths of the cascades, and score the rest.

    There is none if there is too little to hold out, or if the model is deterministic and has no likelihood.
    """
    if len(task.cascades) < FOLDS or task.model.scale_free:
        return None
    training, heldout = split_by_start(task, started)
    nodes = np.arange(task.cascades.n_nodes)
    if len(nodes) > SAMPLE_NODES and task.infections.sum() > SAMPLE_INFECTIONS:
        size = max(SAMPLE_NODES, len(nodes) * SAMPLE_INFECTIONS // task.infections.sum())
        nodes = np.random.default_rng(task.settings.seed).choice(nodes, size, replace=False)
    if not (heldout.infections[nodes].any() and training.cascades.n_events):
        return None

    network = FittedModel(training, estimator.run(training))
    fitted, baseline, infections = log_likelihoods(network, heldout, nodes, GROUPS).T
    total = infections.sum()
    validation = Validation(
        float(fitted.sum() / total), float(baseline.sum() / total), len(heldout.cascades), int(total)
    )
    residual = fitted - baseline - validation.gain * infections
    error = np.sqrt(len(residual)) * residual.std(ddof=1) / total if np.count_nonzero(infections) > 1 else np.inf
    return Trial(HeldOut(validation, float(error)), network, heldout.cascades)


def validate(task: Task, estimator: Estimator) -> Validation | None:
    tried = trial(task, estimator)
    return None if tried is None else tried.check.validation
