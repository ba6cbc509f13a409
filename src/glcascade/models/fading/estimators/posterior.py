"""The spike-and-slab posterior under the fading model."""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from glcascade.estimators.base import Estimate
from glcascade.estimators.posterior import prior
from glcascade.estimators.posterior.messages import Factors, new_factors
from glcascade.estimators.posterior.network import Network
from glcascade.estimators.posterior.pairs import Pairs
from glcascade.estimators.posterior.propagation import MAX_SWEEPS, Propagation
from glcascade.estimators.posterior.slab import Slab
from glcascade.models.fading.background.alone import Candidates, Shape, without_edges
from glcascade.models.fading.estimators.base import (
    LIMITS,
    SCREENED,
    FadingEstimator,
    Start,
    current_fit,
    screened,
    start_from,
)
from glcascade.models.fading.likelihood import Explained, Extras, Fitted
from glcascade.models.fading.partial_likelihood import PartialLikelihood
from glcascade.problem.split import is_clear, splits
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread, with_bar

# The first screening knows no fade and no edges. By these sweeps it has first a rough fade, then a good one.
SCREEN_AFTER = (3, 8)
WITH_REVERSE = 0.005  # the reverse of a less likely pair is not worth tracking for its sake
# The background and the prior are learned until a sweep moves the probabilities by less than this per expected edge.
# What is left by then is a slow trade of background for weak edges, which predict alike.
LEARNED = 0.015
POLISH_SWEEPS = 10
# An edge is a weight of so many standard errors or more. Data cannot tell many smaller ones from a background, so
# without this the learned prior drifts towards a complete graph of them. At two, small data with no network still did.
WEAKEST = 3.0


class FadingPosterior(FadingEstimator):
    options = (*FadingEstimator.options, "threshold", "fdr", *prior.OPTIONS)

    needs_evidence = True

    def plan(self, task: Task) -> Start:
        return off_main_thread(lambda: self._best_start(task))

    def _best_start(self, task: Task) -> Start:
        """With audiences only if, beside edges, they clearly help to predict a fifth of the cascades.

        Audiences that are not there would take the credit for real edges, and those left out would become false ones.
        """
        shape = rival = Shape(task.settings.audiences or 1, bool(task.settings.early_birds))
        training, unseen = next(splits(task, purpose=4), (None, None))
        if training and unseen and training.infections.any() and unseen.infections.any():
            alone = Candidates(training, unseen.cascades)
            shape, rival = alone.simplest(), alone.with_audiences()
            if alone.score(rival) > alone.score(shape):
                simple, rich = (self._held_out(training, alone, each) for each in (shape, rival))
                if is_clear(rich - simple):
                    shape = rival
        # The edges must beat audiences in the end, even where these few cascades did not show any.
        fitted = without_edges(task.cascades, rival, task.settings.seed)
        return start_from(task, shape, fitted if shape == rival else None)._replace(rival=fitted.parameters)

    def _held_out(self, training: Task, alone: Candidates, shape: Shape) -> Array:
        training = training.with_settings(progress=False)
        start = start_from(training, shape, alone.fit(shape))
        estimate = self.merge(training, start, self.fit_nodes(training, start, np.arange(training.cascades.n_nodes)))
        return Explained(
            Fitted.of(estimate, training.settings.popularity), alone.unseen, in_order=True
        ).log_likelihoods()

    def merge(self, task: Task, plan: Start, estimate: Estimate) -> Estimate:
        # Among mutual edges a lost event fakes a triangle, and the data that call for fading have often lost some.
        task = task.with_settings(clustering=bool(task.settings.clustering))
        return off_main_thread(lambda: _alternate(task, plan, estimate))


def _alternate(task: Task, start: Start, screening: Estimate) -> Estimate:
    source, target, theta = (screening.pairs[column].to_numpy() for column in ("source", "target", "theta"))
    cox = start.cox.copy()
    propagation = _propagation(cox, Pairs(task, source, target), theta, start.slab, start.density)
    for sweeps in with_bar(range(1, MAX_SWEEPS + 1), MAX_SWEEPS, "posterior" if task.settings.progress else None):
        propagation.sweep()
        if propagation.change <= LEARNED and sweeps > SCREEN_AFTER[-1] + 1 and cox.background.is_ready:
            break
        propagation.learn_prior()
        _update_rest(cox, propagation)
        if sweeps in SCREEN_AFTER:
            propagation = _screen_again(task, cox, propagation)
    settled = propagation.change <= LEARNED
    _polish(cox, propagation)
    estimate = propagation.estimate(screening.nodes.assign(intercept=cox.background.parameters.activity), settled)
    estimate.extras = Extras(cox.fade, cox.background.parameters, start.rival)
    return estimate


def _polish(cox: PartialLikelihood, propagation: Propagation) -> None:
    """Sweep on with the prior held, and with costs that let the other parameters give way to each weight.

    These costs make the probabilities truer, but a prior learned under them would creep towards a dense graph.
    """
    network = propagation.network
    for _ in range(POLISH_SWEEPS):
        costs = cox.saturating_costs(propagation.theta, network.background_shares())
        network.factors = network.factors._replace(exposure=costs[0], saturation=costs[1])
        propagation.change = np.inf  # so that every pair is updated
        propagation.sweep()
        if propagation.change <= LEARNED:
            break
        _update_rest(cox, propagation)


def _propagation(cox: PartialLikelihood, pairs: Pairs, theta: Array, slab: Slab, density: float) -> Propagation:
    cox.track(pairs.source, pairs.target)
    n_links = np.bincount(cox.links.pair, minlength=len(pairs))
    factors = new_factors(cox.expose(theta), n_links, cox.link_row, theta, len(cox.event))
    factors = factors._replace(reach=cox.reach())
    factors.message[:] *= factors.reach
    factors.background[:] = cox.outside
    network = Network(pairs.task, factors, pairs.start, cox.first_row)
    return Propagation(pairs, network, slab, np.full(len(pairs), logit(density)))


def _update_rest(cox: PartialLikelihood, propagation: Propagation) -> None:
    factors = propagation.network.factors
    share = factors.message / np.maximum(factors.state, factors.background).astype(np.float32)[factors.row]
    cox.learn_background(propagation.network.background_shares())
    cox.learn_fade(share)
    unit, reach = cox.set_baseline(propagation.theta), cox.reach(share)
    # A pair that is at rest keeps these for some sweeps, in which a changing unit must not carry them past the limit.
    factors.message[:] = (
        np.minimum(factors.message / np.maximum(factors.reach, 1e-30) * np.float32(unit), LIMITS[1]) * reach
    )
    factors.mean[:] = np.minimum(factors.mean * unit, LIMITS[1])
    factors.reach[:], factors.exposure[:], factors.background[:] = reach, cox.exposure, cox.outside
    weakest = float(np.clip(WEAKEST * _standard_error(cox), LIMITS[0], 1.0))
    propagation.slab = replace(propagation.slab.scaled(unit), limits=(weakest, LIMITS[1]))
    propagation.untracked = _edges_that_never_fired(cox, propagation)


def _hazard(factors: Factors) -> Array:
    return factors.background + np.bincount(factors.row, factors.message, len(factors.background))


def _standard_error(cox: PartialLikelihood) -> float:
    """Of theta at zero, for a pair of average nodes: the root of the target's hazard over the source's exposure."""
    active, rows = cox.source_exposure > 0, cox.sets.of_event[cox.event]
    if not (active.any() and len(rows)):
        return 0.0
    hazard = np.median(cox.sets.draws[rows] / cox.baseline[rows]) / active.sum()
    return float(np.sqrt(hazard / cox.source_exposure[active].mean()))


def _edges_that_never_fired(cox: PartialLikelihood, propagation: Propagation) -> float:
    """A node that was seldom infected had few chances to show its edges, so some of its other pairs are edges too."""
    pairs, slab = propagation.pairs, propagation.slab
    others = np.maximum(pairs.possible[0] - np.bincount(pairs.source, minlength=cox.n_nodes), 0)
    return float(propagation.density * others @ np.exp(-np.outer(cox.source_exposure, slab.theta)) @ slab.mass)


def _screen_again(task: Task, cox: PartialLikelihood, old: Propagation) -> Propagation:
    """Drop the pairs that have no chance, and add those that the current fit lacks most."""
    pairs, factors, density = old.pairs, old.network.factors, old.density
    current, known = current_fit(cox, _hazard(factors), old.slab), np.split(pairs.source, pairs.start[1:-1])
    found = task.map(lambda j: screened(task, cox, current, logit(density), j, known[j]), range(len(known)))
    sources, kept = [source for source, _ in found], old.log_odds + factors.evidence > SCREENED
    source = np.concatenate([pairs.source[kept], *sources])
    target = np.concatenate([pairs.target[kept], np.repeat(np.arange(len(known)), list(map(len, sources)))])
    likely = np.append(old.probability[kept] > WITH_REVERSE, np.zeros(len(source) - kept.sum(), bool))
    tracked = Pairs.with_reverses(task, source, target, cox.draws_at_risk > 0, likely)

    # A pair that stays has the same links in the same order, so its messages carry over.
    old_links, stayed = kept[cox.links.pair], np.zeros(len(tracked), bool)
    stayed[tracked.find(pairs.source[kept], pairs.target[kept])] = True
    theta = np.zeros(len(tracked))
    theta[stayed] = old.theta[kept]
    new = _propagation(cox, tracked, theta, old.slab, density)
    for name in ("message", "reach"):
        getattr(new.network.factors, name)[stayed[cox.links.pair]] = getattr(factors, name)[old_links]
    new.log_odds[stayed], new.probability[stayed], new.sweeps = old.log_odds[kept], old.probability[kept], old.sweeps
    new.untracked = old.untracked
    return new
