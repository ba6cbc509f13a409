"""Logs whose rows stand for several events."""

import io
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import glcascade as glc
from glcascade.choosing.setup import read_for
from glcascade.io.events import write_cascades
from glcascade.io.odd_times import in_a_batch
from glcascade.models import get_model
from glcascade.problem.clock import on_clock
from glcascade.problem.split import time_slices
from glcascade.settings import Settings

pytestmark = pytest.mark.filterwarnings("error::glcascade.errors.ReadingWarning")

DATES = pd.date_range("2024-01-01", periods=60, name="date")
WIDE = pd.DataFrame(np.random.default_rng(0).poisson(4, (60, 3)), DATES, ["a", "b", "c"])
WIDE.iloc[5, 0] = 0
LONG = WIDE.melt(var_name="node", value_name="count", ignore_index=False).reset_index()
PER_CASE = LONG.loc[LONG.index.repeat(LONG["count"]), ["node", "date"]]


def read(table, **flags):
    text = table if isinstance(table, str) else table.to_csv(index=False)
    return glc.read_cascades(io.StringIO(text), **flags)


def as_grid(log):
    grid = np.zeros((int(log.time.max()) + 1, log.n_nodes), int)
    grid[log.time.astype(int), log.node] = log.count
    return grid.tolist()


def with_cell(cell, delimiter=","):
    """The cell is on line 3."""
    return 'date,node,count\n2024-01-01,a,2\n2024-01-01,b,"@"\n2024-01-02,a,1\n2024-01-02,b,7\n'.replace(
        ",", delimiter
    ).replace("@", cell)


@pytest.fixture
def log():
    return glc.Cascades.from_events([1, 0, 0, 0], [0, 1, 0, 0], [2, 9, 5, 1], ["a", "b"], 2, count=[7, 4, 3, 2])


def test_counts_stay_with_their_rows(log):
    assert log.repeats
    assert log.n_events == 4
    assert log.to_frame()["count"].tolist() == [2, 3, 4, 7]
    assert log[::-1].count.tolist() == [7, 2, 3, 4]
    assert log.keeping(log.node == 0).count.tolist() == [2, 3, 7]
    assert glc.Cascades.concatenate([replace(log[0], count=None), log[1]]).count.tolist() == [1, 1, 1, 7]
    clocked = on_clock(log, get_model("hawkes"), None, 5.0).cascades
    assert clocked.count.tolist() == [2, 3, 7]
    assert time_slices(clocked, [(0.5, 1)]).count.tolist() == [3]


def test_first_events_have_no_counts(log):
    first = log.first_events()
    assert first.count is None
    assert first.counts.tolist() == [1.0, 1.0, 1.0]
    assert "count" not in first.to_frame()


@pytest.mark.parametrize("count", [[1], [1, 0], [1, -2], [1, 1.5], [1, np.nan], [1, np.inf], ["1", "2"]])
def test_from_events_refuses_what_is_no_count(count):
    with pytest.raises(glc.InputError, match="count must hold"):
        glc.Cascades.from_events([0, 0], [0, 1], [0, 1], ["a", "b"], 1, count=count)


def test_a_saved_fit_keeps_counts_and_checks_them(tmp_path):
    rng = np.random.default_rng(0)
    events = np.zeros(300, int), rng.integers(3, size=300), rng.random(300)
    counted = glc.Cascades.from_events(*events, list("abc"), 1, count=rng.integers(1, 5, 300))
    glc.infer(counted, model="hawkes", method="sparse-mle", threads=1, check=False).save(tmp_path / "fit.glc")
    assert glc.load(tmp_path / "fit.glc").task.cascades.count.tolist() == counted.count.tolist()
    for damaged in (counted.count[1:], -counted.count):
        with zipfile.ZipFile(tmp_path / "fit.glc") as old, zipfile.ZipFile(tmp_path / "bad.glc", "w") as new:
            for name in set(old.namelist()) - {"events/count.npy"}:
                new.writestr(name, old.read(name))
            with new.open("events/count.npy", "w") as entry:
                np.save(entry, damaged)
        with pytest.raises(glc.InputError, match="damaged"):
            glc.load(tmp_path / "bad.glc")


FORMS = {
    "long": LONG,
    "shuffled": LONG.sample(frac=1, random_state=0),
    "no zeros": LONG[LONG["count"] > 0],
    "floats": LONG.astype({"count": float}),
    "cases": LONG.set_axis(["day", "county", "New Cases"], axis=1),
    "n": LONG.set_axis(["date", "node", "n"], axis=1),
    "unknown names": LONG.set_axis(["ds", "gauge", "events"], axis=1),
    "other numbers": LONG.assign(deaths=LONG["count"] // 2, holiday=LONG.index % 2, total_cases=LONG.index * 2),
    "per case": PER_CASE,
    "per case, unknown name": PER_CASE.rename(columns={"node": "county"}),
    "wide, an empty column": WIDE.assign(d=np.nan).reset_index(),
    "line list": PER_CASE.assign(case_id=range(len(PER_CASE)), age=np.arange(len(PER_CASE)) % 70),
    "wide": WIDE.reset_index(),
    "wide, no corner": WIDE.reset_index(names=""),
    "wide, nodes like roles": WIDE.add_prefix("site ").reset_index(),
    "wide, totals": WIDE.assign(Total=WIDE.sum(axis=1), weekday=DATES.day_name()).reset_index(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_log(form):
    table = FORMS[form]
    for log in (read(table), glc.read_cascades(table), read_for(table, None, None, Settings())):
        assert log.repeats
        assert len(log) == 1
        assert as_grid(log) == WIDE.to_numpy().tolist()
        assert log.given.values().iloc[0] in ("2024-01-01", DATES[0])
        assert [n for note, n in log.notes.items() if f"stand for {len(PER_CASE)} events" in note] == [log.n_events]


@pytest.mark.parametrize("title", ["sep=,", "Cases", "Daily cases by county"])
def test_a_title_above_a_wide_table(title):
    assert as_grid(read(f"{title}\n{WIDE.to_csv()}")) == WIDE.to_numpy().tolist()


def test_another_model_uses_first_events():
    late = WIDE.copy()
    late.iloc[:4] = [[1, 0, 0], [5, 0, 0], [0, 2, 0], [0, 0, 9]]
    first = read_for(late, "fading", None, Settings())
    assert (first.repeats, first.count, first.time.tolist()) == (False, None, [0, 2, 3])
    with pytest.raises(glc.InputError, match="Give --model hawkes"):
        read_for(WIDE + 1, "fading", None, Settings())


@pytest.mark.parametrize("earlier", ["long", "per case", "wide"])
@pytest.mark.parametrize("later", ["long", "per case", "wide"])
def test_a_short_later_file_is_read_as_counts(earlier, later):
    table = FORMS[later]
    log = read(table[table["date"] < "2024-01-03"], like=read(FORMS[earlier]))
    assert as_grid(log) == WIDE[:2].to_numpy().tolist()


@pytest.mark.parametrize("form", ["long", "per case", "wide"])
def test_streams(form):
    log = read(pd.concat([FORMS[form].assign(device="x"), FORMS[form].assign(device="y")]))
    assert log.labels.tolist() == ["x", "y"]
    assert as_grid(log[1]) == WIDE.to_numpy().tolist()


def test_zeros_show_the_nodes_and_the_time_watched():
    quiet = WIDE.assign(d=0)
    quiet.iloc[50:] = 0
    for table in (quiet, quiet.melt(var_name="node", value_name="count", ignore_index=False)):
        log = glc.read_cascades(table)
        assert log.nodes.tolist() == list("abcd")
        assert (log.time.max(), log.end.tolist()) == (49, [59])


def test_zeros_are_a_pause():
    paused = WIDE.assign(d=0)
    paused.iloc[20:30] = 0
    cascades = glc.read_cascades(paused, gap=5)
    assert (cascades.sizes.tolist(), cascades.n_nodes) == ([3, 3], 4)


def test_the_flag():
    table = LONG.rename(columns={"count": "visits"})
    with pytest.warns(UserWarning, match="'visits' was taken to count"):
        assert as_grid(read(table)) == WIDE.to_numpy().tolist()
    named = read(table, count="visits")
    assert read(table[:2], like=named).count.tolist() == WIDE["a"][:2].tolist()
    plain = read(LONG, count="none", repeats=True)
    assert (plain.count, plain.n_events, len(plain)) == (None, 180, 1)
    assert read(LONG, like=plain).count is None
    assert read(PER_CASE, count="none").n_events == len(PER_CASE)
    with pytest.raises(glc.InputError, match="could be 'count' or 'cases'; name it with --count"):
        read(LONG.assign(cases=LONG["count"]))


@pytest.mark.parametrize(
    ("cell", "delimiter", "count"),
    [
        ("1,234", ",", 1234),
        ("1.234", ";", 1234),
        ("1 234", ",", 1234),
        ("12.0", ",", 12),
        ("12,0", ";", 12),
        ("１２", ",", 12),
    ],
)
def test_spellings_of_a_count(cell, delimiter, count):
    assert read(with_cell(cell, delimiter)).count.tolist() == [2, count, 1, 7]


@pytest.mark.parametrize(
    ("cell", "why"),
    [
        ("-3", "negative"),
        ("2.5", "not a whole"),
        ("<5", "not a number"),
        ("1e30", "too large"),
        ("12.000", "--decimal"),
    ],
)
def test_a_bad_count_names_its_line(cell, why):
    with pytest.raises(glc.InputError, match=f"line 3: the count '{cell}'.*{why}"):
        read(with_cell(cell))


def test_a_bad_cell_of_a_wide_table_names_its_column():
    with pytest.raises(glc.InputError, match="line 2, column 'b': the count '-1'"):
        read(WIDE.assign(b=-1).reset_index())


@pytest.mark.parametrize("cell", ["", "NA"])
def test_a_missing_count_is_pointed_out(cell):
    with pytest.warns(UserWarning, match="line 3: the count is missing"):
        assert read(with_cell(cell)).count.tolist() == [2, 1, 7]


def test_running_totals_are_pointed_out():
    with pytest.warns(UserWarning, match="running totals"):
        glc.read_cascades(WIDE.cumsum())


def test_rows_for_one_node_and_time_add_up():
    assert read(with_cell("3") + "2024-01-02,b,10\n").count.tolist() == [2, 3, 1, 17]


def test_what_is_no_count_is_read_as_before():
    rng = np.random.default_rng(0)
    events = pd.DataFrame(
        {"cascade": np.arange(200) // 5, "node": np.arange(200) % 5, "time": rng.integers(9, size=200)}
    )
    numbers = rng.integers(9, size=200)
    for table in (
        events.assign(count=numbers),
        events.rename(columns={"cascade": "n"}),
        events.rename(columns={"cascade": "group"}).assign(count=numbers),
        events.pivot(index="node", columns="cascade", values="time").reset_index(),
    ):
        cascades = read(table)
        assert (cascades.repeats, len(cascades), cascades.n_events) == (False, 40, 200)
    log = pd.DataFrame({"node": events["node"], "time": rng.random(200)})
    for table in (log.assign(follower_count=numbers + 0.5), log.assign(n=range(200)), pd.concat([log, log[:90]])):
        assert (read(table).count, read(table).n_events) == (None, len(table))

    states = (WIDE > 4).astype(int).reset_index()
    assert read(states.assign(cascade=1)).recurrent
    assert read(states, cascade="none").recurrent
    with pytest.raises(glc.InputError, match="counts or states"):
        read(states)
    assert read(states, layout="time-rows").counts.sum() == (WIDE > 4).sum().sum()
    panel = LONG.assign(cascade=1, infected=(LONG["count"] > 4).astype(int))
    assert (read(panel).repeats, read(panel).n_events) == (False, 3)
    every_step = LONG[["date", "node"]].assign(cascade=1)[2:]
    assert not read(pd.concat([every_step, every_step[:70]])).repeats


def test_written_counts_are_read_back(tmp_path):
    write_cascades(read(LONG), tmp_path / "events.csv")
    assert as_grid(glc.read_cascades(tmp_path / "events.csv")) == WIDE.to_numpy().tolist()


def test_a_peak_is_no_batch_but_a_lone_stamp_is():
    def per_case(sizes):
        extra = pd.DataFrame({"node": "a", "date": DATES[30 : 30 + len(sizes)].repeat(sizes)})
        return pd.concat([PER_CASE, extra])

    assert not in_a_batch(read(per_case([90, 600, 90]))).any()
    assert not in_a_batch(read(LONG.assign(count=LONG["count"].mask(LONG.index == 30, 600)))).any()
    with pytest.warns(UserWarning, match="stamps a batch"):
        log = read(per_case([600]))
    assert set(log.time[in_a_batch(log)]) == {30}
