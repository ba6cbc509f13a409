"""The bodies of the paper's tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from glcascade.study.paper.latex import escape
from glcascade.study.statistics import mean_interval
from glcascade.study.store import Tables

QUOTED_CASCADES = 1000


def number(value: float | None, format: str) -> str:
    """For text or maths; a dash for what was not measured."""
    if value is None or not np.isfinite(value):
        return "--"
    text = f"{value:,{format}}"
    mantissa, _, exponent = text.partition("e")
    if exponent and -4 <= int(exponent) <= 4:
        text = f"{float(text):,g}"
    elif exponent:
        text = rf"{mantissa}{{\times}}10^{{{int(exponent)}}}"
    text = text.lstrip("-") if float(mantissa.replace(",", "")) == 0 else text
    return rf"\ensuremath{{{text.replace(',', '{,}')}}}"


def _rows(rows: Iterable[Iterable[str]]) -> str:
    return "".join(" & ".join(row) + " \\\\\n" for row in rows)


def _with_error(values: pd.Series, format: str) -> str:
    if values.isna().all():
        return ""
    half_width = mean_interval(values)[1] - values.mean()
    return rf"{number(values.mean(), format)}{{\scriptsize$\pm${number(half_width, format)}}}"


def _interval(ends: Iterable[float | None], format: str) -> str:
    low, high = ends
    return f"[{number(low, format)}, {number(high, format)}]"


def all_tables(tables: Tables, claims: list[dict[str, Any]]) -> dict[str, str]:
    bodies = {"recovery": _recovery(tables), "scaling": _scaling(tables), "posterior": _posterior(tables)}
    parts = dict.fromkeys(claim["part"] for claim in claims)
    return bodies | {part: _rows(_claim(claim) for claim in claims if claim["part"] == part) for part in parts}


def _recovery(tables: Tables) -> str:
    fits = tables["recovery"].query("sweep == 'recovery' and n_cascades == @QUOTED_CASCADES")
    rows = []
    for setting, group in fits.groupby(["graph", "variant"], sort=False):
        methods = [runs for _, runs in group.groupby("method", sort=False)]
        scores = [
            _with_error(runs[y], format) for y, format in (("f1", ".3f"), ("l2_error", ".1f")) for runs in methods
        ]
        rows.append([*setting, *scores])
    return _rows(rows)


def _scaling(tables: Tables) -> str:
    rows = []
    for _, fit in tables["scaling_fit"].iterrows():
        exponents = [
            f"{number(fit[name], '.2f')} {_interval(fit[[name + '_low', name + '_high']], '.2f')}"
            if pd.notna(fit[name])
            else "--"
            for name in ("exponent_s", "exponent_log_m", "exponent_s_at_90")
        ]
        errors = [number(fit[name], ".2f") for name in fit.index if name.startswith("error_")]
        rows.append([fit["design"], fit["model"], fit["method"], str(fit["cells"]), *exponents, *errors])
    return _rows(rows)


def _posterior(tables: Tables) -> str:
    """For each sweep, the count of cascades whose F1 under sparse-mle is nearest 3/4."""
    rows = []
    for (_, graph, variant, model), fits in tables["beyond"].groupby(
        ["sweep", "graph", "variant", "model"], sort=False
    ):
        n = (fits.query("method == 'sparse-mle'").groupby("n_cascades")["f1"].mean() - 0.75).abs().idxmin()
        runs = dict(iter(fits[fits["n_cascades"] == n].groupby("method")))
        for method in [name for name in ("posterior", "strong-only") if name in runs]:
            f1 = [_with_error(runs[name]["f1"], ".3f") for name in ("sparse-mle", "symmetrised", method)]
            doubt = [
                number(runs[method][y].mean(), ".3f") for y in ("calibration_error", "false_discoveries", "coverage")
            ]
            setting = "the same, strong-only" if method == "strong-only" else graph + ", approx" * (variant == "approx")
            rows.append([setting, model, str(n), *f1, *doubt])
    return _rows(rows)


def _claim(claim: dict[str, Any]) -> list[str]:
    """The evidence shown is the tightest of the regimes that gave the verdict."""
    judged = [regime for regime in claim["evidence"]["regimes"] if regime["status"] != "outside"]
    deciding = [regime for regime in judged if regime["status"] == claim["verdict"]]
    shown = min(deciding, key=lambda regime: np.inf if regime.get("slack") is None else regime["slack"])
    if "estimate" in shown:
        detail = f"{number(shown['estimate'], '.3g')} {_interval(shown['interval'], '.3g')}"
    elif shown["trials"]:
        detail = f"{shown['failures']} of {shown['trials']} fail, {_interval(shown['interval'], '.2g')}"
        detail += f" against {number(shown['promised_rate'], '.1g')}"
        detail += f"; slack {number(shown['slack'], '.2g')}" if shown.get("slack") is not None else ""
    else:
        detail = "hypotheses never met"
    pieces = claim["statement"].split("$")  # odd pieces are maths
    statement = "$".join(piece if k % 2 else escape(piece) for k, piece in enumerate(pieces))
    verdict = rf"\verdict{{{claim['verdict']}}} {len(deciding)}/{len(judged)}"
    return [rf"\id{{{claim['id']}}}", statement, verdict, f"{escape(shown['regime'].replace('_', ' '))}: {detail}"]
