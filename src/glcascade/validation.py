"""How well a method predicts cascades that it has not seen, against a network with no edges."""

from typing import NamedTuple

import numpy as np

from glcascade.estimators.base import Estimator
from glcascade.holdout import FOLDS, heldout_loss, no_edge_loss, splits
from glcascade.task import Task

SAMPLE_NODES, SAMPLE_INFECTIONS = 1000, 250_000


class Validation(NamedTuple):
    """Log-likelihoods per held-out infection, with time in the data's own unit."""

    log_likelihood: float
    baseline: float  # each node is infected at its own constant rate
    n_cascades: int
    n_infections: int

    @property
    def gain(self) -> float:
        return self.log_likelihood - self.baseline


def validate(task: Task, estimator: Estimator) -> Validation | None:
    """Run the estimator afresh, tuning included, on four fifths of the cascades and score the rest.

    None if there is too little to hold out, or if the model is deterministic and has no likelihood.
    """
    if len(task.cascades) < FOLDS or task.model.scale_free:
        return None
    training, heldout = next(splits(task, purpose=2))
    nodes = np.arange(task.cascades.n_nodes)
    if len(nodes) > SAMPLE_NODES and task.infections.sum() > SAMPLE_INFECTIONS:
        size = max(SAMPLE_NODES, len(nodes) * SAMPLE_INFECTIONS // task.infections.sum())
        nodes = np.random.default_rng(task.settings.seed).choice(nodes, size, replace=False)
    if not (infections := int(heldout.infections[nodes].sum())):
        return None
    estimate = estimator.run(training)
    start = estimate.by_target(task.cascades.n_nodes)
    source, theta = estimate.pairs["source"].to_numpy(), estimate.pairs["theta"].to_numpy()
    intercept, n = estimate.nodes["intercept"].to_numpy(), estimate.nodes["n_measurements"].to_numpy()

    def losses(j: int) -> tuple[float, float]:
        parents = slice(start[j], start[j + 1])
        data = heldout.measure(j, sources=source[parents])
        weights = np.append(theta[parents], intercept[j : j + data.has_intercept])
        fitted = heldout_loss(heldout, task.model.log_loss, data, weights, n[j])
        return fitted, no_edge_loss(heldout, data.hits.sum(), data.n, training.infections[j], n[j])

    per_infection = -np.sum(heldout.map(losses, nodes), axis=0) / infections
    fitted, baseline = per_infection - (0.0 if task.cascades.step else np.log(task.unit))
    return Validation(float(fitted), float(baseline), len(heldout.cascades), infections)
