"""A spike-and-slab posterior over each edge, with a prior learned from the cascades.

plan      learns density, weights and background from a sample of nodes.
fit_node  screens one node's candidates under that prior, and keeps those with any chance.
merge     passes messages on the survivors and their reverses, while it learns the whole prior.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from glcascade.estimators.base import Estimate, Estimator, NodeFit
from glcascade.estimators.posterior import background
from glcascade.estimators.posterior.network import N_BATCHES, Block, Network, grid_of
from glcascade.estimators.posterior.pairs import Pairs
from glcascade.estimators.posterior.pilot import Pilot, learn_pilot
from glcascade.estimators.posterior.prior import OPTIONS
from glcascade.estimators.posterior.propagation import DRAFT_SWEEPS, MAX_SWEEPS, Propagation
from glcascade.problem.measurements import measure_links
from glcascade.problem.task import Task
from glcascade.runtime.blocks import Threads, runs_of, spans
from glcascade.runtime.compiling import Array
from glcascade.runtime.spread import cut
from glcascade.runtime.threads import off_main_thread

SCREEN_SWEEPS = 2  # after one, the first candidates still hold the credit for infections that others share
# In log odds of an edge. The rest of the prior can lift a pair by about 7, so one below SCREENED is dropped unless
# its reverse is kept. A second sweep does not lift one from below HOPELESS to there.
HOPELESS, SCREENED = -25.0, -7.0


class Posterior(Estimator):
    options = ("threshold", "fdr", *OPTIONS)

    def supports(self, task: Task) -> bool:
        return task.model.linear_failures

    def plan(self, task: Task) -> Pilot:
        return off_main_thread(lambda: learn_pilot(task))

    def fit_node(self, task: Task, plan: Pilot, j: int) -> NodeFit:
        _, sources, theta, n = _screen(task, plan, np.array([j]))
        return NodeFit(sources, theta, n[0], plan.background)

    def fit_nodes(self, task: Task, plan: Pilot, nodes: Array) -> Estimate:
        """In batches, since on a large sparse graph one node is less work than a call."""
        batches = task.map(lambda batch: _screen(task, plan, batch), task.batches(nodes), "fitting nodes")
        target, source, theta, n = map(np.concatenate, zip(*batches, strict=True))
        columns = {"n_measurements": n, **NodeFit._field_defaults, "intercept": plan.background}
        return Estimate(
            pd.DataFrame({"source": source, "target": target, "theta": theta}), pd.DataFrame(columns, nodes)
        )

    def merge(self, task: Task, plan: Pilot, estimate: Estimate) -> Estimate:
        propagation, nodes, settled = self._propagate(task, plan, estimate, MAX_SWEEPS)
        return propagation.estimate(nodes, settled)

    def drafts(self, task: Task, backgrounds: Any) -> dict[str, Callable[[], Estimate]]:
        def draft() -> Estimate:
            plan = self.plan(task)
            screening = self.fit_nodes(task, plan, np.arange(task.cascades.n_nodes))
            propagation, nodes, _ = self._propagate(task, plan, screening, DRAFT_SWEEPS)
            return propagation.draft(nodes)

        return {"": draft}

    def _propagate(
        self, task: Task, plan: Pilot, estimate: Estimate, most: int
    ) -> tuple[Propagation, pd.DataFrame, bool]:
        """Also returns the nodes with their background rates, and whether the sweeps settled."""
        source, target, theta = (estimate.pairs[column].to_numpy() for column in ("source", "target", "theta"))
        n, rates = (estimate.nodes[column].to_numpy() for column in ("n_measurements", "intercept"))
        pairs = Pairs.with_reverses(task, source, target, at_risk=n > 0)
        network = _network(task, pairs, task.model.link(pairs.spread(source, target, theta)))
        propagation = Propagation(pairs, network, plan.slab, np.full(len(pairs), logit(plan.density)))

        def set_rates() -> None:
            network.blocks.map(background.set_rates, cut(rates, network.nodes), task=task)

        def learn_rates() -> None:
            nonlocal rates
            sums = np.hstack(network.blocks.map(background.share_sums, task=task))
            rates, _ = background.improved_rates(sums, n, rates)
            set_rates()

        set_rates()
        settled = propagation.run(most, learn_rest=learn_rates if task.intercept else None)
        return propagation, estimate.nodes.assign(intercept=rates), settled


def _network(task: Task, pairs: Pairs, weights: Array) -> Network:
    """`weights` are the pairs' first messages."""
    nodes = runs_of((task.infections + 1) * (np.diff(pairs.start) + 1), N_BATCHES)
    own_pairs = spans(pairs.start, nodes)

    def block(nodes: slice, weights: Array) -> Block:
        links = measure_links(task.timeline, np.arange(nodes.start, nodes.stop), (pairs.start, pairs.source))
        return Block.of(links, weights)

    return Network(
        task, Threads(task.settings.n_threads).blocks(block, nodes, cut(weights, own_pairs)), nodes, own_pairs
    )


def _screen(task: Task, plan: Pilot, nodes: Array) -> tuple[Array, Array, Array, Array]:
    """The target, source and mean weight of each pair that has any chance, and each node's measurements."""
    links = task.links(nodes)
    block, grid = plan.block(task, links), grid_of(task, plan.slab)
    target = np.repeat(nodes, np.diff(links.first_pair))
    log_odds = np.where(task.permits(links.source, target), logit(plan.density), -np.inf)
    due = np.ones(len(log_odds), np.uint8)
    for _ in range(SCREEN_SWEEPS):
        _, evidence, mean = block.sweep(log_odds, due, grid)
        due *= log_odds + evidence > HOPELESS
    kept = log_odds + evidence > SCREENED
    theta = expit(log_odds + evidence) * mean
    return target[kept], links.source[kept], theta[kept], links.n
