"""From the numbers that dates were turned into, back to dates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from glcascade.reading import SECONDS_IN
from glcascade.runtime.compiling import Array

LONGEST_MONTH = 31  # among times in months, each day counts as this part of a month
_MONTHS_IN = {"months": 1, "quarters": 3, "years": 12}
_FURTHEST = 7000 * SECONDS_IN["years"]  # from the known date; beyond it a year may need five digits


@dataclass(frozen=True)
class Calendar:
    """One date with its time, and the unit in which times count from there."""

    date: pd.Timestamp
    time: float
    unit: str
    scale: float = 1.0  # by which the times were multiplied after they were read

    def scaled(self, factor: float) -> Self:
        return replace(self, scale=factor * self.scale)

    @property
    def time_of_1970(self) -> float:
        """Only days count from a date that the input decides."""
        if self.unit != "days":
            return 0.0
        return self.scale * (self.time - self.date.timestamp() / SECONDS_IN["days"])

    def dates(self, times: Array) -> pd.Series:
        """To the millisecond, and in the zone of the known date if it has one."""
        elapsed = times / self.scale - self.time
        too_far = np.abs(elapsed) * SECONDS_IN[self.unit] > _FURTHEST
        elapsed = np.where(too_far, 0.0, elapsed)
        known = self.date.to_datetime64().astype("M8[ms]")
        if self.unit in _MONTHS_IN:
            dates = _months_later(known, elapsed * _MONTHS_IN[self.unit])
        else:
            dates = known + _duration(elapsed * SECONDS_IN[self.unit])
        column = pd.Series(dates).mask(too_far)
        return column if self.date.tz is None else column.dt.tz_localize("UTC").dt.tz_convert(self.date.tz)


def _duration(seconds: Array) -> Array:
    return np.round(1000 * seconds).astype("m8[ms]")


def _months_later(known: np.datetime64, months: Array) -> Array:
    """Whole months after the last day of a month is the last day of another."""
    day, known_month = np.timedelta64(1, "D"), known.astype("M8[M]")
    if (known + day).astype("M8[M]") != known_month:
        return _months_later(known + day, months) - day
    days_into_month = (known - known_month) // day
    whole, fraction = np.divmod(np.round(months + days_into_month / LONGEST_MONTH, 9), 1)
    month = known_month + whole.astype("m8[M]")
    last_day = (month + np.timedelta64(1, "M")).astype("M8[D]") - day
    days = np.round(fraction * LONGEST_MONTH, 6).astype("m8[D]")
    return np.minimum(month.astype("M8[D]") + days, last_day).astype("M8[ms]")
