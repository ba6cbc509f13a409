"""Logs on a known graph, with the rivals to influence that real ones have."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.inference import infer
from glcascade.models.hawkes.branching import Blocking, Effect, branch
from glcascade.runtime.compiling import Array
from glcascade.study.common.seeds import rng_for
from glcascade.study.experiments.worlds import DELAYS
from glcascade.study.store import Config
from glcascade.study.sweeps.scores import edge_scores

DAY, STORM_LENGTH, STORM_SIZE, REPEAT_DELAY = 2000.0, 5.0, 8.0, 10.0  # in median delays, but for the size in events
SESSION = 100.0
SLOW_SPELL, BLOCKED_FOR = 100.0, 20.0  # for which a slow input stays as it is, and for which an edge inhibits
_RIVALS: dict[str, Any] = {"rhythm": 1.5, "storms": 0.5, "streams": 8, "devices": 1, "repeats": 0.25}
WORLDS: dict[str, dict[str, Any]] = {
    "plain": {},
    "faint": {"degree": 4, "branching": 0.1},
    "rounded": {"step": 1},
    "rivals": _RIVALS,
    "rivals in groups": _RIVALS | {"groups": 4},
    "rivals, no edges": _RIVALS | {"degree": 0, "step": 1},
    "rivals in groups, no edges": _RIVALS | {"degree": 0, "groups": 4},
    "own times of day, no edges": {"degree": 0, "rhythm": 2, "groups": 30},
    "shifts": {"groups": 3, "awake": 0.5, "repeats": 0.25},
    "shifts, no edges": {"degree": 0, "groups": 3, "awake": 0.5, "repeats": 0.25},
    "sessions, no edges": {"degree": 0, "groups": 30, "awake": 0.5, "online": 0.4, "life": 0.4, "repeats": 0.25},
    "outages, no edges": {"degree": 0, "groups": 4, "online": 0.6, "repeats": 0.25},
    "own delays": {"speeds": 100, "delay": "incubation"},
    "slow input": {"groups": 3, "slow_input": 0.8, "pause": 1.5},
    "slow input, no edges": {"degree": 0, "groups": 3, "slow_input": 0.8, "pause": 1.5},
    "inhibition": {"inhibiting": 0.25},
    "coarse times": {"step": 3},
    "counts": {"step": 1, "pause": 0.1},
}


@dataclass(frozen=True)
class LogWorld:
    nodes: int = 30
    streams: int = 1
    events: int = 10_000  # from outside, in all
    degree: float = 2
    branching: float = 0.4  # the events that one event causes through edges, on average
    pause: float = 5  # the mean time between events from outside, in a stream
    delay: str = "exponential"
    repeats: float = 0  # the events of its own node that one event causes
    rhythm: float = 0  # the amplitude of a daily wave in the logarithm of the rates
    storms: float = 0  # the share of events from outside that come in storms
    groups: int = 1  # each has its own time of day and its own storms
    devices: float = 0  # the spread of the logarithm of a node's rate over streams
    step: float = 0  # times are rounded down to this, and a node's events within a step are one row
    speeds: float = 1  # each edge's delays are longer by its own factor, up to this
    inhibiting: float = 0  # the share of edges that silence their target for a while
    slow_input: float = 0  # the share of a node's events that come only while its group's input is on, with its own lag
    # A node that is away has no events, and misses what its edges bring.
    awake: float = 1  # the share of each day for which a group is there
    online: float = 1  # the share of sessions, at random, in which it is
    life: float = 1  # the share of all time between a node's arrival and its departure

    def draw(self, rng: np.random.Generator) -> tuple[sparse.csr_array, Cascades]:
        m, n, length = self.nodes, self.streams, self.pause * self.events / self.streams
        source, target = np.unique(rng.integers(m, size=(2, round(self.degree * m))), axis=1)
        source, target = source[source != target], target[source != target]
        weight = self.branching / max(self.degree, 1) * rng.uniform(0.5, 1.5, len(source))
        graph = sparse.csr_array((weight, (source, target)), (m, m))

        rates = rng.lognormal(0, 0.7, m) * rng.lognormal(0, self.devices, (n, m))
        stream, node = np.divmod(rng.choice(n * m, self.events, p=rates.ravel() / rates.sum()), m)
        group_of = rng.integers(self.groups, size=m)
        group = group_of[node]
        time = self._times(group, length, rng)
        n_storms = max(round(self.storms * self.events / (STORM_SIZE * n * self.groups)), 1)
        onset = rng.uniform(0, length, (n, self.groups, n_storms))[
            stream, group, rng.integers(n_storms, size=len(node))
        ]
        time = np.where(rng.random(len(node)) < self.storms, onset + rng.exponential(STORM_LENGTH, len(node)), time)

        repeats = sparse.csr_array(self.repeats * sparse.eye_array(m))
        effects, blocking = self._edges(graph, rng)
        effects.append((repeats, lambda size: rng.exponential(REPEAT_DELAY, size)))
        is_there = self._presence(group_of, length, rng)
        if self.slow_input:
            time = self._following_input(node, group, time, length, rng)
        kept = is_there(node, time)
        seeds = stream[kept], node[kept], time[kept]
        events = branch(seeds, effects, np.zeros(n), np.full(n, length), rng, is_there, blocking)
        if not self.step:
            return graph, Cascades.from_events(*events, range(m), n, repeats=True)
        rows, count = np.unique([*events[:2], np.floor(events[2] / self.step)], axis=1, return_counts=True)
        return graph, Cascades.from_events(rows[0].astype(int), rows[1].astype(int), rows[2], range(m), n, count=count)

    def _edges(self, graph: sparse.csr_array, rng: np.random.Generator) -> tuple[list[Effect], Blocking]:
        """An effect for each speed of edge, and what the inhibiting edges block."""

        def only(weights: Array) -> sparse.csr_array:
            part = sparse.csr_array((weights, graph.indices, graph.indptr), graph.shape, copy=True)
            part.eliminate_zeros()
            return part

        def delays(factor: float, size: int) -> Array:
            return factor * DELAYS[self.delay].rvs(size, rng)

        factor, inhibits = np.ones(graph.nnz), np.zeros(graph.nnz, bool)
        if self.speeds > 1:
            factor = self.speeds ** rng.random(graph.nnz)
        if self.inhibiting:
            inhibits = rng.random(graph.nnz) < self.inhibiting
        weights = np.where(inhibits, 0, graph.data)
        effects: list[Effect] = [
            (only(weights * (factor == each)), partial(delays, each)) for each in np.unique(factor)
        ]
        return effects, Blocking(only(1.0 * inhibits), 0, BLOCKED_FOR)

    def _following_input(
        self, node: Array, group: Array, time: Array, length: float, rng: np.random.Generator
    ) -> Array:
        """The times, with some moved into the spells in which the group's input is on: a fifth of all."""
        n_spells = int(length / SLOW_SPELL)
        is_on = np.array([rng.permutation(n_spells)[: n_spells // 5 + 1] for _ in range(self.groups)])
        spell = is_on[group, rng.integers(is_on.shape[1], size=len(node))]
        lag = rng.uniform(0, SLOW_SPELL / 2, self.nodes)
        moved = (SLOW_SPELL * (spell + rng.random(len(node))) + lag[node]) % length
        return np.where(rng.random(len(node)) < self.slow_input, moved, time)

    def _presence(self, group_of: Array, length: float, rng: np.random.Generator) -> Callable[[Array, Array], Array]:
        own = rng.spawn(1)[0]
        is_online = own.random((self.groups, int(length / SESSION) + 1)) < self.online
        arrival = own.uniform(0, (1 - self.life) * length, self.nodes)

        def is_there(node: Array, time: Array) -> Array:
            group, time = group_of[node], np.minimum(time, length)
            is_awake = (time / DAY - group / self.groups) % 1 < self.awake
            is_alive = (time >= arrival[node]) & (time <= arrival[node] + self.life * length)
            return is_awake & is_alive & is_online[group, (time / SESSION).astype(int)]

        return is_there

    def _times(self, group: Array, length: float, rng: np.random.Generator) -> Array:
        day = min(DAY, length)
        of_day = rng.vonmises(2 * np.pi * group / self.groups, self.rhythm) / (2 * np.pi) % 1
        return (day * (rng.integers(np.ceil(length / day), size=len(group)) + of_day)) % length


def log_table(master_seed: int, n_seeds: int, grid: Config) -> pd.DataFrame:
    rows = []
    for name, seed in product(grid["worlds"], range(n_seeds)):
        graph, log = LogWorld(**grid["size"], **WORLDS[name]).draw(rng_for(master_seed, "log worlds", name, seed))
        rows.append({"world": name, "seed": seed} | edge_scores(infer(log, "hawkes", threads=1), graph))
    return pd.DataFrame(rows)
