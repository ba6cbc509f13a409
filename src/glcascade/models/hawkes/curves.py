"""The curves that all nodes share, learned from a sample of nodes with edges and without."""

from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from glcascade.models.hawkes.audiences import find_members
from glcascade.models.hawkes.contacts import short_echoes
from glcascade.models.hawkes.echoes import ALIKE, N_ECHOES, no_members
from glcascade.models.hawkes.exposure import Exposures
from glcascade.models.hawkes.log import Log, choose_bins
from glcascade.models.hawkes.mixture import learn_coupling
from glcascade.models.hawkes.node import Curves, Node
from glcascade.models.hawkes.poisson import Profile, maximise
from glcascade.models.presence import NO_PRESENCE, Presence, learn_presence
from glcascade.models.presence.learning import LEAST_GAIN
from glcascade.problem.split import time_slices
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

SAMPLE_NODES, SAMPLE_EVENTS = 16, 60_000  # a few dozen numbers need no more. Of larger nodes, the earliest events do
MOST_NODES = 128  # in the sample, since a rare node costs nearly as much as a busy one
# An edge may act over this fraction of the time for which an event is remembered. Over all of it, the public chat
# log loses 0.02 of average precision.
LONGEST_DELAY = 4
WINDOW_STEP = 3  # in bins
ALONE_ROUNDS, ROUNDS, LATER_ROUNDS = 2, 3, 2  # with no edges; with edges; and of each once the audiences are known
# The gain in log-likelihood that the last bin of k must bring. A long flat tail is only background, and with it F1 on a
# faint network falls by up to 0.1.
CLEAR_BIN = 3.0


class Plan(NamedTuple):
    curves: Curves
    rival: Curves  # with no edges
    contacts: Curves  # see contacts.py. Its k is zero if no event follows others
    as_contacts: bool = False


def sampled_nodes(task: Task) -> Array:
    """If they would be many, the busier ones are likelier."""
    sample = task.sample_nodes(SAMPLE_NODES, SAMPLE_EVENTS)
    if len(sample) <= MOST_NODES:
        return sample
    n_events = task.infections[sample]
    rng = np.random.default_rng([task.settings.seed, 5])
    return np.sort(rng.choice(sample, MOST_NODES, replace=False, p=n_events / n_events.sum()))


def learn_curves(task: Task) -> Plan:
    bins = choose_bins(task.cascades)
    presence = learn_presence(task.cascades, task.settings.seed)
    sample = sampled_nodes(task)
    share = 2 * SAMPLE_EVENTS / max(task.infections[sample].sum(), 1)
    if share < 1:
        task = task.with_cascades(time_slices(task.cascades, [(0, share)]))
    log = Log(task.cascades, bins, no_members(task.cascades.n_nodes))
    nodes, alone = _without_edges(task, log, sample, presence)
    if presence:
        # It was learned without the echoes, so it may be only a rough copy of a node's repeats, or of storms.
        # Keeping it then costs 0.06 of F1 where storms come in groups.
        always_there = _without_edges(task, log, sample, NO_PRESENCE)
        if _score(task, nodes, alone) < _score(task, *always_there) + LEAST_GAIN:
            nodes, alone = always_there
    n_delays = _most_delays(log)
    with_edges = list(map(copy, nodes))
    curves = alone._replace(delay=_first_delay(task, log, nodes, alone, n_delays))
    curves = _alternate(task, with_edges, curves, ROUNDS, n_delays)

    members = find_members(log, curves.delay, task.settings.seed)
    if members.size:
        exposures = Exposures(Log(task.cascades, bins, members), alone.presence)
        task.map(lambda node: node.read(exposures), nodes + with_edges)
        alone = _with_audiences(alone, members, curves.delay)
        curves = _with_audiences(curves, members, curves.delay)
    alone = _alternate(task, nodes, alone, LATER_ROUNDS)
    curves = _alternate(task, with_edges, curves, LATER_ROUNDS, n_delays)
    if any(task.map(partial(_drops_a_term, curves), with_edges)):
        curves = _alternate(task, with_edges, curves, LATER_ROUNDS, n_delays)

    unchosen = task.map(partial(_refit, curves), with_edges)
    target_events = np.repeat(task.infections[sample], [len(each.events) for each in unchosen])
    null = learn_coupling(Profile(*np.hstack([np.zeros((3, 0)), *unchosen])), target_events)
    return Plan(curves._replace(null=null), alone, _for_contacts(task, nodes, alone))


def _without_edges(task: Task, log: Log, sample: Array, presence: Presence) -> tuple[list[Node], Curves]:
    flat = _unit_mass(1 / log.bins.edges[1:], log.bins.widths)  # in the logarithm of the delay
    curves = Curves(log.bins, log.members, np.tile(flat, (N_ECHOES, 1)), np.zeros(len(flat)), presence=presence)
    nodes = task.map(partial(Node, task, Exposures(log, presence)), sample)
    return nodes, _alternate(task, nodes, curves, ALONE_ROUNDS)


def _score(task: Task, nodes: list[Node], alone: Curves) -> float:
    """The log-likelihood with no edges, per event."""
    task.map(partial(_refit, alone), nodes)
    return sum(node.log_likelihood_alone for node in nodes) / max(sum(len(node.rows) for node in nodes), 1)


def _for_contacts(task: Task, nodes: list[Node], alone: Curves) -> Curves:
    task.map(partial(_refit, alone), nodes)
    events = sum(map(short_echoes, nodes), np.zeros(len(alone.delay)))
    return alone._replace(delay=events / max(events.sum(), 1e-300) / alone.bins.widths)


def _most_delays(log: Log) -> int:
    """The number of bins that k may use."""
    reach = np.median(log.lifetimes)
    if log.cascades.sizes.max() > log.bins.memory:
        reach /= LONGEST_DELAY
    return max(int(np.sum(log.bins.edges[1:] <= reach)), 1)


def _first_delay(task: Task, log: Log, nodes: list[Node], alone: Curves, n_delays: int) -> Array:
    """The window from zero within which single pairs stand out most from the fit with no edges.

    Starting from all delays at once costs 0.01 of F1 on a faint network.
    """
    widths = log.bins.widths
    windows = [_unit_mass(np.arange(len(widths)) < n, widths) for n in range(n_delays, 0, -WINDOW_STEP)]
    log_prior_odds = -np.log(task.cascades.n_nodes)

    def stand_out(node: Node) -> list[float]:
        node.set_curves(alone)
        possible = task.could_cause(node.j)
        gains = (node.rough_profiles(window).gain for window in windows)
        return [np.logaddexp(0, gain[possible] + log_prior_odds).sum() for gain in gains]

    return windows[int(np.argmax(np.sum(task.map(stand_out, nodes), axis=0)))]


def _with_audiences(curves: Curves, members: Array, delay: Array) -> Curves:
    background = curves.background.copy()
    background[ALIKE] = np.maximum.accumulate(delay[::-1])[::-1]  # the likeness was seen at those delays
    return curves._replace(members=members, background=background)


def _alternate(task: Task, nodes: list[Node], curves: Curves, rounds: int, n_delays: int = 0) -> Curves:
    """k may use the first `n_delays` bins."""
    if not nodes:
        return curves
    for _ in range(rounds):
        task.map(partial(_refit, curves), nodes)
        curves = _improved(task, nodes, curves, n_delays)
    return curves


def _refit(curves: Curves, node: Node) -> Profile:
    """With edges, this returns the profiles of the sources that were picked at random."""
    node.set_curves(curves)
    node.fit_background()
    node.learn_factors()
    if not curves.delay.any():
        node.fit_background()
        return Profile(*np.zeros((3, 0)))
    sources, profile = node.fit_sources(np.setdiff1d(np.append(node.candidates(), node.picked), node.sources))
    return profile.of_some(np.isin(sources, node.picked))


def _drops_a_term(curves: Curves, node: Node) -> bool:
    _refit(curves, node)
    return node.drop_contradicted()


def _improved(task: Task, nodes: list[Node], curves: Curves, n_delays: int) -> Curves:
    """The best curves for these nodes' coefficients, which are rescaled to match."""
    widths = curves.bins.widths
    may_only_fall = np.array([[echo.is_common] for echo in nodes[0].log.echoes])
    tables, exposures = zip(*task.map(lambda node: node.curve_tables(n_delays), nodes), strict=True)
    drops = np.maximum(-np.diff(curves.background, append=0), 0)
    x = np.concatenate([[1], np.where(may_only_fall, drops, curves.background).ravel(), curves.delay[:n_delays]])
    x = _best_with_clear_end(np.vstack(tables), np.sum(exposures, axis=0), x, nodes[0].least, n_delays)

    scale, background, delay = np.split(x, [1, len(x) - n_delays])
    background = background.reshape(curves.background.shape)
    background = np.where(may_only_fall, background[:, ::-1].cumsum(axis=1)[:, ::-1], background)
    shapes = np.vstack([background, np.pad(delay, (0, len(widths) - n_delays))])
    mass = shapes @ widths
    for node in nodes:
        node.terms = node.terms * np.append(mass[:-1], scale)
        node.theta = node.theta * mass[-1]
    before = np.vstack([curves.background, curves.delay])  # a curve that no node uses stays as it was
    shapes = np.where(mass[:, None] > 0, shapes / np.maximum(mass, 1e-300)[:, None], before)
    return curves._replace(background=shapes[:-1], delay=shapes[-1])


def _best_with_clear_end(table: Array, exposure: Array, x: Array, least: float, n_delays: int) -> Array:
    """The last `n_delays` columns are the bins of k, which ends with its last clear one."""
    first = len(x) - n_delays
    is_used = exposure > 0
    while True:
        part = table.compress(is_used, axis=1)
        x[is_used] = maximise(part, exposure[is_used], x[is_used], least)
        if not n_delays:
            return x
        gain = np.zeros(len(x))
        gain[is_used] = Profile.of(part, exposure[is_used], x[is_used], least).gain
        end = first + _length(gain[first:] > CLEAR_BIN)
        if end == first or not x[end:].any():
            return x
        x[end:] = 0
        is_used[end:] = False


def _length(curve: Array) -> int:
    """Up to its last bin that is not zero."""
    return int(np.flatnonzero(curve).max(initial=-1)) + 1


def _unit_mass(curve: Array, widths: Array) -> Array:
    return curve / (curve @ widths)
