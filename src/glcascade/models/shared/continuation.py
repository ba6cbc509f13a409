"""Run a fitted model forward from given events."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.models.shared.delays import spread
from glcascade.models.shared.fitted import FittedModel
from glcascade.models.shared.steps import run_steps
from glcascade.problem.clock import elapsed
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread

Arrivals = tuple[Array, Array, Array]  # cascade, node and time


def in_steps(fitted: FittedModel, begun: Cascades, rng: np.random.Generator, horizon: float | None) -> Cascades:
    """From the sources, by the fitted link; by default for as long as the longest fitted cascade."""
    task, model = fitted.task, fitted.task.model
    assert task.cascades.end is not None

    def advance(contagious: Array, ever: Array) -> Array:
        z = (ever if model.lasting else contagious) @ fitted.theta
        falls = z > 1 if model.scale_free else rng.random(z.shape) < model.link(z + fitted.intercept + task.offset)
        return falls if model.recurrent else falls & ~ever

    starts = sparse.csr_array((np.ones(begun.n_events), begun.node, begun.start), (len(begun), begun.n_nodes))
    steps = horizon / task.unit if horizon else task.cascades.end.max()
    result = run_steps(starts, advance, steps, recurrent=model.recurrent)
    assert result.end is not None
    return replace(result, nodes=begun.nodes, time=task.unit * result.time, end=task.unit * result.end, step=task.unit)


def onward(
    fitted: FittedModel,
    begun: Cascades,
    rng: np.random.Generator,
    horizon: float | None,
    from_outside: Callable[[Array], Arrivals],
    delays: Array,
) -> Cascades:
    """Continue cascades that are in the user's time, with edges that fire independently of each other.

    `horizon` counts from each one's start. `from_outside` draws the background's infections, given each cascade's
    present time. `delays` are quantiles, at LEVELS or just one; where theta is a rate, they are in units of 1 / theta.
    """
    task, model = fitted.task, fitted.task.model
    assert task.cascades.end is not None
    time, longest = elapsed(begun) / task.unit, task.cascades.end.max()
    time = np.ceil(time - 1e-4) if task.cascades.step else time
    now = np.zeros(len(begun))
    np.maximum.at(now, begun.cascade, time)
    # An edge with a rate always fires in the end, so by default such cascades run as long as the longest fitted one.
    end = np.maximum(horizon / task.unit if horizon else longest if model.rates else np.inf, now)

    outside = from_outside(now)
    later = (outside[2] > now[outside[0]]) & (begun.sizes > 0)[outside[0]]
    given = begun.cascade, begun.node, time
    cascade, node, time = (np.concatenate([known, new[later]]) for known, new in zip(given, outside, strict=True))

    chances, scales = fitted.theta.copy(), None
    chances.eliminate_zeros()
    if model.rates:
        scales, chances.data = 1 / chances.data, np.ones(chances.nnz)
    else:
        chances.data = model.to_weight(chances.data)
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


def drawn_from(cascades: Cascades, n: int, rng: np.random.Generator) -> Cascades:
    return cascades[rng.choice(np.flatnonzero(cascades.sizes), n)]


def at_background_rates(fitted: FittedModel, now: Array, rng: np.random.Generator) -> Arrivals:
    """Poisson arrivals at the background rates, for as long as the longest fitted cascade was watched."""
    assert fitted.task.cascades.end is not None
    rates, left = fitted.intercept, np.maximum(fitted.task.cascades.end.max() - now, 0)
    cascade = np.repeat(np.arange(len(now)), rng.poisson(rates.sum() * left))
    node = rng.choice(len(rates), len(cascade), p=rates / rates.sum()) if len(cascade) else cascade
    time = now[cascade] + left[cascade] * (1 - rng.random(len(cascade)))
    return cascade, node, time if fitted.task.model.lasting else np.ceil(time)
