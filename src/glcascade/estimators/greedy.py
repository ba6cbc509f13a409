"""The greedy cover of Netrapalli and Sanghavi.

Take the node that was contagious just before the most unexplained infections, mark those as
explained, and repeat. Every pick is an edge. The method has no weights of its own: a pick's weight
here is the infections it explained over its trials that earlier picks had not explained.
"""

from typing import Any

import numpy as np

from glcascade.estimators.base import Estimate, Estimator, NodeFit
from glcascade.jit import Array, kernel
from glcascade.solver.design import Design, column_add, column_sum, row_vector
from glcascade.task import Task


class Greedy(Estimator):
    def fit_node(self, task: Task, plan: Any, j: int) -> NodeFit:
        data = task.measure(j)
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
    unexplained, explained = row_vector(design), np.zeros(len(bound))
    for r in range(len(hits)):
        unexplained[r] = hits[r]
    while len(bound):
        k = np.argmax(bound)
        if bound[k] == 0:
            break
        count = column_sum(design, k, unexplained)
        if count == bound[k]:
            explained[k], count = count, 0.0
            column_add(design, k, -1.0, unexplained, unexplained)
        bound[k] = count
    return explained
