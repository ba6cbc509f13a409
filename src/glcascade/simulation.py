"""Simulate cascades on a graph."""

import inspect
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.cascades import Cascades, node_index
from glcascade.errors import InputError, check_count, check_number
from glcascade.graphs import weight_matrix
from glcascade.models import get_model
from glcascade.models.base import Model
from glcascade.runtime.threads import off_main_thread

P_INIT = 0.05


def simulate(
    graph: Any,
    model: str = "ic",
    n_cascades: int = 1000,
    p_init: float | None = None,
    seed: int = 0,
    *,
    sources: Sequence[Collection[Hashable]] | None = None,
    partial: Any = None,
    **options: Any,
) -> Cascades:
    """Run the model's own mechanism on a networkx graph or a matrix of weights, or simulate from a fit.

    Weights are in the model's natural unit. Each node is a source with probability `p_init` (0.05), so a
    cascade may be empty; `sources`, one collection of nodes per cascade, replaces that draw and
    `n_cascades`. `options` go to the model: `horizon`, `eps` (cice), `t` (logistic, threshold), `sigma` (fading).

    For a fit, and for `partial`, see `Fit.simulate`.
    """
    if hasattr(graph, "simulate"):
        return graph.simulate(n_cascades, seed, p_init=p_init, sources=sources, partial=partial, **options)
    if partial is not None:
        raise InputError("partial needs a fit in place of the graph")
    process = get_model(model)
    check_count("seed", seed, 0)
    known = list(inspect.signature(process.simulate).parameters)[3:]
    if unknown := sorted(set(options) - set(known)):
        raise InputError(f"{unknown[0]} is not an option of model {model}, which takes {', '.join(known)}")
    weights, nodes = weight_matrix(graph, seed)
    _check_weights(weights, nodes, process)

    source_rng, spread_rng = np.random.default_rng(seed).spawn(2)
    starts = draw_sources(nodes, n_cascades, P_INIT if p_init is None else p_init, sources, source_rng)
    cascades = off_main_thread(lambda: process.simulate(process.normalise(weights), starts, spread_rng, **options))
    return replace(cascades, nodes=nodes)


def draw_sources(
    nodes: pd.Index,
    n_cascades: int,
    p_init: float,
    sources: Sequence[Collection[Hashable]] | None,
    rng: np.random.Generator,
) -> sparse.csr_array:
    """Cascades x nodes: the `sources` if there are any, and otherwise independent coins."""
    check_count("n_cascades", n_cascades)
    check_number("p_init", p_init, 0, 1)
    return _random_sources(n_cascades, len(nodes), p_init, rng) if sources is None else _given_sources(sources, nodes)


def _check_weights(weights: sparse.csr_array, nodes: pd.Index, model: Model) -> None:
    fine = np.isfinite(weights.data) & (weights.data >= 0) & (weights.data <= model.max_weight)
    if not fine.all():
        edges, bad = weights.tocoo(), np.argmin(fine)
        edge = f"{nodes[edges.row[bad]]} -> {nodes[edges.col[bad]]}"
        raise InputError(
            f"graph has weight {edges.data[bad]:g} on edge {edge}, "
            f"outside [0, {model.max_weight:g}] as model {model.name} needs; "
            "glcascade.weighted(graph) draws valid weights"
        )


def _random_sources(n: int, m: int, p_init: float, rng: np.random.Generator) -> sparse.csr_array:
    """Independent coins over cascades x nodes, at a cost that follows the number of heads."""
    heads = rng.choice(n * m, rng.binomial(n * m, p_init), replace=False, shuffle=False)
    cascade, node = np.divmod(np.sort(heads), m)
    start = np.searchsorted(cascade, np.arange(n + 1))
    return sparse.csr_array((np.ones(len(node), bool), node, start), shape=(n, m))


def _given_sources(sources: Sequence[Collection[Hashable]], nodes: pd.Index) -> sparse.csr_array:
    if not len(sources):
        raise InputError("sources must hold one collection of nodes per cascade, and is empty")
    names = node_index(name for group in sources for name in group)
    node = nodes.get_indexer(names)
    if (node < 0).any():
        raise InputError(f"sources names {names[np.argmin(node)]!r}, which is not a node of the graph")
    cascade = np.repeat(np.arange(len(sources)), [len(group) for group in sources])
    return sparse.csr_array((np.ones(len(node), bool), (cascade, node)), shape=(len(sources), len(nodes)))
