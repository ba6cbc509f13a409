"""The score bound and the error bounds: Lemmas 2 and 3, Theorems 1 and 2, Corollary 1."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from glcascade.choices import set_up
from glcascade.estimators.penalised import Penalty
from glcascade.graphs import paper_graph, weight_matrix
from glcascade.jit import Array
from glcascade.measurements import Measurements
from glcascade.settings import Settings
from glcascade.simulation import simulate
from glcascade.study.seeds import rng_for, seed_for
from glcascade.study.single_node import Node
from glcascade.study.store import Config, Rows
from glcascade.study.theory.geometry import best_alpha, hessian, restricted_eigenvalue, score

MODELS = ("ic", "voter", "logistic")
DELTA = 0.05  # the statements need 0 < delta < 1, and are sharpest near zero
M, S, P_INIT = 10, 2, 0.5  # small enough to tally every pattern, so n can be large enough for bounds to bite


def score_trials(master_seed: int, grid: Config) -> pd.DataFrame:
    return pd.DataFrame([*_lemma_2(master_seed, grid), *_lemma_3(master_seed, grid)])


def error_trials(master_seed: int, grid: Config) -> pd.DataFrame:
    parts = _theorem_1, _theorem_1_on_cascades, _theorem_2, _corollary_1
    return pd.DataFrame([row for part in parts for row in part(master_seed, grid)])


def _lemma_2(master_seed: int, grid: Config) -> Rows:
    """Least squares, whose curvature kappa holds everywhere: on the printed cone and on the intended one."""
    rng, n = rng_for(master_seed, "lemma-2"), 40
    for scale, _ in product((1.0, 0.1), range(grid["trials"])):
        x = scale * rng.normal(size=(n, M))
        theta = np.append(rng.uniform(1, 2, S), np.zeros(M - S))
        y = x @ theta + 0.05 * scale * rng.normal(size=n)
        gradient = x.T @ (y - x @ theta) / n
        lam, kappa = 2 * np.abs(gradient).max(), np.linalg.eigvalsh(x.T @ x / n)[0] / 2
        # Completing the square moves the penalty into the target.
        estimate = optimize.nnls(x, y - n * lam * x @ np.linalg.solve(x.T @ x, np.ones(M)))[0]
        row = {"regime": f"least squares, scale {scale:g}", "observed": np.sum((estimate - theta) ** 2)}
        row["trivial"] = theta @ theta
        yield row | {"check": "lemma-2", "bound": 9 * lam**2 * S / kappa}
        yield row | {"check": "lemma-2-repaired", "bound": 9 * lam**2 * S / (4 * kappa**2)}


def _lemma_3(master_seed: int, grid: Config) -> Rows:
    m, s, p_init = 50, 3, 0.25
    for name, n in product(MODELS, grid["score_n"]):
        node = Node.draw(name, m, s, p_init, rng_for(master_seed, "lemma-3", name))
        rng = rng_for(master_seed, "lemma-3", name, n)
        for _ in range(grid["trials"]):
            data = node.sample(n, rng)
            alpha, gradient = best_alpha(node, data), score(node, data)
            row = {"regime": f"{name}, n {n}", "model": name, "n": n, "trivial": 1 / alpha}
            printed = {"bound": _lambda(m, n, alpha), "promised": m ** -(n**DELTA)}
            yield row | printed | {"check": "lemma-3", "observed": np.abs(gradient).max()}

            observed = np.abs(score(node, data, informative_only=True)).max()
            if name != "voter":  # the repaired lemma also bounds the whole score, from above off the support
                observed = max(observed, np.where(node.support, np.abs(gradient), gradient).max())
            repaired = {"bound": _lambda(m, n, alpha**2), "promised": 2 * m ** (1 - 2 * n**DELTA)}
            yield row | repaired | {"check": "lemma-3-repaired", "observed": observed}


def _lambda(m: int, n: float, alpha: float, delta: float = DELTA) -> float:
    return float(2 * np.sqrt(np.log(m) / (alpha * n ** (1 - delta))))


class _Fitted:
    """The theorems' estimator on one data set, with (LF) and (RE) measured on the same data."""

    def __init__(
        self, node: Node, data: Measurements, support: Array, delta: float = DELTA, free: bool = False
    ) -> None:
        m, self.alpha = len(node.theta), best_alpha(node, data)
        self.lam = _lambda(m, data.n, self.alpha, delta)
        self.gamma = np.maximum(restricted_eigenvalue(hessian(node, data), support), 1e-300)
        constrained = node.model.name == "voter" and not free
        self.theta = node.estimate(data, "sparse-mle", Penalty(lam=self.lam), sum_to_one=constrained)
        self.rate = np.sqrt(support.sum()) * self.lam / 2  # sqrt(s log m / (alpha n^(1 - delta)))
        self.row = {
            "model": node.model.name,
            "n": data.n,
            "observed": np.linalg.norm(self.theta - node.theta),
            "trivial": np.linalg.norm(node.theta),
            "hypotheses": self.gamma[1] > 1e-12,
            "promised": m ** -(data.n**delta),
        }

    def against(self, numerator: float) -> dict[str, Any]:
        """The trial for a bound of numerator / gamma."""
        return self.row | {"bound": numerator / self.gamma[1], "loose_bound": min(numerator / self.gamma[0], 1e99)}


def _theorem_1(master_seed: int, grid: Config) -> Rows:
    for name, n in product(MODELS, grid["error_n"]):
        node = Node.draw(name, M, S, P_INIT, rng_for(master_seed, "theorem-1", name))
        rng = rng_for(master_seed, "theorem-1", name, n)
        for _ in range(grid["trials"]):
            data = node.tally(n, rng)
            for check in ["theorem-1", "voter-unconstrained"][: 1 + (name == "voter")]:
                fitted = _Fitted(node, data, node.support, free=check == "voter-unconstrained")
                yield fitted.against(6 * fitted.rate) | {"check": check, "regime": f"{name}, n {n}"}


def _theorem_1_on_cascades(master_seed: int, grid: Config) -> Rows:
    """The source paper's own easiest experiment; a trial is a node."""
    seed = seed_for(master_seed, "theorem-1", "cascades")
    weights = weight_matrix(paper_graph("watts-strogatz", seed=seed, **grid["graph_size"]))[0]
    task = set_up(simulate(weights, "ic", grid["graph_cascades"], seed=seed), "ic", "mle", Settings()).task
    theta = task.model.to_theta(weights.toarray())
    for j in range(grid["graph_nodes"]):
        data = task.measure(j, collapse=False)
        node = Node(task.model, theta[data.sources, j], np.nan)
        fitted = _Fitted(node, data._replace(sources=np.arange(len(data.sources))), node.support)
        yield fitted.against(6 * fitted.rate) | {"check": "theorem-1", "regime": "watts-strogatz cascades"}


def _theorem_2(master_seed: int, grid: Config) -> Rows:
    """The tail is spread evenly over the other candidates. The undefined kappa_2 is taken to be zero."""
    for name, tail in product(MODELS, grid["tails"]):
        strong = Node.draw(name, M, S, P_INIT, rng_for(master_seed, "theorem-2", name))
        head = strong.theta * (1 - tail if name == "voter" else 1)
        node = replace(strong, theta=np.where(strong.support, head, tail / (M - S)))
        rng = rng_for(master_seed, "theorem-2", name, tail)
        for _ in range(grid["trials"]):
            fitted = _Fitted(node, node.tally(grid["tail_n"], rng), strong.support)
            # With a tail the cone has an interior around zero, so gamma is the least eigenvalue itself.
            fitted.gamma[1] = fitted.gamma[0 if tail else 1]
            trial = fitted.against(3 * fitted.rate + 4 * np.sqrt(fitted.rate) * tail)
            yield trial | {"check": "theorem-2", "regime": f"{name}, tail {tail:g}", "tail": tail}


def _corollary_1(master_seed: int, grid: Config) -> Rows:
    """At a tenth more than the stated n. `observed` is above one when an edge is on the wrong side."""
    for name, (check, constant) in product(MODELS, {"corollary-1": 9, "corollary-1-repaired": 36}.items()):
        rng = rng_for(master_seed, check, name)
        for _ in range(grid["trials"]):
            node = Node.draw(name, M, S, P_INIT, rng)
            epsilon, eta = 0.45 * node.theta.max(), 0.5 * node.theta.max()
            needed = constant * S * np.log(M) / epsilon**2
            exact = node.population()
            gamma = restricted_eigenvalue(hessian(node, exact), node.support)[1]
            data = node.tally(int(1.1 * needed / (best_alpha(node, exact) * gamma**2)), rng)
            fitted = _Fitted(node, data, node.support, delta=0)
            weakest, false = fitted.theta[node.theta > eta + epsilon].min(), fitted.theta[~node.support].max()
            enough = data.n * fitted.alpha * fitted.gamma**2 > needed
            yield {
                "check": check,
                "regime": name,
                "n": data.n,
                "observed": max(eta / max(weakest, 1e-9), false / eta),
                "bound": 1.0,
                "loose_bound": 1.0 if enough[0] else 1e99,
                "hypotheses": enough[1],
                "promised": 1 / M,
            }
