"""The answers that lead to a decision, each beside the plain rule that it has to beat.

A baseline with a choice to make is flattered: the truth makes that choice.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from glcascade.answers.reach import best_seeds
from glcascade.answers.reverse_reachable import Graph
from glcascade.answers.sizes import size_scores
from glcascade.cascades import Cascades, series_of
from glcascade.fit import Fit
from glcascade.inference import infer
from glcascade.io.events import read_cascades
from glcascade.models.shared.delays import spread
from glcascade.runtime.compiling import Array
from glcascade.study.benchmark.known_logs import COLUMNS
from glcascade.study.benchmark.public import FITTED, twitter_file
from glcascade.study.common.seeds import rng_for
from glcascade.study.experiments.worlds import World

Row = dict[str, Any]
DAY = 86_400  # the public files count in seconds
FOLLOW_UP, SILENCE = 3 * DAY, 5 * DAY
EVENTS_SEEN, N_NEIGHBOURS = (5, 20), 5
WEIGHTS_OF_PACE = (0, 0.01, 0.03, 0.1, 0.3, 10)  # in the likeness of two cascades, beside their overlap
ALARMS, DAYS_REMEMBERED = "alarms-wireless", (1, 2, 4, 8, 16)
N_DRAWS, N_SEEDS, N_RUNS = 3, 5, 20_000
WORLDS: dict[str, dict[str, Any]] = {
    "plain": {},
    "heavy-tail": {"delay": "heavy"},
    "popularity": {"outside": 6},
    "everything": {"delay": "heavy", "outside": 6, "shock": True, "step": 0.1, "lost": 0.15},
}
WORLD_NODES, WORLD_CASCADES = 200, 1250  # four fifths of the cascades are fitted
# The roots per unit of time in a stream, where a typical delay is one; and the step to which times are rounded.
LOGS = {"quiet": (0.01, 0.0), "busy": (0.2, 0.0), "busy, rounded": (0.2, 1.0)}
LOG_NODES, LOG_STREAMS, ROOTS_PER_STREAM = 15, 10, 400
PAUSES = 2.0 ** np.arange(-4, 8, 0.25)


def decision_table(folder: str, master_seed: int) -> pd.DataFrame:
    rows = [*incident_rows(master_seed), *world_rows(master_seed)]
    if path := twitter_file(folder):
        earlier, later = by_start(read_cascades(path))
        rows += twitter_rows(infer(earlier), earlier, later)
    if (path := Path(folder, f"{ALARMS}.csv.gz")).exists():
        rows += alarm_rows(read_cascades(path, **COLUMNS[ALARMS]))
    return pd.DataFrame(rows)


def by_start(cascades: Cascades) -> tuple[Cascades, Cascades]:
    order, n_fitted = np.argsort(cascades.time_range()[0], kind="stable"), int(FITTED * len(cascades))
    return cascades[np.sort(order[:n_fitted])], cascades[np.sort(order[n_fitted:])]


def twitter_rows(fit: Fit, earlier: Cascades, later: Cascades) -> Iterator[Row]:
    last_time = max(earlier.time.max(), later.time.max())
    followed = later[later.time_range()[0] <= last_time - FOLLOW_UP]
    for n_seen in EVENTS_SEEN:
        tested = followed[followed.sizes >= n_seen]
        yield from forecast_rows("twitter, to the end", fit, earlier, tested, n_seen, None)
        tested = tested[_time_of(tested, n_seen) <= last_time - FOLLOW_UP]
        yield from forecast_rows("twitter, three days on", fit, earlier, tested, n_seen, FOLLOW_UP)
    silent = fit.forecast(followed, now=last_time + SILENCE)
    growth = (silent["size"] / silent["seen"]).mean()
    yield {"job": "forecast", "data": "twitter, after five silent days", "method": "glcascade", "growth": growth}
    yield from back_test_rows(fit, earlier, followed)


# How big will it get?


def forecast_rows(
    data: str, fit: Fit, earlier: Cascades, tested: Cascades, n_seen: int, horizon: float | None
) -> Iterator[Row]:
    truth = _size_after(tested, n_seen, horizon)
    forecast = fit.forecast(_first(tested, n_seen), horizon=horizon)
    case = {"job": "forecast", "data": data, "seen": n_seen, "n": len(tested)}
    width = (forecast["size_high"] / forecast["size_low"]).median()
    yield case | {"method": "glcascade", "width": width} | size_scores(forecast, truth)
    precedents = earlier[earlier.sizes >= n_seen]
    log_sizes = np.log(_size_after(precedents, n_seen, horizon))
    errors = [
        np.abs(centre(log_sizes[nearest], axis=1) - np.log(truth)).mean()
        for nearest in _nearest(tested, precedents, n_seen)
        for centre in (np.mean, np.median)
    ]
    yield case | {"method": "five most like", "size_error": min(errors)}


def _nearest(tested: Cascades, precedents: Cascades, n_seen: int) -> Iterator[Array]:
    """By each likeness: the overlap of the nodes seen with a precedent, less a weight times the difference in pace."""
    seen = _members(_first(tested, n_seen))
    among_its_first = (seen @ _members(_first(precedents, n_seen)).T).toarray() / n_seen
    cosine = (seen @ _members(precedents).T).toarray() / np.sqrt(n_seen * precedents.sizes)
    took, others_took = (_time_of(each, n_seen) - each.time_range()[0] for each in (tested, precedents))
    least = 0.01 * np.median(others_took) + 1e-9
    pace = np.abs(np.log((took[:, None] + least) / (others_took + least)))
    for overlap, weight in product((among_its_first, cosine), WEIGHTS_OF_PACE):
        yield np.argsort(weight * pace - overlap, axis=1, kind="stable")[:, :N_NEIGHBOURS]


def _members(cascades: Cascades) -> sparse.csr_array:
    entries = np.ones(cascades.n_events), cascades.node, cascades.start
    return sparse.csr_array(entries, shape=(len(cascades), cascades.n_nodes))


def _first(cascades: Cascades, n_events: int) -> Cascades:
    return cascades.keeping(np.arange(cascades.n_events) - cascades.start[cascades.cascade] < n_events)


def _time_of(cascades: Cascades, nth: int) -> Array:
    return cascades.time[cascades.start[:-1] + nth - 1]


def _size_after(cascades: Cascades, nth: int, horizon: float | None) -> Array:
    if horizon is None:
        return cascades.sizes
    return cascades.keeping(cascades.time <= (_time_of(cascades, nth) + horizon)[cascades.cascade]).sizes


def alarm_rows(log: Cascades) -> Iterator[Row]:
    """Each alarm's events on each device, for each day after the fitted ones, from all the events before that day."""
    cut = np.quantile(log.time, FITTED)
    fitted = log.keeping(log.time <= cut)
    fit, known = infer(fitted[fitted.sizes > 0]), fitted.sizes > 0
    log = log[known]

    def events_in(after: float, until: float) -> Array:
        inside = (log.time > after) & (log.time <= until)
        return np.bincount(series_of(log)[inside], minlength=len(log) * log.n_nodes)

    mornings = np.arange(cut, log.time.max() - DAY, DAY)
    truth = np.concatenate([events_in(now, now + DAY) for now in mornings])
    forecast = pd.concat([fit.forecast(log.keeping(log.time <= now), now, DAY) for now in mornings], ignore_index=True)
    case = {"job": "forecast", "data": f"{ALARMS}, a day on", "n": len(truth)}
    yield case | {"method": "glcascade"} | size_scores(forecast, truth, added=1)
    scores = []
    for n_days in DAYS_REMEMBERED:
        days = np.hstack([[events_in(now - (k + 1) * DAY, now - k * DAY) for k in range(n_days)] for now in mornings])
        median, low, high = np.quantile(days, [0.5, 0.05, 0.95], axis=0)
        scores.append(size_scores(pd.DataFrame({"size": median, "size_low": low, "size_high": high}), truth, added=1))
    yield case | {"method": "median of the latest days"} | min(scores, key=lambda score: score["size_error"])


# Who matters?


def back_test_rows(fit: Fit, earlier: Cascades, later: Cascades) -> Iterator[Row]:
    """The rank correlation of a later cascade's size with what was known of its first account."""
    first = later.node[later.start[:-1]]
    began = _mean_size(earlier, earlier.start[:-1])[first]
    predictors = {
        "influence": fit.influence().set_index("node")["reach"][later.nodes[first]].to_numpy(),
        "forecast from the first event": fit.forecast(_first(later, 1))["size"].to_numpy(),
        "past average of cascades begun": began,
        "past average of cascades joined": _mean_size(earlier, np.arange(earlier.n_events))[first],
    }
    groups = {"twitter": np.ones(len(later), bool), "twitter, accounts that began one before": np.isfinite(began)}
    for (data, kept), (method, predicted) in product(groups.items(), predictors.items()):
        predicted = np.nan_to_num(predicted, nan=np.median(earlier.sizes))
        correlation = stats.spearmanr(predicted[kept], later.sizes[kept]).statistic
        yield {"job": "influence", "data": data, "n": kept.sum(), "method": method, "rank_correlation": correlation}


def _mean_size(cascades: Cascades, events: Array) -> Array:
    """For each node: of the cascades in which it has one of these events; NaN if there is none."""
    sizes = pd.Series(cascades.sizes[cascades.cascade[events]])
    return sizes.groupby(cascades.node[events]).mean().reindex(range(cascades.n_nodes)).to_numpy()


def world_rows(master_seed: int) -> Iterator[Row]:
    for (name, changes), draw in product(WORLDS.items(), range(N_DRAWS)):
        rng = rng_for(master_seed, "decisions", name, draw)
        graph, cascades, _ = World(WORLD_NODES, WORLD_CASCADES, **changes).draw(rng)
        cascades = cascades[cascades.sizes > 0]
        n_fitted = int(FITTED * len(cascades))
        earlier, later = cascades[:n_fitted], cascades[n_fitted:]
        fit, n_seen = infer(earlier), EVENTS_SEEN[0]
        rows = [*seed_rows(name, fit, earlier, graph, rng)]
        rows += forecast_rows(name, fit, earlier, later[later.sizes >= n_seen], n_seen, None)
        yield from (row | {"draw": draw} for row in rows)


def seed_rows(
    data: str, fit: Fit, cascades: Cascades, graph: sparse.csr_array, rng: np.random.Generator
) -> Iterator[Row]:
    """Every choice is judged by simulating forwards on the true graph."""
    by_target = graph.tocsc()
    true_graph = Graph(by_target.indptr.astype(np.int64), by_target.indices.astype(np.int64), by_target.data)
    best = _true_reach(graph, best_seeds(true_graph, N_SEEDS, rng)[0], N_RUNS, rng)
    past_average = np.nan_to_num(_mean_size(cascades, cascades.start[:-1]))
    picks = {
        "glcascade": fit.nodes.get_indexer(fit.seeds(N_SEEDS)["node"]),
        "past average": np.argsort(-past_average, kind="stable")[:N_SEEDS],
    }
    for method, nodes in picks.items():
        share = _true_reach(graph, nodes, N_RUNS, rng) / best
        yield {"job": "seeds", "data": data, "method": method, "share_of_best": share}

    influence = fit.influence().set_index("node").loc[fit.nodes]
    truth = np.array([_true_reach(graph, np.array([node]), N_RUNS // 4, rng) for node in range(graph.shape[0])])
    yield {
        "job": "influence",
        "data": data,
        "method": "glcascade",
        "rank_correlation": stats.spearmanr(influence["reach"], truth).statistic,
        "reach_over_truth": influence["reach"].sum() / truth.sum(),
        "reach_coverage": np.mean((influence["reach_low"] <= truth) & (truth <= influence["reach_high"])),
    }


def _true_reach(graph: sparse.csr_array, seeds: Array, n_runs: int, rng: np.random.Generator) -> float:
    arrivals = np.repeat(np.arange(n_runs), len(seeds)), np.tile(seeds, n_runs), np.zeros(n_runs * len(seeds))
    return spread(graph, np.ones(1), arrivals, n_runs, rng)[0].n_events / n_runs - len(seeds)


# Incidents.


def incident_rows(master_seed: int) -> Iterator[Row]:
    """One log is fitted, and another from the same network is grouped."""
    for (name, (rate, step)), draw in product(LOGS.items(), range(N_DRAWS)):
        rng = rng_for(master_seed, "incidents", name, draw)
        shape = LOG_NODES, LOG_NODES
        weights = np.triu(rng.random(shape) < 3 / LOG_NODES, 1) * rng.uniform(0.3, 0.8, shape)
        delays = rng.lognormal(0, 0.5, shape)
        fitted, _ = log_with_roots(weights, delays, rate, step, rng)
        log, true_root = log_with_roots(weights, delays, rate, step, rng)
        table = infer(fitted, "hawkes").incidents(log)
        root = np.flatnonzero(table["is_root"])[table["incident"]]

        case = {"job": "incidents", "data": name, "draw": draw, "n": log.n_events}
        case["true_consequences"] = np.mean(true_root != np.arange(log.n_events))
        stated = {"mean_root_probability": table["root_probability"].mean()}
        yield case | {"method": "glcascade"} | grouping_scores(root, true_root) | stated
        by_pause = [grouping_scores(roots_by_pause(log, pause), true_root) for pause in PAUSES]
        best = max(by_pause, key=lambda scores: scores["pair_f1"])
        yield case | {"method": "pause"} | best | {"right_root": max(scores["right_root"] for scores in by_pause)}


def log_with_roots(
    weights: Array, delays: Array, rate: float, step: float, rng: np.random.Generator
) -> tuple[Cascades, Array]:
    """A branching process on a graph with no cycle, and each event's true root. `delays` are each edge's median."""
    n_roots = LOG_STREAMS * ROOTS_PER_STREAM
    node, time = rng.integers(len(weights), size=n_roots), rng.uniform(0, ROOTS_PER_STREAM / rate, n_roots)
    generations = [pd.DataFrame({"root": np.arange(n_roots), "node": node, "time": time})]
    while len(latest := generations[-1]):
        root, node, time = (latest[name].to_numpy() for name in ("root", "node", "time"))
        n_children = rng.poisson(weights[node])
        parent, child = np.divmod(np.repeat(np.arange(n_children.size), n_children.ravel()), len(weights))
        delay = delays[node[parent], child] * rng.lognormal(0, 0.5, len(child))
        generations.append(pd.DataFrame({"root": root[parent], "node": child, "time": time[parent] + delay}))
    events = pd.concat(generations, ignore_index=True)
    events["stream"] = events["root"] // ROOTS_PER_STREAM
    if step:
        events["time"] = step * np.floor(events["time"] / step)
    # Tied events are listed by node. The nodes are renumbered, or that order would give away the causes.
    events["node"] = np.random.default_rng(0).permutation(len(weights))[events["node"]]
    events = events.sort_values(["stream", "time", "node"], kind="stable")
    log = Cascades.from_events(events["stream"], events["node"], events["time"], range(len(weights)), LOG_STREAMS)
    return replace(log, repeats=True), np.argsort(events.index)[events["root"]]


def roots_by_pause(log: Cascades, pause: float) -> Array:
    begins = (np.diff(log.cascade, prepend=-1) != 0) | (np.diff(log.time, prepend=-np.inf) > pause)
    return np.flatnonzero(begins)[np.cumsum(begins) - 1]


def grouping_scores(root: Array, true_root: Array) -> dict[str, float]:
    """F1 is over the pairs of events that are in one incident."""

    def n_pairs(group: Array) -> float:
        sizes = np.unique(group, return_counts=True)[1]
        return float(np.sum(sizes * (sizes - 1) / 2))

    in_both = n_pairs(root.astype(np.int64) * len(root) + true_root)
    return {
        "pair_f1": 2 * in_both / (n_pairs(root) + n_pairs(true_root)),
        "right_root": float(np.mean(root == true_root)),
        "consequences": float(np.mean(root != np.arange(len(root)))),
    }
