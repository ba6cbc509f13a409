"""Which audiences each cascade reaches, and which nodes are in each.

This is latent Dirichlet allocation with exposures:

    pi_ck  is proportional to  (alpha_k + n_ck) / (sum of alpha + X_ck)
    mu_kj  is proportional to  (beta + n_kj) / (beta / mu_j + E_kj)

n counts the events of audience k, X and E are exposures, and mu_j is the node's overall rate. The counts come from a
collapsed Gibbs sampler, and alpha and beta from its draws. Soft assignments would be simpler, but they confirm each
other, and then alpha and beta fall towards zero even on noise.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from glcascade.models.shared.coins import STRIDE, first_state, uniform
from glcascade.runtime.compiling import Array, kernel, step
from glcascade.solver.vectormath import log

FIRST_ALPHA, FIRST_BETA = 1.0, 0.3  # alpha's sum, and beta. Both are small, so that the first audiences draw apart
ALPHA_RANGE, BETA_RANGE = (1e-6, 1e3), (1e-4, 1e3)
SWEEPS = 5  # of the sampler, between two updates of the exposures
STREAM_PRIOR = 1.0  # in cascades: the pull of a stream's mixture towards that of all


class Counts(NamedTuple):
    by_cascade: Array  # n_ck
    by_node: Array  # n_kj, as nodes x audiences
    overall: Array


class Draws(NamedTuple):
    """Means over sweeps. An event is owed to a prior by that prior's share of its count, as in a Polya urn."""

    by_cascade: Array
    by_node: Array
    level: Array  # per event: pi . mu_j without it
    owed_to_alpha: Array  # per cascade and audience
    # The events owed to beta. Then, of events with others in their cascade: those owed to alpha, and the sum of
    # 1 / (sum of alpha + those others). An event that is alone says nothing of alpha's sum.
    sums: Array


@dataclass(frozen=True, eq=False)
class Sampler:
    cascade: Array  # per event
    node: Array
    label: Array  # its audience, or -1 if an edge caused it
    mean: Draws  # over the recent calls of `swept`, with `level` relative to the node's activity
    latest: Draws
    seed: tuple[int, int]

    @classmethod
    def first(cls, cascade: Array, node: Array, shape: tuple[int, int, int], seed: int) -> Self:
        """Each cascade begins wholly in one audience. `shape` is (cascades, nodes, audiences)."""
        start = np.searchsorted(cascade, np.arange(shape[0] + 1))
        largest_first = np.argsort(-np.diff(start), kind="stable")
        prior = FIRST_BETA * np.bincount(node, minlength=shape[1]) * shape[1] / len(node)
        label = _cluster(start, node, largest_first, prior, shape[2], first_state(np.random.default_rng(seed)))[cascade]
        by_cascade, by_node, _ = _count(cascade, node, label, *shape)
        flat = np.broadcast_to(by_node.mean(axis=1, keepdims=True), by_node.shape)
        draws = Draws(np.zeros_like(by_cascade), flat, np.ones(len(node)), np.zeros_like(by_cascade), np.zeros(3))
        return cls(cascade, node, label, draws, draws, (seed, 0))

    def swept(
        self, from_edges: Array, alpha: Array, mixture: Array, beta: float, rate: Array, activity: Array, weight: float
    ) -> Self:
        """`from_edges` is each event's hazard from edges, over g b. The new draws have this `weight` in the mean."""
        label, seed, old = self.label.copy(), (self.seed[0], self.seed[1] + 1), self.mean
        counts = _count(self.cascade, self.node, label, len(alpha), *rate.shape)
        priors = alpha, mixture / (alpha + old.by_cascade), beta, rate / (beta + old.by_node), old.by_node.sum(axis=0)
        state = first_state(np.random.default_rng(seed))
        new = _gibbs(self.cascade, self.node, label, counts, from_edges, *priors, state)
        new = new._replace(level=new.level / activity[self.node])
        mean = Draws(*(weight * now + (1 - weight) * before for now, before in zip(new, old, strict=True)))
        return replace(self, label=label, mean=mean if self.seed[1] else new, latest=new, seed=seed)

    def improved_alpha(self, alpha: Array) -> Array:
        """Minka's fixed point for the leave-one-out likelihood of a Dirichlet-multinomial."""
        owed, (_, owed_in_all, chances) = self.latest.owed_to_alpha.sum(axis=0) + 0.01, self.latest.sums
        total = (owed_in_all + 1e-9 * alpha.sum()) / (chances + 1e-9)
        return np.clip(total * owed / owed.sum(), *ALPHA_RANGE)

    def improved_beta(self, beta: float, expected: Array) -> float:
        """The same for a gamma-Poisson. `expected` is mu_j E_kj."""
        counts, weight = self.latest.by_node, expected / (beta + expected) ** 2
        gains = self.latest.sums[0] / beta + np.sum(weight * counts)
        losses = np.sum(counts / (beta + expected) + weight * expected)
        return float(np.clip(beta * (gains + 1e-9) / (losses + 1e-9), *BETA_RANGE))

    def stream_priors(self, alpha: Array, stream: Array, n_streams: int) -> tuple[Array, Array]:
        """Cascades cut from one stream share its mixture. Returns each stream's alpha, and each cascade's."""
        totals, owed = np.zeros((n_streams, len(alpha))), self.mean.owed_to_alpha
        np.add.at(totals, stream, owed)

        def prior(events: Array) -> Array:
            events = np.maximum(events, 0) + STREAM_PRIOR * alpha / alpha.sum()
            return alpha.sum() * events / events.sum(axis=1, keepdims=True)

        return prior(totals), prior(totals[stream] - owed)


@kernel
def _cluster(start: Array, node: Array, order: Array, prior: Array, n_audiences: int, state: np.uint64) -> Array:
    """Draw an audience for each whole cascade, in proportion to the product over its nodes of (prior_j + n_kj) / total.

    Moving whole cascades parts two groups that share an audience, which moving single events would hardly ever do.
    """
    label, n_kj, total = np.full(len(order), -1), np.zeros((len(prior), n_audiences)), np.full(n_audiences, prior.sum())
    score = np.empty(n_audiences)
    for _ in range(SWEEPS):
        for c in order:
            nodes, best = node[start[c] : start[c + 1]], 0
            for j in nodes[: len(nodes) * (label[c] >= 0)]:
                n_kj[j, label[c]] -= 1
                total[label[c]] -= 1
            for k in range(n_audiences):  # the largest of log weight + Gumbel noise is a draw
                state += STRIDE
                score[k] = -log(-log(uniform(state) + 1e-300))
            for earlier, j in enumerate(nodes):
                for k in range(n_audiences):
                    score[k] += log((prior[j] + n_kj[j, k]) / (total[k] + earlier))
            for k in range(n_audiences):
                best = k if score[k] > score[best] else best
            for j in nodes:
                n_kj[j, best] += 1
                total[best] += 1
            label[c] = best
    return label


@kernel
def _count(cascade: Array, node: Array, label: Array, n_cascades: int, n_nodes: int, n_audiences: int) -> Counts:
    """n_ck, n_kj and n_k."""
    counts = Counts(np.zeros((n_cascades, n_audiences)), np.zeros((n_nodes, n_audiences)), np.zeros(n_audiences))
    for e in range(len(label)):
        _add(counts, cascade[e], node[e], label[e], 1.0)
    return counts


@step
def _add(counts: Counts, c: int, j: int, k: int, events: float) -> None:
    if k >= 0:
        counts.by_cascade[c, k] += events
        counts.by_node[j, k] += events
        counts.overall[k] += events


@kernel
def _gibbs(
    cascade: Array, node: Array, label: Array, counts: Counts, from_edges: Array,
    alpha: Array, pi_per_count: Array, beta: float, mu_per_count: Array, size: Array, state: np.uint64,
) -> Draws:  # fmt: skip
    """Draw each label in turn: k in proportion to pi_ck mu_kj without the event, and -1 in proportion to `from_edges`.

    The exposures are those of audiences of the given `size`. One that grows is thinned, as its exposure would grow too.
    """
    n_ck, n_kj, part, spare = counts.by_cascade, counts.by_node, 1 / SWEEPS, beta * len(mu_per_count)
    draws = Draws(np.zeros(n_ck.shape), np.zeros(n_kj.shape), np.zeros(len(node)), np.zeros(n_ck.shape), np.zeros(3))
    term, thinning = np.empty(len(size)), np.empty(len(size))
    for k in range(len(size)):
        thinning[k] = (size[k] + spare) / (counts.overall[k] + spare)
    for _ in range(SWEEPS):
        for e in range(len(node)):
            c, j, total, norm, urn, others = np.uint64(cascade[e]), np.uint64(node[e]), 0.0, 0.0, 0.0, 0.0
            _add(counts, cascade[e], node[e], label[e], -1.0)
            for k in range(len(term)):
                pi = (alpha[c, k] + n_ck[c, k]) * pi_per_count[c, k]
                term[k] = pi * (beta + n_kj[j, k]) * mu_per_count[j, k] * thinning[k]
                total, norm, urn, others = total + term[k], norm + pi, urn + alpha[c, k], others + n_ck[c, k]
            draws.level[e] += part * total / norm
            state += STRIDE
            left, k = uniform(state) * (total + norm * from_edges[e]), -1
            if left < total:
                k = 0
                while k < len(term) - 1 and left >= term[k]:
                    left, k = left - term[k], k + 1
                draws.by_cascade[c, k] += part
                draws.by_node[j, k] += part
                draws.owed_to_alpha[c, k] += part * alpha[c, k] / (alpha[c, k] + n_ck[c, k])
                draws.sums[0] += part * beta / (beta + n_kj[j, k])
                if others:
                    draws.sums[1] += part * alpha[c, k] / (alpha[c, k] + n_ck[c, k])
                    draws.sums[2] += part / (urn + others)
                _add(counts, cascade[e], node[e], k, 1.0)
                thinning[k] = (size[k] + spare) / (counts.overall[k] + spare)
            label[e] = k
    return draws
