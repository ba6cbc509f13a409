"""The curves that all nodes share, learned from a sample of nodes with edges and without."""

from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from glcascade.models.hawkes.audiences import find_members
from glcascade.models.hawkes.log import ALIKE, ALL, OWN, Log, choose_bins, no_members
from glcascade.models.hawkes.mixture import learn_coupling
from glcascade.models.hawkes.node import Curves, Node
from glcascade.models.hawkes.poisson import Profile, maximise
from glcascade.problem.split import time_slices
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

SAMPLE_NODES, SAMPLE_EVENTS = 16, 60_000  # a few dozen numbers need no more. Of larger nodes, the earliest events do
LONGEST_DELAY = 4  # an edge may act over this fraction of the time for which an event is remembered
WINDOW_STEP = 3  # in bins
ROUNDS, LATER_ROUNDS = 3, 2  # before the audiences are known, and after
CLEAR_BIN = 3.0  # the gain in log-likelihood that the last bin of k must bring; a long flat tail is only background


class Plan(NamedTuple):
    curves: Curves
    rival: Curves  # with no edges


def learn_curves(task: Task) -> Plan:
    bins, sample = choose_bins(task.cascades), task.sample_nodes(SAMPLE_NODES, SAMPLE_EVENTS)
    if (share := 2 * SAMPLE_EVENTS / max(task.infections[sample].sum(), 1)) < 1:
        task = task.with_cascades(time_slices(task.cascades, [(0, share)]))
    log = Log(task.cascades, bins, no_members(task.cascades.n_nodes))
    flat = _unit_mass(1 / bins.edges[1:], bins.widths)  # in the logarithm of the delay
    alone = Curves(bins, log.members, np.tile(flat, (3, 1)), 0 * flat)

    nodes = task.map(lambda j: Node(task, log, j), sample)
    alone = _alternate(task, nodes, alone, 2)
    reach = np.quantile(log.lifetimes, 0.5) / (LONGEST_DELAY if task.cascades.sizes.max() > bins.memory else 1)
    n_delays, with_edges = max(int(np.sum(bins.edges[1:] <= reach)), 1), list(map(copy, nodes))
    curves = alone._replace(delay=_first_delay(task, log, nodes, alone, n_delays))
    curves = _alternate(task, with_edges, curves, ROUNDS, n_delays)
    if (members := find_members(log, curves.delay, task.settings.seed)).size:
        log = Log(task.cascades, bins, members)
        task.map(lambda node: node.read(log), nodes + with_edges)
        alone, curves = (_with_audiences(each, members, curves.delay) for each in (alone, curves))
    alone = _alternate(task, nodes, alone, LATER_ROUNDS)
    curves = _alternate(task, with_edges, curves, LATER_ROUNDS, n_delays)
    if any(task.map(partial(_drops_a_term, curves), with_edges)):
        curves = _alternate(task, with_edges, curves, LATER_ROUNDS, n_delays)
    unchosen = np.hstack([np.zeros((3, 0)), *task.map(partial(_refit, curves), with_edges)])
    return Plan(curves._replace(null=learn_coupling(Profile(*unchosen))), alone)


def _first_delay(task: Task, log: Log, nodes: list[Node], alone: Curves, n_delays: int) -> Array:
    """The window from zero within which single pairs stand out most from the fit with no edges."""
    m, widths = task.cascades.n_nodes, log.bins.widths
    windows = [_unit_mass(1.0 * (np.arange(len(widths)) < n), widths) for n in range(n_delays, 0, -WINDOW_STEP)]

    def stand_out(node: Node) -> list[float]:
        node.set_curves(alone)
        rate, possible = node.rate, task.could_cause(node.j)
        return [np.logaddexp(0, node.gains(window, rate)[possible] - np.log(m)).sum() for window in windows]

    return windows[int(np.argmax(np.sum(task.map(stand_out, nodes), axis=0)))]


def _with_audiences(curves: Curves, members: Array, delay: Array) -> Curves:
    background = curves.background.copy()
    background[ALIKE] = np.maximum.accumulate(delay[::-1])[::-1]  # the likeness was seen at those delays
    return curves._replace(members=members, background=background)


def _alternate(task: Task, nodes: list[Node], curves: Curves, rounds: int, n_delays: int = 0) -> Curves:
    """k may use the first `n_delays` bins."""
    for _ in range(rounds * bool(nodes)):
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
    n_delays = min(n_delays, len(np.trim_zeros(curves.delay, "b")) + 4)
    tables, exposures = zip(*task.map(lambda node: node.curve_tables(n_delays), nodes), strict=True)
    table, exposure, widths = np.vstack(tables), np.sum(exposures, axis=0), curves.bins.widths
    drops = np.vstack([curves.background[OWN], -np.diff(curves.background[ALL:], append=0)])
    x, least = np.concatenate([[1], drops.clip(0).ravel(), curves.delay[:n_delays]]), nodes[0].least
    first, used = len(x) - n_delays, exposure > 0
    while True:
        part, gain = table.compress(used, axis=1), np.zeros(len(x))
        x[used] = maximise(part, exposure[used], x[used], least)
        if n_delays:
            gain[used] = Profile.of(part, exposure[used], x[used], least).gain
        end = first + len(np.trim_zeros(1 * _is_clear(gain[first:]), "b"))
        if end == first or not x[end:].any():
            break
        x[end:], used[end:] = 0, False
    shapes = np.vstack([x[1:first].reshape(3, -1), np.pad(x[first:], (0, len(widths) - n_delays))])
    shapes[ALL : ALIKE + 1] = shapes[ALL : ALIKE + 1, ::-1].cumsum(axis=1)[:, ::-1]
    mass = shapes @ widths
    for node in nodes:
        node.terms, node.theta = node.terms * np.append(mass[:-1], x[0]), node.theta * mass[-1]
    before = np.vstack([curves.background, curves.delay])  # a curve that no node uses stays as it was
    shapes = np.where(mass[:, None] > 0, shapes / np.maximum(mass, 1e-300)[:, None], before)
    return curves._replace(background=shapes[:-1], delay=shapes[-1])


def _is_clear(gain: Array) -> Array:
    """A bin that stands alone, far from the others, is taken for chance."""
    clear = np.pad(gain > CLEAR_BIN, (2, 0))
    near = clear[:-2] | clear[1:-1]
    return (gain > CLEAR_BIN) & (near | (gain == gain.max(initial=0)) | (gain > 3 * CLEAR_BIN))


def _unit_mass(curve: Array, widths: Array) -> Array:
    return curve / (curve @ widths)
