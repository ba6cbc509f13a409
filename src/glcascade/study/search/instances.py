"""One target node with at most four candidates, so that every outcome of a draw can be listed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from glcascade.models import get_model
from glcascade.runtime.compiling import Array

MAX_CANDIDATES, MAX_DRAWS = 4, 1e11
DIMENSIONS = 11 + MAX_CANDIDATES - 1
SCALE = 2  # the coordinate that sets the size of the weights
# The range of the largest theta. Voter weights are scaled to sum to one afterwards.
LARGEST = {"ic": (1e-4, 3.0), "logistic": (0.1, 50.0), "voter": (1.0, 1.0)}

# A draw is one measurement with one source, one with independent sources, or a whole cascade in which
# each candidate can also pass the contagion to the next.
FIRST_STEPS, WHOLE_CASCADES = ("one-source", "independent"), ("relay",)


def geometric(u: float, low: float, high: float) -> float:
    return float(low * (high / low) ** u)


def _whole(u: float, low: int, high: int) -> int:
    return min(low + int(u * (high - low + 1)), high)


class Outcomes(NamedTuple):
    """What one draw can leave: a row per outcome, and a column per pattern of contagious candidates."""

    hits: Array
    misses: Array
    chance: Array


@dataclass(frozen=True, eq=False)
class Instance:
    model: str
    design: str
    theta: Array  # the first s are the parents, or with a tail the strong ones
    s: int
    t: float = 0.0
    p_init: float = 0.5
    relay: float = 0.0
    n: int = 1  # draws
    delta: float = 0.5
    spare: tuple[float, float] = (0.0, 0.0)  # in [0, 1], for what only some statements have

    @classmethod
    def at(cls, point: Array, model: str, design: str, with_tail: bool = False) -> Self:
        size, parents, largest, threshold, sources, relay, draws, delta, tail = point[:9]
        m = _whole(size, 2, MAX_CANDIDATES)
        s = _whole(parents, 1 + (model == "voter"), m)  # a lone voter parent leaves nothing to chance
        top = geometric(largest, *LARGEST[model])
        theta = top * np.append(1.0, 1e-3 ** (point[11 : 10 + m] ** 3))
        theta[s:] = theta[:s].min() * tail**4 * with_tail
        theta = theta / theta.sum() if model == "voter" else theta
        t = 2 * top * threshold * (model == "logistic")
        n = round(geometric(draws, 1, MAX_DRAWS))
        p_init, delta = geometric(sources, 0.01, 0.9), 0.01 + 0.98 * delta
        return cls(model, design, theta, s, t, p_init, relay, n, delta, (point[9], point[10]))

    def __str__(self) -> str:
        parts = ["theta (" + ", ".join(f"{weight:.3g}" for weight in self.theta) + ")"]
        parts += [f"t {self.t:.3g}"] * (self.model == "logistic")
        parts += [f"p_init {self.p_init:.2g}"] * (self.design != "one-source")
        parts += [f"relay {self.relay:.2g}"] * (self.design == "relay")
        return ", ".join([*parts, f"n {self.n}", f"delta {self.delta:.2g}"])

    @property
    def m(self) -> int:
        return len(self.theta)

    @property
    def support(self) -> Array:
        return np.arange(self.m) < self.s

    @property
    def tail(self) -> float:
        return float(self.theta[self.s :].sum())

    @property
    def weights(self) -> Array:
        """Of the edges that exist, in the model's natural unit."""
        return get_model(self.model).to_weight(self.theta[self.theta > 0])

    @property
    def x(self) -> Array:
        return patterns(self.m)

    @cached_property
    def z(self) -> Array:
        z = self.x @ self.theta - self.t
        return np.where(np.abs(z - 1) < 1e-12, 1.0, z)  # voter weights sum to one only up to rounding

    @cached_property
    def f(self) -> Array:
        return get_model(self.model).link(self.z)

    @property
    def uncertain(self) -> Array:
        return ((self.f > 0) & (self.f < 1)) | (self.model == "logistic")

    @cached_property
    def derivatives(self) -> Array:
        """Of the loss in z, indexed by (first, second), (hit, miss) and pattern; zero for what cannot happen."""
        possible = np.array([self.f > 0, self.f < 1]) | self.uncertain
        none = np.zeros(len(self.z))
        hit = get_model(self.model).log_loss(self.z, 1.0 * possible[0], none)[1:]
        miss = get_model(self.model).log_loss(self.z, none, 1.0 * possible[1])[1:]
        return np.stack([hit, miss], axis=1)

    def steepest(self, order: int) -> float:
        """The largest first or second derivative of log f and log(1 - f) over all uncertain patterns."""
        return float(np.abs(self.derivatives[order - 1][:, self.uncertain]).max())

    @cached_property
    def alpha(self) -> float:
        """The largest alpha below one for which (LF) holds."""
        return min(0.999, 1 / self.steepest(1))

    @cached_property
    def runs(self) -> tuple[list[tuple[int, ...]], Array]:
        """The sequences of patterns that the candidates can go through, and their chances."""
        sequences, powers = _runs(self.design, self.m)
        chance = (np.array([self.p_init, 1 - self.p_init, self.relay, 1 - self.relay]) ** powers).prod(axis=1)
        return sequences, chance / chance.sum()

    @cached_property
    def outcomes(self) -> Outcomes:
        run, hits, misses = _records(self.design, self.m)
        chance = self.runs[1][run] * (self.f**hits * (1 - self.f) ** misses).prod(axis=1)
        return Outcomes(hits[chance > 0], misses[chance > 0], chance[chance > 0] / chance.sum())


@cache
def patterns(m: int) -> Array:
    """Row k has the bits of k."""
    return 1.0 * (np.arange(2**m)[:, None] >> np.arange(m) & 1)


@cache
def _runs(design: str, m: int) -> tuple[list[tuple[int, ...]], Array]:
    """Each run with its powers of p_init, 1 - p_init, relay and 1 - relay."""
    if design == "one-source":
        return [(1 << k,) for k in range(m)], np.zeros((m, 4))
    relays = m - 1 if design == "relay" else 0
    sequences, powers = [], []
    for sources, open_links in product(range(2**m), range(2**relays)):
        sequences.append(tuple(_spread(sources, open_links)))
        n_sources, n_open = sources.bit_count(), open_links.bit_count()
        powers.append([n_sources, m - n_sources, n_open, relays - n_open])
    return sequences, np.array(powers)


def _spread(contagious: int, open_links: int) -> Iterator[int]:
    yield (ever := contagious)
    while contagious := (contagious & open_links) << 1 & ~ever:
        ever |= contagious
        yield contagious


@cache
def _records(design: str, m: int) -> tuple[Array, Array, Array]:
    """For each run and each step at which the target can fall, or never: the run, its hits and its misses."""
    records = []
    for run, sequence in enumerate(_runs(design, m)[0]):
        for step in range(len(sequence) + 1):
            survived, fell = np.array(sequence[:step], int), np.array(sequence[step : step + 1], int)
            records.append((run, np.bincount(fell, minlength=2**m), np.bincount(survived, minlength=2**m)))
    runs, hits, misses = map(np.array, zip(*records, strict=True))
    return runs, 1.0 * hits, 1.0 * misses
