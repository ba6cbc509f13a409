"""How a table is read: every flag, and all that the reader works out, as one value.

The command line builds its options from these fields, so this file imports no numerical library.
"""

import math
import shlex
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any, Self

from glcascade.errors import InputError, as_switch, check_choice, check_number, is_list, shown

TIME_ROWS = "time-rows"  # the layout with a column of counts for each node
LAYOUTS = ("long", "node-rows", "cascade-rows", TIME_ROWS, "netinf", "per-line")
DATE_ORDERS = ("dmy", "mdy", "ymd")
CLOCKS = ("h:mm", "m:ss")
SECONDS_IN = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 7 * 86400.0,
    "months": 365.25 / 12 * 86400,
    "quarters": 365.25 / 4 * 86400,
    "years": 365.25 * 86400,
}
NUMBERS, DATES, DURATIONS = "numbers", "dates", "durations"  # the forms of a column of times
NONE, LAST = "none", "last"  # as a flag's value: there is no such column or code; the code is each cascade's last time
_CHOICES = {
    "layout": LAYOUTS,
    "date_order": DATE_ORDERS,
    "decimal": (".", ","),
    "clock": CLOCKS,
    "time_unit": SECONDS_IN,
}


def _flag(metavar: str | None, help: str) -> Any:
    return field(default=None, metadata={"metavar": metavar, "help": help})


@dataclass(frozen=True, kw_only=True)
class Reading:
    """None means not given, or, once a table has been read, that the question did not arise."""

    cascade: str | None = _flag("COLUMN", "The column of cascade names; or none, for one stream.")
    node: str | None = _flag("COLUMN", "The column of node names.")
    time: str | None = _flag("COLUMN", "The column of times.")
    count: str | None = _flag("COLUMN", "The column that says how many events a row stands for; or none.")
    state: str | None = _flag("COLUMN", "The column of 0/1 states, for the voter model.")
    infected: str | None = _flag("COLUMN[=VALUES]", "The column that marks infections; or none.")
    censored: str | None = _flag("COLUMN[=VALUES]", "The column that marks rows which are not infections.")
    end: str | None = _flag("COLUMN", "The column of times at which observation ended; or none.")
    never: str | None = _flag("CODE", "The time that means never infected; or last, or none.")
    gap: float | None = _flag("LENGTH", "Cut a stream of events into cascades at longer pauses.")
    layout: str | None = _flag("LAYOUT", "long, node-rows, cascade-rows, time-rows (of counts), netinf or per-line.")
    header: bool | None = _flag(None, "With no header, columns are named 1, 2, 3, ...")
    sheet: str | None = _flag("NAME", "The sheet of an xlsx file.")
    delimiter: str | None = _flag("CHARACTER", "The character between cells.")
    decimal: str | None = _flag("MARK", "The decimal mark: . or ,")
    date_order: str | None = _flag("ORDER", "dmy, mdy or ymd, for dates like 01/02/2024.")
    clock: str | None = _flag("FORM", "h:mm or m:ss, for times like 1:30.")
    time_unit: str | None = _flag("UNIT", "Of times that are plain numbers: seconds, hours, days, years, ...")
    encoding: str | None = _flag("NAME", "For example cp1250.")

    # Worked out, so that a later table can be compared with this one.
    heading: tuple[str, ...] = ()  # the names of the columns
    unused: tuple[str, ...] = ()  # those that had no role
    time_form: str | None = None
    typical_time: float | None = None  # of plain numbers: its size tells seconds since 1970 from other counts
    complete: bool = False  # every cascade had a row for every node
    merged: bool = False  # copies of a row were merged into counts
    valid_utf8: bool = False  # the bytes would also have passed for UTF-8
    forgotten: tuple[str, ...] = ()  # flags that may have been given, and that a fit of format 1 did not keep

    @classmethod
    def of(cls, **flags: Any) -> Self:
        """From the user's flags, checked."""
        if unknown := sorted(set(flags) - set(FLAGS)):
            raise InputError(f"{unknown[0]} is not a reading option; they are {', '.join(FLAGS)}")
        return cls(**{name: _checked(name, value) for name, value in flags.items() if value is not None})

    @property
    def has_cascade_column(self) -> bool:
        return self.cascade not in (None, NONE)

    @property
    def states_counts(self) -> bool:
        """Whether the table had a column of counts, or one for each node."""
        return self.count not in (None, NONE) or self.layout == TIME_ROWS

    def as_flags(self) -> str:
        """As they would be typed in a shell."""
        words = ["--no-header"] * (self.header is False)
        for name in FLAGS:
            if name != "header" and (value := getattr(self, name)) is not None:
                words.append(f"--{name.replace('_', '-')}={shlex.quote(f'{value:g}' if name == 'gap' else value)}")
        return " ".join(words)


def _checked(name: str, value: Any) -> Any:
    """A flag's value, in the type of its field."""
    if name in _CHOICES:
        check_choice(name, value, _CHOICES[name])
        return value
    if name == "header":
        return as_switch(name, value)
    if name == "gap":
        if not (isinstance(value, float) and value == math.inf):
            check_number(name, value, 0)
        return float(value)
    if isinstance(value, str):
        return value
    is_code = name == "never" and not is_list(value)  # a number or a date
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    is_numbered_column = is_whole and FLAGS[name]["metavar"].startswith("COLUMN")
    if not (is_code or is_numbered_column):
        raise InputError(f"{name} must be text, not {shown(value)}")
    return str(value)


FLAGS = {field.name: field.metadata for field in fields(Reading) if field.metadata}


def take_flags(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the reading flags from `options`, and return them."""
    return {name: options.pop(name) for name in FLAGS if name in options}
