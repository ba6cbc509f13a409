"""Which nodes are alike: those that follow each other, in both orders, more often than other nodes do."""

import numpy as np
from scipy import sparse

from glcascade.models.hawkes.echoes import LEVELS, no_members
from glcascade.models.hawkes.log import Log
from glcascade.runtime.compiling import Array

NODES_PER_AUDIENCE, MOST_AUDIENCES = 4, 12
MOST_NODES = 2000  # the likeness of every pair is held at once
ROWS_PER_NODE, STEPS = 2000, 100


def find_members(log: Log, delay: Array, seed: int) -> Array:
    """A symmetric non-negative factorisation of that likeness, at the delays over which edges seem to act."""
    m = log.cascades.n_nodes
    if not NODES_PER_AUDIENCE < m <= MOST_NODES or not delay.any():
        return no_members(m)
    counts = log.counts.T
    shares, excess = sparse.diags_array(1 / np.maximum(counts.sum(axis=1), 1)) @ counts, np.zeros((m, m))
    for j in range(m):
        rows = log.rows(j)
        rows = rows[:: 1 + len(rows) // ROWS_PER_NODE]
        seen, variance = log.by_source(log.moments(rows), delay, np.ones(len(rows)), log.count[rows])
        expected = np.bincount(log.stream[log.cascade[rows]], log.count[rows], len(log.streams)) @ shares
        others = np.arange(m) != j
        expected *= seen[others].sum() / max(expected[others].sum(), 1e-300)
        # One standard error off, and relative to the larger count, so that no single pair stands for an audience.
        excess[j] = others * (seen - np.sqrt(variance) - expected) / np.maximum(np.sqrt(seen * expected), 1e-300)
    likeness = np.minimum(excess, excess.T).clip(0, 1)
    if not likeness.any():
        return no_members(m)
    members = np.random.default_rng(seed).random((m, min(m // NODES_PER_AUDIENCE, MOST_AUDIENCES))) * likeness.mean()
    for _ in range(STEPS):  # the diagonal says nothing, so it is taken from the factors themselves
        seen = likeness @ members + np.sum(members**2, axis=1, keepdims=True) * members
        members *= 0.5 + 0.5 * seen / (members @ (members.T @ members) + 1e-300)
    size = members.sum(axis=0) ** 2 / (np.sum(members**2, axis=0) + 1e-300)
    # Fewer like nodes are no simpler an account than edges. Keeping them costs 0.01 to 0.04 of F1.
    members = members[:, size > NODES_PER_AUDIENCE - 1]
    return np.round(LEVELS * members / members.max(initial=1e-300)).astype(np.uint8)
