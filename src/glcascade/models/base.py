"""What a cascade model must provide, and a driver for models that advance in whole steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.runtime.compiling import Array
from glcascade.solver.loss import Loss


def same(values: Any) -> Any:
    return values


@dataclass(frozen=True, kw_only=True)
class Model:
    """A susceptible node turns contagious with probability `link(z)`, z = theta . x + intercept."""

    name: str
    simulate: Callable[..., Cascades]  # (weights, sources, rng, **options); both are sparse rows

    # Who is contagious, and who is at risk.
    lasting: bool = False  # contagious for ever, not for one step
    recurrent: bool = False  # at risk again after an infection
    exact_times: "Model | None" = None  # the limit of short steps, if the model has one
    free_tempo: bool = False  # only who is next is modelled, and not when

    # The link, and the losses that follow from it.
    link: Callable[[Array], Array]
    log_loss: Loss
    squared_loss: Loss
    cvxpy_log_loss: Callable[..., Any]  # (cvxpy, z, hits, misses) -> expression
    linear_failures: bool = False  # a failure costs exactly z, so failures collapse into exposures

    # The domain.
    z_range: tuple[float, float]
    cap: float  # the largest theta; without it a candidate that never failed has no finite optimum
    max_weight: float = np.inf

    # The meaning of a weight.
    to_theta: Callable[[Array], Array] = same
    to_weight: Callable[[Array], Array] = same
    normalise: Callable[[sparse.csr_array], sparse.csr_array] = same
    rates: bool = False  # theta is per unit of time
    scale_free: bool = False  # only theta / t is identifiable, and that is reported

    @property
    def has_threshold(self) -> bool:
        """Whether the intercept is a threshold -t, and not a background rate."""
        return self.z_range[0] < 0


def run_steps(
    sources: sparse.csr_array,
    advance: Callable[[Array, Array], Array],
    horizon: float = np.inf,
    *,
    recurrent: bool = False,
) -> Cascades:
    """Repeat `advance(current, ever) -> next` on boolean cascades x nodes states.

    A cascade ends when no node is new, at the horizon, or, if recurrent, at consensus.
    """
    n, m = sources.shape
    batch, events, end = max(1, 2**20 // m), [], np.zeros(n)
    for first in range(0, n, batch):
        current = sources[first : first + batch].toarray().astype(bool)
        ever, cascade, step = current.copy(), np.arange(first, first + len(current)), 0
        while len(cascade):
            row, node = np.nonzero(current)
            events.append((cascade[row], node, np.full(len(row), step)))
            end[cascade] = step
            going = current.any(axis=1) & ~(recurrent & current.all(axis=1)) & (step < horizon)
            cascade, ever = cascade[going], ever[going]
            current = advance(current[going], ever)
            ever |= current
            step += 1
    cascade, node, time = map(np.concatenate, zip(*events, strict=True))
    return Cascades.from_events(cascade, node, time, range(m), n, end=end, step=1.0, recurrent=recurrent)
