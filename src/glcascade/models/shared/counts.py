"""The counts behind an edge: which node came first, how often chance would have it so, and how often they tied."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.problem.clock import group_ties
from glcascade.problem.task import Task
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.compiling import Array, kernel

COLUMNS = ("source_first", "target_first", "expected_by_chance")
TIED = "tied"  # a further column, which is counted in the same way under every model
BATCH_EVENTS = 2_000_000  # bounds the memory that counting ties takes


class Exposed(NamedTuple):
    """A model with no edges. Node j's hazard is baseline x (mixture_c . rate_j) x by_age[j, age]."""

    baseline: Array  # per event: its integral since the event before
    after_last: Array  # per cascade: the same until its end
    age: Array  # per event: a bin, which never falls within a cascade
    mixture: Array
    rate: Array
    by_age: Array


def at_constant_rates(task: Task) -> Exposed:
    cascades, m = task.cascades, task.cascades.n_nodes
    assert cascades.end is not None
    at_risk = cascades.end.sum() - np.bincount(cascades.node, cascades.end[cascades.cascade] - cascades.time, m)
    rate = task.infections / np.maximum(at_risk, 1e-300)
    gaps, last = np.maximum(np.diff(cascades.time, prepend=0.0), 0), cascades.end - cascades.time_range()[1]
    return Exposed(
        gaps, last, np.zeros(cascades.n_events, np.uint8), np.ones((len(cascades), 1)), rate[:, None], np.ones((m, 1))
    )


def pair_counts(cascades: Cascades, exposed: Exposed, source: Array, target: Array) -> Array:
    """A row for each pair, with COLUMNS. The third is what the first would be with no edges."""
    first_out, order = group_by_node(source, cascades.n_nodes)
    counts = np.empty((len(order), len(COLUMNS)))
    counts[order] = _count(
        cascades.start, cascades.node, cascades.time, exposed, first_out, target[order].astype(np.int64)
    )
    return counts


def tied_counts(cascades: Cascades, source: Array, target: Array) -> Array:
    """For each pair of nodes, how often an event of one came at the same time as an event of the other."""
    first, moment = group_ties(cascades)
    is_tied = (np.diff(first) > 1)[moment]
    node = cascades.node[is_tied]
    shape = (cascades.n_nodes, len(first) - 1)
    events_at = sparse.csr_array((cascades.counts[is_tied], (node, moment[is_tied])), shape)

    n_tied = np.bincount(node, minlength=cascades.n_nodes)
    n_batches = 1 + (n_tied[source].sum() + n_tied[target].sum()) // BATCH_EVENTS
    counts = np.zeros(len(source))
    for batch in np.array_split(np.arange(len(source)), n_batches):
        counts[batch] = events_at[source[batch]].multiply(events_at[target[batch]]).sum(axis=1)
    return counts


@kernel
def _count(start: Array, node: Array, time: Array, model: Exposed, first_out: Array, target: Array) -> Array:
    """The expectation for i -> j is j's hazard, summed from each event of i until j's own or the cascade's end."""
    counts, event_of = np.zeros((len(target), 3)), np.full(len(first_out) - 1, -1)
    for c in range(len(start) - 1):
        first, last = start[c], start[c + 1]
        so_far = np.zeros((last - first + 1, model.by_age.shape[1]))  # per bin, up to each event and then to the end
        for e in range(first, last):
            event_of[node[e]] = e
            so_far[e - first, model.age[e]] += model.baseline[e]
            for a in range(so_far.shape[1]):
                so_far[e - first + 1, a] = so_far[e - first, a]
        so_far[-1, -1] += model.after_last[c]
        for e in range(first, last):
            for pair in range(first_out[node[e]], first_out[node[e] + 1]):
                j, other = target[pair], event_of[target[pair]]
                if other >= 0 and time[other] <= time[e]:
                    counts[pair, 1] += time[other] < time[e]
                    continue
                until, level, exposure = (other if other >= 0 else last) - first, 0.0, 0.0
                for k in range(model.rate.shape[1]):
                    level += model.mixture[c, k] * model.rate[j, k]
                for a in range(so_far.shape[1]):
                    exposure += (so_far[until, a] - so_far[e - first, a]) * model.by_age[j, a]
                counts[pair, 0] += other >= 0
                counts[pair, 2] += level * exposure
        for e in range(first, last):
            event_of[node[e]] = -1
    return counts
