"""Lengths of time in words, and round ones at which to cut a histogram."""

import numpy as np

from glcascade.cascades import Cascades
from glcascade.io.units import Times
from glcascade.reading import SECONDS_IN
from glcascade.runtime.compiling import Array

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_SPOKEN = {"days": _DAY, "h": _HOUR, "min": _MINUTE, "s": 1, "ms": 1e-3, "µs": 1e-6}
_ROUND_NUMBERS = np.outer(10.0 ** np.arange(-15, 16), [1, 2, 5]).ravel()
_ROUND_SECONDS = np.concatenate(
    [
        _ROUND_NUMBERS[_ROUND_NUMBERS < 20],
        [30, _MINUTE, 2 * _MINUTE, 5 * _MINUTE, 10 * _MINUTE, 30 * _MINUTE, _HOUR, 3 * _HOUR, 6 * _HOUR, 12 * _HOUR],
        _DAY * _ROUND_NUMBERS[_ROUND_NUMBERS >= 1],
    ]
)


class Durations:
    """All are in the user's unit of time."""

    def __init__(self, cascades: Cascades) -> None:
        self.unit = cascades.time_unit or Times.of(cascades).epoch_unit
        seconds = SECONDS_IN.get(self.unit or "")
        self._seconds = seconds if seconds and seconds <= _DAY else None  # months and years stay as they are

    def spoken(self, duration: float) -> str:
        """With no unit if the data name none."""
        if self._seconds is None or not duration:
            return _short(duration) + (f" {self.unit}" if self.unit and duration else "")
        seconds = duration * self._seconds
        name = next((name for name, size in _SPOKEN.items() if abs(seconds) >= 0.9995 * size), "µs")
        number = _short(seconds / _SPOKEN[name])
        return "1 day" if (number, name) == ("1", "days") else f"{number} {name}"

    def round_ones(self, low: float, high: float, most: int) -> Array:
        """At most so many, on a logarithmic scale, from about `low` to at least `high`."""
        ladder = _ROUND_NUMBERS if self._seconds is None else _ROUND_SECONDS / self._seconds
        first, last = np.searchsorted(ladder, np.array([low, max(low, high)]) * (1 - 1e-6)).clip(max=len(ladder) - 1)
        stride = max(int(np.ceil((last - first) / (most - 1))), 1)
        return ladder[first : last + stride : stride]


def _short(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"
