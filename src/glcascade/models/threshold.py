"""Linear threshold model: a node turns, for ever, once its infected parents' weights pass t.

Each measurement is one bit, the sign of theta . x - t, so only theta / t can be known. The fit is
1-bit sparse recovery with the logistic loss as a convex stand-in for the sign, and reports theta / t.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.errors import check_count, check_number
from glcascade.models.logistic import LOGISTIC
from glcascade.models.shared.steps import run_steps
from glcascade.runtime.compiling import Array


def simulate(
    weights: sparse.csr_array,
    sources: sparse.csr_array,
    rng: np.random.Generator,
    t: float = 1.0,
    horizon: int | None = None,
) -> Cascades:
    """Only the sources are random."""
    check_number("t", t, 0)
    if horizon is not None:
        check_count("horizon", horizon)

    def advance(_: Array, ever: Array) -> Array:
        return (ever @ weights > t) & ~ever

    return run_steps(sources, advance, horizon or np.inf)


THRESHOLD = replace(
    LOGISTIC,
    name="threshold",
    simulate=simulate,
    lasting=True,
    scale_free=True,
    cap=100.0,
    weight_is="a share of the target's threshold",
)
