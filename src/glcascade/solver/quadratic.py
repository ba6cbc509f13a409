"""Minimise Newton's quadratic model over a box, without ever forming the Hessian.

Coordinate descent finds which weights sit on a bound and usually finishes in a few sweeps. Where
columns are nearly collinear it crawls, and conjugate gradients on the free weights take over. Row vectors
are in single precision: that halves the work, and only the direction is affected, never the optimum.
"""

from typing import NamedTuple

import numpy as np

from glcascade.runtime.compiling import Array, internal, step
from glcascade.solver.design import Design, column_add, column_sum, row_vector

SWEEPS, ROUNDS = 8, 12
# In multiples of the goal. A sweep about halves the partial derivatives that it meets, so it can be the last if they
# are below NEARLY. A move takes longer than finding it does, and is not made for one below NEGLIGIBLE.
NEARLY, NEGLIGIBLE = 2.0, 0.4


class Quadratic(NamedTuple):
    """gradient . d + (X d)' diag(curvature) (X d) / 2, for a move d of the working columns."""

    design: Design
    lower: Array
    upper: Array
    scale: Array
    gradient: Array
    curvature: Array
    diagonal: Array  # positive, and at least the Hessian's
    pull: Array  # per row: curvature * (X d) for the move so far


@internal
def descend(model: Quadratic, working: Array, point: Array, goal: float, seed: int) -> None:
    """Move `point` until no scaled partial derivative that it could follow is much above `goal`."""
    model.pull[:] = 0
    for _ in range(ROUNDS):
        for _ in range(SWEEPS):
            seed, worst = _shuffle(working, seed), 0.0
            for k in working:
                partial = model.gradient[k] + column_sum(model.design, k, model.pull)
                moved = min(max(point[k] - partial / model.diagonal[k], model.lower[k]), model.upper[k])
                violation = abs(partial) / model.scale[k]
                if moved != point[k] and violation > NEGLIGIBLE * goal:
                    worst = max(worst, violation)
                    column_add(model.design, k, moved - point[k], model.curvature, model.pull)
                    point[k] = moved
            if worst <= NEARLY * goal:
                return
        _conjugate_gradients(model, working, point, goal)


@internal
def _conjugate_gradients(model: Quadratic, working: Array, point: Array, goal: float) -> None:
    """A weight that reaches a bound stays there, and the iteration restarts on the rest."""
    direction, partial, bend = (np.zeros(len(working)), np.zeros(len(working)), row_vector(model.design, np.float32))
    previous = np.inf
    for _ in range(2 * len(working)):
        norm = worst = 0.0
        for i, k in enumerate(working):
            free = model.lower[k] < point[k] < model.upper[k]
            partial[i] = model.gradient[k] + column_sum(model.design, k, model.pull) if free else 0.0
            norm += partial[i] ** 2 / model.diagonal[k]
            worst = max(worst, abs(partial[i]) / model.scale[k])
        if worst <= goal:
            return
        bend[:] = 0
        room, blocker = np.inf, 0
        for i, k in enumerate(working):
            direction[i] = norm / previous * direction[i] - partial[i] / model.diagonal[k]
            if direction[i] != 0:
                column_add(model.design, k, direction[i], None, bend)
                bound = model.upper[k] if direction[i] > 0 else model.lower[k]
                if (bound - point[k]) / direction[i] < room:
                    room, blocker = (bound - point[k]) / direction[i], i
        along = 0.0
        for r in range(model.design.n_rows):
            along += model.curvature[r] * bend[r] * bend[r]
        length = norm / along if along * room > norm else room
        for r in range(model.design.n_rows):
            model.pull[r] += length * model.curvature[r] * bend[r]
        for i, k in enumerate(working):
            point[k] = min(max(point[k] + length * direction[i], model.lower[k]), model.upper[k])
        previous = norm
        if length == room:
            k = working[blocker]
            point[k], previous = model.upper[k] if direction[blocker] > 0 else model.lower[k], np.inf


@step
def _shuffle(order: Array, state: int) -> int:
    # In a fixed order, descent crawls on columns that are all positively correlated, as ours are.
    for i in range(len(order) - 1, 0, -1):
        state = (state * 1664525 + 1013904223) & 0xFFFFFFFF
        other = (state * (i + 1)) >> 32
        order[i], order[other] = order[other], order[i]
    return state
