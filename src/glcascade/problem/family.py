"""The generalized linear form of a cascade model: all that the clock and the estimators know of one."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from scipy import sparse

from glcascade.runtime.compiling import Array
from glcascade.solver.loss import Loss


def same(values: Any) -> Any:
    return values


class Clock(Enum):
    """What a model needs of the times."""

    STEPS = auto()  # whole steps; exact times too, if the model has an `exact_times` limit
    EXACT = auto()  # any times, and its likelihood says when events happen
    ORDER = auto()  # any times, and its likelihood says only who is next


@dataclass(frozen=True, kw_only=True)
class Family:
    """A susceptible node turns contagious with probability `link(z)`, z = theta . x + intercept."""

    name: str

    # Who is contagious, and who is at risk.
    lasting: bool = False  # contagious for ever, not for one step
    recurrent: bool = False  # at risk again after an infection
    repeats: bool = False  # its cascades are the streams of a log, in which nodes fire at any time, again and again
    clock: Clock = Clock.STEPS
    exact_times: "Family | None" = None  # the limit of short steps, if the model has one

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
    def falls_once(self) -> bool:
        """Whether a node's first event in a cascade is also its last."""
        return not (self.recurrent or self.repeats)

    @property
    def has_threshold(self) -> bool:
        """Whether the intercept is a threshold -t, and not a background rate."""
        return self.z_range[0] < 0
