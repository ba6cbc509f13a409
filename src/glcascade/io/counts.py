"""Counts of events: their cells as whole numbers, and copies of a row as a count."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from glcascade.cascades import MAX_COUNT, Cascades
from glcascade.errors import InputError
from glcascade.io.findings import Findings
from glcascade.io.table import as_text, fits
from glcascade.io.times import MISSING, TimeReader, ascii_digits
from glcascade.reading import NONE
from glcascade.runtime.compiling import Array

NUMBER = "[+-]?[0-9.,]*[0-9][0-9., '’\u00a0\u202f]*(?:[eE][+-]?[0-9]+)?"
_COULD_GROUP = r"[1-9]\d{0,2}[.,]\d{3}"
MANY_COPIES = 0.1  # the share of the distinct rows that must have copies, for a table to have a row for each case
ALL_ALIKE = 0.9  # if this share of the rows has the same number of copies, they come from a faulty export
FEWEST_CHANGES, MOSTLY_UP = 10, 0.95  # counts that change so often, and so mostly upwards, may be running totals

Place = Callable[[Any], str]


def read_counts(cells: pd.Series, place: Place, delimiter: str | None, decimal: str | None, found: Findings) -> Array:
    """Whole numbers from zero up, and NaN where a cell is empty."""
    if pd.api.types.is_numeric_dtype(cells):
        counts = cells.to_numpy(float, na_value=np.nan)
    else:
        counts = _from_text(ascii_digits(as_text(cells)), place, delimiter, decimal)
    is_missing = np.isnan(counts)
    for is_wrong, why in (
        (counts < 0, "is negative. If it corrects an earlier count, take it off that one; if it is a code, empty it"),
        (counts > MAX_COUNT, "is too large"),
        (
            (counts != np.floor(counts)) & ~is_missing,
            "is not a whole number. Counts are numbers of events, and not rates, averages or measurements",
        ),
    ):
        if is_wrong.any():
            row = int(np.argmax(is_wrong))
            raise _not_a_count(place(cells.index[row]), as_text(cells.iloc[[row]]).iloc[0], why)
    if not (counts > 0).any():
        raise InputError(f"{place(cells.index[0])}: this count and all others are zero or empty, so there is no event")
    if is_missing.any():
        found.warnings.append(
            f"{place(cells.index[np.argmax(is_missing)])}: the count is missing, and {is_missing.sum():,} in all are. "
            "They are read as no events; write 0 if that is meant."
        )
    return counts


def _not_a_count(place: str, text: str, why: str) -> InputError:
    return InputError(f"{place}: the count {text!r} {why}. If these are no counts, give --count {NONE}")


def _from_text(text: pd.Series, place: Place, delimiter: str | None, decimal: str | None) -> Array:
    distinct = text.drop_duplicates()
    distinct = distinct[~distinct.str.lower().isin(MISSING)]
    if distinct.empty:
        return np.full(len(text), np.nan)
    if not (is_number := fits(distinct, NUMBER)).all():
        row = int(np.argmin(is_number))
        raise _not_a_count(place(distinct.index[row]), distinct.iloc[row], "is not a number; write one, or empty it")
    numbers = TimeReader(place, delimiter, decimal or _decimal_mark(distinct, place, delimiter)).numbers(distinct)
    return np.append(numbers, np.nan)[pd.Index(distinct).get_indexer(text)]


def _decimal_mark(text: pd.Series, place: Place, delimiter: str | None) -> str | None:
    """Counts are whole, so 1,234 is over a thousand unless the file uses decimal commas. None if other cells tell."""
    could_group = fits(text, _COULD_GROUP)
    if not could_group.any() or text[~could_group].str.contains("[.,]").any():
        return None
    doubtful = text[could_group]
    usual = "," if delimiter == ";" else "."
    if not doubtful.str.contains(usual, regex=False).any() and not text.str.endswith("000").all():
        return usual
    raise InputError(
        f"{place(doubtful.index[0])}: the count {doubtful.iloc[0]!r} could have a decimal mark or a thousands "
        "separator; say which character is the decimal mark with --decimal"
    )


def has_stated_counts(log: Cascades) -> bool:
    """Whether the user gave counts, and not rows of which the reader merged the copies."""
    return log.count is not None and not log.reading.merged


def are_coarse(times: Array) -> bool:
    """Whether most of the distinct times come just one step after the one before, as days do."""
    waits = np.diff(np.unique(times[~np.isnan(times)]))
    return len(waits) > 0 and bool(np.mean(waits < 1.5 * waits.min()) > 0.5)


def merged(series: Array, time: Array, count: Array) -> tuple[Array, Array]:
    """Of rows sorted by series and time: the first of each set of copies, and the sum of their counts."""
    begins = (np.diff(series, prepend=-1) != 0) | (np.diff(time, prepend=np.nan) != 0)
    first = np.flatnonzero(begins)
    return first, np.add.reduceat(count, first).astype(np.int64)


def has_a_row_per_case(n_copies: Array, time: Array, at_least: int = 2) -> bool:
    """Whether times are coarse, and many of the distinct rows occur `at_least` so often, though not all equally."""
    is_even = np.bincount(n_copies).max() >= ALL_ALIKE * len(n_copies)
    return bool(np.mean(n_copies >= at_least) >= MANY_COPIES and not is_even and are_coarse(time))


def look_cumulative(series: Array, time: Array, count: Array) -> bool:
    """Whether each series' counts almost never fall."""
    order = np.lexsort((time, series))
    changes = np.diff(count[order])[np.diff(series[order]) == 0]
    changes = changes[changes != 0]
    return len(changes) >= FEWEST_CHANGES and bool(np.mean(changes > 0) >= MOSTLY_UP)
