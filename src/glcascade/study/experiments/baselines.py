"""NetInf, NetRate and plain counting, on the very cascades that our methods get."""

from dataclasses import fields
from itertools import product

import numpy as np
import pandas as pd

from glcascade.metrics import precision_recall
from glcascade.runtime.compiling import Array
from glcascade.study.baselines.tuning import tuned
from glcascade.study.common.seeds import rng_for
from glcascade.study.experiments.confounding import Tastes
from glcascade.study.experiments.worlds import World, listed_worlds
from glcascade.study.store import Config


def baseline_table(master_seed: int, n_seeds: int, grids: dict[str, Config]) -> pd.DataFrame:
    """`f1` is with no knowledge of the graph. `f1_told` is told the number of edges, and gets its best setting."""
    rows = []
    for table, kind in (("worlds", World), ("confounding", Tastes)):
        for (name, changes), seed in product(listed_worlds(grids[table]), range(n_seeds)):
            if not changes.keys() <= {each.name for each in fields(kind)}:
                continue  # a world of another kind, which tests a part of our own model
            graph, cascades, *_ = kind(**grids[table]["size"], **changes).draw(rng_for(master_seed, table, name, seed))
            true, labels = graph.toarray() > 0, {"table": table, "world": name, "seed": seed}
            for method, (edges, ranks) in tuned(cascades, rng_for(master_seed, "baselines", labels)):
                told = max(_f1(rank < true.sum(), true) for rank in ranks)
                scores = {"f1": _f1(edges, true), "edges": edges.sum(), "f1_told": told}
                rows.append(labels | {"method": method, "has_network": true.any()} | scores)
    return pd.DataFrame(rows)


def _f1(edges: Array, true: Array) -> float:
    return precision_recall(*(int(np.sum(pairs)) for pairs in (edges, true, edges & true)))["f1"]
