"""Objects whose large arrays can wait on the workers while they are not in use."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from glcascade.runtime.blocks import MOST_BLOCKS, Place, runs_of
from glcascade.runtime.compiling import Array
from glcascade.runtime.spread import Spread

LEAST_BYTES = 2**20  # a smaller array is not worth a request


class Bulky:
    """Both methods give a shallow copy, and reach into the attributes that are `Bulky` too."""

    def put_away(self, place: Place) -> Self:
        return self._moved(partial(_put_away, place))

    def at_hand(self) -> Self:
        """With plain arrays again."""
        return self._moved(np.asarray)

    def _moved(self, move: Callable[[Any], Array]) -> Self:
        other = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, Bulky):
                vars(other)[name] = value._moved(move)
            elif isinstance(value, np.ndarray | Spread):
                vars(other)[name] = move(value)
        return other


def _put_away(place: Place, values: Array) -> Array:
    """A view stays, since it would come back larger or in another order."""
    if isinstance(values, Spread) or values.nbytes < LEAST_BYTES or not values.flags.c_contiguous:
        return values
    return place.spread(values, runs_of(np.ones(len(values)), MOST_BLOCKS))
