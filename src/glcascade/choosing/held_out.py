"""How well a method predicts cascades that it has not seen, against the same model with no edges."""

from typing import NamedTuple

import numpy as np

from glcascade.answers.likelihood import log_likelihoods
from glcascade.answers.network import FittedNetwork
from glcascade.answers.prediction import UNTESTED_SHARES, Predictor
from glcascade.estimators.base import Estimator
from glcascade.problem.split import CLEAR_ERRORS, FOLDS, split_by_start
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import one_blas_thread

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
    shares: tuple[float, ...] = UNTESTED_SHARES  # of the parts of a prediction

    @property
    def better(self) -> bool:
        return self.validation is not None and self.validation.gain > max(
            CLEAR_ERRORS * self.standard_error, CLEAR_GAIN
        )


@one_blas_thread()
def hold_out(task: Task, estimator: Estimator, started: Array | None = None) -> HeldOut:
    """Run the estimator afresh, tuning included, on the earliest four fifths of the cascades, and score the rest.

    There is no validation if there is too little to hold out, or if the model is deterministic and has no likelihood.
    """
    if len(task.cascades) < FOLDS or task.model.scale_free:
        return HeldOut()
    training, heldout = split_by_start(task, started)
    nodes = np.arange(task.cascades.n_nodes)
    if len(nodes) > SAMPLE_NODES and task.infections.sum() > SAMPLE_INFECTIONS:
        size = max(SAMPLE_NODES, len(nodes) * SAMPLE_INFECTIONS // task.infections.sum())
        nodes = np.random.default_rng(task.settings.seed).choice(nodes, size, replace=False)
    if not (heldout.infections[nodes].any() and training.cascades.n_events):
        return HeldOut()

    network = FittedNetwork(training, estimator.run(training))
    fitted, baseline, infections = log_likelihoods(network, heldout, nodes, GROUPS).T
    total = infections.sum()
    validation = Validation(
        float(fitted.sum() / total), float(baseline.sum() / total), len(heldout.cascades), int(total)
    )
    residual = fitted - baseline - validation.gain * infections
    error = np.sqrt(len(residual)) * residual.std(ddof=1) / total if np.count_nonzero(infections) > 1 else np.inf
    return HeldOut(validation, float(error), tuple(Predictor(network).learn_shares(heldout.cascades).tolist()))


def validate(task: Task, estimator: Estimator) -> Validation | None:
    return hold_out(task, estimator).validation
