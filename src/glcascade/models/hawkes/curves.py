"""The curves that all nodes share, learned from a sample of nodes with edges and without."""

from functools import partial
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np

from glcascade.models.hawkes import shapes
from glcascade.models.hawkes.audiences import find_members
from glcascade.models.hawkes.bins import MEMORY, Bins, choose_bins
from glcascade.models.hawkes.contacts import short_echoes
from glcascade.models.hawkes.curve_step import improved
from glcascade.models.hawkes.echoes import ALIKE, N_ECHOES, OWN, no_members
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.mixture import learn_coupling
from glcascade.models.hawkes.node import Curves, Node
from glcascade.models.hawkes.placing import Reading, Sample
from glcascade.models.hawkes.poisson import Profile
from glcascade.models.hawkes.screening import candidates
from glcascade.models.presence import NO_PRESENCE, Presence, learn_presence, refitted_presence
from glcascade.models.presence.learning import LEAST_GAIN
from glcascade.problem.split import time_slices
from glcascade.problem.task import Task
from glcascade.runtime.blocks import Threads
from glcascade.runtime.compiling import Array

SAMPLE_NODES, SAMPLE_EVENTS = 16, 60_000  # a few dozen numbers need no more. Of larger nodes, the earliest events do
MOST_NODES = 128  # in the sample, since a rare node costs nearly as much as a busy one
# An edge may act over this fraction of the rows for which an event is remembered. Over all of them, the public chat
# log loses 0.02 of average precision.
LONGEST_DELAY = 4
# Nor over more than this share of all rows. By then a typical pair meets so often by chance that an edge of weight 0.3
# gains less than 10 in log-likelihood, however many nodes there are.
WIDEST_SHARE = 1 / 200
LEAST_PRESENCE = 0.05  # of the targets after a delay, relative to that just after an event
ALONE_ROUNDS, ROUNDS, LATER_ROUNDS = 2, 3, 2  # with no edges; with edges; and of each once the audiences are known
PARTS_OF_SHARP = 6  # into which a sharp bin is cut


class Effort(NamedTuple):
    share: float  # of the sample's usual size
    shape_rounds: int  # in which shapes are added


IN_FULL = Effort(share=1.0, shape_rounds=3)
FOR_A_DRAFT = Effort(share=0.5, shape_rounds=1)  # which need only predict, and not tell an edge from its siblings


class Plan(NamedTuple):
    curves: Curves
    rival: Curves  # with no edges
    contacts: Curves  # see contacts.py. Its k is zero if no event follows others
    longest: float  # the delay within which an edge acts
    alike: Array  # the curve under which nodes that follow each other are alike
    as_contacts: bool = False

    def with_presence(self, presence: Presence) -> Self:
        """The curves get it last. It holds the whole log, and they are sent to the nodes in every round."""
        curves, rival, contacts = (
            each._replace(presence=presence) for each in (self.curves, self.rival, self.contacts)
        )
        return self._replace(curves=curves, rival=rival, contacts=contacts)


def sampled_nodes(task: Task, share: float = 1.0) -> Array:
    """If they would be many, the busier ones are likelier. `share` is of the usual size."""
    sample = task.sample_nodes(SAMPLE_NODES, int(share * SAMPLE_EVENTS))
    most = int(share * MOST_NODES)
    if len(sample) <= most:
        return sample
    n_events = task.infections[sample]
    rng = np.random.default_rng([task.settings.seed, 5])
    return np.sort(rng.choice(sample, most, replace=False, p=n_events / n_events.sum()))


def bins_of(task: Task) -> Bins:
    return choose_bins(task.cascades, task.settings.ties, _max_delay(task))


def _max_delay(task: Task) -> float | None:
    """On the model's clock."""
    return task.settings.max_delay and task.settings.max_delay / task.unit


def learn_curves(task: Task, effort: Effort = IN_FULL) -> Plan:
    """After a draft on fewer events, only its kinds of presence are kept.

    Going on from its shapes too would cost up to 0.1 of average precision on the public alarms.
    """
    bins, draft = bins_of(task), task.earlier and task.earlier.extras.plan
    presence = _presence(task, draft)
    task, sample = _sampled(task, effort.share)
    reading = Reading(task, bins, no_members(task.cascades.n_nodes), presence)
    log = reading.log
    nodes, alone = _without_edges(task, reading, sample)
    if presence and draft is None:
        # It was learned without the echoes, so it may be only a rough copy of a node's repeats, or of storms.
        # Keeping it then costs 0.06 of F1 where storms come in groups.
        always_there = _without_edges(task, Reading(task, bins, log.members, NO_PRESENCE), sample)
        if _score(nodes, alone) < _score(*always_there) + LEAST_GAIN:
            nodes, alone = always_there
            presence = NO_PRESENCE
        del always_there
    longest = _longest_delay(task, log, nodes)
    n_delays = bins.up_to(longest)
    with_edges = nodes.copied("with edges")
    curves = alone._replace(delays=shapes.first_shapes(nodes, alone, n_delays))
    curves = _alternate(with_edges, curves, ROUNDS, n_delays)

    delay = _mean_delay(with_edges, curves)
    members = find_members(task, log, delay)
    del reading, log  # the nodes may soon read other tables
    if members.size:
        nodes.read_again(Reading(task, bins, members, presence))
        alone = _with_audiences(alone, members, delay)
        curves = _with_audiences(curves, members, delay)
    alone = _alternate(nodes, alone, LATER_ROUNDS)
    curves = _alternate(with_edges, curves, LATER_ROUNDS, n_delays)
    curves = _without_contradicted(with_edges, curves, n_delays)
    curves = _with_more_shapes(with_edges, curves, n_delays, effort.shape_rounds)
    if len(sharp := shapes.sharp_bins(with_edges, curves)):
        # A sharp delay in a coarse bin leaves something for the edge's siblings to explain.
        coarse, bins = bins, bins.refined(sharp, PARTS_OF_SHARP)
        alone, curves, delay = alone.on(bins), curves.on(bins), bins.taken_from(coarse, delay[None])[0]
        nodes.read_again(Reading(task, bins, curves.members, presence))
        curves = _alternate(with_edges, curves, LATER_ROUNDS, bins.up_to(longest))
        curves = _pruned(with_edges, curves)[0]
    plan = Plan(_with_null(with_edges, curves), alone, _for_contacts(task, nodes, alone), longest, delay)
    return plan.with_presence(presence)


def learn_contacts(task: Task, draft: Plan) -> Plan:
    """After a draft on fewer events that took the log for contacts. They need no shapes, so it goes on from there."""
    bins, members = draft.rival.bins, draft.rival.members
    presence = _presence(task, draft)
    task, sample = _sampled(task)
    if members.size:
        members = find_members(task, Log(task.cascades, bins, no_members(len(members))), draft.alike)
    nodes = Sample.of(task, Reading(task, bins, members, presence), sample)
    alone = _alternate(nodes, draft.rival._replace(members=members, presence=NO_PRESENCE), LATER_ROUNDS)
    contacts = _for_contacts(task, nodes, alone)
    return draft._replace(curves=contacts, rival=alone, contacts=contacts).with_presence(presence)


def _presence(task: Task, draft: Plan | None) -> Presence:
    threads = Threads(task.settings.n_threads)
    if draft is None:
        return learn_presence(task.cascades, task.settings.seed, threads)
    return refitted_presence(draft.curves.presence, task.cascades, threads)


def _sampled(task: Task, share: float = 1.0) -> tuple[Task, Array]:
    """The events and the nodes that the curves are learned from."""
    sample = sampled_nodes(task, share)
    part = 2 * share * SAMPLE_EVENTS / max(task.infections[sample].sum(), 1)
    if part < 1:
        task = task.with_cascades(time_slices(task.cascades, [(0, part)]))
    return task, sample


def _without_contradicted(nodes: Sample, curves: Curves, n_delays: int) -> Curves:
    """Once the nodes have dropped the echoes that their data contradict. They end up fitted to these curves."""
    if any(nodes.map(partial(_drops_a_term, curves))):
        curves = _alternate(nodes, curves, LATER_ROUNDS, n_delays)
        nodes.map(partial(_refit, curves))
    return curves


def _with_null(nodes: Sample, curves: Curves) -> Curves:
    """With what is no edge: the slow shapes, and the weights of the other pairs."""
    curves = curves._replace(slow=shapes.slow_shapes(nodes, curves))
    unchosen = nodes.map(partial(_unchosen, curves))
    target_events = np.repeat(nodes.map(attrgetter("n_events")), [len(each.events) for each in unchosen])
    return curves._replace(null=learn_coupling(Profile(*np.hstack([np.zeros((3, 0)), *unchosen])), target_events))


def _without_edges(task: Task, reading: Reading, sample: Array) -> tuple[Sample, Curves]:
    bins = reading.bins
    background = np.tile(1 / bins.edges[1:], (N_ECHOES, 1))  # flat in the logarithm of the delay
    background[OWN, : bins.first_lag] = 0
    background /= (background @ bins.widths)[:, None]
    curves = Curves(bins, reading.members, background, np.zeros((0, len(bins.widths))))
    nodes = Sample.of(task, reading, sample)
    return nodes, _alternate(nodes, curves, ALONE_ROUNDS)


def _score(nodes: Sample, alone: Curves) -> float:
    """The log-likelihood with no edges, per row."""
    nodes.map(partial(_refit, alone))
    n_rows = sum(nodes.map(attrgetter("rows.size")))
    return sum(nodes.map(attrgetter("log_likelihood_alone"))) / max(n_rows, 1)


def _for_contacts(task: Task, nodes: Sample, alone: Curves) -> Curves:
    nodes.map(partial(_refit, alone))
    events = sum(nodes.map(short_echoes), np.zeros(len(alone.bins.widths)))
    if (max_delay := _max_delay(task)) is not None:
        events[alone.bins.up_to(max_delay) :] = 0
    if alone.bins.first_lag:
        # A tie counts for both directions, which are then multiplied. Any more ties than that are not delays.
        widths = alone.bins.widths
        events[0] = min(events[0], events[1] * widths[0] / widths[1]) / 2 if events[1] else events[0]
    return alone._replace(delays=(events / max(events.sum(), 1e-300) / alone.bins.widths)[None])


def _longest_delay(task: Task, log: Log, nodes: Sample) -> float:
    """That an edge may take."""
    bins = log.bins
    n_rows = np.clip(WIDEST_SHARE * log.cascades.n_events, MEMORY / LONGEST_DELAY, bins.memory / LONGEST_DELAY)
    n_remembered = min(log.cascades.sizes.max(), bins.memory)
    longest = np.median(log.lifetimes) * n_rows / max(n_remembered, n_rows) if len(log.lifetimes) else 0.0
    # Once the targets have left, a shape could have any mass at no cost, and that would inflate every weight.
    present = sum(nodes.map(_time_after_any_event), np.zeros(len(bins.widths)))
    presence = present / np.maximum(log.exposures.by_node.sum(axis=0), 1e-300)
    have_left = presence < LEAST_PRESENCE * presence[bins.first_lag]
    have_left[: bins.first_lag] = False
    if have_left.any():
        longest = min(longest, bins.edges[np.argmax(have_left)])
    longest = max(longest, bins.edges[bins.first_lag + 1]) - bins.half_step
    return float(min(longest, _max_delay(task) or np.inf))


def _time_after_any_event(node: Node) -> Array:
    """Per bin. Its own events count too: a node that sends rows in batches leaves after those."""
    return node.seen.after_sources.by_bin(np.arange(node.log.cascades.n_nodes)).sum(axis=0)


def _mean_delay(nodes: Sample, curves: Curves) -> Array:
    """The shapes, mixed by their numbers of links."""
    links = np.concatenate([np.zeros(0, np.int64), *nodes.map(attrgetter("links"))])
    n_links = np.bincount(links // curves.n_nodes, minlength=len(curves.delays)) + 1e-3
    return n_links @ curves.delays / max(n_links.sum(), 1e-300)


def _with_more_shapes(nodes: Sample, curves: Curves, n_delays: int, rounds: int) -> Curves:
    """The nodes are fitted to the curves, both before and after."""
    for _ in range(rounds):
        new = shapes.new_shapes(nodes, curves, n_delays)
        if not len(new):
            break
        curves = curves._replace(delays=np.vstack([curves.delays, new]))
        curves = _alternate(nodes, curves, LATER_ROUNDS, n_delays)
        curves, is_kept = _pruned(nodes, curves)
        if not is_kept[-len(new) :].any():
            break
    return curves


def _pruned(nodes: Sample, curves: Curves) -> tuple[Curves, Array]:
    """With only the shapes whose links gain clearly, and a mask of those. The nodes end up fitted to them."""
    gains = np.sum(nodes.map(partial(_refit, curves)), axis=0)
    is_kept = (gains > shapes.CLEAR_SHAPE) | (gains == gains.max())
    if not is_kept.all():
        curves = curves._replace(delays=curves.delays[is_kept])
        nodes.map(partial(Node.keep_shapes, kept=is_kept))
        nodes.map(partial(_refit, curves))
    return curves, is_kept


def _with_audiences(curves: Curves, members: Array, delay: Array) -> Curves:
    background = curves.background.copy()
    background[ALIKE] = np.maximum.accumulate(delay[::-1])[::-1]  # the likeness was seen at those delays
    return curves._replace(members=members, background=background)


def _alternate(nodes: Sample, curves: Curves, rounds: int, n_delays: int = 0) -> Curves:
    """The shapes may use the first `n_delays` bins."""
    if not nodes:
        return curves
    for _ in range(rounds):
        nodes.map(partial(_refit, curves))
        curves = improved(nodes, curves, shapes.support(curves, n_delays))
    return curves


def _refit(curves: Curves, node: Node) -> Array:
    """Returns for each shape what its links gain in log-likelihood, beyond what it took to enter."""
    node.set_curves(curves)
    if len(node.log.streams) > 1:
        node.fit_background()
        node.learn_factors()
    node.fit_background()
    if not len(curves.delays):
        return np.zeros(0)
    program, profile = node.fit_links(candidates(node))
    gains = np.maximum(profile.gain - node.least_gain, 0)
    return np.bincount(node.split(program.links)[0], gains, len(curves.delays))


def _unchosen(curves: Curves, node: Node) -> Profile:
    """Of sources that were picked at random, with the shapes of edges in turn."""
    picked = np.resize(curves.for_edges, len(node.picked)) * node.log.cascades.n_nodes + node.picked
    node.set_curves(curves)
    program, profile = node.fit_links(np.setdiff1d(picked, node.links))
    return profile.of_some(np.isin(program.links, picked))


def _drops_a_term(curves: Curves, node: Node) -> bool:
    _refit(curves, node)
    return node.drop_contradicted()
