"""Stage three of a sweep: compare fits with the truth, in tidy tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glcascade.estimators.base import EDGE_THRESHOLD
from glcascade.estimators.posterior.selection import select
from glcascade.jit import Array
from glcascade.metrics import precision_recall
from glcascade.study.simulations import cascades_of, dense
from glcascade.study.store import Record, load_records

KEYS = ["sweep", "graph", "variant", "model", "nodes", "p_init", "seed"]
FDR = 0.1
CALIBRATION_FLOOR = 0.05
SHALLOW_DEPTH = 3
Arrays = Mapping[str, Array]


def _with_truth(simulations: Sequence[str], fits: Sequence[str]) -> Iterator[tuple[Record, Arrays]]:
    for simulation_path, fit_path in zip(simulations, fits, strict=True):
        truths = [
            (
                {key: labels[key] for key in KEYS},
                {name: dense(arrays, name, labels["nodes"]) for name in ("theta", "weight", "strong")},
            )
            for labels, arrays in load_records(simulation_path)
        ]
        for labels, arrays in load_records(fit_path):
            setting, truth = truths[labels.pop("simulation")]
            yield (setting | labels, arrays), truth


def score_table(simulations: Sequence[str], fits: Sequence[str], symmetrise: bool = False) -> pd.DataFrame:
    """A row per fit. `symmetrise` adds sparse-mle averaged with its transpose, as method `symmetrised`."""
    rows = []
    for (labels, fit), truth in _with_truth(simulations, fits):
        theta, selected = (dense(fit, name, labels["nodes"]) for name in ("theta", "selected"))
        rows.append(labels | _recovery(theta, selected, truth) | _uncertainty(fit, truth))
        if symmetrise and labels["method"] == "sparse-mle":
            theta = (theta + theta.T) / 2
            rows.append(labels | {"method": "symmetrised"} | _recovery(theta, theta > EDGE_THRESHOLD, truth))
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def _recovery(theta: Array, selected: Array, truth: Arrays) -> dict[str, float]:
    strong = truth["strong"]
    scores = precision_recall(selected.sum(), strong.sum(), (selected & strong).sum())
    return scores | {"l2_error": float(np.linalg.norm(theta - truth["theta"]))}


def _uncertainty(fit: Arrays, truth: Arrays) -> dict[str, float]:
    if "probability" not in fit:
        return {}
    strong, weight = (truth[name][fit["source"], fit["target"]] for name in ("strong", "weight"))
    bins = _calibration_bins(fit, truth)
    covered = (fit["weight_low"] <= weight) & (weight <= fit["weight_high"])
    discoveries = select(fit["probability"].astype(float), FDR)
    return {
        "calibration_error": np.average((bins["predicted"] - bins["observed"]).abs(), weights=bins["pairs"]),
        "false_discoveries": np.sum(~strong[discoveries]) / max(discoveries.sum(), 1),
        "coverage": covered[strong & fit["selected"]].mean(),
    }


def _calibration_bins(fit: Arrays, truth: Arrays) -> pd.DataFrame:
    """Ten equal bins of predicted probability, over the pairs above the floor."""
    pairs = pd.DataFrame({"predicted": fit["probability"], "observed": truth["strong"][fit["source"], fit["target"]]})
    pairs = pairs[pairs["predicted"] > CALIBRATION_FLOOR].astype(float)
    groups = pairs.groupby((10 * pairs["predicted"]).astype(int).clip(upper=9).rename("bin"))
    return groups.mean().assign(pairs=groups.size()).reset_index()


def calibration_table(simulations: Sequence[str], fits: Sequence[str]) -> pd.DataFrame:
    """Pooled over seeds."""
    keys, parts = ["graph", "variant", "model", "n_cascades", "method"], []
    for (labels, fit), truth in _with_truth(simulations, fits):
        if labels["method"] in ("posterior", "strong-only"):
            parts.append(_calibration_bins(fit, truth).assign(**{key: labels[key] for key in keys}))
    table = pd.concat(parts)
    table[["predicted", "observed"]] = table[["predicted", "observed"]].mul(table["pairs"], axis=0)
    table = table.groupby([*keys, "bin"], as_index=False).sum()
    table[["predicted", "observed"]] = table[["predicted", "observed"]].div(table["pairs"], axis=0)
    return table


def edge_table(simulations: Sequence[str], fits: Sequence[str], **chosen: Any) -> pd.DataFrame:
    """Every true or selected edge of the one fit with the `chosen` labels."""
    for (labels, fit), truth in _with_truth(simulations, fits):
        if chosen.items() <= labels.items():
            found = dense(fit, "selected", labels["nodes"])
            source, target = np.nonzero(found | truth["strong"])
            status = {"true": truth["strong"][source, target], "found": found[source, target]}
            return pd.DataFrame(chosen | {"source": source, "target": target} | status)
    raise KeyError(f"no fit has the labels {chosen}")


def cascade_table(simulations: Sequence[str]) -> pd.DataFrame:
    """The size of each graph, and the depth of its cascades: the step of their last infection."""
    rows = []
    for path in simulations:
        for labels, arrays in load_records(path):
            cascades = cascades_of((labels, arrays))
            depth = cascades.time_range()[1]
            shape = {"edges": arrays["strong"].sum(), "n_cascades": len(cascades), "mean_size": cascades.sizes.mean()}
            depths = {"mean_depth": depth.mean(), "share_deep": np.mean(depth > SHALLOW_DEPTH)}
            rows.append({key: labels[key] for key in KEYS} | shape | depths)
    return pd.DataFrame(rows)
