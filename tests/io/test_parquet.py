"""A long Parquet table is read a column at a time, and must come out as its data frame does."""

import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import glcascade as glc
from glcascade.io import parquet, parquet_cells
from glcascade.runtime import limits, memory

CASES = Path(__file__).parents[1] / "cases"
EVENTS = glc.simulate(np.eye(12, k=1) * 0.7, "cice", 15, 0.2).to_frame()
STEPS = EVENTS.assign(time=(10 * EVENTS["time"]).astype(int))
ROW = pd.Series(range(len(EVENTS)))
NAMES = EVENTS["node"].map("user {}".format)
DAYS = pd.to_datetime(EVENTS["node"], unit="D")

FRAMES = {
    "numbers": EVENTS,
    "padded names": EVENTS.assign(node=NAMES.mask(ROW % 2 == 0, NAMES + " ")),
    "categories": EVENTS.assign(node=NAMES.astype("category")),
    "ids as floats": EVENTS.astype({"node": float}),
    "ids as bytes": EVENTS.assign(node=NAMES.str.encode("utf-8")),
    "ids too long for floats": EVENTS.assign(node=EVENTS["node"] + 2**60),
    "whole times": STEPS,
    "dates as numbers": STEPS.assign(time=20240101 + STEPS["time"] % 28),
    "dates in a zone": STEPS.assign(time=pd.to_datetime(STEPS["time"], unit="h", utc=True).dt.tz_convert("Asia/Tokyo")),
    "a missing time": EVENTS.assign(time=EVENTS["time"].mask(ROW == 20)),
    "a missing node": EVENTS.assign(node=NAMES.mask(ROW == 20)),
    "blank rows": EVENTS.assign(node=NAMES).reindex([-1, *ROW[:15], -2, -3, *ROW[15:]]).reset_index(drop=True),
    "a bad time after a blank row": STEPS.astype(str).replace({"time": {"0": "x"}}).reindex([-1, *ROW[3:]]),
    "an outcome that shows late": EVENTS.assign(infected=ROW.lt(len(ROW) - 3)),
    "other columns": EVENTS.assign(note=ROW.map("note {}".format), tags=ROW.map(lambda k: [k, k])),
    "lists as names": EVENTS.assign(cascade=[[k] for k in EVENTS["cascade"]]),
    "lists as times": EVENTS.assign(time=[[k] for k in EVENTS["node"]]),
    "names that differ by a space": EVENTS.assign(**{"infected ": ROW % 3 > 0, "infected": True}),
    "types that pandas has stored": EVENTS.astype({"time": "Float32"}).assign(
        node=DAYS.astype("timestamp[s][pyarrow]")
    ),
    "half floats": STEPS.astype({"time": np.float16}),
    "a named index": EVENTS.set_index("cascade"),
    "a named range": EVENTS.drop(columns="cascade").rename_axis("cascade"),
    "some of a frame's rows": EVENTS[ROW % 7 > 0],
    "wide": EVENTS.assign(node=NAMES).pivot(index="node", columns="cascade", values="time"),
    "a log": pd.DataFrame({"room": np.arange(150) % 3, "user": np.arange(150) % 7, "time": np.arange(150) ** 1.5}),
}


@pytest.fixture(autouse=True)
def every_table_is_long(monkeypatch):
    monkeypatch.setattr(parquet_cells, "FEWEST_ROWS", 0)
    monkeypatch.setattr(parquet, "PART_ROWS", 10)


@pytest.fixture
def events(tmp_path):
    FRAMES["other columns"].to_parquet(tmp_path / "events", row_group_size=5)
    return tmp_path / "events"


def outcome(source, **options):
    """All that was read, or else the error; without the name of the source."""

    def unnamed(message):
        return re.sub(r"^(the DataFrame|\S*events)", "", message)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            read = glc.read_cascades(source, **options)
    except glc.InputError as error:
        return unnamed(str(error))
    rows = read.to_frame(names=True).to_dict("list"), read.given.text()
    return *rows, list(read.nodes), read.notes, read.reading, list(map(unnamed, read.warnings)), str(read.end)


@pytest.mark.parametrize("name", FRAMES)
def test_a_file_is_read_as_its_frame(tmp_path, name):
    FRAMES[name].to_parquet(tmp_path / "events", row_group_size=5)
    assert outcome(tmp_path / "events") == outcome(FRAMES[name])


@pytest.mark.parametrize(
    "name",
    [
        "adjacency",
        "censored_flag",
        "date_and_time",
        "devices_and_a_note",
        "messages",
        "panel_sir_012",
        "past_end",
        "wide_remarks",
    ],
)
def test_the_guesses_and_questions_are_those_of_its_frame(tmp_path, name):
    frame = pd.read_csv(CASES / f"{name}.csv")
    frame.to_parquet(tmp_path / "events", row_group_size=len(frame) // 3 + 1)
    assert outcome(tmp_path / "events") == outcome(frame)


def test_the_files_of_a_folder_may_differ_in_types_and_columns(tmp_path):
    first, second = STEPS[STEPS["cascade"] == 0], STEPS[STEPS["cascade"] == 1].astype({"time": float}).assign(note="x")
    for name, part in {"cascade=0/a": first, "cascade=0/empty": first[:0], "cascade=1/a": second}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        pq.write_table(pa.Table.from_pydict(part.drop(columns="cascade")), tmp_path / name)
    assert outcome(tmp_path)[:3] == outcome(pd.concat([first, second]))[:3]


def test_a_file_with_no_columns_adds_nothing_to_a_folder(tmp_path):
    pd.DataFrame().to_parquet(tmp_path / "0")
    with pytest.raises(glc.InputError, match="no columns"):
        glc.read_cascades(tmp_path)
    EVENTS.to_parquet(tmp_path / "1")
    assert outcome(tmp_path) == outcome(EVENTS)


def test_a_clash_of_types_names_the_column(tmp_path):
    EVENTS.assign(node=np.uint64(2**63)).to_parquet(tmp_path / "a")
    EVENTS.to_parquet(tmp_path / "b")
    with pytest.raises(glc.InputError, match="a: column 'node' has another type"):
        glc.read_cascades(tmp_path)


def test_text_that_is_not_utf8_does_not_stop_the_reading(tmp_path):
    broken = pa.array([b"\xff"] * len(EVENTS)).view(pa.string())
    pq.write_table(pa.table(dict(EVENTS) | {"note": broken}), tmp_path / "events")
    assert outcome(tmp_path / "events") == outcome(EVENTS.assign(note="x"))


@pytest.mark.parametrize("stored", ["{", "{}", "[1]"])
def test_damage_to_what_pandas_has_stored_is_an_input_error(tmp_path, stored):
    pq.write_table(pa.table(dict(EVENTS), metadata={"pandas": stored}), tmp_path / "events")
    with pytest.raises(glc.InputError, match="not one readable table"):
        glc.read_cascades(tmp_path / "events")


def test_periods_are_known_to_a_process_that_has_written_none(tmp_path):
    months = pd.PeriodIndex.from_ordinals(600 + STEPS["time"], freq="M")
    STEPS.assign(time=months).set_index("time").to_parquet(tmp_path / "events")
    script = "import sys, glcascade; print(glcascade.read_cascades(sys.argv[1]).time_unit)"
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "events"], text=True).strip() == "months"


def test_a_column_with_no_role_is_not_read(events, monkeypatch):
    asked, column = set(), parquet.Part.column
    monkeypatch.setattr(parquet.Part, "column", lambda part, field: asked.add(field.name) or column(part, field))
    monkeypatch.setattr(parquet.Part, "table", None)
    glc.read_cascades(events)
    assert asked == {"cascade", "node", "time"}


def test_a_file_that_changes_meanwhile_is_refused(events, monkeypatch):
    column = parquet.Part.column
    monkeypatch.setattr(parquet.Part, "column", lambda part, field: os.utime(events, (0, 0)) or column(part, field))
    with pytest.raises(glc.InputError, match="events: the file changed"):
        glc.read_cascades(events)


def test_too_many_rows_are_refused_before_any_is_read(events, monkeypatch):
    monkeypatch.setattr(parquet.Part, "column", None)
    monkeypatch.setattr(memory, "headroom", lambda: 1000.0)
    monkeypatch.setattr(memory, "RESERVE", 1)
    with pytest.raises(glc.InputError, match=f"reading {len(EVENTS)} rows would need"):
        glc.read_cascades(events)
    monkeypatch.setattr(limits, "MAX_EVENTS", 2)
    with pytest.raises(glc.InputError, match="limit of 2 rows; --workers"):
        glc.read_cascades(events)
    with pytest.raises(glc.InputError, match=r"limit of 16 rows$"):
        glc.read_cascades(events, workers=1)


def test_workers_read_their_own_parts_and_may_read_more(events, monkeypatch):
    pytest.importorskip("distributed")
    expected = outcome(events)
    monkeypatch.setattr(limits, "MAX_EVENTS", len(EVENTS) // 2)
    monkeypatch.setattr(limits, "MAX_NODES", 6)
    monkeypatch.setattr(pq.ParquetFile, "read_row_groups", None)  # in this process only
    monkeypatch.chdir(events.parent)
    assert outcome("events", workers=2) == expected


def test_what_the_workers_cannot_see_is_read_here(events, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parquet, "_stamp", lambda path: (0, 0))  # so the workers find another file there
    read = glc.read_cascades(events, workers=1)
    assert read.n_events == len(EVENTS) and "workers cannot see" in str(read.notes)
