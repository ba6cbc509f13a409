"""Times in a log that are unlikely to be when anything happened."""

from dataclasses import replace

import numpy as np

from glcascade.cascades import Cascades
from glcascade.io.counts import has_stated_counts
from glcascade.runtime.compiling import Array

FEWEST_IN_BATCH = 100
BATCH_RATIO = 20  # to the size of a tie that nine in ten distinct times keep within
STRAY_SHARE = 0.01  # of the events at either end may be strays
STRAY_RATIO = 10  # of a stray's distance from the rest, to their span


def in_a_batch(log: Cascades) -> Array:
    """Per event: whether far more share its time than is usual, as when rows are stamped after an outage.

    A count that the user gave is taken at its word. With a row for each case, the peak of an outbreak is far above the
    usual too, so a batch must also be far above the times on either side.
    """
    if has_stated_counts(log):
        return np.zeros(log.n_events, bool)
    begins = (np.diff(log.cascade, prepend=-1) != 0) | (np.diff(log.time, prepend=np.nan) != 0)
    moment = np.cumsum(begins) - 1
    sizes = np.bincount(moment, log.counts, minlength=1)
    is_batch = sizes >= max(FEWEST_IN_BATCH, BATCH_RATIO * np.quantile(sizes, 0.9))
    if log.count is not None:
        padded = np.pad(sizes, 1)
        is_batch &= sizes >= BATCH_RATIO * np.maximum(padded[:-2], padded[2:])
    return (is_batch & (sizes < sizes.sum() / 2))[moment]  # a time that most rows share is no exception


def is_stray(times: Array) -> Array:
    """Whether each lies far from all others, as does a missing date that was written as 1970."""
    early = np.quantile(times, STRAY_SHARE, method="higher")
    late = np.quantile(times, 1 - STRAY_SHARE, method="lower")
    if late <= early:
        return np.zeros(len(times), bool)
    reach = STRAY_RATIO * (late - early)
    return (times < early - reach) | (times > late + reach)


def without_odd_times(log: Cascades) -> Cascades:
    """For a log on its clock. The time between a stray and the rest no longer counts as watched."""
    assert log.origin is not None and log.end is not None
    batch = in_a_batch(log)
    strays = is_stray(log.origin[log.cascade] + log.time)
    if not (batch | strays).any():
        return log
    counts = {
        "rows in a batch with one stamp, left out": log.counts[batch].sum(),
        "stray times, left out": log.counts[strays].sum(),
    }
    kept = log.keeping(~(batch | strays))
    first, last = kept.time_range()
    had_a_stray = np.bincount(log.cascade, strays, len(log)) > 0
    begin = np.where(had_a_stray, first, 0)
    end = np.where(had_a_stray, np.minimum(last + 1, log.end), log.end)
    return replace(
        kept,
        time=kept.time - begin[kept.cascade],
        origin=log.origin + begin,
        end=end - begin,
        notes=log.notes | {what: int(count) for what, count in counts.items() if count},
    )
