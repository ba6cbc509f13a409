"""The quantities that the theorems speak of, at the true theta."""

import numpy as np

from glcascade.problem.measurements import Measurements
from glcascade.runtime.compiling import Array
from glcascade.solver.design import column_sums, multiply
from glcascade.study.common.single_node import Node

CONE = 3  # the cone is |v off the support|_1 <= CONE |v on the support|_1


def score(node: Node, data: Measurements, informative_only: bool = False) -> Array:
    """The gradient of the mean log-likelihood; optionally without the rows whose outcome is certain."""
    z = node.z(data)
    slope = node.model.log_loss(z, data.hits, data.misses)[1]
    return -column_sums(data.design, slope * _uncertain(node, z) if informative_only else slope) / data.n


def hessian(node: Node, data: Measurements, columns: Array | None = None) -> Array:
    """Of the negated mean log-likelihood."""
    return gram(data, node.model.log_loss(node.z(data), data.hits, data.misses)[2], columns)


def gram(data: Measurements, weights: Array, columns: Array | None = None) -> Array:
    """The mean of weight * x x', on `columns` or on all."""
    picked = np.arange(len(data.sources)) if columns is None else columns
    units = np.eye(len(data.sources))[picked]
    rows = [column_sums(data.design, weights * multiply(data.design, unit))[picked] for unit in units]
    return np.array(rows) / data.n


def derivatives(node: Node, z: Array) -> tuple[Array, Array]:
    """|first| and |second| derivatives of log f (row 0) and log(1 - f) (row 1), where 0 < f < 1."""
    z = np.unique(z[_uncertain(node, z)])
    one, zero = np.ones(len(z)), np.zeros(len(z))
    hit, miss = node.model.log_loss(z, one, zero), node.model.log_loss(z, zero, one)
    return np.abs([hit[1], miss[1]]), np.abs([hit[2], miss[2]])


def best_alpha(node: Node, data: Measurements, second_too: bool = False) -> float:
    """The largest alpha for which (LF), and (LF2) if asked, hold on these data: the hardest test of a bound."""
    first, second = derivatives(node, node.z(data)[data.hits + data.misses > 0])
    return min(0.999, 1 / max(first.max(initial=0), second.max(initial=0) * second_too, 1e-300))


def _uncertain(node: Node, z: Array) -> Array:
    f = node.model.link(z)
    return (f > 0) & (f < 1)


def restricted_eigenvalue(matrix: Array, support: Array) -> tuple[float, float]:
    """A bracket: the least eigenvalue from below, and the best vector found in the cone from above."""
    values, vectors = np.linalg.eigh(matrix)
    on_support = np.zeros((len(matrix), 1))
    on_support[support] = np.linalg.eigh(matrix[np.ix_(support, support)])[1][:, :1]
    starts = np.hstack([on_support, vectors[:, :4], on_support + vectors[:, :4], on_support - vectors[:, :3]])
    v, best = _into_cone(starts, support), np.inf
    for shift in np.geomspace(0.1, 10, 25) * values.mean():  # inverse iteration with shrinking steps
        best = min(best, np.min(np.sum(v * (matrix @ v), axis=0)))
        v = _into_cone(vectors @ (vectors.T @ v / (np.abs(values) + shift + 1e-300)[:, None]), support)
    lower = max(values[0], 0.0)
    return float(lower), float(max(best, lower))


def _into_cone(v: Array, support: Array) -> Array:
    """Unit vectors of the cone: each column's part off the support is soft-thresholded until it fits."""
    v = v / np.abs(v).max(axis=0).clip(1e-300) + 1e-9 * support[:, None]
    room, size = CONE * np.abs(v[support]).sum(axis=0), np.abs(v[~support])
    excess = (np.cumsum(-np.sort(-size, axis=0), axis=0) - room) / np.arange(1, len(size) + 1)[:, None]
    v[~support] = np.sign(v[~support]) * np.maximum(size - excess.max(axis=0, initial=0), 0)
    return v / np.linalg.norm(v, axis=0)
