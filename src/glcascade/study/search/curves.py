"""Errors against their bounds along one parameter, for the figures."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from glcascade.study.common.seeds import rng_for
from glcascade.study.search.datasets import Datasets
from glcascade.study.search.estimation import STATEMENTS
from glcascade.study.search.instances import Instance
from glcascade.study.store import Config

FLAT = Instance("logistic", "one-source", np.array([10.0, 10.0]), 2, t=10.0, n=2000, delta=0.5)
RELAY = Instance("ic", "relay", np.array([0.6, 0.4, 0.0, 0.0]), 2, p_init=0.3, relay=0.5, delta=0.05)
WEAK_TAIL = replace(RELAY, theta=np.array([0.6, 0.4, 0.01, 0.0]))


def error_curves(master_seed: int, grid: Config) -> pd.DataFrame:
    """Theorem 1 along the threshold of its counterexample, and our two bounds along the number of cascades."""
    points = [("theorem-1", t, replace(FLAT, theta=np.array([t, t], float), t=float(t))) for t in grid["thresholds"]]
    ours = {"theorem-1-repaired": RELAY, "theorem-2-repaired": WEAK_TAIL}
    points += [(check, n, replace(ours[check], n=n)) for check, n in product(ours, grid["cascades"])]
    parts = []
    for check, x, instance in points:
        data = Datasets.sample(instance, grid["draws"], rng_for(master_seed, "curves", check, x))
        on_data = STATEMENTS[check].on_data
        assert on_data
        trials = on_data(instance, data)
        columns = {"observed": trials.observed, "bound": trials.strict_bound, "trivial": trials.trivial}
        parts.append(pd.DataFrame({"check": check, "x": x} | columns)[: grid["draws"]])
    return pd.concat(parts)
