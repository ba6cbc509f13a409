"""The intervals and fits that the study reports."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

LEVEL = 0.95
RESAMPLES = 1000


def binomial_interval(failures: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's exact interval."""
    tail = (1 - LEVEL) / 2
    low = special.betaincinv(failures, trials - failures + 1, tail) if failures else 0.0
    high = special.betaincinv(failures + 1, trials - failures, 1 - tail) if failures < trials else 1.0
    return float(low), float(high)


def mean_interval(values: ArrayLike, comparisons: int = 1) -> tuple[float, float]:
    """Student's interval for the mean, widened by Bonferroni's rule for so many `comparisons`."""
    sample = np.asarray(values, float)
    if len(sample) < 2:
        return -np.inf, np.inf
    quantile = special.stdtrit(len(sample) - 1, 1 - (1 - LEVEL) / (2 * comparisons))
    half = quantile * sample.std(ddof=1) / np.sqrt(len(sample))
    return float(sample.mean() - half), float(sample.mean() + half)


def power_law(outcome: ArrayLike, factors: ArrayLike) -> NDArray[Any]:
    """Fit log outcome = c + exponents . log factors; a row (estimate, low, high) per factor.

    The interval is a percentile bootstrap over the points. It is NaN where the points cannot tell.
    """
    y = np.log(np.asarray(outcome, float))
    x = np.column_stack([np.ones(len(y)), np.log(np.asarray(factors, float))])

    def exponents(rows: NDArray[Any]) -> NDArray[Any]:
        solution, _, rank, _ = np.linalg.lstsq(x[rows], y[rows])
        return solution[1:] if rank == x.shape[1] else np.full(x.shape[1] - 1, np.nan)

    if len(y) <= x.shape[1] or np.isnan(estimate := exponents(np.arange(len(y)))).any():
        return np.full((x.shape[1] - 1, 3), np.nan)
    draws = [exponents(rows) for rows in np.random.default_rng(0).integers(len(y), size=(RESAMPLES, len(y)))]
    return np.column_stack([estimate, *np.nanquantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)])


def first_crossing(x: ArrayLike, y: ArrayLike, level: float) -> float:
    """Where y first reaches `level`, interpolated in log x; NaN if that is outside the sorted x."""
    xs, ys = np.asarray(x, float), np.asarray(y, float)
    k = int(np.argmax(ys >= level))
    if k == 0:
        return np.nan
    return float(np.exp(np.interp(level, ys[k - 1 : k + 1], np.log(xs[k - 1 : k + 1]))))
