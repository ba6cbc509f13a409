"""Simulate from a fit, afresh or onward from cascades in progress."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glcascade.answers.network import FittedNetwork
from glcascade.cascades import Cascades
from glcascade.errors import InputError, check_count, check_number, warn
from glcascade.io.given_times import carried_over
from glcascade.models import model_of
from glcascade.models.shared.continuation import drawn_from
from glcascade.simulation import Sources, draw_sources


def forecast(
    network: FittedNetwork,
    n_cascades: int,
    seed: int,
    p_init: float | None,
    sources: Sources | None,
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
        if horizon is not None:
            _warn_if_past(begun, horizon)
        names = pd.Index([f"{name}#{run}" for name in begun.labels for run in range(n_cascades)])
        begun = replace(begun[np.repeat(np.arange(len(begun)), n_cascades)], names=names)
    elif p_init is None and sources is None:
        drawn = drawn_from(fitted, n_cascades, rng)
        begun = replace(drawn.keeping(drawn.time == 0), names=None, given=None)
    else:
        starts = draw_sources(fitted.nodes, n_cascades, 0.0 if p_init is None else p_init, sources, rng)
        begun = Cascades(fitted.nodes, starts.indptr, starts.indices.astype(np.uint32), np.zeros(starts.nnz))
    model = model_of(network.task)
    if partial is not None and not model.linear_failures:
        raise InputError(f"cascades in progress cannot be continued under model {model.name}")
    continued = model.continued(network, begun, rng, horizon)
    return replace(continued, given=carried_over(begun, continued))


def _warn_if_past(begun: Cascades, horizon: float) -> None:
    first, last = begun.time_range()
    lengths = last - first
    if n_past := int(np.sum(lengths >= horizon)):
        unit = f" {begun.time_unit}" if begun.time_unit else ""
        warn(
            f"the horizon, {horizon:g}{unit}, lies before the end of {n_past:,} of the {len(begun):,} cascades or "
            f"streams given, so nothing is added to them. It counts from each one's start, and the longest "
            f"has already run for {lengths.max():.6g}{unit}"
        )
