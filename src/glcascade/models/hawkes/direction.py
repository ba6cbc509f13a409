"""Sets each pair against its mirror image: the same delays, with the target first.

A hidden cause of two nodes brings them in either order, and so does a tie. An edge brings its target afterwards. So the
mirror image is a decoy that keeps all but the order. A pair's lead is the z-score of

    events of the target just after the source's - events of the source just after the target's

Under a common cause it is standard normal. Under an edge it is taken to be uniform from zero to LONGEST_LEAD.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from glcascade.estimators.posterior.pairs import Pairs
from glcascade.estimators.posterior.selection import LONG_SHOT
from glcascade.models.hawkes import mirror
from glcascade.models.hawkes.log import Log
from glcascade.runtime.blocks import Threads
from glcascade.runtime.compiling import Array

LONGEST_LEAD = 6.0
# A common cause may reach one node a little sooner. So a lead must stand out from this share of the pair's events too.
SLACK = 0.25
LEAST_VARIANCE = 0.25  # so that a pair with no events has a lead of zero
UNSEEN = 0.1  # such pairs are taken to be there even if none shows
# Of the pairs with a weight. With more, an edge whose reverse is one too would not be listed.
MOST_CONFOUNDED = 0.25
# The prior chance that a pair is one-way, if the fit gives it no edge: with a slow coupling, and without.
IF_COUPLED, IF_NOT = 0.5, 0.05
# The chance that such a pair is an edge, if it is one-way, is so many times the share of the fit's edges that fail.
MISSED_PER_FAILED = 3.0
MOST_MISSED = 0.9 * LONG_SHOT  # so that it is ranked, and never listed for that alone


def leads(log: Log, pairs: Pairs, curves: Array, caused: Array, dispersion: Array) -> Array:
    """`curves` is pairs x bins, and weighs each delay. Ties say nothing of the order, so they do not count.

    `caused` is each pair's events that its weights stand for.
    """
    curves = curves * (np.arange(curves.shape[1]) >= log.bins.first_lag)
    curves /= np.maximum(curves.max(axis=1, keepdims=True, initial=0), 1e-300)
    sums = mirror.both_ways(log, pairs.source, pairs.target, curves, Threads(pairs.task.settings.n_threads))
    (after, before), variance = sums[..., 0], sums[..., 1].sum(axis=0)
    both_ways = caused + np.append(caused, 0)[pairs.reverse]
    return (after - before) / np.sqrt(dispersion * variance + (SLACK * both_ways) ** 2 + LEAST_VARIANCE)


class Directed(NamedTuple):
    probability: Array
    n_confounded: float  # of the pairs with a weight one way only: those that have it from a common cause
    unsure: Array  # per pair: the chance that it is an edge one way or the other, by ties that do not say which


def directed(pairs: Pairs, real: Array, lagged: Array, lead: Array, is_coupled: Array) -> Directed:
    """`real` is the chance that a pair has a weight, and `lagged` that it has one apart from its ties."""
    reverse = np.append(lagged, 0)[pairs.reverse]
    one_way, both_ways = lagged @ (1 - reverse), lagged @ reverse
    # Half of all common causes lag behind their mirror image. Mutual edges do too, so they cannot be counted.
    n_confounded = float(2 * (lagged * (1 - reverse)) @ (lead < 0))
    share = min((n_confounded + UNSEEN) / (one_way + 1), MOST_CONFOUNDED)
    if_mutual = min((n_confounded + UNSEEN) / (both_ways + 1), MOST_CONFOUNDED)
    passes = _one_way(lead, 1 - share * (1 - reverse) - if_mutual * reverse)

    from_ties = (real - lagged) * special.ndtr(lead)
    is_one_way = _one_way(lead, np.where(is_coupled, IF_COUPLED, IF_NOT))
    missed = (1 - real) * min(MISSED_PER_FAILED * share, MOST_MISSED) * is_one_way
    return Directed(lagged * passes + from_ties + missed, n_confounded, (real - lagged) * (np.abs(lead) < 2))


def _one_way(lead: Array, prior: Array) -> Array:
    """The chance that a lead is not that of a common cause. A negative one counts as none."""
    if_common = np.exp(-(np.maximum(lead, 0) ** 2) / 2) / np.sqrt(2 * np.pi)
    return prior / (prior + (1 - prior) * if_common * LONGEST_LEAD)
