"""Proximal Newton for  min  loss(X theta + offset) + linear . theta  over a box.

Under theta >= 0 the l1 penalty is linear, so this one program is every penalised estimator. Each
iteration minimises a quadratic model over a small working set, then backtracks on
the true objective. The other columns are visited only when the working set is nearly solved.
"""

from typing import NamedTuple

import numpy as np

from glcascade.runtime.compiling import Array, internal, kernel, step
from glcascade.solver.design import Design, column_add, column_sum, row_vector
from glcascade.solver.loss import call_loss
from glcascade.solver.quadratic import Quadratic, descend

FORCING = 0.2  # a quadratic model is solved until its residual has shrunk by this factor
ADMIT = 0.15  # a zero weight joins the working set if its violation is this share of the largest
REVISIT = 0.1  # all columns are visited once the working set's residual has shrunk by this factor
ROUGH = 1e-5  # from this tolerance up, gradients are summed in single precision, which errs by about 1e-7


class Program(NamedTuple):
    design: Design
    hits: Array
    misses: Array
    offset: float
    linear: Array
    lower: Array
    upper: Array
    scale: Array  # what each column's violation of optimality is divided by


@step
def _violation(gradient: float, theta: float, lower: float, upper: float) -> float:
    """The size of the gradient, unless it points out of the box."""
    if (gradient > 0 and theta <= lower) or (gradient < 0 and theta >= upper):
        return 0.0
    return abs(gradient)


@step
def _flushed(value: float) -> float:
    """For single precision, whose subnormal numbers are slow."""
    return value if abs(value) > 1e-20 else 0.0


@kernel
def minimise(
    loss: int, program: Program, theta: Array, tolerance: float, max_iterations: int
) -> tuple[float, float, int]:
    """Improve `theta` in place; return the objective, the residual and the iterations taken.

    The residual is the largest scaled violation of the optimality conditions over all columns. It is
    infinite if `theta` starts outside the loss's domain.
    """
    design, width = program.design, len(theta)
    z, slope, curvature = row_vector(design), row_vector(design), row_vector(design)
    bend, pull = row_vector(design, np.float32), row_vector(design, np.float32)
    rough_slope = row_vector(design, np.float32)[: design.n_rows if tolerance >= ROUGH else 0]
    gradient, diagonal = np.zeros(width), np.empty(width)
    target, trial, columns = theta.copy(), theta.copy(), np.arange(width)
    model = Quadratic(design, program.lower, program.upper, program.scale, gradient, bend, diagonal, pull)

    value = _evaluate(loss, program, theta, columns, z, slope, curvature)
    if not value < np.inf:
        return value, np.inf, 0
    working = _working_set(program, theta, gradient, columns, 0.0)
    last_full_residual, iteration, stalled = 1.0, 0, False
    trust = 0.0  # how much of a non-convex loss's negative curvature the model believes
    while True:
        for r in range(len(rough_slope)):
            rough_slope[r] = _flushed(slope[r])
        residual = _residual(program, theta, working, slope, rough_slope, gradient)
        last = stalled or iteration == max_iterations
        if last or residual <= max(REVISIT * last_full_residual, tolerance):
            others = columns[len(working) :]
            residual = last_full_residual = max(
                residual, _residual(program, theta, others, slope, rough_slope, gradient)
            )
            if last or residual <= tolerance:
                return value, residual, iteration
            working = columns
        working = _working_set(program, theta, gradient, working, ADMIT * residual)
        iteration += 1

        for r in range(design.n_rows):
            row = _flushed(curvature[r])
            pull[r], bend[r] = max(row, 0.0), max(row, trust * row)
        for k in working:
            diagonal[k] = column_sum(design, k, pull) + 1e-12 * program.scale[k]
            target[k] = theta[k]
        goal = max(min(FORCING, np.sqrt(residual)) * residual, 0.5 * tolerance)
        descend(model, working, target, goal, iteration)

        descent = 0.0
        for k in working:
            descent += gradient[k] * (target[k] - theta[k])
        length, rounding = 1.0, 1e-13 * (abs(value) + design.n_rows)
        while True:
            for k in working:
                trial[k] = target[k] if length == 1 else theta[k] + length * (target[k] - theta[k])
            trial_value = _evaluate(loss, program, trial, working, z, slope, curvature)
            if length == 0 or trial_value <= value + 1e-4 * length * min(descent, 0.0) + rounding:
                break
            length = length / 2 if length > 1e-12 and (trust == 0 or length > 0.1) else 0.0
        for k in working:
            theta[k] = trial[k]
        value, stalled = trial_value, length == 0 and trust == 0
        trust = (1 + trust) / 2 if length == 1 else 0.0


@internal
def _evaluate(
    loss: int, program: Program, theta: Array, support: Array, z: Array, slope: Array, curvature: Array
) -> float:
    """The objective at `theta`, which is zero outside `support`; fills z, slope and curvature."""
    z[:] = program.offset
    value = 0.0
    for k in support:
        if theta[k] != 0:
            column_add(program.design, k, theta[k], None, z)
            value += program.linear[k] * theta[k]
    rows = z[: program.design.n_rows]
    return value + call_loss(loss, rows, program.hits, program.misses, slope, curvature)  # type: ignore[call-arg]


@internal
def _residual(program: Program, theta: Array, columns: Array, slope: Array, rough: Array, gradient: Array) -> float:
    """Refresh the gradient on `columns`, from the `rough` slope if there is one, and return their largest violation."""
    worst = 0.0
    for k in columns:
        of_loss = column_sum(program.design, k, rough) if len(rough) else column_sum(program.design, k, slope)
        gradient[k] = program.linear[k] + of_loss
        violation = _violation(gradient[k], theta[k], program.lower[k], program.upper[k])
        worst = max(worst, violation / program.scale[k])
    return worst


@internal
def _working_set(program: Program, theta: Array, gradient: Array, columns: Array, least: float) -> Array:
    """Move non-zero columns, and those that violate by more than `least`, to the front; return that part."""
    size = 0
    for position in range(len(columns)):
        k = columns[position]
        if theta[k] != 0 or _violation(gradient[k], 0.0, program.lower[k], program.upper[k]) > least * program.scale[k]:
            columns[position], columns[size] = columns[size], k
            size += 1
    return columns[:size]
