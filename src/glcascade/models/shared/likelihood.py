"""The log-likelihood of cascades, node by node, under a fit and under the same model with no edges."""

import numpy as np

from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.split import heldout_loss, no_edge_losses
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array


def log_likelihoods(fitted: FittedModel, task: Task, nodes: Array, n_groups: int = 1) -> Array:
    """Rows of (fitted, with no edges, infections), each summed over a group of cascades and over `nodes`.

    Times are in the data's own unit.
    """
    group = np.arange(len(task.cascades)) % n_groups
    parts = [task] if n_groups == 1 else [task.on(group == k) for k in range(group.max() + 1)]
    losses = np.array([_losses(fitted, part, nodes) for part in parts])
    infections = np.array([part.infections[nodes].sum() for part in parts])
    # Taking the best of the baselines on these very cascades can only favour no edges.
    with_edges, baseline = losses[:, 0], losses[:, 1 + np.argmin(losses[:, 1:].sum(axis=0))]
    per_unit = infections * (0.0 if task.cascades.step else np.log(task.unit))
    return np.column_stack([-with_edges - per_unit, -baseline - per_unit, infections])


def _losses(fitted: FittedModel, task: Task, nodes: Array) -> Array:
    start, source, theta = (
        fitted.estimate.by_target(fitted.n_nodes),
        fitted.column("source"),
        fitted.column("theta"),
    )
    trained, n = fitted.task.infections, fitted.estimate.nodes["n_measurements"].to_numpy()
    pooled = (trained.sum() + 0.5) / (n.sum() + 1)

    def losses(j: int) -> list[float]:
        parents = slice(start[j], start[j + 1])
        data = task.measure(j, sources=source[parents])
        weights = np.append(theta[parents], fitted.intercept[j : j + data.has_intercept])
        loss = heldout_loss(task, task.model.log_loss, data, weights, n[j])
        return [loss, *no_edge_losses(task, data.hits.sum(), data.n, trained[j], n[j], pooled)]

    return np.sum(task.map(losses, nodes), axis=0)
