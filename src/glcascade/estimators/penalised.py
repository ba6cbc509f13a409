"""sparse-mle, mle and lasso: one program per node, which differ in loss and penalty.

sparse-mle  minimises  -(1 / n_j) log-likelihood + lam |theta|_1  over theta >= 0.
mle         is the same with lam = 0.
lasso       has the mean squared error between f(theta . x) and the outcome for a loss.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glcascade.estimators.base import Estimate, Estimator, NodeFit, edge_threshold
from glcascade.estimators.intervals import add_intervals
from glcascade.estimators.program import NodeProgram
from glcascade.estimators.tuning import tune, unit_penalty
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.solver import Solution


class Penalty(NamedTuple):
    constant: float = 0.0
    lam: float | None = None  # overrides the constant
    adaptive_constant: float = 0.0

    def total(self, task: Task, n: float) -> float:
        """The penalty on the summed loss, for theta on the model's clock."""
        return self.constant * unit_penalty(task, n) if self.lam is None else n * self.lam / _lam_unit(task)


def _lam_unit(task: Task) -> float:
    # With exact times n_j is a time and theta a rate, so their units cancel and lam has none.
    return task.theta_unit if task.cascades.step else 1.0


@dataclass(frozen=True)
class Penalised(Estimator):
    options: tuple[str, ...]
    squared: bool = False

    def plan(self, task: Task) -> Penalty:
        settings = task.settings
        if "lam" not in self.options:
            return Penalty()
        if settings.penalty_given:
            penalty = Penalty(settings.constant or 0.0, settings.lam)
        else:
            penalty = Penalty(tune(task, self.squared).constant)
        if settings.refine == "adaptive":

            def weigh(program: NodeProgram) -> Array:
                return _adaptive_weights(program, program.solve(penalty.total(task, program.data.n)))

            return penalty._replace(adaptive_constant=tune(task, self.squared, weigh).constant)
        return penalty

    def fit_node(self, task: Task, plan: Penalty, j: int) -> NodeFit:
        return self.node_path(task, [plan], j)[0]

    def node_path(self, task: Task, penalties: list[Penalty], j: int) -> list[NodeFit]:
        """Node j's fit at each penalty, each started from the one before."""
        program = NodeProgram(task, task.measure(j, collapse=not self.squared), self.squared)
        fits, start = [], None
        for penalty in penalties:
            fit, start = fit_from(program, penalty, start)
            fits.append(fit)
        return fits

    def merge(self, task: Task, plan: Penalty, estimate: Estimate) -> Estimate:
        if "lam" in self.options:
            estimate.choices = {"constant": plan.constant} if plan.lam is None else {"lam": plan.lam}
        if task.settings.intervals:
            add_intervals(task, estimate)
        return super().merge(task, plan, estimate)


def fit_from(program: NodeProgram, penalty: Penalty, start: Array | None) -> tuple[NodeFit, Array]:
    """The fit, and its solution before any refinement, from which a similar program can start."""
    total = penalty.total(program.task, program.data.n)
    solution = program.solve(total, start)
    return _report(program, _refine(program, penalty, solution), total), solution.theta


def _adaptive_weights(program: NodeProgram, first: Solution) -> Array:
    with np.errstate(divide="ignore"):
        return 1 / first.theta[: len(program.data.sources)]


def _refine(program: NodeProgram, penalty: Penalty, first: Solution) -> Solution:
    task, data = program.task, program.data
    if task.settings.refine == "adaptive":
        # The floor keeps 0 * inf out: a weight that the first stage set to zero stays there.
        scale = max(penalty.adaptive_constant * unit_penalty(task, data.n), 1e-300)
        return program.solve(scale * _adaptive_weights(program, first))
    if task.settings.refine == "refit":
        return program.solve(np.where(_weights(program, first) > edge_threshold(task), 0.0, np.inf))
    return first


def _weights(program: NodeProgram, solution: Solution) -> Array:
    theta = solution.theta[: len(program.data.sources)]
    if program.task.model.scale_free:
        t = -solution.theta[-1]
        return theta / t if t > 0 else np.zeros_like(theta)
    return theta


def _report(program: NodeProgram, solution: Solution, penalty: float) -> NodeFit:
    data, theta = program.data, _weights(program, solution)
    support, n = theta.nonzero()[0], data.n or np.nan
    return NodeFit(
        data.sources[support],
        theta[support],
        data.n,
        intercept=solution.theta[-1] if data.has_intercept else 0.0,
        lam=penalty / n * _lam_unit(program.task),
        objective=solution.value / n,
        residual=solution.residual,
        converged=program.converged(solution),
    )


_COMMON = ("threshold", "backend", "tolerance", "sum_to_one")
SPARSE_MLE = Penalised((*_COMMON, "lam", "constant", "refine", "intervals"))
MLE = Penalised((*_COMMON, "intervals"))
LASSO = Penalised((*_COMMON, "lam", "constant"), squared=True)
