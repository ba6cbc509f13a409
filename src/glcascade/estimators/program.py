"""One node's penalised program: its box, its starting point, its constraint and its backend."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from glcascade import solver
from glcascade.problem.measurements import Measurements
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.solver import Solution, reference
from glcascade.solver.design import multiply
from glcascade.solver.loss import Loss
from glcascade.solver.newton import Program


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
            restricted = self.task.allowed is not None or self.task.forbidden is not None or not upper.all()
            hits = hits * (multiply(data.design, upper) > 0) if restricted else hits
        if model.linear_failures and not self.squared and not linear.all():
            # A free candidate that never failed only gains from growing: it sits at the cap.
            lower = np.where(
                (linear == 0) & (data.column_hits == data.column_trials) & (data.column_hits > 0), upper, lower
            )
        scale = np.maximum(data.column_trials, 1e-9)
        return Program(data.design, hits, data.misses, self.task.offset, linear, lower, upper, scale)

    def solve(self, penalty: float | Array, start: Array | None = None) -> Solution:
        if self.task.settings.sum_to_one and len(self.data.sources):
            return self._solve_on_simplex(penalty)
        return self._solve(self.build(penalty), start)

    def converged(self, solution: Solution) -> bool:
        exact = self.task.settings.backend == "fast"
        return solution.residual <= (self.task.settings.tolerance if exact else reference.TOLERANCE)

    def _solve(self, program: Program, start: Array | None) -> Solution:
        if start is None:
            start = solver.cold_start(program, self.data.column_hits, self.task.model.z_range[1])
        if self.task.settings.backend == "fast" or not (program.hits.any() and len(start)):
            return solver.solve(self.loss, program, start, self.task.settings.tolerance)
        if self.squared:
            return reference.solve_sequentially(self.loss, program, start)
        return reference.solve_convex(self.loss, self.task.model.cvxpy_log_loss, program)

    def _solve_on_simplex(self, penalty: float | Array) -> Solution:
        """Find the multiplier of sum(theta) = 1, then mix the nearest solutions so that the sum is exact."""
        from scipy.optimize import brentq

        program = self.build(penalty)
        nearest: dict[bool, tuple[float, Array]] = {}  # by whether the sum is too large
        latest = None

        @cache
        def excess(multiplier: float) -> float:
            nonlocal latest
            latest = self._solve(program._replace(linear=program.linear + multiplier), latest).theta
            nearest[bool(latest.sum() >= 1)] = multiplier, latest
            return latest.sum() - 1

        multiplier, step = -program.linear.min(), 1e-3 * self.data.n
        step = step if excess(multiplier) >= 0 else -step
        while len(nearest) < 2 and abs(step) < 1e9 * self.data.n:
            excess(multiplier := multiplier + step)
            step *= 3
        if len(nearest) < 2:
            return Solution(nearest.popitem()[1][1], np.nan, np.inf)
        multiplier = brentq(excess, nearest[True][0], nearest[False][0], xtol=1e-9 * program.scale.min(), disp=False)
        too_much, too_little = nearest[True][1], nearest[False][1]
        theta = too_little + (1 - too_little.sum()) / (too_much.sum() - too_little.sum()) * (too_much - too_little)
        residual = solver.certify(self.loss, program._replace(linear=program.linear + multiplier), theta).residual
        return Solution(theta, solver.certify(self.loss, program, theta).value, residual)
