"""Cascades on a known graph that depart from the textbook models as real ones do, and how each method fares."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse, stats

from glcascade.cascades import Cascades
from glcascade.models.shared.delays import LEVELS, spread
from glcascade.study.common.edges import infer_edges
from glcascade.study.common.seeds import rng_for
from glcascade.study.store import Config
from glcascade.study.sweeps.fits import ARMS
from glcascade.study.sweeps.scores import edge_scores

# Each has a median near one.
DELAYS = {
    "exponential": stats.expon(scale=1.44),
    "incubation": stats.gamma(16, scale=1 / 16),
    "heavy": stats.lognorm(2),
}
CHANCES = (0.1, 0.35)  # with four edges to a node, a cascade is just short of sustaining itself
OUTSIDE_WAIT, SHOCK_WINDOW, SHOCK_WAIT = 5.0, 10.0, 0.5


@dataclass(frozen=True)
class World:
    nodes: int
    cascades: int
    degree: float = 4
    delay: str = "exponential"
    outside: float = 0  # the median number of nodes that a cascade reaches with no edge
    shock: bool = False  # those come in one burst
    step: float = 0  # times are rounded down to this
    lost: float = 0  # the share of events that go unrecorded

    def draw(self, rng: np.random.Generator) -> tuple[sparse.csr_array, Cascades, np.ndarray]:
        """The graph, the cascades as recorded, and each recorded event's true parent, or -1."""
        m, n = self.nodes, self.cascades
        edges = (rng.random((m, m)) < self.degree / m) & ~np.eye(m, dtype=bool)
        graph = sparse.csr_array(edges * rng.uniform(*CHANCES, (m, m)))
        # Nodes differ in activity and cascades in popularity, both by a factor of e or so.
        activity, popularity = rng.lognormal(size=m), self.outside * rng.lognormal(size=n)
        cascade, node = np.nonzero(rng.poisson(np.outer(popularity, activity / activity.sum())))
        start = rng.uniform(0, SHOCK_WINDOW, n)[cascade] if self.shock else 0
        time = start + rng.exponential(SHOCK_WAIT if self.shock else OUTSIDE_WAIT, len(node))
        arrivals = (
            np.append(np.arange(n), cascade),
            np.append(rng.integers(m, size=n), node),
            np.append(np.zeros(n), time),
        )
        cascades, parent = spread(graph, DELAYS[self.delay].ppf(LEVELS), arrivals, n, rng)
        if self.step:  # each cascade starts anywhere within a step
            cascades = replace(cascades, time=np.floor(cascades.time / self.step + rng.random(n)[cascades.cascade]))
        recorded = rng.random(cascades.n_events) >= self.lost
        return graph, cascades.keeping(recorded), parent[recorded]


def listed_worlds(grid: Config) -> list[tuple[str, Config]]:
    """A config that is laid over another leaves a world out by setting it to null."""
    return [(name, changes) for name, changes in grid["worlds"].items() if changes is not None]


def world_table(master_seed: int, n_seeds: int, grid: Config) -> pd.DataFrame:
    """Every world gets the main methods, and some also get the fading model with a part taken out."""
    rows = []
    for (name, changes), seed in product(listed_worlds(grid), range(n_seeds)):
        graph, cascades, _ = World(**grid["size"], **changes).draw(rng_for(master_seed, "worlds", name, seed))
        for method in grid["methods"] + grid["ablations"] * (name in grid["ablated"]):
            fit = infer_edges(cascades, **ARMS[method])
            rows.append({"world": name, "seed": seed, "method": method, "model": fit.model} | edge_scores(fit, graph))
    return pd.DataFrame(rows)
