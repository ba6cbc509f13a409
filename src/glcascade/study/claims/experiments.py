"""What the source paper concludes from its experiments."""

from itertools import pairwise, product

import numpy as np
import pandas as pd

from glcascade.study.claims.evidence import Claim, Evidence, mean_evidence, paired, range_evidence
from glcascade.study.statistics import power_law
from glcascade.study.store import Tables

FEW = 0.1  # our reading of "very few"
LINEAR = (0.0, 1.25)  # exponents that count as no worse than linear


def _main(tables: Tables) -> pd.DataFrame:
    return tables["recovery"].query("sweep == 'recovery'")


def beats_baselines(tables: Tables) -> Evidence:
    exact = _main(tables).query("variant == 'sparse'")
    differences: dict[str, pd.Series] = {}
    for metric, baseline in product(("f1", "precision", "recall"), ("mle", "lasso", "greedy")):
        differences |= paired(exact, ["graph", "n_cascades"], metric, "sparse-mle", baseline)
    return mean_evidence(differences, low=0)


def robustness(tables: Tables) -> Evidence:
    weak = _main(tables).query("variant == 'approx' and graph == 'kronecker'")
    differences: dict[str, pd.Series] = {}
    for better, worse in (("lasso", "sparse-mle"), ("sparse-mle", "mle"), ("sparse-mle", "greedy")):
        differences |= paired(weak, ["n_cascades"], "l2_error", worse, better)
    return mean_evidence(differences, low=0)


def p_init(tables: Tables) -> Evidence:
    sweep = tables["recovery"].query("sweep == 'p-init' and method == 'sparse-mle'")
    differences: dict[str, pd.Series] = {}
    for fewer, more in pairwise(sorted(sweep["p_init"].unique())):
        differences |= paired(sweep, ["method"], "f1", fewer, more, among="p_init")
    return mean_evidence(differences, low=0)


def shallow(tables: Tables) -> Evidence:
    graphs = tables["cascades"].query("variant == 'sparse'").groupby("graph")["share_deep"]
    return mean_evidence(dict(iter(graphs)), high=FEW)


def runtime_order(tables: Tables) -> Evidence:
    times = tables["runtime"].query("axis == 'cascades'")
    times = times[times["n_cascades"] == times["n_cascades"].max()].assign(log_seconds=lambda t: np.log(t["seconds"]))
    differences: dict[str, pd.Series] = {}
    for faster, slower in pairwise(("greedy", "lasso", "mle", "sparse-mle")):
        differences |= paired(times, ["backend"], "log_seconds", slower, faster)
    return mean_evidence(differences, low=0)


def runtime_linear(tables: Tables) -> Evidence:
    evidence = []
    for key, times in tables["runtime"].query("axis == 'cascades'").groupby(["backend", "method"]):
        estimate, *interval = power_law(times["seconds"], times["n_cascades"])[0]
        evidence.append(range_evidence(", ".join(key), estimate, interval, *LINEAR, len(times)))
    return evidence


EXPERIMENTS = [
    Claim("beats-baselines", "sparse-mle has the best precision, recall and F1 throughout", beats_baselines),
    Claim("robustness", "lasso, then sparse-mle, withstand weak edges best", robustness, "By l2 error on kronecker."),
    Claim("p-init", "More sources make recovery harder", p_init),
    Claim("shallow", "Few cascades are deeper than 3", shallow, "We read few as a tenth or less."),
    Claim(
        "runtime-order",
        "From fastest to slowest: greedy, lasso, mle, sparse-mle",
        runtime_order,
        "The order depends on the solver, and the source does not name its own.",
        timed=True,
    ),
    Claim("runtime-linear", "Time is linear in cascades", runtime_linear, "An exponent of at most 1.25.", timed=True),
]
