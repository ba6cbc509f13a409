"""Input on which the allowed versions of pandas and Arrow differ. `./run lowest` runs these on the oldest."""

import datetime
import decimal
import io
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import glcascade as glc
from glcascade.errors import ReadingWarning

CASES = Path(__file__).parents[1] / "cases"
EVENTS = {"cascade": ["x", "x"], "node": ["a", "b"], "time": [0, 1]}


def times(*cells):
    """In the order of the cells."""
    rows = "".join(f'1,n{k},"{cell}"\n' for k, cell in enumerate(cells))
    return glc.read_cascades(io.StringIO("cascade,node,time\n" + rows)).to_times()[0]


def rows(cascades):
    return cascades.to_frame(names=True).to_numpy().tolist()


def test_a_doubtful_time_is_an_error():
    with pytest.raises(glc.InputError, match=r"line 4: '11:00\?' is not a duration"):
        glc.read_cascades(CASES / "doubtful_time.csv")


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        ("9:30", "0.5 days"),
        ("9:30", "9:30 AM"),
        ("2 days", "about 3 days"),
        ("2020Q1", "2020Q2?"),
        ("Q1 2020", "~Q2 2020"),
    ],
)
def test_a_time_must_fit_its_form_from_end_to_end(usual, odd):
    with pytest.raises(glc.InputError, match="line 4: .* like the other times"):
        times(usual, usual, odd, usual)


def test_a_word_with_a_digit_or_a_q_in_it_is_no_time():
    wide = glc.read_cascades(io.StringIO("node,c1,c2,remark\na,0,1,see faq2\nb,1,0,whenever\n"))
    assert (len(wide), wide.n_events) == (2, 4)


def test_an_id_that_only_begins_like_a_number_stays_text():
    edges = glc.read_edges(io.StringIO("1.0e5x,2.0e5x\n2.0e5x,1.0e5x\n3.0e5x,1.0e5x\n"))
    assert edges["source"].tolist() == ["1.0e5x", "2.0e5x", "3.0e5x"]


@pytest.mark.parametrize(
    "cells", [("2024-03-01 12:00+02:00", "2024-03-01 12:00"), ("1 Mar 2024 12:00 +0200", "1 Mar 2024 12:00")]
)
def test_a_time_with_no_offset_does_not_inherit_one(cells):
    with pytest.warns(ReadingWarning, match="line 3: .* read as UTC"):
        assert 24 * times(*cells) == pytest.approx([0, 2])


@pytest.mark.parametrize("year", [1700, 1348])
def test_dates_may_span_centuries(year):
    days = (datetime.date(2020, 5, 7) - datetime.date(year, 3, 2)).days
    assert times(f"{year}-03-02", "2020-05-07").tolist() == [0, days]
    assert times(f"2 March {year}", "7 May 2020").tolist() == [0, days]
    dated = pl.DataFrame(EVENTS | {"time": [datetime.date(year, 3, 2), datetime.date(2020, 5, 7)]})
    assert glc.read_cascades(dated).time.tolist() == [0, days]


def test_nanoseconds_may_span_centuries():
    dates = pd.to_datetime(["1700-03-02", "2020-03-02"]).as_unit("ns")
    assert glc.read_cascades(pd.DataFrame(EVENTS | {"time": dates})).time.tolist() == [0, 116878]


@pytest.mark.parametrize("zone", ["America/Argentina", "Mars/Olympus", "Europe/" + "x" * 300])
def test_an_unknown_zone_is_an_error_that_names_its_line(zone):
    with pytest.raises(glc.InputError, match=f"line 3: '{zone}' is not a known time zone"):
        times("2024-03-01 10:00 Europe/Paris", f"2024-03-01 12:00 {zone}")


ODD_COLUMNS = {
    "binary": pl.Series([b"\xff\xfe", b"\x80"]),
    "int128": pl.Series([2**100, 1], dtype=pl.Int128),
    "time": pl.Series([1, 2]).cast(pl.Time),
    "categorical": pl.Series(["p", "q"], dtype=pl.Categorical),
    "enum": pl.Series(["p", "q"], dtype=pl.Enum(["p", "q"])),
    "list": pl.Series([[1, 2], []]),
    "list of categories": pl.Series([["p"], ["q"]], dtype=pl.List(pl.Categorical)),
    "struct": pl.Series([{"k": b"\xff"}, {"k": b"\xfe"}]),
    "decimal": pl.Series([decimal.Decimal("1.5"), decimal.Decimal("2.5")]),
    "object": pl.Series([object(), object()], dtype=pl.Object),
    "null": pl.Series([None, None]),
}


@pytest.mark.parametrize("kind", ODD_COLUMNS)
def test_an_unused_column_of_polars_may_have_any_type(kind):
    frame = pl.DataFrame(EVENTS | {"extra": ODD_COLUMNS[kind]})
    assert rows(glc.read_cascades(frame)) == [["x", "a", 0], ["x", "b", 1]]


@pytest.mark.parametrize(
    "extra",
    [
        pa.array([b"\xff\xfe", None]),
        pa.array([b"\xff" * 16, b"\x80" * 16], pa.binary(16)),
        pa.array([1, 2], pa.time64("ns")),
        pa.array([[("k", 1)], []], pa.map_(pa.string(), pa.int8())),
    ],
    ids=lambda array: str(array.type),
)
def test_an_unused_column_of_parquet_may_have_any_type(extra, tmp_path):
    pq.write_table(pa.table(EVENTS | {"extra": extra}), tmp_path / "events")
    assert rows(glc.read_cascades(tmp_path / "events")) == [["x", "a", 0], ["x", "b", 1]]


def test_an_unused_column_of_pandas_may_hold_anything():
    frame = pd.DataFrame(EVENTS | {"raw": [b"\xff", b"\xfe"], "more": [np.zeros(2), {"k": 1}]})
    assert rows(glc.read_cascades(frame)) == [["x", "a", 0], ["x", "b", 1]]


@pytest.mark.parametrize(
    ("kind", "names"),
    [("categorical", ["p", "q"]), ("enum", ["p", "q"]), ("int128", [str(2**100), "1"]), ("binary", ["fffe", "80"])],
)
def test_such_a_column_can_hold_the_names(kind, names):
    cascades = glc.read_cascades(pl.DataFrame(EVENTS | {"node": ODD_COLUMNS[kind]}))
    assert cascades.to_frame()["node"].tolist() == names


def test_typed_dates_and_times_of_day_are_joined():
    day, clock = datetime.date(2024, 3, 1), [datetime.time(6), datetime.time(18)]
    assert glc.read_cascades(pl.DataFrame(EVENTS | {"date": [day, day], "time": clock})).time.tolist() == [0, 0.5]
