"""The best curves for some nodes' coefficients. Given those, the rate is linear in the curves."""

from functools import partial

import numpy as np

from glcascade.models.hawkes.bins import reach
from glcascade.models.hawkes.echoes import CONSTANT, IS_COMMON, N_ECHOES
from glcascade.models.hawkes.node import Curves, Node
from glcascade.models.hawkes.placing import Sample
from glcascade.models.hawkes.poisson import Profile, maximise
from glcascade.runtime.compiling import Array

# The gain in log-likelihood that the last bin of a shape must bring. A long flat tail is only background, and with it
# F1 on a faint network falls by up to 0.1.
CLEAR_BIN = 3.0
# A common echo's curve may only fall, so its unknowns are the drops from one bin to the next.
MAY_ONLY_FALL = IS_COMMON[:CONSTANT, None]


def improved(nodes: Sample, curves: Curves, support: Array) -> Curves:
    """`support` marks the run of bins that each shape may use. The nodes' coefficients are rescaled to match."""
    drops = np.maximum(-np.diff(curves.background, append=0), 0)
    x = np.concatenate([[1], np.where(MAY_ONLY_FALL, drops, curves.background).ravel(), curves.delays[support]])
    tables, counts, exposures, leasts = zip(*nodes.map(partial(_part, support)), strict=True)
    count, exposure = np.concatenate(counts), np.sum(exposures, axis=0)
    x = _best(np.hstack(tables), count, exposure, x, leasts[0], support.sum(axis=1))

    scale, background, in_support = np.split(x, [1, 1 + curves.background.size])
    background = background.reshape(curves.background.shape)
    background = np.where(MAY_ONLY_FALL, background[:, ::-1].cumsum(axis=1)[:, ::-1], background)
    delays = np.zeros(support.shape)
    delays[support] = in_support
    after = np.vstack([background, delays])
    mass = after @ curves.bins.widths
    nodes.map(partial(_rescale, mass, scale))
    before = np.vstack([curves.background, curves.delays])  # a curve that no node uses stays as it was
    after = np.where(mass[:, None] > 0, after / np.maximum(mass, 1e-300)[:, None], before)
    return curves._replace(background=after[:N_ECHOES], delays=after[N_ECHOES:])


def _rescale(mass: Array, constant: Array, node: Node) -> None:
    """By the `mass` of each curve, which is then made one."""
    node.terms = node.terms * np.append(mass[:N_ECHOES], constant)
    node.theta = node.theta * mass[N_ECHOES + node.split(node.links)[0]]


def _part(support: Array, node: Node) -> tuple[Array, Array, Array, float]:
    """Of the quasi-likelihood: the node's table, its counts, its exposures and its least rate."""
    table, exposure = _table(support, node)
    dispersion = node.dispersion
    return table, node.count / dispersion, exposure / dispersion, node.least


def _table(support: Array, node: Node) -> tuple[Array, Array]:
    """With its exposures: for the constant's scale, the echoes' curves, and the shapes on their support."""
    n_bins = support.shape[1]
    first_of_shapes = 1 + N_ECHOES * n_bins
    table = np.zeros((first_of_shapes + support.sum(), len(node.rows)), np.float32)
    row_scales = node.terms[:, None].astype(np.float32) * node.row_scales
    table[0] = row_scales[CONSTANT]
    for k in np.flatnonzero(node.terms[:CONSTANT]).tolist():
        recent = np.tri(n_bins, dtype=np.float32) @ node.seen.recent[k] if IS_COMMON[k] else node.seen.recent[k]
        np.multiply(recent, row_scales[k], out=table[1 + k * n_bins : 1 + (k + 1) * n_bins])
    stream_scales = node.terms * node.stream_scales
    to_echoes = np.einsum("scb,sc->cb", node.seen.to_echoes, stream_scales[:, :CONSTANT])
    to_echoes = np.where(MAY_ONLY_FALL, to_echoes.cumsum(axis=1), to_echoes)

    to_shapes = np.zeros(support.shape)
    if len(node.links):
        shape, source = node.split(node.links)
        sizes = support.sum(axis=1)
        place = np.cumsum(sizes) - sizes - np.argmax(support, axis=1)  # at which its bin zero would be
        of_shapes = table[first_of_shapes:]
        node.log.add_by_bin(node.seen.moments, source, node.theta[:, None] * support[shape], place[shape], of_shapes)
        of_shapes *= node.seen.presence.astype(np.float32)
        np.add.at(to_shapes, shape, node.theta[:, None] * node.seen.after_sources.by_bin(source))
    return table, np.concatenate(
        [[stream_scales[:, CONSTANT] @ node.seen.watched], to_echoes.ravel(), to_shapes[support]]
    )


def _best(table: Array, count: Array, exposure: Array, x: Array, least: float, sizes: Array) -> Array:
    """The first shape trades off against the echoes, so they move together. Each further one moves by itself."""
    sizes = sizes if len(sizes) else np.zeros(1, int)
    stops = len(x) - sizes.sum() + np.cumsum(sizes)
    rate = x.astype(np.float32) @ table + least
    for first, stop, n_bins in zip([0, *stops[:-1]], stops, sizes, strict=True):
        own = slice(first, stop)
        rows = np.flatnonzero(table[own].any(axis=0)) if first else slice(None)
        part = np.ascontiguousarray(table[own, rows])
        rest = np.maximum(rate[rows] - x[own].astype(np.float32) @ part, least)
        x[own] = _best_with_clear_end(part, count[rows], exposure[own], x[own], rest, n_bins)
        rate[rows] = rest + x[own].astype(np.float32) @ part
    return x


def _best_with_clear_end(table: Array, count: Array, exposure: Array, x: Array, rest: Array, n_bins: int) -> Array:
    """The last `n_bins` unknowns are the bins of a shape, which ends with its last clear one."""
    first = len(x) - n_bins
    is_free = exposure > 0
    x[first:] *= is_free[first:]
    while True:
        x = maximise(table, count, exposure, x, rest, is_free)
        if not x[first:].any():
            return x
        gain, in_use = np.zeros(len(x)), x > 0
        gain[in_use] = Profile.of(table[in_use], count, exposure[in_use], x[in_use], rest).gain
        end = first + reach(gain[first:] > CLEAR_BIN)
        if end == first or not x[end:].any():
            return x
        x[end:] = 0
        is_free[end:] = False
