"""One inference as separate jobs: plan once, fit shards of nodes anywhere, merge.

The files between the steps are scratch: they are pickles, valid only for the version that wrote them.
"""

import pickle
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from glcascade import __version__
from glcascade.cascades import Cascades
from glcascade.choosing.setup import Setup, set_up
from glcascade.errors import InputError, as_list
from glcascade.estimators.base import Estimate
from glcascade.fit import Fit
from glcascade.inference import checked_first, concluded
from glcascade.io.output import atomic
from glcascade.runtime.threads import off_main_thread, one_blas_thread
from glcascade.runtime.workers import opened
from glcascade.settings import Settings


@one_blas_thread()
def plan(cascades: Cascades, path: Path, model: str | None = None, method: str | None = None, **options: Any) -> None:
    """Make the choices that all shards share: model, method, and the penalty or the first prior."""
    setup = set_up(cascades, model, method, Settings.of(**options))
    with opened(setup.task.settings.workers) as workers:
        setup = checked_first(replace(setup, task=setup.task.on_workers(workers)))
        shared = setup.estimator.plan(setup.task.on_workers(None))  # it outlives them
    settled = {"reasons": setup.reasons, "needs_evidence": setup.needs_evidence, "check": setup.check}
    options |= {"workers": setup.task.settings.workers}  # none, if the chosen model has no use for them
    _dump((cascades, setup.task.model.name, setup.method, options, settled, shared), path)


@one_blas_thread()
def fit_shard(plan_path: Path, shard: int, n_shards: int, path: Path, threads: int = 1) -> None:
    """Fit every `n_shards`-th node, which spreads heavy and light nodes evenly."""
    setup, shared = _resume(plan_path, threads)
    nodes = np.arange(shard, setup.task.cascades.n_nodes, n_shards)
    _dump(setup.estimator.fit_nodes(setup.task, shared, nodes), path)


@one_blas_thread()
def merge(plan_path: Path, shard_paths: Sequence[Path], threads: int = 1) -> Fit:
    setup, shared = _resume(plan_path, threads)
    estimate = Estimate.concatenate([_load(path) for path in as_list("shard_paths", shard_paths, "paths")])
    if not np.array_equal(estimate.nodes.index, np.arange(setup.task.cascades.n_nodes)):
        raise InputError("the shards do not cover each node once")
    with opened(setup.task.settings.workers) as workers:
        result = off_main_thread(lambda: setup.estimator.merge(setup.task.on_workers(workers), shared, estimate))
        return concluded(setup, result)


def _resume(path: Path, threads: int) -> tuple[Setup, Any]:
    cascades, model, method, options, settled, shared = _load(path)
    setup = set_up(cascades, model, method, Settings.of(**options | {"threads": threads}))
    return replace(setup, **settled), shared


def _dump(content: Any, path: Path) -> None:
    with atomic(path) as file:
        pickle.dump(__version__, file)
        pickle.dump(content, file)


def _load(path: Path) -> Any:
    with Path(path).open("rb") as file:
        if (version := pickle.load(file)) != __version__:
            raise InputError(f"{path} is scratch from glcascade {version}; delete it and run again")
        return pickle.load(file)
