"""The nodes that the plot and the page put first."""

from functools import cached_property
from typing import Any

import pandas as pd

from glcascade.answers import reach
from glcascade.models.shared.fitted import FittedModel

N_BY_REACH, N_SEEDS = 15, 8


class Leaders:
    def __init__(self, fitted: FittedModel) -> None:
        self._fitted = fitted

    @cached_property
    def influence(self) -> pd.DataFrame:
        return reach.influence(self._fitted)

    @cached_property
    def mean_reach(self) -> pd.Series:
        """By node, largest first. A picture needs no intervals."""
        by_node = pd.Series(reach.mean_reach(self._fitted), self._fitted.task.cascades.nodes)
        return by_node.sort_values(ascending=False, kind="stable")

    @cached_property
    def seeds(self) -> pd.DataFrame:
        """No more than there are nodes that reach any other."""
        n_reaching = int((self.mean_reach > 0).sum())
        return reach.seeds(self._fitted, min(N_SEEDS, n_reaching))

    @cached_property
    def nodes(self) -> list[Any]:
        """Those that reach the most; and the best seeds, since the others may all be of one close group."""
        reaching, picks = self.mean_reach.index[self.mean_reach > 0], set(self.seeds["node"])
        return [node for rank, node in enumerate(reaching) if rank < N_BY_REACH or node in picks]
