"""Dips in the pairs' correlograms, and the window of delays in which held-out time shows them best.

A dip counts only as far as it lies below the bands on both sides of it, and stands out from how much the same
correlogram swings before it. So nodes that merely keep apart, or that oscillate out of phase, have none.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from glcascade.models.hawkes.log import Log
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array, kernel

DEPTHS = np.linspace(0.25, 0.99, 16)  # that a dip can have, all equally likely
SAMPLE_NODES = 128  # the busiest, which choose the window
FEWEST_MEETINGS = 10  # by chance within the window. With fewer, not even silence would be evidence
# In cells. The cells double from one scale to the next.
WIDTHS, LATEST_START = (3, 4, 5), 6
EARLIER_BANDS = 6  # as wide as the window
N_CELLS = EARLIER_BANDS * max(WIDTHS)  # on either side of zero
BLOCKS = 20  # of time, of which every other one is held out
LEAST_RATIO = 20  # of held-out likelihoods, for each window that is tried


class Window(NamedTuple):
    """In cells of equal length, which begin after the ties."""

    cell: float
    first: int
    width: int

    @property
    def cuts(self) -> Array:
        """Of `running_counts`: around the earlier bands, the window itself, and the band after it."""
        return N_CELLS + self.first + self.width * np.arange(-EARLIER_BANDS, 3)

    def ends(self, log: Log) -> tuple[float, float]:
        """As delays."""
        low = log.bins.half_step + self.first * self.cell
        return low, low + self.width * self.cell


class Dips(NamedTuple):
    """Per pair: the target's events in the window, and in the lower band beside it. Both are over their dispersion."""

    seen: Array
    usual: Array

    @classmethod
    def of(cls, so_far: Array, window: Window, dispersion: Array, strict: bool = False) -> Self:
        """From `running_counts`. `dispersion` is that of each pair's target.

        One band may be out of line, as it is where the reverse pair has an edge; but not if `strict`, and it is near.
        """
        bands = np.diff(so_far[window.cuts], axis=0)
        earlier, seen, later = bands[:EARLIER_BANDS], bands[-2], bands[-1]
        swings = np.diff(earlier, axis=0) ** 2 / np.maximum(earlier[1:] + earlier[:-1], 1)
        scatter = np.maximum(np.median(swings, axis=0), dispersion)
        if strict:
            scatter = np.maximum(scatter, swings[-2:].max(axis=0))
        return cls(seen / scatter, np.minimum(earlier[-1], later) / scatter)

    def of_some(self, which: Array | int) -> Self:
        return type(self)(self.seen[which], self.usual[which])

    def log_likelihoods(self, depths: Array = DEPTHS) -> Array:
        """Depths x pairs, against no dip: the binomial law of one count given the sum of both."""
        depth = depths.reshape(-1, *[1] * self.seen.ndim)
        return self.seen * np.log1p(-depth) - (self.seen + self.usual) * np.log1p(-depth / 2)

    @property
    def evidence(self) -> Array:
        """The log Bayes factor."""
        return np.logaddexp.reduce(self.log_likelihoods(), axis=0) - np.log(len(DEPTHS))

    def with_evidence(self, least: float) -> Array:
        """A mask. Most pairs are spared the sum over depths: a dip gains less than the events that it lacks, and
        nothing at all if even the shallowest does not."""
        could = (self.seen < self.usual - least) & (self.log_likelihoods(DEPTHS[:1])[0] > 0)
        could[could] = self.of_some(could).evidence > least
        return could


def busiest(log: Log, most: int, width: float) -> Array:
    """Of the nodes that meet the busiest one often enough in a window so wide."""
    order = np.argsort(-log.totals, kind="stable")[:most]
    meetings = log.meetings(order, np.full(len(order), order[0])) * width
    return np.sort(order[meetings >= FEWEST_MEETINGS])


def running_counts(task: Task, log: Log, nodes: Array, cells: Array, half: int | None = None) -> Iterator[Array]:
    """For each length of cell, cuts x targets x sources: the pair's correlogram, summed up to each cut between cells.

    The sums begin far before zero. The lengths are multiples of the first. With `half`, only every other block of
    time counts.
    """
    multiples = np.outer(np.round(cells / cells[0]), np.arange(N_CELLS + 1))
    cuts = np.unique(multiples)
    first_lag = log.bins.first_lag
    edges = np.append(log.bins.edges[:first_lag], log.bins.half_step + cells[0] * cuts)

    def of_target(j: int) -> Array:
        rows = log.rows(j)
        if half is not None:
            rows = rows[BLOCKS * rows // log.cascades.n_events % 2 == half]
        return (log.correlogram(rows, nodes, edges)[first_lag:] * (nodes != j)).astype(np.float32)

    by_cut = np.stack(task.map(of_target, nodes), axis=1)
    for places in np.searchsorted(cuts, multiples):
        after = np.array([by_cut[low:high].sum(axis=0) for low, high in pairwise(places)])
        so_far = np.concatenate([np.zeros_like(after[:1]), after.transpose(0, 2, 1)[::-1], after])
        for cut in range(1, len(so_far)):  # several times as fast as cumsum along this axis
            so_far[cut] += so_far[cut - 1]
        yield so_far


def find_window(task: Task, log: Log, longest: float, dispersion: Array) -> Window | None:
    """The one whose dips, found in each half of the time, best predict the other half; if they clearly do.

    It ends by the `longest` delay.
    """
    step = 2 * log.bins.half_step
    scales: dict[float, tuple[list[Window], Array]] = {}
    cell = step or longest / 2**20
    while cell <= longest:
        widths = (1, 2, *WIDTHS) if cell == step else WIDTHS
        windows = [Window(cell, first, width) for first in range(LATEST_START + 1) for width in widths]
        windows = [window for window in windows if (window.first + window.width) * cell <= longest]
        if windows and len(nodes := busiest(log, SAMPLE_NODES, max(WIDTHS) * cell)) > 1:
            scales[cell] = windows, nodes
        cell *= 2
    if not scales:
        return None

    everyone = scales[max(scales)][1]
    by_half = (running_counts(task, log, everyone, np.array(list(scales)), half) for half in range(2))
    gains: dict[Window, float] = {}
    for (windows, nodes), *halves in zip(scales.values(), *by_half, strict=True):
        if len(nodes) < len(everyone):
            places = np.searchsorted(everyone, nodes)
            halves = [half.take(places, axis=1).take(places, axis=2) for half in halves]
        gains |= {window: _held_out_gain(halves, window, dispersion[nodes]) for window in windows}
    best = max(gains, key=gains.__getitem__)
    return best if gains[best] > np.log(LEAST_RATIO * len(gains)) else None


@kernel
def _lacking(so_far: Array, cuts: Array, least: float) -> tuple[Array, Array, Array, Array]:
    """(target, source, seen, usual) of the pairs whose likeliest dip between the middle two cuts may gain so much.

    The binomial likelihood ratio is at most (usual - seen)^2 / (usual + seen) in its logarithm.
    """
    n_targets, n_sources = so_far.shape[1:]
    pairs, counts = np.empty((2, n_targets * n_sources), np.int64), np.empty((2, n_targets * n_sources), np.float32)
    n = 0
    for j in range(n_targets):
        for i in range(n_sources):
            start, end = so_far[cuts[1], j, i], so_far[cuts[2], j, i]
            seen, usual = end - start, min(start - so_far[cuts[0], j, i], so_far[cuts[3], j, i] - end)
            if seen < usual and (usual - seen) ** 2 > least * (usual + seen):
                pairs[0, n], pairs[1, n] = j, i
                counts[0, n], counts[1, n] = seen, usual
                n += 1
    return pairs[0, :n], pairs[1, :n], counts[0, :n], counts[1, :n]


def _held_out_gain(halves: list[Array], window: Window, dispersion: Array) -> float:
    """In log-likelihood: of each half, under the posterior of the dips that are likelier than not in the other."""
    gain, log_prior_odds = 0.0, -np.log(len(dispersion))
    for fitted_half, other_half in (halves, halves[::-1]):
        # A scatter only weakens the evidence, so it is found for the few pairs that have enough without it.
        target, source, seen, usual = _lacking(fitted_half, window.cuts[-4:], -log_prior_odds)
        if not len(target):
            continue
        has_enough = Dips(seen, usual).with_evidence(-log_prior_odds)
        target, source = target[has_enough], source[has_enough]
        if not len(target):
            continue
        fitted, held_out = (
            Dips.of(half[:, target, source], window, dispersion[target], strict=True)
            for half in (fitted_half, other_half)
        )
        is_dip = fitted.with_evidence(-log_prior_odds)
        before = fitted.of_some(is_dip).log_likelihoods() - np.log(len(DEPTHS)) + log_prior_odds
        after = before + held_out.of_some(is_dip).log_likelihoods()
        gain += np.sum(np.logaddexp.reduce(after, initial=0.0) - np.logaddexp.reduce(before, initial=0.0))
    return float(gain)
