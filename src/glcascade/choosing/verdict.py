"""What the held-out check means for the list of edges."""

from dataclasses import replace

import numpy as np

from glcascade.choosing.held_out import HeldOut
from glcascade.choosing.setup import Setup
from glcascade.estimators.base import Estimate
from glcascade.models import model_of
from glcascade.models.shared.counts import COLUMNS, TIED, tied_counts
from glcascade.models.shared.fitted import FittedModel

WITHHELD = "candidates withheld"  # a key of `Estimate.choices`


def judged(setup: Setup, estimate: Estimate, check: HeldOut) -> Estimate:
    """With the counts behind each edge; and with no pair selected, if there is no evidence of a network."""
    task, pairs = setup.task, estimate.pairs.copy()
    listed, counts = pairs["selected"].to_numpy(), np.full((len(pairs), len(COLUMNS)), np.nan)
    tied = np.full(len(pairs), np.nan)
    if listed.any():
        ends = pairs[["source", "target"]].to_numpy()[listed].T
        counts[listed] = model_of(task).pair_counts(FittedModel(task, estimate), *ends)
        tied[listed] = tied_counts(task.cascades, *ends)
    pairs[list(COLUMNS)] = counts
    pairs[TIED] = tied
    unchecked = check.validation is None and len(task.cascades) > 1
    if check.better or unchecked or not listed.any():
        return replace(estimate, pairs=pairs)
    choices = estimate.choices | {"expected to be false": 0.0, WITHHELD: int(listed.sum())}
    choices.pop("expected to be missed", None)  # the check has shown that the probabilities cannot be trusted
    return replace(estimate, pairs=pairs.assign(selected=False), choices=choices)
