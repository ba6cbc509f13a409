"""Solve one node's program with the compiled solver or with cvxpy."""

from typing import NamedTuple

import numpy as np

from glcascade.runtime.compiling import Array, kernel
from glcascade.solver.design import cover
from glcascade.solver.loss import Loss
from glcascade.solver.newton import Program, minimise

MAX_ITERATIONS = 500


class Solution(NamedTuple):
    theta: Array
    value: float
    residual: float


def solve(loss: Loss, program: Program, start: Array, tolerance: float) -> Solution:
    theta = np.minimum(np.maximum(start, program.lower), program.upper)  # it may come from a program with another box
    value, residual, _ = minimise(loss.address, program, theta, tolerance, MAX_ITERATIONS)
    return Solution(theta, value, residual)


def certify(loss: Loss, program: Program, theta: Array) -> Solution:
    """The objective and the optimality residual of a point found by other means."""
    value, residual, _ = minimise(loss.address, program, theta, 0.0, 0)
    return Solution(theta, value, residual)


def cold_start(program: Program, column_hits: Array, z_limit: float) -> Array:
    """A sparse point that gives every infection a cause: equal weights on a greedy cover of the hits."""
    rate = np.where(program.upper > 0, column_hits / program.scale, -1.0)
    return _on_cover(program, np.argsort(-rate, kind="stable"), float(z_limit))


@kernel
def _on_cover(program: Program, order: Array, z_limit: float) -> Array:
    """theta = min(3 hits / trials, 0.9 z_limit / size) on a cover of that size, and the lower bound elsewhere."""
    chosen = cover(program.design, program.hits, order)
    trials = hits = size = 0.0
    for k in range(len(order)):
        trials, size = trials + chosen[k] * program.scale[k], size + chosen[k]
    for hit in program.hits:
        hits += hit
    # Three times the cover's rate of hits: Newton's method comes down faster than it climbs.
    weight = min(3 * hits / max(trials, 1e-300), 0.9 * z_limit / max(size, 1.0))
    theta = np.empty(len(order))
    for k in range(len(order)):
        theta[k] = min(max(chosen[k] * weight, program.lower[k]), program.upper[k])
    return theta
