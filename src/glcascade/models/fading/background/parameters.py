"""The background's parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.models.fading.background.exposure import SOURCE
from glcascade.models.fading.background.hidden.sources import HiddenSources
from glcascade.models.fading.background.timing import Timing
from glcascade.models.fading.risk_sets import RiskSets
from glcascade.runtime.bulky import Bulky
from glcascade.runtime.compiling import Array

LEADING_NODES, LEAST_SHARE = 10, 0.01  # of an audience, and of the audiences that are listed
LEAK = 1e-3  # the rate outside an audience, and alpha's sum, where each cascade keeps to one audience


@dataclass(frozen=True, eq=False)
class Background(Bulky):
    rate: Array  # mu: nodes x audiences
    by_age: Array  # b: nodes x bins of age
    ages: Array  # where each bin after SOURCE and the first begins
    alpha: Array  # the Dirichlet prior of pi: a row for any cascade, then one for each of `streams`
    streams: pd.Index = field(default_factory=lambda: pd.Index([]))
    learned: tuple[float, Timing] | None = (
        None  # beta and the classes of b, for a fit that resumes. They are not stored
    )
    hidden: HiddenSources | None = None

    @classmethod
    def plain(cls, activity: Array) -> Self:
        """One audience, and no effect of age."""
        return cls(activity[:, None], np.ones((len(activity), 2)), np.zeros(0), np.ones((1, 1)))

    @property
    def n_audiences(self) -> int:
        return self.rate.shape[1]

    @cached_property
    def activity(self) -> Array:
        """Each node's rate in an average cascade."""
        return np.asarray(self.rate) @ (self.alpha[0] / self.alpha[0].sum())

    @cached_property
    def mass(self) -> Array:
        """Bins of age x audiences: the sum of mu b over all nodes."""
        return self.by_age.T @ self.rate

    def scaled(self, factor: float) -> Self:
        return replace(self, rate=factor * self.rate, hidden=self.hidden and self.hidden.scaled(factor))

    def scaled_by_node(self, factor: Array) -> Self:
        """With the same audiences."""
        hidden = self.hidden and replace(self.hidden, rate=self.hidden.rate * factor[self.hidden.node])
        return replace(self, by_age=self.by_age * factor[:, None], hidden=hidden)

    def variants(self) -> list[Callable[[], Self]]:
        """Itself; with the rates of each audience's members pulled halfway and wholly together; and as a partition.

        The fit leaves these rates free, and where they are equal it pays for that on new cascades. Edges do not, since
        they share one prior, so they could win by thrift alone. Without these variants, three equal groups with no
        network get edges in a quarter of the runs. Each is made when it is called for, since each is large.
        """
        whole = self.at_hand()
        rate = whole.rate
        member = rate > whole.activity[:, None]
        mean = rate.sum(axis=0, where=member) / np.maximum(member.sum(axis=0), 1)

        def halfway() -> Array:
            product = np.multiply(rate, mean, out=rate.copy(), where=member)
            return np.sqrt(product, out=product, where=member)

        return [
            lambda: whole,
            lambda: replace(whole, rate=halfway()),
            lambda: replace(whole, rate=np.where(member, mean, rate)),
            lambda: replace(whole, rate=member + LEAK, alpha=LEAK * self.alpha / self.alpha[0].sum()),
        ]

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
        return np.where(sets.draws > 0, 1 + np.searchsorted(self.ages, sets.time, "right"), SOURCE).astype(np.uint8)

    def priors(self, cascades: Cascades) -> Array:
        """Each cascade's alpha."""
        streams = cascades.streams
        return self.alpha[np.zeros(len(cascades), int) if streams is None else 1 + self.streams.get_indexer(streams)]
