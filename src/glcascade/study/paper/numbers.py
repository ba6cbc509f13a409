r"""Every number that the paper quotes, as `\val{key}`. A key that is missing stops the build."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from glcascade.study.claims.extensions import best_arms, cascades_needed
from glcascade.study.paper import tables as layouts
from glcascade.study.paper.tables import number
from glcascade.study.store import Tables

Values = Iterator[tuple[str, str]]
_SCORES = {"f1": ".2f", "precision": ".2f", "recall": ".2f", "l2_error": ".3g", "reciprocity": ".2f"}
_SCORES |= {"calibration_error": ".3f", "false_discoveries": ".3f", "coverage": ".2f"}


def macros(tables: Tables, claims: list[dict[str, Any]], quick: bool) -> str:
    values = [*_sweeps(tables), *_theory(tables), *_timings(tables), *_claims(claims)]
    values += [(f"table/{name}", text) for name, text in layouts.all_tables(tables, claims).items()]
    lines = [rf"\defval{{{key}}}{{{text}}}" for key, text in values]
    return "\n".join([*lines, r"\quicktrue" if quick else r"\quickfalse", ""])


def _means(name: str, table: pd.DataFrame, keys: list[str], formats: dict[str, str], how: str = "mean") -> Values:
    """`name/key/.../column` for each group and each column that the table has."""
    for key, group in table.groupby(keys):
        for column in [column for column in formats if column in table]:
            parts = [name, *(f"{part:g}" if isinstance(part, float) else str(part) for part in key), column]
            yield "/".join(parts), number(group[column].agg(how), formats[column])


def _sweeps(tables: Tables) -> Values:
    fits = pd.concat([tables[name] for name in ("recovery", "topologies", "beyond", "refinements", "threshold")])
    for sweep, rows in fits.groupby("sweep"):
        keys = [key for key in ("graph", "variant") if rows[key].nunique() > 1]
        keys.append("p_init" if sweep == "p-init" else "n_cascades")
        yield from _means(sweep, rows.dropna(axis=1, how="all"), [*keys, "method"], _SCORES)
    path = tables["lambda"].query("method == 'sparse-mle'")
    yield from _means("path", path[~path["tuned"]], ["graph", "constant"], _SCORES)
    yield from _means("tuned", path[path["tuned"]], ["graph"], _SCORES | {"constant": ".2g"}, "median")
    shapes = tables["cascades"].query("variant == 'sparse'").assign(percent_deep=lambda t: 100 * t["share_deep"])
    yield from _means("shape", shapes, ["graph"], {"edges": ".0f", "mean_depth": ".1f", "percent_deep": ".0f"})

    everything = pd.concat([fits.query("method != 'symmetrised'"), tables["lambda"]])
    yield "seeds", number(fits["seed"].nunique(), ".0f")
    yield "node-fits", number(everything["nodes"].sum(), ".0f")
    yield "unconverged", number(everything["unconverged"].sum(), ".0f")
    needed = cascades_needed(tables["beyond"].query("variant == 'sparse' and model == 'ic'"), ["graph", "method"])
    for (graph, method), counts in needed.groupby(["graph", "method"]):
        yield f"needed/{graph}/{method}", number(counts.mean(skipna=False), ".0f")
    for strategy, counts in best_arms(tables["chosen_sources"]).items():
        yield f"needed/{strategy}", number(counts.mean(skipna=False), ".0f")


def _theory(tables: Tables) -> Values:
    trials = pd.concat([tables["score_trials"], tables["error_trials"], tables["curvature_trials"]])
    formats = dict.fromkeys(["observed", "bound", "trivial"], ".2g") | {"n": ".0f"}
    yield from _means("trial", trials, ["check", "regime"], formats, "median")
    exponents = {column: ".2f" for column in tables["scaling_fit"] if column.startswith(("exponent", "error"))}
    yield from _means("law", tables["scaling_fit"], ["design", "model", "method"], exponents)
    cells = tables["scaling"]
    cells = cells.assign(
        to_floor=cells["n50"] / cells["floor50"], to_law=cells["n50"] / (cells["s"] * np.log(cells["m"]))
    )
    for how in ("min", "max"):
        yield from _means(how, cells, ["design", "model", "method"], {"to_floor": ".0f", "to_law": ".1f"}, how)


def _timings(tables: Tables) -> Values:
    times = tables["runtime"].pivot_table("seconds", ["method", "axis", "nodes", "n_cascades", "seed"], "backend")
    for method, ratios in np.log(times["cvxpy"] / times["fast"]).groupby("method"):
        yield f"speed-up/{method}", number(np.exp(ratios.mean()), ".0f")


def _claims(claims: list[dict[str, Any]]) -> Values:
    for claim in claims:
        id, evidence = claim["id"], claim["evidence"]
        yield f"verdict/{id}", claim["verdict"]
        judged = [regime["status"] for regime in evidence["regimes"] if regime["status"] != "outside"]
        yield f"regimes/{id}", str(len(judged))
        yield f"regimes/{id}/refuted", str(judged.count("refuted"))
        if "violated" in (example := evidence.get("counterexample", {})):
            yield from ((f"example/{id}/{side}", number(example[side], ".2g")) for side in ("observed", "bound"))
        for regime in evidence["regimes"]:
            if "estimate" in regime and claim["id"] not in ("beats-baselines", "robustness"):
                yield f"estimate/{id}/{regime['regime']}", number(regime["estimate"], ".2f")
    source = [claim for claim in claims if claim["part"] != "extensions" and not claim["id"].endswith("-repaired")]
    yield "claims", str(len(source))
    for verdict in ("supported", "refuted", "vacuous", "undecided"):
        ids = [claim["id"] for claim in source if claim["verdict"] == verdict]
        yield f"count/{verdict}", str(len(ids))
        yield f"list/{verdict}", ", ".join(rf"\id{{{id}}}" for id in ids) or "none"
    repairs = [claim["verdict"] for claim in claims if claim["id"].endswith("-repaired")]
    yield "repairs", str(len(repairs))
    yield "repairs/supported", str(repairs.count("supported"))
