"""How many events each node of a log will have in the next stretch of time.

Storms and changes of regime make a real log vary more than a simulation of its model does. So the fitted log is stopped
at many moments, and a forest learns what followed: from the recent events of the node, its parents and its stream.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glcascade.answers.forest import Forest, Outlook
from glcascade.answers.network import FittedNetwork
from glcascade.cascades import Cascades, series_of
from glcascade.errors import InputError
from glcascade.models import model_of
from glcascade.runtime.compiling import Array

MOST_CASES, CASES_PER_EVENT = 30_000, 4
SMALLEST_LEAF, STRETCHES_IN_LEAF = 25, 10  # the least cases, and separate stretches: small counts are mostly noise
WINDOWS = (1 / 16, 1 / 4, 1, 4, 16, np.inf)  # in horizons, over which recent events are counted
N_PARENTS = 5  # of each node, the strongest
STRETCHES = 20  # in a fitted stream: the default horizon, and the blocks that the forest takes to be independent


class Cases(NamedTuple):
    """Each is a node of a stream, whose events are known from `since` until `now`."""

    stream: Array
    node: Array
    since: Array
    now: Array


class Tally:
    """Counts the events of any series, such as a node in a stream, between two times."""

    def __init__(self, series: Array, time: Array, counts: Array) -> None:
        order = np.lexsort((time, series))
        # numpy orders complex numbers by their real part and then by their imaginary one.
        self._keys = series[order] + 1j * time[order]
        self._so_far = np.append(0, np.cumsum(counts[order]))

    def between(self, series: Array, after: Array | float, until: Array | float) -> Array:
        low, high = (np.searchsorted(self._keys, series + 1j * time, "right") for time in (after, until))
        return np.maximum(self._so_far[high] - self._so_far[low], 0)


def by_stream_and_node(log: Cascades) -> Tally:
    return Tally(series_of(log), log.time, log.counts)


def lengths(log: Cascades) -> Array:
    """From each stream's first event to the last event of the whole log, since a stream may fall silent."""
    last = log.time_range()[1]
    if log.origin is None:
        return last
    return np.where(log.sizes > 0, np.max((log.origin + last)[log.sizes > 0], initial=-np.inf) - log.origin, 0)


@dataclass(frozen=True, eq=False)
class NextStretch:
    """Everything is on the model's clock."""

    network: FittedNetwork
    _forests: dict[float, Forest] = field(default_factory=dict)  # by horizon

    @property
    def _past(self) -> Cascades:
        return self.network.task.cascades

    @property
    def default_horizon(self) -> float:
        spans = self._past.time_range()[1]
        return float(np.average(spans, weights=self._past.sizes)) / STRETCHES

    def outlook(self, log: Cascades, stream: Array, node: Array, now: Array, horizon: float, level: float) -> Outlook:
        if horizon not in self._forests:
            self._forests[horizon] = self._learned(horizon)
        cases = Cases(stream, node, np.zeros(len(now)), now)
        features = self._features(log, cases, horizon, self._records(log, cases))
        return Outlook(*(column - 1 for column in self._forests[horizon].outlook(features, level)))

    def _learned(self, horizon: float) -> Forest:
        past, task = self._past, self.network.task
        if not 0 < horizon <= lengths(past).max() / 2:
            raise InputError(
                f"a horizon of {horizon * task.unit:.6g} cannot be learned from a log that lasts "
                f"{lengths(past).max() * task.unit:.6g}; it can be at most half of that"
            )
        rng = np.random.default_rng(task.settings.seed)
        cases, tally = self._drawn_cases(horizon, rng), by_stream_and_node(past)
        series = cases.stream * past.n_nodes + cases.node
        record = tally.between(series, -1.0, cases.now), cases.now
        to_come = tally.between(series, cases.now, cases.now + horizon)
        block = cases.now // max(horizon, self.default_horizon)
        group = cases.stream * (block.max() + 1) + block
        # Cases of a long horizon overlap, and so say less.
        n_separate = np.unique([series, cases.now // horizon], axis=1).shape[1]
        smallest_leaf = max(SMALLEST_LEAF, STRETCHES_IN_LEAF * len(series) // n_separate)
        return Forest.grown(self._features(past, cases, horizon, record), np.log1p(to_come), group, smallest_leaf, rng)

    def _drawn_cases(self, horizon: float, rng: np.random.Generator) -> Cases:
        """Half are just after an event, and half at any time. Half know only the latest part of their stream."""
        past = self._past
        n, latest = min(MOST_CASES, CASES_PER_EVENT * past.n_events), lengths(past) - horizon
        event = rng.choice(np.flatnonzero(past.time <= latest[past.cascade]), n)
        at_event = rng.random(n) < 0.5
        stream = np.where(at_event, past.cascade[event], rng.choice(np.flatnonzero(latest > 0), n)).astype(np.int64)
        now = np.where(at_event, past.time[event], rng.random(n) * latest[stream])
        # Busy nodes have the most to forecast, so they get more than their turn.
        node = np.where(rng.random(n) < 0.5, rng.choice(past.node, n), rng.integers(past.n_nodes, size=n))

        known_for = horizon * np.exp(rng.uniform(np.log(WINDOWS[0]), np.log(STRETCHES), n))
        since = np.where(rng.random(n) < 0.5, now - known_for, 0.0)
        # A user's file begins with an event.
        first = np.searchsorted(past.cascade + 1j * past.time, stream + 1j * since)
        since = past.time[np.minimum(first, past.start[stream + 1] - 1)]
        return Cases(stream, node.astype(np.int64), np.where(since <= now, since, 0.0), now)

    def _records(self, log: Cascades, cases: Cases) -> tuple[Array, Array]:
        """The node's events in its stream, and over how long: in the fitted log or in this one, whichever is longer."""
        past = self._past
        in_log = by_stream_and_node(log).between(cases.stream * log.n_nodes + cases.node, -1.0, cases.now)
        position = {str(name): k for k, name in enumerate(past.labels)}
        fitted = np.array([position.get(str(name), -1) for name in log.labels])[cases.stream]
        length = lengths(past)[fitted]
        in_past = by_stream_and_node(past).between(fitted * past.n_nodes + cases.node, -1.0, length + 1)
        use_past = (fitted >= 0) & (cases.node < past.n_nodes) & (length > cases.now)
        return np.where(use_past, in_past, in_log), np.where(use_past, length, cases.now)

    def _features(self, log: Cascades, cases: Cases, horizon: float, record: tuple[Array, Array]) -> Array:
        stream, node, since, now = cases
        by_node, by_stream = by_stream_and_node(log), Tally(log.cascade, log.time, log.counts)
        before_first = np.nextafter(since, -np.inf)

        def recent(of_node: Array, window: Array | float) -> Array:
            return by_node.between(stream * log.n_nodes + of_node, np.maximum(now - window, before_first), now)

        def rate(window: float) -> Array:
            return recent(node, window) / np.clip(now - since, horizon * WINDOWS[0], window)

        past = self._past
        popularity = np.bincount(past.node, past.counts, log.n_nodes)
        features = [popularity[node], now - since, record[0] / (record[1] + horizon), record[1]]
        features += [rate(horizon * window) for window in WINDOWS]
        features += [
            by_stream.between(stream, np.maximum(now - horizon * window, before_first), now) for window in WINDOWS[:3]
        ]
        parents, theta, delay = (table[np.minimum(node, past.n_nodes)].T for table in self._parents)
        features.append(np.sum(theta * recent(parents, 2 * delay), axis=0))
        features.append(np.sum(theta * recent(parents, horizon), axis=0))
        if past.day is not None:  # the same stretch of the latest day
            then = now - past.day * np.ceil(horizon / past.day)
            features.append(
                by_node.between(stream * log.n_nodes + node, np.maximum(then, before_first), then + horizon)
            )
        return np.column_stack(features)

    @cached_property
    def _parents(self) -> tuple[Array, Array, Array]:
        """Nodes x parents: each one's position, theta and delay. The last row, of zeros, is for unknown nodes."""
        network, pairs = self.network, self.network.estimate.pairs
        if "delay" not in pairs:
            pairs = pairs.assign(delay=model_of(network.task).typical_delays(network, np.array([0.5]))[0])
        strongest = (
            pairs.iloc[np.argsort(-pairs["theta"].abs().to_numpy(), kind="stable")].groupby("target").head(N_PARENTS)
        )
        place = strongest["target"].to_numpy(), strongest.groupby("target").cumcount().to_numpy()
        source, theta, delay = np.zeros((3, network.n_nodes + 1, N_PARENTS))
        source[place] = strongest["source"]
        theta[place] = strongest["theta"]
        delay[place] = strongest["delay"].fillna(0)
        return source.astype(np.int64), theta, delay
