"""Logistic cascade: a node is contagious for one step, and f(z) = 1 / (1 + exp(t - z))."""

from typing import Any

import numpy as np
from scipy import sparse, special

from glcascade.cascades import Cascades
from glcascade.errors import check_count, check_number
from glcascade.models.base import Model
from glcascade.models.shared.steps import run_steps
from glcascade.runtime.compiling import Array, inlined
from glcascade.solver.loss import Loss
from glcascade.solver.vectormath import decay, log, squared_error


@inlined
def _sigmoid(z: float) -> tuple[float, float, float]:
    """f, its slope, and the larger of f and 1 - f."""
    tail = decay(abs(z))[0]
    larger = 1 / (1 + tail)
    return (larger if z > 0 else tail * larger), tail * larger * larger, larger


@Loss
def log_loss(z: Array, hits: Array, misses: Array, slope: Array, curvature: Array) -> float:
    total = 0.0
    for r in range(len(z)):
        f, df, larger = _sigmoid(z[r])
        trials = hits[r] + misses[r]
        total += trials * (max(z[r], 0.0) - log(larger)) - hits[r] * z[r]
        slope[r] = trials * f - hits[r]
        curvature[r] = trials * df
    return total


@Loss
def squared_loss(z: Array, hits: Array, misses: Array, slope: Array, curvature: Array) -> float:
    total = 0.0
    for r in range(len(z)):
        f, df, _ = _sigmoid(z[r])
        value, slope[r], curvature[r] = squared_error(f, df, df * (1 - 2 * f), hits[r], misses[r])
        total += value
    return total


def link(z: Array) -> Array:
    return special.expit(z)


def cvxpy_log_loss(cp: Any, z: Any, hits: Array, misses: Array) -> Any:
    return (hits + misses) @ cp.logistic(z) - hits @ z


def simulate(
    weights: sparse.csr_array,
    sources: sparse.csr_array,
    rng: np.random.Generator,
    t: float = 3.0,
    horizon: int | None = None,
) -> Cascades:
    """Infect the nodes whose pressure, plus fresh logistic noise, passes the threshold `t`."""
    check_number("t", t)
    if horizon is not None:
        check_count("horizon", horizon)

    def advance(contagious: Array, ever: Array) -> Array:
        return (contagious @ weights + rng.logistic(size=ever.shape) > t) & ~ever

    return run_steps(sources, advance, horizon or np.inf)


LOGISTIC = Model(
    name="logistic",
    simulate=simulate,
    link=link,
    log_loss=log_loss,
    squared_loss=squared_loss,
    cvxpy_log_loss=cvxpy_log_loss,
    z_range=(-np.inf, np.inf),
    cap=20.0,
)
