"""The score bound and the error bounds: Lemmas 2 and 3 and Theorems 1 and 2, on the source's range of weights."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from glcascade.choosing.setup import set_up
from glcascade.estimators.penalised import Penalty
from glcascade.graphs import paper_graph, weight_matrix
from glcascade.problem.measurements import Measurements
from glcascade.runtime.compiling import Array
from glcascade.settings import Settings
from glcascade.simulation import simulate
from glcascade.study.common.seeds import rng_for, seed_for
from glcascade.study.common.single_node import Node
from glcascade.study.store import Config, Rows
from glcascade.study.theory import guarantees
from glcascade.study.theory.geometry import best_alpha, hessian, restricted_eigenvalue, score

MODELS = ("ic", "voter", "logistic")
DELTA = 0.05  # the statements need 0 < delta < 1, and are sharpest near zero
M, S, P_INIT = 10, 2, 0.5  # small enough to tally every pattern, so n can be large enough for bounds to bite


def score_trials(master_seed: int, grid: Config) -> pd.DataFrame:
    return pd.DataFrame([*_lemma_2(master_seed, grid), *_lemma_3(master_seed, grid)])


def error_trials(master_seed: int, grid: Config) -> pd.DataFrame:
    parts = _theorem_1, _theorem_1_on_cascades, _theorem_2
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
            printed = {"bound": guarantees.source_lambda(m, n, alpha, DELTA), "promised": m ** -(n**DELTA)}
            yield row | printed | {"check": "lemma-3", "observed": np.abs(gradient).max()}

            observed = np.abs(score(node, data, informative_only=True)).max()
            if name != "voter":  # the repaired lemma also bounds the whole score, from above off the support
                observed = max(observed, np.where(node.support, np.abs(gradient), gradient).max())
            bound = guarantees.source_lambda(m, n, alpha**2, DELTA)
            repaired = {"bound": bound, "promised": 2 * m ** (1 - 2 * n**DELTA)}
            yield row | repaired | {"check": "lemma-3-repaired", "observed": observed}


class _Fitted:
    """The theorems' estimator on one data set, with (LF) and (RE) measured on the same data."""

    def __init__(self, node: Node, data: Measurements, support: Array, sum_to_one: bool = False) -> None:
        m, self.s = len(node.theta), int(support.sum())
        self.lam = guarantees.source_lambda(m, data.n, best_alpha(node, data), DELTA)
        self.gamma = np.array(restricted_eigenvalue(hessian(node, data), support))
        theta = node.estimate(data, "sparse-mle", Penalty(lam=self.lam), sum_to_one=sum_to_one)
        if node.model.name == "voter" and theta.sum() > 1:  # past the domain in which f is a probability
            theta = node.estimate(data, "sparse-mle", Penalty(lam=self.lam), sum_to_one=True)
        self.row = {
            "model": node.model.name,
            "n": data.n,
            "observed": np.linalg.norm(theta - node.theta),
            "trivial": np.linalg.norm(node.theta),
            "hypotheses": self.gamma[1] > 1e-12,
            "promised": m ** -(data.n**DELTA),
        }

    def against(self, bounds: Array) -> dict[str, Any]:
        """The trial for a bound at both ends of gamma's bracket."""
        return self.row | dict(zip(("loose_bound", "bound"), np.minimum(bounds, 1e99), strict=True))

    def theorem_1(self) -> dict[str, Any]:
        return self.against(guarantees.theorem_1(self.lam, self.s, self.gamma))


def _theorem_1(master_seed: int, grid: Config) -> Rows:
    for name, n in product(MODELS, grid["error_n"]):
        node = Node.draw(name, M, S, P_INIT, rng_for(master_seed, "theorem-1", name))
        rng = rng_for(master_seed, "theorem-1", name, n)
        for _ in range(grid["trials"]):
            data = node.tally(n, rng)
            for check in ("voter-unconstrained", "voter-lagrangian") if name == "voter" else ("theorem-1",):
                fitted = _Fitted(node, data, node.support, sum_to_one=check == "voter-lagrangian")
                yield fitted.theorem_1() | {"check": check, "regime": f"{name}, n {n}"}


def _theorem_1_on_cascades(master_seed: int, grid: Config) -> Rows:
    """The source paper's own easiest experiment, in both readings; a trial is a node."""
    for graph in ("watts-strogatz", "watts-strogatz-30"):
        seed = seed_for(master_seed, "theorem-1", graph)
        weights = weight_matrix(paper_graph(graph, seed=seed, **grid["graph_size"]))[0]
        task = set_up(simulate(weights, "ic", grid["graph_cascades"], seed=seed), "ic", "mle", Settings()).task
        theta = task.model.to_theta(weights.toarray())
        for j in range(grid["graph_nodes"]):
            data = task.measure(j, collapse=False)
            node = Node(task.model, theta[data.sources, j], np.nan)
            fitted = _Fitted(node, data._replace(sources=np.arange(len(data.sources))), node.support)
            yield fitted.theorem_1() | {"check": "theorem-1", "regime": f"{graph} cascades"}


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
            trial = fitted.against(guarantees.theorem_2(fitted.lam, S, fitted.gamma, tail))
            yield trial | {"check": "theorem-2", "regime": f"{name}, tail {tail:g}", "tail": tail}
