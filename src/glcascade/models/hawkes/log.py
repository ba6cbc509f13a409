"""A log on its bins of delay: the sums over earlier events that the likelihood needs, and their exposures."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.models.hawkes import echo_sums, sums
from glcascade.models.hawkes.after_sources import Shared
from glcascade.models.hawkes.bins import Bins, lifetimes, on_whole_steps
from glcascade.models.hawkes.echo_sums import EchoWeights
from glcascade.models.hawkes.echoes import LEVELS, OWN, echoes_of
from glcascade.models.hawkes.sums import Events, Moments, SparseRows
from glcascade.problem.clock import group_ties
from glcascade.problem.runs import positions_in_runs
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.compiling import Array

BATCH_CELLS = 10**7  # pairs x streams, which bounds the memory


class TimeInBins(NamedTuple):
    """For each bin, the time that events spent in it as causes."""

    by_node: Array  # nodes x bins
    by_stream: Array  # streams x bins
    by_loading: Array  # streams x the echoes' loadings x bins


@dataclass(eq=False)
class Log:
    cascades: Cascades  # on the model's clock. Those of one name are parts of one stream
    bins: Bins
    members: Array  # nodes x audiences, in whole numbers up to LEVELS

    def __post_init__(self) -> None:
        self.cascades = cascades = on_whole_steps(self.cascades, 2 * self.bins.half_step)
        self.echoes = echoes_of(self.members)
        self._loadings = np.ascontiguousarray(np.hstack([echo.loadings for echo in self.echoes]))
        self._ones = np.ones((cascades.n_nodes, 1), np.uint8)
        self.diagonals = np.column_stack([echo.diagonal for echo in self.echoes])
        n_loadings = [echo.loadings.shape[1] for echo in self.echoes]
        self._echo_of_loading = np.repeat(np.arange(len(self.echoes)), n_loadings)
        self._has_loading = self._echo_of_loading == np.arange(len(self.echoes))[:, None]  # echoes x loadings
        self.cascade = cascades.cascade
        self.count = cascades.counts
        self.events = Events(cascades.node, cascades.time, self.count.astype(np.float32))
        self.totals = cascades.totals
        self.n_active = np.count_nonzero(self.totals)  # the nodes that have an event
        self.watched = float(self.durations.sum())
        self.mean_gap = self.watched / max(self.totals.sum(), 1)  # between two events of a stream
        self._first_tied, self._moments = self._ties_and_moments()
        _ = self.by_node  # built before any threads start

    def prepare_for_rates(self) -> None:
        """Build the tables that mere counting does without, before any threads start."""
        _ = self.after_sources, self._echo_weights, self.counts_by_row

    @cached_property
    def _named(self) -> tuple[Array, pd.Index]:
        return pd.factorize(self.cascades.labels.map(str))

    @property
    def stream(self) -> Array:
        """Per cascade: its position in `streams`."""
        return self._named[0]

    @property
    def streams(self) -> pd.Index:
        return self._named[1]

    @cached_property
    def durations(self) -> Array:
        """Per stream."""
        return np.bincount(self.stream, self.cascades.end)

    @cached_property
    def lifetimes(self) -> Array:
        return lifetimes(self.cascades, self.bins.memory) + self.bins.half_step

    @cached_property
    def exposures(self) -> TimeInBins:
        cascades, m = self.cascades, self.cascades.n_nodes
        by_node = self.time_in_bins(slice(None), cascades.node, m)
        stream = self.stream.astype(np.int32)[self.cascade]
        by_stream = self._time_by_loading(slice(None), stream, len(self.streams), self._loadings)
        return TimeInBins(by_node, by_stream[:, 0] / LEVELS, by_stream / LEVELS)  # the first loading is everyone's

    @cached_property
    def after_sources(self) -> Shared:
        """For a node that is always there."""
        return Shared(self.exposures.by_node)

    def time_in_bins(self, events: Array | slice, group: Array, n_groups: int) -> Array:
        """Groups x bins: the time that these events, each in a group, spent there as causes."""
        return self._time_by_loading(events, group, n_groups, self._ones)[:, 0]

    def _time_by_loading(self, events: Array | slice, group: Array, n_groups: int, loadings: Array) -> Array:
        """Groups x loadings x bins: the same, with each event weighted by its node's loadings."""
        own = self.cascades.node[events], self.cascades.time[events], self.count[events], self.lifetimes[events]
        return echo_sums.time_in_bins(*own, np.asarray(group, np.int32), n_groups, loadings, self.bins.edges)

    @cached_property
    def by_node(self) -> tuple[Array, Array]:
        """(first, events): those of node j are events[first[j]:first[j + 1]]."""
        return group_by_node(self.cascades.node, self.cascades.n_nodes)

    @cached_property
    def _echo_weights(self) -> EchoWeights:
        so_far = echo_sums.running_sums(self.cascades.node, self.count, self._loadings)
        weights = self._loadings / LEVELS**2
        return EchoWeights(so_far, self.count, self._loadings, self._echo_of_loading, weights, self.diagonals)

    def own(self, j: int) -> Array:
        """The events of node j."""
        start, events = self.by_node
        return events[start[j] : start[j + 1]]

    def events_of(self, nodes: Array) -> tuple[Array, Array]:
        """For each event of these nodes: its node's place among them, and the event."""
        start, events = self.by_node
        place, position = positions_in_runs(start, nodes)
        return place, events[position]

    def rows(self, j: int) -> Array:
        """Those that the likelihood explains: all but the ones that open a cascade."""
        own = self.own(j)
        return own[self.cascades.time[own] > 0]

    def rows_of(self, nodes: Array) -> tuple[Array, Array]:
        """(rows, first): the k-th node's are rows[first[k]:first[k + 1]]."""
        place, events = self.events_of(nodes)
        is_row = self.cascades.time[events] > 0
        return events[is_row], np.searchsorted(place[is_row], np.arange(len(nodes) + 1))

    def first_tied(self, events: Array | slice = slice(None)) -> Array:
        """For each of these events: the first at its time."""
        return self._first_tied[events].astype(np.int64)

    def moments(self, events: Array) -> Moments:
        """The times of these events."""
        time, oldest, until = self._moments
        return Moments(time[events], oldest[events].astype(np.int64), until[events].astype(np.int64))

    def _ties_and_moments(self) -> tuple[Array, Moments]:
        """Of all events, with positions in 32 bits."""
        ends, tie = group_ties(self.cascades)
        ends, start = ends.astype(np.int32), self.cascades.start.astype(np.int32)
        first, memory = ends[tie], min(self.bins.memory, len(tie))
        oldest = np.maximum(first - memory, start[self.cascade])
        until = np.minimum(ends[1:][tie], first + memory) if self.bins.first_lag else first
        return first, Moments(self.cascades.time, oldest, until)

    def moments_at(self, cascade: Array, time: Array) -> Moments:
        """Any times in these cascades."""
        start = self.cascades.start.astype(np.int64)
        until = sums.first_at(self.cascades.time, start[cascade], start[cascade + 1], time - self.bins.edges[0])
        return Moments(time, np.maximum(until - self.bins.memory, start[cascade]), until)

    def recent(self, j: int, moments: Moments) -> Array:
        """Echoes x bins x moments: the sum of w_ij over the events that came so long before."""
        return self._recent(np.array([j]), moments, np.array([0, len(moments.time)]))[0]

    def recent_at_rows(self, nodes: Array) -> list[Array]:
        """The same for each node at its own rows. It is one long call, during which other threads can run."""
        rows, first = self.rows_of(nodes)
        return self._recent(nodes, self.moments(rows), first)

    def _recent(self, nodes: Array, moments: Moments, first: Array) -> list[Array]:
        n_echoes, n_bins = len(self.echoes), len(self.bins.widths)
        where = self.by_node, nodes.astype(np.int64), first
        joined = echo_sums.recent(self.events, moments, self.bins.edges, self._echo_weights, *where)
        tables = []
        for low, high in pairwise((n_echoes * n_bins * first).tolist()):
            tables.append(joined[low:high].reshape(n_echoes, n_bins, -1))
            tables[-1][OWN, : self.bins.first_lag] = 0  # or each event would explain itself
        return tables

    def echo_exposures(self, j: int) -> Array:
        """Streams x echoes x bins: the integral of `recent` over time."""
        if len(self.streams) == 1:
            own_time = self.exposures.by_node[j : j + 1]
        else:
            own = self.own(j)
            own_time = self.time_in_bins(own, self.stream[self.cascade[own]], len(self.streams))
        weights = self._has_loading * (self._loadings[j] / LEVELS)
        exposures = weights @ self.exposures.by_loading + own_time[:, None] * self.diagonals[j, :, None]
        exposures[:, OWN, : self.bins.first_lag] = 0
        return np.maximum(exposures, 0)

    @cached_property
    def counts(self) -> sparse.csr_array:
        """Nodes x streams: their events."""
        where = self.cascades.node, self.stream[self.cascade]
        return sparse.csr_array((self.count, where), (self.cascades.n_nodes, len(self.streams)))

    @cached_property
    def counts_by_row(self) -> SparseRows:
        return SparseRows.of(self.counts)

    def mean_over_events(self, by_stream: Array, nodes: Array) -> Array:
        """Of each of these nodes."""
        sums = self.counts_by_row.times(by_stream[:, None].astype(np.float32), nodes)[:, 0]
        return sums / np.maximum(self.totals[nodes], 1)

    def meetings(self, source: Array, target: Array) -> Array:
        """Per pair, and unit of delay: how often one would follow the other if their times in a stream were random."""
        rates = self.counts @ sparse.diags_array(1 / np.maximum(self.durations, 1e-300))
        batches = np.array_split(np.arange(len(source)), 1 + len(source) * len(self.streams) // BATCH_CELLS)
        return np.concatenate([(self.counts[source[some]] * rates[target[some]]).sum(axis=1) for some in batches])

    def columns(self, moments: Moments, sources: Array, curves: Array, edges: Array | None = None) -> Array:
        """Sources x moments: each one's own curve, summed over its earlier events. A source may be named twice.

        The curves may be on other `edges` than the log's.
        """
        table = np.zeros((len(sources), len(moments.time)), np.float32)
        edges = self.bins.edges if edges is None else edges
        self._add_terms(moments, edges, sources, curves, np.arange(len(sources)), 0, table)
        return table

    def total(self, moments: Moments, sources: Array, curves: Array) -> Array:
        """Per moment: the sum of those columns."""
        table = np.zeros((1, len(moments.time)), np.float32)
        self._add_terms(moments, self.bins.edges, sources, curves, np.zeros(len(sources), np.int64), 0, table)
        return table[0]

    def add_by_bin(self, moments: Moments, sources: Array, curves: Array, place: Array, table: Array) -> None:
        """The same for each bin apart. A source's part in bin b goes to table[its place + b]."""
        self._add_terms(moments, self.bins.edges, sources, curves, place, 1, table)

    def _add_terms(
        self, moments: Moments, edges: Array, sources: Array, curves: Array, place: Array, per_bin: int, table: Array
    ) -> None:
        terms = np.array(sources, np.int64), np.ascontiguousarray(curves), place
        sums.add_terms(self.events, moments, edges, *terms, per_bin, self.cascades.n_nodes, table)

    def possible_causes(self, moments: Moments, sources: Array, curves: Array) -> tuple[Array, Array, Array]:
        """See `sums.possible_causes`."""
        return sums.possible_causes(self.events, moments, self.bins.edges, sources, curves, self.cascades.n_nodes)

    def by_source(self, moments: Moments, curves: Array, weight: Array, count: Array) -> tuple[Array, Array, Array]:
        """The sources that are met, and two arrays of curves x those: see `sums.by_source`."""
        curves, m = np.ascontiguousarray(curves), self.cascades.n_nodes
        sources, found = sums.by_source(self.events, moments, self.bins.edges, curves, weight, count, m)
        return sources, found[..., 0], found[..., 1]

    def correlogram(self, rows: Array, sources: Array, edges: Array) -> Array:
        """Bins x these distinct sources: how often the events of these rows came so long after its own."""
        sources, m = np.array(sources, np.int64), self.cascades.n_nodes
        return sums.correlogram(self.events, self.moments(rows), edges, self.count[rows], sources, m)
