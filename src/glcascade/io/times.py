"""A column of times, however it is spelled, as numbers."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glcascade.errors import InputError
from glcascade.io.table import as_text
from glcascade.jit import Array

MISSING = ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", ".", "inf", "+inf", "infinity"]
DATE_ORDERS = ("dmy", "mdy", "ymd")
_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_SPACES = "[ '’\u00a0\u202f]"
_NUMERIC_DATE = r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?:[ T,]+(.*))?$"
_ISO_DATE = r"\d{4}[-/.]\d{1,2}(?:[-/.]\d{1,2}(?:[ T].*)?)?"
_WORDED_DATE = r"(?i)(?:.*\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\D.*\d{4}.*|\d{1,2}-[a-z]{3}-\d{2})"
_MONTH, _DAY = r"(?:1[5-9]|20)\d\d(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_COMPACT_DATES = {"%Y%m": _MONTH, "%Y%m%d": _MONTH + _DAY, "%Y%m%d%H%M%S": _MONTH + _DAY + r"[0-2]\d[0-5]\d[0-5]\d"}
_DURATION = r"\d+:\d\d(?::\d\d(?:\.\d+)?)?"


@dataclass(frozen=True)
class TimeReader:
    place: Callable[[Any], str]  # from an index label to "file, line 7"
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def read(self, column: pd.Series) -> tuple[Array, str | None]:
        """Times, NaN where missing, and their unit if they were dates or durations."""
        if pd.api.types.is_timedelta64_dtype(column):
            return column.dt.total_seconds().to_numpy(float), "seconds"
        if pd.api.types.is_datetime64_any_dtype(column):
            return _since_first(column)
        if pd.api.types.is_float_dtype(column) and not np.isneginf(column).any():
            return column.replace(np.inf, np.nan).to_numpy(float, na_value=np.nan), None
        text = as_text(column)
        present = ~text.str.lower().isin(MISSING).to_numpy(bool)
        times, unit = np.full(len(text), np.nan), None
        if present.any():
            times[present], unit = self._parse(_ascii_digits(text[present]))
        return times, unit

    def _parse(self, text: pd.Series) -> tuple[Array, str | None]:
        for format, pattern in _COMPACT_DATES.items():
            if _fits(text[:9], pattern).all() and _fits(text, pattern).all():
                return _since_first(self._checked(text, pd.to_datetime(text, format=format, errors="coerce")))
        sample = text[:: max(1, len(text) // 200)]  # the kind that most cells have; the others are errors
        if _fits(sample, _DURATION).mean() > 0.5:
            self._require(text, _fits(text, _DURATION), "a duration like the other times")
            parts = text.str.split(":", expand=True).fillna("0").astype(float).to_numpy()
            return parts @ [3600, 60, 1][: parts.shape[1]], "seconds"
        dated = _fits(sample, _NUMERIC_DATE) | _fits(sample, _WORDED_DATE) | _fits(sample, _ISO_DATE)
        if (dated & ~_fits(sample, _NUMBER)).mean() > 0.5:
            return _since_first(self._dates(text))
        return self.numbers(text), None

    def numbers(self, text: pd.Series) -> Array:
        plain = _fits(text, _NUMBER)
        if not plain.all() or self.decimal == "," or self.delimiter == ";":
            mark = self.decimal or self._decimal_mark(text)
            group = {".": ",", ",": r"\."}[mark]
            grouped = _fits(text, rf"[+-]?[1-9]\d{{0,2}}(?:(?:{group}|{_SPACES})\d{{3}})+(?:[{mark}]\d*)?")
            bare = text.mask(grouped, text.str.replace(f"{group}|{_SPACES}", "", regex=True))
            fine = ~bare.str.contains(group).to_numpy(bool)
            bare = bare.str.replace(",", ".")
            self._require(text, fine & _fits(bare, _NUMBER), f"a number with {mark!r} as its decimal mark, or a date")
            text = bare
        values = text.astype("float64[pyarrow]").to_numpy(float)
        self._require(text, np.abs(values) < 1e100, "a number of a usable size")
        return values

    def _decimal_mark(self, text: pd.Series) -> str:
        """A mark that cannot be a thousands separator settles it; with none, the file may be ambiguous."""
        could_group = _fits(text, r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
        marks = text[~could_group]
        commas = _fits(marks, r"[^,]*,\d*(?:[eE][+-]?\d+)?").sum() + _fits(marks, r"\d+(?:\.\d{3}){2,}").sum()
        points = _fits(marks, r"[^.]*\.\d*(?:[eE][+-]?\d+)?").sum() + _fits(marks, r"\d+(?:,\d{3}){2,}").sum()
        if commas or points or not could_group.any():
            return "," if commas > points else "."
        doubtful = text[could_group]
        usual = "," if self.delimiter == ";" else "."
        if doubtful.str.contains(usual, regex=False).all():
            return usual
        raise InputError(
            f"{self.place(doubtful.index[0])}: {doubtful.iloc[0]!r} could have a decimal mark or a thousands "
            "separator; say which character is the decimal mark with --decimal"
        )

    def _dates(self, text: pd.Series) -> pd.Series:
        numeric, iso = _fits(text, _NUMERIC_DATE), text
        if numeric.any():
            iso = text.copy()
            iso[numeric] = self._year_first(text[numeric]).to_numpy()
        self._require(text, _fits(iso, _ISO_DATE) | _fits(iso, _WORDED_DATE), "a date like the other times")
        dates = pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce")
        if dates.isna().any():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                dates = pd.to_datetime(iso, format="mixed", yearfirst=numeric.any(), utc=True, errors="coerce")
            # The lenient parser would read 2020-13-01 as the 13th of January.
            dates = dates.mask(_fits(iso, r"\d{4}\D(?:1[3-9]|[2-9]\d)\D.*"))
        return self._checked(text, dates)

    def _year_first(self, text: pd.Series) -> pd.Series:
        first, second, year, rest = (part for _, part in text.str.extract(_NUMERIC_DATE).fillna("").items())
        day_first, month_first = first.astype(int) > 12, second.astype(int) > 12
        order = self.date_order
        short = year.str.len() == 2
        if order == "ymd":
            self._require(text, short.to_numpy(bool), "a date with the year first")
            first, year, order = year, first.str.zfill(2), "dmy"
        elif order is None and short.all() and (year.astype(int) <= 31).all() and text.str.match(r"\d\d-").all():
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
        year = year.mask(year.str.len() == 2, np.where(year.astype(int) < 69, "20", "19") + year.astype(object))
        return (year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + " " + rest).str.strip()

    def _checked(self, text: pd.Series, dates: pd.Series) -> pd.Series:
        self._require(text, dates.notna().to_numpy(), "a valid date")
        return dates

    def _require(self, text: pd.Series, fine: Array, what: str) -> None:
        if not fine.all():
            k = int(np.argmin(fine))
            raise InputError(f"{self.place(text.index[k])}: {text.iloc[k][:60]!r} is not {what}")


def _ascii_digits(text: pd.Series) -> pd.Series:
    if not text.str.contains(r"[^ -~]").any():
        return text
    return text.str.normalize("NFKC").str.replace("−", "-")


def _fits(text: pd.Series, pattern: str) -> Array:
    return text.str.fullmatch(pattern).to_numpy(bool)


def _since_first(dates: pd.Series) -> tuple[Array, str]:
    """In days; or in months if every date starts one or every date ends one, since months are unequal."""
    known = dates.dropna()
    if known.dt.tz is not None and (known == known.dt.normalize()).all():
        return _since_first(dates.dt.tz_localize(None))  # local days, one of which may have 23 hours
    if (known == known.dt.normalize()).all() and (known.dt.is_month_start.all() or known.dt.is_month_end.all()):
        months = (12 * dates.dt.year + dates.dt.month).to_numpy(float, na_value=np.nan)
        return months, "months"
    return ((dates - known.min()).dt.total_seconds() / 86400).to_numpy(float, na_value=np.nan), "days"
