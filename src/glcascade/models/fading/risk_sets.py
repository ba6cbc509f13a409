"""Events grouped into waves of equal time.

Tied times are unordered, not simultaneous. A wave of d events is d draws in an unknown order, and the shares
below are means over those orders, as in Efron's treatment of ties.
"""

from typing import NamedTuple

import numpy as np

from glcascade.cascades import Cascades
from glcascade.problem.clock import group_ties
from glcascade.runtime.compiling import Array

MEMORY = 256  # an event can be caused by so many before it, which makes a cascade's cost linear in its size
TIE_CHANCE = 0.5  # that one given event of a wave came before another


class Waves(NamedTuple):
    # Per event.
    node: Array
    wave: Array
    horizon: Array  # the first wave that the event is too old to cause
    # Per wave; `first` has one more entry.
    first: Array
    time: Array
    cascade: Array
    draws: Array  # its size, but zero for a cascade's first wave, which nothing explains
    # Per wave, the share of its draws at which ...
    waiting: Array  # one of its nodes has yet to fall
    fallen: Array  # one of its nodes is already a cause
    between: Array  # both, for two of its nodes
    # Per cascade.
    start: Array


def build_waves(cascades: Cascades) -> Waves:
    cascade, (first, wave) = cascades.cascade, group_ties(cascades)
    size, of_wave = np.diff(first), cascade[first[:-1]]
    last_caused = np.minimum(np.arange(cascades.n_events) + MEMORY, cascades.start[1:][cascade] - 1)
    ordered = (size > 1) & (size <= MEMORY)  # a larger wave is taken as simultaneous
    return Waves(
        cascades.node,
        wave,
        wave[last_caused] + 1,
        first,
        cascades.time[first[:-1]],
        of_wave,
        1.0 * size * (first[:-1] > cascades.start[of_wave]),
        waiting=(size + 1) / (2 * size),
        fallen=ordered * (size - 1) / (2 * size),
        between=ordered * (size + 1) / (6 * size),
        start=cascades.start,
    )
