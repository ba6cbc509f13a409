"""The factor graphs of many nodes, swept together on threads."""

from dataclasses import dataclass

import numpy as np

from glcascade.estimators.posterior.messages import Beliefs, Factors, sweep
from glcascade.estimators.posterior.prior import Slab
from glcascade.jit import Array
from glcascade.task import Task

N_BATCHES = 32  # fixed, so that sums do not depend on the number of threads


def batches(n: int) -> list[Array]:
    return np.array_split(np.arange(n), min(n, N_BATCHES))


@dataclass
class Network:
    task: Task
    parts: list[Factors]  # of consecutive batches of nodes

    def sweep(
        self, slab: Slab, log_odds: Array, due: Array, background: Array, damping: float = 0.0, threshold: float = -1.0
    ) -> Beliefs:
        """`messages.sweep`, with arrays over all pairs and all nodes."""
        cuts = np.cumsum([len(part.exposure) for part in self.parts])
        odds, dues = np.split(log_odds, cuts), np.split(due, cuts)
        rates = np.split(background.copy(), np.cumsum([len(part.n_rows) for part in self.parts]))
        grid, rules = (slab.theta, np.log(slab.mass)), (bool(self.task.cascades.step), damping, threshold)
        results = self.task.map(
            lambda b: sweep(self.parts[b], *grid, odds[b], dues[b], rates[b], *rules), range(len(self.parts))
        )
        beliefs = Beliefs(*map(np.concatenate, zip(*results, strict=True)))
        return beliefs._replace(weight_counts=np.sum([result.weight_counts for result in results], axis=0))
