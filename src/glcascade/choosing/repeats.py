"""Are a node's repeats noise beside cascades, or do they make the data a log?

Both accounts are fitted without the same streams, and then say who is next at each event of those. Both are told
whether the event is a repeat.

    as a log   the Hawkes model, for first events and repeats alike
    as noise   the fading model for first events, and the Hawkes model with no edges for repeats
"""

from dataclasses import replace

import numpy as np

from glcascade.cascades import Cascades
from glcascade.choosing.comparison import compare
from glcascade.choosing.held_out import Trial
from glcascade.choosing.options import has_room, task_by_default
from glcascade.io.counts import has_stated_counts
from glcascade.models import model_of
from glcascade.models.hawkes.rates import rates_at
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.sampling import sampled_cascades
from glcascade.problem.split import FOLDS, is_clear
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread
from glcascade.settings import Settings

# A log's cost follows its nodes and its streams' lengths, and this one question needs few of either.
MOST_NODES, LONGEST_STREAM = 200, 1000
# The least share of first events, and of repeats. With fewer, one account leaves too little to the other to be tested.
IN_DOUBT = 0.1
FLOOR = 0.01  # of the chance is spread evenly, so that one surprise does not decide


def share_of_repeats(log: Cascades) -> float:
    """A copy of a row is no event of its own."""
    return 1 - log.first_events().n_events / _without_copies(log).n_events


def _without_copies(log: Cascades) -> Cascades:
    is_new = (np.diff(log.cascade) != 0) | (np.diff(log.time) != 0) | (np.diff(log.node) != 0)
    return replace(log.keeping(np.append(True, is_new)), count=None)


def is_clearly_a_log(log: Cascades, settings: Settings) -> bool:
    """And one that there is room to fit."""
    return has_room(task_by_default(log, "hawkes", settings)) and is_clear(_gains_as_a_log(log, settings))


def is_clearly_noise(log: Cascades, settings: Settings) -> bool:
    return not has_stated_counts(log) and is_clear(-_gains_as_a_log(log, settings))


def _gains_as_a_log(log: Cascades, settings: Settings) -> Array:
    """Per held-out stream: the log-likelihood as a log, less that with the repeats as noise.

    It is empty where there is no doubt to settle, or where the first events show no network.
    """
    if len(log) < FOLDS or not IN_DOUBT <= share_of_repeats(log) <= 1 - IN_DOUBT:
        return np.zeros(0)
    log = _sample(_without_copies(log), settings.seed)
    # Each event is predicted from strictly earlier ones, so ties may cause nothing under either account.
    first_events = _without_calendar(log.first_events(), "fading", settings).with_settings(ties=False)
    comparison = compare([first_events], "posterior", log.time_range()[0])
    if comparison is None or not comparison.shows_a_network:
        return np.zeros(0)
    as_noise = comparison.latest
    return off_main_thread(lambda: _as_a_log(log, as_noise, settings)) - as_noise.who_is_next


def _without_calendar(cascades: Cascades, model: str, settings: Settings) -> Task:
    """Presence would serve both accounts alike."""
    task = task_by_default(cascades, model, settings)
    return task.with_cascades(replace(task.cascades, origin=None))


def _sample(log: Cascades, seed: int) -> Cascades:
    """Its streams are named by their positions."""
    log = log.keeping(np.arange(log.n_events) - log.start[log.cascade] < LONGEST_STREAM)
    busiest = np.sort(np.argsort(-np.bincount(log.node), kind="stable")[:MOST_NODES])
    log = log.keeping(np.isin(log.node, busiest))
    log = replace(log, nodes=log.nodes[busiest], node=np.searchsorted(busiest, log.node).astype(np.uint32))
    log = log[log.sizes > 0]
    return replace(log[sampled_cascades(log, seed)], names=None, end=None)


def _as_a_log(log: Cascades, as_noise: Trial, settings: Settings) -> Array:
    """Per held-out stream: the log-likelihood of its first events, plus what the edges add to that of its repeats."""
    task = _without_calendar(log, "hawkes", settings).with_settings(ties=False)
    training = task.on(as_noise.fitted.task.cascades.labels.to_numpy())
    fitted = FittedModel(training, model_of(task).estimators["posterior"].run(training))
    unseen = as_noise.unseen.cascades.labels[as_noise.asked]
    return np.array([_score(fitted, task.cascades[int(position)]) for position in unseen])


def _score(fitted: FittedModel, stream: Cascades) -> float:
    total = 0.0
    has_fired = np.zeros(stream.n_nodes, bool)
    for j, now in zip(stream.node, stream.time, strict=True):
        if now > 0:
            earlier = stream.time < now
            with_edges, without = rates_at(fitted, stream.node[earlier], now - stream.time[earlier])
            total += _log_share(with_edges, j, has_fired == has_fired[j])
            if has_fired[j]:
                total -= _log_share(without, j, has_fired)
        has_fired[j] = True
    return total


def _log_share(rates: Array, j: int, among: Array) -> float:
    return float(np.log((1 - FLOOR) * rates[j] / rates[among].sum() + FLOOR / among.sum()))
