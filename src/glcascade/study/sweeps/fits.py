"""Stage two of a sweep: run the estimators. They are given the cascades and never the graph."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from glcascade.cascades import Cascades
from glcascade.estimators.base import EDGE_THRESHOLD
from glcascade.fit import Fit
from glcascade.inference import lambda_path
from glcascade.study.common.seeds import seed_for
from glcascade.study.store import Config, Record
from glcascade.study.sweeps.simulations import cascades_of
from glcascade.study.sweeps.thresholds import tuned_thresholds
from glcascade.study.sweeps.together import fit_together

# Against the default tolerance, this one moves a mean F1 by over 0.001 only where the data say almost nothing.
_SOURCE_PROTOCOL = {"threshold": EDGE_THRESHOLD, "background": False, "tolerance": 1e-5}

# The study's name for each configuration of `infer`.
ARMS: dict[str, dict[str, Any]] = {
    "sparse-mle": {"method": "sparse-mle", **_SOURCE_PROTOCOL},
    "mle": {"method": "mle", **_SOURCE_PROTOCOL},
    "lasso": {"method": "lasso", **_SOURCE_PROTOCOL},
    "greedy": {"method": "greedy", "background": False},
    "adaptive": {"method": "sparse-mle", "refine": "adaptive", **_SOURCE_PROTOCOL},
    "refit": {"method": "sparse-mle", "refine": "refit", **_SOURCE_PROTOCOL},
    "debiased": {"method": "sparse-mle", "intervals": True, **_SOURCE_PROTOCOL},
    "posterior": {"method": "posterior"},
    "no-clustering": {"method": "posterior", "clustering": False},
    "no-reciprocity": {"method": "posterior", "clustering": False, "reciprocity": False},
    "flat-prior": {"method": "posterior", "clustering": False, "reciprocity": False, "degrees": False},
    "strong-only": {"method": "posterior", "threshold": EDGE_THRESHOLD},
    "default": {},
    "cice-posterior": {"model": "cice"},
    "fading-sparse-mle": {"model": "fading", "method": "sparse-mle"},
    "no-fade": {"delay": "none"},
    "exponential": {"delay": "exponential"},
    "no-ties": {"ties": False},
    "no-popularity": {"popularity": False},
    "no-audiences": {"audiences": 1},
    "no-early-birds": {"early_birds": False},
}
BASELINES = ("sparse-mle", "mle", "lasso", "greedy")


def fit_sweep(simulations: Iterable[Record], fitting: Config) -> Iterator[Record]:
    """Smaller counts use the first cascades of the same simulation."""
    for number, record in enumerate(simulations):
        everything = cascades_of(record)
        for n in fitting["cascades"]:
            cascades = everything[:n]
            for arm, constant, fit in _fits(cascades, fitting):
                labels = {
                    "simulation": number,
                    "n_cascades": n,
                    "method": arm,
                    "tuned": constant is None,
                    "constant": fit.choices.get("constant"),
                    "reciprocity": fit.choices.get("reciprocity"),
                    "unconverged": int((~fit.diagnostics["converged"]).sum()),
                }
                if fitting["tune_thresholds"] and arm in BASELINES and constant is None:
                    seed = seed_for(fitting["master_seed"], record[0], n, arm)
                    labels |= tuned_thresholds(cascades, fit, {"threads": 1, **ARMS[arm]}, seed)
                yield labels, _arrays(fit)


def _fits(cascades: Cascades, fitting: Config) -> Iterator[tuple[str, float | None, Fit]]:
    arms = [arm for arm in fitting["methods"] if len(cascades) <= fitting.get("up_to", {}).get(arm, np.inf)]
    fits = fit_together(cascades, fitting["model"], {arm: ARMS[arm] for arm in arms})
    for arm in arms:
        yield arm, None, fits[arm]
        if fitting["constants"] and arm in ("sparse-mle", "lasso"):
            path = lambda_path(cascades, constants=fitting["constants"], model=fitting["model"], threads=1, **ARMS[arm])
            yield from ((arm, constant, fit) for constant, fit in zip(fitting["constants"], path, strict=True))


def _arrays(fit: Fit) -> dict[str, np.ndarray]:
    pairs = fit.pairs
    arrays = {name: column.to_numpy() for name, column in pairs.items()}
    arrays["theta"] = fit.theta.toarray()[arrays["source"], arrays["target"]]
    compact = {"i": np.min_scalar_type(len(fit.nodes)), "f": np.float32, "b": bool}
    return {name: array.astype(compact[array.dtype.kind]) for name, array in arrays.items()}
