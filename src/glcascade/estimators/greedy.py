"""The greedy cover of Netrapalli and Sanghavi.

Take the node that was contagious just before the most unexplained infections, mark those as
explained, and repeat. Every pick is an edge. The method has no weights of its own: a pick's weight
here is the infections it explained over its trials that earlier picks had not explained.
"""

from typing import Any

import numpy as np

from glcascade.estimators.base import Estimate, Estimator, NodeFit
from glcascade.problem.measurements import Measurements
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array, kernel
from glcascade.solver.design import Design, column_add, column_sum, row_vector


class Greedy(Estimator):
    def fit_node(self, task: Task, plan: Any, j: int) -> NodeFit:
        return self.fit_measured(task, task.measure(j))

    def fit_measured(self, task: Task, data: Measurements) -> NodeFit:
        explained = _cover(data.design, data.hits, data.column_hits[: len(data.sources)].copy())
        picked = np.flatnonzero(explained)
        misses = (data.column_trials - data.column_hits)[picked]
        frequency = explained[picked] / (explained[picked] + misses)
        return NodeFit(data.sources[picked], np.minimum(task.model.to_theta(frequency), task.model.cap), data.n)

    def merge(self, task: Task, plan: Any, estimate: Estimate) -> Estimate:
        estimate.pairs["selected"] = True
        return estimate


@kernel
def _cover(design: Design, hits: Array, bound: Array) -> Array:
    """The infections that each column explained. Counts only fall, so stale ones are upper bounds."""
    unexplained, explained = row_vector(design, np.float32), np.zeros(len(bound))
    for r in range(len(hits)):
        unexplained[r] = hits[r]
    while True:
        most, pick = 0.0, 0
        for k in range(len(bound)):
            if bound[k] > most:
                bound[k] = column_sum(design, k, unexplained)
                if bound[k] > most:
                    most, pick = bound[k], k
        if most == 0:
            return explained
        explained[pick], bound[pick] = most, 0.0
        column_add(design, pick, -1.0, unexplained, unexplained)
