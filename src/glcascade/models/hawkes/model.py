"""The Hawkes model's side of the protocol."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.errors import InputError
from glcascade.estimators.base import Estimator
from glcascade.io.odd_times import without_odd_times
from glcascade.models import cice
from glcascade.models.base import Model, Stored
from glcascade.models.hawkes import branching, delays, forecast, rates, wording
from glcascade.models.hawkes.bins import Bins
from glcascade.models.hawkes.curves import bins_of, sampled_nodes
from glcascade.models.hawkes.echoes import ALIKE, N_ECHOES, TERMS, echoes_of
from glcascade.models.hawkes.estimators import HawkesPosterior, HawkesSparseMLE
from glcascade.models.hawkes.expected import BLOCKS
from glcascade.models.hawkes.mixture import Null
from glcascade.models.hawkes.node import Curves
from glcascade.models.hawkes.parameters import Extras, Rates
from glcascade.models.presence import Presence
from glcascade.models.shared.causes import Shares
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.family import Clock, same
from glcascade.problem.split import split_in_time, time_slices, times_in_blocks
from glcascade.problem.task import Task
from glcascade.runtime import limits
from glcascade.runtime.compiling import Array

ESTIMATORS: dict[str, Estimator] = {"posterior": HawkesPosterior(), "sparse-mle": HawkesSparseMLE()}
MOST_CELLS = 5 * 10**7  # streams x nodes
BYTES_PER_EVENT = 120
# Measured. A cell is one node in one stream.
BYTES_PER_CELL = 48
BYTES_PER_SAMPLED_CELL = 100
BYTES_PER_BIN = 32  # of a sampled cell
LEADING_NODES = 10
_KINDS = ("rates", "rival")
_ARRAYS = {"background": "background", "delay": "delays", "terms": "terms", "factor": "factor"}  # stored name: field


@dataclass(frozen=True, kw_only=True)
class Hawkes(Model):
    @property
    def estimators(self) -> dict[str, Estimator]:
        return ESTIMATORS

    def check_size(self, task: Task) -> None:
        cells, advice = len(task.cascades) * task.cascades.n_nodes, "use model fading, or join some streams"
        limits.check("cascades", "streams x nodes under model hawkes", cells, MOST_CELLS, advice)

    def memory_needed(self, task: Task) -> tuple[float, str]:
        """The curves are learned first, from a sample of nodes. A log with few events has all its nodes in that."""
        cascades = task.cascades
        n_sampled = len(sampled_nodes(task))
        n_bins = len(bins_of(task).widths)
        for_curves = n_sampled * (BYTES_PER_SAMPLED_CELL + BYTES_PER_BIN * n_bins)
        per_stream = max(for_curves, BYTES_PER_CELL * cascades.n_nodes)
        needed = BYTES_PER_EVENT * cascades.n_events + per_stream * len(cascades)
        return needed, "use fewer streams or a shorter time, or join some streams"

    def with_background(self, task: Task, method: str) -> tuple[Task, dict[str, str]]:
        if task.settings.background is False:
            raise InputError("background cannot be off under model hawkes, in which edges compete with it")
        log = without_odd_times(task.cascades)
        if log is not task.cascades:
            task = task.with_cascades(log)
        lines = {"background": "a rate per node and stream, which follows the node's own repeats"}
        if step := 2 * bins_of(task).half_step * task.unit:
            if not task.settings.ties and (task.settings.max_delay or step) < 0.99 * step:
                raise InputError(
                    f"max_delay is below the times' step of {step:.4g}, and ties are off, so no edge can act"
                )
            lines["time"] = f"rounded to steps of {step:.4g}; events within one step "
            lines["time"] += "can cause each other" if task.settings.ties else "do not cause each other"
            if task.settings.window is not None:
                lines["time"] += f"; observed for {task.settings.window:g}"
        return task.with_intercept(True), lines

    def can_hold_out(self, cascades: Cascades) -> bool:
        """Even one stream can be cut in time."""
        return True

    def split(self, task: Task, started: Array | None, fold: int) -> tuple[Task, Task]:
        return split_in_time(task, fold)

    def split_in_blocks(self, task: Task, started: Array | None, turn: int) -> tuple[Task, Task]:
        return times_in_blocks(task, turn)

    def count_held_out(self, cascades: Cascades) -> int:
        return BLOCKS

    def part(self, task: Task, n_events: int) -> Task:
        """The earliest part of each stream."""
        share = 1 / (1 + task.cascades.n_events // n_events)
        return task.with_cascades(time_slices(task.cascades, [(0, share)]))

    @property
    def has_plain_baseline(self) -> bool:
        return False

    def out_of_order(self, cascades: Cascades, rng: np.random.Generator) -> Cascades:
        """Each stream, run backwards."""
        assert cascades.end is not None
        stream = cascades.cascade
        order = (cascades.start[:-1] + cascades.start[1:] - 1)[stream] - np.arange(cascades.n_events)
        time = np.maximum(cascades.end[stream] - cascades.time[order], 1e-9)
        count = None if cascades.count is None else cascades.count[order]
        return replace(cascades, node=cascades.node[order], time=time, count=count)

    def log_likelihoods(self, fitted: FittedModel, task: Task, nodes: Array, n_groups: int = 1) -> Array:
        scores = rates.log_likelihoods(fitted.estimate, task.cascades, nodes)
        return scores - np.outer(scores[:, 2], [1, 1, 0]) * np.log(task.unit)

    def presence(self, fitted: FittedModel) -> Presence:
        return fitted.estimate.extras.rates.curves.presence

    def next_chances(
        self, fitted: FittedModel, node: Array, time: Array, stream: str | None = None, presence: Array | None = None
    ) -> Array:
        return rates.next_chances(fitted, node, time, np.ones(len(node)), stream, presence)

    def next_after_counts(
        self, fitted: FittedModel, node: Array, time: Array, count: Array, stream: str | None, presence: Array | None
    ) -> Array:
        return rates.next_chances(fitted, node, time, count, stream, presence)

    def causes(self, fitted: FittedModel, task: Task) -> Shares:
        """A node's effect on itself is no edge, so it counts as the outside."""
        return rates.causes(fitted.estimate, task)

    def rescaled_gaps(self, fitted: FittedModel, task: Task) -> Array:
        return rates.rescaled_gaps(fitted.estimate, task.cascades)

    def continued(
        self, fitted: FittedModel, begun: Cascades, rng: np.random.Generator, horizon: float | None
    ) -> Cascades:
        return forecast.continued(fitted, begun, rng, horizon)

    def in_users_units(self, task: Task, nodes: pd.DataFrame) -> pd.DataFrame:
        return nodes.assign(
            intercept=nodes["intercept"] / task.unit, n_measurements=nodes["n_measurements"] * task.unit
        )

    def delay(self, fitted: FittedModel) -> pd.DataFrame:
        return delays.table(fitted)

    def delay_quantiles(self, fitted: FittedModel, levels: Array) -> Array:
        return fitted.task.unit * fitted.estimate.extras.rates.curves.bins.quantiles(delays.mean_curve(fitted), levels)

    def pair_counts(self, fitted: FittedModel, source: Array, target: Array) -> Array:
        return delays.pair_counts(fitted, source, target)

    def summary_lines(self, fitted: FittedModel) -> list[tuple[str, str]]:
        return wording.summary_lines(fitted)

    def misfit(self, fitted: FittedModel) -> str | None:
        return wording.misfit(fitted)

    def audiences(self, fitted: FittedModel) -> pd.DataFrame | None:
        """Here `share` is of all memberships, and `lift` is a node's membership over the audience's mean."""
        members = _members(fitted)
        rows = [
            (number, members[:, k].sum() / members.sum(), j, members[j, k] / members[:, k].mean())
            for number, k in enumerate(np.argsort(-members.sum(axis=0), kind="stable"), 1)
            for j in np.argsort(-members[:, k], kind="stable")[:LEADING_NODES]
            if members[j, k] > members[:, k].mean()
        ]
        return pd.DataFrame(rows, columns=["audience", "share", "node", "lift"]) if rows else None

    def background_found(self, fitted: FittedModel) -> str | None:
        curves = fitted.estimate.extras.rates.curves
        echoes = zip(echoes_of(curves.members), curves.background, strict=True)
        return (
            " and ".join(echo.line for echo, curve in echoes if echo.line and echo.loadings.size and curve.any())
            or None
        )

    def stored(self, extras: Extras) -> Stored:
        curves = extras.rates.curves
        entries = {"streams": list(extras.rates.streams), "watched": extras.rates.watched}
        arrays = {"log/edges": curves.bins.edges, "log/members": curves.members}
        for kind in _KINDS:
            each = getattr(extras, kind)
            fields = each._asdict() | each.curves._asdict()
            arrays |= {f"{kind}/{name}": fields[field] for name, field in _ARRAYS.items()}
        entries |= {"memory": curves.bins.memory, "null": curves.null, "slow": curves.slow, "blocking": curves.blocking}
        presence_entries, presence_arrays = curves.presence.stored()
        return entries | presence_entries, arrays | presence_arrays

    def restored(self, header: Mapping[str, Any], arrays: Mapping[str, Array], cascades: Cascades) -> Extras:
        bins, members, m = Bins(arrays["log/edges"], int(header["memory"])), arrays["log/members"], cascades.n_nodes
        streams, n_bins, both = pd.Index(header["streams"]), len(bins.edges) - 1, []
        presence = Presence.restored(header, arrays, cascades)
        for kind in _KINDS:
            background, delay, terms, factor = (arrays[f"{kind}/{name}"] for name in _ARRAYS)
            delay = np.atleast_2d(delay)  # before format 5 there was one shape
            found = [part.shape for part in (background, delay, terms, factor)]
            shapes = [(N_ECHOES, n_bins), (len(delay), n_bins), (m, TERMS), (m, len(streams))]
            if found != shapes or members.shape[:-1] != (m,) or min(bins.memory, n_bins) < 1:
                raise ValueError("its arrays do not fit together")
            curves = Curves(bins, members, background, delay, Null(*header["null"]), presence)
            both.append(Rates(curves, terms, factor, streams, header["watched"]))
        low, high = map(float, header.get("blocking", (0, 0)))
        slow = tuple(range(len(both[0].curves.delays))[k] for k in header.get("slow", ()))
        both[0] = both[0]._replace(curves=both[0].curves._replace(slow=slow, blocking=(low, high)))
        return Extras(both[0], both[1])


def _members(fitted: FittedModel) -> Array:
    """None, if the fit does not use them."""
    curves = fitted.estimate.extras.rates.curves
    if not curves.background[ALIKE].any():
        return np.zeros((fitted.n_nodes, 0))
    return curves.members.astype(float)


HAWKES = Hawkes(
    name="hawkes",
    simulate=branching.simulate,
    repeats=True,
    clock=Clock.EXACT,
    link=same,  # a rate
    log_loss=cice.exact_log_loss,
    squared_loss=cice.exact_squared_loss,
    cvxpy_log_loss=cice.cvxpy_exact_log_loss,
    linear_failures=True,
    z_range=(0, np.inf),
    cap=np.inf,
    normalise=branching.subcritical,
    weight_is="the number of events that one event of the source causes; if negative, that it prevents",
    held_out_units="blocks of time",
    history=4096,  # so that a long stream does not cost its square
    has_precedents=False,
    timing="There are no edges to learn a delay from.",
)
