"""What a fit says of its edges' delays."""

import numpy as np
import pandas as pd

from glcascade.models.hawkes import mirror
from glcascade.models.hawkes.links import links_of
from glcascade.models.hawkes.log import Log
from glcascade.models.shared.fitted import FittedModel
from glcascade.runtime.blocks import Threads
from glcascade.runtime.compiling import Array

COUNTED = 0.8  # the share of an edge's transmissions within whose delay one event counts as following another


def mean_curve(fitted: FittedModel) -> Array:
    """The shapes, mixed by the events that edges cause with each."""
    curves, links, cascades = fitted.estimate.extras.rates.curves, links_of(fitted), fitted.task.cascades
    caused = cascades.totals[links.source] @ links.edges + 1e-9
    return caused @ curves.delays / caused.sum()


def table(fitted: FittedModel) -> pd.DataFrame:
    """See `Fit.delay`."""
    bins, curve = fitted.estimate.extras.rates.curves.bins, mean_curve(fitted)
    edges, share = fitted.task.unit * bins.edges, curve * bins.widths
    low = np.append(max(edges[0], edges[1] / 2), edges[1:-1])  # the first bin is drawn as a doubling
    columns = {"low": low, "high": edges[1:], "influence": curve / curve.max(initial=1e-300), "share": share}
    return pd.DataFrame(columns)[share > 1e-6].reset_index(drop=True)


def pair_counts(fitted: FittedModel, source: Array, target: Array) -> Array:
    """Pairs of events within the edge's usual delay, each way; and how many there would be if times were random."""
    curves = fitted.estimate.extras.rates.curves
    log = Log(fitted.task.cascades, curves.bins, curves.members[:, :0])
    windows, counts = _windows(fitted, source, target), np.zeros((len(source), 3))
    counts[:, :2] = mirror.both_ways(log, source, target, windows, Threads(fitted.task.settings.n_threads))[..., 0].T
    per_meeting = log.exposures.by_stream / np.maximum(log.counts.sum(axis=0) * log.durations, 1e-300)[:, None]
    counts[:, 2] = np.sum((log.counts[source] * log.counts[target]) @ per_meeting * windows, axis=1)
    return counts


def _windows(fitted: FittedModel, source: Array, target: Array) -> Array:
    """Pairs x bins: whether a bin counts. Ties do not. A pair with no weight takes the edges' mean curve."""
    curves, links, m = fitted.estimate.extras.rates.curves, links_of(fitted), fitted.n_nodes
    bins = curves.bins
    row = pd.Index(links.target * m + links.source).get_indexer(target.astype(np.int64) * m + source)
    share = (np.pad(links.edges, ((0, 1), (0, 0)))[row] @ curves.delays) * bins.widths
    share[~share.any(axis=1)] = mean_curve(fitted) * bins.widths
    windows = 1.0 * (np.cumsum(share, axis=1) - share < COUNTED * share.sum(axis=1, keepdims=True))
    windows[:, bins.first_lag] = 1
    windows[np.append(links.depth, 0)[row] > 0] = bins.covered(*curves.blocking) >= 0.5
    windows[:, : bins.first_lag] = 0
    return windows
