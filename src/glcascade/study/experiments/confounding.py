"""Worlds in which nodes fall together for reasons other than edges, and exact draws from the fading model."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.fit import Fit
from glcascade.models.shared.delays import LEVELS, spread
from glcascade.runtime.compiling import Array
from glcascade.study.common.edges import infer_edges
from glcascade.study.common.seeds import rng_for
from glcascade.study.experiments.routines import Routines
from glcascade.study.experiments.worlds import CHANCES, DELAYS, OUTSIDE_WAIT, listed_worlds
from glcascade.study.store import Config
from glcascade.study.sweeps.fits import ARMS
from glcascade.study.sweeps.scores import CALIBRATION_FLOOR, edge_scores

BINS = 5  # of probability, for the calibration plot
EXACT_SIZES = (5, 40)


@dataclass(frozen=True)
class Tastes:
    """As `World`, but the arrivals from outside favour nodes that share the cascade's topic."""

    nodes: int
    cascades: int
    degree: float = 4
    outside: float = 6
    topics: int = 10
    focus: float = 0.8  # the share of arrivals that have the cascade's topic
    within: float = 0  # the share of edges that are drawn inside a topic
    haste: float = 0  # the spread of the logarithm of the nodes' waiting times

    def draw(self, rng: np.random.Generator) -> tuple[sparse.csr_array, Cascades]:
        m, n = self.nodes, self.cascades
        topic, activity = rng.integers(self.topics, size=m), rng.lognormal(size=m)
        alike = np.equal.outer(topic, topic)
        edges = rng.random((m, m)) < self.degree * (self.within * _shares(alike) + (1 - self.within) / m)
        np.fill_diagonal(edges, False)
        graph = sparse.csr_array(edges * rng.uniform(*CHANCES, (m, m)))

        interested = np.equal.outer(rng.choice(np.unique(topic), n), topic)
        reach = self.focus * _shares(interested * activity) + (1 - self.focus) * _shares(activity)
        cascade, node = np.nonzero(rng.poisson(self.outside * rng.lognormal(size=(n, 1)) * reach))
        wait = rng.exponential(OUTSIDE_WAIT * rng.lognormal(0, self.haste, m)[node])
        arrivals = np.r_[np.arange(n), cascade], np.r_[_pick(reach, rng), node], np.r_[np.zeros(n), wait]
        return graph, spread(graph, DELAYS["exponential"].ppf(LEVELS), arrivals, n, rng)[0]


@dataclass(frozen=True)
class Exact:
    """Draws from the fading model itself, with one audience and no fading."""

    nodes: int
    cascades: int
    weight: float
    degree: float = 3

    def draw(self, rng: np.random.Generator) -> tuple[sparse.csr_array, Cascades]:
        m, n = self.nodes, self.cascades
        theta = (rng.random((m, m)) < self.degree / m) * self.weight * rng.lognormal(0, 0.3, (m, m))
        np.fill_diagonal(theta, 0)
        hazard = rng.exponential(size=(n, 1)) * m * _shares(rng.lognormal(0, 0.5, m))
        times, now, size = np.full((n, m), np.nan), np.zeros(n), rng.integers(*EXACT_SIZES, n)
        for k in range(min(size.max(), m)):
            node, going = _pick(hazard * np.isnan(times), rng), size > k
            times[going, node[going]] = now[going]
            hazard, now = hazard + theta[node], now + rng.exponential(size=n)
        return sparse.csr_array(theta), Cascades.from_times(times)


def confounded_world(size: Config, changes: Config) -> Tastes | Exact | Routines:
    """The kind of world that has the fields in `changes`."""
    if "weight" in changes:
        return Exact(**changes)
    if "zones" in changes or "broadcasters" in changes:
        return Routines(**size, **changes)
    return Tastes(**size, **changes)


def _shares(weights: Array) -> Array:
    return weights / weights.sum(axis=-1, keepdims=True)


def _pick(weights: Array, rng: np.random.Generator) -> Array:
    """A column for each row, in proportion to its weight."""
    return np.argmax(weights / rng.exponential(size=weights.shape), axis=1)


def confounding_table(master_seed: int, n_seeds: int, grid: Config) -> pd.DataFrame:
    """Only worlds of tastes get more than the first method, since the others take out audiences."""
    rows = []
    for (name, changes), seed in product(listed_worlds(grid), range(n_seeds)):
        world = confounded_world(grid["size"], changes)
        graph, cascades = world.draw(rng_for(master_seed, "confounding", name, seed))
        for method in grid["methods"][: None if isinstance(world, Tastes) else 1]:
            # The verdict would bring back the audiences that an ablation takes out.
            fit = infer_edges(cascades, judged=method == "default", **ARMS[method])
            labels = {"world": name, "seed": seed, "method": method, "has_network": graph.nnz > 0}
            rows.append(labels | edge_scores(fit, graph) | _calibration(fit, graph))
    return pd.DataFrame(rows)


def _calibration(fit: Fit, graph: sparse.csr_array) -> dict[str, float]:
    """For each bin of probability: its pairs, the sum of their probabilities, and how many are edges."""
    pairs = fit.pairs[fit.pairs["probability"] > CALIBRATION_FLOOR]
    probability, is_edge = pairs["probability"].to_numpy(), graph.toarray()[pairs["source"], pairs["target"]] > 0
    which = np.minimum((BINS * probability).astype(int), BINS - 1)
    sums = {"pairs": None, "predicted": probability, "observed": is_edge}
    return {f"{name}_{k}": x for name, values in sums.items() for k, x in enumerate(np.bincount(which, values, BINS))}
