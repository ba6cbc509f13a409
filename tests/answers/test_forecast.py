"""Forecasts of size, against worlds whose future is known in closed form."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glcascade as glc
from glcascade.answers.forest import Forest
from glcascade.answers.sizes import _as_time

START = pd.Timestamp("2024-03-01")


@pytest.fixture(scope="module")
def bursts():
    """One account begins a cascade, and then a Poisson number of others come at exponential times, with mean one day.

    That number has mean 20 after `star` and 4 after `nobody`. So what is still to come at age t is Poisson too.
    """
    rng, rows = np.random.default_rng(0), []
    for c in range(400):
        first, mean = ("star", 20) if c % 2 else ("nobody", 4)
        others = rng.choice(150, rng.poisson(mean), replace=False)
        rows += [(c, first, c), *((c, f"u{node}", c + rng.exponential()) for node in others)]
    events = pd.DataFrame(rows, columns=["cascade", "node", "time"])
    events["time"] = START + pd.to_timedelta(events["time"], "D").dt.round("s")
    return glc.infer(events, "cice", "sparse-mle", lam=1.0, threads=1)


BEGUN = pd.DataFrame({"cascade": ["big", "small"], "node": ["star", "nobody"], "time": "2025-06-01 12:00"})


def test_the_forest_gives_the_true_quantiles_of_each_case():
    rng = np.random.default_rng(0)
    x = rng.random((6000, 2))
    spread = np.where(x[:, 1] < 0.5, 0.2, 0.6)  # which does not show in the mean
    forest = Forest.grown(x, 2 * x[:, 0] + spread * rng.normal(size=len(x)), np.arange(len(x)), 5, rng)
    new = rng.random((500, 2))
    median, low, high, _ = np.log(forest.outlook(new, 0.8))
    law = stats.norm(2 * new[:, 0], np.where(new[:, 1] < 0.5, 0.2, 0.6))
    assert np.abs(median - law.median()).mean() < 0.1
    for half in (new[:, 1] < 0.5, new[:, 1] >= 0.5):
        assert (law.cdf(high) - law.cdf(low))[half].mean() == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize(("horizon", "share"), [(None, 1), (0.5, 1 - np.exp(-0.5))])
def test_sizes_are_those_of_the_true_law(bursts, horizon, share):
    table = bursts.forecast(BEGUN, horizon=horizon)
    assert table["cascade"].tolist() == ["big", "small"] and table["seen"].tolist() == [1, 1]
    truth = 1 + stats.poisson(share * np.array([[20], [4]])).ppf([0.5, 0.05, 0.95])
    np.testing.assert_allclose(table[["size", "size_low", "size_high"]], truth, rtol=0.15, atol=1)


def test_a_cascade_that_has_long_been_silent_is_over(bursts):
    so_far = pd.DataFrame({"cascade": "c", "node": ["star", "u1", "u2", "u3"]})
    so_far["time"] = START + pd.to_timedelta([0, 1, 2, 3], "h")
    assert bursts.forecast(so_far)["size"].item() > 15
    assert bursts.forecast(so_far, now="2024-03-09")["size"].item() == 4
    with pytest.warns(UserWarning, match="2 events after now"):
        assert bursts.forecast(so_far, now=START + pd.Timedelta(hours=1))["seen"].item() == 2


def test_edges_that_have_yet_to_fire_count(tree):
    so_far = [("hub", "hub", 0), ("leaf", "c", 0), ("spent", "hub", 0), ("spent", "c", 1)]
    table = tree.forecast(so_far).set_index("cascade")
    assert table["size_mean"].to_dict() == pytest.approx({"hub": 2.56, "leaf": 1, "spent": 2}, abs=0.3)
    assert tree.without("hub").forecast(so_far)["size_mean"][0] < 1.2


def test_evaluate_gives_the_error_and_coverage_of_these_forecasts(tree):
    events = [("x", "hub", 0), ("x", "a", 1), ("x", "b", 2), ("y", "c", 0), ("y", "lone", 1)]
    asked = pd.concat([tree.forecast(events[first:last]) for first, last in [(0, 1), (0, 2), (3, 4), (3, 5)]])
    truth, scores = np.array([3, 3, 2, 2]), tree.evaluate(events)
    assert scores["size_error"] == pytest.approx(np.abs(np.log(asked["size"] / truth)).mean())
    assert scores["size_coverage"] == 0.75  # nothing leads from c to `lone`


def test_a_log_gets_each_nodes_events_in_the_next_stretch(alarms, alarm_log):
    table = alarms.forecast(alarm_log, horizon=2000)
    assert len(table) == 8 * 4 and table.attrs["horizon"] == 2000
    rates = {"power": 4, "link": 4 + 0.7 * 4, "app": 4 + 0.7 * 6.8, "fan": 4}
    assert table.groupby("node")["size_mean"].mean().to_dict() == pytest.approx(rates, rel=0.2)
    fan = table[table["node"] == "fan"]
    assert [fan["size_low"].mean(), fan["size_high"].mean()] == pytest.approx([1, 7.5], abs=1.3)


def test_in_a_log_an_alarm_raises_its_childs_forecast_only_for_a_while(alarms):
    so_far = [("new", "fan", 0), ("new", "power", 500)]

    def links(fit, now):
        return fit.forecast(so_far, now, horizon=5).set_index("node")["size_mean"]["link"]

    assert links(alarms, 500) == pytest.approx(0.7, abs=0.2)
    assert links(alarms, 600) < 0.1
    assert links(alarms.without("power"), 500) < 0.1


@pytest.mark.parametrize(
    ("times", "now"),
    [
        (["2024-01-31", "2024-03-01"], "2024-03-01T00:00"),
        (["2024-01", "2024-03"], "2024-03-01"),  # among months, a day is the least step
        (["2024-01-31T10:00+02:00", "2024-03-01T02:00+02:00"], "2024-03-01T00:00Z"),
        (["1:30:00", "2:45:00"], "2:45:00"),
        (["1700000000000", "1700000050000"], 1_700_000_050_000),
    ],
)
def test_now_is_read_as_the_files_times_are(times, now):
    cascades = glc.read_cascades(pd.DataFrame({"cascade": "c", "node": ["a", "b"], "time": times}))
    assert _as_time(now, cascades) == pytest.approx(cascades.time[1], abs=1 / 30 if len(times[0]) == 7 else 1e-4)


def test_now_is_in_the_files_own_unit(bursts):
    so_far = pd.DataFrame({"cascade": "c", "node": ["star", "u1"], "time": [1_700_000_000, 1_700_003_600]})
    cascades = bursts.read(so_far)  # from seconds into days
    assert _as_time(1_700_086_400, cascades) - cascades.time[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"now": 3}, "these times are dates"),
        ({"now": "01/02/2025"}, "these times are dates"),
        ({"now": "2020-01-01"}, "before the first event"),
        ({"horizon": 0}, "horizon must be"),
        ({"level": 90}, "level must be"),
    ],
)
def test_a_wrong_argument_is_named(bursts, arguments, message):
    with pytest.raises(glc.InputError, match=message):
        bursts.forecast(BEGUN, **arguments)


def test_a_log_cannot_see_further_than_it_lasted(alarms):
    with pytest.raises(glc.InputError, match="at most half"):
        alarms.forecast([("new", "fan", 0)], horizon=1e6)


def test_the_command_answers_as_the_fit_did_before_it_was_saved(tree, command):
    tree.save("fit.glc")
    pd.DataFrame({"cascade": ["=x"], "node": "hub", "time": 7}).to_csv("partial.csv", index=False)
    printed = pd.read_csv(io.StringIO(command("forecast", "fit.glc", "partial.csv", "--level", 0.5).stdout))
    expected = tree.forecast("partial.csv", level=0.5).assign(cascade="'=x")
    pd.testing.assert_frame_equal(printed, expected, rtol=1e-5)
    assert "now must be a number" in command("forecast", "fit.glc", "partial.csv", "--now", "soon").stderr
