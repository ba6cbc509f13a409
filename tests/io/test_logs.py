"""Logs as systems write them: with columns that are no stream, and as JSON."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glcascade as glc
from glcascade.errors import ReadingWarning

CASES = Path(__file__).parents[1] / "cases"
LOG = pd.read_csv(CASES / "dated_log.csv")
ROW = np.arange(len(LOG))
RACK = np.where(ROW % 7 < 3, "east", "west")
NO_STREAMS = {
    "line": ROW,
    "id": [f"e{k}" for k in ROW],
    "voltage": (ROW % 5) / 4 + 0.1,
    "severity": ROW % 3,
    "comment": np.where(ROW % 2, "ok", "again"),
    "seen by": np.where(ROW % 9, "", "ann"),
    "team": LOG["node"].map({"n0": "a", "n1": "a"}).fillna("b"),
    "origin": "export",
    "received": LOG["time"].str[:10],
}
pytestmark = pytest.mark.filterwarnings("error::glcascade.errors.ReadingWarning")


def read(table, **flags):
    text = table if isinstance(table, str) else table.to_csv(index=False)
    return glc.read_cascades(io.StringIO(text), **flags)


def assert_is_the_log(cascades):
    assert cascades.repeats
    pd.testing.assert_frame_equal(cascades.to_frame(), read(LOG).to_frame())


@pytest.mark.parametrize("name", NO_STREAMS)
def test_a_third_column_that_groups_nothing_leaves_one_stream(name):
    assert_is_the_log(read(LOG.assign(**{name: NO_STREAMS[name]}), node="node", time="time"))


def test_other_columns_do_not_hide_the_stream():
    devices = glc.read_cascades(CASES / "devices_and_a_note.csv")
    assert devices.repeats and list(devices.streams) == ["east", "west"]
    assert list(read(LOG.assign(device_id=RACK, **NO_STREAMS)).streams) == ["east", "west"]


@pytest.mark.parametrize("others", [{}, NO_STREAMS])
def test_a_stream_under_an_unknown_name_is_taken_with_a_warning(others):
    with pytest.warns(ReadingWarning, match="'rack' was taken.*--cascade none"):
        assert list(read(LOG.assign(rack=RACK, **others)).streams) == ["east", "west"]


def test_of_two_possible_streams_none_is_taken_in_silence():
    with pytest.warns(ReadingWarning, match="one stream. If 'rack' or 'shift'"):
        assert_is_the_log(read(LOG.assign(rack=RACK, shift=ROW % 2 + 5)))


def test_other_columns_do_not_hide_the_cascades():
    table = pd.DataFrame([(f"p{c}", n, t) for c in range(60) for t, n in enumerate("abc")], columns=["post", *LOG])
    cascades = read(table.assign(line=range(len(table)), note="ok"))
    assert (len(cascades), cascades.repeats) == (60, False)


@pytest.mark.parametrize("name", ["device", "cascade", "rack", "target"])
def test_cascade_none_says_one_stream_outright(name):
    assert_is_the_log(read(LOG.assign(**{name: RACK}), cascade="none"))


def test_cascade_none_goes_with_the_other_flags():
    table = "cascade,node,time\nx,a,0\ny,b,1\nx,c,9\n"
    assert read(table, cascade="none").sizes.tolist() == [3]
    cut = read(table, cascade="none", gap=5)
    assert cut.sizes.tolist() == [2, 1] and cut.streams is None
    assert read("x,a,0\ny,b,1\n", cascade="none", header=False, node=2, time=3).sizes.tolist() == [2]
    assert read("a,0 b,1\nc,2 d,3\n", cascade="none", layout="per-line").sizes.tolist() == [4]
    assert read("time,a,b\n0,1,0\n1,1,1\n", cascade="none").sizes.tolist() == [3]
    assert read(table.replace("cascade", "none"), cascade="none").sizes.tolist() == [2, 1]
    with pytest.raises(glc.InputError, match="not --cascade none"):
        read("node,c1\na,0\n", cascade="none", layout="node-rows")


def test_later_files_of_one_stream_stay_one_stream():
    later = LOG[:6].assign(device=RACK[:6], line=ROW[:6])
    for earlier in (read(LOG.assign(device=RACK), cascade="none"), read(LOG)):
        assert len(read(later, like=earlier)) == len(read(later.drop(columns="device"), like=earlier)) == 1
        assert len(read(later.rename(columns={"line": "cascade"}), like=earlier)) == 6
    devices = read(LOG.assign(device=RACK))
    assert (len(read(later, like=devices)), len(read(later, like=devices, cascade="none"))) == (2, 1)


RECORDS = LOG.to_dict("records")
LINES = "\n".join(map(json.dumps, RECORDS))


@pytest.mark.parametrize(
    "text",
    [
        LINES,
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=1),
        json.dumps({"n": len(LOG), "events": RECORDS}),
        json.dumps([list(LOG), *LOG.to_numpy().tolist()]),
        json.dumps([{"user": {"id": row["node"]}, "time": row["time"], "tags": ["a", 1]} for row in RECORDS]),
        f"```json\n{LINES}\n```\n",
        f"```csv\n{LOG.to_csv(index=False)}```\n",
    ],
    ids=["lines", "array", "indented", "wrapped", "rows", "nested", "fenced", "fenced table"],
)
def test_json_is_read_a_record_to_a_row(text):
    assert_is_the_log(read(text))


def test_json_keeps_ids_whole():
    ids = ["9007199254740993", "9007199254740992", "12.0"]
    cascades = read("\n".join(f'{{"cascade": 1, "node": {name}, "time": {k}}}' for k, name in enumerate(ids)))
    assert list(cascades.nodes) == ["12", "9007199254740992", "9007199254740993"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINES[:100], "line 3: not valid JSON"),
        (LINES.replace("2024-03-01 00:15:54", "soon"), "record 2: 'soon'"),
        (LINES + "\n7", "record 760: expected names and values"),
        (LOG.to_json(), "orient='records'"),
        ("[]", "empty"),
    ],
    ids=["cut short", "bad time", "no record", "by column", "empty"],
)
def test_bad_json_is_refused_with_its_place(text, message):
    with pytest.raises(glc.InputError, match=message):
        read(text)


def test_a_table_may_begin_with_a_bracket():
    with warnings.catch_warnings(action="ignore"):
        assert read("{12-ab},a,0\n{12-ab},b,1\n", header=False, cascade=1, node=2, time=3).n_events == 2


@pytest.mark.parametrize("other", ["New\u00a0York", "New  York", "New York\u200b", "New\u202fYork", "New\u00ad York"])
def test_names_that_differ_in_what_cannot_be_seen_are_pointed_out(other):
    cascades = glc.read_cascades([(1, "New York", 0), (1, "Ohio", 1), (2, other, 0)])
    [note] = [note for note in cascades.notes if "differ only" in note]
    assert cascades.n_nodes == 3 and repr(other) in note
