"""A Poisson process whose rate at row r is table[r] @ x, and whose integral is exposure @ x, for x >= 0.

log-likelihood = sum over r of count[r] log(table[r] @ x) - exposure @ x
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, special

from glcascade.runtime.compiling import Array, internal, kernel
from glcascade.solver.vectormath import log

MAX_STEPS, TOLERANCE = 60, 0.01  # in log-likelihood
RIDGE = 1e-5  # relative to the curvature's diagonal, since columns can coincide and its sums are in single precision
FAR_TAIL = 1e-100
# A coefficient gives way to a new one by about this share of itself at most. One that explains a single event would
# otherwise seem to give way without end, and make that event count as dozens.
GIVE_WAY = 1 / 3


def maximise(table: Array, count: Array, exposure: Array, x: Array, least: Array | float = 0.0) -> Array:
    """From x. `least` is added to the rate, which must be positive at the start."""
    if not len(table):
        return np.zeros(len(x))
    table = np.ascontiguousarray(table, np.float32)
    return _newton(table, count, exposure.astype(float), x.astype(float), _times(table, x) + least)


def _times(table: Array, x: Array) -> Array:
    """Single precision is twice as fast, and the rates are only known to a few digits."""
    return (table @ x.astype(np.float32)).astype(float)


@kernel
def _newton(table: Array, count: Array, exposure: Array, x: Array, rate: Array) -> Array:
    """Maximise the log-likelihood. Each step heads for the best point of the quadratic model."""
    change, move = np.empty(len(rate)), np.empty(len(x))
    for _ in range(MAX_STEPS):
        scaled, slope = _relative(table, count, rate)
        for c in range(len(x)):
            slope[c] -= exposure[c]
        target, promised, cost, length = _best_point(np.dot(scaled.T, scaled), slope, x), 0.0, 0.0, 1.0
        for c in range(len(x)):
            move[c] = target[c] - x[c]
            promised, cost = promised + slope[c] * move[c], cost + exposure[c] * move[c]
        if not promised >= TOLERANCE:
            break
        for r in range(len(rate)):
            total = 0.0
            for c in range(len(x)):
                total += scaled[r, c] * move[c]
            change[r] = total / np.sqrt(count[r])
            if change[r] < -0.9:
                length = min(length, -0.9 / change[r])
        while length > 1e-6:
            gain = -length * cost
            for r in range(len(rate)):
                gain += count[r] * log(1 + length * change[r])
            if gain >= 0:
                break
            length /= 2
        for c in range(len(x)):
            x[c] = max(x[c] + length * move[c], 0.0)
        for r in range(len(rate)):
            rate[r] *= 1 + length * change[r]
    return x


@kernel
def _relative(table: Array, count: Array, rate: Array) -> tuple[Array, Array]:
    """Each row times the root of its count over its rate, whose squares give the curvature; and the slope's sum."""
    scaled, total = np.empty(table.shape, np.float32), np.zeros(table.shape[1])
    for r in range(len(rate)):
        root = np.sqrt(count[r])
        inverse = np.float32(root / rate[r])
        for c in range(len(total)):
            scaled[r, c] = table[r, c] * inverse
            total[c] += root * scaled[r, c]
    return scaled, total


@internal
def _best_point(curvature: Array, slope: Array, x: Array) -> Array:
    """The active-set method: follow Newton's step for the free coefficients until one reaches zero, and so on."""
    point, free, pull, step = x.copy(), np.empty(len(x), np.int64), np.empty(len(x)), np.empty(len(x))
    for c in range(len(x)):
        point[c] *= curvature[c, c] > 0  # a column with no event can only cost
    reached = False  # after a whole step, another coefficient may enter
    for _ in range(4 * len(x)):
        n, best, entering = 0, 1e-4 * TOLERANCE, -1
        for c in range(len(x)):
            pull[c] = slope[c] - RIDGE * curvature[c, c] * (point[c] - x[c])
            for k in range(len(x)):
                pull[c] -= curvature[c, k] * (point[k] - x[k])
            if reached and point[c] == 0 and pull[c] > 0 and pull[c] ** 2 > best * curvature[c, c] > 0:
                entering, best = c, pull[c] ** 2 / curvature[c, c]
        if reached and entering < 0:
            break
        for c in range(len(x)):
            free[n], n = c, n + (point[c] > 0 or c == entering)
        root, length, blocker = _cholesky(curvature, free[:n]), 1.0, -1
        for i in range(n):
            step[i] = pull[free[i]]
            for k in range(i):
                step[i] -= root[i, k] * step[k]
            step[i] /= root[i, i]
        for i in range(n - 1, -1, -1):
            for k in range(i + 1, n):
                step[i] -= root[k, i] * step[k]
            step[i] /= root[i, i]
            if point[free[i]] + length * step[i] < 0:
                length, blocker = -point[free[i]] / step[i], i
        for i in range(n):
            point[free[i]] = max(point[free[i]] + length * step[i], 0.0) * (i != blocker)
        reached = blocker < 0
    return point


@kernel
def _cholesky(curvature: Array, free: Array) -> Array:
    """Of the rows and columns `free`, with a ridge."""
    root = np.zeros((len(free), len(free)))
    for i in range(len(free)):
        for k in range(i + 1):
            total = np.float64(curvature[free[i], free[k]])
            for earlier in range(k):
                total -= root[i, earlier] * root[k, earlier]
            ridge = RIDGE * curvature[free[i], free[i]] + 1e-60
            root[i, k] = total / root[k, k] if k < i else np.sqrt(max(total, 0.0) + ridge)
    return root


def _inverse_root(curvature: Array) -> Array:
    root = _cholesky(np.ascontiguousarray(curvature, np.float32), np.arange(len(curvature)))
    return linalg.solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)


class Profile(NamedTuple):
    """Each coefficient's log-likelihood, with the others free: events log(1 + x / chance) - exposure x.

    This is the likelihood of a Poisson count, matched to the true one in slope and curvature.
    """

    events: Array
    chance: Array
    exposure: Array

    @classmethod
    def of(cls, table: Array, count: Array, exposure: Array, x: Array, least: Array | float = 0.0) -> Self:
        scaled, pull = _relative(np.ascontiguousarray(table), count, _times(table, x) + least)
        free = x > 0
        own, shared = np.einsum("rc,rc->c", scaled, scaled).astype(float), (scaled[:, free].T @ scaled).astype(float)
        information = own.copy()
        if free.any():
            curvature = shared[:, free]
            held = _inverse_root(curvature + np.diag(np.minimum((GIVE_WAY * x[free]) ** -2, 1e30)))
            information -= np.sum((held @ shared) ** 2, axis=0)
            information[free] = 1 / np.sum(_inverse_root(curvature) ** 2, axis=0)
        return cls.matched(pull, np.maximum(information, RIDGE * own), exposure, count.sum(), x)

    @classmethod
    def matched(cls, pull: Array, information: Array, exposure: Array, n_events: float, x: Array | float = 0.0) -> Self:
        """From the slope at x, which is pull - exposure, and the curvature there."""
        # Others cannot give way without end: the step to the best x moves no more events than there are.
        least = pull * np.abs(pull - exposure) / max(n_events, 1)
        width = np.where(pull > 0, pull / (np.maximum(information, least) + 1e-300), 1.0)
        return cls(pull * width, np.maximum(width - x, 1e-4 * width), np.maximum(exposure, 1e-12))

    def tempered(self, dispersion: float) -> Self:
        """The quasi-likelihood of counts whose variance is so many times their mean."""
        return type(self)(self.events / dispersion, self.chance, self.exposure / dispersion)

    def of_some(self, which: Array | slice | tuple[slice, Array]) -> Self:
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

    # With an exponential prior of this mean, x + chance has a gamma posterior that is cut off at x = 0.

    def if_exponential(self, mean: Array) -> tuple[Array, Array]:
        """The log of the marginal likelihood, and the posterior mean."""
        count, chance, exposure = self
        mean = mean + 1e-9 / exposure
        x = (exposure + 1 / mean) * chance
        tail = special.gammaincc(count + 1, x)
        exact = x - (count + 1) * np.log(x) + special.gammaln(count + 1) + np.log(np.maximum(tail, 1e-300))
        integral = np.where(tail > FAR_TAIL, exact, -np.log(np.abs(x - count) + 1e-300))
        return integral + np.log(chance / mean), chance * np.maximum((count + 1 + np.exp(-integral)) / x - 1, 0)

    def chance_above(self, mean: Array, x: float) -> Array:
        rate = self.exposure + 1 / mean
        tail, above = (special.gammaincc(self.events + 1, rate * (self.chance + each)) for each in (0, x))
        return np.where(tail > FAR_TAIL, above / np.maximum(tail, FAR_TAIL), np.exp(-x * self._far_rate(mean)))

    def quantile(self, mean: Array, level: float) -> Array:
        rate = self.exposure + 1 / mean
        tail = special.gammaincc(self.events + 1, rate * self.chance)
        exact = special.gammainccinv(self.events + 1, (1 - level) * tail) / rate - self.chance
        return np.where(tail > FAR_TAIL, exact, -np.log1p(-level) / self._far_rate(mean))

    def _far_rate(self, mean: Array) -> Array:
        """Far in its tail, the gamma law is exponential."""
        return np.abs(self.exposure + 1 / mean - self.events / self.chance) + 1e-300
