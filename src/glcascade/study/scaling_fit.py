"""From the search's attempts to n*, and from n* to a scaling law."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from glcascade.study.statistics import power_law
from glcascade.study.store import Tables

GROUP = ["design", "model", "method"]
LAWS: dict[str, Callable[[Any, Any], Any]] = {
    "s_log_m": lambda s, m: s * np.log(m),
    "s_log_m_over_s": lambda s, m: s * np.log(m / s),
    "s2_log_m": lambda s, m: s**2 * np.log(m),
}


def fano_floor(s: Any, m: Any, success: float) -> Any:
    """Fewer binary outcomes cannot identify one of C(m, s) equally likely supports so often."""
    bits = (special.gammaln(m + 1) - special.gammaln(s + 1) - special.gammaln(m - s + 1)) / np.log(2)
    return success * bits - 1


def threshold_table(tables: Tables) -> pd.DataFrame:
    """n* at success 1/2 and 0.9, from a logistic curve in log n; empty where the search never got there."""
    rows = []
    for key, cell in pd.concat(tables.values()).groupby([*GROUP, "s", "m"]):
        row = dict(zip([*GROUP, "s", "m"], key, strict=True))
        centre, slope = _success_curve(cell)
        for name, level in (("50", 0.5), ("90", 0.9)):
            n = np.exp(centre + special.logit(level) / slope)
            reached = cell["successes"].sum() >= 5 and cell["n"].min() <= n <= 1.25 * cell["n"].max()
            row |= {f"n{name}": n if reached else np.nan, f"floor{name}": fano_floor(row["s"], row["m"], level)}
        rows.append(row | {"trials": cell["trials"].sum()})
    return pd.DataFrame(rows)


def _success_curve(cell: pd.DataFrame) -> tuple[float, float]:
    x, trials, successes = (np.log(cell["n"].to_numpy()), cell["trials"].to_numpy(), cell["successes"].to_numpy())

    def loss(parameters: np.ndarray) -> float:
        z = np.exp(parameters[1]) * (x - parameters[0])
        # A wide prior on the log slope keeps it finite when successes and failures do not overlap.
        return trials @ np.logaddexp(0, z) - successes @ z + (parameters[1] - 1) ** 2 / 8

    centre, log_slope = optimize.minimize(loss, [np.median(x), 1.0], method="Nelder-Mead").x
    return centre, np.exp(log_slope)


def law_table(tables: Tables) -> pd.DataFrame:
    """log n* = c + a log s + b log log m at success 1/2, the exponents at 0.9, and each law's held-out error."""
    rows = []
    for key, cells in tables["scaling"].groupby(GROUP):
        row = dict(zip(GROUP, key, strict=True)) | {"cells": cells["n50"].count()}
        for column, suffix in (("n50", ""), ("n90", "_at_90")):
            known = cells.dropna(subset=column)
            exponents = power_law(known[column], np.column_stack([known["s"], np.log(known["m"])]))
            for name, (estimate, low, high) in zip(("exponent_s", "exponent_log_m"), exponents, strict=True):
                row |= {name + suffix: estimate, f"{name}{suffix}_low": low, f"{name}{suffix}_high": high}
        known = cells.dropna(subset="n50")
        rows.append(row | {f"error_{name}": _heldout_error(known, law) for name, law in LAWS.items()})
    return pd.DataFrame(rows)


def _heldout_error(cells: pd.DataFrame, law: Callable[[Any, Any], Any]) -> float:
    """Root mean square error in log n*, with the law's constant fitted on the other values of s."""
    if cells["s"].nunique() < 2:
        return np.nan
    excess = np.log(cells["n50"] / law(cells["s"], cells["m"]))
    others = [excess[cells["s"] != s].mean() for s in cells["s"]]
    return float(np.sqrt(np.mean((excess - others) ** 2)))
