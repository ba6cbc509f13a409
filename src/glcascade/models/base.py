"""The protocol that every cascade model follows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.estimators import METHODS
from glcascade.estimators.base import Estimator
from glcascade.models.presence import NO_PRESENCE, Presence
from glcascade.models.shared import background, continuation, likelihood, who_is_next
from glcascade.models.shared.causes import Shares, contagious_suspects, shares
from glcascade.models.shared.counts import at_constant_rates, pair_counts
from glcascade.models.shared.delays import LEVELS
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.clock import gaps, group_ties
from glcascade.problem.family import Clock, Family
from glcascade.problem.split import FOLDS, cascades_in_blocks, split_by_start
from glcascade.problem.task import Task
from glcascade.runtime import limits
from glcascade.runtime.compiling import Array

BYTES_PER_EVENT = 100  # on sparse graphs with small cascades, as in the benchmark
# Per infection. From here a model in which no cause fades is slow, and that premise is bold.
MANY_CAUSES = 1024
# In nats per infection. Models are compared on who is next, which gives ic no credit for saying when. Without this,
# fading wins on data that are drawn from ic, by about half as much.
NO_SKIPPED_STEP = 0.02
Stored = tuple[dict[str, Any], dict[str, Array]]  # entries of a saved fit's JSON header, and its arrays


@dataclass(frozen=True, kw_only=True)
class Model(Family):
    """A `Family` with a simulator, and with all that the rest of the library asks of a model.

    The methods follow from the family's fields, so most models are just an instance. One whose likelihood does not
    split by node is a subclass. Times are on the model's clock unless a method says otherwise.
    """

    simulate: Callable[..., Cascades]  # (weights, sources, rng, **options); both are sparse rows
    weight_is: str = "theta"  # completes "A weight is ..."
    timing: str = "Time moves in whole steps, so no delay is learned."  # for a report that has no delay to show
    held_out_units: str = "cascades"  # over which the check takes its standard error
    history: int | None = None  # the most events that a prediction looks back on
    has_precedents: bool = True  # whether similar cascades help to predict

    # Fitting.

    @property
    def estimators(self) -> dict[str, Estimator]:
        """By method. Each can still decline a task, through `Estimator.supports`."""
        return METHODS

    def check_size(self, task: Task) -> None:
        """Refuse cascades that would take too long."""
        links, advice = task.causes.links, "use model fading, or shorten the largest cascades with window"
        limits.check("cascades", "pairs of an infection and a possible cause", links, limits.MAX_LINKS, advice)
        if self.lasting and task.allowed is None:
            what = f"possible causes per infection under model {self.name}"
            limits.check("cascades", what, task.causes.per_infection, limits.MAX_CAUSES, advice)

    def memory_needed(self, task: Task) -> tuple[float, str]:
        """The bytes that a fit will need beside the data, at the least; and how to need less."""
        return BYTES_PER_EVENT * task.cascades.n_events, "use fewer cascades"

    def with_background(self, task: Task, method: str) -> tuple[Task, dict[str, str]]:
        """The task with its background settled, and the summary's lines on that."""
        return background.with_intercept(task, method)

    # Choosing and checking.

    def is_worth_trying(self, task: Task) -> bool:
        """Whether to compare it with other models on these cascades."""
        if self.lasting:
            return task.causes.per_infection <= MANY_CAUSES
        waits = gaps(task.cascades)
        return bool(np.sum(waits == 1) >= np.sum(waits > 1))  # after a longer wait, nobody is contagious

    def head_start(self, task: Task) -> float:
        """Added to its score. That no cascade skips a step speaks for a model whose nodes are contagious for one."""
        if self.lasting or gaps(task.cascades).max(initial=0) > 1:
            return 0.0
        return NO_SKIPPED_STEP

    def can_hold_out(self, cascades: Cascades) -> bool:
        """A deterministic model has no likelihood to score."""
        return len(cascades) >= FOLDS and not self.scale_free

    def split(self, task: Task, started: Array | None, fold: int) -> tuple[Task, Task]:
        """(training, held-out), where fold 0 is the latest fifth. `started` is when each cascade began."""
        return split_by_start(task, started, fold)

    def split_in_blocks(self, task: Task, started: Array | None, turn: int) -> tuple[Task, Task]:
        """The same with blocks from the whole span held out."""
        return cascades_in_blocks(task, started, turn)

    def count_held_out(self, cascades: Cascades) -> int:
        """In `held_out_units`."""
        return len(cascades)

    def part(self, task: Task, n_events: int) -> Task:
        """About so many events at most, for a summary: here, evenly spaced cascades."""
        return task.on(slice(None, None, 1 + task.cascades.n_events // n_events))

    @property
    def has_plain_baseline(self) -> bool:
        """Whether it is only a rate per node once it has no edges, so that its edges must beat audiences too."""
        return not self.recurrent

    def who_is_next(self, fitted: FittedModel, cascades: Cascades) -> Array:
        """Per cascade: the log-likelihood of each event's node, given its time and the events before it."""
        return who_is_next.log_likelihoods(partial(self.next_chances, fitted), cascades, self.lasting)

    def out_of_order(self, cascades: Cascades, rng: np.random.Generator) -> Cascades | None:
        """The same events in an order that no edge explains: here, with each cascade's nodes shuffled."""
        if self.recurrent:
            return None
        order = np.lexsort((rng.random(cascades.n_events), cascades.cascade))
        return replace(cascades, node=cascades.node[order])

    # Answers.

    def log_likelihoods(self, fitted: FittedModel, task: Task, nodes: Array, n_groups: int = 1) -> Array:
        """Rows of (with edges, with no edges, infections), for at least so many groups of cascades and these nodes."""
        return likelihood.log_likelihoods(fitted, task, nodes, n_groups)

    @property
    def scores_node_by_node(self) -> bool:
        """Whether `log_likelihoods` visits only the nodes that it is given, and so takes less time for fewer."""
        return True

    def at_hand(self, fitted: FittedModel) -> FittedModel:
        """The same fit, with any parameters that are still on the workers. It is needed for `next_chances`."""
        return fitted

    def presence(self, fitted: FittedModel) -> Presence:
        """When each node is there, if the model learns that."""
        return NO_PRESENCE

    def next_chances(
        self, fitted: FittedModel, node: Array, time: Array, stream: str | None = None, presence: Array | None = None
    ) -> Array:
        """How likely each node is to be next after these events of one cascade, up to a common factor.

        `stream` is that of `Cascades.streams`. `presence` is each node's at the last event, if the fit has any.
        """
        pressure = fitted.pressure(node, np.ones(len(time)) if self.lasting else 1.0 * (time == time[-1:]))
        if self.scale_free:  # theta is in units of the threshold
            return np.minimum(pressure, 1.0)
        return np.maximum(self.link(pressure + fitted.intercept + fitted.task.offset), 0)

    def next_after_counts(
        self, fitted: FittedModel, node: Array, time: Array, count: Array, stream: str | None, presence: Array | None
    ) -> Array:
        """The same after rows that each stand for `count` events. Only a log has such rows."""
        raise NotImplementedError

    def turns(self, cascades: Cascades) -> Array:
        """Events turns[k]:turns[k + 1] come at once, so each is predicted without the others."""
        return group_ties(cascades)[0]

    def causes(self, fitted: FittedModel, task: Task) -> Shares:
        """Who caused each of the task's events."""
        return shares(fitted, task, contagious_suspects(fitted, task))

    def continued(
        self, fitted: FittedModel, begun: Cascades, rng: np.random.Generator, horizon: float | None
    ) -> Cascades:
        """One random continuation of each cascade. Here times are the user's."""
        if not self.linear_failures:
            return continuation.in_steps(fitted, begun, rng, horizon)
        delays = -np.log1p(-LEVELS) if self.rates else np.ones(1)
        return continuation.onward(
            fitted, begun, rng, horizon, lambda now: continuation.at_background_rates(fitted, now, rng), delays
        )

    def transmission(self, fitted: FittedModel, theta: Array, target: Array) -> Array:
        """The chance that an infected source, by itself, infects the target over an edge with this positive theta."""
        if self.scale_free:  # as if thresholds were uniform
            return np.minimum(theta, 1.0)
        if self.has_threshold:
            base = fitted.intercept[target] + fitted.task.offset
            return (self.link(base + theta) - self.link(base)) / np.maximum(1 - self.link(base), 1e-300)
        if not self.linear_failures:
            return self.link(theta)
        if self.rates:  # such an edge fires in the end, so it gets the time that a fitted cascade was watched
            cascades = fitted.task.cascades
            assert cascades.end is not None
            theta = theta * np.mean(cascades.end[cascades.cascade] - cascades.time)
        return -np.expm1(-theta)

    def in_users_units(self, task: Task, nodes: pd.DataFrame) -> pd.DataFrame:
        """`Estimate.nodes`, taken from the clock's unit of time back to the user's."""
        nodes = nodes.assign(intercept=nodes["intercept"] / task.theta_unit)
        if not self.rates or task.cascades.step:
            return nodes
        mean_infections = task.infections / nodes["n_measurements"]
        objective = (nodes["objective"] + mean_infections * np.log(task.unit)) / task.unit
        return nodes.assign(objective=objective, n_measurements=nodes["n_measurements"] * task.unit)

    def delay(self, fitted: FittedModel) -> pd.DataFrame | None:
        """The delay of a transmission, if the model learns it: see `Fit.delay`."""
        return None

    def delay_quantiles(self, fitted: FittedModel, levels: Array) -> Array | None:
        return None

    def typical_delays(self, fitted: FittedModel, levels: Array) -> Array:
        """Quantiles of the delay of a transmission on the clock, whether or not the model learns it."""
        if (quantiles := self.delay_quantiles(fitted, levels)) is not None:
            return quantiles / fitted.task.unit
        if not self.lasting:
            return np.ones(len(levels))
        return np.quantile(np.append(fitted.task.cascades.time[fitted.task.cascades.time > 0], 1.0), levels)

    def audiences(self, fitted: FittedModel) -> pd.DataFrame | None:
        """Groups of like nodes, if the background has any: see `Fit.audiences`. Nodes are positions."""
        return None

    def background_found(self, fitted: FittedModel) -> str | None:
        """In words, whatever the background was found to have beyond a rate per node."""
        return None

    def summary_lines(self, fitted: FittedModel) -> list[tuple[str, str]]:
        """The model's own lines of the summary, each a label and its text."""
        return []

    def misfit(self, fitted: FittedModel) -> str | None:
        """In a few words, how the model clearly fails to fit the data, if it does. Its edges are then too sure."""
        return None

    def pair_counts(self, fitted: FittedModel, source: Array, target: Array) -> Array:
        """A row of `counts.COLUMNS` for each of these pairs."""
        return pair_counts(fitted.task.cascades, at_constant_rates(fitted.task), source, target)

    def rescaled_gaps(self, fitted: FittedModel, task: Task) -> Array | None:
        """The events expected between one event and the next, if the model says: see `Fit.rescaled_gaps`."""
        return None

    # Saving.

    def stored(self, extras: Any) -> Stored:
        """`Estimate.extras` as plain data."""
        return {}, {}

    def restored(self, header: Mapping[str, Any], arrays: Mapping[str, Array], cascades: Cascades) -> Any:
        """The inverse of `stored`. Kernels trust their arrays, so a wrong shape must raise ValueError."""
        return None

    @property
    def free_tempo(self) -> bool:
        """What version 0.1.0 called `Clock.ORDER`."""
        return self.clock is Clock.ORDER
