"""No single node decides the check for the others, neither by spoiling it nor by passing it alone.

Gains add up over the nodes whose events are predicted. So such a node is found by halving: most often the first half
shows that there is none.
"""

from collections.abc import Callable
from dataclasses import replace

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
    node = _single_node(trials, min, is_clear)
    if node is None:
        return trials
    others = [replace(trial, left_out=node) for trial in trials]
    is_spoiled = gains_of(trials).sum() < (1 - SPOILED_SHARE) * gains_of(others).sum()
    return others if is_spoiled and pooled(others).beats_baseline else trials


def sole_support(trials: list[Trial]) -> int | None:
    """The node without which nothing is gained, if there is one, and if edges into other nodes were found too."""
    targets = np.concatenate([trial.fitted.column("target")[trial.fitted.column("selected")] for trial in trials])
    if len(np.unique(targets)) < 2:
        return None
    return _single_node(trials, max, lambda gains: gains.sum() <= 0)


def _single_node(trials: list[Trial], pick: Callable[..., Array], others_differ: Callable[[Array], bool]) -> int | None:
    """Follow the half that `pick` takes by its gain, for as long as the gains of all other nodes tell another story."""
    suspects = np.unique(np.concatenate([trial.nodes for trial in trials]))
    total = gains = gains_of(trials)
    if len(suspects) < 2:
        return None
    while len(suspects) > 1:
        first, second = np.array_split(suspects, 2)
        of_first = gains_of(trials, first)
        suspects, gains = pick((first, of_first), (second, gains - of_first), key=lambda half: half[1].sum())
        if not others_differ(total - gains):
            return None
    return int(suspects[0])
