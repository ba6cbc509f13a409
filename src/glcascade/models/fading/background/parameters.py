"""The background's parameters, and the sums over risk sets that every use of them needs."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.models.fading.risk_sets import RiskSets
from glcascade.runtime.compiling import Array, kernel

LEADING_NODES, LEAST_SHARE = 10, 0.01  # of an audience, and of the audiences that are listed
LEAK = 1e-3  # the rate outside an audience, and alpha's sum, where each cascade keeps to one audience
SOURCE = 0  # the bin of age in which a cascade's sources are drawn


@dataclass(frozen=True, eq=False)
class Background:
    rate: Array  # mu: nodes x audiences
    by_age: Array  # b: nodes x bins of age
    ages: Array  # where each bin after SOURCE and the first begins
    alpha: Array  # the Dirichlet prior of pi: a row for any cascade, then one for each of `streams`
    streams: pd.Index = field(default_factory=lambda: pd.Index([]))

    @classmethod
    def plain(cls, activity: Array) -> Self:
        """One audience, and no effect of age."""
        return cls(activity[:, None], np.ones((len(activity), 2)), np.zeros(0), np.ones((1, 1)))

    @property
    def n_audiences(self) -> int:
        return self.rate.shape[1]

    @property
    def activity(self) -> Array:
        """Each node's rate in an average cascade."""
        return self.rate @ (self.alpha[0] / self.alpha[0].sum())

    @cached_property
    def mass(self) -> Array:
        """Bins of age x audiences: the sum of mu b over all nodes."""
        return self.by_age.T @ self.rate

    def scaled(self, factor: float) -> Self:
        return replace(self, rate=factor * self.rate)

    def variants(self) -> list[Self]:
        """Itself; with the rates of each audience's members pulled halfway and wholly together; and as a partition.

        The fit leaves these rates free, and where they are equal it pays for that on new cascades. Edges do not, since
        they share one prior, so they could win by thrift alone.
        """
        member = self.rate > self.activity[:, None]
        mean = (self.rate * member).sum(axis=0) / np.maximum(member.sum(axis=0), 1)
        evened = [np.where(member, self.rate ** (1 - by) * mean**by, self.rate) for by in (0, 0.5, 1)]
        partition = replace(self, rate=member + LEAK, alpha=LEAK * self.alpha / self.alpha[0].sum())
        return [*(replace(self, rate=rate) for rate in evened), partition]

    def fits(self, n_nodes: int) -> bool:
        """Whether the arrays' shapes agree."""
        shapes = (
            (n_nodes, self.alpha.shape[-1]),
            (n_nodes, len(self.ages) + 2),
            (1 + len(self.streams), self.alpha.shape[-1]),
        )
        return (self.rate.shape, self.by_age.shape, self.alpha.shape) == shapes and self.rate.size > 0

    def leading_nodes(self) -> pd.DataFrame:
        """For each audience, largest first: its share, and the nodes that it adds most to, with their lift."""
        share, activity, rows = self.alpha[0] / self.alpha[0].sum(), self.activity, []
        for number, k in enumerate(np.argsort(-share, kind="stable")[: np.sum(share >= LEAST_SHARE)], 1):
            best = np.argsort(activity - self.rate[:, k], kind="stable")[:LEADING_NODES]
            rows += [(number, share[k], j, lift) for j in best if (lift := self.rate[j, k] / activity[j]) > 1]
        return pd.DataFrame(rows, columns=["audience", "share", "node", "lift"])

    def age_bins(self, sets: RiskSets) -> Array:
        return np.where(sets.draws > 0, 1 + np.searchsorted(self.ages, sets.time, "right"), SOURCE)

    def priors(self, cascades: Cascades) -> Array:
        """Each cascade's alpha."""
        streams = cascades.streams
        return self.alpha[np.zeros(len(cascades), int) if streams is None else 1 + self.streams.get_indexer(streams)]


@kernel
def sum_at_risk(sets: RiskSets, age: Array, level: Array, by_age: Array, whole: Array) -> Array:
    """Per risk set: the sum of (pi . mu_j) b_j over the nodes j in it.

    `level` is pi . mu_j for each event, and `whole` is the sum over all nodes, per cascade and bin of age.
    """
    total, gone = np.empty(len(age)), np.zeros(by_age.shape[1])
    for s in range(len(age)):
        if age[s] == SOURCE:
            for a in range(len(gone)):
                gone[a] = 0.0
        before = gone[age[s]]
        for e in range(sets.first[s], sets.first[s + 1]):
            for a in range(age[s], len(gone)):
                gone[a] += level[e] * by_age[sets.node[e], a]
        left = max(whole[sets.cascade[s], age[s]] - gone[age[s]], 0.0)
        total[s] = left + sets.waiting[s] * max(gone[age[s]] - before, 1e-300)
    return total


@kernel
def time_not_at_risk(sets: RiskSets, age: Array, weight: Array, level: Array, by_age: Array) -> tuple[Array, Array]:
    """Sums of a weight per risk set, over the draws at which an event's node j was no longer at risk.

    Per event, that of weight x b_j. Per node and bin of age, that of weight x (pi . mu_j).
    """
    by_event, by_node, later = np.zeros(len(level)), np.zeros(by_age.shape), np.zeros(by_age.shape[1])
    for s in range(len(age) - 1, -1, -1):
        later[age[s]] += (1 - sets.waiting[s]) * weight[s]
        for e in range(sets.first[s], sets.first[s + 1]):
            for a in range(age[s], len(later)):
                by_event[e] += later[a] * by_age[sets.node[e], a]
                by_node[sets.node[e], a] += later[a] * level[e]
        later[age[s]] += sets.waiting[s] * weight[s]
        if age[s] == SOURCE:
            for a in range(len(later)):
                later[a] = 0.0
    return by_event, by_node


@kernel
def levels(cascade: Array, node: Array, mixture: Array, rate: Array) -> Array:
    """Each event's pi_c . mu_j."""
    level = np.empty(len(node))
    for e in range(len(node)):
        total = 0.0
        for k in range(rate.shape[1]):
            total += mixture[cascade[e], k] * rate[node[e], k]
        level[e] = total
    return level
