"""An undirected fit has tied each pair's two directions in its prior. Here they become one row."""

from typing import Any

import numpy as np
import pandas as pd

from glcascade.runtime.compiling import Array

_SWAPPED = {"source": "target", "target": "source", "source_first": "target_first", "target_first": "source_first"}


def one_row_per_pair(table: pd.DataFrame, source: Array, target: Array) -> pd.DataFrame:
    """The row of the stronger direction, with the mean of both directions' weights. Nodes are positions."""
    pair = table.groupby([np.minimum(source, target), np.maximum(source, target)], sort=False)
    pooled = {name: pair[name].transform("mean") for name in table if name.startswith("weight")}
    pooled |= {name: pair[name].transform("max") for name in ("probability", "selected")}
    chosen = table.assign(**pooled).iloc[np.argsort(~table["selected"].to_numpy(), kind="stable")]
    return chosen[~pair.ngroup()[chosen.index].duplicated()].sort_values("weight", ascending=False, kind="stable")


def expected_errors(pairs: pd.DataFrame, choices: dict[str, Any]) -> dict[str, float]:
    errors = {"expected to be false": round(np.sum(1 - pairs["probability"][pairs["selected"]]), 1)}
    return errors | {name: round(choices[name] / 2, 1) for name in ["expected to be missed"] if name in choices}


def both_ways(edges: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([edges, edges.rename(columns=_SWAPPED)]).sort_index(kind="stable").reset_index(drop=True)
