"""Correlation screening: the decoder for which we prove that O(s log m) first steps of ic find the support."""

from typing import Any

import numpy as np

from glcascade.runtime.compiling import Array


def statistic(column_hits: Array, column_trials: Array, hits: Any, n: float, p_init: float) -> Array:
    """The sum over measurements of (x_k - p_init)(2 y - 1), whose mean is zero unless k is a parent."""
    return 2 * column_hits - column_trials - p_init * (2 * hits - n)


def cutoff(n: float, m: int, p_init: float, failure: float) -> float:
    """A parent is a candidate whose statistic is above this. It needs neither s nor the weights."""
    level = np.log(2 * m / failure)
    return float(np.sqrt(2 * n * p_init * (1 - p_init) * level) + level / 3)


def enough(s: Any, m: Any, p_init: Any, weights: tuple[float, float], failure: float) -> Any:
    """The measurements that the proof asks for, when every edge probability lies within `weights`."""
    gap = weights[0] * (1 - p_init * weights[1]) ** (s - 1)
    of_all, of_parents = np.log(2 * m / failure), np.log(2 * s / failure)
    variance = (np.sqrt(of_all) + np.sqrt(of_parents)) ** 2 / (2 * gap**2) + (of_all + of_parents) / (3 * gap)
    return variance / (p_init * (1 - p_init))
