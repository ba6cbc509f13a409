"""A first prior, the same for every pair, learned from a sample of nodes."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from glcascade.estimators.posterior import prior
from glcascade.estimators.posterior.messages import Factors, build_factors
from glcascade.estimators.posterior.network import Network, batches
from glcascade.estimators.posterior.prior import Slab
from glcascade.jit import Array
from glcascade.measurements import Measurements
from glcascade.task import Task

SAMPLE_NODES, SAMPLE_INFECTIONS, SWEEPS = 16, 4000, 10
NO_BACKGROUND = 1e-10


class Pilot(NamedTuple):
    density: float
    slab: Slab
    background: float

    def factors(self, task: Task, nodes: list[Measurements]) -> Factors:
        """With the prior mean weight for every first message."""
        mean = self.density * (self.slab.mass @ task.model.link(self.slab.theta))
        return build_factors(nodes, np.full(sum(len(node.sources) for node in nodes), mean))


def learn_pilot(task: Task) -> Pilot:
    nodes = task.sample_nodes(SAMPLE_NODES, SAMPLE_INFECTIONS)
    data = [node for node in task.map(lambda j: task.measure(j, intercept=False), nodes) if len(node.sources)]
    if not data:
        return Pilot(0.01, Slab.lognormal(-1.0, 1.0, (0.01, 1.0)), _rate(task, 0.01))
    n_possible, n = max(possible_edges(task)[1][nodes].sum(), 1), np.array([node.n for node in data])
    pilot, n_pairs = _first_guess(task, data, n_possible), sum(len(node.sources) for node in data)
    network = Network(task, [pilot.factors(task, [data[i] for i in batch]) for batch in batches(len(data))])
    for _ in range(SWEEPS):
        log_odds, background = np.full(n_pairs, logit(pilot.density)), np.full(len(data), pilot.background)
        beliefs = network.sweep(pilot.slab, log_odds, np.ones(n_pairs), background)
        pilot = Pilot(
            prior.density(expit(log_odds + beliefs.evidence), n_possible),
            pilot.slab.updated(beliefs.weight_counts),
            _rate(task, prior.background_rates(beliefs, n, background)[1]),
        )
    return pilot


def possible_edges(task: Task) -> tuple[Array, Array]:
    """How many out-edges and in-edges each node could have. Nodes with no event are left out."""
    if task.allowed is not None:
        return task.allowed.sum(axis=1).astype(float), task.allowed.sum(axis=0).astype(float)
    active = np.diff(task.timeline.node_start) > 0
    return (active * (active.sum() - 1.0),) * 2


def _rate(task: Task, background: float) -> float:
    return background if task.intercept else NO_BACKGROUND


def _first_guess(task: Task, data: list[Measurements], n_possible: float) -> Pilot:
    """Weights like each node's most reliable predecessor, and enough edges to explain the infections."""
    hits = np.array([node.hits.sum() for node in data])
    caution = [np.median(node.column_trials) + 1 for node in data]
    best = [np.max((node.column_hits + 0.5) / (node.column_trials + c)) for node, c in zip(data, caution, strict=True)]
    weight = float(np.median(best))
    edges = np.sum(hits / [weight * max(node.column_trials.mean(), 1e-9) for node in data])
    rate = hits.sum() / (sum(node.n for node in data) + 1)
    # Data cannot tell many tiny weights from none, so an edge is a weight of two standard errors or more.
    trials = np.median([node.column_trials.mean() for node in data])
    weakest = min(2 * np.sqrt(rate / (trials + 1)), weight / 2)
    if task.settings.threshold:  # then weak edges must be there to be told from strong ones
        weakest = min(weakest, task.settings.threshold * task.theta_unit / 8)
    slab = Slab.lognormal(np.log(weight), 0.7, (weakest, task.model.cap))
    return Pilot(float(np.clip(edges / n_possible, 1e-9, 0.5)), slab, _rate(task, rate / 10))
