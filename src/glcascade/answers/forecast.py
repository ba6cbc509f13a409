"""Simulate from a fit, afresh or onward from cascades in progress."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.answers.attribution import shares
from glcascade.answers.network import FittedNetwork
from glcascade.cascades import Cascades
from glcascade.errors import InputError, check_count, check_number
from glcascade.models.base import run_steps
from glcascade.models.shared.delays import LEVELS, spread
from glcascade.problem.clock import elapsed
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread
from glcascade.simulation import draw_sources

Arrivals = tuple[Array, Array, Array]  # cascade, node and time


def forecast(
    network: FittedNetwork,
    n_cascades: int,
    seed: int,
    p_init: float | None,
    sources: Sequence[Collection[Hashable]] | None,
    partial: Any,
    horizon: float | None,
    **flags: Any,
) -> Cascades:
    check_count("n_cascades", n_cascades)
    check_count("seed", seed, 0)
    if horizon is not None:
        check_number("horizon", horizon, 0, above=True)
    if sum(start is not None for start in (p_init, sources, partial)) > 1:
        raise InputError("p_init, sources and partial all say how cascades begin; give one")
    rng, fitted = np.random.default_rng(seed), network.task.cascades
    if partial is not None:
        begun = network.read(partial, **flags)
        names = pd.Index([f"{name}#{run}" for name in begun.labels for run in range(n_cascades)])
        begun = replace(begun[np.repeat(np.arange(len(begun)), n_cascades)], names=names)
    elif p_init is None and sources is None:
        drawn = _drawn(fitted, n_cascades, rng)
        begun = replace(drawn.keeping(drawn.time == 0), names=None)
    else:
        starts = draw_sources(fitted.nodes, n_cascades, p_init or 0.0, sources, rng)
        begun = Cascades(fitted.nodes, starts.indptr, starts.indices.astype(np.uint32), np.zeros(starts.nnz))
    if network.task.model.linear_failures:
        return _onward(network, begun, rng, horizon)
    if partial is not None:
        raise InputError(
            f"cascades can be continued under ic, cice and fading, and not under {network.task.model.name}"
        )
    return _in_steps(network, begun, rng, horizon)


def _in_steps(network: FittedNetwork, begun: Cascades, rng: np.random.Generator, horizon: float | None) -> Cascades:
    """voter, logistic and threshold, from the fitted link; by default for as long as the longest fitted cascade."""
    task, model = network.task, network.task.model
    assert task.cascades.end is not None

    def advance(contagious: Array, ever: Array) -> Array:
        z = (ever if model.lasting else contagious) @ network.theta
        falls = z > 1 if model.scale_free else rng.random(z.shape) < model.link(z + network.intercept + task.offset)
        return falls if model.recurrent else falls & ~ever

    starts = sparse.csr_array((np.ones(begun.n_events), begun.node, begun.start), (len(begun), begun.n_nodes))
    steps = horizon / task.unit if horizon else task.cascades.end.max()
    result = run_steps(starts, advance, steps, recurrent=model.recurrent)
    assert result.end is not None
    return replace(result, nodes=begun.nodes, time=task.unit * result.time, end=task.unit * result.end, step=task.unit)


def _onward(network: FittedNetwork, begun: Cascades, rng: np.random.Generator, horizon: float | None) -> Cascades:
    """Continue cascades that are in the user's time. `horizon` counts from each one's start."""
    task, model = network.task, network.task.model
    assert task.cascades.end is not None
    time, longest = elapsed(begun) / task.unit, task.cascades.end.max()
    time = np.ceil(time - 1e-4) if task.cascades.step else time
    now = np.zeros(len(begun))
    np.maximum.at(now, begun.cascade, time)
    # cice's edges never stop firing, so by default it is watched for as long as the longest fitted cascade was.
    end = np.maximum(horizon / task.unit if horizon else longest if model.rates else np.inf, now)

    outside = _as_observed(network, len(begun), rng) if model.free_tempo else _at_rates(network, now, longest, rng)
    later = (outside[2] > now[outside[0]]) & (begun.sizes > 0)[outside[0]]
    given = begun.cascade, begun.node, time
    cascade, node, time = (np.concatenate([known, new[later]]) for known, new in zip(given, outside, strict=True))

    chances, scales = network.theta.copy(), None
    chances.eliminate_zeros()
    if model.rates:
        delays, scales, chances.data = -np.log1p(-LEVELS), 1 / chances.data, np.ones(chances.nnz)
    else:
        fade = network.estimate.fade
        delays, chances.data = np.ones(1) if fade is None else fade.quantiles(LEVELS), model.to_weight(chances.data)
    chances.resize((begun.n_nodes,) * 2)
    # A cascade with only its sources has not been watched yet, so even an edge with no delay can fire.
    watched = np.where(now > 0, now, -np.inf)
    result = off_main_thread(
        lambda: spread(chances, delays, (cascade, node, time), len(begun), rng, end, scales=scales, now=watched)[0]  # type: ignore[arg-type]
    )
    time = np.ceil(result.time - 1e-9) + 0.0 if task.cascades.step else result.time
    origin = begun.time_range()[0]
    return replace(
        begun,
        start=result.start,
        node=result.node,
        time=origin[result.cascade] + task.unit * time,
        end=origin + task.unit * end if np.isfinite(end).all() else None,
        step=task.unit if task.cascades.step else None,
        notes={},
        columns={},
    )


def _drawn(cascades: Cascades, n: int, rng: np.random.Generator) -> Cascades:
    return cascades[rng.choice(np.flatnonzero(cascades.sizes), n)]


def _at_rates(network: FittedNetwork, now: Array, until: float, rng: np.random.Generator) -> Arrivals:
    """Poisson arrivals at the background rates, for as long as the longest fitted cascade was watched."""
    rates, left = network.intercept, np.maximum(until - now, 0)
    cascade = np.repeat(np.arange(len(now)), rng.poisson(rates.sum() * left))
    node = rng.choice(len(rates), len(cascade), p=rates / rates.sum()) if len(cascade) else cascade
    time = now[cascade] + left[cascade] * (1 - rng.random(len(cascade)))
    return cascade, node, time if network.task.model.lasting else np.ceil(time)


def _as_observed(network: FittedNetwork, n: int, rng: np.random.Generator) -> Arrivals:
    """The model leaves the tempo free, so outside infections come when those of some fitted cascade did."""
    fitted = network.task.cascades
    templates = _drawn(replace(fitted, time=np.arange(fitted.n_events)), n, rng)  # carries each event's position
    event = templates.time.astype(int)
    kept = rng.random(len(event)) < shares(network, network.task).outside[event]
    node = rng.choice(network.n_nodes, kept.sum(), p=network.intercept / network.intercept.sum())
    return templates.cascade[kept], node, fitted.time[event[kept]]
