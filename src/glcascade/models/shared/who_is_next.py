"""The log-likelihood of who was next, under a model whose hazard splits by node."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from glcascade.cascades import Cascades
from glcascade.problem.clock import group_ties
from glcascade.runtime.compiling import Array

FLOOR = 0.01  # of the chance is spread evenly, so that one surprise does not decide


def log_likelihoods(chances: Callable[[Array, Array], Array], cascades: Cascades, lasting: bool) -> Array:
    """Per cascade: Cox's partial likelihood, with Efron's handling of ties, just as the fading model is scored.

    `chances` gives each node's chance after the contagious nodes and their times.
    """
    cascade, time, result = cascades.cascade, cascades.time, np.zeros(len(cascades))
    for first, last in pairwise(group_ties(cascades)[0]):
        start = cascades.start[cascade[first]]
        if first == start:
            continue
        is_contagious = lasting or time[first] - time[first - 1] == 1
        causes = slice(start, first if is_contagious else start)
        chance = chances(cascades.node[causes], time[causes])
        chance[cascades.node[start:first]] = 0
        at_risk = len(chance) - (first - start)
        shares = (1 - FLOOR) * chance[cascades.node[first:last]] / max(chance.sum(), 1e-300) + FLOOR / at_risk
        already_drawn = shares.sum() * (len(shares) - 1) / (2 * len(shares))
        result[cascade[first]] += np.log(shares / (1 - already_drawn)).sum()
    return result
