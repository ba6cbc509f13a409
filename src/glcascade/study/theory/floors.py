"""Lower bounds on the measurements that any estimator needs to name a node's parents.

The sharp floor gives the estimator every weight and every parent but the weakest. What is left is to pick
one of M = m - s + 1 candidates, and with L the likelihood ratio of the right one against "it is not used",

    success <= c / M + E (1 - c / L)+        for every c > 0.
"""

from bisect import bisect_left
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft, special, stats

from glcascade.graphs import STRONG_WEIGHTS
from glcascade.runtime.compiling import Array
from glcascade.study.common.single_node import Node

WEIGHT_DRAWS, PATTERN_DRAWS = 64, 1024  # quasi-random points for the two expectations
SPACING, POINTS, BELOW_ZERO = 0.01, 2**13, 2**11  # the lattice of log L, which spans -20 to 61
LOG_RATIOS = SPACING * np.arange(POINTS - BELOW_ZERO)  # of c; those below zero hardly ever give the best bound
RATIOS, VANISHED = np.exp(LOG_RATIOS), -60.0  # a frequency whose log is below this adds nothing
TILTS = np.array([0.25, 0.5, 1.0, 2.0])


def fano_floor(s: Any, m: Any, success: float) -> Any:
    """Fewer binary outcomes cannot identify one of C(m, s) equally likely supports so often."""
    bits = (special.gammaln(m + 1) - special.gammaln(s + 1) - special.gammaln(m - s + 1)) / np.log(2)
    return success * bits - 1


def voter_information(s: Any) -> Any:
    """The most nats that a voter measurement tells of one of s >= 3 equal parents, given the others."""
    return 2 * (2 + np.log(s)) / s**2


def voter_floor(s: Any, m: Any, success: float) -> Any:
    return (success * np.log(m - s + 1) - np.log(2)) / voter_information(s)


def one_measurement(node: Node, others: Array, chance: Array) -> tuple[Array, Array]:
    """The outcomes of a measurement of the weakest parent: their chances, and their log likelihood ratios.

    The other parents exert pressure `others[k]` with probability `chance[k]`.
    """
    weakest, q = node.theta[node.support].min(), node.p_init
    infected = node.model.link(others + node.offset + np.array([[0.0], [weakest]])).clip(0, 1)
    outcome = np.stack([infected, 1 - infected])  # by outcome, the weakest parent's state, and pressure
    state = np.array([[1 - q], [q]])
    joint = outcome * state * chance
    possible = joint > 1e-15
    unused = np.broadcast_to((outcome * state).sum(axis=1, keepdims=True), outcome.shape)
    return joint[possible], np.log(outcome[possible] / unused[possible])


class Ceiling:
    """The bound on success for one set of weights, from the exact law of log L on a lattice."""

    def __init__(self, chance: Array, log_ratio: Array) -> None:
        # An outcome is split between its two neighbouring lattice points so that it keeps its chance under
        # both hypotheses. That can only add information, so the bound stays a bound.
        below = np.floor(log_ratio / SPACING).astype(int)
        upper_share = np.expm1(SPACING * below - log_ratio) / np.expm1(-SPACING)
        law = np.bincount(below % POINTS, chance * (1 - upper_share), POINTS)
        law += np.bincount((below + 1) % POINTS, chance * upper_share, POINTS)
        spectrum = fft.rfft(law)
        self._log_spectrum = np.log(np.where(spectrum == 0, 1e-300, spectrum))
        self.information = float(chance @ log_ratio)
        self._log_moments = special.logsumexp(TILTS[:, None] * (log_ratio + SPACING), b=chance, axis=1)

    def __call__(self, n: int, candidates: int) -> float:
        # What passes the top of the lattice wraps round and is lost, so Chernoff's bound on it is added back.
        lost = np.exp(min(np.min(n * self._log_moments - TILTS * SPACING * (POINTS - BELOW_ZERO)), 0))
        spectrum, alive = np.zeros(len(self._log_spectrum), complex), n * self._log_spectrum.real > VANISHED
        spectrum[alive] = np.exp(n * self._log_spectrum[alive])
        law = np.maximum(fft.irfft(spectrum)[: len(RATIOS)], 0)
        above, above_if_unused = (np.cumsum(mass[::-1])[::-1] for mass in (law, law / RATIOS))
        return float(min(np.min(above + RATIOS * (1 / candidates - above_if_unused)) + lost, 1.0))


@lru_cache(1)  # they do not depend on m, and cells come sorted by s
def _ceilings(model: str, s: int, p_init: float) -> list[Ceiling]:
    low, high = STRONG_WEIGHTS
    weights = np.sort(low + (high - low) * stats.qmc.Sobol(s, rng=0).random(WEIGHT_DRAWS))
    patterns = stats.qmc.Sobol(s, rng=1).random(PATTERN_DRAWS)[:, 1:] < p_init
    nodes, chance = (
        [Node.with_weights(model, draw, p_init) for draw in weights],
        np.full(PATTERN_DRAWS, 1 / PATTERN_DRAWS),
    )
    return [Ceiling(*one_measurement(node, patterns @ node.theta[1:], chance)) for node in nodes]


def sharp_floor(model: str, s: int, m: int, p_init: float, success: float = 0.5) -> int:
    """The least n at which the ceiling, averaged over the scaling study's weights, allows such success."""
    ceilings = _ceilings(model, s, p_init)

    def allowed(n: int) -> bool:
        return bool(np.mean([ceiling(n, m - s + 1) for ceiling in ceilings]) >= success)

    plenty = 3 * np.log(m) / np.median([ceiling.information for ceiling in ceilings])
    return bisect_left(range(int(plenty)), True, key=allowed)
