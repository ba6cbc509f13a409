"""A spike-and-slab posterior over each edge, with a prior learned from the cascades.

plan      learns density, weights and background from a sample of nodes.
fit_node  screens one node's candidates under that prior, and keeps those with any chance.
merge     passes messages on the survivors and their reverses, while it learns the whole prior.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from glcascade.estimators.base import Estimate, Estimator, NodeFit
from glcascade.estimators.posterior import prior
from glcascade.estimators.posterior.messages import Factors, build_factors, sweep
from glcascade.estimators.posterior.network import Network, batches
from glcascade.estimators.posterior.pilot import Pilot, learn_pilot, possible_edges
from glcascade.estimators.posterior.selection import select
from glcascade.jit import Array
from glcascade.parallel import with_bar
from glcascade.task import Task

SCREEN_SWEEPS = 2
# Log odds of an edge: below SCREENED a pair is dropped unless its reverse is kept, below HOPELESS
# screening does not look again, and below UNLIKELY a pair is updated in one sweep out of REST, as are
# the pairs of a node that has settled.
HOPELESS, SCREENED, UNLIKELY, REST = -25.0, -7.0, -4.0, 5
INTERVAL_FLOOR = 0.05  # less likely pairs get no interval, unless they are selected
MAX_SWEEPS = 100
UNDAMPED_SWEEPS, DAMPING = 20, 0.4  # damping slows what would converge, and calms what would not
TOLERANCE = 5e-3  # on the change in probabilities per expected edge, over the whole graph
NODE_TOLERANCE = 0.05  # the same for one node


class Posterior(Estimator):
    options = ("threshold", "fdr", "reciprocity", "degrees")

    def supports(self, task: Task) -> bool:
        return task.model.linear_failures

    def plan(self, task: Task) -> Pilot:
        return learn_pilot(task)

    def fit_node(self, task: Task, plan: Pilot, j: int) -> NodeFit:
        data = task.measure(j, intercept=False)  # the background is no column here
        factors = plan.factors(task, [data])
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
        source, target, theta, reverse = _with_reverses(task, estimate)
        start = np.searchsorted(target, np.arange(m + 1))

        def factors(batch: Array) -> Factors:
            data = [task.measure(j, intercept=False, sources=source[start[j] : start[j + 1]]) for j in batch]
            return build_factors(data, task.model.link(theta[start[batch[0]] : start[batch[-1] + 1]]))

        network = Network(task, task.map(factors, batches(m)))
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
            log_odds, reciprocity = _learned_odds(task, source, target, reverse, probability, evidence)

        threshold = (settings.threshold or 0.0) * task.theta_unit
        due = select(probability, settings.fdr) | (probability > INTERVAL_FLOOR)
        beliefs = network.sweep(slab.refined(4), log_odds, 1.0 * due, background, threshold=threshold)
        pairs = pd.DataFrame({"source": source, "target": target, "theta": probability * beliefs.mean})
        if threshold:
            probability = probability * beliefs.strong.clip(max=1)
        selected = select(probability, settings.fdr) & due
        weights = {"theta_if_edge": beliefs.mean, "theta_low": beliefs.low, "theta_high": beliefs.high}
        choices = {
            "expected to be false": round(np.sum(1 - probability[selected]), 1),
            "expected to be missed": round(np.sum(probability[~selected]), 1),
            "reciprocity": reciprocity,
            "sweeps": n_sweeps,
        }
        nodes = nodes.assign(intercept=background, residual=residual, converged=residual <= NODE_TOLERANCE)
        return Estimate(pairs.assign(**weights, probability=probability, selected=selected), nodes, choices)


def _learned_odds(
    task: Task, source: Array, target: Array, reverse: Array, probability: Array, evidence: Array
) -> tuple[Array, float]:
    """Each pair's log prior odds from density, degrees and reciprocity; and the reciprocity."""
    out_possible, in_possible = possible_edges(task)
    chance = np.full(len(source), prior.density(probability, in_possible.sum()))
    if task.settings.degrees:
        chance *= prior.degree_factor(source, probability, out_possible)
        chance *= prior.degree_factor(target, probability, in_possible)
    chance = np.clip(chance, 1e-12, prior.MAX_DENSITY)
    return prior.reciprocal_odds(chance, evidence, reverse) if task.settings.reciprocity else (logit(chance), 0.0)


def _with_reverses(task: Task, estimate: Estimate) -> tuple[Array, Array, Array, Array]:
    """The pairs and their allowed reverses: source, target, theta, and the position of the reverse or -1."""
    m, pairs, at_risk = task.cascades.n_nodes, estimate.pairs, estimate.nodes["n_measurements"].to_numpy() > 0
    source, target = pairs["source"].to_numpy(), pairs["target"].to_numpy()
    # An edge into a node that was never at risk would rest on the prior alone.
    screened, reverses = target * m + source, (source * m + target)[at_risk[source]]
    if task.allowed is not None:
        allowed = task.allowed.tocoo()
        reverses = np.intersect1d(reverses, allowed.col.astype(np.int64) * m + allowed.row)
    keys = np.union1d(screened, reverses)
    theta = np.zeros(len(keys))
    theta[np.searchsorted(keys, screened)] = pairs["theta"]
    target, source = np.divmod(keys, m)
    return source, target, theta, pd.Index(keys).get_indexer(source * m + target)
