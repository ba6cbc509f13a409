"""A spike-and-slab posterior over each edge, with a prior learned from the cascades.

plan      learns density, weights and background from a sample of nodes.
fit_node  screens one node's candidates under that prior, and keeps those with any chance.
merge     passes messages on the survivors and their reverses, while it learns the whole prior.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from glcascade.estimators.base import Estimate, Estimator, NodeFit
from glcascade.estimators.posterior import prior
from glcascade.estimators.posterior.messages import Beliefs, Factors, build_factors, sweep
from glcascade.estimators.posterior.prior import Slab
from glcascade.estimators.posterior.selection import select
from glcascade.jit import Array
from glcascade.measurements import Measurements
from glcascade.parallel import with_bar
from glcascade.task import Task

PILOT_NODES, PILOT_INFECTIONS, PILOT_SWEEPS = 16, 4000, 10
SCREEN_SWEEPS = 2
# Log odds of an edge: below SCREENED a pair is dropped unless its reverse is kept, below HOPELESS
# screening does not look again, and below UNLIKELY a pair is updated in one sweep out of REST, as are
# the pairs of a node that has settled.
HOPELESS, SCREENED, UNLIKELY, REST = -25.0, -7.0, -4.0, 5
MAX_SWEEPS = 100
UNDAMPED_SWEEPS, DAMPING = 20, 0.4  # damping slows what would converge, and calms what would not
TOLERANCE = 5e-3  # on the change in probabilities per expected edge, over the whole graph
NODE_TOLERANCE = 0.05  # the same for one node
N_BATCHES = 32  # fixed, so that sums do not depend on the number of threads
NO_BACKGROUND = 1e-10


class Pilot(NamedTuple):
    density: float
    slab: Slab
    background: float


class Posterior(Estimator):
    options = ("threshold", "fdr", "reciprocity", "degrees")

    def supports(self, task: Task) -> bool:
        return task.model.linear_failures

    def plan(self, task: Task) -> Pilot:
        nodes = task.sample_nodes(PILOT_NODES, PILOT_INFECTIONS)
        data = [node for node in task.map(lambda j: _measure(task, j), nodes) if len(node.sources)]
        if not data:
            return Pilot(0.01, Slab.lognormal(-1.0, 1.0, (0.01, 1.0)), _rate(task, 0.01))
        n_possible, n = max(_possible(task)[1][nodes].sum(), 1), np.array([node.n for node in data])
        pilot = _first_guess(task, data, n_possible)
        batches = [[data[i] for i in batch] for batch in _batches(np.arange(len(data)))]
        network = _Network(task, [build_factors(b, [_prior_means(task, pilot, d) for d in b]) for b in batches])
        for _ in range(PILOT_SWEEPS):
            log_odds = np.full(network.n_pairs, logit(pilot.density))
            background = np.full(len(data), pilot.background)
            beliefs = network.sweep(pilot.slab, log_odds, np.ones(len(log_odds)), background)
            pilot = Pilot(
                prior.density(expit(log_odds + beliefs.evidence), n_possible),
                pilot.slab.updated(beliefs.weight_counts),
                _rate(task, prior.background_rates(beliefs, n, background)[1]),
            )
        return pilot

    def fit_node(self, task: Task, plan: Pilot, j: int) -> NodeFit:
        data = _measure(task, j)
        factors = build_factors([data], [_prior_means(task, plan, data)])
        log_odds, rate = np.full(len(data.sources), logit(plan.density)), np.array([plan.background])
        grid, in_steps = (plan.slab.theta, np.log(plan.slab.mass)), bool(task.cascades.step)
        due = np.ones(len(log_odds))
        for _ in range(SCREEN_SWEEPS):
            sweep(factors, *grid, log_odds, due, rate, in_steps, 0.0, -1.0)
            due *= log_odds + factors.evidence > HOPELESS
        kept = log_odds + factors.evidence > SCREENED
        theta = (expit(log_odds + factors.evidence) * factors.mean)[kept]
        return NodeFit(data.sources[kept], theta, data.n, plan.background)

    def merge(self, task: Task, plan: Pilot, estimate: Estimate) -> Estimate:
        m, settings, nodes = task.cascades.n_nodes, task.settings, estimate.nodes
        source, target, theta, reverse = _with_reverses(task, estimate.pairs)
        start = np.searchsorted(target, np.arange(m + 1))

        def factors(batch: Array) -> Factors:
            data = [_measure(task, j, source[start[j] : start[j + 1]]) for j in batch]
            return build_factors(data, [_phi(task, theta[start[batch[0]] : start[batch[-1] + 1]])])

        network = _Network(task, task.map(factors, _batches(np.arange(m))))
        out_possible, in_possible = _possible(task)
        slab, reciprocity, background = plan.slab, 0.0, nodes["intercept"].to_numpy()
        log_odds = np.full(len(source), logit(plan.density))
        evidence, probability, residual = np.zeros(len(source)), np.zeros(len(source)), np.ones(m)
        turn = np.random.default_rng(settings.seed).integers(REST, size=len(source), dtype=np.int8)
        for n_sweeps in with_bar(range(1, MAX_SWEEPS + 1), MAX_SWEEPS, "posterior" if settings.progress else None):  # noqa: B007
            awake = (log_odds + evidence > UNLIKELY) & (residual > 2 * TOLERANCE)[target] | (n_sweeps == 1)
            due = np.where(awake, 1.0, REST * (turn == n_sweeps % REST))
            beliefs = network.sweep(slab, log_odds, due, background, DAMPING * (n_sweeps > UNDAMPED_SWEEPS))
            evidence = beliefs.evidence
            before, probability = probability, expit(log_odds + beliefs.evidence)
            change = np.abs(probability - before)
            residual = np.bincount(target, change, m) / np.maximum(np.bincount(target, probability, m), 1)
            if change.sum() <= TOLERANCE * max(probability.sum(), 1) and residual.max() <= NODE_TOLERANCE:
                break

            slab = slab.updated(beliefs.weight_counts)
            if task.intercept:
                background = prior.background_rates(beliefs, nodes["n_measurements"].to_numpy(), background)[0]
            chance = np.full(len(source), prior.density(probability, in_possible.sum()))
            if settings.degrees:
                chance *= prior.degree_factor(source, probability, out_possible)
                chance *= prior.degree_factor(target, probability, in_possible)
            chance = np.clip(chance, 1e-12, prior.MAX_DENSITY)
            if settings.reciprocity:
                log_odds, reciprocity = prior.reciprocal_odds(chance, beliefs.evidence, reverse)
            else:
                log_odds = logit(chance)

        due = 1.0 * (select(probability, settings.fdr) | (probability > 0.05))
        threshold = (settings.threshold or 0.0) * task.theta_unit
        beliefs = network.sweep(slab.refined(4), log_odds, due, background, threshold=threshold)
        mean = probability * beliefs.mean
        probability = probability * beliefs.strong.clip(max=1) if threshold else probability
        selected = select(probability, settings.fdr) & (due > 0)
        pairs = {
            "source": source,
            "target": target,
            "theta": mean,
            "theta_if_edge": beliefs.mean,
            "theta_low": beliefs.low,
            "theta_high": beliefs.high,
            "probability": probability,
            "selected": selected,
        }
        nodes = nodes.assign(intercept=background, residual=residual, converged=residual <= NODE_TOLERANCE)
        choices = {
            "expected to be false": np.sum(1 - probability[selected]),
            "expected to be missed": np.sum(probability[~selected]),
            "reciprocity": reciprocity,
            "sweeps": n_sweeps,
        }
        return Estimate(pd.DataFrame(pairs), nodes, choices)


@dataclass
class _Network:
    """The factors of consecutive batches of nodes, swept on threads."""

    task: Task
    batches: list[Factors]

    @property
    def n_pairs(self) -> int:
        return sum(len(batch.exposure) for batch in self.batches)

    def sweep(
        self, slab: Slab, log_odds: Array, due: Array, background: Array, damping: float = 0.0, threshold: float = -1.0
    ) -> Beliefs:
        cuts = np.cumsum([len(batch.exposure) for batch in self.batches])
        odds, dues = np.split(log_odds, cuts), np.split(due, cuts)
        rates = np.split(background.copy(), np.cumsum([len(batch.n_rows) for batch in self.batches]))
        grid, rules = (slab.theta, np.log(slab.mass)), (bool(self.task.cascades.step), damping, threshold)
        parts = self.task.map(
            lambda b: sweep(self.batches[b], *grid, odds[b], dues[b], rates[b], *rules), range(len(self.batches))
        )
        beliefs = Beliefs(*map(np.concatenate, zip(*parts, strict=True)))
        return beliefs._replace(weight_counts=np.sum([part.weight_counts for part in parts], axis=0))


def _batches(nodes: Array) -> list[Array]:
    return np.array_split(nodes, min(len(nodes), N_BATCHES))


def _measure(task: Task, j: int, sources: Array | None = None) -> Measurements:
    return task.measure(j, sources=sources, intercept=False)  # the background is no column here


def _rate(task: Task, background: float) -> float:
    return background if task.intercept else NO_BACKGROUND


def _phi(task: Task, theta: Array) -> Array:
    return task.model.link(theta)


def _prior_means(task: Task, pilot: Pilot, data: Measurements) -> Array:
    """First messages: the mean weight of a pair under the prior."""
    return np.full(len(data.sources), pilot.density * (pilot.slab.mass @ _phi(task, pilot.slab.theta)))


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


def _possible(task: Task) -> tuple[Array, Array]:
    """How many out-edges and in-edges each node could have. Nodes with no event are left out."""
    if task.allowed is not None:
        return task.allowed.sum(axis=1).astype(float), task.allowed.sum(axis=0).astype(float)
    active = np.diff(task.timeline.node_start) > 0
    return (active * (active.sum() - 1.0),) * 2


def _with_reverses(task: Task, pairs: pd.DataFrame) -> tuple[Array, Array, Array, Array]:
    """The pairs and their allowed reverses: source, target, theta, and the position of the reverse or -1."""
    m, source, target = task.cascades.n_nodes, pairs["source"].to_numpy(), pairs["target"].to_numpy()
    screened, reverses = target * m + source, source * m + target
    if task.allowed is not None:
        allowed = task.allowed.tocoo()
        reverses = np.intersect1d(reverses, allowed.col.astype(np.int64) * m + allowed.row)
    keys = np.union1d(screened, reverses)
    theta = np.zeros(len(keys))
    theta[np.searchsorted(keys, screened)] = pairs["theta"]
    target, source = np.divmod(keys, m)
    return source, target, theta, pd.Index(keys).get_indexer(source * m + target)
