"""The nodes that a draft does not fit. They would cost most of its time, and be judged on an event or two each."""

import numpy as np
import pandas as pd

from glcascade.estimators.base import NodeFit
from glcascade.models.hawkes.echoes import CONSTANT, TERMS
from glcascade.models.presence import Presence
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

RARE_ROWS = 10  # a rare node has fewer
MOST_SHARE = 1 / 3  # of all rows, that rare nodes have together. So a log of nothing else can still show a network
NEVER_RARE = 200  # the busiest nodes


def is_rare(n_rows: Array) -> Array:
    """Per node."""
    order = np.argsort(n_rows, kind="stable")[:-NEVER_RARE]
    mask = np.zeros(len(n_rows), bool)
    mask[order] = (n_rows[order] < RARE_ROWS) & (np.cumsum(n_rows[order]) <= MOST_SHARE * n_rows.sum())
    return mask


def with_rare_nodes(task: Task, presence: Presence, fitted: pd.DataFrame) -> pd.DataFrame:
    """The table of all nodes. Those that were not `fitted` get a constant rate, times their presence."""
    m = task.cascades.n_nodes
    rare = np.setdiff1d(np.arange(m), fitted.index)
    if not len(rare):
        return fitted
    watched = fitted["n_measurements"].iloc[0]
    terms, exposures = np.zeros((2, len(rare), TERMS))
    exposures[:, CONSTANT] = watched / presence.usual[rare] if presence else watched
    terms[:, CONSTANT] = task.cascades.totals[rare] / exposures[:, CONSTANT]
    factor = [np.ones_like(fitted["factor"].iloc[0])] * len(rare)
    columns = NodeFit._field_defaults | {"n_measurements": watched, "dispersion": 1.0, "short_echoes": 0.0}
    columns |= {"terms": list(terms), "factor": factor, "term_exposures": list(exposures)}
    columns |= {"rival_terms": list(terms), "rival_factor": factor}
    return pd.concat([fitted, pd.DataFrame(columns, rare)]).sort_index()
