"""The evidence for a pair, against counting by brute force; and every decision on old fits."""

from pathlib import Path

import numpy as np
import pytest

import glcascade as glc
from glcascade.models.shared.counts import COLUMNS

CASES = Path(__file__).parents[1] / "cases"


def lags(events, source, target):
    pairs = events[events["node"] == source].merge(events[events["node"] == target], on="cascade")
    return (pairs["time_y"] - pairs["time_x"]).to_numpy()


def counted(lags, delays):
    """A bin includes its end that is further from zero."""
    return [
        np.sum((lags > low) & (lags <= high) if high > 0 else (lags >= low) & (lags < high) if low else lags == 0)
        for low, high in zip(delays["low"], delays["high"], strict=True)
    ]


def test_the_delays_of_a_log_by_brute_force(alarms, alarm_log):
    delays = alarms.explain("power", "link").delays
    assert delays["observed"].tolist() == counted(lags(alarm_log, "power", "link"), delays)


def test_unrelated_nodes_of_a_log_meet_as_often_as_chance_says(alarms):
    explanation = alarms.explain("fan", "app")
    observed, by_chance = explanation.delays[["observed", "by_chance"]].sum()
    assert by_chance > 10 and abs(observed - by_chance) < 4 * np.sqrt(by_chance)
    assert not explanation.listed and "chance would have it" in explanation.text


def test_the_delays_of_cascades_agree_with_the_edges_counts(tree):
    explanation = tree.explain("hub", "a")
    ends = tree.nodes.get_indexer(["hub"]), tree.nodes.get_indexer(["a"])
    edge = dict(zip(COLUMNS, tree.task.model.pair_counts(tree.network, *ends)[0], strict=True))
    delays = explanation.delays
    assert delays["observed"].tolist() == counted(lags(tree.task.cascades.to_frame(), "hub", "a"), delays)
    after = delays[delays["high"] > 0]
    assert after["observed"].sum() == explanation.calendar["followed"].sum() == edge["source_first"]
    assert after["by_chance"].sum() == pytest.approx(edge["expected_by_chance"])
    assert explanation.listed and explanation.text.startswith(
        "“hub” makes “a” more likely, typically after a time of 1."
    )


def test_examples_have_the_times_of_the_file(tree):
    examples = tree.explain("hub", "a").examples
    assert examples["source_time"].tolist() == [str(60 * int(name)) for name in examples["cascade"]]
    assert examples["target_time"].tolist() == [str(60 * int(name) + 1) for name in examples["cascade"]]
    assert len(examples) == 5


def test_the_calendar_shows_when_an_edge_stopped(alarm_log):
    stopped = alarm_log[(alarm_log["node"] != "app") | (alarm_log["time"] < 10_000)]
    calendar = glc.infer(stopped, "hawkes", "sparse-mle", lam=0.001, threads=1).explain("link", "app").calendar
    is_late = calendar["since"].astype(float) > 10_000
    assert calendar["source_events"].min() > 20 and is_late.sum() >= 3
    assert calendar["caused"][is_late].sum() == 0 and calendar["caused"][~is_late][:-1].min() > 10


def test_a_grandchild_is_not_listed_because_its_parent_explains_it(alarms):
    explanation = alarms.explain("power", "app")
    assert "“power” → “app” is not listed, because “link” explains" in explanation.text
    assert explanation.rivals["parent"][0] == "link" and explanation.rivals["share"][0] > 0.9


def test_other_reasons_for_not_listing_a_pair(tree):
    assert "never follows" in tree.explain("a", "hub").text
    assert "was muted" in tree.without("hub").explain("hub", "a").text
    forbidding = glc.infer(tree.task.cascades[:300], "ic", "mle", forbid=[("hub", "a")], threads=1)
    assert "forbidden" in forbidding.explain("hub", "a").text


def test_the_sign_and_the_delay_are_in_words(alarms, with_edges):
    fit = with_edges(alarms, {("fan", "app"): -0.4}, delay=7 / alarms.task.unit)
    assert fit.explain("fan", "app").text.startswith(
        "“fan” inhibits “app”: it makes it less likely, typically after a time of 7."
    )


def test_the_command(tree, command, tmp_path):
    tree.save("fit.glc")
    assert command("explain", "fit.glc", "a", "b", "--plot", "why.png").stdout.strip() == str(tree.explain("a", "b"))
    assert (tmp_path / "why.png").read_bytes().startswith(b"\x89PNG")
    assert "two different nodes" in command("explain", "fit.glc", "a", "a").stderr
    assert "target names 'B', which is not a node" in command("explain", "fit.glc", "a", "B").stderr


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_fit_of_an_earlier_format_answers_every_question(version):
    fit = glc.load(CASES / f"fit-v{version}.glc")
    source, target = fit.edges.loc[0, ["source", "target"]]
    after = fit.explain(source, target).examples["delay"].median()
    events = glc.Cascades.from_events([0, 0], [0, 1], [0, after], [source, target], 1, repeats=fit.model == "hawkes")
    assert fit.incidents(events)["root"].tolist() == [source, source]
    assert fit.forecast(events)["size_high"].max() >= 1
    assert fit.seeds(1)["reach"][0] == pytest.approx(fit.influence()["reach"][0], rel=0.1)
    assert source not in fit.without(source).edges["source"].tolist()
