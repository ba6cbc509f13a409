"""A fit in which some nodes infect nobody.

Their pairs stay in the estimate with a theta of zero, and their former theta is kept beside it. That says which of
the fitted events were their doing, which matters wherever an answer learns from those events.
"""

from dataclasses import replace

import numpy as np

from glcascade.answers.ancestry import causes_in_order
from glcascade.answers.network import FittedNetwork
from glcascade.choosing.setup import Setup
from glcascade.estimators.base import Estimate
from glcascade.runtime.compiling import Array

MUTED = "theta_muted"  # a column of `Estimate.pairs`, which is zero for a pair that still acts
NEGLIGIBLE = 1e-9


def muted(setup: Setup, estimate: Estimate, nodes: Array) -> tuple[Setup, Estimate]:
    pairs = estimate.pairs.copy()
    silenced = pairs["source"].isin(nodes)
    pairs[MUTED] = pairs.get(MUTED, 0.0) + pairs["theta"].where(silenced, 0.0)
    pairs["theta"] = pairs["theta"].mask(silenced, 0.0)
    pairs["selected"] = pairs["selected"].astype(bool) & ~silenced
    choices = dict(estimate.choices)
    if "expected to be false" in choices:
        choices["expected to be false"] = round(float(np.sum(1 - pairs["probability"][pairs["selected"]])), 1)
    estimate = replace(estimate, pairs=pairs, choices=choices)
    # A muted node can still be infected, so its ties now have a direction.
    task = setup.task.with_settings(undirected=False) if setup.task.settings.undirected else setup.task
    reasons = setup.reasons | {"muted": _effect(FittedNetwork(task, estimate))}
    return replace(setup, task=task, reasons=reasons), estimate


def is_muted(estimate: Estimate) -> Array:
    """For each pair."""
    if MUTED not in estimate.pairs:
        return np.zeros(len(estimate.pairs), bool)
    return estimate.pairs[MUTED].to_numpy() != 0


def with_muted_past(network: FittedNetwork) -> FittedNetwork:
    """With the fitted events as they might have been: each is lost with its chance of being a muted node's doing."""
    cascades = network.task.cascades
    if not is_muted(network.estimate).any():
        return network
    rng = np.random.default_rng(network.task.settings.seed)
    is_lost = rng.random(cascades.n_events) < _chance_of_loss(network)
    is_lost &= cascades.time > 0  # a cascade keeps its start
    return replace(network, task=network.task.with_cascades(cascades.keeping(~is_lost)))


def _chance_of_loss(network: FittedNetwork) -> Array:
    """That a fitted event has a muted node among its ancestors."""
    pairs, cascades = network.estimate.pairs, network.task.cascades
    before = replace(network.estimate, pairs=pairs.assign(theta=pairs["theta"] + pairs[MUTED]))
    links, _ = causes_in_order(FittedNetwork(network.task, before), cascades)
    from_muted = np.isin(cascades.node[links.cause], network.column("source")[is_muted(network.estimate)])
    lost: Array = np.zeros(cascades.n_events)
    while True:  # each round follows one more generation
        passed_on = np.where(from_muted, 1.0, lost[links.cause])
        further = np.bincount(links.event, links.chance * passed_on, cascades.n_events)
        if np.all(further - lost < NEGLIGIBLE):
            return further
        lost = further


def _effect(network: FittedNetwork) -> str:
    """The summary's line."""
    cascades = network.task.cascades
    lost = cascades.counts @ _chance_of_loss(network)
    sources = np.unique(network.column("source")[is_muted(network.estimate)])
    if not len(sources):
        return "nodes that infected nobody, so nothing changes"
    names = ", ".join(repr(str(name)) for name in cascades.nodes[sources[:5]])
    if len(sources) > 5:
        names += f" and {len(sources) - 5:,} more"
    text = f"{names}; about {lost:,.0f} of the fitted events ({lost / cascades.counts.sum():.1%}) went back to them"
    if (network.column(MUTED) < 0).any():
        text += "; what they inhibited may become more frequent"
    return text
