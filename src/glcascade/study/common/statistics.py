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


def power_law(
    outcome: ArrayLike, factors: ArrayLike, clusters: ArrayLike | None = None, within: ArrayLike | None = None
) -> NDArray[Any]:
    """Fit log outcome = c + exponents . log factors; a row (estimate, low, high) per factor.

    The interval is a percentile bootstrap over the points, or over `clusters` of points that share their
    randomness. Each group of `within` has a c of its own. The result is NaN where the points cannot tell.
    """
    y = np.log(np.asarray(outcome, float))
    x = np.log(np.column_stack([np.asarray(factors, float)]))
    cluster = np.unique(np.arange(len(y)) if clusters is None else clusters, return_inverse=True)[1]
    group = np.unique(np.zeros(len(y)) if within is None else within, return_inverse=True)[1]
    unknown = np.full((x.shape[1], 3), np.nan)
    if len(y) <= x.shape[1] + len(set(group)):
        return unknown
    estimate = _slopes(x, y, group, np.ones((1, len(y))))[0]
    if np.isnan(estimate).any():
        return unknown
    n = cluster.max() + 1
    draws = _slopes(x, y, group, np.random.default_rng(0).multinomial(n, [1 / n] * n, RESAMPLES)[:, cluster])
    return np.column_stack([estimate, *np.nanquantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)])


def _slopes(x: NDArray[Any], y: NDArray[Any], group: NDArray[Any], copies: NDArray[Any]) -> NDArray[Any]:
    """Least squares with an intercept per group, for each row of `copies` of the points. NaN where it is not unique."""
    points = np.column_stack([x, y])
    members = copies[:, None] * (group == np.unique(group)[:, None])  # resamples x groups x points
    means = members @ points / np.maximum(members.sum(axis=2, keepdims=True), 1)
    centred = points - means[:, group]
    moments = (copies[..., None] * centred).transpose(0, 2, 1) @ centred
    gram, with_y = moments[:, :-1, :-1], moments[:, :-1, -1:]
    is_unique = np.linalg.eigvalsh(gram)[:, 0] > 1e-12 * np.sum(x**2)
    slopes = np.full((len(copies), x.shape[1]), np.nan)
    slopes[is_unique] = np.linalg.solve(gram[is_unique], with_y[is_unique])[..., 0]
    return slopes


def first_crossing(x: ArrayLike, y: ArrayLike, level: float) -> float:
    """Where y first reaches `level`, interpolated in log x; NaN if that is outside the sorted x."""
    xs, ys = np.asarray(x, float), np.asarray(y, float)
    k = int(np.argmax(ys >= level))
    if k == 0:
        return np.nan
    return float(np.exp(np.interp(level, ys[k - 1 : k + 1], np.log(xs[k - 1 : k + 1]))))
