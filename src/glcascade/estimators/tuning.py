"""Choose the constant C of lam = C sqrt(log m / (alpha n_j)) on held-out cascades."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from glcascade.estimators.program import NodeProgram
from glcascade.problem.measurements import Measurements
from glcascade.problem.split import FOLDS, heldout_loss, is_clear, splits
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

ALPHA = 0.2  # the smallest weight of the source paper's graphs; for other data it only rescales C

# One constant serves all nodes, so a sample of them settles it.
SAMPLE_NODES = 24
HELD_OUT_INFECTIONS = 4000
TOLERANCE = 1e-4  # ranking constants needs less accuracy than the final fit
PATIENCE = 2  # halvings of C that fail to improve before the search stops
MAX_HALVINGS = 20
# The best C is usually 7 to 12 halvings down, so the first few are skipped if the next still gains this share.
SKIPPED, STEEP = 4, 0.01


class Tuned(NamedTuple):
    constant: float
    loss: float


def unit_penalty(task: Task, n: float) -> float:
    """n_j * lam at C = 1: the penalty on the summed loss."""
    return math.sqrt(n * math.log(max(task.cascades.n_nodes, 2)) / ALPHA)


@dataclass
class Trial:
    program: NodeProgram
    heldout: Measurements
    weights: float | Array = 1.0
    theta: Array | None = None

    def loss_at(self, constant: float) -> float:
        task, n = self.program.task, self.program.data.n
        self.theta = self.program.solve(constant * unit_penalty(task, n) * self.weights, self.theta).theta
        return heldout_loss(task, self.program.loss, self.heldout, self.theta, n)


def tune(
    task: Task,
    squared: bool,
    weigh: Callable[[NodeProgram], float | Array] = lambda _: 1.0,
    infections: int = HELD_OUT_INFECTIONS,
) -> Tuned:
    """Search on a sample of nodes, with a fifth of the cascades held out.

    `weigh` gives a node's relative penalties. Small data sets use all folds and large ones only the first.
    """
    task = task.with_settings(backend="fast", sum_to_one=False, tolerance=TOLERANCE)
    nodes = task.sample_nodes(SAMPLE_NODES, FOLDS * infections)
    trials: list[Trial] = []
    for training, heldout in splits(task, purpose=1):

        def prepare(j: int, training: Task = training, heldout: Task = heldout) -> Trial:
            data = training.measure(j, collapse=not squared)
            program = NodeProgram(training, data, squared)
            unseen = heldout.measure(j, collapse=not squared, sources=data.sources)
            return Trial(program, unseen, weigh(program))

        trials += [trial for trial in training.map(prepare, nodes) if trial.program.data.n > 0]
        if sum(trial.heldout.hits.sum() for trial in trials) >= 0.9 * infections:
            break
    return search(task, trials)


def search(task: Task, trials: list[Trial]) -> Tuned:
    """Halve C, with warm starts, until the estimator's own loss on held-out data stops falling."""
    if not trials:
        return Tuned(0.0, np.inf)

    @cache
    def loss_at(constant: float) -> float:
        return sum(task.map(partial(Trial.loss_at, constant=constant), trials))

    # Start where the penalty matches the exposure of a typical node's busiest candidate.
    tops = [t.program.data.column_trials.max(initial=1) / unit_penalty(task, t.program.data.n) for t in trials]
    constant = 2.0 ** np.round(np.log2(np.median(tops)))
    lower = constant / 2**SKIPPED
    if loss_at(lower) - loss_at(lower / 2) > STEEP * abs(loss_at(lower)):
        constant = lower
    path = improvements(constant, loss_at)
    return path[-1] if path else Tuned(constant, np.inf)


def improvements(constant: float, loss_at: Callable[[float], float], slack: float = 0.0) -> list[Tuned]:
    """Halve C until the held-out loss has been above its best PATIENCE times. Returns each new best, in turn.

    A loss that is above the best by less than `slack` does not count.
    """
    path: list[Tuned] = []
    best_loss = np.inf
    n_worse = 0
    for _ in range(MAX_HALVINGS):
        loss = loss_at(constant)
        rounding = 1e-6 * abs(loss)
        if loss < best_loss - rounding:
            path.append(Tuned(float(constant), loss))
            best_loss = loss
            n_worse = 0
        elif loss > best_loss + rounding + slack:
            n_worse += 1
        if n_worse == PATIENCE:
            break
        constant /= 2
    return path


def best_clear_constant(first: float, gains_at: Callable[[float], Array]) -> float | None:
    """The best C whose held-out gains over no edges are clear, since some penalty always wins by chance."""
    gains_at = cache(gains_at)
    path = improvements(first, lambda constant: -gains_at(constant).sum(), slack=1.0)
    clear = [step.constant for step in path if is_clear(gains_at(step.constant))]
    return clear[-1] if clear else None
