"""An inference problem with every open choice settled: what estimators work on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.problem.family import Family
from glcascade.problem.measurements import Links, Measurements, measure, measure_links
from glcascade.problem.spells import Spells
from glcascade.problem.timeline import Causes, Timeline
from glcascade.runtime.blocks import Place, Threads
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import Result, thread_map
from glcascade.settings import Settings

BATCH_INFECTIONS, BATCHES_PER_THREAD = 4000, 16
SIDE_BY_SIDE = 300_000  # events. Larger fits fill the cores by themselves, and two would take twice the memory


@dataclass(frozen=True, eq=False)
class Task:
    cascades: Cascades  # on the model's clock
    model: Family
    settings: Settings
    unit: float = 1.0  # of the clock, in the user's time
    intercept: bool = False  # a background rate or a threshold is fitted
    allowed: sparse.csc_array | None = None  # the candidate edges, if restricted
    forbidden: sparse.csc_array | None = None  # pairs that cannot be edges
    known: sparse.csc_array | None = None  # ties that make an edge likelier
    earlier: Any = None  # an Estimate on some of the cascades, for an estimator that resumes
    workers: Place | None = None  # those of the settings, while they are open

    def __post_init__(self) -> None:
        _ = self._spells  # made before any threads start

    @cached_property
    def _spells(self) -> Spells:
        return Spells(self.cascades, self.model)

    @property
    def timeline(self) -> Timeline:
        return self._spells.timeline

    @property
    def causes(self) -> Causes:
        return self._spells.causes

    @cached_property
    def infections(self) -> Array:
        """How often each node was infected other than as a source."""
        cascades = self.cascades
        is_later = cascades.time > np.repeat(cascades.time_range()[0], cascades.sizes)
        return np.bincount(cascades.node[is_later], minlength=cascades.n_nodes)

    @property
    def place(self) -> Place:
        """Where blocks of large arrays are kept."""
        return self.workers or Threads(self.settings.n_threads)

    @property
    def fits_at_once(self) -> int:
        """How many independent fits to run side by side."""
        return min(self.settings.n_threads, 2) if self.cascades.n_events < SIDE_BY_SIDE and not self.workers else 1

    @property
    def offset(self) -> float:
        return -(self.settings.t or 0.0)

    @property
    def theta_unit(self) -> float:
        """Theta on the model's clock is this multiple of the user's theta."""
        return self.unit if self.model.rates else 1.0

    def measure(
        self, j: int, *, collapse: bool = True, intercept: bool = True, sources: Array | None = None
    ) -> Measurements:
        """Node j's measurements; `collapse` and `intercept` apply only where the task has them."""
        if sources is None and self.allowed is not None:
            sources = _column(self.allowed, j)
        if sources is None and self.forbidden is not None and len(_column(self.forbidden, j)):
            sources = np.flatnonzero(
                self.could_cause(j) | (np.arange(self.cascades.n_nodes) == j) & self.model.recurrent
            )
        collapse, intercept = collapse and self.model.linear_failures, intercept and self.intercept
        return measure(
            self.timeline, j, collapse=collapse, intercept=intercept, sources=sources, bits=self._spells.bits
        )

    @property
    def permits(self) -> Callable[[Array, Array | int], Array]:
        """Which of some pairs (source, target) the user allows to be edges. It can go to a worker without the task."""
        return partial(_permitted, self.allowed, self.forbidden)

    def could_cause(self, j: int) -> Array:
        """A mask over all nodes."""
        return self.permits(everyone := np.arange(self.cascades.n_nodes), j) & (everyone != j)

    def links(self, nodes: Array) -> Links:
        """The collapsed measurements of many nodes, with no intercept."""
        return measure_links(self.timeline, nodes, self._allowed_parents)

    @cached_property
    def _allowed_parents(self) -> tuple[Array, Array] | None:
        if self.allowed is None:
            return None
        return self.allowed.indptr.astype(np.int64), self.allowed.indices.astype(np.int64)

    def batches(self, nodes: Array) -> list[Array]:
        """Runs of nodes: few enough that calls into kernels cost nothing, and small enough to share out evenly."""
        work = np.cumsum(self.infections[nodes] + 1)
        size = min(BATCH_INFECTIONS, work.max(initial=0) // (BATCHES_PER_THREAD * self.settings.n_threads) + 1)
        return np.split(nodes, 1 + np.flatnonzero(np.diff(work // size)))

    def on(self, which: Any) -> Self:
        """The same task on some of its cascades."""
        return self.with_cascades(self.cascades[which])

    def with_cascades(self, cascades: Cascades) -> Self:
        return replace(self, cascades=cascades, earlier=None)  # which may have seen what these leave out

    def with_settings(self, **changes: Any) -> Self:
        return self._sharing_timeline(settings=replace(self.settings, **changes))

    def with_intercept(self, intercept: bool) -> Self:
        return self._sharing_timeline(intercept=intercept)

    def resuming(self, earlier: Any) -> Self:
        return self._sharing_timeline(earlier=earlier)

    def on_workers(self, workers: Place | None) -> Self:
        return self._sharing_timeline(workers=workers)

    def _sharing_timeline(self, **changes: Any) -> Self:
        task = replace(self, **changes)
        vars(task).update({name: value for name, value in vars(self).items() if name in ("_spells", "infections")})
        return task

    def sample_nodes(self, at_least: int, infections: int) -> Array:
        """A random sample of the nodes with any data, large enough to hold so many infections."""
        order = np.random.default_rng([self.settings.seed, 0]).permutation(np.flatnonzero(self.infections))
        enough = int(np.searchsorted(np.cumsum(self.infections[order]), infections)) + 1
        return np.sort(order[: max(at_least, enough)])

    def map(self, function: Callable[[Any], Result], items: Any, label: str | None = None) -> list[Result]:
        work: Sequence[Any] = items.tolist() if isinstance(items, np.ndarray) else items
        return thread_map(function, work, self.settings.n_threads, label if self.settings.progress else None)


def _permitted(
    allowed: sparse.csc_array | None, forbidden: sparse.csc_array | None, source: Array, target: Array | int
) -> Array:
    fine = np.ones(len(source), bool) if allowed is None else holds(allowed, source, target)
    return fine if forbidden is None else fine & ~holds(forbidden, source, target)


def holds(pairs: sparse.csc_array, source: Array, target: Array | int) -> Array:
    """Which of these pairs are entries of the matrix."""
    if not isinstance(target, np.ndarray):
        return np.isin(source, _column(pairs, target))
    return pairs[source, target] if len(source) else np.zeros(0, bool)


def _column(pairs: sparse.csc_array, j: int) -> Array:
    return pairs.indices[pairs.indptr[j] : pairs.indptr[j + 1]]
