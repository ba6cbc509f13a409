"""Who matters: the other nodes that one node, or a set of seeds, reaches along the listed edges.

The background is left out, since it comes whoever is seeded. So is an edge that inhibits.
"""

import numpy as np
import pandas as pd
from scipy import special

from glcascade.answers.reverse_reachable import Graph, affordable_sets, draw_sets, greedy_cover
from glcascade.estimators.base import INTERVAL
from glcascade.models import model_of
from glcascade.models.shared.fitted import FittedModel
from glcascade.runtime.compiling import Array

N_NETWORKS = 100  # drawn from the posterior
# The edges looked at: for all those networks together, and for one collection of sets, which must fit in memory.
INFLUENCE_WORK, SEEDS_WORK = 1e8, 2e7
MOST_ROUNDS, MOST_ROUNDS_PER_NETWORK = 20_000, 200
QUADRATURE_POINTS = 7


def influence(fitted: FittedModel) -> pd.DataFrame:
    """node, reach, reach_low, reach_high, largest first. With no posterior there is no interval."""
    edges = _exciting_edges(fitted)
    if "probability" not in edges:
        reach = mean_reach(fitted)
        low = high = np.full(fitted.n_nodes, np.nan)
    elif len(edges):
        reach, low, high = _over_the_posterior(fitted, edges, np.random.default_rng(fitted.task.settings.seed))
    else:
        reach = low = high = np.zeros(fitted.n_nodes)
    table = pd.DataFrame({"node": fitted.task.cascades.nodes, "reach": reach, "reach_low": low, "reach_high": high})
    return table.sort_values("reach", ascending=False, kind="stable", ignore_index=True)


def mean_reach(fitted: FittedModel) -> Array:
    """Each node's, with no interval, which is much quicker."""
    edges, rng = _exciting_edges(fitted), np.random.default_rng(fitted.task.settings.seed)
    if edges.empty:
        return np.zeros(fitted.n_nodes)
    graph = _mean_graph(fitted, edges)
    return draw_sets(graph, affordable_sets(graph, SEEDS_WORK, MOST_ROUNDS, rng), rng).reach()


def seeds(fitted: FittedModel, k: int) -> pd.DataFrame:
    """node, reach: a row for each pick, with the other nodes that it and those before it reach together."""
    edges = _exciting_edges(fitted)
    picks, reach = np.arange(k), np.zeros(k)
    if len(edges):
        picks, reach = best_seeds(_mean_graph(fitted, edges), k, np.random.default_rng(fitted.task.settings.seed))
    return pd.DataFrame({"node": fitted.task.cascades.nodes[picks], "reach": reach})


def best_seeds(graph: Graph, k: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The picks, and their reach on fresh sets, since the sets that chose them would flatter them."""
    n_sets = affordable_sets(graph, SEEDS_WORK, MOST_ROUNDS, rng)
    picks = greedy_cover(draw_sets(graph, n_sets, rng), k)
    return picks, draw_sets(graph, n_sets, rng).reach_of_first(picks)


def _exciting_edges(fitted: FittedModel) -> pd.DataFrame:
    pairs = fitted.estimate.pairs
    return pairs[pairs["selected"].astype(bool) & (pairs["theta"] > 0) & (pairs["source"] != pairs["target"])]


def _graph(fitted: FittedModel, edges: pd.DataFrame, chance: Array) -> Graph:
    return Graph.of(edges["source"].to_numpy(), edges["target"].to_numpy(), chance, fitted.n_nodes)


def _chance_if_edge(fitted: FittedModel, edges: pd.DataFrame, z: Array | float) -> Array:
    """At a standard score z. Theta is taken to be log-normal, with its posterior's mean and width."""
    mean = edges["theta_if_edge"].to_numpy()
    deviation = (edges["theta_high"] - edges["theta_low"]).to_numpy() / np.ptp(special.ndtri(INTERVAL))
    sigma = np.sqrt(np.log1p(np.nan_to_num(deviation / mean) ** 2))
    theta = mean * np.exp(sigma * z - sigma**2 / 2)
    return model_of(fitted.task).transmission(fitted, theta, edges["target"].to_numpy())


def _mean_graph(fitted: FittedModel, edges: pd.DataFrame) -> Graph:
    """A cascade tries each edge once, so doubt about an edge is just one more coin."""
    if "probability" not in edges:
        chance = model_of(fitted.task).transmission(fitted, edges["theta"].to_numpy(), edges["target"].to_numpy())
        return _graph(fitted, edges, chance)
    scores, weights = special.roots_hermitenorm(QUADRATURE_POINTS)
    if_edge = np.average([_chance_if_edge(fitted, edges, z) for z in scores], axis=0, weights=weights)
    return _graph(fitted, edges, edges["probability"].to_numpy() * if_edge)


def _drawn_graph(fitted: FittedModel, edges: pd.DataFrame, rng: np.random.Generator) -> Graph:
    """One network from the posterior. Its edges are drawn independently."""
    exists = rng.random(len(edges)) < edges["probability"].to_numpy()
    return _graph(fitted, edges, exists * _chance_if_edge(fitted, edges, rng.standard_normal(len(edges))))


def _over_the_posterior(fitted: FittedModel, edges: pd.DataFrame, rng: np.random.Generator) -> tuple[Array, ...]:
    """Each node's mean reach, and its interval.

    A network's reach is itself simulated, and that noise would widen the interval. So each is simulated twice, which
    measures the noise, and the spread is narrowed by that much.
    """
    work = INFLUENCE_WORK / (2 * N_NETWORKS)
    n_sets = affordable_sets(_mean_graph(fitted, edges), work, MOST_ROUNDS_PER_NETWORK, rng)
    sources = np.unique(edges["source"])
    by_network, noise = np.zeros((N_NETWORKS, len(sources)), np.float32), np.zeros(len(sources))
    for row in range(N_NETWORKS):
        graph = _drawn_graph(fitted, edges, rng)
        once = draw_sets(graph, n_sets, rng).reach()[sources]
        again = draw_sets(graph, n_sets, rng).reach()[sources]
        by_network[row] = (once + again) / 2
        noise += (once - again) ** 2 / (4 * N_NETWORKS)
    mean = by_network.mean(axis=0, dtype=float)
    variance = np.maximum(by_network.var(axis=0, ddof=1, dtype=float), 1e-300)
    narrowing = np.sqrt(np.maximum(variance - noise, 0) / variance)
    low, high = mean + narrowing * (np.quantile(by_network, INTERVAL, axis=0) - mean)
    result = np.zeros((3, fitted.n_nodes))
    result[:, sources] = mean, np.minimum(low, mean), np.maximum(high, mean)
    return tuple(result)
