"""A column of times, however it is spelled, as numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from glcascade.errors import InputError
from glcascade.io import zones
from glcascade.io.calendar import LONGEST_MONTH, Calendar
from glcascade.io.findings import Findings
from glcascade.io.moments import to_moments
from glcascade.io.table import as_text, fits
from glcascade.reading import DATES, DURATIONS, NUMBERS, Reading
from glcascade.runtime.compiling import Array

MISSING = ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", ".", "inf", "+inf", "infinity"]
_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_SPACES = "[ '’\u00a0\u202f]"
_NUMERIC_DATE = r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?:[ T,]+(.*))?$"
_ISO_DATE = r"\d{4}[-/.]\d{1,2}(?:[-/.]\d{1,2}(?:[ T].*)?)?"
_MONTH_NAME = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_SHORT_YEAR = rf"^(\d{{1,2}}[-/ ]{_MONTH_NAME}[a-z]*[-/ ]|{_MONTH_NAME}[a-z]*\.? \d{{1,2}}, )(\d\d)( .*)?$"
_WORDED_DATE = rf"(?:.*\b{_MONTH_NAME}\D.*\d{{4}}.*|.*\b{_MONTH_NAME}\D\d{{4}}.*|\d{{4}}[-/ ]{_MONTH_NAME}.*)"
_CENTURY_TURNS = 69  # two-digit years run from 1969 to 2068
_WEEK, _QUARTER = r"(\d{4})[- ]?[Ww](\d\d?)(?:-?([1-7]))?", r"(\d{4})[-/ ]?[Qq]([1-4])|[Qq]([1-4])[-/ ]?(\d{4})"
_NANOSECONDS_SPAN = 290  # years; a longer difference of two dates needs a coarser unit
_PERIODS = {"Y": "years", "A": "years", "Q": "quarters", "M": "months", "W": "weeks"}
_MONTH, _DAY = r"(?:1[5-9]|20)\d\d(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_COMPACT_DATES = {"%Y%m": _MONTH, "%Y%m%d": _MONTH + _DAY, "%Y%m%d%H%M%S": _MONTH + _DAY + r"[0-2]\d[0-5]\d[0-5]\d"}
_DURATION = r"(?:(\d+) days?,? *)?(\d+):(\d\d)(?::(\d\d))?(\.\d+)?|(\d+) days?"
CLOCK = r"(?:[01]?\d|2[0-3]):\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?(?: ?[A-Z+-]\S*)?"


@dataclass(frozen=True)
class TimeReader:
    place: Callable[[Any], str]  # from an index label to "file, line 7"
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    found: Findings = field(default_factory=Findings)
    clock: str | None = None
    earlier: Reading | None = None  # its choices stand in for the flags where the cells settle nothing
    earlier_unit: str | None = None

    def read(self, column: pd.Series) -> tuple[Array, str | None]:
        """Times, NaN where missing, and their unit if they were dates or durations. Dates set `found.calendar`."""
        times, unit = self._read(column)
        form = NUMBERS if unit is None else DURATIONS if unit == "seconds" else DATES
        self.found.settled["time_form"] = form
        return times, unit

    def _read(self, column: pd.Series) -> tuple[Array, str | None]:
        if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "mM":
            column = column.array.__arrow_array__().to_pandas(date_as_object=False).set_axis(column.index)
        if isinstance(column.dtype, pd.PeriodDtype):
            if unit := _PERIODS.get(column.array.freqstr.split("-")[0].removesuffix("E")):
                if column.notna().any():
                    first = column.min()
                    self.found.calendar = Calendar(first.start_time, first.ordinal, unit)
                return np.where(column.isna(), np.nan, column.array.asi8), unit
            column = column.dt.start_time
        if pd.api.types.is_timedelta64_dtype(column):
            return column.dt.total_seconds().to_numpy(float), "seconds"
        if pd.api.types.is_datetime64_any_dtype(column):
            return self._since_first(column)
        is_whole = pd.api.types.is_integer_dtype(column)
        if is_whole or (pd.api.types.is_float_dtype(column) and not np.isneginf(column).any()):
            numbers = (column if is_whole else column.replace(np.inf, np.nan)).to_numpy(float, na_value=np.nan)
            if not self._compact_format(as_text(pd.Series(numbers[~np.isnan(numbers)][:9]))):
                return numbers, None
        text = as_text(column)
        present = ~text.str.lower().isin(MISSING).to_numpy(bool)
        times, unit = np.full(len(text), np.nan), None
        if present.any():
            times[present], unit = self._parse(ascii_digits(text[present]))
        return times, unit

    def _parse(self, text: pd.Series) -> tuple[Array, str | None]:
        whole = text.str.replace(r"\.0+$", "", regex=True) if text.iloc[0].endswith(".0") else text
        if self._compact_format(whole[:9]) and (format := self._compact_format(whole)):
            return self._since_first(self._checked(text, pd.to_datetime(whole, format=format, errors="coerce")))
        sample = text[:: max(1, len(text) // 200)]  # the kind that most cells have; the others are errors
        for pattern, kind, read in (
            (_DURATION, "a duration", self._seconds),
            (_WEEK, "a week", self._weeks),
            (_QUARTER, "a quarter", self._quarters),
        ):
            if fits(sample, pattern).mean() > 0.5:
                self._require(text, fits(text, pattern), f"{kind} like the other times")
                return read(text.str.extract(f"^(?:{pattern})$").astype(float))
        dated = are_dates(sample)
        if dated.mean() > 0.5:
            return self._since_first(self._dates(text))
        return self.numbers(text), None

    def _compact_format(self, text: pd.Series) -> str | None:
        """Of dates like 20240131; but not if the earlier times were plain numbers of that size."""
        for format, pattern in _COMPACT_DATES.items():
            if len(text) and fits(text, pattern).all():
                typical = self.earlier and self.earlier.typical_time
                return None if typical and 0.1 < float(text.iloc[0]) / typical < 10 else format
        return None

    def _since_first(self, dates: pd.Series) -> tuple[Array, str]:
        """In days; or in months if every date starts one or every date ends one, since months are unequal.

        After earlier times in some unit, the choice is theirs.
        """
        known = dates.dropna()
        if known.empty:
            return np.full(len(dates), np.nan), "days"
        local = known.dt.tz_localize(None)  # where clocks change at midnight, a day has no start in its own zone
        whole_days = (local == local.dt.normalize()).all()
        if known.dt.tz is not None and whole_days:
            return self._since_first(dates.dt.tz_localize(None))  # local days, one of which may have 23 hours
        monthly = whole_days and (known.dt.is_month_start.all() or known.dt.is_month_end.all())
        if monthly if self.earlier_unit is None else self.earlier_unit in ("months", "quarters", "years"):
            part = 0 if monthly else (dates.dt.day - 1) / LONGEST_MONTH
            months = (12 * dates.dt.year + dates.dt.month + part).to_numpy(float, na_value=np.nan)
            self.found.calendar = Calendar(local.min().normalize(), np.nanmin(months), "months")
            return months, "months"
        if known.max().year - known.min().year > _NANOSECONDS_SPAN:
            dates = dates.dt.as_unit("us")
        first = dates.min()
        self.found.calendar = Calendar(first, 0.0, "days")
        return ((dates - first).dt.total_seconds() / 86400).to_numpy(float, na_value=np.nan), "days"

    def _quarters(self, parts: pd.DataFrame) -> tuple[Array, str]:
        self.found.calendar = Calendar(pd.Timestamp("1970-01-01"), 4 * 1970 + 1, "quarters")
        return (4 * parts[0].fillna(parts[3]) + parts[1].fillna(parts[2])).to_numpy(), "quarters"

    def _seconds(self, parts: pd.DataFrame) -> tuple[Array, str]:
        """1:30 is hours and minutes, unless some time in the column is like 1:30.5, which is minutes and seconds."""
        days, first, second, third, fraction, whole_days = (parts[k].to_numpy() for k in range(6))
        short, clock = np.isnan(third) & ~np.isnan(first), self.clock
        if short.any():
            clock = clock or ("m:ss" if (short & ~np.isnan(fraction)).any() else None)
            clock = clock or ("h:mm" if self.earlier is None else self.earlier.clock)
            if clock is None:
                raise InputError(
                    f"{self.place(parts.index[np.argmax(short)])}: this time could be hours and minutes, or minutes "
                    "and seconds, and the fit does not say; give --clock h:mm or --clock m:ss"
                )
            self.found.settled["clock"] = clock
        in_hours = 3600 * first + 60 * second + np.nan_to_num(third)
        seconds = np.where(short & (clock == "m:ss"), 60 * first + second, in_hours)
        return np.nansum([86400 * days, 86400 * whole_days, seconds, fraction], axis=0), "seconds"

    def _weeks(self, parts: pd.DataFrame) -> tuple[Array, str]:
        """ISO weeks: the first of a year is the one that holds the 4th of January."""
        year, week, day = (parts[k].to_numpy() for k in range(3))

        def first_monday(year: Array) -> Array:
            fourth = (year.astype(int) - 1970).astype("M8[Y]").astype("M8[D]").astype(int) + 3
            return fourth - (fourth + 3) % 7

        monday = first_monday(year) + 7 * (week - 1)
        if not (real := (week >= 1) & (monday < first_monday(year + 1))).all():
            k = int(np.argmin(real))
            raise InputError(f"{self.place(parts.index[k])}: {year[k]:.0f} has no ISO week {week[k]:.0f}")
        if np.isnan(day).all():
            self.found.calendar = Calendar(pd.Timestamp("1969-12-29"), 0.0, "weeks")  # a Monday
            return (monday + 3) / 7, "weeks"
        self.found.calendar = Calendar(pd.Timestamp("1970-01-01"), 0.0, "days")
        return monday + np.nan_to_num(day - 1), "days"

    def numbers(self, text: pd.Series) -> Array:
        plain = fits(text, _NUMBER)
        if not plain.all() or "," in (self.decimal, self._earlier_decimal) or self.delimiter == ";":
            mark = self.decimal or self._decimal_mark(text)
            group = {".": ",", ",": r"\."}[mark]
            grouped = fits(text, rf"[+-]?[1-9]\d{{0,2}}(?:(?:{group}|{_SPACES})\d{{3}})+(?:[{mark}]\d*)?")
            bare = text.mask(grouped, text.str.replace(f"{group}|{_SPACES}", "", regex=True))
            fine = ~bare.str.contains(group).to_numpy(bool)
            bare = bare.str.replace(",", ".")
            self._require(text, fine & fits(bare, _NUMBER), f"a number with {mark!r} as its decimal mark, or a date")
            text = bare
        values = text.astype("float64[pyarrow]").to_numpy(float)
        self._require(text, np.abs(values) < 1e100, "a number of a usable size")
        return values

    @property
    def _earlier_decimal(self) -> str | None:
        """Another delimiter means that another program wrote the file."""
        return self.earlier.decimal if self.earlier and self.earlier.delimiter == self.delimiter else None

    def _decimal_mark(self, text: pd.Series) -> str:
        """A mark that cannot be a thousands separator settles it; with none, the file may be ambiguous."""
        could_group = fits(text, r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
        marks = text[~could_group]
        commas = fits(marks, r"[^,]*,\d*(?:[eE][+-]?\d+)?").sum() + fits(marks, r"\d+(?:\.\d{3}){2,}").sum()
        points = fits(marks, r"[^.]*\.\d*(?:[eE][+-]?\d+)?").sum() + fits(marks, r"\d+(?:,\d{3}){2,}").sum()
        if commas or points:
            mark = self.found.settled["decimal"] = "," if commas > points else "."
            return mark
        if self._earlier_decimal or not could_group.any():
            return self._earlier_decimal or "."
        doubtful = text[could_group]
        usual = "," if self.delimiter == ";" else "."
        if doubtful.str.contains(usual, regex=False).all():
            return usual
        raise InputError(
            f"{self.place(doubtful.index[0])}: {doubtful.iloc[0]!r} could have a decimal mark or a thousands "
            "separator; say which character is the decimal mark with --decimal"
        )

    def _dates(self, text: pd.Series) -> pd.Series:
        numeric, short, iso = fits(text, _NUMERIC_DATE), fits(text, _SHORT_YEAR), text.copy()
        if short.any():
            before, year, after = (part for _, part in text[short].str.extract(_SHORT_YEAR).fillna("").items())
            iso[short] = (before + _full_year(year) + after).to_numpy()
        if numeric.any():
            iso[numeric] = self._year_first(text[numeric]).to_numpy()
        self._require(text, fits(iso, _ISO_DATE) | fits(iso, _WORDED_DATE), "a date like the other times")
        iso = zones.with_offsets(iso, self.place)
        if (zoned := fits(iso, zones.OFFSET)).any() and not zoned.all():
            row = iso.index[np.argmin(zoned)]
            self.found.warnings.append(
                f"{self.place(row)}: a time with no zone, among times with one, was read as UTC."
            )
        dates = self._checked(text, to_moments(iso, bool(numeric.any())))
        return dates if zoned.any() else dates.dt.tz_localize(None)

    def _year_first(self, text: pd.Series) -> pd.Series:
        first, second, year, rest = (part for _, part in text.str.extract(_NUMERIC_DATE).fillna("").items())
        day_first, month_first = first.astype(int) > 12, second.astype(int) > 12
        order = self.date_order
        short, before = year.str.len() == 2, self.earlier and self.earlier.date_order
        contradicted = {"dmy": month_first.any(), "mdy": day_first.any(), "ymd": not short.all() or month_first.any()}
        if order is None and before and not contradicted[before]:
            order = before
        self.found.settled["date_order"] = order or ("dmy" if day_first.any() else "mdy")
        if order == "ymd":
            self._require(text, short.to_numpy(bool), "a date with the year first")
            first, year, order = year, first.str.zfill(2), "dmy"
        elif order is None and short.all() and (year.astype(int) <= 31).all() and fits(text, r"\d\d-.*").all():
            raise InputError(
                f"{self.place(text.index[0])}: {text.iloc[0]!r} could have the year first or last; "
                "set --date-order to ymd, dmy or mdy"
            )
        if order is None and day_first.any() and month_first.any():
            one, other = text[day_first], text[month_first]
            raise InputError(
                f"{self.place(one.index[0])}: {one.iloc[0]!r} has the day first, but {other.iloc[0]!r} "
                "has the month first; correct the file, and set --date-order"
            )
        if order is None and not (day_first.any() or month_first.any()):
            raise InputError(
                f"{self.place(text.index[0])}: {text.iloc[0]!r} could have the day or the month first; "
                "set --date-order dmy or --date-order mdy"
            )
        day, month = (first, second) if order == "dmy" or (order is None and day_first.any()) else (second, first)
        return (_full_year(year) + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + " " + rest).str.strip()

    def _checked(self, text: pd.Series, dates: pd.Series) -> pd.Series:
        self._require(text, dates.notna().to_numpy(), "a valid date")
        return dates

    def _require(self, text: pd.Series, fine: Array, what: str) -> None:
        if not fine.all():
            k = int(np.argmin(fine))
            raise InputError(f"{self.place(text.index[k])}: {text.iloc[k][:60]!r} is not {what}")


def are_dates(text: pd.Series) -> Array:
    patterns = _NUMERIC_DATE, _WORDED_DATE, _SHORT_YEAR, _ISO_DATE
    return np.any([fits(text, pattern) for pattern in patterns], axis=0) & ~fits(text, _NUMBER)


def _full_year(year: pd.Series) -> pd.Series:
    return year.mask(year.str.len() == 2, np.where(year.astype(int) < _CENTURY_TURNS, "20", "19") + year.astype(object))


def ascii_digits(text: pd.Series) -> pd.Series:
    if not text.str.contains(r"[^ -~]").any():
        return text
    return text.str.normalize("NFKC").str.replace("−", "-")
