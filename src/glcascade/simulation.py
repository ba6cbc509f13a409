"""Simulate cascades on a graph."""

import inspect
from collections.abc import Collection, Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.errors import InputError, as_list, check_count, check_number, is_list, shown
from glcascade.graphs import weight_matrix
from glcascade.io import names
from glcascade.models import get_model
from glcascade.models.base import Model
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread

P_INIT = 0.05

# A node or a list of nodes, from which every cascade starts; or a collection of nodes for each cascade.
Sources = Hashable | Iterable[Hashable] | Iterable[Collection[Hashable]]


def simulate(
    graph: Any,
    model: str = "ic",
    n_cascades: int = 1000,
    p_init: float | None = None,
    seed: int = 0,
    *,
    sources: Sources | None = None,
    partial: Any = None,
    **options: Any,
) -> Cascades:
    """Run the model's own mechanism on a networkx graph or a matrix of weights, or simulate from a fit.

    Weights are in the model's natural unit. Each node is a source with probability `p_init` (0.05), so a
    cascade may be empty. `sources` replaces that draw: a node or a flat list of nodes starts every cascade, and a
    list of collections makes one cascade from each, whatever `n_cascades` is.
    `options` go to the model: `horizon`, `eps` (cice), `t` (logistic, threshold), `sigma` (fading).

    For a fit, and for `partial`, see `Fit.simulate`.
    """
    process = get_model(model)
    if hasattr(graph, "simulate"):
        return graph.simulate(n_cascades, seed, p_init=p_init, sources=sources, partial=partial, **options)
    if partial is not None:
        raise InputError("partial needs a fit in place of the graph")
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
    sources: Sources | None,
    rng: np.random.Generator,
) -> sparse.csr_array:
    """Cascades x nodes: the `sources` if there are any, and otherwise independent coins."""
    check_count("n_cascades", n_cascades)
    check_number("p_init", p_init, 0, 1)
    if sources is None:
        return _random_sources(n_cascades, len(nodes), p_init, rng)
    return _given_sources(sources, nodes, n_cascades)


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


def _given_sources(sources: Sources, nodes: pd.Index, n_cascades: int) -> sparse.csr_array:
    items = as_list("sources", sources, "nodes, or of collections of nodes") if _is_collection(sources) else [sources]
    if isinstance(sources, tuple) and _are_names([sources], nodes)[0]:
        items = [sources]
    if not items:
        raise InputError("sources must hold nodes, or one collection of nodes per cascade, and is empty")
    is_name = _are_names(items, nodes)
    if is_name.all():
        return _source_matrix([items], nodes)[np.zeros(n_cascades, int)]
    if is_name.any():
        raise InputError(
            f"sources mixes names, such as {items[np.argmax(is_name)]!r}, with {shown(items[np.argmin(is_name)])}, "
            "which is not a node; give a flat list of nodes, or a list of nodes for each cascade"
        )
    return _source_matrix([as_list("each item of sources", group, "nodes") for group in items], nodes)


def _is_collection(value: Any) -> bool:
    return is_list(value) or not isinstance(value, Hashable)


def _are_names(items: list[Any], nodes: pd.Index) -> Array:
    """A tuple is a name if there is such a node, and otherwise a collection of names."""
    is_name = np.array([not _is_collection(item) for item in items])
    tuples = [k for k, item in enumerate(items) if isinstance(item, tuple | frozenset) and is_hashable(item)]
    if tuples:
        is_name[tuples] = names.positions([items[k] for k in tuples], nodes) >= 0
    return is_name


def _source_matrix(groups: list[list[Any]], nodes: pd.Index) -> sparse.csr_array:
    listed = [name for group in groups for name in group]
    if nested := [name for name in listed if not is_hashable(name)]:
        raise InputError(f"sources holds {shown(nested[0])} where the name of a node should be")
    node = names.positions(listed, nodes)
    if (node < 0).any():
        unknown = listed[np.argmin(node)]
        hint = names.hint([str(unknown)], map(str, nodes))
        raise InputError(f"sources names {unknown!r}, which is not a node of the graph{hint}")
    cascade = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    return sparse.csr_array((np.ones(len(node), bool), (cascade, node)), shape=(len(groups), len(nodes)))
