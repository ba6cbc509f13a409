"""The cascades, or the incidents of a log, that the page can draw as trees."""

from typing import Any

import numpy as np

from glcascade.answers.ancestry import without_cycles
from glcascade.answers.attribution import times_as_given
from glcascade.answers.incidents import trees
from glcascade.models.shared.causes import Shares
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

MAX_TREES = 200


def trees_to_draw(task: Task, causes: Shares, most_drawn: int) -> list[dict[str, Any]]:
    """Those with most links first. Each event has its parent in the tree, or -1, and the chance of that."""
    cascades, times = task.cascades, times_as_given(task)
    root, _, parent, chance = trees(*without_cycles(causes, cascades))
    cascade = cascades.cascade
    group = root if cascades.repeats else cascade
    sizes, n_caused = np.bincount(group), np.bincount(group, parent >= 0)
    found = []
    for chosen in _largest_and_typical(n_caused):
        events = np.flatnonzero(group == chosen)[:most_drawn]
        position = {event: k for k, event in enumerate(events.tolist())}
        found.append(
            {
                "name": str(cascades.labels[cascade[events[0]]]),
                "size": int(sizes[chosen]),
                "node": cascades.node[events].tolist(),
                "time": [times[event] for event in events],
                "parent": [position.get(event, -1) for event in parent[events].tolist()],
                "chance": [float(f"{value:.3g}") for value in chance[events]],
            }
        )
    return found


def _largest_and_typical(n_caused: Array) -> Array:
    """Half are the largest, and half are spread evenly over the others. With no link there is no tree."""
    order = np.argsort(-n_caused, kind="stable")[: max(np.count_nonzero(n_caused), 1)]
    if len(order) <= MAX_TREES:
        return order
    half = MAX_TREES // 2
    return np.append(order[:half], order[np.linspace(half, len(order) - 1, half).astype(int)])
