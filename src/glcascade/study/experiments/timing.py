"""Run times. The DAG gives these jobs the whole machine, and nothing is timed before it has compiled."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glcascade.choosing.setup import set_up
from glcascade.estimators import METHODS
from glcascade.graphs import paper_graph
from glcascade.inference import infer
from glcascade.settings import BACKENDS, Settings
from glcascade.simulation import simulate
from glcascade.study.common.seeds import seed_for
from glcascade.study.store import Config
from glcascade.study.sweeps.fits import ARMS

# A fit without cvxpy can take a twentieth of a millisecond, so its time is the best of many. Each turn runs it back to
# back, which warms the processor's caches.
TURNS, BACK_TO_BACK = 20, 2


class _Timed(NamedTuple):
    labels: dict[str, Any]
    work: Callable[[], Any]
    is_brief: bool


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The fastest of `repeats` runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def runtime_table(master_seed: int, n_seeds: int, grid: Config) -> pd.DataFrame:
    """One node of a Barabasi-Albert graph, from the shared timeline to its weights.

    The node is the last to arrive, so that its degree is the same at every size. All sizes take turns, so that a
    slow spell of the machine does not fall on one of them and bend a slope.
    """
    points = [("nodes", m, grid["at_cascades"]) for m in grid["nodes"]]
    points += [("cascades", grid["at_nodes"], n) for n in grid["cascades"]]
    for fit in _node_fits(master_seed, grid, *points[0], seed=0):
        fit.work()  # compiles and imports
    rows = []
    for seed in range(n_seeds):
        fits = [fit for point in points for fit in _node_fits(master_seed, grid, *point, seed)]
        rows += [fit.labels | {"seconds": seconds(fit.work)} for fit in fits if not fit.is_brief]
        brief = [fit for fit in fits if fit.is_brief]
        times = np.min([[seconds(fit.work, BACK_TO_BACK) for fit in brief] for _ in range(TURNS)], axis=0)
        rows += [fit.labels | {"seconds": took} for fit, took in zip(brief, times, strict=True)]
    return pd.DataFrame(rows)


def _node_fits(master_seed: int, grid: Config, axis: str, m: int, n: int, seed: int) -> Iterator[_Timed]:
    stream = seed_for(master_seed, "runtime", m, n, seed)
    graph = paper_graph("barabasi-albert", seed=stream, nodes=m, attachments=grid["attachments"])
    cascades = simulate(graph, "ic", n, grid["p_init"], stream)
    for backend, method in product(BACKENDS, ("sparse-mle", "mle", "lasso", "greedy")):
        estimator = METHODS[method]
        wanted = {"lam": grid["lam"], "backend": backend}
        options = {name: value for name, value in wanted.items() if name in estimator.options}
        task = set_up(cascades, "ic", method, Settings(**options)).task
        labels = {"axis": axis, "nodes": m, "n_cascades": n, "seed": seed, "backend": backend, "method": method}
        work = partial(estimator.fit_node, task, estimator.plan(task), m - 1)
        yield _Timed(labels, work, is_brief=options.get("backend") != "cvxpy")


def posterior_time_table(master_seed: int, n_seeds: int, sizes: Config, cascades: Config) -> pd.DataFrame:
    """Whole graphs on one thread: the posterior against sparse-mle with its search for lambda."""
    rows: list[dict[str, Any]] = []
    for seed, (graph, n) in product(range(n_seeds), cascades.items()):
        stream = seed_for(master_seed, "posterior-time", graph, seed)
        data = simulate(paper_graph(graph, seed=stream, **sizes.get(graph, {})), "ic", n, seed=stream)
        for method in ("sparse-mle", "posterior"):
            work = partial(infer, data, "ic", threads=1, **ARMS[method])
            took = seconds(work, 2 if len(rows) < 2 else 1)  # each method's first run loads its kernels
            rows.append({"graph": graph, "n_cascades": n, "seed": seed, "method": method, "seconds": took})
    return pd.DataFrame(rows)
