"""Model hawkes against tick's estimators, on one thread. tick is told the number of edges."""

import time
from collections.abc import Iterator
from typing import Any

import pandas as pd

from glcascade.cascades import Cascades
from glcascade.inference import infer
from glcascade.metrics import score
from glcascade.runtime.threads import one_blas_thread
from glcascade.study.benchmark.known_logs import known_logs, ranked, told_f1
from glcascade.study.benchmark.tick_fits import METHODS, tuned
from glcascade.study.common.seeds import rng_for
from glcascade.study.experiments.logs import WORLDS, LogWorld

TIMED = ("alarms-wireless", "alarms-contest", "spikes")


def _logs(folder: str | None, master_seed: int) -> Iterator[tuple[str, Cascades, Any]]:
    for name in ("plain", "rivals"):
        graph, log = LogWorld(**WORLDS[name]).draw(rng_for(master_seed, "tick", name))
        yield name, log, graph
    yield from (log for log in known_logs(folder) if log.name in TIMED)


@one_blas_thread()
def tick_table(folder: str | None, master_seed: int) -> pd.DataFrame:
    infer(LogWorld(nodes=10, events=500).draw(rng_for(master_seed))[1])  # loads the kernels
    rows = []
    for name, log, truth in _logs(folder, master_seed):
        start = time.perf_counter()
        f1 = score(infer(log, threads=1), truth)["f1"]
        rows.append({"log": name, "method": "glcascade", "f1": f1, "seconds": time.perf_counter() - start})
        for method in METHODS:
            fit = tuned(method, log)
            rows.append(
                {
                    "log": name,
                    "method": method,
                    "f1": told_f1(*ranked(fit.strength), log, truth),
                    "f1_at_best_scale": max(told_f1(*ranked(each), log, truth) for each in fit.at_each_scale),
                    "seconds": fit.seconds,
                    "seconds_without_tuning": fit.seconds_without_tuning,
                }
            )
    return pd.DataFrame(rows)
