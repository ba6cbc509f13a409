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
from glcascade.models.fading.estimators.base import SCREENED, FadingEstimator, Start, scene_of, screened
from glcascade.models.fading.partial_likelihood import Race
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread, with_bar

# The first screening knows no fade and no edges. By these sweeps it has first a rough fade, then a good one.
SCREEN_AFTER = (3, 8)
WITH_REVERSE = 0.005  # the reverse of a less likely pair is not worth tracking for its sake
# The race and the prior are learned until a sweep moves the probabilities by less than this per expected edge.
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
    race = start.race.copy()
    propagation = _propagation(race, Pairs(task, source, target), theta, start.slab, start.density)
    for sweeps in with_bar(range(1, MAX_SWEEPS + 1), MAX_SWEEPS, "posterior" if task.settings.progress else None):
        propagation.sweep()
        if propagation.change <= LEARNED and sweeps > SCREEN_AFTER[-1] + 1:
            break
        propagation.learn_prior()
        _update_race(race, propagation)
        if sweeps in SCREEN_AFTER:
            propagation = _screen_again(task, race, propagation)
    settled = propagation.change <= LEARNED
    if not _stands_out(race, start.race, propagation):
        race, none, settled = start.race.copy(), slice(0), True
        propagation = _propagation(
            race, Pairs(task, source[none], target[none]), theta[none], start.slab, start.density
        )
        propagation.sweep()
    estimate = propagation.estimate(screening.nodes.assign(intercept=race.background), settled)
    estimate.extras = race.fade
    return estimate


def _stands_out(race: Race, no_edges: Race, propagation: Propagation) -> bool:
    """Whether the edges explain much, or are few and each explain much. No event counts towards its own hazard."""
    factors = propagation.network.factors
    gain = _log_likelihood(race, np.maximum(factors.state, factors.background)) - _log_likelihood(
        no_edges, no_edges.outside
    )
    return gain >= min(LEAST_GAIN_PER_EVENT * len(race.event), LEAST_GAIN_PER_EDGE * propagation.probability.sum())


def _log_likelihood(race: Race, hazard: Array) -> float:
    return float(np.log(hazard).sum() + race.waves.draws @ np.log(np.maximum(race.pace, 1e-300)))


def _propagation(race: Race, pairs: Pairs, theta: Array, slab: Slab, density: float) -> Propagation:
    race.track(pairs.source, pairs.target)
    n_links = np.bincount(race.links.pair, minlength=len(pairs))
    factors = new_factors(race.expose(theta), n_links, race.link_row, theta, len(race.event))._replace(
        reach=race.reach()
    )
    factors.message[:] *= factors.reach
    factors.background[:] = race.outside
    network = Network(pairs.task, factors, pairs.start, race.first_row)
    return Propagation(pairs, network, slab, np.full(len(pairs), logit(density)))


def _update_race(race: Race, propagation: Propagation) -> None:
    factors = propagation.network.factors
    share = factors.message / np.maximum(factors.state, factors.background).astype(np.float32)[factors.row]
    race.learn_background(propagation.network.background_shares())
    race.learn_fade(share)
    unit, reach = race.set_pace(propagation.theta), race.reach(share)
    factors.message[:] = factors.message / np.maximum(factors.reach, 1e-30) * np.float32(unit) * reach
    factors.reach[:], factors.exposure[:], factors.background[:] = reach, race.exposure, race.outside
    factors.mean[:] *= unit
    propagation.slab = propagation.slab.scaled(unit)
    propagation.untracked = _edges_that_never_fired(race, propagation)


def _edges_that_never_fired(race: Race, propagation: Propagation) -> float:
    """A node that was seldom infected had few chances to show its edges, so some of its other pairs are edges too."""
    pairs, slab = propagation.pairs, propagation.slab
    others = np.maximum(pairs.possible[0] - np.bincount(pairs.source, minlength=len(race.background)), 0)
    return float(propagation.density * others @ np.exp(-np.outer(race.source_exposure, slab.theta)) @ slab.mass)


def _screen_again(task: Task, race: Race, old: Propagation) -> Propagation:
    """Drop the pairs that have no chance, and add those that the current fit lacks most."""
    pairs, factors, density = old.pairs, old.network.factors, old.density
    hazard = factors.background + np.bincount(factors.row, factors.message, len(factors.background))
    scene, known = scene_of(race, hazard, old.slab), np.split(pairs.source, pairs.start[1:-1])
    found = task.map(lambda j: screened(task, race, scene, logit(density), j, known[j]), range(len(known)))
    sources, kept = [source for source, _ in found], old.log_odds + factors.evidence > SCREENED
    source = np.concatenate([pairs.source[kept], *sources])
    target = np.concatenate([pairs.target[kept], np.repeat(np.arange(len(known)), list(map(len, sources)))])
    likely = np.append(old.probability[kept] > WITH_REVERSE, np.zeros(len(source) - kept.sum(), bool))
    tracked = Pairs.with_reverses(task, source, target, race.draws_at_risk > 0, likely)

    # A pair that stays has the same links in the same order, so its messages carry over.
    old_links, stayed = kept[race.links.pair], np.zeros(len(tracked), bool)
    stayed[tracked.find(pairs.source[kept], pairs.target[kept])] = True
    theta = np.zeros(len(tracked))
    theta[stayed] = old.theta[kept]
    new = _propagation(race, tracked, theta, old.slab, density)
    for name in ("message", "reach"):
        getattr(new.network.factors, name)[stayed[race.links.pair]] = getattr(factors, name)[old_links]
    new.log_odds[stayed], new.probability[stayed], new.sweeps = old.log_odds[kept], old.probability[kept], old.sweeps
    new.untracked = old.untracked
    return new
