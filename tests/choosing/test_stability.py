"""What users take for granted: the list of edges hardly changes with what should not matter."""

import numpy as np
import pandas as pd
import pytest

import glcascade as glc
from glcascade.study.experiments.confounding import Tastes

pytestmark = pytest.mark.filterwarnings("ignore::glcascade.errors.ReadingWarning")

BEGIN, SPAN = 1.7e9, 3e6  # in seconds
ALIKE = 0.9  # the F1 of one list against another


def cascades(rng):
    """Among like nodes, so that the fit has audiences to draw."""
    graph, drawn = Tastes(nodes=30, cascades=500, degree=2, outside=3, topics=3).draw(rng)
    events = drawn.to_frame()
    began = np.sort(rng.uniform(0, SPAN, len(drawn)))[events["cascade"]]
    events = events.assign(node="n" + events["node"].astype(str), time=BEGIN + began + 60 * events["time"])
    return events, {(f"n{i}", f"n{j}") for i, j in zip(*graph.nonzero(), strict=True)}


def log(rng):
    """Twelve nodes that fire by themselves, and ten edges with no cycle."""
    pairs = rng.permutation(np.transpose(np.triu_indices(12, 1)))[:10]
    times = [rng.uniform(0, SPAN, 200) for _ in range(12)]
    for i, j in sorted(map(tuple, pairs)):
        causes = times[i][rng.random(len(times[i])) < 0.4]
        times[j] = np.append(times[j], causes + rng.exponential(30, len(causes)))
    events = pd.concat(pd.DataFrame({"node": f"n{j}", "time": BEGIN + time}) for j, time in enumerate(times))
    return events.sort_values("time", ignore_index=True), {(f"n{i}", f"n{j}") for i, j in pairs}


def listed(events, **options):
    edges = glc.infer(events, threads=1, **options).edges
    return set(zip(edges["source"], edges["target"], strict=True))


def likeness(ours, theirs):
    return 2 * len(ours & theirs) / (len(ours) + len(theirs))


def renamed(events, later, rng):
    """The rows are shuffled too, since nodes may be numbered as they come."""
    names = events["node"].unique()
    new = dict(zip(names, rng.permutation(names), strict=True))
    old = {name: before for before, name in new.items()}
    edges = listed(events.assign(node=events["node"].map(new)).sample(frac=1, random_state=rng))
    return {(old[source], old[target]) for source, target in edges}


def with_another_seed(events, later, rng):
    return listed(events, seed=1)


def in_hours_from_another_origin(events, later, rng):
    return listed(events.assign(time=(events["time"] - BEGIN) / 3600 + 17))


def with_one_off_nodes(events, later, rng):
    once = events.sample(8, random_state=rng)
    once = once.assign(node=[f"once{k}" for k in range(8)], time=once["time"] + rng.uniform(0, 3600, 8))
    return listed(pd.concat([events, once]))


def with_a_row_from_1970(events, later, rng):
    times = events["time"].to_numpy(copy=True)
    times[rng.integers(len(times))] = 0
    return listed(events.assign(time=times))


def with_a_twentieth_more(events, later, rng):
    return listed(pd.concat([events, later]))


CHANGES = [
    renamed,
    with_another_seed,
    in_hours_from_another_origin,
    with_one_off_nodes,
    with_a_row_from_1970,
    with_a_twentieth_more,
]


def fitted(world, seed):
    """The events, those that came after them, and the edges listed, which must be about right to be worth keeping."""
    events, truth = world(np.random.default_rng(seed))
    order = events.get("cascade", events["time"])
    is_later = order > order.quantile(1 / 1.05)
    edges = listed(events[~is_later])
    assert likeness(edges, truth) > 0.8
    return events[~is_later], events[is_later], edges


@pytest.fixture(scope="module", params=[cascades, log])
def first_fit(request):
    return fitted(request.param, seed=0)


@pytest.mark.parametrize("change", CHANGES)
def test_the_list_hardly_changes(first_fit, change):
    events, later, edges = first_fit
    assert likeness(change(events, later, np.random.default_rng(1)), edges) >= ALIKE
