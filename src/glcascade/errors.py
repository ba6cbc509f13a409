"""The errors and warnings that users see, and the argument checks that raise them."""

import inspect
import math
import warnings
from collections.abc import Collection
from numbers import Integral, Real

_OWN_FRAMES = ("glcascade", "contextlib", "functools")  # the last two run our decorators


class InputError(ValueError):
    """A wrong argument or an unreadable file; the message names the cause and the place."""


class WorkerError(RuntimeError):
    """The workers cannot go on with the fit; the message names the cause."""


class ConvergenceWarning(UserWarning):
    """An estimator stopped before it met its tolerance."""


class ReadingWarning(UserWarning):
    """A file was read in one of several possible ways."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_FRAMES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> None:
    """Require a finite number in [low, high], or in (low, high] when `above` is set."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high and not (above and number == low):
            return
    limits = [f"{'above' if above else 'at least'} {low:g}"] if low > -math.inf else []
    limits += [f"at most {high:g}"] if high < math.inf else []
    raise InputError(f"{name} must be a finite number {' and '.join(limits)}".rstrip() + f", not {value!r}")


def check_count(name: str, value: object, low: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
