"""A first prior, the same for every pair, learned from a sample of nodes."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from glcascade.estimators.posterior import background
from glcascade.estimators.posterior.network import Block, grid_of
from glcascade.estimators.posterior.pairs import density, possible_edges
from glcascade.estimators.posterior.slab import Slab, weakest_edge
from glcascade.problem.measurements import Links
from glcascade.problem.task import Task
from glcascade.runtime.threads import check_stop

# The pilot only has to screen, and three numbers settle long before the edges do.
SAMPLE_NODES, SAMPLE_INFECTIONS, SWEEPS = 16, 4000, 10
FIRST_SPREAD = 0.7  # of log theta: a factor of two each way
FIRST_BACKGROUND = 0.1  # of the rate of all infections; it can rise twofold a sweep
WEAKEST_ERRORS = 2.0  # with three, F1 from 100 cice cascades on Watts-Strogatz falls from 0.37 to 0.26


class Pilot(NamedTuple):
    density: float
    slab: Slab
    background: float

    def block(self, task: Task, links: Links) -> Block:
        """With the prior mean weight for every first message."""
        mean = self.density * (self.slab.mass @ task.model.link(self.slab.theta))
        block = Block.of(links, np.full(len(links.source), mean))
        background.set_rates(block, np.full(len(links.n), self.background), task)
        return block


def learn_pilot(task: Task) -> Pilot:
    nodes = task.sample_nodes(SAMPLE_NODES, SAMPLE_INFECTIONS)
    links = task.links(nodes[np.diff(task.links(nodes).first_pair) > 0])
    if not len(links.source):
        return Pilot(0.01, Slab.lognormal(-1.0, 1.0, (0.01, 1.0)), _rate(task, 0.01))
    n_possible, n = max(possible_edges(task)[1][nodes].sum(), 1), links.n
    pilot = _first_guess(task, links, n_possible)
    block = pilot.block(task, links)
    due = np.ones(len(links.source), np.uint8)
    for _ in range(SWEEPS):
        check_stop()
        log_odds = np.full(len(due), logit(pilot.density))
        rates = np.full(len(n), pilot.background)
        background.set_rates(block, rates, task)
        counts, evidence, _ = block.sweep(log_odds, due, grid_of(task, pilot.slab))
        _, pooled = background.improved_rates(background.share_sums(block, task), n, rates)
        pilot = Pilot(density(expit(log_odds + evidence), n_possible), pilot.slab.updated(counts), _rate(task, pooled))
    return pilot


def _rate(task: Task, rate: float) -> float:
    return rate if task.intercept else background.NONE


def _first_guess(task: Task, links: Links, n_possible: float) -> Pilot:
    """Weights like each node's most reliable predecessor, and enough edges to explain the infections."""
    hits, cuts = np.diff(links.first_row), links.first_pair[1:-1]
    successes, tried = np.split(links.n_links, cuts), np.split(links.n_links + links.exposure, cuts)
    best = [np.max((won + 0.5) / (tries + np.median(tries) + 1)) for won, tries in zip(successes, tried, strict=True)]
    weight, mean_tries = float(np.median(best)), np.array([tries.mean() for tries in tried])
    edges = np.sum(hits / (weight * np.maximum(mean_tries, 1e-9)))
    rate = hits.sum() / (links.n.sum() + 1)
    weakest = weakest_edge(np.sqrt(rate / (np.median(mean_tries) + 1)), WEAKEST_ERRORS, at_most=weight / 2)
    if task.settings.threshold:  # then weak edges must be there to be told from strong ones
        weakest = min(weakest, task.settings.threshold * task.theta_unit / 8)
    slab = Slab.lognormal(np.log(weight), FIRST_SPREAD, (weakest, task.model.cap))
    return Pilot(float(np.clip(edges / n_possible, 1e-9, 0.5)), slab, _rate(task, FIRST_BACKGROUND * rate))
