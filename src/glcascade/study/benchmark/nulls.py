"""How often the default finds a network in data that have none."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.inference import infer
from glcascade.io.events import read_cascades
from glcascade.study.benchmark.public import cascade_files, shuffled
from glcascade.study.common.seeds import rng_for
from glcascade.study.experiments.confounding import Tastes
from glcascade.study.experiments.worlds import World

KINDS = ("noise", "shuffled", "topics", "topics in whole steps")
NODES, CASCADES = (10, 200), (20, 1000)  # both are drawn log-uniformly


def null_table(folder: str, master_seed: int, n_each: int) -> pd.DataFrame:
    public, rows = [read_cascades(Path(folder, name)) for name in cascade_files(folder)], []
    for kind in KINDS:
        for number in range(n_each):
            rng = rng_for(master_seed, "nulls", kind, number)
            m, n = (round(np.exp(rng.uniform(*np.log(limits)))) for limits in (NODES, CASCADES))
            fit = infer(_null(kind, m, n, public[number % len(public)], rng), threads=1, check=True)
            evidence = fit.held_out.better and len(fit.edges) > 0
            sizes = {"kind": kind, "nodes": len(fit.nodes), "cascades": len(fit.task.cascades)}
            rows.append(sizes | {"model": fit.model, "evidence": evidence, "edges": len(fit.edges)})
    return pd.DataFrame(rows)


def _null(kind: str, m: int, n: int, public: Cascades, rng: np.random.Generator) -> Cascades | pd.DataFrame:
    outside = rng.uniform(2, min(12, m / 2))
    if kind == "noise":
        return World(m, n, degree=0, outside=outside, shock=rng.random() < 0.5).draw(rng)[1]
    if kind == "shuffled":
        some = public[rng.permutation(len(public))[:n]]
        busiest = np.argsort(-np.bincount(some.node), kind="stable")[:m]
        return shuffled(some.keeping(np.isin(some.node, busiest)), rng)
    topics = int(rng.integers(2, max(3, m // 8)))
    cascades = Tastes(m, n, degree=0, outside=outside, topics=topics, haste=rng.choice([0, 1])).draw(rng)[1]
    return cascades if kind == "topics" else replace(cascades, time=np.floor(cascades.time))
