"""From each node's fit to edges: a posterior over each pair, or an l1 penalty."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glcascade.estimators.base import Estimate, Estimator, NodeFit, relative_threshold
from glcascade.estimators.posterior import prior
from glcascade.estimators.posterior.propagation import DRAFT_SWEEPS, MAX_SWEEPS
from glcascade.estimators.tuning import best_clear_constant
from glcascade.models.hawkes import contacts, pair_rows
from glcascade.models.hawkes.curves import FOR_A_DRAFT, Plan, learn_contacts, learn_curves
from glcascade.models.hawkes.echoes import CONSTANT, IS_COMMON, TERMS
from glcascade.models.hawkes.merging import finished, given_back, stacked
from glcascade.models.hawkes.network import as_a_network
from glcascade.models.hawkes.node import Curves, Node
from glcascade.models.hawkes.pair_rows import Columns
from glcascade.models.hawkes.placing import Reading, fit_each
from glcascade.models.hawkes.poisson import maximise
from glcascade.models.hawkes.rare import is_rare, with_rare_nodes
from glcascade.models.hawkes.rates import log_likelihoods
from glcascade.models.hawkes.screening import TRACKED, candidates
from glcascade.problem.split import split_in_time
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread

ROUNDS = 3  # of the streams' factors and then the sources
FIRST_CONSTANT, NO_EDGE_CONSTANT = 32.0, 1024.0  # of the penalty: where its search starts, and what leaves no edge
Choose = Callable[[Node, Array], Columns]  # fits a node with these candidates, and lists its pairs
FitEdges = Callable[[Node], Columns]  # the same from its fit with no edges


def _fit_nodes(task: Task, plan: Plan, nodes: Array, fit_edges: FitEdges) -> Estimate:
    if not len(nodes):
        return Estimate(pd.DataFrame(), pd.DataFrame())
    reading = Reading(task, plan.curves.bins, plan.curves.members, plan.curves.presence)
    pairs, rows = zip(*fit_each(task, reading, nodes, partial(_fit, plan.rival, fit_edges)), strict=True)
    table = pair_rows.joined(pairs, plan.curves)
    return Estimate(table.sort_values(["target", "source"], ignore_index=True), pd.DataFrame(rows, nodes))


def _fit(alone: Curves, fit_edges: FitEdges, blank: Node) -> tuple[Columns, dict[str, Any]]:
    """A node's rows in the table of pairs, and its row in that of nodes."""
    rival = _settled(blank, alone)
    node = copy(rival)
    pairs = fit_edges(node)
    own = NodeFit._field_defaults | {"n_measurements": max(node.log.watched, 2 * node.log.bins.half_step)}
    own |= {"terms": node.terms, "factor": node.factor, "term_exposures": node.term_exposures}
    own |= {"rival_terms": rival.terms, "rival_factor": rival.factor}
    own |= {"dispersion": node.dispersion, "short_echoes": contacts.short_echoes(node).sum()}
    return pairs | {"target": np.full(len(pairs["source"]), node.j)}, own


def _jointly(curves: Curves, choose: Choose, node: Node) -> Columns:
    """Fit a node's sources by turns with its background."""
    node.set_curves(curves)
    node.fit_background()
    for _ in range(ROUNDS):
        before, more = set(node.links), candidates(node)
        pairs = choose(node, more)
        found_all = len(more) < TRACKED or len(set(node.links) - before) < TRACKED // 4
        if not node.drop_contradicted() and found_all and len(node.log.streams) == 1:
            break
        node.learn_factors()
    else:
        pairs = choose(node, candidates(node))
    node.fit_background()
    return pairs


def _settled(node: Node, curves: Curves) -> Node:
    node.set_curves(curves)
    for _ in range(ROUNDS if len(node.log.streams) > 1 else 0):
        node.fit_background()
        node.learn_factors()
    node.fit_background()
    return node


class HawkesPosterior(Estimator):
    options = ("threshold", "fdr", "max_delay", "ties", "workers", *prior.OPTIONS)
    needs_evidence = True

    def drafts(self, task: Task, backgrounds: Any) -> dict[str, Callable[[], Estimate]]:
        def draft() -> Estimate:
            return self._drafted(task, off_main_thread(partial(learn_curves, task, FOR_A_DRAFT)))

        return {"": draft}

    def _drafted(self, task: Task, plan: Plan) -> Estimate:
        is_fitted = ~is_rare(task.infections)
        fits = self.fit_nodes(task, plan, np.flatnonzero(is_fitted))
        fits.nodes = with_rare_nodes(task, plan.curves.presence, fits.nodes)
        draft = _merged(task, plan, fits, DRAFT_SWEEPS)
        return replace(draft, nodes=draft.nodes.assign(is_fitted=is_fitted))

    def fallback(self, task: Task, draft: Estimate) -> Estimate | None:
        """As contacts."""
        plan = draft.extras.plan._replace(as_contacts=True)
        if not plan.contacts.delays.any() or task.settings.changed(*contacts.RULED_OUT_BY):
            return None
        return self._drafted(task, plan)

    def plan(self, task: Task) -> Plan:
        if task.earlier is not None and task.earlier.extras.plan.as_contacts:
            plan = off_main_thread(partial(learn_contacts, task, task.earlier.extras.plan))
            if plan.contacts.delays.any():
                return plan
        return off_main_thread(partial(learn_curves, task))

    def fit_nodes(self, task: Task, plan: Plan, nodes: Array) -> Estimate:
        if plan.as_contacts:
            return _fit_nodes(task, plan, nodes, partial(contacts.candidate_pairs, plan.contacts))
        return _fit_nodes(task, plan, nodes, partial(_jointly, plan.curves, pair_rows.stepwise))

    def merge(self, task: Task, plan: Plan, estimate: Estimate) -> Estimate:
        return _merged(task, plan, estimate, MAX_SWEEPS)


def _merged(task: Task, plan: Plan, estimate: Estimate, most_sweeps: int) -> Estimate:
    if plan.as_contacts:
        return _as_contacts(task, plan, estimate)
    return as_a_network(task, plan, estimate, most_sweeps)


def _as_contacts(task: Task, plan: Plan, estimate: Estimate) -> Estimate:
    """The ties take their events from the common echoes."""
    share = estimate.nodes["short_echoes"].sum() / task.cascades.counts[task.cascades.time > 0].sum()
    result, explained = contacts.posterior(task, estimate.pairs, share)
    is_common_echo = IS_COMMON & (np.arange(TERMS) != CONSTANT)
    terms = given_back(estimate.nodes, -explained, is_common_echo)
    plan = plan._replace(curves=plan.contacts)
    return replace(finished(task, plan, result.pairs, estimate.nodes, terms), choices=result.choices)


class Penalised(NamedTuple):
    plan: Plan
    constant: float


class HawkesSparseMLE(Estimator):
    """The penalty on the summed loss is `lam` x the time watched, or else C sqrt(log m x the node's events)."""

    options = ("threshold", "lam", "constant", "max_delay", "ties", "workers")

    def plan(self, task: Task) -> Penalised:
        constant = (task.settings.constant or 0.0) if task.settings.penalty_given else self._tuned(task)
        return Penalised(off_main_thread(lambda: learn_curves(task)), constant)

    def fit_nodes(self, task: Task, plan: Penalised, nodes: Array) -> Estimate:
        return _fit_nodes(
            task, plan.plan, nodes, partial(_jointly, plan.plan.curves, partial(_penalised, plan.constant))
        )

    def merge(self, task: Task, plan: Penalised, estimate: Estimate) -> Estimate:
        pairs, settings = estimate.pairs, task.settings
        pairs = pairs.assign(selected=pairs["theta"] > relative_threshold(task, pairs["theta"].to_numpy()))
        choices = {"constant": plan.constant} if settings.lam is None else {"lam": settings.lam}
        terms = stacked(estimate.nodes, "terms")
        return replace(finished(task, plan.plan, pairs, estimate.nodes, terms), choices=choices)

    def _tuned(self, task: Task) -> float:
        """On the latest fifth."""
        training, heldout = split_in_time(task.with_settings(progress=False))
        if not (training.infections.any() and heldout.infections.any()):
            return NO_EDGE_CONSTANT
        curves = off_main_thread(lambda: learn_curves(training))
        nodes = np.arange(task.cascades.n_nodes)

        def gains_at(constant: float) -> Array:
            plan = Penalised(curves, constant)
            estimate = self.merge(training, plan, self.fit_nodes(training, plan, nodes))
            fitted, no_edges, _ = off_main_thread(partial(log_likelihoods, estimate, heldout.cascades, nodes)).T
            return fitted - no_edges

        return best_clear_constant(FIRST_CONSTANT, gains_at) or NO_EDGE_CONSTANT


def _penalised(constant: float, node: Node, more: Array) -> Columns:
    task, program = node.task, node.with_links(more)
    penalty = constant * np.sqrt(np.log(max(task.cascades.n_nodes, 2)) * node.n_events)
    if task.settings.lam is not None:
        penalty = task.settings.lam * task.unit * node.log.watched
    program.exposure[TERMS:] += penalty
    node.keep(program._replace(x=maximise(program.table, node.count, program.exposure, program.x, node.least)))
    return pair_rows.weights_of(node, np.unique(node.split(node.links)[1]))
