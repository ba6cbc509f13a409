"""Linear voter model: at each step every node copies the colour of one in-neighbour.

f(z) = z. Blue nodes are the contagious ones, and a node's incoming weights sum to one.
"""

from typing import Any

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.errors import check_count
from glcascade.models.base import Model
from glcascade.models.shared.steps import run_steps
from glcascade.problem.family import same
from glcascade.runtime.compiling import Array
from glcascade.solver.loss import Loss
from glcascade.solver.vectormath import log, squared_error


@Loss
def log_loss(z: Array, hits: Array, misses: Array, slope: Array, curvature: Array) -> float:
    total = 0.0
    for r in range(len(z)):
        blue = z[r] if hits[r] > 0 else 1.0
        red = 1 - z[r] if misses[r] > 0 else 1.0
        total -= hits[r] * log(blue) + misses[r] * log(red)
        slope[r] = misses[r] / red - hits[r] / blue
        curvature[r] = misses[r] / (red * red) + hits[r] / (blue * blue)
    return total


@Loss
def squared_loss(z: Array, hits: Array, misses: Array, slope: Array, curvature: Array) -> float:
    total = 0.0
    for r in range(len(z)):
        value, slope[r], curvature[r] = squared_error(z[r], 1.0, 0.0, hits[r], misses[r])
        total += value
    return total


def cvxpy_log_loss(cp: Any, z: Any, hits: Array, misses: Array) -> Any:
    stayed = misses[misses > 0] @ cp.log(1 - z[misses > 0]) if misses.any() else 0
    return -cp.sum(cp.log(z[hits > 0])) - stayed


def normalise(weights: sparse.csr_array) -> sparse.csr_array:
    scaled = weights.copy()
    scaled.data = weights.data / weights.sum(axis=0)[weights.indices]
    return scaled


def simulate(
    weights: sparse.csr_array, sources: sparse.csr_array, rng: np.random.Generator, horizon: int = 10
) -> Cascades:
    """Copy neighbours for `horizon` steps or until consensus. A node with no in-neighbour turns red."""
    check_count("horizon", horizon)
    incoming = weights.tocsc()
    listens = np.flatnonzero(np.diff(incoming.indptr))
    cumulative = np.cumsum(incoming.data)  # the k-th listener's edges share the interval [k, k + 1)

    def advance(blue: Array, _: Array) -> Array:
        draw = np.arange(len(listens)) + rng.random((len(blue), len(listens)))
        first, last = incoming.indptr[listens], incoming.indptr[listens + 1] - 1
        edge = np.clip(np.searchsorted(cumulative, draw), first, last)
        after = np.zeros_like(blue)
        after[:, listens] = np.take_along_axis(blue, incoming.indices[edge], axis=1)
        return after

    return run_steps(sources, advance, horizon, recurrent=True)


VOTER = Model(
    name="voter",
    simulate=simulate,
    recurrent=True,
    link=same,
    log_loss=log_loss,
    squared_loss=squared_loss,
    cvxpy_log_loss=cvxpy_log_loss,
    z_range=(0, 1),
    cap=1.0,
    normalise=normalise,
    weight_is="the chance of being copied",
)
