"""Theorem 3 on the logistic link, the only one that admits its negative weights."""

from collections.abc import Iterator
from itertools import combinations, product
from math import comb

import numpy as np
import pandas as pd

from glcascade.runtime.compiling import Array
from glcascade.study.common.seeds import rng_for
from glcascade.study.store import Config

SIZES = ((16, 2), (14, 3))  # (m, s), small enough for exhaustive search
APPROXIMATION = 2.0  # Theorem 3's C
NOISE = 1 / 32  # the hard instance adds Gaussian noise of variance NOISE * s / m to every weight


def _searches(
    m: int, s: int, size: float, noise: float, n: int, trials: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, bool]]:
    """Draw a sign vector, measure it, and try every other: (true theta, best vector, best support is right)."""
    supports, signs = list(combinations(range(m), s)), list(product((-size, size), repeat=s))
    thetas = np.zeros((len(supports), len(signs), m))
    for k, support in enumerate(supports):
        thetas[k][:, support] = signs
    for _ in range(trials):
        truth, x = rng.integers(len(supports)), rng.integers(2, size=(n, m))
        theta = thetas[truth, rng.integers(len(signs))] + rng.normal(0, np.sqrt(noise * s / m), m)
        y = x @ theta + rng.logistic(size=n) > 0
        log_likelihood = -np.logaddexp(0, thetas @ x.T * np.where(y, -1, 1)).sum(axis=2).round(9)
        best = np.argmax(np.logaddexp.reduce(log_likelihood, axis=1).round(9))
        yield theta, thetas[best, np.argmax(log_likelihood[best])], best == truth


def guarantee_table(master_seed: int, grid: Config) -> pd.DataFrame:
    """How often exhaustive search meets Theorem 3's guarantee on its hard instance, below the floor and far above."""
    rows = []
    for m, s in SIZES:
        floor = s * np.log2(m / s)
        for n in (int(floor), int(30 * floor)):
            rng = rng_for(master_seed, "theorem-3", m, s, n)
            met = sum(
                np.linalg.norm(best - theta) <= APPROXIMATION * np.linalg.norm(np.sort(np.abs(theta))[:-s])
                for theta, best, _ in _searches(m, s, 1.0, NOISE, n, grid["trials"], rng)
            )
            row = {"m": m, "s": s, "n": n, "floor": floor, "ceiling": min(2 ** min(n, m) / comb(m, s), 1.0)}
            rows.append(row | {"trials": grid["trials"], "guarantee_met": met})
    return pd.DataFrame(rows)


def exhaustive_table(master_seed: int, grid: Config) -> pd.DataFrame:
    """The best possible decoder of the support, against the ceiling on its success.

    Large weights make the outcomes nearly noiseless, which is as close to the ceiling as a link gets.
    """
    rows = []
    for (m, s), size, n in product(SIZES, (1.0, 8.0), grid["exhaustive_n"]):
        rng = rng_for(master_seed, "exhaustive", m, s, size, n)
        successes = sum(right for *_, right in _searches(m, s, size, 0.0, n, grid["trials"], rng))
        row = {"m": m, "s": s, "size": size, "n": n, "trials": grid["trials"], "successes": successes}
        rows.append(row | {"ceiling": min(2**n / comb(m, s), 1.0)})
    return pd.DataFrame(rows)
