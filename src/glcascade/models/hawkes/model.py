"""The Hawkes model's side of the protocol."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.errors import InputError
from glcascade.estimators.base import Estimator
from glcascade.io.odd_times import without_odd_times
from glcascade.models import cice
from glcascade.models.base import Model, Stored
from glcascade.models.hawkes import branching, contacts, rates
from glcascade.models.hawkes.bins import Bins, reach
from glcascade.models.hawkes.curves import bins_of, sampled_nodes
from glcascade.models.hawkes.echoes import ALIKE, N_ECHOES, OWN, echoes_of
from glcascade.models.hawkes.estimators import HawkesPosterior, HawkesSparseMLE
from glcascade.models.hawkes.links import links_of
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.mixture import Null
from glcascade.models.hawkes.node import TERMS, Curves
from glcascade.models.hawkes.rates import Extras, Rates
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
BYTES_PER_EVENT = 250  # as in the benchmark
# Measured. A cell is one node in one stream.
BYTES_PER_CELL = 48
BYTES_PER_SAMPLED_CELL = 100
BYTES_PER_BIN = 24  # of a sampled cell
SIMULATED_EVENTS = 1000  # by default, a simulated stream ends once it has about so many
COUNTED = 0.8  # the share of transmissions within whose delay one event counts as following another
LEADING_NODES = 10
_KINDS = ("rates", "rival")
_ARRAYS = ("background", "delay", "terms", "factor")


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
        line = "a rate per node and stream, which follows the node's own repeats"
        return task.with_intercept(True), {"background": line}

    def can_hold_out(self, cascades: Cascades) -> bool:
        """Even one stream can be cut in time."""
        return True

    def split(self, task: Task, started: Array | None, fold: int) -> tuple[Task, Task]:
        return split_in_time(task, fold)

    def split_in_blocks(self, task: Task, started: Array | None, turn: int) -> tuple[Task, Task]:
        return times_in_blocks(task, turn)

    def count_held_out(self, cascades: Cascades) -> int:
        return rates.BLOCKS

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
        return rates.next_chances(fitted, node, time, stream, presence)

    def causes(self, fitted: FittedModel, task: Task) -> Shares:
        """A node's effect on itself is no edge, so it counts as the outside."""
        return rates.causes(fitted.estimate, task.cascades)

    def rescaled_gaps(self, fitted: FittedModel, task: Task) -> Array:
        return rates.rescaled_gaps(fitted.estimate, task.cascades)

    def continued(
        self, fitted: FittedModel, begun: Cascades, rng: np.random.Generator, horizon: float | None
    ) -> Cascades:
        """Edges and repeats branch. The rest of the background comes at its mean rate, with no storms or calendar."""
        past, unit, own = fitted.task.cascades, fitted.task.unit, fitted.estimate.extras.rates
        assert past.end is not None
        edges, integrals, m = unit * own.curves.bins.edges, own.integrals, fitted.n_nodes
        log = Log(past, own.curves.bins, own.curves.members)
        repeats = own.terms[:, OWN] * (log.exposures.by_node @ own.shapes[OWN]) / own.watched
        factor = own.factors(begun.labels.map(lambda name: str(name).rpartition("#")[0])).T
        steady = factor * np.maximum(fitted.intercept - repeats, 0) / (own.factor @ log.durations / own.watched) / unit

        first, now = begun.time_range()
        length = unit * min(past.end.mean(), SIMULATED_EVENTS * own.watched / past.n_events)
        end = np.maximum(first + horizon, now) if horizon else now + length

        def effect(weights: Any, integral: Array) -> branching.Effect:
            (weights := sparse.csr_array(weights, copy=True)).resize((begun.n_nodes,) * 2)
            return weights, lambda size: np.interp(rng.random(size), integral, edges)

        theta = rates.mean_theta(fitted.estimate, past)
        effects = effect(theta, integrals[-1]), effect(sparse.diags_array(own.terms[:m, OWN]), integrals[OWN])
        return branching.continued(begun, branching.arrivals(steady, now, end, rng), effects, now, end, rng)

    def in_users_units(self, task: Task, nodes: pd.DataFrame) -> pd.DataFrame:
        return nodes.assign(
            intercept=nodes["intercept"] / task.unit, n_measurements=nodes["n_measurements"] * task.unit
        )

    def delay(self, fitted: FittedModel) -> pd.DataFrame:
        curves = fitted.estimate.extras.rates.curves
        edges, share = fitted.task.unit * curves.bins.edges, curves.delay * curves.bins.widths
        low = np.append(max(edges[0], edges[1] / 2), edges[1:-1])  # the first bin is drawn as a doubling
        table = pd.DataFrame(
            {"low": low, "high": edges[1:], "influence": curves.delay / curves.delay.max(), "share": share}
        )
        return table[share > 0].reset_index(drop=True)

    def delay_quantiles(self, fitted: FittedModel, levels: Array) -> Array:
        own = fitted.estimate.extras.rates
        return fitted.task.unit * np.interp(levels, own.integrals[-1], own.curves.bins.edges)

    def pair_counts(self, fitted: FittedModel, source: Array, target: Array) -> Array:
        """Pairs of events within the usual delay, each way; and how many there would be if times were random."""
        own, cascades = fitted.estimate.extras.rates, fitted.task.cascades
        log, m = Log(cascades, own.curves.bins, own.curves.members[:, :0]), fitted.n_nodes
        window, counts = 1.0 * (own.integrals[-1, :-1] < COUNTED), np.zeros((len(source), 3))
        for j in np.union1d(source, target):
            rows = log.rows(j)
            seen = by_source(log.events, rows, log.horizon(window), window, np.ones(len(rows)), m)[:, 0]
            counts[target == j, 0], counts[source == j, 1] = seen[source[target == j]], seen[target[source == j]]
        per_event = (log.exposures.by_stream @ window) / np.maximum(log.counts.sum(axis=0), 1)
        counts[:, 2] = (log.counts[source] * log.counts[target]) @ (per_event / np.maximum(log.durations, 1e-300))
        return counts

    def summary_lines(self, fitted: FittedModel) -> list[tuple[str, str]]:
        if contacts.MARK not in fitted.estimate.choices:
            return []
        return [("contacts", "no finding, but fit.pairs ranks the pairs as if there were many faint ties")]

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
            arrays |= {f"{kind}/{name}": (each._asdict() | each.curves._asdict())[name] for name in _ARRAYS}
        entries |= {"memory": curves.bins.memory, "null": curves.null}
        presence_entries, presence_arrays = curves.presence.stored()
        return entries | presence_entries, arrays | presence_arrays

    def restored(self, header: Mapping[str, Any], arrays: Mapping[str, Array], cascades: Cascades) -> Extras:
        bins, members, m = Bins(arrays["log/edges"], int(header["memory"])), arrays["log/members"], cascades.n_nodes
        streams, n_bins, both = pd.Index(header["streams"]), len(bins.edges) - 1, []
        presence = Presence.restored(header, arrays, cascades)
        for kind in _KINDS:
            background, delay, terms, factor = parts = [arrays[f"{kind}/{name}"] for name in _ARRAYS]
            shapes = [(N_ECHOES, n_bins), (n_bins,), (m, TERMS), (m, len(streams))]
            if [part.shape for part in parts] != shapes or members.shape[:-1] != (m,) or min(bins.memory, n_bins) < 1:
                raise ValueError("its arrays do not fit together")
            curves = Curves(bins, members, background, delay, Null(*header["null"]), presence)
            both.append(Rates(curves, terms, factor, streams, header["watched"]))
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
    weight_is="the number of events that one event of the source causes",
    held_out_units="blocks of time",
    history=4096,  # so that a long stream does not cost its square
    has_precedents=False,
    timing="There are no edges to learn a delay from.",
)
