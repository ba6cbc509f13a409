"""Each node's rate of infection from outside the network, under ic and cice."""

from typing import Any

import numpy as np

from glcascade.estimators.posterior.network import Block
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

NONE = 1e-10  # stands in for a background of zero, so that every infection has some cause
MAX_FALL, MAX_RISE = 3.0, 2.0  # per step, since the step rests on an approximation near the current rate
MAX_RATE = 3.0  # per step of the clock: at this rate a node falls at once 95% of the time


def set_rates(block: Block, rates: Array, task: Task) -> None:
    """A constant rate for each node of the block."""
    block.factors.background[:] = np.repeat(task.model.link(rates), np.diff(block.first_row))


def share_sums(block: Block, task: Task) -> Array:
    """With s the background's share of an infection: the sums of s^2 and of s (1 - s), for each node of the block."""
    factors, n_rows = block.factors, np.diff(block.first_row)
    explained = 1 - factors.state if task.cascades.step else factors.state
    share = factors.background / np.maximum(explained, factors.background)
    node = np.repeat(np.arange(len(n_rows)), n_rows)
    return np.array([np.bincount(node, values, len(n_rows)) for values in (share * share, share * (1 - share))])


def improved_rates(sums: Array, n: Array, current: Array) -> tuple[Array, float]:
    """A step towards each node's best rate, pulled towards the pooled rate; and that pooled rate.

    `sums` are those of `share_sums`.
    Near the current rate b, a node's likelihood is b^count exp(-exposure b). Matching its curvature in this way
    matters: plain EM takes hundreds of sweeps to let go of a background that is not there.
    """
    count, doubt = sums
    exposure = n - doubt / current
    mean = float(np.average(current, weights=n + 1e-300))
    pooled = _limited(count.sum() + 0.01, exposure.sum(), mean)
    return _limited(count + 1, exposure + 1 / pooled, current), float(pooled)


def _limited(count: Any, exposure: Any, current: Any) -> Array:
    return np.clip(count / np.maximum(exposure, 1e-300), current / MAX_FALL, np.minimum(MAX_RISE * current, MAX_RATE))
