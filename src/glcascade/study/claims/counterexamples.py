"""The smallest cases that contradict a printed statement. Each is computed, and says whether it still does."""

from typing import Any

import numpy as np
from scipy import linalg, optimize

from glcascade.estimators.penalised import Penalty
from glcascade.models import get_model
from glcascade.study.single_node import Node
from glcascade.study.theory.bounds import DELTA
from glcascade.study.theory.geometry import best_alpha, derivatives, hessian, score


def _case(setting: str, observed: float, bound: float) -> dict[str, Any]:
    return {"setting": setting, "observed": observed, "bound": bound, "violated": bool(observed > bound)}


def chain_in_a_bin() -> dict[str, Any]:
    reached = linalg.expm([[-1, 1, 0], [0, -1, 1], [0, 0, 0]])[0, 2]
    setting = "path a -> b -> c, both rates 1, eps 1, a contagious: the chance that c falls in the first bin"
    return _case(setting, reached, float(get_model("cice").link(np.zeros(1))[0]))


def one_weak_parent() -> dict[str, Any]:
    ic, p = get_model("ic"), 0.2
    theta = ic.to_theta(np.array([p]))
    return _case(f"ic, one parent with p = {p}: |(log f)''|", derivatives(Node(ic, theta, 0.5), theta)[1].max(), 1 / p)


def flat_parabola() -> dict[str, Any]:
    kappa, lam = 0.01, 0.01
    estimate = optimize.minimize_scalar(lambda t: kappa * (t - 1) ** 2 + lam * t, bounds=(0, 2)).x
    setting = f"loss kappa (theta - 1)^2, kappa = {kappa}, lambda = {lam}: the squared error"
    return _case(setting, (estimate - 1) ** 2, 9 * lam**2 / kappa)


def one_bystander() -> dict[str, Any]:
    node, n = Node(get_model("ic"), np.array([np.log(2), 0.0]), 0.5), 10_000
    bound = 2 * np.sqrt(np.log(2) / (0.5 * n ** (1 - DELTA)))
    setting = f"ic, one parent with p = 1/2 and one other node, p_init 1/2, n = {n}: the other's mean |score|"
    return _case(setting, abs(score(node, node.population())[1]), bound)


def too_few_rows() -> dict[str, Any]:
    node = Node(get_model("logistic"), np.array([3.0, 0.0]), 0.25)
    exact = node.population()
    gamma, alpha = np.linalg.eigvalsh(hessian(node, exact))[0], best_alpha(node, exact, second_too=True)
    n = int(np.ceil((np.log(2) / (28 * gamma * alpha)) ** (1 / (1 - DELTA))))
    # (RE) fails at least when the parent is never contagious, since the Hessian then annihilates (1, 0).
    setting = f"logistic, theta = (3, 0), t = 3, p_init 1/4, where n = {n} is allowed: the chance that (RE) fails"
    return _case(setting, (1 - node.p_init) ** n, 2.0 ** -(n**DELTA))


def two_equal_neighbours() -> dict[str, Any]:
    node = Node(get_model("voter"), np.array([0.5, 0.5]), 0.5)
    n, exact = 10**6, node.population()
    gamma, lam = (np.linalg.eigvalsh(hessian(node, exact))[0], 2 * np.sqrt(np.log(2) / (0.5 * n ** (1 - DELTA))))
    error = np.linalg.norm(node.estimate(exact, "sparse-mle", Penalty(lam=lam)) - node.theta)
    setting = f"voter, two parents of weight 1/2, p_init 1/2, n = {n}, counts at their means: the error"
    return _case(setting, float(error), 3 * np.sqrt(2) * lam / gamma)
