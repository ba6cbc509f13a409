"""Stage two of a sweep: run the estimators. They are given the cascades and never the graph."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from glcascade.cascades import Cascades
from glcascade.choosing.setup import set_up
from glcascade.estimators.base import EDGE_THRESHOLD
from glcascade.estimators.posterior.prior import PARTS
from glcascade.fit import Fit
from glcascade.inference import infer, lambda_path
from glcascade.runtime.threads import off_main_thread, one_blas_thread
from glcascade.settings import Settings
from glcascade.study.common.seeds import seed_for
from glcascade.study.store import Config, Record
from glcascade.study.sweeps.simulations import cascades_of
from glcascade.study.sweeps.thresholds import tuned_thresholds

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
            for arm, constant, fit in _fits(everything[:n], fitting):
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
                    labels |= tuned_thresholds(everything[:n], fit, {"threads": 1, **ARMS[arm]}, seed)
                yield labels, _arrays(fit)


def _fits(cascades: Cascades, fitting: Config) -> Iterator[tuple[str, float | None, Fit]]:
    arms = [arm for arm in fitting["methods"] if len(cascades) <= fitting.get("up_to", {}).get(arm, np.inf)]
    together = off_main_thread(partial(_under_each_prior, cascades, fitting["model"], arms))
    for arm in arms:
        options = {"model": fitting["model"], "threads": 1, **ARMS[arm]}
        yield arm, None, together[arm] if arm in together else infer(cascades, **options)
        if fitting["constants"] and arm in ("sparse-mle", "lasso"):
            path = lambda_path(cascades, constants=fitting["constants"], **options)
            yield from ((arm, constant, fit) for constant, fit in zip(fitting["constants"], path, strict=True))


@one_blas_thread()
def _under_each_prior(cascades: Cascades, model: str, arms: list[str]) -> dict[str, Fit]:
    """What `infer` gives for the arms that differ in the prior alone. That acts last, so they screen only once."""
    fits, screened = {}, None
    for arm in arms:
        switches = {name: value for name, value in ARMS[arm].items() if name in PARTS}
        if ARMS[arm] == {"method": "posterior", **switches}:
            setup = set_up(cascades, model, "posterior", Settings(threads=1, **switches))
            estimator, task = setup.estimator, setup.task
            if screened is None:
                plan = estimator.plan(task)
                screened = estimator.fit_nodes(task, plan, np.arange(cascades.n_nodes))
            fits[arm] = Fit(setup, estimator.merge(task, plan, screened))
    return fits


def _arrays(fit: Fit) -> dict[str, np.ndarray]:
    pairs = fit.pairs
    arrays = {name: column.to_numpy() for name, column in pairs.items()}
    arrays["theta"] = fit.theta.toarray()[arrays["source"], arrays["target"]]
    compact = {"i": np.min_scalar_type(len(fit.nodes)), "f": np.float32, "b": bool}
    return {name: array.astype(compact[array.dtype.kind]) for name, array in arrays.items()}
