"""What an estimator must provide, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

EDGE_THRESHOLD = 0.1  # the source paper's
WEAK = 0.25  # of the typical weight; below it, l1 mostly leaves false edges
INTERVAL = (0.05, 0.95)  # the ends of a weight's interval
AS_CONTACTS = "events per contact"  # a key of `Estimate.choices` that only a fit which ranks pairs as contacts has


class NodeFit(NamedTuple):
    """One node's parents, with theta on the model's clock."""

    sources: Array
    theta: Array
    n_measurements: float
    intercept: float = 0.0
    lam: float = np.nan
    objective: float = np.nan
    residual: float = 0.0
    converged: bool = True


@dataclass
class Estimate:
    """`pairs` has source, target and theta, sorted by target then source; `merge` adds `selected`."""

    pairs: pd.DataFrame
    nodes: pd.DataFrame  # the other fields of NodeFit, indexed by node
    choices: dict[str, Any] = field(default_factory=dict)
    extras: Any = None  # any parameters that the model has beside theta and the intercepts
    settled: bool = True  # false if a loop over all nodes ran out of sweeps

    @classmethod
    def collect(cls, nodes: Array, fits: Sequence[NodeFit]) -> Self:
        pairs = {
            "source": np.concatenate([np.empty(0, np.int64), *(fit.sources for fit in fits)]),
            "target": np.repeat(nodes, [len(fit.sources) for fit in fits]),
            "theta": np.concatenate([np.empty(0), *(fit.theta for fit in fits)]),
        }
        return cls(pd.DataFrame(pairs), pd.DataFrame([fit[2:] for fit in fits], nodes, NodeFit._fields[2:]))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        parts = [part for part in parts if len(part.nodes)]
        pairs = pd.concat([part.pairs for part in parts]).sort_values(["target", "source"], ignore_index=True)
        return cls(pairs, pd.concat([part.nodes for part in parts]).sort_index())

    @property
    def ranks_contacts(self) -> bool:
        return AS_CONTACTS in self.choices

    def by_target(self, n_nodes: int) -> Array:
        """Node j's pairs are rows start[j]:start[j + 1]."""
        return np.searchsorted(self.pairs["target"].to_numpy(), np.arange(n_nodes + 1))


class Estimator:
    """Three phases: `plan` once, `fit_node` for each node on any thread or machine, then `merge`."""

    options: tuple[str, ...] = ()  # the method-specific Settings that it reads
    needs_evidence: bool = False  # its edges are listed only if they pass the held-out check, whoever chose the model
    resumes: bool = False  # `plan` goes on from `task.earlier`, which is the best of its `drafts`

    def supports(self, task: Task) -> bool:
        return True

    def fallback(self, task: Task, draft: Estimate) -> Estimate | None:
        """Another way to rank the pairs, if it has one, for when this draft's edges fail the held-out check."""
        return None

    def plan(self, task: Task) -> Any:
        """Whatever all nodes share, such as a tuned penalty."""
        return None

    def fit_node(self, task: Task, plan: Any, j: int) -> NodeFit:
        raise NotImplementedError

    def merge(self, task: Task, plan: Any, estimate: Estimate) -> Estimate:
        """Decide which pairs are edges."""
        estimate.pairs["selected"] = estimate.pairs["theta"] > edge_threshold(task)
        return estimate

    def fit_nodes(self, task: Task, plan: Any, nodes: Array) -> Estimate:
        return Estimate.collect(nodes, task.map(lambda j: self.fit_node(task, plan, j), nodes, "fitting nodes"))

    def run(self, task: Task) -> Estimate:
        return self.run_plan(task, self.plan(task))

    def run_plan(self, task: Task, plan: Any) -> Estimate:
        return self.merge(task, plan, self.fit_nodes(task, plan, np.arange(task.cascades.n_nodes)))

    def drafts(self, task: Task, backgrounds: Any) -> dict[str, Callable[[], Estimate]]:
        """The candidates that it offers, by name and simplest first. Their fits need only predict and be resumed.

        `backgrounds` has the fits with no edges on the same cascades, which all candidates share.
        """
        return {"": lambda: self.run(task)}

    def revised(self, task: Task, backgrounds: Any, draft: Estimate) -> Estimate | None:
        """Another fit that a draft suggests, if any. It replaces that draft if it predicts better."""
        return None


def edge_threshold(task: Task) -> float:
    """The threshold on the model's clock. For a rate, the default applies to rate x typical exposure."""
    if task.settings.threshold is not None:
        return task.settings.threshold * task.theta_unit
    if task.model.rates:
        return EDGE_THRESHOLD * task.cascades.n_events / max(task.timeline.total_exposure.sum(), 1e-300)
    return EDGE_THRESHOLD


def relative_threshold(task: Task, theta: Array) -> float:
    """For a model whose weights have no usual size: by default a share of the typical one."""
    if task.settings.threshold is not None or not len(theta):
        return task.settings.threshold or 0.0
    return WEAK * float(np.quantile(theta, 0.5, weights=theta, method="inverted_cdf"))
