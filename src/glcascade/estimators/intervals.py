"""Confidence intervals for a penalised fit, by debiasing.

One Newton step of the unpenalised likelihood, on the weights that the fit left positive, undoes the penalty's
pull; the inverse Hessian there is the variance. Weights at zero stay out of the step: under ic their score
does not have mean zero, so the usual step on all weights would not be centred.
"""

import numpy as np
from scipy import special

from glcascade.estimators.base import INTERVAL, Estimate
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

DENSE = 0.03  # from this share of ones, a dense product is faster
RIDGE = 1e-9  # weights that the data cannot tell apart get an interval as wide as the domain


def add_intervals(task: Task, estimate: Estimate) -> None:
    """Add theta_debiased, theta_low and theta_high to the estimate's pairs."""
    pairs, start = estimate.pairs, estimate.by_target(task.cascades.n_nodes)
    source, theta, intercept = (
        column.to_numpy() for column in (pairs["source"], pairs["theta"], estimate.nodes["intercept"])
    )

    def debias(j: int) -> Array:
        parents = slice(start[j], start[j + 1])
        return _one_step(task, j, source[parents], theta[parents], intercept[j])

    centre, error = np.hstack([np.empty((2, 0)), *task.map(debias, np.flatnonzero(np.diff(start)))])
    low, high = (centre + special.ndtri(level) * error for level in INTERVAL)
    for name, values in {"theta_debiased": centre, "theta_low": low, "theta_high": high}.items():
        pairs[name] = values.clip(0, task.model.cap)


def _one_step(task: Task, j: int, sources: Array, theta: Array, intercept: float) -> Array:
    """The debiased weights and their standard errors."""
    data = task.measure(j, intercept=intercept != 0, sources=sources)
    point, x = np.append(theta, [intercept] * data.has_intercept), data.design.to_sparse()
    x = x.toarray() if x.nnz > DENSE * np.prod(x.shape) else x
    _, slope, curvature = task.model.log_loss(x @ point + task.offset, data.hits, data.misses)
    covariance = np.linalg.inv(x.T @ (x * curvature[:, None]) + RIDGE * np.eye(len(point)))
    centre = point - covariance @ (x.T @ slope + data.exposure)
    return np.array([centre, np.sqrt(np.abs(covariance.diagonal()))])[:, : len(sources)]
