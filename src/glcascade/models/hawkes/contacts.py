"""A log as contacts: many mutual ties, each of which causes only a few events, as between people who write messages.

Too little comes from each tie to learn a delay or a prior from the pairs that stand out. Those are mostly rare nodes
that met by chance. So both are taken from the fit with no edges:

    k      the common echoes at short delays, which is what many faint ties add up to
    odds   of a tie: in proportion to how often the two nodes would meet by chance, which is what their activity says
    theta  of a tie: exponential, with the mean at which the source causes EVENTS_PER_TIE events in all

Such ties cannot be told from being there at the same times, so they rank the pairs and are never listed as edges.
"""

import numpy as np
import pandas as pd
from scipy import special

from glcascade.estimators.base import AS_CONTACTS, INTERVAL, Estimate
from glcascade.estimators.posterior.pairs import Pairs
from glcascade.estimators.posterior.selection import expected_errors, select
from glcascade.models.hawkes.node import Curves, Node
from glcascade.models.hawkes.poisson import LEAST_EXPOSURE, Profile
from glcascade.models.hawkes.screening import largest, most_pairs, rough_profiles
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

# Each way. It was set by looking at the public logs of contacts: with two, chat ranks worse, and with a half, messages.
EVENTS_PER_TIE = 1.0
REACH = 16  # of k, in mean gaps between the events of a stream
RULED_OUT_BY = ("known", "degrees", "reciprocity", "clustering")  # options for the prior, which contacts do not have


def short_echoes(node: Node) -> Array:
    """Per bin of delay within REACH: the node's events that the common echoes explain."""
    log = node.log
    is_short = log.bins.edges[:-1] < max(REACH * log.mean_gap, log.bins.edges[log.bins.first_lag + 1])
    return np.where(is_short, node.from_common_echoes(), 0)


def candidate_pairs(curves: Curves, node: Node) -> dict[str, Array]:
    """The likeliest sources of a node that has been fitted with no edges. Each is weighed by itself."""
    sources, profile = rough_profiles(node, curves.delays)
    profile = profile.of_some(np.s_[0, :])
    to_all = max(node.time_after_events @ curves.delays[0], 1e-300)
    meetings = node.n_events * np.minimum(profile.exposure * node.dispersion / to_all, 1)
    log_odds = np.log(meetings) + profile.if_exponential(_mean_theta(node.log.totals[sources]))[0]
    best = largest(np.where(profile.is_exposed, log_odds, -np.inf), most_pairs(node))
    return {"source": sources[best], "meetings": meetings[best]} | profile.of_some(best)._asdict()


def _mean_theta(source_events: Array) -> Array:
    return EVENTS_PER_TIE / np.maximum(source_events, 1)


def posterior(task: Task, candidates: pd.DataFrame, share: float) -> tuple[Estimate, Array]:
    """`share` of all events come from ties. Also returns each node's events that the pairs here explain."""
    m, settings = task.cascades.n_nodes, task.settings
    source, target = (candidates[name].to_numpy(np.int64) for name in ("source", "target"))
    pairs = Pairs.with_reverses(task, source, target, np.ones(m, bool))
    meetings, profile = _both_ways(pairs, candidates)
    mean_theta = _mean_theta(task.cascades.totals[pairs.source])
    evidence, theta = profile.if_exponential(mean_theta)
    evidence += np.append(evidence, 0)[pairs.reverse]
    probability = special.expit(np.log(share * meetings / EVENTS_PER_TIE + 1e-300) + evidence)

    table = pd.DataFrame({"source": pairs.source, "target": pairs.target, "theta": probability * theta})
    explained = np.bincount(pairs.target, table["theta"] * profile.exposure, m)
    if settings.threshold:
        probability *= profile.chance_above(mean_theta, settings.threshold)
    selected = select(probability, settings.fdr)
    ends = np.full((len(INTERVAL), len(pairs)), np.nan)
    for row, level in zip(ends, INTERVAL, strict=True):
        row[selected] = profile.of_some(selected).quantile(mean_theta[selected], level)
    table = table.assign(
        theta_if_edge=theta, theta_low=ends[0], theta_high=ends[1], probability=probability, selected=selected
    )
    choices = expected_errors(probability, selected) | {"reciprocity": 1.0, AS_CONTACTS: EVENTS_PER_TIE}
    return Estimate(table, pd.DataFrame(), choices), explained


def _both_ways(pairs: Pairs, candidates: pd.DataFrame) -> tuple[Array, Profile]:
    """Each pair's mean meetings, and its profile. A pair that only its reverse has brought in explains no event."""
    place = pairs.find(candidates["source"].to_numpy(), candidates["target"].to_numpy())
    n_events = pairs.task.cascades.totals
    meetings, events, chance, presence = np.zeros((4, len(pairs)))
    meetings[place] = candidates["meetings"]
    events[place] = candidates["events"]
    chance[place] = candidates["chance"]
    presence[place] = candidates["exposure"] / n_events[pairs.source[place]]  # the target's, after the source's events

    is_brought_in = meetings == 0
    chance[is_brought_in] = 1.0
    for column in (meetings, presence):
        column[is_brought_in] = column[pairs.reverse[is_brought_in]]
    mean_meetings = np.where(pairs.reverse >= 0, (meetings + meetings[pairs.reverse]) / 2, meetings)
    return mean_meetings, Profile(events, chance, np.maximum(presence * n_events[pairs.source], LEAST_EXPOSURE))
