"""A driver for simulators that advance in whole steps."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.runtime.compiling import Array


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
