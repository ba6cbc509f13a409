"""Each node's rate of infection from outside the network, under ic and cice."""

from typing import Any

import numpy as np

from glcascade.estimators.posterior.network import Network
from glcascade.runtime.compiling import Array

NONE = 1e-10  # stands in for a background of zero, so that every infection has some cause
MAX_FALL, MAX_RISE = 3.0, 2.0  # per step, since the step rests on an approximation near the current rate
MAX_RATE = 3.0  # per step of the clock: at this rate a node falls at once 95% of the time


def improved_rates(network: Network, n: Array, current: Array) -> tuple[Array, float]:
    """A step towards each node's best rate, pulled towards the pooled rate; and that pooled rate.

    Near the current rate b, a node's likelihood is b^count exp(-exposure b). Matching its curvature in this way
    matters: plain EM takes hundreds of sweeps to let go of a background that is not there.
    """
    share, node = network.background_shares(), np.repeat(np.arange(len(n)), np.diff(network.first_row))
    count = np.bincount(node, share * share, len(n))
    exposure = n - np.bincount(node, share * (1 - share), len(n)) / current
    mean = float(np.average(current, weights=n + 1e-300))
    pooled = _limited(count.sum() + 0.01, exposure.sum(), mean)
    return _limited(count + 1, exposure + 1 / pooled, current), float(pooled)


def _limited(count: Any, exposure: Any, current: Any) -> Array:
    return np.clip(count / np.maximum(exposure, 1e-300), current / MAX_FALL, np.minimum(MAX_RISE * current, MAX_RATE))
