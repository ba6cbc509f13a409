"""The collapsed Gibbs sampler of each event's audience. An event that an edge caused has the label -1."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from glcascade.models.fading.background.exposure import BlockEvents
from glcascade.models.shared.coins import STRIDE, uniform
from glcascade.runtime.compiling import Array, kernel, step
from glcascade.solver.short_rows import ahead, prefetch, prefetch_row, row_dot
from glcascade.solver.vectormath import log

SWEEPS = 5  # between two updates of the exposures


class Priors(NamedTuple):
    """What all blocks share during the sweeps."""

    start: Array  # as in Cascades
    alpha: Array  # cascades x audiences
    pi_per_count: Array  # likewise: pi_ck / (alpha_ck + n_ck)
    beta: np.float32
    size: Array  # each audience's events when its exposures were summed
    spare: float  # and what beta adds to those


class NodeDraws(NamedTuple):
    """One block's state during the sweeps."""

    # Nodes x audiences.
    n_kj: Array
    mu_per_count: Array  # mu_kj / (beta + n_kj)
    mu: Array  # at the present counts
    mean_n_kj: Array  # over the sweeps
    # Per event.
    position: Array  # among its cascade's events
    from_edges: Array  # its hazard from those, over g b
    level: Array  # the mean of pi . mu_j without it


class CascadeDraws(NamedTuple):
    """Means over sweeps. An event is owed to a prior by that prior's share of its count, as in a Polya urn."""

    n_ck: Array
    owed: Array  # to alpha, likewise per cascade and audience
    # Of events with others in their cascade: those owed to alpha, and the sum of 1 / (sum of alpha + those others).
    # An event that is alone says nothing of alpha's sum.
    sums: Array

    @classmethod
    def zeros(cls, shape: tuple[int, ...]) -> Self:
        return cls(np.zeros(shape, np.float32), np.zeros(shape, np.float32), np.zeros(2))


def counted(row: Array, label: Array, shape: tuple[int, ...]) -> Array:
    """The events of each row in each audience."""
    return sparse.coo_array(((label >= 0).astype(np.float32), (row, np.maximum(label, 0))), shape).toarray()


@kernel
def sweep(
    events: BlockEvents, low: int, high: int, label: Array, state: np.uint64, n_k: Array, nodes: NodeDraws,
    priors: Priors,
) -> float:  # fmt: skip
    """Draw the label of each of the block's events in cascades low:high, and return the events owed to beta.

    It is k in proportion to pi_ck mu_kj without the event, and -1 in proportion to the hazard from edges. `label`
    is of all events of these cascades, and `n_k` of all cascades. Both are kept up to date.
    An audience that grows is thinned, as its exposure would grow too.
    """
    alpha, per_count, mu, part, owed = priors.alpha, priors.pi_per_count, nodes.mu, 1 / SWEEPS, 0.0
    pi = np.empty((1, len(n_k)), np.float32)  # thinned, and not normalised
    n_ck, thinning = np.empty(len(n_k), np.float32), np.empty(len(n_k), np.float32)
    for a in range(len(n_k)):
        thinning[a] = (priors.size[a] + priors.spare) / (n_k[a] + priors.spare)
    for c in range(np.uint64(low), np.uint64(high)):
        first, last = np.uint64(events.start[c]), np.uint64(events.start[c + np.uint64(1)])
        if first == last:
            continue
        begin, end = priors.start[c] - priors.start[low], priors.start[c + np.uint64(1)] - priors.start[low]
        norm = _enter(priors, c, label, begin, end, thinning, n_ck, pi)
        for e in range(first, last):
            prefetch_row(mu, events.node[ahead(e, events.node)])
            j, place = np.uint64(events.node[e]), np.uint64(begin + nodes.position[e])
            had, old = label[place] >= 0, np.uint64(max(label[place], 0))
            prefetch(nodes.mean_n_kj, j, old)
            # The event is taken out of one term only, so that nothing is written if it stays, as most do.
            in_node = nodes.n_kj[j, old] - had
            own = (alpha[c, old] + n_ck[old] - had) * per_count[c, old] * thinning[old]
            own *= (priors.beta + in_node) * nodes.mu_per_count[j, old]
            kept, pi[0, old] = pi[0, old], 0
            total, scale = own + row_dot(pi, 0, mu, j, 0), max(norm - had * per_count[c, old], 1e-30)
            nodes.level[e] += part * total / scale
            state += STRIDE
            left = uniform(state) * (total + scale * nodes.from_edges[e])
            has, k = left < total, old
            if has and left >= own:
                k = _pick(pi, 0, mu, j, left - own)
                in_node = nodes.n_kj[j, k] - (had and k == old)
            pi[0, old] = kept
            if has:
                nodes.mean_n_kj[j, k] += part
                owed += part * priors.beta / (priors.beta + in_node)
            if has != had or k != old:
                label[place] = np.int64(k) if has else -1
                for audience, change in ((old, -np.int64(had)), (k, np.int64(has))):
                    n_ck[audience] += change
                    n_k[audience] += change
                    nodes.n_kj[j, audience] += change
                    mu[j, audience] = (priors.beta + nodes.n_kj[j, audience]) * nodes.mu_per_count[j, audience]
                    thinning[audience] = (priors.size[audience] + priors.spare) / (n_k[audience] + priors.spare)
                    whole = (alpha[c, audience] + n_ck[audience]) * per_count[c, audience]
                    pi[0, audience] = whole * thinning[audience]
                    norm += change * per_count[c, audience]
    return owed


@step
def _enter(
    priors: Priors, c: int, label: Array, begin: int, end: int, thinning: Array, n_ck: Array, pi: Array
) -> float:
    """Fill in n_ck and pi of cascade c, whose labels are begin:end. Returns the sum of pi before it is thinned."""
    _count(label, begin, end, n_ck)
    norm = np.float32(0)
    for k in range(pi.size):
        whole = (priors.alpha[c, k] + n_ck[k]) * priors.pi_per_count[c, k]
        pi[0, k], norm = whole * thinning[k], norm + whole
    return float(norm)


@step
def _count(label: Array, begin: int, end: int, n_ck: Array) -> None:
    for k in range(len(n_ck)):
        n_ck[k] = 0
    for e in range(np.uint64(begin), np.uint64(end)):
        n_ck[np.uint64(max(label[e], 0))] += np.float32(label[e] >= 0)


@kernel
def add_sweep(priors: Priors, label: Array, draws: CascadeDraws) -> None:
    """Add the labels, as a sweep has left them, to the means."""
    n_ck, part = np.empty(len(priors.size), np.float32), np.float32(1 / SWEEPS)
    for c in range(len(priors.start) - 1):
        _count(label, priors.start[c], priors.start[c + 1], n_ck)
        urn = events = all_owed = np.float32(0)
        for k in range(len(n_ck)):
            alpha = priors.alpha[c, k]
            owed = part * n_ck[k] * alpha / (alpha + max(n_ck[k] - np.float32(1), np.float32(0)))
            draws.n_ck[c, k] += part * n_ck[k]
            draws.owed[c, k] += owed
            urn, events, all_owed = urn + alpha, events + n_ck[k], all_owed + owed
        if events > 1:
            draws.sums[0] += all_owed
            draws.sums[1] += part * events / (urn + events - 1)


@step
def _pick(pi: Array, c: int, mu: Array, j: int, left: float) -> np.uint64:
    """The audience at which the running sum of pi_c mu_j passes `left`."""
    for k in range(pi.shape[1] - 1):
        left -= pi[c, k] * mu[j, k]
        if left < 0:
            return np.uint64(k)
    return np.uint64(pi.shape[1] - 1)


@kernel
def draw_given(cascade: Array, node: Array, mixture: Array, rate: Array, quantile: Array) -> Array:
    """Per event: the audience at which the running sum of pi mu passes this quantile of its total."""
    label = np.empty(len(quantile), np.int32)
    for e in range(len(label)):
        c, j = cascade[e], node[e]
        label[e] = _pick(mixture, c, rate, j, quantile[e] * row_dot(mixture, c, rate, j, 0))
    return label


@kernel
def cluster(start: Array, node: Array, order: Array, prior: Array, n_audiences: int, state: np.uint64) -> Array:
    """Draw an audience for each whole cascade, in proportion to the product over its nodes of (prior_j + n_kj) / total.

    Moving whole cascades parts two groups that share an audience, which moving single events would hardly ever do.
    """
    label, n_kj = np.full(len(order), -1, np.int32), np.zeros((len(prior), n_audiences), np.float32)
    total, score, product = np.full(n_audiences, prior.sum()), np.empty(n_audiences), np.empty(n_audiences)
    for _ in range(SWEEPS):
        for c in order:
            nodes, best = node[start[c] : start[c + 1]], 0
            for j in nodes[: len(nodes) * (label[c] >= 0)]:
                n_kj[j, label[c]] -= 1
                total[label[c]] -= 1
            for k in range(n_audiences):  # the largest of log weight + Gumbel noise is a draw
                state += STRIDE
                score[k], product[k] = -log(-log(uniform(state) + 1e-300)), 1.0
            for earlier, j in enumerate(nodes):
                for k in range(n_audiences):
                    product[k] *= (prior[j] + n_kj[j, k]) / (total[k] + earlier)
                if earlier % 16 == 15 or earlier == len(nodes) - 1:  # before it can underflow
                    for k in range(n_audiences):
                        score[k], product[k] = score[k] + log(product[k]), 1.0
            for k in range(n_audiences):
                best = k if score[k] > score[best] else best
            for j in nodes:
                n_kj[j, best] += 1
                total[best] += 1
            label[c] = best
    return label
