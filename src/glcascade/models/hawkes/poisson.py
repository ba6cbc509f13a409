"""A Poisson process whose rate at event r is table[r] @ x, and whose integral is exposure @ x, for x >= 0."""

from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize

from glcascade.runtime.compiling import Array, kernel

MAX_STEPS, TOLERANCE = 60, 0.01  # in log-likelihood
RIDGE = 1e-6  # on the unit diagonal of the curvature, since columns can coincide


def maximise(table: Array, exposure: Array, x: Array, least: Array | float = 0.0) -> Array:
    """Newton's method from x. `least` is added to the rate, which must be positive at the start."""
    table = np.ascontiguousarray(table, np.float32)
    rate = _times(table, x) + least
    for _ in range(MAX_STEPS):
        scaled, pull = _relative(table, rate)
        curvature = (scaled.T @ scaled).astype(float)
        used, target = (pull > 0) & ((x > 0) | (pull > exposure)), np.zeros(len(x))
        if used.any():
            scale, root = _factor(curvature[np.ix_(used, used)])
            linear = scale * (pull - exposure + curvature @ x)[used]
            right = linalg.solve_triangular(root, linear, lower=True, check_finite=False)
            target[used] = scale * optimize.nnls(root.T, right, maxiter=50 * len(x))[0]
        move, length = target - x, 1.0
        if (pull - exposure) @ move < TOLERANCE:
            break
        change = _times(table, move) / rate
        while length > 1e-6 and (
            length * change.min(initial=0) < -0.9 or np.log1p(length * change).sum() < length * exposure @ move
        ):
            length /= 2
        x, rate = x + length * move, rate * (1 + length * change)
    return x


def _times(table: Array, x: Array) -> Array:
    """Single precision is twice as fast, and the rates are only known to a few digits."""
    return (table @ x.astype(np.float32)).astype(float)


@kernel
def _relative(table: Array, rate: Array) -> tuple[Array, Array]:
    """Each row over its rate, and the sum of those rows."""
    scaled, total = np.empty(table.shape, np.float32), np.zeros(table.shape[1])
    for r in range(len(rate)):
        inverse = np.float32(1 / rate[r])
        for c in range(len(total)):
            scaled[r, c] = table[r, c] * inverse
            total[c] += scaled[r, c]
    return scaled, total


def _factor(curvature: Array) -> tuple[Array, Array]:
    """The scale that gives the curvature a unit diagonal, and then its Cholesky factor."""
    scale = 1 / np.sqrt(np.maximum(curvature.diagonal(), 1e-30))
    unit, ridge = curvature * np.outer(scale, scale), RIDGE
    while True:
        try:
            return scale, np.linalg.cholesky(unit + ridge * np.eye(len(scale)))
        except np.linalg.LinAlgError:  # the sums were in single precision
            ridge *= 10


class Profile(NamedTuple):
    """Each coefficient's log-likelihood, with the others free: events log(1 + x / chance) - exposure x.

    This is the likelihood of a Poisson count, matched to the true one in slope and curvature.
    """

    events: Array
    chance: Array
    exposure: Array

    @classmethod
    def of(cls, table: Array, exposure: Array, x: Array, least: Array | float = 0.0) -> Self:
        scaled, pull = _relative(np.ascontiguousarray(table), _times(table, x) + least)
        free = x > 0
        own, shared = np.einsum("rc,rc->c", scaled, scaled).astype(float), (scaled[:, free].T @ scaled).astype(float)
        information = own.copy()
        if free.any():
            scale, root = _factor(shared[:, free])
            inverse = linalg.solve_triangular(root, np.diag(scale), lower=True, check_finite=False)
            information -= np.sum((inverse @ shared) ** 2, axis=0)
            information[free] = 1 / np.sum(inverse**2, axis=0)
        # Others cannot give way without end, so the count is at most the number of events.
        width = np.where(pull > 0, pull / np.maximum(information, pull**2 / max(len(table), 1) + 1e-300), 1.0)
        return cls(pull * width, np.maximum(width - x, 1e-4 * width), np.maximum(exposure, 1e-12))

    def of_some(self, which: Array | slice) -> Self:
        return type(self)(*(part[which] for part in self))

    def log_likelihood(self, x: Array) -> Array:
        """The last axis of x runs over the coefficients."""
        return self.events * np.log1p(x / self.chance) - self.exposure * x

    @property
    def best(self) -> Array:
        """It is negative where there were fewer events than by chance."""
        return np.maximum(self.events / self.exposure, 1e-9 * self.chance) - self.chance

    @property
    def gain(self) -> Array:
        """At `best`, with its sign."""
        return np.sign(self.best) * np.maximum(self.log_likelihood(self.best), 0)
