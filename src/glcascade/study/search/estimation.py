"""The bounds on the score and on the error, the source's and ours, and the edges that follow from them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from glcascade.runtime.compiling import Array
from glcascade.study.search.datasets import Datasets
from glcascade.study.search.instances import FIRST_STEPS, WHOLE_CASCADES, Instance, geometric
from glcascade.study.search.statements import Statement, Trials
from glcascade.study.theory import guarantees

Bound = Callable[[Instance, Array], tuple[float, Array]]  # (instance, gamma) -> lambda, and the bound on the error


def source_promise(instance: Instance) -> float:
    return float(-(instance.n**instance.delta) * np.log(instance.m))


def _source_lambda(instance: Instance, delta: float | None = None) -> float:
    return guarantees.source_lambda(instance.m, instance.n, instance.alpha, instance.delta if delta is None else delta)


def _lemma_2(instance: Instance, data: Datasets, bound: Callable[[Array, Array], Array]) -> Trials:
    """On least squares, whose curvature kappa is the same everywhere."""
    rows = data.hits + data.misses
    gram, gradient = data.gram(rows), (data.hits - rows * instance.f) @ instance.x / instance.n
    lam, kappa = 2 * np.abs(gradient).max(axis=1), np.linalg.eigvalsh(gram)[:, 0] / 2
    met, error = (kappa > 1e-9) & (lam > 1e-9), np.zeros(len(rows))
    for d in np.flatnonzero(met):
        root = np.linalg.cholesky(gram[d])  # completing the square moves the penalty into the target
        target = root.T @ instance.theta + np.linalg.solve(root, gradient[d] - lam[d])
        error[d] = np.sum((optimize.nnls(root.T, target)[0] - instance.theta) ** 2)
    return Trials(error, instance.s * bound(lam, kappa), None, met, instance.theta @ instance.theta)


def lemma_3(instance: Instance, data: Datasets) -> Trials:
    return Trials(np.abs(data.score()).max(axis=1), _source_lambda(instance), trivial=1 / instance.alpha)


def lemma_3_repaired(instance: Instance, data: Datasets) -> Trials:
    observed = np.abs(data.score(instance.uncertain)).max(axis=1)
    if instance.model != "voter":
        whole = np.where(instance.support, np.abs(data.score()), data.score())
        observed = np.maximum(observed, whole.max(axis=1))
    return Trials(observed, _source_lambda(instance) / np.sqrt(instance.alpha), trivial=1 / instance.alpha)


def _theorem_1(instance: Instance, gamma: Array, delta: float | None = None) -> tuple[float, Array]:
    lam = _source_lambda(instance, delta)
    return lam, guarantees.theorem_1(lam, instance.s, gamma)


def _theorem_2(instance: Instance, gamma: Array, delta: float | None = None) -> tuple[float, Array]:
    lam = _source_lambda(instance, delta)
    return lam, guarantees.theorem_2(lam, instance.s, gamma, instance.tail)


def _corollary_1(instance: Instance, gamma: Array) -> tuple[float, Array]:
    """Its sample size says that epsilon is above half of Theorem 1's bound. Its proof takes delta = 0."""
    lam, bound = _theorem_1(instance, gamma, 0.0)
    return lam, bound / 2


def _ours(instance: Instance, gamma: Array, tail: bool = False) -> tuple[float, Array]:
    alpha = instance.weights.min()
    score = guarantees.score_bound(instance.m, instance.n, alpha, instance.delta)
    if tail:
        return 3 * score, guarantees.error_with_tail(3 * score, instance.s, gamma, alpha, instance.tail)
    return 2 * score, guarantees.error(2 * score, instance.s, gamma, alpha)


def _error(bound: Bound, instance: Instance, data: Datasets, sum_to_one: bool = False) -> Trials:
    (lam, kind), (_, strict) = (bound(instance, gamma) for gamma in data.gamma)
    error = np.linalg.norm(data.fit(lam, sum_to_one) - instance.theta, axis=1)
    return Trials(error, kind, strict, np.isfinite(strict), np.linalg.norm(instance.theta))


def _edges(bound: Bound, instance: Instance, data: Datasets) -> Trials:
    """Thresholding at eta keeps every weight above eta + epsilon, and none at or below eta - epsilon.

    Both are fixed before the data are seen: epsilon a little above the bound for the expected Hessian, and
    eta anywhere from epsilon to where the largest weight is only just strong.
    """
    epsilon = bound(instance, Datasets.expected(instance).gamma[0])[1][0] * geometric(instance.spare[0], 1, 3)
    (lam, kind), (_, strict) = (bound(instance, gamma) for gamma in data.gamma)
    if not (met := strict < epsilon).any():
        return Trials(0 * met, 1.0, None, met)
    eta = epsilon * 1.001 + instance.spare[1] * max(instance.theta.max() - 2.002 * epsilon, 0)
    judged = (instance.theta > eta + epsilon) | (instance.theta <= eta - epsilon)
    # How far each estimate went from the truth towards eta: past one, it is on the wrong side.
    went: Any = ((data.fit(lam) - instance.theta) / (eta - instance.theta))[:, judged].max(axis=1, initial=0)
    return Trials(went, np.where(kind < epsilon, 1.0, np.inf), 1.0, met)


def _ic(on_data: Callable[[Instance, Datasets], Trials], with_tail: bool = False) -> Statement:
    designs = FIRST_STEPS + WHOLE_CASCADES
    return Statement(on_data, lambda i: np.log(i.delta), models=("ic",), designs=designs, with_tail=with_tail)


def _half(_: Instance) -> float:
    """Theorem 2 states no probability. Any reading of it promises success at least half of the time."""
    return -np.log(2)


_UNBOUNDED, _VOTER = ("ic", "logistic"), ("voter",)
STATEMENTS = {
    "lemma-2": Statement(partial(_lemma_2, bound=lambda lam, kappa: 9 * lam**2 / kappa), models=_VOTER),
    "lemma-2-repaired": Statement(partial(_lemma_2, bound=lambda lam, kappa: (1.5 * lam / kappa) ** 2), models=_VOTER),
    "lemma-3": Statement(lemma_3, source_promise),
    "lemma-3-repaired": Statement(lemma_3_repaired, lambda i: np.log(2 * i.m) + 2 * source_promise(i)),
    "theorem-1": Statement(partial(_error, _theorem_1), source_promise, models=_UNBOUNDED),
    "voter-unconstrained": Statement(partial(_error, _theorem_1), source_promise, models=_VOTER),
    "voter-lagrangian": Statement(partial(_error, _theorem_1, sum_to_one=True), source_promise, models=_VOTER),
    "corollary-1": Statement(partial(_edges, _corollary_1), lambda i: -np.log(i.m)),
    "theorem-2": Statement(partial(_error, _theorem_2), _half, with_tail=True),
    "theorem-2-edges": Statement(partial(_edges, _theorem_2), _half, with_tail=True),
    "theorem-1-repaired": _ic(partial(_error, _ours)),
    "corollary-1-repaired": _ic(partial(_edges, _ours)),
    "theorem-2-repaired": _ic(partial(_error, partial(_ours, tail=True)), with_tail=True),
    "theorem-2-edges-repaired": _ic(partial(_edges, partial(_ours, tail=True)), with_tail=True),
}
