"""A task with its estimate: the fitted model, ready to meet other cascades."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.cascades import Cascades, node_index
from glcascade.clock import on_clock
from glcascade.errors import InputError, warn
from glcascade.estimators.base import Estimate
from glcascade.fading.likelihood import Fitted
from glcascade.io.events import as_cascades
from glcascade.jit import Array
from glcascade.models import get_model
from glcascade.task import Task

_DAYS = {
    "seconds": 1 / 86400,
    "days": 1.0,
    "weeks": 7.0,
    "months": 365.25 / 12,
    "quarters": 365.25 / 4,
    "years": 365.25,
}


@dataclass(frozen=True, eq=False)
class FittedNetwork:
    """Everything is on the model's clock, and every pair with any weight counts, not only the selected edges."""

    task: Task
    estimate: Estimate

    @property
    def n_nodes(self) -> int:
        return self.task.cascades.n_nodes

    def column(self, name: str) -> Array:
        return self.estimate.pairs[name].to_numpy()

    @cached_property
    def theta(self) -> sparse.csr_array:
        return sparse.csr_array(
            (self.column("theta"), (self.column("source"), self.column("target"))), (self.n_nodes,) * 2
        )

    @cached_property
    def intercept(self) -> Array:
        return self.estimate.nodes["intercept"].to_numpy(float)

    @cached_property
    def fading(self) -> Fitted:
        assert self.estimate.fade is not None
        source, target, theta = (self.column(name) for name in ("source", "target", "theta"))
        return Fitted(source, target, theta, self.intercept, self.estimate.fade, self.task.settings.popularity)

    def read(self, source: Any) -> Cascades:
        """Cascades in the fit's unit of time, on the fit's nodes followed by any that it does not know."""
        known = self.task.cascades
        cascades = as_cascades(source, recurrent=known.recurrent, like=known.columns)
        if cascades.recurrent != known.recurrent:
            raise InputError("the fit and these cascades must both be of state sequences, or both of infection times")
        position = pd.Index(list(map(str, known.nodes))).get_indexer(list(map(str, cascades.nodes)))
        new = (position < 0) & (np.bincount(cascades.node, minlength=cascades.n_nodes) > 0)
        position[new] = known.n_nodes + np.arange(new.sum())
        notes = {
            "nodes that the fit does not know": int(new.sum()),
            "events of those nodes": int(new[cascades.node].sum()),
        }
        if new.any():
            first = str(cascades.nodes[new][0])
            warn(f"{new.sum():,} nodes, such as {first!r}, are not in the fit and have no edges")
        units = _DAYS.get(cascades.time_unit or ""), _DAYS.get(known.time_unit or "")
        scale = units[0] / units[1] if units[0] and units[1] else 1.0
        return replace(
            cascades,
            nodes=node_index([*known.nodes, *cascades.nodes[new]]),
            node=position[cascades.node].astype(np.uint32),
            time=scale * cascades.time,
            end=None if cascades.end is None else scale * cascades.end,
            notes=cascades.notes | {what: count for what, count in notes.items() if count},
        )

    def on_clock(self, cascades: Cascades) -> Cascades:
        task = self.task
        eps = task.unit if task.cascades.step else task.settings.eps or 0.0
        return on_clock(cascades, get_model(task.model.name), eps, task.settings.window, task.unit).cascades

    def task_on(self, clocked: Cascades) -> Task:
        """For the events of the nodes that the fit knows."""
        known = replace(clocked.keeping(clocked.node < self.n_nodes), nodes=self.task.cascades.nodes)
        return replace(self.task, cascades=known, allowed=None)
