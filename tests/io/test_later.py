"""A fit reads later files as it read its own, converts what is certain, and asks about the rest."""

import io
import json
import re
import warnings
import zipfile
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import glcascade as glc
from glcascade.answers.prediction import UNTESTED_SHARES
from glcascade.choosing.held_out import HeldOut
from glcascade.cli import main
from glcascade.reading import FLAGS

CASES = Path(__file__).parents[1] / "cases"
DEVICES = {"cascade": "device", "node": "alarm", "gap": 3600}
UNCHECKED = HeldOut(shares=UNTESTED_SHARES)  # or saving would make the check, which has no part in reading


def source(text):
    return CASES / text if "\n" not in text else io.StringIO(text)


def reloaded(fit, format=None):
    with pytest.MonkeyPatch.context() as patch, TemporaryDirectory() as folder:
        patch.chdir(folder)
        fit.save("fit.glc")
        if format == 1:
            with zipfile.ZipFile("fit.glc") as archive:
                entries = {name: archive.read(name) for name in archive.namelist()}
            header = {k: v for k, v in json.loads(entries["fit.json"]).items() if k not in ("reading", "settled")}
            with zipfile.ZipFile("fit.glc", "w") as archive:
                for name, data in (entries | {"fit.json": json.dumps(header | {"format": 1})}).items():
                    archive.writestr(name, data)
        return glc.load("fit.glc")


@cache
def saved(text, format=None, **flags):
    return reloaded(glc.infer(source(text), **flags), format)


def events(cascades):
    table = cascades.to_frame(names=True).astype({"cascade": str, "node": str})
    return sorted(zip(table["cascade"], table["node"], table["time"].round(6), strict=True))


def delays(cascades):
    return np.diff(cascades.time).round(6).tolist()


@pytest.mark.parametrize(
    ("name", "flags", "n_events"),
    [
        ("status_zero_is_event.csv", {"infected": "status=0"}, 620),
        ("active_is_not_outcome.csv", {"infected": "none"}, 620),
        ("device_log.csv", DEVICES, 614),
        ("panel_sir_012.csv", {}, None),
        ("censored_flag.csv", {}, None),
        ("past_end.csv", {"end": "none", "never": "none"}, None),
        ("wide_minus1.csv", {"never": -1}, None),
        ("per_line_root.txt", {}, None),
    ],
)
def test_a_saved_fit_finds_its_own_events_in_its_own_file(name, flags, n_events):
    fit, first = saved(name, **flags), glc.read_cascades(CASES / name, **flags)
    assert events(fit.read(CASES / name)) == events(first)
    assert len(fit.attribute(CASES / name).drop_duplicates(["cascade", "node"])) == (n_events or first.n_events)
    assert fit.evaluate(CASES / name) == fit.evaluate(first)


def test_a_later_flag_overrides_the_stored_one():
    fit = saved("status_zero_is_event.csv", infected="status=0")
    assert fit.read(CASES / "status_zero_is_event.csv", infected="status=1").n_events == 820
    assert len(saved("device_log.csv", **DEVICES).read(CASES / "device_log.csv", gap=np.inf)) == 4
    with pytest.raises(glc.InputError, match="gapp is not a reading option"):
        fit.predict(CASES / "so_far_dates.csv", gapp=3)


@pytest.mark.parametrize("fitted", ["fit_dates.csv", "fit_epoch.csv"])
def test_dates_and_epochs_give_the_same_answers(fitted):
    fit, milliseconds = saved(fitted), pd.read_csv(CASES / "new_epoch.csv", dtype={"node": str})
    milliseconds["time"] *= 1000
    for later in (CASES / "new_epoch.csv", milliseconds, glc.read_cascades(milliseconds)):
        assert fit.evaluate(later) == pytest.approx(fit.evaluate(CASES / "new_dates.csv"))
        likeliest = fit.attribute(later).drop_duplicates(["cascade", "node"])
        assert (likeliest["parent"].isna().sum(), len(likeliest)) == (20, 93)


def test_numbers_of_no_known_unit_are_asked_about():
    hours, fit = "cascade,node,time\nx,007,0\nx,008,48\n", saved("fit_dates.csv")
    with pytest.raises(glc.InputError, match="--time-unit"):
        fit.read(source(hours))
    assert delays(fit.read(source(hours), time_unit="hours")) == [2]
    with pytest.warns(match="taken to have one unit"):
        assert delays(fit.read([("x", "007", 0), ("x", "008", 2)])) == [2]
    in_seconds = saved("device_log.csv", **DEVICES)
    with pytest.raises(glc.InputError, match="--time-unit"):
        in_seconds.read(CASES / "so_far_dates.csv")
    assert delays(in_seconds.read(CASES / "so_far_dates.csv", time_unit="seconds")) == [86400]


def test_a_stopwatch_stays_minutes_and_seconds():
    fit = saved("fit_stopwatch.csv")
    assert delays(fit.read(CASES / "new_stopwatch.csv"))[0] == 26
    assert fit.evaluate(CASES / "new_stopwatch.csv")["log_likelihood"] == pytest.approx(-0.7, abs=0.15)


@pytest.mark.parametrize(
    ("fitted", "later", "expected"),
    [
        ("fit_dmy.csv", "so_far_dmy.csv", [1]),
        ("fit_dmy.csv", "cascade,node,time\nx,007,05/12/2024\nx,008,05/13/2024\n", [1]),  # its own evidence comes first
        ("fit_dates.csv", "cascade,node,time\nx,007,2024-05-01\nx,008,2024-06-01\n", [31]),  # days, and not months
        ("fit_dates.csv", "so_far_no_cascade.csv", [1]),
        ("fit_dates.csv", "so_far_names.txt", [1]),
        ("fit_dates.csv", "node\n008\n007\n009\n", [1, 1]),
        ("fit_dates.csv", "007\n", []),
        ("fit_dates.csv", "Time;User;Topic\n2024-05-01;007;x\n2024-05-03;008;x\n", [2]),
    ],
)
def test_one_cascade_in_another_form(fitted, later, expected):
    cascades = saved(fitted).read(source(later))
    assert len(cascades) == 1 and delays(cascades) == expected


def test_names_alone_are_one_cascade_in_the_order_given():
    fit = saved("fit_dates.csv")
    assert fit.read(["008", "007"]).to_frame()["node"].tolist() == ["008", "007"]
    expected = fit.predict(CASES / "so_far_dates.csv")[["node", "probability"]]
    for later in (["007", "008"], pd.Series(["007", "008"]), [("007", "2024-05-01"), ("008", "2024-05-02")]):
        pd.testing.assert_frame_equal(fit.predict(later)[["node", "probability"]], expected)
    assert fit.predict("007").equals(fit.predict(["007"]))


def test_a_plain_list_after_a_panel():
    fit = saved("panel_sir_012.csv")
    a, b = fit.nodes[:2]
    assert fit.read(source(f"run,node,step\nx,{a},0\nx,{b},1\n")).n_events == 2
    rows = [f"{c},{node},{min(t + 1, 3 + c % 2)}" for c in range(20) for t, node in enumerate("abcdefgh")]
    capped = saved("\n".join(["cascade,node,time", *rows]), never="last")
    assert capped.read(source("cascade,node,time\nx,a,1\nx,b,2\n")).n_events == 2
    with pytest.raises(glc.InputError, match="--never=last"):
        capped.read(source("cascade,node,time\nx,a,1\nx,b,4\nx,c,4\n"))


def test_cascades_that_are_cut_already_are_not_cut_again():
    fit, rows = saved("device_log.csv", **DEVICES), "\nx,006,0\nx,009,9000\n"
    assert [len(fit.read(source(header + rows))) for header in ("device,alarm,time", "cascade,alarm,time")] == [2, 1]


def test_another_outcome_column_is_not_guessed_after_codes():
    with pytest.raises(glc.InputError, match="--infected 'event=VALUE'"):
        saved("status_zero_is_event.csv", infected="status=0").read(
            source("cascade,node,time,event\nx,006,1,0\nx,009,2,1\n")
        )


def test_an_unknown_node_gets_its_likely_match():
    with pytest.warns(match="'7' may be '007'"):
        saved("fit_dates.csv").predict(CASES / "so_far_lost_zeros.csv")


def test_a_score_that_cannot_be_given_has_its_cause():
    with pytest.warns(match="no event comes after the start"):
        assert np.isnan(saved("fit_dates.csv").evaluate(["007"])["log_likelihood"])


@pytest.mark.parametrize(
    ("name", "flags", "asked"),
    [
        ("status_zero_is_event.csv", {"infected": "status=0"}, {"infected": "status=0"}),
        ("device_log.csv", DEVICES, {"gap": 3600}),
        ("fit_stopwatch.csv", {}, {}),
        ("active_is_not_outcome.csv", {"infected": "none"}, {}),
        ("wide_minus1.csv", {"never": -1}, {}),
    ],
)
def test_a_fit_of_format_1_asks_for_what_it_lacks(name, flags, asked):
    fit = reloaded(saved(name, 1, **flags))  # saving it again must not make it any surer
    for flag in asked:
        with pytest.raises(glc.InputError, match=f"format 1.*--{flag}"):
            fit.read(CASES / name)
    assert events(fit.read(CASES / name, **asked)) == events(glc.read_cascades(CASES / name, **flags))


@pytest.mark.parametrize(
    ("fitted", "later", "flag"),
    [("fit_stopwatch.csv", "new_stopwatch.csv", "--clock"), ("fit_epoch.csv", "new_dates.csv", "--time-unit")],
)
def test_a_fit_of_format_1_asks_about_times(fitted, later, flag):
    with pytest.raises(glc.InputError, match=flag):
        saved(fitted, 1).read(CASES / later)


@pytest.mark.parametrize("command", [["predict"], ["attribute"], ["evaluate"], ["simulate", "-n", "2", "--from"]])
def test_every_command_takes_the_flags_and_prints_the_notes(tmp_path, command):
    saved("fit_dmy.csv").save(fit := tmp_path / "fit.glc")

    def run(name, *flags):
        return CliRunner().invoke(main, [command[0], str(fit), *command[1:], str(CASES / name), *flags])

    result = run("so_far_blank_time.csv")
    assert result.exit_code == 0 and "rows with a missing time" in result.stderr and "Note" not in result.stdout
    respelled = re.sub(r"(\d\d)/(\d\d)/(\d{4})", r"\3-\2-\1", run("so_far_dmy.csv").stdout)  # given_time repeats them
    assert respelled == run("so_far_dates.csv").stdout != ""
    assert "is not a column" in run("so_far_dmy.csv", "--time", "when").stderr
    assert set(FLAGS) <= {parameter.name for parameter in main.commands[command[0]].params}


DAY_ZERO = pd.Timestamp("2024-01-01")
SPELLINGS = {
    "steps": (lambda t: str(t), {}),
    "points": (lambda t: f"{t + 1}.125", {"decimal": "."}),
    "commas": (lambda t: f"{t + 1},125", {"decimal": ","}),
    "thousands": (lambda t: f"{t + 1}.000", {"decimal": ","}),
    "epoch": (lambda t: str(1_700_000_000 + 60 * t), {}),
    "iso": (lambda t: f"{DAY_ZERO + pd.Timedelta(days=t):%Y-%m-%d}", {}),
    "months": (lambda t: f"2024-{t + 1:02}-01", {}),
    "compact": (lambda t: f"202401{t + 1:02}", {}),
    "dmy": (lambda t: f"{t + 1:02}/01/2024", {"date_order": "dmy"}),
    "mdy": (lambda t: f"01/{t + 1:02}/2024", {"date_order": "mdy"}),
    "ymd": (lambda t: f"24-01-{t + 1:02}", {"date_order": "ymd"}),
    "stopwatch": (lambda t: f"0:{5 * t:02}", {"clock": "m:ss"}),
    "hours": (lambda t: str(t), {"time_unit": "hours"}),
}


@st.composite
def files(draw):
    """Bytes and flags: a few cascades, in any combination of the forms that the reader knows."""
    nodes = ["007", "Zoë", "a b", "Łuk", "9"]
    grid = draw(st.lists(st.permutations([0, 1, 3, 4, None]), min_size=3, max_size=5))
    spell, flags = SPELLINGS[draw(st.sampled_from(sorted(SPELLINGS)))]
    shape = draw(st.sampled_from(["list", "codes", "censored", "never", "last", "end", "unused", "gap", "wide"]))
    names = draw(st.sampled_from([("cascade", "node", "time"), ("p", "q", "r"), ("node", "time", "cascade"), None]))
    flags = flags | dict(zip(("cascade", "node", "time"), names or "123", strict=True))
    cells = [(f"c{c}", node, t) for c, times in enumerate(grid) for node, t in zip(nodes, times, strict=True)]
    listed, extra = [[c, node, spell(t)] for c, node, t in cells if t is not None], None
    if shape in ("codes", "censored"):
        extra, rows = "status", [[c, node, spell(t or 0), str(int(t is None))] for c, node, t in cells]
        flags |= (
            {"infected": f"{extra if names else 4}=0"} if shape == "codes" else {"censored": extra if names else "4"}
        )
    elif shape in ("never", "last"):
        rows = [[c, node, spell(8) if t is None else spell(t)] for c, node, t in cells]
        flags |= {"never": "last" if shape == "last" else spell(8)}
    elif shape == "end":
        extra, rows = "end", [[*row, spell(3)] for row in listed]
        flags |= {"end": draw(st.sampled_from(["none", extra if names else "4"]))}
    elif shape == "unused":
        extra, rows, flags = (
            "active",
            [[*row, str(k % 2)] for k, row in enumerate(listed)],
            flags | {"infected": "none"},
        )
    else:
        rows, flags = listed, flags | ({"gap": draw(st.sampled_from([1.5, 7, 100]))} if shape == "gap" else {})
    head = [[*names, *[extra] * bool(extra)]] if names else []
    if shape == "wide":
        head, rows = (
            [["id", *nodes]],
            [[f"c{c}", *("" if t is None else spell(t) for t in ts)] for c, ts in enumerate(grid)],
        )
        flags = {k: v for k, v in flags.items() if k not in ("cascade", "node", "time")} | {"layout": "cascade-rows"}
    encoding, delimiter = draw(st.sampled_from(["utf-8", "cp1250", "utf-16"])), draw(st.sampled_from(",;\t|~"))
    text = pd.DataFrame(head + rows).to_csv(sep=delimiter, header=False, index=False)
    return text.encode(encoding), flags | {"encoding": encoding, "delimiter": delimiter, "header": bool(head)}


@settings(max_examples=120)
@given(files())
def test_whatever_form_infer_accepts_its_saved_fit_reads_into_the_same_events(file):
    data, flags = file
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        first = glc.read_cascades(io.BytesIO(data), **flags)
        fit = glc.infer(first, "cice", "greedy", threads=1)
        fit.held_out = UNCHECKED
        again = reloaded(fit).read(io.BytesIO(data))
    assert events(again) == events(first)
    np.testing.assert_equal(again.end, first.end)
