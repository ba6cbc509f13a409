"""tick's estimators on a log. Their time scale is tuned as our choices are, by the likelihood of the latest fifth."""

import json
import resource
import subprocess
import sys
import time
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.problem.clock import elapsed
from glcascade.problem.split import time_slices
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import one_blas_thread
from glcascade.study.benchmark.known_logs import known_logs, median_gap, ranked

METHODS = ("HawkesExpKern", "HawkesADM4")
SCALES = 4.0 ** np.arange(-4, 3)  # the decay times that are tried, in median gaps
FLOOR = 1e-3  # of a node's mean rate, so that an event that a fit calls impossible does not decide the tuning
MOST_BYTES = 8 * 2**30  # for one estimator on one log


class Tuned(NamedTuple):
    strength: Array  # sources x targets
    at_each_scale: list[Array]  # the same from the earliest four fifths
    seconds: float
    seconds_without_tuning: float


def tuned(method: str, log: Cascades) -> Tuned:
    log = replace(log, time=elapsed(log) / median_gap(log))
    log = replace(log, end=log.time_range()[1] + 1)
    training, heldout = (time_slices(log, [part]) for part in ((0, 0.8), (0.8, 1)))
    floor = FLOOR * np.bincount(log.node) / np.sum(log.time_range()[1] + 1)
    start = time.perf_counter()
    scores, strengths = [], []
    for scale in SCALES:
        fit = _fitted(method, scale, training)
        scores.append(fit.score(*_events(heldout), baseline=np.maximum(fit.baseline, floor)))
        strengths.append(fit.get_kernel_norms().T)
    tuning_end = time.perf_counter()
    strength = _fitted(method, SCALES[np.nanargmax(scores)], log).get_kernel_norms().T
    end = time.perf_counter()
    return Tuned(strength, strengths, end - start, end - tuning_end)


def _fitted(method: str, scale: float, log: Cascades) -> Any:
    from tick.hawkes import HawkesADM4, HawkesExpKern

    learner = HawkesADM4(1 / scale) if method == "HawkesADM4" else HawkesExpKern(1 / scale, max_iter=1000)
    learner.fit(_events(log)[0])
    return learner


def _events(log: Cascades) -> tuple[list[list[Array]], Array]:
    streams = [log[int(s)] for s in np.flatnonzero(log.sizes)]
    assert log.end is not None
    return [[each.time[each.node == j] for j in range(log.n_nodes)] for each in streams], log.end[log.sizes > 0]


def ranking_table(folder: str, most_seconds: float) -> pd.DataFrame:
    """Each fit has a process of its own, so that one which takes too long or too much memory can be given up."""
    rows = [
        {"file": log.name, "method": method} | _in_a_process(folder, log.name, method, most_seconds)
        for log in known_logs(folder)
        for method in METHODS
    ]
    return pd.DataFrame(rows, columns=["file", "method", "outcome", "average_precision", "right_of_top", "seconds"])


def _in_a_process(folder: str, name: str, method: str, most_seconds: float) -> dict[str, Any]:
    if find_spec("tick") is None:
        return {"outcome": "tick is not installed"}
    command = [sys.executable, "-m", __name__, folder, name, method]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=most_seconds)
    except subprocess.TimeoutExpired:
        return {"outcome": f"not finished in {most_seconds:g} s"}
    if done.returncode:
        last_line = done.stderr.strip().rpartition("\n")[2]
        return {"outcome": f"failed: {last_line or f'exit code {done.returncode}'}"}
    return {"outcome": "finished"} | json.loads(done.stdout.splitlines()[-1])


@one_blas_thread()
def _print_scores(folder: str, name: str, method: str) -> None:
    log = next(log for log in known_logs(folder) if log.name == name)
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    fit = tuned(method, log.row_by_row)
    print(json.dumps(log.ranking_scores(*ranked(fit.strength)) | {"seconds": fit.seconds}))


if __name__ == "__main__":
    _print_scores(*sys.argv[1:])
