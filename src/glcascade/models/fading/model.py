"""The fading model as a `Model`. Its likelihood is in `glcascade.fading`, since it does not split by node."""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from glcascade.cascades import Cascades
from glcascade.errors import check_number
from glcascade.models import ic
from glcascade.models.cice import EXACT
from glcascade.models.shared.delays import LEVELS, spread


def simulate(
    weights: sparse.csr_array,
    sources: sparse.csr_array,
    rng: np.random.Generator,
    horizon: float | None = None,
    sigma: float = 1.0,
) -> Cascades:
    """Each edge transmits with its probability, after a log-normal delay with median 1 and shape `sigma`."""
    check_number("sigma", sigma, 0)
    if horizon is not None:
        check_number("horizon", horizon, 0, above=True)
    arrivals = sources.tocoo()
    seeds = arrivals.row, arrivals.col, np.zeros(arrivals.nnz)
    return spread(weights, np.exp(sigma * special.ndtri(LEVELS)), seeds, sources.shape[0], rng, horizon or np.inf)[0]


FADING = replace(
    EXACT,
    name="fading",
    simulate=simulate,
    free_tempo=True,
    rates=False,
    cap=ic.IC.cap,
    max_weight=1.0,
    to_theta=ic.to_theta,
    to_weight=ic.probability,
)
