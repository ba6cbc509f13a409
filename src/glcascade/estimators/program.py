"""One node's penalised program: its box, its starting point, its constraint and its backend."""

from dataclasses import dataclass

import numpy as np

from glcascade import solver
from glcascade.jit import Array
from glcascade.measurements import Measurements
from glcascade.solver import Solution, reference
from glcascade.solver.design import multiply
from glcascade.solver.loss import Loss
from glcascade.solver.newton import Program
from glcascade.task import Task


@dataclass(frozen=True)
class NodeProgram:
    """min loss(theta) + penalty . theta over 0 <= theta <= cap, as a sum over measurements."""

    task: Task
    data: Measurements
    squared: bool = False  # squared error in place of the log loss

    @property
    def loss(self) -> Loss:
        return self.task.model.squared_loss if self.squared else self.task.model.log_loss

    def build(self, penalty: float | Array) -> Program:
        """An infinite penalty holds a weight at zero. The intercept is never penalised."""
        data, model, k = self.data, self.task.model, len(self.data.sources)
        linear, lower = data.exposure.copy(), np.zeros(len(data.exposure))
        upper, hits = np.full(len(linear), model.cap), data.hits
        if isinstance(penalty, np.ndarray):
            upper[:k][np.isinf(penalty)] = 0
            penalty = np.where(np.isinf(penalty), 0, penalty)
        linear[:k] += penalty
        if data.has_intercept and model.has_threshold:
            lower[-1] = -model.cap
        elif not (data.has_intercept or model.has_threshold or self.squared):
            # No weight can explain an infection that follows no candidate, so it is left out of the loss.
            restricted = self.task.allowed is not None or not upper.all()
            hits = hits * (multiply(data.design, upper) > 0) if restricted else hits
        if model.linear_failures and not self.squared and not linear.all():
            # A free candidate that never failed only gains from growing: it sits at the cap.
            lower = np.where(
                (linear == 0) & (data.column_hits == data.column_trials) & (data.column_hits > 0),
                upper,
                lower,
            )
        scale = np.maximum(data.column_trials, 1e-9)
        return Program(data.design, hits, data.misses, self.task.offset, linear, lower, upper, scale)

    def solve(self, penalty: float | Array, start: Array | None = None) -> Solution:
        if self.task.settings.sum_to_one and len(self.data.sources):
            return self._solve_on_simplex(penalty)
        return self._solve(self.build(penalty), start)

    def converged(self, solution: Solution) -> bool:
        exact = self.task.settings.backend == "fast"
        return solution.residual <= (solver.TOLERANCE if exact else reference.TOLERANCE)

    def _solve(self, program: Program, start: Array | None) -> Solution:
        if start is None:
            start = solver.cold_start(program, self.data.column_hits, self.task.model.z_range[1])
        if self.task.settings.backend == "fast" or not (program.hits.any() and len(start)):
            return solver.solve(self.loss, program, start)
        if self.squared:
            return reference.solve_sequentially(self.loss, program, start)
        return reference.solve_convex(self.loss, self.task.model.cvxpy_log_loss, program)

    def _solve_on_simplex(self, penalty: float | Array) -> Solution:
        """Bisect on the multiplier of sum(theta) = 1, then mix the two ends so that the sum is exact."""
        program = self.build(penalty)

        def relaxed(multiplier: float, start: Array | None = None) -> Array:
            return self._solve(program._replace(linear=program.linear + multiplier), start).theta

        high = 2 * (self.data.n + np.abs(program.linear).max())
        low, too_much, too_little = -high, relaxed(-high), relaxed(high)
        while too_much.sum() < 1 and low > -1e6 * high:
            too_much = relaxed(low := 8 * low)
        while high - low > 1e-9 * program.scale.max():
            theta = relaxed(middle := (low + high) / 2, too_little)
            if theta.sum() >= 1:
                low, too_much = middle, theta
            else:
                high, too_little = middle, theta
        share = (1 - too_little.sum()) / max(too_much.sum() - too_little.sum(), 1e-300)
        theta = too_little + min(share, 1.0) * (too_much - too_little)
        residual = solver.certify(self.loss, program._replace(linear=program.linear + low), theta).residual
        return Solution(theta, solver.certify(self.loss, program, theta).value, residual)
