"""What comes out of a fit can be joined to what went in."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.sparse import csgraph

import glcascade as glc
from glcascade.answers.attribution import times_as_given
from glcascade.cli import main

CASES = Path(__file__).parents[1] / "cases"
LOG = pd.read_csv(CASES / "dated_log.csv")
DATES = pd.to_datetime(LOG["time"])
CHAINS = pd.DataFrame(
    [(c, node, 100 * c + step) for c in range(30) for step, node in enumerate([12, 1, 2][: 2 + c % 2])],
    columns=["cascade", "node", "time"],
)

pytestmark = pytest.mark.filterwarnings("ignore:this fit found no evidence")  # one of its three edges is forbidden


def run(*words):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout), dtype=str), result.stderr


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A fit of the log, from a file with a column that only looks like a stream, and with n0 -> n1 forbidden."""
    folder = tmp_path_factory.mktemp("log")
    LOG.assign(device=np.arange(len(LOG)) % 2).to_csv(folder / "log.csv", index=False)
    lists = "--forbid", CASES / "forbid_weight_zero.csv", "--known", CASES / "known_with_words.csv"
    _, said = run("infer", folder / "log.csv", "--cascade", "none", *lists, "--save", folder / "fit.glc", "-q")
    assert said.count("weight, which is not used") == 2
    return folder / "fit.glc"


@pytest.fixture(scope="module")
def log_fit(saved):
    return glc.load(saved)


@pytest.fixture(scope="module")
def chain_fit():
    return glc.infer(CHAINS, "ic", known=[], forbid=[])


def test_a_forbidden_pair_of_weight_zero_is_no_edge(log_fit):
    likely = log_fit.pairs.query("probability > 0.5")
    found = set(zip(likely["source"], likely["target"], strict=True))
    assert found & {("n0", "n1"), ("n0", "n3"), ("n1", "n2")} == {("n0", "n3"), ("n1", "n2")}


def test_a_saved_fit_keeps_cascade_none(saved):
    assert set(run("predict", saved, saved.with_name("log.csv"))[0]["cascade"]) == {"0"}
    assert set(run("predict", saved, saved.with_name("log.csv"), "--cascade", "device")[0]["cascade"]) == {"0", "1"}


SPELLINGS = {
    "iso": LOG["time"],
    "worded": DATES.dt.strftime("%b %d, %Y %I:%M:%S %p"),
    "zoned": (DATES + pd.Timedelta(hours=2)).dt.strftime("%Y-%m-%dT%H:%M:%S.000+02:00"),
    "epoch": ((DATES - pd.Timestamp(0)) // pd.Timedelta(1, "ns") + 1).astype(str),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_rows_of_attribute_merge_onto_the_file(saved, spelling, tmp_path):
    events = LOG.assign(time=SPELLINGS[spelling])[:60].sample(frac=1, random_state=0)
    events.to_csv(tmp_path / "events.csv", index=False)
    parents, _ = run("attribute", saved, tmp_path / "events.csv")
    assert list(parents)[:6] == ["cascade", "node", "time", "parent", "probability", "given_time"]
    assert list(parents)[6:] == ["parent_time", "parent_given_time"]
    merged = events.reset_index().merge(parents, left_on=["node", "time"], right_on=["node", "given_time"])
    assert merged["probability"].astype(float).groupby(merged["index"]).sum().tolist() == pytest.approx([1] * 60)
    days = merged["time_y"].astype(float)
    assert (86400 * (days - days.min())).tolist() == pytest.approx(
        (DATES[merged["index"]] - DATES[0]).dt.total_seconds().tolist(), abs=1e-3
    )


def test_one_moment_keeps_each_of_its_spellings(log_fit):
    events = pd.DataFrame({"node": ["n1", "n0"], "time": ["2024-03-01 12:00Z", "2024-03-01 14:00+02:00"]})
    assert log_fit.attribute(events)[["node", "given_time"]].to_numpy().tolist() == events.to_numpy().tolist()[::-1]


def test_a_frame_gets_its_own_type_of_time_back(log_fit):
    events = LOG.assign(time=DATES.dt.tz_localize("Asia/Tokyo"))[:20]
    parents = log_fit.attribute(events)
    assert len(events.merge(parents, left_on=["node", "time"], right_on=["node", "given_time"])) == len(parents)


def test_cascades_merge_by_their_names_as_text(chain_fit):
    named = CHAINS.astype({"cascade": str, "node": str})
    merged = named.merge(chain_fit.attribute(CHAINS))
    assert len(merged) >= len(CHAINS) and (merged["time"] == merged["given_time"]).all()
    assert set(chain_fit.edges.merge(named, left_on="source", right_on="node")["source"]) == {"12", "1"}


def test_a_signed_time_is_not_escaped(chain_fit, tmp_path):
    chain_fit.save(tmp_path / "fit.glc")
    (tmp_path / "events.csv").write_text("cascade;node;time\nx;12;-0,5\nx;1;+0,5\n")
    assert set(run("attribute", tmp_path / "fit.glc", tmp_path / "events.csv")[0]["given_time"]) == {"-0,5", "+0,5"}


def test_a_continued_log_has_its_dates(saved, tmp_path):
    LOG.assign(time=SPELLINGS["worded"])[:30].to_csv(tmp_path / "so-far.csv", index=False)
    events, said = run("simulate", saved, "--from", tmp_path / "so-far.csv", "-n", "2", "--horizon", "3")
    assert list(events) == ["cascade", "node", "time", "given_time", "calendar_time"] and "Warning" not in said
    dates, is_new = pd.to_datetime(events["calendar_time"]), events["given_time"].isna()
    assert events["given_time"][~is_new].tolist() == 2 * SPELLINGS["worded"][:30].tolist()
    assert dates[~is_new].tolist() == 2 * DATES[:30].tolist()
    assert is_new.sum() > 100 and dates[is_new].between(DATES[29], DATES[0] + pd.Timedelta(days=3)).all()
    again = glc.read_cascades(io.StringIO(events.to_csv(index=False)))
    assert (again.columns["time"], again.n_events) == ("time", len(events))


def test_a_continued_cascade_tells_given_events_from_new_ones(chain_fit):
    events = chain_fit.simulate(40, partial=[("x", 12, 2**53 - 9)]).to_frame(given=True)
    assert events["given_time"].notna().tolist() == (events["node"] == "12").tolist()
    assert set(events["given_time"].dropna()) == {2**53 - 9} and len(events) > 60
    assert list(chain_fit.simulate(3).to_frame(given=True)) == ["cascade", "node", "time"]


@pytest.mark.parametrize(
    ("cells", "one_later"),
    [
        (["2023-12-01", "2024-01-01"], ["2024-01-01", "2024-02-01"]),
        (["2023-12-31", "2024-01-31"], ["2024-01-31", "2024-02-29"]),
        (["2023Q4", "2024Q1"], ["2024-01-01", "2024-04-01"]),
        (["2024-W01", "2024-W03"], ["2024-01-08", "2024-01-22"]),
        (["2024-W01-2", "2024-W01-4"], ["2024-01-03", "2024-01-05"]),
        (["20240228", "20240305"], ["2024-02-29", "2024-03-06"]),
        (pd.PeriodIndex(["2001", "2003"], freq="Y"), ["2002-01-01", "2004-01-01"]),
        (["2024-03-01 12:00+02:00", "2024-03-01 13:00+02:00"], ["2024-03-02 10:00Z", "2024-03-02 11:00Z"]),
    ],
)
def test_times_turn_back_into_dates_in_every_unit(cells, one_later):
    cascades = glc.read_cascades(pd.DataFrame({"cascade": 0, "node": ["a", "b"], "time": cells}))
    assert cascades.given.calendar.dates(cascades.time + 1).tolist() == pd.to_datetime(one_later).tolist()


def test_given_times_follow_their_events():
    cascades = glc.read_cascades(CHAINS)
    joined = glc.Cascades.concatenate([cascades[[7, 3]], cascades.keeping(cascades.time % 100 == 1)])
    events = joined.to_frame(given=True)
    assert len(events) == 36 and (events["given_time"] == events["time"]).all()


def test_a_horizon_before_the_end_of_the_history_is_pointed_out(log_fit):
    with pytest.warns(match="the horizon, 1 days, lies before the end of 1 of the 1"):
        assert log_fit.simulate(1, partial=LOG, horizon=1).n_events == len(LOG)


def test_a_fit_knows_the_times_of_its_own_events(log_fit):
    assert times_as_given(log_fit.task) == LOG["time"].tolist()
    windowed = glc.infer(CHAINS, "ic", window=1)
    assert times_as_given(windowed.task.on([3])) == ["300", "301"]


def test_a_stored_file_of_format_2_answers_as_it_did():
    assert json.loads(zipfile.ZipFile(CASES / "fit-v2.glc").read("fit.json"))["format"] == 2
    fit, later = glc.load(CASES / "fit-v2.glc"), LOG[400:406]
    assert fit.edges["weight"].tolist() == pytest.approx([0.364725, 0.334680, 0.278969], abs=1e-6)
    assert fit.predict(later, top=3)["probability"].tolist() == pytest.approx([0.218784, 0.209741, 0.208785], abs=1e-6)
    assert fit.attribute(later).dropna()["probability"].tolist() == pytest.approx([0.990078, 0.904669], abs=1e-6)
    assert times_as_given(fit.task)[0] == "0 days after the start"


def test_a_fit_starts_every_cascade_from_a_flat_list(chain_fit):
    for sources in (["12"], [12], "12"):
        events = chain_fit.simulate(300, sources=sources).to_frame()
        assert events.query("time == 0")["node"].tolist() == ["12"] * 300
    assert chain_fit.predict(12)["node"][0] == "1"


def test_theta_refuses_edits_and_a_copy_takes_them(chain_fit):
    theta = chain_fit.theta
    for where in (2, (2, 0), (0, 0)):
        with pytest.raises(ValueError, match="read-only"):
            theta[where] = 0
    with pytest.raises(ValueError, match="read-only"):
        theta *= 2
    with pytest.raises(AttributeError):
        chain_fit.theta = 2 * theta
    copy = theta.copy()
    copy[2, 0] = 0
    assert copy[2, 0] == 0 < theta[2, 0] == theta.T[0, 2] == theta.max()
    assert csgraph.connected_components(theta)[0] == 1 and np.isfinite(csgraph.dijkstra(theta, indices=2)).all()


def test_the_mean_weight_allows_for_the_edge_not_existing(log_fit):
    pairs = log_fit.pairs
    assert pairs["weight_mean"].tolist() == pytest.approx((pairs["weight"] * pairs["probability"]).tolist())
    assert set(pairs.groupby("source")["weight_mean"].sum().nlargest(2).index) == {"n0", "n1"}


@pytest.mark.parametrize("levels", ["0.5", [50], [None]])
def test_levels_are_numbers_up_to_one(log_fit, levels):
    with pytest.raises(glc.InputError, match="each of levels must be"):
        log_fit.delay_quantiles(levels)
