"""Dips in the pairs' correlograms, and the window of delays in which held-out time shows them best.

A dip counts only as far as it lies below the bands on both sides of it, and stands out from how much the same
correlogram swings before it. So nodes that merely keep apart, or that oscillate out of phase, have none.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from glcascade.models.hawkes import sums
from glcascade.models.hawkes.log import Log
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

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
        """From `running_counts`. `dispersion` is per target.

        One band may be out of line, as it is where the reverse pair has an edge; but not if `strict`, and it is near.
        """
        cuts = N_CELLS + window.first + window.width * np.arange(-EARLIER_BANDS, 3)
        bands = np.diff(so_far[cuts], axis=0)
        earlier, seen, later = bands[:EARLIER_BANDS], bands[-2], bands[-1]
        swings = np.diff(earlier, axis=0) ** 2 / np.maximum(earlier[1:] + earlier[:-1], 1)
        scatter = np.maximum(np.median(swings, axis=0), dispersion[:, None])
        if strict:
            scatter = np.maximum(scatter, swings[-2:].max(axis=0))
        return cls(seen / scatter, np.minimum(earlier[-1], later) / scatter)

    def of_some(self, which: Array | int) -> Self:
        return type(self)(self.seen[which], self.usual[which])

    def log_likelihoods(self) -> Array:
        """Depths x pairs, against no dip: the binomial law of one count given the sum of both."""
        depth = DEPTHS.reshape(-1, *[1] * self.seen.ndim)
        return self.seen * np.log1p(-depth) - (self.seen + self.usual) * np.log1p(-depth / 2)

    @property
    def evidence(self) -> Array:
        """The log Bayes factor."""
        return special.logsumexp(self.log_likelihoods(), axis=0) - np.log(len(DEPTHS))


def busiest(log: Log, most: int, width: float) -> Array:
    """Of the nodes that meet the busiest one often enough in a window so wide."""
    order = np.argsort(-log.totals, kind="stable")[:most]
    meetings = log.meetings(order, np.full(len(order), order[0])) * width
    return np.sort(order[meetings >= FEWEST_MEETINGS])


def running_counts(task: Task, log: Log, nodes: Array, cell: float, half: int | None = None) -> Array:
    """Cuts x targets x sources: the pair's correlogram, summed up to each cut between cells, from far before zero.

    With `half`, only every other block of time counts.
    """
    edges = np.append(log.bins.edges[: log.bins.first_lag], log.bins.half_step + cell * np.arange(N_CELLS + 1))

    def of_target(j: int) -> Array:
        rows = log.rows(j)
        if half is not None:
            rows = rows[BLOCKS * rows // log.cascades.n_events % 2 == half]
        ones, m = np.ones(len(rows)), log.cascades.n_nodes
        found = sums.by_source_and_bin(log.events, log.moments(rows), edges, ones, log.count[rows], m)
        return found[-N_CELLS:, nodes, 0].astype(np.float32)

    after = np.stack(task.map(of_target, nodes), axis=1)
    after *= ~np.eye(len(nodes), dtype=bool)
    before = after.transpose(0, 2, 1)[::-1]
    return np.concatenate([np.zeros_like(after[:1]), before, after]).cumsum(axis=0)


def find_window(task: Task, log: Log, longest: float, dispersion: Array) -> Window | None:
    """The one whose dips, found in each half of the time, best predict the other half; if they clearly do.

    It ends by the `longest` delay.
    """
    gains: dict[Window, float] = {}
    step = 2 * log.bins.half_step
    cell = step or longest / 2**20
    while cell <= longest:
        widths = (1, 2, *WIDTHS) if cell == step else WIDTHS
        windows = [Window(cell, first, width) for first in range(LATEST_START + 1) for width in widths]
        windows = [window for window in windows if (window.first + window.width) * cell <= longest]
        nodes = busiest(log, SAMPLE_NODES, max(WIDTHS) * cell)
        if windows and len(nodes) > 1:
            halves = [running_counts(task, log, nodes, cell, half) for half in range(2)]
            gains |= {window: _held_out_gain(halves, window, dispersion[nodes]) for window in windows}
        cell *= 2
    best = max(gains, key=gains.__getitem__, default=None)
    return best if best is not None and gains[best] > np.log(LEAST_RATIO * len(gains)) else None


def _held_out_gain(halves: list[Array], window: Window, dispersion: Array) -> float:
    """In log-likelihood: of each half, under the posterior of the dips that are likelier than not in the other."""
    gain, log_prior_odds = 0.0, -np.log(len(dispersion))
    dips = [Dips.of(half, window, dispersion, strict=True) for half in halves]
    for fitted, held_out in (dips, dips[::-1]):
        is_dip = fitted.seen < fitted.usual + log_prior_odds  # which spares most of the work
        is_dip[is_dip] = fitted.of_some(is_dip).evidence + log_prior_odds > 0
        before = fitted.of_some(is_dip).log_likelihoods() - np.log(len(DEPTHS)) + log_prior_odds
        after = before + held_out.of_some(is_dip).log_likelihoods()
        gain += np.sum(np.logaddexp.reduce(after, initial=0.0) - np.logaddexp.reduce(before, initial=0.0))
    return float(gain)
