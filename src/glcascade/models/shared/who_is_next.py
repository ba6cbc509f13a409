"""The log-likelihood of who was next, under a model whose hazard splits by node."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from glcascade.cascades import Cascades
from glcascade.problem.clock import group_ties
from glcascade.runtime.compiling import Array

# The share of the chance that is spread evenly, for edges that the fitted cascades never showed. The best one on the
# scored cascades counts, which can flatter a fit by a nat or so in all.
FLOORS = (0.01, 0.03, 0.1, 0.3)


def log_likelihoods(chances: Callable[[Array, Array], Array], cascades: Cascades, lasting: bool) -> Array:
    """Per cascade: Cox's partial likelihood, with Efron's handling of ties, just as the fading model is scored.

    `chances` gives each node's chance after the contagious nodes and their times.
    """
    cascade, time, floor = cascades.cascade, cascades.time, np.array(FLOORS)[:, None]
    by_floor = np.zeros((len(FLOORS), len(cascades)))
    for first, last in pairwise(group_ties(cascades)[0]):
        start = cascades.start[cascade[first]]
        if first == start:
            continue
        is_contagious = lasting or time[first] - time[first - 1] == 1
        causes = slice(start, first if is_contagious else start)
        chance = chances(cascades.node[causes], time[causes])
        chance[cascades.node[start:first]] = 0
        n_at_risk = len(chance) - (first - start)
        n_tied = last - first
        shares = (1 - floor) * chance[cascades.node[first:last]] / max(chance.sum(), 1e-300) + floor / n_at_risk
        already_drawn = shares.sum(axis=1, keepdims=True) * (n_tied - 1) / (2 * n_tied)
        by_floor[:, cascade[first]] += np.log(shares / (1 - already_drawn)).sum(axis=1)
    return max(by_floor, key=np.sum)
