"""From the nodes' fits to a posterior over edges: which pairs have a weight, which way it acts, and which inhibit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from glcascade.estimators.base import Estimate
from glcascade.estimators.posterior.pairs import Pairs
from glcascade.estimators.posterior.propagation import Propagation
from glcascade.estimators.posterior.selection import expected_errors, select
from glcascade.models.hawkes import dips, direction, inhibition
from glcascade.models.hawkes.curves import Plan
from glcascade.models.hawkes.echoes import TERMS
from glcascade.models.hawkes.exposure import Exposures
from glcascade.models.hawkes.links import AT_RISK, Links, couplings_of, shares_of
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.merging import finished, given_back
from glcascade.models.hawkes.mixture import Profiles, Weights, first_slab, weakest_weight
from glcascade.models.hawkes.node import Curves
from glcascade.models.hawkes.pair_rows import COUPLING, LAGGED, SHARE
from glcascade.models.hawkes.poisson import Profile
from glcascade.models.hawkes.shapes import is_tie
from glcascade.models.hawkes.target import Target
from glcascade.problem.task import Task
from glcascade.runtime.blocks import Threads
from glcascade.runtime.compiling import Array

LEAST_SPARED = 0.1  # of the events that a node would have had
CLEARLY_CONFOUNDED = 5  # pairs. Where the model is right, two or three can seem so
# Keys of `Estimate.choices`.
CONFOUNDED, UNSURE = "pairs from hidden causes", "with no clear direction"


def as_a_network(task: Task, plan: Plan, estimate: Estimate, most_sweeps: int) -> Estimate:
    curves, fitted, nodes = plan.curves, estimate.pairs, estimate.nodes
    log = Log(task.cascades, curves.bins, curves.members)
    dispersion = nodes["dispersion"].to_numpy()
    result = _exciting(task, log, curves, estimate, most_sweeps)
    # The background takes back what the stepwise fit gave to edges and the posterior does not.
    exposure = fitted["exposure"] * dispersion[fitted["target"]]
    lost = np.bincount(fitted["target"], (fitted["theta"] - result.pairs["theta"]) * exposure, len(nodes))
    terms = given_back(nodes, lost, np.ones(TERMS, bool))
    merged = finished(task, plan, result.pairs, nodes, terms)

    if window := dips.find_window(task, log, plan.longest, dispersion):
        merged = _with_inhibition(task, log, plan, window, merged, nodes, terms)
    return _listed(task, merged, result)


def _exciting(task: Task, log: Log, curves: Curves, estimate: Estimate, most_sweeps: int) -> Estimate:
    fitted, settings, m = estimate.pairs, task.settings, task.cascades.n_nodes
    # Lost events fake triangles, and most logs have lost some. Ties fake mutual edges.
    has_reciprocity = settings.undirected or (settings.reciprocity and not is_tie(curves).any())
    task = task.with_settings(clustering=bool(settings.clustering), reciprocity=has_reciprocity)
    pairs = Pairs(task, fitted["source"].to_numpy(np.int64), fitted["target"].to_numpy(np.int64))
    shares = shares_of(fitted, len(curves.delays))
    n_edges = (fitted["theta"].to_numpy() > 0) @ shares + 1
    n_edges[list(curves.slow)] = 0
    log_share = np.log(shares @ n_edges / max(n_edges.sum(), 1) + 1e-9)
    profile = _profile(fitted, "{}")
    weakest = weakest_weight(profile, task.infections[pairs.target])
    graph = Profiles(profile, weakest, curves.null, log_share, Threads(settings.n_threads))
    propagation = Propagation(pairs, graph, first_slab(weakest), np.full(len(pairs), -np.log(m)))
    result = propagation.estimate(estimate.nodes, propagation.run(most_sweeps))

    table, real = result.pairs, propagation.probability
    probability, choices = real, result.choices
    if not settings.undirected:
        lagged = np.minimum(real, _chance_without_ties(propagation, fitted, curves))
        weights = fitted["theta"].to_numpy() * (shares @ ~is_tie(curves)) + couplings_of(fitted, curves).sum(axis=1)
        dispersion = estimate.nodes["dispersion"].to_numpy()[pairs.target]
        lead = direction.leads(log, pairs, _own_curves(fitted, curves), weights * log.totals[pairs.source], dispersion)
        found = direction.directed(pairs, real, lagged, lead, couplings_of(fitted, curves).sum(axis=1) > 0)
        probability = found.probability
        if found.n_confounded >= CLEARLY_CONFOUNDED:
            choices |= {CONFOUNDED: round(found.n_confounded)}
        table = table.assign(unsure=found.unsure)
    coupling = (1 - real) * graph.mean_if_none
    choices |= {"mean weight with no edge": round(coupling.sum() / max(np.sum(1 - real), 1), 6)}
    above_threshold = table["probability"] / np.maximum(real, 1e-300) if settings.threshold else 1
    table = table.assign(theta=probability * graph.mean + coupling, probability=probability * above_threshold)
    by_shape = [*map(SHARE.format, range(len(curves.delays))), *map(COUPLING.format, curves.slow)]
    return replace(result, pairs=table.join(fitted[by_shape]), choices=choices)


def _profile(fitted: pd.DataFrame, name: str) -> Profile:
    return Profile(*(fitted[name.format(field)].to_numpy(float) for field in Profile._fields))


def _chance_without_ties(propagation: Propagation, fitted: pd.DataFrame, curves: Curves) -> Array:
    """That a pair has a weight, by its lags alone. It is one where the pair's weight has no ties in it."""
    if not is_tie(curves).any():
        return np.ones(len(fitted))
    profile = _profile(fitted, LAGGED)
    weakest = weakest_weight(profile, propagation.pairs.task.infections[fitted["target"]])
    weights = Weights.of(profile, weakest)
    evidence = weights.if_edge(first_slab(weakest))[0] - weights.if_none(curves.null)[0]
    has_ties = shares_of(fitted, len(curves.delays)) @ is_tie(curves) > 0
    return np.where(has_ties, special.expit(propagation.log_odds + evidence), 1)


def _own_curves(fitted: pd.DataFrame, curves: Curves) -> Array:
    """Pairs x bins: each one's delay. A pair with only a coupling takes that; one with only ties, the edges' mean."""
    is_fitted = fitted["theta"].to_numpy() > 0
    shares = shares_of(fitted, len(curves.delays)) * ~is_tie(curves)
    couplings = couplings_of(fitted, curves)
    only_coupled = couplings.any(axis=1) & ~is_fitted
    shares[only_coupled] = couplings[only_coupled]
    shares[~shares.any(axis=1)] = is_fitted @ shares
    own = shares @ curves.delays
    own[~own.any(axis=1)] = curves.bins.window(0, curves.bins.first_lag + 1)
    return own


def _with_inhibition(
    task: Task, log: Log, plan: Plan, window: dips.Window, merged: Estimate, nodes: pd.DataFrame, terms: Array
) -> Estimate:
    """A pair has one sign. If it both excites and inhibits, the later effect is taken for a rebound."""
    plan = plan._replace(curves=plan.curves._replace(blocking=window.ends(log)))
    exposures = Exposures(log, plan.curves.presence)
    found = inhibition.inhibiting_pairs(task, log, window, _targets(merged, exposures), nodes["dispersion"].to_numpy())
    found["theta"] = found["probability"] * found["theta_if_edge"]
    if task.settings.threshold:
        found["probability"] *= -found["theta_if_edge"] > task.settings.threshold
    found, table = (each.set_index(["target", "source"]) for each in (found, merged.pairs))
    rival = table.reindex(found.index)
    excites = rival["probability"].fillna(0)
    is_sooner = rival["delay"] < np.mean(plan.curves.blocking)
    found = found[np.where(np.minimum(excites, found["probability"]) > 0.5, ~is_sooner, found["probability"] > excites)]
    table = table.reindex(table.index.union(found.index), fill_value=0).assign(**{AT_RISK: 0.0})
    table.loc[found.index, found.columns] = found
    table = table.sort_index().reset_index()

    # The rest of the rate was fitted to the events that were not blocked.
    target_of = _targets(finished(task, plan, table, nodes, terms), exposures)
    scale, targets = np.ones(len(nodes)), found.index.unique("target").to_numpy()
    blocked = np.array(task.map(lambda j: target_of(j).blocked()[2].sum(), targets))
    scale[targets] = 1 / np.maximum(1 - blocked / log.totals[targets], LEAST_SPARED)
    for column in table.filter(regex=f"^(theta|{AT_RISK}|{COUPLING.format('')})"):
        table[column] *= scale[table["target"]]
    return finished(task, plan, table, nodes, terms * scale[:, None])


def _targets(estimate: Estimate, exposures: Exposures) -> Callable[[int], Target]:
    links, rates = Links.of(estimate), estimate.extras.rates.on(exposures.log.streams)
    return lambda j: Target(rates, links, exposures.of(j))


def _listed(task: Task, merged: Estimate, exciting: Estimate) -> Estimate:
    table, probability = merged.pairs, merged.pairs["probability"].to_numpy()
    selected = select(probability, task.settings.fdr)
    choices = exciting.choices | expected_errors(probability, selected)
    if "unsure" in table and (n_unsure := int(np.sum(table.pop("unsure")[selected] > 0.5))):
        choices[UNSURE] = n_unsure
    return replace(merged, pairs=table.assign(selected=selected), choices=choices, settled=exciting.settled)
