"""The source paper's mathematical statements, and our repairs of those that fail."""

from collections.abc import Callable
from functools import partial

import numpy as np

from glcascade.study.claims import counterexamples
from glcascade.study.claims.evidence import Claim, Evidence, bound_evidence, failure_evidence, range_evidence
from glcascade.study.statistics import power_law
from glcascade.study.store import Tables

EXPONENT_TOLERANCE = 0.1


def _bound(table: str, id: str, statement: str, note: str = "", counterexample: Callable | None = None) -> Claim:
    """A claim whose trials are the rows of `table` that carry its id."""
    return Claim(id, statement, partial(_trials, table, id), note, counterexample)


def _trials(table: str, id: str, tables: Tables) -> Evidence:
    return bound_evidence(tables[table], id)


def rate(tables: Tables) -> Evidence:
    """Theorem 1 holds gamma and alpha fixed, so they are divided out. It bounds growth only from above."""
    evidence = []
    for model, runs in tables["rate"].groupby("model"):
        factors = np.column_stack([runs["n"], runs["s"], np.log(runs["m"])])
        adjusted = power_law(runs["error"] * runs["gamma"] * np.sqrt(runs["alpha"]), factors)
        limits = {"n": (-0.5 - EXPONENT_TOLERANCE, -0.5), "s": (-np.inf, 0.5), "log m": (-np.inf, 0.5)}
        for (name, (low, high)), (estimate, *interval) in zip(limits.items(), adjusted, strict=True):
            regime = f"{model}, exponent of {name}"
            evidence.append(range_evidence(regime, estimate, interval, low, high + EXPONENT_TOLERANCE, len(runs)))
        for quantity in ("error", "gamma"):
            estimate, *interval = power_law(runs[quantity], factors)[1]
            row = range_evidence(
                f"{model}, raw exponent of s in {quantity}", estimate, interval, -np.inf, np.inf, len(runs)
            )
            evidence.append(row | {"status": "outside"})
    return evidence


def theorem_3(tables: Tables) -> Evidence:
    """Below s log2(m / s) the guarantee must not hold more than half the time. Above, it shows that it can."""
    return [
        failure_evidence(f"m {row.m}, s {row.s}, n {row.n}", row.guarantee_met, row.trials, 0.5)
        | ({"status": "outside"} if row.n > row.floor else {})
        for row in tables["guarantee"].itertuples()
    ]


def floor(tables: Tables) -> Evidence:
    """For a lower bound, the failure is an estimator's success."""
    evidence = [
        failure_evidence(
            f"exhaustive, m {row.m}, s {row.s}, weight {row.size:g}, n {row.n}", row.successes, row.trials, row.ceiling
        )
        for row in tables["exhaustive"].itertuples()
    ]
    for key, cells in tables["scaling"].dropna(subset="n50").groupby(["design", "model", "method"]):
        ratio = cells["n50"] / cells["floor50"]
        evidence.append(
            failure_evidence(", ".join(key), int((ratio < 1).sum()), len(cells), 0.0)
            | {"slack": ratio.min()}
            | ({"status": "outside"} if key[0] == "cascades" else {})
        )
    return evidence


def scaling(models: list[str], tables: Tables) -> Evidence:
    """Are sparse-mle's exponents nearer one than two, and is s log m a better predictor than s^2 log m?

    Only with p_init = 1 / s does a measurement stay informative as s grows; other designs are reported.
    """
    evidence = []
    for fit in tables["scaling_fit"].query("method == 'sparse-mle' and model in @models").itertuples():
        errors = {"error_s_log_m": fit.error_s_log_m, "error_s2_log_m": fit.error_s2_log_m}
        for name in ("exponent_s", "exponent_log_m"):
            estimate, *interval = (getattr(fit, name + end) for end in ("", "_low", "_high"))
            row = range_evidence(f"{fit.design}, {fit.model}, {name}", estimate, interval, -np.inf, 1.5, fit.cells)
            if row["status"] == "supported" and fit.error_s_log_m >= fit.error_s2_log_m:
                row["status"] = "undecided"
            evidence.append(row | errors | ({} if fit.design == "inverse-s" else {"status": "outside"}))
    return evidence


THEOREMS = [
    _bound(
        "link_trials",
        "glm-form",
        r"ic, voter, binned cice and logistic follow $f(\theta \cdot x)$ exactly",
        "For binned cice, an approximation stated as an equality. The voter sum has a typo in its index.",
        counterexamples.chain_in_a_bin,
    ),
    _bound("link_trials", "glm-form-repaired", r"The same, with binned cice above $f$ by at most $(D\varepsilon)^2/2$"),
    _bound("link_trials", "lemma-1", r"The error in $p$ is at most the error in $\theta$"),
    _bound("link_trials", "lf", r"First derivatives of $\log f$, $\log(1-f)$ are at most $1/\alpha = 1/\min p$"),
    _bound(
        "link_trials",
        "lf2",
        r"Second derivatives obey the same bound, with the same $\alpha$",
        "A loose constant: it holds with alpha = (min p)^2.",
        counterexamples.one_weak_parent,
    ),
    _bound("link_trials", "lf2-repaired", r"Second derivatives are at most $1/\alpha^2$"),
    _bound(
        "score_trials",
        "lemma-2",
        r"The squared error is at most $9\lambda^2 s/\kappa$",
        "Two typos: the power of kappa, and the two sides of the cone.",
        counterexamples.flat_parabola,
    ),
    _bound("score_trials", "lemma-2-repaired", r"The squared error is at most $9\lambda^2 s/(4\kappa^2)$"),
    _bound(
        "score_trials",
        "lemma-3",
        r"The score is at most $2(\log m/(\alpha n^{1-\delta}))^{1/2}$",
        "A false statement for ic and voter: outcomes that are certain bias the score.",
        counterexamples.one_bystander,
    ),
    _bound(
        "score_trials", "lemma-3-repaired", r"With $\alpha^2$, it holds on uncertain outcomes, and one-sidedly for ic"
    ),
    _bound(
        "error_trials",
        "theorem-1",
        r"The error is at most $(6/\gamma)(s \log m/(\alpha n^{1-\delta}))^{1/2}$",
        "The printed proof does not establish it. Voter fits keep the sum constraint.",
    ),
    _bound(
        "error_trials",
        "voter-unconstrained",
        "Theorem 1 also holds for voter with no sum constraint",
        "False if only 0 <= theta <= 1 is imposed; the example disappears if theta . x <= 1 is too.",
        counterexamples.two_equal_neighbours,
    ),
    Claim(
        "rate",
        r"At fixed $\gamma$, the error's fitted exponents are $-1/2$ in $n$, and at most $1/2$ in $s$ and $\log m$",
        rate,
        "A description, not the theorem: an error can grow faster than its bound while it stays below it.",
    ),
    _bound(
        "error_trials",
        "corollary-1",
        "Thresholding finds all strong and no false parents, with constant 9",
        "A loose step: Theorem 1 gives 36. The 9 is what Theorem 2 gives with no tail.",
    ),
    _bound("error_trials", "corollary-1-repaired", "The same with constant 36, given Theorem 1's bound"),
    _bound(
        "error_trials",
        "theorem-2",
        r"The error degrades with the $\ell_1$ tail as stated",
        "kappa_2 is undefined and we take it as zero; no probability is stated and we take Theorem 1's.",
    ),
    _bound(
        "curvature_trials",
        "re-gram",
        "Under strict log-concavity, (RE) passes from Gram matrix to Hessian",
        "Printed as log-convex: a typo. The hypothesis excludes ic. An identity, so the check guards the code.",
    ),
    _bound("curvature_trials", "re-gram-repaired", "It passes from the Gram matrix of the infections, for ic too"),
    _bound(
        "curvature_trials",
        "proposition-1",
        r"(RE) passes to the sample Hessian at $n = s^2 \log m/(28\gamma\alpha)$",
        "A wrong constant, and wrong powers of gamma and alpha.",
        counterexamples.too_few_rows,
    ),
    _bound(
        "curvature_trials",
        "proposition-1-repaired",
        r"It passes at $n = 2048\,s^2 \log m/(\gamma\beta)^2$, for independent rows",
        "Proved, and far from tight.",
    ),
    Claim(
        "theorem-3",
        r"The $\ell_2$ guarantee needs $\Omega(s \log(m/s))$ measurements",
        theorem_3,
        "Tested on its hard instance. On exactly sparse vectors no algorithm meets the guarantee.",
    ),
    Claim("theorem-3-repaired", r"The support is found with probability at most $2^n/C(m, s)$", floor),
    Claim(
        "scaling",
        r"$O(s \log m)$ measurements suffice for ic and logistic",
        partial(scaling, ["ic", "logistic"]),
        "Judged on first steps with p_init = 1 / s: both exponents must be nearer one than two.",
    ),
    Claim(
        "scaling-voter",
        r"$O(s \log m)$ measurements suffice for voter",
        partial(scaling, ["voter"]),
        "Voter weights sum to one, so they shrink as 1 / s: the O hides alpha, which cannot stay fixed.",
    ),
]
