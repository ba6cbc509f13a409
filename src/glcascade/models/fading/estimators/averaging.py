"""From several runs of the posterior to one list of edges.

A run settles on one set of audiences, and on one way to share the events out between those and the edges. It is sure
of both, though the data allow many others. The mean of runs from other starts has that doubt in it.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glcascade.estimators.base import INTERVAL, Estimate
from glcascade.estimators.posterior.propagation import INTERVAL_FLOOR
from glcascade.estimators.posterior.selection import select
from glcascade.models.fading.estimators.weights import Chances, opportunities
from glcascade.models.shared.fitted import HAZARD_PER_THETA
from glcascade.problem.task import Task
from glcascade.runtime.bulky import Bulky
from glcascade.runtime.compiling import Array

SURE = 0.9  # a probability
AGREEMENT = 0.97  # the share of each run's sure edges that the others must list, for more runs to be of no use
_GIVEN_AN_EDGE = ("theta_if_edge", "transmissions", "not_failures")


@dataclass(frozen=True, eq=False)
class Run(Bulky):
    """It keeps only what the mean needs, since it waits for the other runs."""

    estimate: Estimate  # with no pairs
    untracked: float  # the expected number of edges among all other pairs
    # Per pair.
    keys: Array  # see `Pairs.keys`
    probability: Array
    theta_if_edge: Array  # a hazard
    transmissions: Array  # see `FadingBlock.transmissions`
    not_failures: Array


def agree(runs: list[Run]) -> bool:
    for run in runs:
        sure = np.asarray(run.keys[run.probability >= SURE])
        for other in runs:
            listed = np.asarray(other.keys[other.probability > 0.5])
            if np.isin(sure, listed).sum() < AGREEMENT * len(sure):
                return False
    return True


def averaged(task: Task, runs: list[Run]) -> Estimate:
    """All but the pairs is the first run's."""
    settings, model = task.settings, task.model
    mean = _mean_pairs(runs)
    source, target, probability = (mean[name] for name in ("source", "target", "probability"))
    untracked = float(np.mean([run.untracked for run in runs]))

    failures = np.maximum(opportunities(task, source, target) - mean["not_failures"], 0)
    chances = Chances.of(mean["transmissions"], failures, probability)
    theta_if_edge = model.to_theta(chances.mean)
    theta = probability * theta_if_edge
    if settings.threshold:
        probability = probability * chances.above(model.to_weight(np.array(settings.threshold)))
    selected = select(probability, settings.fdr, untracked)
    has_interval = selected | (probability > INTERVAL_FLOOR)
    low, high = (model.to_theta(chances.quantile(level, has_interval)) for level in INTERVAL)

    pairs = {"source": source, "target": target, "theta": theta}
    pairs |= {"theta_if_edge": theta_if_edge, "theta_low": low, "theta_high": high}
    pairs |= {"probability": probability, "selected": selected}
    pairs[HAZARD_PER_THETA] = mean["theta_if_edge"] / theta_if_edge
    choices = runs[0].estimate.choices | {
        "expected to be false": round(np.sum(1 - probability[selected]), 1),
        "expected to be missed": round(np.sum(probability[~selected]) + untracked, 1),
    }
    if len(runs) > 1:
        choices["runs averaged"] = len(runs)
    return replace(runs[0].estimate, pairs=pd.DataFrame(pairs, copy=False), choices=choices)


def _mean_pairs(runs: list[Run]) -> dict[str, Array]:
    """A run that does not track a pair gives it no chance. What is given an edge is weighted by that edge's chance."""

    def joined(name: str) -> Array:
        return np.concatenate([np.asarray(getattr(run, name)) for run in runs])

    keys, pair = np.unique(joined("keys"), return_inverse=True)
    target, source = np.divmod(keys, len(runs[0].estimate.nodes))
    probability = joined("probability")
    mean = {"source": source, "target": target, "probability": np.bincount(pair, probability) / len(runs)}
    weight = probability + 1e-100
    for name in _GIVEN_AN_EDGE:
        mean[name] = np.bincount(pair, weight * joined(name)) / np.bincount(pair, weight)
    return mean
