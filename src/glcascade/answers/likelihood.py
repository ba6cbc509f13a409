"""The log-likelihood of cascades under a fit, and under the same model with no edges."""

import numpy as np

from glcascade.answers.network import FittedNetwork
from glcascade.models.fading.likelihood import Explained
from glcascade.models.fading.partial_likelihood import Race
from glcascade.problem.split import heldout_loss, no_edge_losses
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread


def log_likelihoods(network: FittedNetwork, task: Task, nodes: Array, n_groups: int = 1) -> Array:
    """Rows of (fitted, with no edges, infections), each summed over a group of cascades and over `nodes`.

    Under fading the groups are the single cascades, and all nodes count. Times are in the data's own unit.
    """
    if task.model.free_tempo:
        return off_main_thread(lambda: _who_is_next(network, task))
    group = np.arange(len(task.cascades)) % n_groups
    parts = [task] if n_groups == 1 else [task.on(group == k) for k in range(group.max() + 1)]
    losses = np.array([_losses(network, part, nodes) for part in parts])
    infections = np.array([part.infections[nodes].sum() for part in parts])
    # Taking the best of the baselines on these very cascades can only favour no edges.
    fitted, baseline = losses[:, 0], losses[:, 1 + np.argmin(losses[:, 1:].sum(axis=0))]
    per_unit = infections * (0.0 if task.cascades.step else np.log(task.unit))
    return np.column_stack([-fitted - per_unit, -baseline - per_unit, infections])


def _who_is_next(network: FittedNetwork, task: Task) -> Array:
    fitted, none = network.fading, np.zeros(0, np.int64)
    popular = Race.without_edges(network.task.cascades, fitted.fade).background
    models = fitted, fitted._replace(source=none, target=none, theta=np.zeros(0), background=popular)
    explained = [Explained(model, task.cascades) for model in models]
    infections = np.bincount(explained[0].race.row_cascade, minlength=len(task.cascades))
    return np.column_stack([*(model.log_likelihoods() for model in explained), infections])


def _losses(network: FittedNetwork, task: Task, nodes: Array) -> Array:
    start, source, theta = (
        network.estimate.by_target(network.n_nodes),
        network.column("source"),
        network.column("theta"),
    )
    trained, n = network.task.infections, network.estimate.nodes["n_measurements"].to_numpy()
    pooled = (trained.sum() + 0.5) / (n.sum() + 1)

    def losses(j: int) -> list[float]:
        parents = slice(start[j], start[j + 1])
        data = task.measure(j, sources=source[parents])
        weights = np.append(theta[parents], network.intercept[j : j + data.has_intercept])
        fitted = heldout_loss(task, task.model.log_loss, data, weights, n[j])
        return [fitted, *no_edge_losses(task, data.hits.sum(), data.n, trained[j], n[j], pooled)]

    return np.sum(task.map(losses, nodes), axis=0)
