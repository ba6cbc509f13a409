"""Solve one node's program with the compiled solver or with cvxpy."""

from typing import NamedTuple

import numpy as np

from glcascade.jit import Array, kernel
from glcascade.solver.design import cover
from glcascade.solver.loss import Loss
from glcascade.solver.newton import Program, minimise

BACKENDS = ("fast", "cvxpy")
MAX_ITERATIONS = 500


class Solution(NamedTuple):
    theta: Array
    value: float
    residual: float


def solve(loss: Loss, program: Program, start: Array, tolerance: float) -> Solution:
    theta = start.copy()
    value, residual, _ = minimise(loss.address, program, theta, tolerance, MAX_ITERATIONS)
    return Solution(theta, value, residual)


def certify(loss: Loss, program: Program, theta: Array) -> Solution:
    """The objective and the optimality residual of a point found by other means."""
    value, residual, _ = minimise(loss.address, program, theta, 0.0, 0)
    return Solution(theta, value, residual)


@kernel
def cold_start(program: Program, column_hits: Array, z_limit: float) -> Array:
    """A sparse point that gives every infection a cause: equal weights on a greedy cover of the hits."""
    rate = np.empty(len(column_hits))
    for k in range(len(rate)):
        rate[k] = column_hits[k] / program.scale[k] if program.upper[k] > 0 else -1.0
    chosen = cover(program.design, program.hits, np.argsort(-rate))
    trials = 0.0
    for k in range(len(rate)):
        trials += chosen[k] * program.scale[k]
    # Three times the cover's rate of hits: Newton's method comes down faster than it climbs.
    weight = min(3 * program.hits.sum() / max(trials, 1e-300), 0.9 * z_limit / max(chosen.sum(), 1))
    theta = np.empty(len(rate))
    for k in range(len(rate)):
        theta[k] = min(max(chosen[k] * weight, program.lower[k]), program.upper[k])
    return theta
