"""Times in a log that are unlikely to be when anything happened."""

import numpy as np

from glcascade.cascades import Cascades
from glcascade.runtime.compiling import Array

FEWEST_IN_BATCH = 100
BATCH_RATIO = 20  # to the size of a tie that nine in ten distinct times keep within
STRAY_SHARE = 0.01  # of the events at either end may be strays
STRAY_RATIO = 10  # of a stray's distance from the rest, to their span


def in_a_batch(log: Cascades) -> Array:
    """Per event: whether far more share its time than is usual, as when rows are stamped after an outage."""
    begins = (np.diff(log.cascade, prepend=-1) != 0) | (np.diff(log.time, prepend=np.nan) != 0)
    moment = np.cumsum(begins) - 1
    sizes = np.bincount(moment, minlength=1)
    is_batch = sizes >= max(FEWEST_IN_BATCH, BATCH_RATIO * np.quantile(sizes, 0.9))
    return (is_batch & (sizes < log.n_events / 2))[moment]  # a time that most rows share is no exception


def is_stray(log: Cascades) -> Array:
    """Per event: whether it lies far from all others, as does a missing date that was written as 1970."""
    early = np.quantile(log.time, STRAY_SHARE, method="higher")
    late = np.quantile(log.time, 1 - STRAY_SHARE, method="lower")
    if late <= early:
        return np.zeros(log.n_events, bool)
    reach = STRAY_RATIO * (late - early)
    return (log.time < early - reach) | (log.time > late + reach)
