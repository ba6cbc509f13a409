"""The prior over which pairs are edges. Each part is learned from the current beliefs, and refines the one before.

A part is a function (pairs, beliefs, chance) -> (chance, what it learned), and a switch in the settings.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from glcascade.estimators.posterior.clustering import clustering
from glcascade.estimators.posterior.pairs import MAX_DENSITY, Beliefs, Learned, Pairs, density
from glcascade.runtime.compiling import Array
from glcascade.runtime.spread import looked_up, placed_like, replaced, sums_by

MAX_RECIPROCITY = 0.999  # short of one, so that the two directions can still differ
MAX_EVIDENCE = 30.0  # a larger log Bayes factor is certainty, and would only overflow
_TIES = ("edges likelier along a known tie by", "edges likelier against one by", "edges likelier on a two-way tie by")

Part = Callable[[Pairs, Beliefs, Array], tuple[Array, Learned]]


def learned_odds(pairs: Pairs, beliefs: Beliefs) -> tuple[Array, Learned]:
    """Each pair's log prior odds of an edge."""
    chance = pairs.filled(density(beliefs.probability, pairs.possible[1].sum(), beliefs.untracked))
    learned: Learned = {}
    for name, part in PARTS.items():
        if getattr(pairs.task.settings, name) is not False:
            chance, more = part(pairs, beliefs, chance)
            learned |= more
    return placed_like(pairs.source, logit(chance.clip(1e-15, 1 - 1e-15))), learned


def known(pairs: Pairs, beliefs: Beliefs, chance: Array) -> tuple[Array, Learned]:
    """Pairs that are listed, listed in reverse, both or neither each have a density of their own.

    So it does not matter which way round the list is, and a useless one is given no weight.
    """
    if pairs.task.known is None:
        return chance, {}
    total, size = pairs.possible[1].sum(), sums_by(pairs.tie, pairs.filled(1.0), 4)
    edges, overall = sums_by(pairs.tie, beliefs.probability, 4), density(beliefs.probability, total, beliefs.untracked)
    edges[0], size[0] = edges[0] + beliefs.untracked, max(total - size[1:].sum(), size[0])
    lift = (edges + 1) / (overall * size + 1)
    learned = {name: lift[k] / lift[0] for k, name in enumerate(_TIES, 1) if size[k]}
    return np.minimum(chance * looked_up(lift, pairs.tie), MAX_DENSITY), learned


def degrees(pairs: Pairs, beliefs: Beliefs, chance: Array) -> tuple[Array, Learned]:
    for node, possible in zip((pairs.source, pairs.target), pairs.possible, strict=True):
        chance = chance * degree_factor(node, beliefs.probability, possible)
    return chance.clip(1e-12, MAX_DENSITY), {}


def degree_factor(node: Array, probability: Array, possible: Array) -> Array:
    """For each pair, how much likelier than average an edge is at this end, judged by the node's other pairs.

    Degrees are gamma-Poisson. The gamma's variance is what the degrees vary by beyond chance, so on a
    regular graph every factor is one.
    """
    share = density(probability, possible.sum())
    expected, degree = share * possible, sums_by(node, probability, len(possible))
    scatter = np.sum((degree - expected) ** 2) + np.sum(probability * (1 - probability))
    variance = max(scatter - (1 - share) * expected.sum(), 0.0) / max(np.sum(expected**2), 1e-300)
    return (1 + variance * (looked_up(degree, node) - probability)) / looked_up(1 + variance * expected, node)


def reciprocity(pairs: Pairs, beliefs: Beliefs, chance: Array) -> tuple[Array, Learned]:
    chance, r = reciprocal_chance(chance, beliefs.evidence, pairs.reverse, pairs.task.settings.undirected)
    return chance, {"reciprocity": r}


def reciprocal_chance(chance: Array, evidence: Array, reverse: Array, undirected: bool = False) -> tuple[Array, float]:
    """Each pair's chance of an edge given the evidence on its reverse, and the learned reciprocity r.

    With probability r the two directions are tied, both present or both absent; otherwise they are
    independent. The marginal likelihood is concave in r, and its maximum is at zero when edges are no
    more often mutual than by chance. `reverse` is -1 where the reverse is not tracked.
    """
    mutual = reverse >= 0
    twin = looked_up(np.cumsum(np.asarray(mutual), dtype=np.int32), reverse[mutual]) - 1  # among the mutual pairs
    own = chance[mutual]
    yes = expit(evidence[mutual].clip(-MAX_EVIDENCE, MAX_EVIDENCE))  # the Bayes factor is yes : no
    other, other_yes = looked_up(own, twin), looked_up(yes, twin)
    tied = (own + other) / 2
    twin_yes, twin_no, twin_alone = tied * other_yes, (1 - tied) * (1 - other_yes), _alone(other, other_yes)
    ratio = (twin_yes * yes + twin_no * (1 - yes)) / (_alone(own, yes) * twin_alone)
    r = 1.0 if undirected else _best_mixture(np.asarray(ratio[twin > np.arange(len(twin), dtype=np.int32)]) - 1)
    present = r * twin_yes + (1 - r) * own * twin_alone
    absent = r * twin_no + (1 - r) * (1 - own) * twin_alone
    return replaced(chance, mutual, present / (present + absent)), r


def _alone(chance: Array, yes: Array) -> Array:
    """The likelihood of one direction by itself."""
    return chance * yes + (1 - chance) * (1 - yes)


def _best_mixture(excess: Array) -> float:
    """argmax of sum(log(1 + r * excess)) + log(1 - r); the last term keeps a few pairs from deciding it."""
    low, high = 0.0, MAX_RECIPROCITY
    for _ in range(12):
        r = (low + high) / 2
        low, high = (r, high) if np.sum(excess / (1 + r * excess)) > 1 / (1 - r) else (low, r)
    return low


PARTS: dict[str, Part] = {"known": known, "degrees": degrees, "clustering": clustering, "reciprocity": reciprocity}
OPTIONS = (*PARTS, "undirected")
