"""The errors and warnings that users see, and the argument checks that raise them."""

import inspect
import math
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from os import PathLike
from typing import Any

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


def check_path(name: str, value: object) -> None:
    if not isinstance(value, str | PathLike):
        raise InputError(f"{name} must be the name of a file, not {shown(value)}")


def as_switch(name: str, value: Any) -> bool:
    """True or False, which may also come as 1 or 0, or from numpy. Text is refused, since 'no' would be true."""
    plain = value.item() if getattr(value, "shape", None) == () else value
    if not isinstance(plain, int) or plain not in (0, 1):
        raise InputError(f"{name} must be True or False, not {shown(value)}")
    return bool(plain)


def is_list(value: object) -> bool:
    """Whether looping over it gives its items. Text would give its letters, and a data frame its columns."""
    if isinstance(value, str | bytes) or hasattr(value, "columns") or getattr(value, "shape", None) == ():
        return False
    return isinstance(value, Iterable)


def as_list(name: str, value: Any, items: str) -> list[Any]:
    if not is_list(value):
        raise InputError(f"{name} must be a list of {items}, not {shown(value)}")
    return list(value)


def shown(value: object) -> str:
    """For a message: the value if it is short, and otherwise its type."""
    text = repr(value)
    return text if len(text) <= 60 and "\n" not in text else f"a value of type {type(value).__name__}"
