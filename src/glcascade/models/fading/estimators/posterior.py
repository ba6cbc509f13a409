"""The spike-and-slab posterior under the fading model."""

import numpy as np
from scipy.special import logit

from glcascade.estimators.base import Estimate
from glcascade.estimators.posterior import prior
from glcascade.estimators.posterior.messages import new_factors
from glcascade.estimators.posterior.network import Network
from glcascade.estimators.posterior.pairs import Pairs
from glcascade.estimators.posterior.propagation import MAX_SWEEPS, Propagation
from glcascade.estimators.posterior.slab import Slab
from glcascade.models.fading.estimators.base import SCREENED, FadingEstimator, Start, current_fit, screened
from glcascade.models.fading.partial_likelihood import PartialLikelihood
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread, with_bar

# The first screening knows no fade and no edges. By these sweeps it has first a rough fade, then a good one.
SCREEN_AFTER = (3, 8)
WITH_REVERSE = 0.005  # the reverse of a less likely pair is not worth tracking for its sake
# The background and the prior are learned until a sweep moves the probabilities by less than this per expected edge.
# What is left by then is a slow trade of background for weak edges, which predict alike.
LEARNED = 0.015
# Among a few dozen nodes with no network, the learned prior can settle on many faint edges, which mimic the
# background. On such data, simulated and shuffled, they gained less than both of these, in nats.
LEAST_GAIN_PER_EVENT = 0.07
LEAST_GAIN_PER_EDGE = 12.0


class FadingPosterior(FadingEstimator):
    options = (*FadingEstimator.options, "threshold", "fdr", *prior.PARTS)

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
        if propagation.change <= LEARNED and sweeps > SCREEN_AFTER[-1] + 1:
            break
        propagation.learn_prior()
        _update_rest(cox, propagation)
        if sweeps in SCREEN_AFTER:
            propagation = _screen_again(task, cox, propagation)
    settled = propagation.change <= LEARNED
    if not _stands_out(cox, start.cox, propagation):
        cox, none, settled = start.cox.copy(), slice(0), True
        propagation = _propagation(cox, Pairs(task, source[none], target[none]), theta[none], start.slab, start.density)
        propagation.sweep()
    estimate = propagation.estimate(screening.nodes.assign(intercept=cox.background), settled)
    estimate.extras = cox.fade
    return estimate


def _stands_out(cox: PartialLikelihood, no_edges: PartialLikelihood, propagation: Propagation) -> bool:
    """Whether the edges explain much, or are few and each explain much. No event counts towards its own hazard."""
    factors = propagation.network.factors
    gain = _log_likelihood(cox, np.maximum(factors.state, factors.background)) - _log_likelihood(
        no_edges, no_edges.outside
    )
    return gain >= min(LEAST_GAIN_PER_EVENT * len(cox.event), LEAST_GAIN_PER_EDGE * propagation.probability.sum())


def _log_likelihood(cox: PartialLikelihood, hazard: Array) -> float:
    return float(np.log(hazard).sum() + cox.sets.draws @ np.log(np.maximum(cox.baseline, 1e-300)))


def _propagation(cox: PartialLikelihood, pairs: Pairs, theta: Array, slab: Slab, density: float) -> Propagation:
    cox.track(pairs.source, pairs.target)
    n_links = np.bincount(cox.links.pair, minlength=len(pairs))
    factors = new_factors(cox.expose(theta), n_links, cox.link_row, theta, len(cox.event))._replace(reach=cox.reach())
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
    factors.message[:] = factors.message / np.maximum(factors.reach, 1e-30) * np.float32(unit) * reach
    factors.reach[:], factors.exposure[:], factors.background[:] = reach, cox.exposure, cox.outside
    factors.mean[:] *= unit
    propagation.slab = propagation.slab.scaled(unit)
    propagation.untracked = _edges_that_never_fired(cox, propagation)


def _edges_that_never_fired(cox: PartialLikelihood, propagation: Propagation) -> float:
    """A node that was seldom infected had few chances to show its edges, so some of its other pairs are edges too."""
    pairs, slab = propagation.pairs, propagation.slab
    others = np.maximum(pairs.possible[0] - np.bincount(pairs.source, minlength=len(cox.background)), 0)
    return float(propagation.density * others @ np.exp(-np.outer(cox.source_exposure, slab.theta)) @ slab.mass)


def _screen_again(task: Task, cox: PartialLikelihood, old: Propagation) -> Propagation:
    """Drop the pairs that have no chance, and add those that the current fit lacks most."""
    pairs, factors, density = old.pairs, old.network.factors, old.density
    hazard = factors.background + np.bincount(factors.row, factors.message, len(factors.background))
    current, known = current_fit(cox, hazard, old.slab), np.split(pairs.source, pairs.start[1:-1])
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
