"""Each pair's events that follow one another, in its own order and in the reverse."""

import numpy as np

from glcascade.models.hawkes.bins import reach
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.sums import under_own_curves
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.blocks import Threads, even_runs
from glcascade.runtime.compiling import Array


def both_ways(log: Log, source: Array, target: Array, curves: Array, threads: Threads) -> Array:
    """2 x pairs x the two sums of `under_own_curves`: for each pair, then for its mirror image. Each has a curve."""
    m, n_pairs, n_bins = log.cascades.n_nodes, len(source), reach(curves)
    found = np.zeros((2 * n_pairs, 2))
    curves, edges = np.ascontiguousarray(curves[:, :n_bins]), log.bins.edges[: n_bins + 1]
    earlier, later = np.append(source, target).astype(np.int64), np.append(target, source).astype(np.int64)
    first, order = group_by_node(later, m)
    nodes = np.flatnonzero(np.diff(first))

    def of_later_nodes(run: slice) -> Array:
        rows, first_row = log.rows_of(nodes[run])
        first_pair = np.append(first[nodes[run]], first[nodes[run][-1] + 1])
        own = order[first_pair[0] : first_pair[-1]]
        pairs = first_pair - first_pair[0], earlier[own], own % n_pairs, curves
        return under_own_curves(log.events, log.moments(rows), edges, first_row, *pairs, log.count[rows], m)

    if n_bins:
        runs = even_runs(np.diff(log.by_node[0])[nodes], log.cascades.n_events)
        found[order] = np.concatenate(threads.map(of_later_nodes, runs))
    return found.reshape(2, n_pairs, 2)
