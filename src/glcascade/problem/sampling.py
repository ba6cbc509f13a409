"""A sample of large data, on which a network can still be learned."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from glcascade.cascades import Cascades
from glcascade.problem.task import Task
from glcascade.problem.timeline import group_by_node
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread

SAMPLE_EVENTS = 30_000
GROWTH = 8  # from one sample to the next, so that all the earlier ones add little to the work
CASCADES_PER_NODE = 30  # enough to learn that node's edges
FEWEST_CASCADES = 50  # however large they are, since a score's standard error is taken over cascades


def growing_samples(cascades: Cascades, seed: int) -> Iterator[Array]:
    """For a question that a small sample may leave open. The last one is all the cascades."""
    multiple = 1
    while len(sample := sampled_cascades(cascades, seed, multiple)) < len(cascades):
        yield sample
        multiple *= GROWTH
    yield sample


def sampled_cascades(cascades: Cascades, seed: int, multiple: int = 1) -> Array:
    """The positions of cascades with about `multiple` x SAMPLE_EVENTS events; or of all, if that is not half the work.

    In a large network, cascades drawn one by one would seldom show a pair of nodes twice. So the sample takes a node
    of a random cascade, then some of that node's cascades, and so on.
    """
    wanted_events, wanted_cascades = multiple * SAMPLE_EVENTS, multiple * FEWEST_CASCADES
    if cascades.n_events <= 2 * wanted_events or len(cascades) <= 2 * wanted_cascades:
        return np.arange(len(cascades))
    rng = np.random.default_rng([seed, 3])
    first, by_node = off_main_thread(lambda: group_by_node(cascades.node, cascades.n_nodes))
    cascade, sizes = cascades.cascade, cascades.sizes
    taken: set[int] = set()
    n_events = 0
    for c in rng.permutation(np.flatnonzero(sizes)):
        j = cascades.node[cascades.start[c] + rng.integers(sizes[c])]
        own = cascade[by_node[first[j] : first[j + 1]]]
        weight = 1 / sizes[own]  # since a large cascade is found through more nodes
        new = set(rng.choice(own, CASCADES_PER_NODE, p=weight / weight.sum()).tolist()) - taken
        taken |= new
        n_events += sizes[list(new)].sum()
        if n_events >= wanted_events and len(taken) >= wanted_cascades:
            break
    return np.array(sorted(taken))


def evenly_spaced(cascades: Cascades) -> slice:
    """As many cascades as a sample has, for scoring a fit."""
    step = min(1 + cascades.n_events // SAMPLE_EVENTS, len(cascades) // FEWEST_CASCADES)
    return slice(None, None, max(step, 1))


def on_sample(task: Task, positions: Array) -> Task:
    """The task on these cascades, and on only their nodes, since a fit's cost follows those too."""
    if len(positions) == len(task.cascades):
        return task
    cascades = task.cascades[positions]
    kept, node = np.unique(cascades.node, return_inverse=True)
    cascades = replace(cascades, nodes=cascades.nodes[kept], node=node.astype(np.uint32))
    lists = {name: getattr(task, name) for name in ("allowed", "forbidden", "known")}
    lists = {name: pairs[kept][:, kept] for name, pairs in lists.items() if pairs is not None}
    return replace(task.with_cascades(cascades), **lists)
