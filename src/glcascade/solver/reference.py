"""The same programs stated in cvxpy and solved by Clarabel: slow, short, and easy to check by eye."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from glcascade.errors import InputError
from glcascade.runtime.compiling import Array
from glcascade.solver import Solution, certify
from glcascade.solver.loss import Loss
from glcascade.solver.newton import Program

TOLERANCE = 1e-4  # on the residual; an interior point never sits exactly on the optimum's face
MAX_ROUNDS = 50


def solve_convex(loss: Loss, expression: Callable[..., Any], program: Program) -> Solution:
    """`expression(cvxpy, z, hits, misses)` states the same loss as `loss`."""
    return certify(loss, program, _argmin(program, lambda cp, z: expression(cp, z, program.hits, program.misses)))


def solve_sequentially(loss: Loss, program: Program, start: Array) -> Solution:
    """A stationary point of a loss that is not convex, by a sequence of convex quadratic programs."""
    design, best = program.design.to_sparse(), certify(loss, program, start)
    for _ in range(MAX_ROUNDS):
        if best.residual <= TOLERANCE:
            break
        here = design @ best.theta + program.offset
        _, slope, curvature = loss(here, program.hits, program.misses)
        root = np.sqrt(np.maximum(curvature, 0) / 2)

        def model(cp: Any, z: Any, here: Array = here, slope: Array = slope, root: Array = root) -> Any:
            return slope @ z + cp.sum_squares(cp.multiply(root, z - here))

        target = _argmin(program, model)
        steps = (certify(loss, program, best.theta + 0.5**k * (target - best.theta)) for k in range(30))
        if (better := next((step for step in steps if step.value < best.value), None)) is None:
            break
        best = better
    return best


def _argmin(program: Program, total_loss: Callable[[Any, Any], Any]) -> Array:
    try:
        import cvxpy as cp
    except ImportError:
        raise InputError("backend 'cvxpy' needs the cvxpy package: pip install cvxpy") from None

    theta = cp.Variable(len(program.linear))
    z = program.design.to_sparse().tocsr() @ theta + program.offset
    objective = total_loss(cp, z) + program.linear @ theta
    box, rows = [theta >= program.lower, theta <= program.upper], program.design.n_rows
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the residual reports an inaccurate solution
        # Clarabel sometimes stalls on exponential cones; another scale or shorter steps get it through.
        for scale, step_fraction in ((rows**0.5, 0.99), (rows, 0.99), (1, 0.8), (rows, 0.5)):
            problem = cp.Problem(cp.Minimize(objective / scale), box)
            try:
                problem.solve(solver=cp.CLARABEL, max_step_fraction=step_fraction)
            except cp.SolverError:
                continue
            if problem.status == cp.OPTIMAL:
                break
    if theta.value is None:
        return program.lower.copy()
    point = np.clip(theta.value, program.lower, program.upper)
    near = 1e-5 * min(1.0, np.abs(point).max())
    point = np.where(program.upper - point < near, program.upper, point)
    return np.where(point - program.lower < near, program.lower, point)
