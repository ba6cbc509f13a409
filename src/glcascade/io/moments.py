"""Text in a known order of day and month as moments in UTC, alike on every version of pandas."""

import warnings

import pandas as pd

from glcascade.io import zones
from glcascade.io.table import fits

_MONTH_PAST_12 = r"\d{4}\D(?:1[3-9]|[2-9]\d)\D.*"
_FAR_YEAR = r".*(?:^|[ ,/-])(?:1[0-6]|2[2-9])\d\d(?:$|[ ,./-].*)"  # outside the range of nanoseconds, or near its ends


def to_moments(text: pd.Series, year_first: bool) -> pd.Series:
    """NaT where a cell is no date. A time with no zone is in UTC."""
    cells = text.reset_index(drop=True)
    zoned = fits(cells, zones.OFFSET)
    # Given both kinds at once, pandas 2 lends the offset of one cell to the next cell that has none.
    parts = [_parsed(cells[kind], year_first) for kind in (zoned, ~zoned) if kind.any()]
    if len({part.dt.unit for part in parts}) > 1:
        parts = [part.dt.as_unit("us") for part in parts]
    return pd.concat(parts).sort_index().set_axis(text.index)


def _parsed(text: pd.Series, year_first: bool) -> pd.Series:
    dates = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    if dates.notna().all():
        return dates
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dates = pd.to_datetime(text, format="mixed", yearfirst=year_first, utc=True, errors="coerce")
        far = dates.isna() & fits(text, _FAR_YEAR)
        if far.any():  # pandas 2 reads a column only as nanoseconds, but a single cell in any unit
            dates = dates.dt.as_unit("us")
            dates[far] = pd.array([_one_moment(cell) for cell in text[far]], dtype=dates.dtype)
    # The lenient parser would read 2020-13-01 as the 13th of January.
    return dates.mask(fits(text, _MONTH_PAST_12))


def _one_moment(cell: str) -> pd.Timestamp | None:
    try:
        moment = pd.Timestamp(cell).as_unit("us")
    except (ValueError, OverflowError):
        return None
    return moment.tz_localize("UTC") if moment.tz is None else moment.tz_convert("UTC")
