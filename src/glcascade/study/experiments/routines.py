"""Worlds on a calendar, in which nodes sleep at different hours, or follow broadcasters that nobody recorded."""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.runtime.compiling import Array
from glcascade.study.experiments.worlds import CHANCES

# In hours.
DAY, AWAKE, EDGE_WAIT, OUTSIDE_WAIT = 24.0, 10.0, 1.44, 12.0
BETWEEN_CASCADES = 4.5
WAKING_SPREAD = 0.5  # of the nodes of one zone
FOLLOWERS = 15  # of a broadcaster
TAKEN_UP, HEEDED = 1 / 8, 0.3  # the chances that a broadcaster takes up a cascade, and that a follower then joins

Arrival = tuple[float, int]  # a time and a node


class Drawn(NamedTuple):
    graph: sparse.csr_array
    cascades: Cascades
    followers: list[Array]  # of each broadcaster


@dataclass(frozen=True)
class Routines:
    """Times are plain numbers of hours, so a method has to find the length of the day by itself."""

    nodes: int
    cascades: int
    degree: float = 4
    outside: float = 4  # the median number of nodes that a cascade reaches with no edge and no broadcaster
    zones: int = 0  # with none, nobody sleeps. A node misses whatever reaches it in its sleep
    broadcasters: int = 0

    def draw(self, rng: np.random.Generator) -> tuple[sparse.csr_array, Cascades]:
        return self.draw_with_followers(rng)[:2]

    def draw_with_followers(self, rng: np.random.Generator) -> Drawn:
        m = self.nodes
        awake_for = AWAKE if self.zones else DAY
        n_zones = max(self.zones, 1)
        wakes = DAY * rng.integers(n_zones, size=m) / n_zones + rng.normal(0, WAKING_SPREAD, m)
        chance = self._chances(wakes, awake_for, rng)
        activity = rng.lognormal(size=m)
        reach = self.outside * activity / activity.sum() * DAY / awake_for
        followers = [rng.choice(m, FOLLOWERS, replace=False) for _ in range(self.broadcasters)]

        times = np.full((self.cascades, m), np.nan)
        for row, start in zip(times, np.cumsum(rng.exponential(BETWEEN_CASCADES, self.cascades)), strict=True):
            awake = np.flatnonzero((start - wakes) % DAY < awake_for)
            if not len(awake):
                continue
            source = rng.choice(awake)
            queue = sorted([(start, source), *_from_outside(start, reach, followers, rng)])
            while queue:
                now, i = heapq.heappop(queue)
                if np.isnan(row[i]) and (now - wakes[i]) % DAY < awake_for:
                    row[i] = now
                    for j in np.flatnonzero(rng.random(m) < chance[i]):
                        heapq.heappush(queue, (now + rng.exponential(EDGE_WAIT), j))
        return Drawn(sparse.csr_array(chance), Cascades.from_times(times), followers)

    def _chances(self, wakes: Array, awake_for: float, rng: np.random.Generator) -> Array:
        """Edges join only nodes that share a third of their waking hours, or else they would never show."""
        apart = np.abs((wakes - wakes[:, None] + DAY / 2) % DAY - DAY / 2)
        can_meet = apart < 2 / 3 * awake_for
        np.fill_diagonal(can_meet, False)
        edges = can_meet & (rng.random(apart.shape) < self.degree * self.nodes / can_meet.sum())
        return edges * rng.uniform(*CHANCES, apart.shape)


def _from_outside(start: float, reach: Array, followers: list[Array], rng: np.random.Generator) -> list[Arrival]:
    reached = np.flatnonzero(rng.poisson(rng.lognormal() * reach)).tolist()
    arrivals = [(start + rng.exponential(OUTSIDE_WAIT), j) for j in reached]
    for group in followers:
        if rng.random() < TAKEN_UP:
            sent = start + rng.exponential(OUTSIDE_WAIT)
            arrivals += [(sent + rng.exponential(EDGE_WAIT), j) for j in group[rng.random(len(group)) < HEEDED]]
    return arrivals
