"""Which nodes are alike: those that follow each other, in both orders, more often than other nodes do."""

from itertools import chain

import numpy as np
from scipy import sparse

from glcascade.models.hawkes.echoes import LEVELS, no_members
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.placing import Turns
from glcascade.models.hawkes.sums import SparseRows
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array, kernel, step

NODES_PER_AUDIENCE, MOST_AUDIENCES = 4, 12
ROWS_PER_NODE, STEPS = 2000, 100


def find_members(task: Task, log: Log, delay: Array) -> Array:
    """A symmetric non-negative factorisation of that likeness, at the delays over which edges seem to act."""
    m = log.cascades.n_nodes
    if m <= NODES_PER_AUDIENCE or not delay.any():
        return no_members(m)
    excess = _excess(task, log, delay)
    likeness = excess.minimum(excess.T).tocsr()
    likeness.eliminate_zeros()
    if not likeness.nnz:
        return no_members(m)
    rng = np.random.default_rng(task.settings.seed)
    members = rng.random((m, min(m // NODES_PER_AUDIENCE, MOST_AUDIENCES))) * likeness.sum() / m**2
    for _ in range(STEPS):  # the diagonal says nothing, so it is taken from the factors themselves
        seen = likeness @ members + np.sum(members**2, axis=1, keepdims=True) * members
        members *= 0.5 + 0.5 * seen / (members @ (members.T @ members) + 1e-300)
    size = members.sum(axis=0) ** 2 / (np.sum(members**2, axis=0) + 1e-300)
    # Fewer like nodes are no simpler an account than edges. Keeping them costs 0.01 to 0.04 of F1.
    members = members[:, size > NODES_PER_AUDIENCE - 1]
    return np.round(LEVELS * members / members.max(initial=1e-300)).astype(np.uint8)


def _excess(task: Task, log: Log, delay: Array) -> sparse.csr_array:
    """Nodes x their sources: how much more the one follows the other than the source's events say, up to one."""
    m, per_stream = log.cascades.n_nodes, np.maximum(log.counts.sum(axis=0), 1)

    def of_node(j: int) -> tuple[Array, Array]:
        rows = log.rows(j)
        rows = rows[:: 1 + len(rows) // ROWS_PER_NODE]
        count = log.count[rows]
        sources, seen, variance = log.by_source(log.moments(rows), delay[None], np.ones(len(rows)), count)
        own = np.bincount(log.stream[log.cascade[rows]], count, len(log.streams))
        return _above_chance(j, sources, seen[0].copy(), variance[0].copy(), own, per_stream, log.counts_by_row)

    def of_some(nodes: Array) -> list[tuple[Array, Array]]:
        with turns.at(task.infections[nodes]):
            return list(map(of_node, nodes.tolist()))

    nodes, turns = np.flatnonzero(task.infections > 1), Turns()  # one meeting is within its standard error
    found = [(np.zeros(0, np.int64), np.zeros(0)), *chain.from_iterable(task.map(of_some, task.batches(nodes)))]
    sources, values = zip(*found, strict=True)
    targets = np.repeat(nodes, [len(each) for each in sources[1:]])
    return sparse.csr_array((np.concatenate(values), (targets, np.concatenate(sources))), (m, m))


@kernel
def _above_chance(
    j: int, sources: Array, seen: Array, variance: Array, own: Array, per_stream: Array, counts: SparseRows
) -> tuple[Array, Array]:
    """The sources with any excess, and that. `own` and `per_stream` are the events of node j, and of all nodes."""
    seen_in_all = 0.0
    for k in range(len(sources)):
        seen_in_all += seen[k] * (sources[k] != j)
    per_share = seen_in_all / max(own.sum() - _share(j, own, per_stream, counts), 1e-300)
    kept, excess, n = np.empty(len(sources), np.int64), np.empty(len(sources)), 0
    for k in range(len(sources)):
        # One standard error off, and relative to the larger count, so that no single pair stands for an audience.
        expected = per_share * _share(sources[k], own, per_stream, counts)
        size = (seen[k] - np.sqrt(variance[k]) - expected) / max(np.sqrt(seen[k] * expected), 1e-300)
        if sources[k] != j and size > 0:
            kept[n], excess[n] = sources[k], min(size, 1.0)
            n += 1
    return kept[:n].copy(), excess[:n].copy()


@step
def _share(source: int, own: Array, per_stream: Array, counts: SparseRows) -> float:
    """The sum, over the target's events, of the source's share of their stream."""
    total = 0.0
    for entry in range(counts.start[source], counts.start[source + 1]):
        total += counts.value[entry] * own[counts.column[entry]] / per_stream[counts.column[entry]]
    return total
