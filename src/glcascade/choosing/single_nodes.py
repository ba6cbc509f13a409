"""No single node decides the check for the others, neither by spoiling it nor by passing it alone.

Such a node is found by leaving out half of the nodes, then half of that half, and so on. Most often the first step
shows that there is none.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from glcascade.choosing.held_out import Trial, gains_of, pooled
from glcascade.problem.split import is_clear
from glcascade.runtime.compiling import Array

# Of the others' gain, which a node's loss must undo. Leaving out just any worst node would be a second try for noise.
SPOILED_SHARE = 0.5


def without_a_spoiler(trials: list[Trial]) -> list[Trial]:
    """Without the one node whose loss hides the clear gain of all others, if there is one."""
    if pooled(trials).beats_baseline:
        return trials
    total = gains_of(trials)
    node = _single_node(trials, np.argmax, lambda gains: is_clear(gains) or is_clear(gains - total))
    if node is None:
        return trials
    others = [replace(trial, left_out=node) for trial in trials]
    is_spoiled = total.sum() < (1 - SPOILED_SHARE) * gains_of(others).sum()
    return others if is_spoiled and pooled(others).beats_baseline else trials


def sole_support(trials: list[Trial]) -> int | None:
    """The node without which nothing is gained, if there is one, and if edges into other nodes were found too."""
    targets = np.concatenate([trial.fitted.column("target")[trial.fitted.column("selected")] for trial in trials])
    if len(np.unique(targets)) < 2:
        return None
    node = _single_node(trials, np.argmin, lambda gains: not is_clear(gains))
    if node is None or gains_of(trials, without=np.array([node])).sum() > 0:
        return None
    return node


def _single_node(trials: list[Trial], pick: Callable[[Array], Any], may_hold_it: Callable[[Array], bool]) -> int | None:
    """Follow the half that `pick` takes by the gain without it, for as long as those gains say that it may hold one."""
    suspects = np.unique(np.concatenate([trial.nodes for trial in trials]))
    if len(suspects) < 2:
        return None
    while len(suspects) > 1:
        halves = np.array_split(suspects, 2)
        gains = np.array([gains_of(trials, without=half) for half in halves])
        picked = pick(gains.sum(axis=1))
        if not may_hold_it(gains[picked]):
            return None
        suspects = halves[picked]
    return int(suspects[0])
