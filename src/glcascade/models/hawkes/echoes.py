"""The terms of the background that follow recent events. Each has a curve over the delay, and a coefficient per node.

echo on j at t = sum over earlier events (i, t') of w_ij curve(t - t')

w_ij = loadings_i . loadings_j   between two nodes,   and   w_jj = itself
"""

from typing import NamedTuple

import numpy as np

from glcascade.runtime.compiling import Array

LEVELS = 255  # a loading is rounded to these, so that its running sum is exact in whole numbers


class Echo(NamedTuple):
    line: str | None  # for the summary's line on likeness
    loadings: Array  # nodes x any number, in whole numbers up to LEVELS
    itself: float
    # It stands for a cause outside the nodes. So the stream's factor and the presence multiply it, and its curve can
    # only fall, since a common cause ties two events most closely at no delay.
    is_common: bool

    @property
    def diagonal(self) -> Array:
        """What w_jj has beyond the product of the loadings."""
        return self.itself - np.sum((self.loadings / LEVELS) ** 2, axis=1)

    def on(self, j: int, sources: Array) -> Array:
        """w_ij for these other nodes i."""
        return self.loadings[sources] @ (self.loadings[j] / LEVELS**2)

    def times(self, values: Array) -> Array:
        """The sum over i of values_i w_ij, for every j. The last axis runs over the nodes."""
        loadings = self.loadings / LEVELS
        return np.maximum((values @ loadings) @ loadings.T + values * self.diagonal, 0)


def no_members(n_nodes: int) -> Array:
    return np.zeros((n_nodes, 0), np.uint8)


def echoes_of(members: Array) -> tuple[Echo, ...]:
    """`members` is nodes x audiences. Saved fits keep the curves and the coefficients in this order."""
    m = len(members)
    own = Echo(None, no_members(m), itself=1.0, is_common=False)
    everyone = Echo("storms and rhythms", np.full((m, 1), LEVELS, np.uint8), itself=0.0, is_common=True)
    alike = Echo("audiences of like nodes", members, itself=0.0, is_common=True)
    return own, everyone, alike


OWN, ALL, ALIKE = range(3)
N_ECHOES = len(echoes_of(no_members(0)))
TERMS = N_ECHOES + 1  # of the background: the echoes, then a constant
CONSTANT = N_ECHOES
IS_COMMON = np.array([*(echo.is_common for echo in echoes_of(no_members(0))), True])  # per term
COMMON_ECHOES = np.flatnonzero(IS_COMMON[:CONSTANT]).tolist()
