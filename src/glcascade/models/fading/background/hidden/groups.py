"""Groups of nodes that may share a hidden source: those whose unexplained events come close together.

Each pair of nodes gets a z-score for how often that happens, and a group is a dense block of high scores. This only
proposes groups. Held-out cascades decide whether they are used.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.models.fading.background.hidden.sources import Groups
from glcascade.runtime.blocks import even_runs
from glcascade.runtime.compiling import Array, kernel, step
from glcascade.runtime.memory import return_freed_memory

# Two events are close by exp(-unexplained events between them / NEAR), up to so many events apart.
NEAR, MOST_LAG = 2.0, 12
MOST_Z = 3.0  # scores are cut to between zero and this, so that one strong edge cannot make a group
CHANCE_MEAN, SCORE_VARIANCE = 0.35, 0.8  # of such a score: its mean by chance, and its variance within a group
# The mean score with a group's members that a node needs is within these. Below them, loose groups would merge.
LEAST_TO_BELONG, ENOUGH_TO_BELONG = 0.8, 1.0
LEAST_VARIANCE = 0.1  # of a pair's count, so that two rare nodes do not score high by meeting once
FEWEST_MEMBERS, MOST_MEMBERS, MOST_GROUPS = 5, 200, 64
WORTH_A_FIT = 1.6  # of the best group's log-likelihood ratio over its cost. Plain networks give up to 1.4
AT_ONCE_Z = 2.0  # by so many standard errors, members must be next to each other more often than in a random order
MOST_EVENTS = 500_000  # of the cascades that are searched


class Credit(NamedTuple):
    """Per link of a fit's edges: its two events, and its share in explaining the second."""

    cause: Array
    event: Array
    share: Array


def searched(cascades: Cascades) -> Cascades:
    """Evenly spaced cascades, few enough to bound the memory."""
    return cascades[:: 1 + cascades.n_events // MOST_EVENTS]


def find_groups(cascades: Cascades, unexplained: Array, credit: Credit | None = None) -> Groups:
    """`unexplained` is the part of each event that no edge explains.

    What an edge explains still counts for its own pair, since that edge may stand in for a hidden source.
    """
    unexplained = unexplained * (cascades.time > 0)  # a source needs no explanation
    return_freed_memory(cascades.n_events)
    scores = _z_scores(cascades, unexplained, credit)
    seeds = np.argsort(-scores.power(2).sum(axis=1), kind="stable")
    n_seen = int(np.count_nonzero(np.bincount(cascades.node)))
    links = scores.indptr.astype(np.int64), scores.indices.astype(np.int32, copy=False), scores.data
    first, node, strongest = _dense_blocks(*links, seeds, n_seen)
    if strongest < WORTH_A_FIT:
        return ()
    groups = [np.sort(group) for group in np.split(node, first[1:-1]) if len(group)]
    return tuple(tuple(group.tolist()) for group in groups if _come_at_once(cascades, group))


def _z_scores(cascades: Cascades, unexplained: Array, credit: Credit | None) -> sparse.csr_array:
    """A symmetric matrix over the nodes, of the positive scores.

    A pair's count is a sum over pairs of their events, each weighted by how close and how unexplained they are. It is
    set against what the two nodes' totals lead one to expect.
    """
    node, cascade, so_far = cascades.node.astype(np.int32), cascades.cascade, np.cumsum(unexplained)
    shape = cascades.n_nodes, cascades.n_nodes

    def weights(earlier: Array, later: Array, share: Array) -> Array:
        between = np.maximum(so_far[later - 1] - so_far[earlier], 0)
        # False edges explain much of a burst, and real ones little. The root is a compromise between the two cases.
        return np.sqrt(unexplained[earlier]) * share * np.exp(-between / NEAR)

    counts, squares = sparse.csr_array(shape), 0.0
    for lag in range(1, MOST_LAG + 1):
        earlier = np.flatnonzero(cascade[:-lag] == cascade[lag:])
        weight = weights(earlier, earlier + lag, unexplained[earlier + lag])
        counts += sparse.csr_array((weight, (node[earlier], node[earlier + lag])), shape)
        squares += np.sum(weight**2)
    by_node = counts.sum(axis=0) + counts.sum(axis=1)
    if not squares:
        return sparse.csr_array(shape)
    typical_weight = squares / counts.sum()
    if credit is not None:
        counts += sparse.csr_array((weights(*credit), (node[credit.cause], node[credit.event])), shape)

    scores = counts + counts.T
    del counts  # there are many pairs for each event, so their counts become the scores in place
    n_pairs, total = np.diff(scores.indptr), by_node.sum()
    for nodes in even_runs(n_pairs, cascades.n_events):
        own = slice(scores.indptr[nodes.start], scores.indptr[nodes.stop])
        expected = np.repeat(by_node[nodes], n_pairs[nodes]) * by_node[scores.indices[own]] / total
        z = (scores.data[own] - expected) / np.sqrt(typical_weight * expected + LEAST_VARIANCE)
        scores.data[own] = z.clip(0, MOST_Z)
    scores.eliminate_zeros()
    return scores


def _come_at_once(cascades: Cascades, group: Array) -> bool:
    """The members of an audience share cascades too, but within those they come in any order."""
    is_member = np.isin(cascades.node, group)
    cascade = cascades.cascade
    adjacent = np.sum(is_member[:-1] & is_member[1:] & (cascade[:-1] == cascade[1:]))
    members = np.bincount(cascade[is_member], minlength=len(cascades))
    expected = np.sum(members * (members - 1) / np.maximum(cascades.sizes, 1))
    return bool(adjacent - expected > AT_ONCE_Z * np.sqrt(expected))


class _Block(NamedTuple):
    """A group as it is grown."""

    is_member: Array  # per node
    pull: Array  # per node: the sum of its scores with the members
    is_near: Array  # per node: whether it is in `near`
    near: Array  # the members and their neighbours
    counts: Array  # of the members, and of `near`


@kernel
def _dense_blocks(first: Array, other: Array, z: Array, seeds: Array, n_seen: int) -> tuple[Array, Array, float]:
    """Grow a group from each seed, and keep it if its log-likelihood ratio pays for naming its members.

    Node i has scores z[first[i]:first[i + 1]]. Those within a group that is kept are set to zero, so that groups can
    overlap and none is found twice.

    Returns (start, node), where group k is node[start[k]:start[k + 1]]; and the highest ratio of evidence to cost.
    """
    m, n_groups, strongest = len(seeds), 0, 0.0
    start, node = np.zeros(MOST_GROUPS + 1, np.int64), np.zeros(MOST_GROUPS * MOST_MEMBERS, np.int64)
    block = _Block(
        np.zeros(m, np.bool_), np.zeros(m), np.zeros(m, np.bool_), np.zeros(m, np.int64), np.zeros(2, np.int64)
    )
    for seed in seeds:
        _toggle(first, other, z, block, seed)
        mean = _grow(first, other, z, block)
        size, near = block.counts[0], block.near[: block.counts[1]]
        excess = min(max(mean - CHANCE_MEAN, 0.0), MOST_Z / 2)
        log_ratio = size * (size - 1) / 2 * excess**2 / (2 * SCORE_VARIANCE)
        naming_cost = size * (1 + np.log(max(n_seen, size) / size))
        if size >= FEWEST_MEMBERS and log_ratio > naming_cost:
            start[n_groups + 1] = start[n_groups]
            for i in near:
                if block.is_member[i]:
                    node[start[n_groups + 1]] = i
                    start[n_groups + 1] += 1
                    for k in range(first[i], first[i + 1]):
                        if block.is_member[other[k]]:
                            z[k] = 0.0
            n_groups += 1
            strongest = max(strongest, log_ratio / naming_cost)
        for i in near:
            block.is_member[i] = block.is_near[i] = False
            block.pull[i] = 0.0
        block.counts[0] = block.counts[1] = 0
        if n_groups == MOST_GROUPS:
            break
    return start[: n_groups + 1], node[: start[n_groups]], strongest


@step
def _grow(first: Array, other: Array, z: Array, block: _Block) -> float:
    """Add the best node or drop the worst, until none is on the wrong side. Returns the mean score within the group.

    A node belongs if its mean score with the members is nearer to that than to chance.
    """
    mean = 0.0
    for _ in range(2 * MOST_MEMBERS):
        size, best, worst, within = block.counts[0], -1, -1, 0.0
        for i in block.near[: block.counts[1]]:
            if block.is_member[i]:
                within += block.pull[i]
                if worst < 0 or block.pull[i] < block.pull[worst]:
                    worst = i
            elif best < 0 or block.pull[i] > block.pull[best]:
                best = i
        mean = within / (size * (size - 1)) if size > 1 else MOST_Z
        least = min(max((mean + CHANCE_MEAN) / 2, LEAST_TO_BELONG), ENOUGH_TO_BELONG)
        if size > 1 and block.pull[worst] < least * (size - 1):
            _toggle(first, other, z, block, worst)
        elif best >= 0 and size < MOST_MEMBERS and block.pull[best] > least * size:
            _toggle(first, other, z, block, best)
        else:
            break
    return mean


@step
def _toggle(first: Array, other: Array, z: Array, block: _Block, i: int) -> None:
    """Add node i to the group, or take it out."""
    sign = -1 if block.is_member[i] else 1
    block.is_member[i] = sign > 0
    block.counts[0] += sign
    _mark_near(block, i)
    for k in range(first[i], first[i + 1]):
        block.pull[other[k]] += sign * z[k]
        _mark_near(block, other[k])


@step
def _mark_near(block: _Block, i: int) -> None:
    if not block.is_near[i]:
        block.is_near[i] = True
        block.near[block.counts[1]] = i
        block.counts[1] += 1
