"""The options that list pairs of nodes: candidates, forbid and known."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.errors import InputError
from glcascade.io import names
from glcascade.io.edges import pair_table


def pair_matrix(listed: Any, nodes: pd.Index, option: str, what: str) -> tuple[sparse.csc_array, dict[str, int]]:
    """The pairs as a 0/1 matrix, and notes on them, in which they are called `what`."""
    table = pair_table(listed, option=option)
    if table.empty and option == "candidates":
        raise InputError("candidates lists no pair, which would leave no edge to infer")
    ends = [*table["source"].tolist(), *table["target"].tolist()]
    position = names.positions(ends, nodes)
    source, target = position.reshape(2, -1)
    usable = (source >= 0) & (target >= 0)
    unknown = list(dict.fromkeys(str(ends[k]) for k in np.flatnonzero(position < 0)))
    if unknown and not usable.any():
        hint = names.hint(unknown, map(str, nodes)) or f"; {unknown[0]!r} is not one of them"
        raise InputError(f"{option} holds no edge between nodes of these cascades{hint}")
    kept = usable & (source != target)
    matrix = sparse.csc_array((np.ones(kept.sum(), bool), (source[kept], target[kept])), shape=(len(nodes),) * 2)
    notes = {f"{note} (in {option})": count for note, count in table.attrs["notes"].items()}
    return matrix, notes | {f"{what} on unknown nodes, left out": int(np.sum(~usable))}


def candidate_matrix(candidates: Any, nodes: pd.Index, option: str = "candidates") -> tuple[sparse.csc_array, int]:
    """The same matrix, and only how many pairs named an unknown node."""
    matrix, notes = pair_matrix(candidates, nodes, option, "pairs")
    return matrix, notes["pairs on unknown nodes, left out"]
