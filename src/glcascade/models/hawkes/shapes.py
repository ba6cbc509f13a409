"""The few shapes of delay from which each pair takes its own. A shape is added where single pairs still stand out."""

from functools import partial
from itertools import chain

import numpy as np

from glcascade.models.hawkes.bins import Bins, reach
from glcascade.models.hawkes.node import Curves, Node
from glcascade.models.hawkes.placing import Sample
from glcascade.models.hawkes.screening import best_in_windows, rough_profiles
from glcascade.runtime.compiling import Array

MOST_SHAPES, NEW_AT_ONCE = 16, 6
WINDOW_BINS = (1, 2, 3, 5)  # the widths of the windows that are screened, beside those that begin at zero
WINDOW_STEP = 3  # in bins, between the ends of those that do
WEIGHTS = np.geomspace(0.01, 1, 5)  # over which a pair's likelihood is averaged while screening
EXPECTED_PAIRS = np.array([1, 10, 100])  # that have a new shape, of all pairs in the sample
BEST_PER_NODE = 16  # pairs that are screened
CLEAR_SHAPE = 8.0  # in log-likelihood: a ratio of 20, after trying 150 windows
GROWTH = 3  # the bins by which a shape may spread to either side in one round
# A shape stands for shared input if it is so many times broader than another, and its pairs have so much of their
# correlation before zero too.
BROADER, MIRRORED = 4.0, 0.3
MIRRORED_LINKS = 30  # from which that is judged
ENDS = np.array([0.1, 0.9])  # the quantiles between which a shape's breadth is taken
SHARP_SHARE, SHARP_EVENTS, MOST_SHARP = 0.3, 300, 4  # see `sharp_bins`


def first_shapes(nodes: Sample, alone: Curves, n_delays: int) -> Array:
    """The window from zero within which single pairs stand out most from the fit with no edges; and ties, if any do.

    Starting from all delays at once costs 0.01 of F1 on a faint network.
    """
    bins = alone.bins
    windows = _from_zero(bins, n_delays)
    if not len(windows):
        return bins.window(0, 1)[None]
    best = windows[int(np.argmax(np.sum(nodes.map(partial(_gains_over, alone, windows)), axis=0)))]
    return np.vstack([best, _standing_out(nodes, alone.n_nodes, _tie(bins), 1)])


def _gains_over(alone: Curves, windows: Array, node: Node) -> Array:
    """Per window: how far the node's pairs stand out in it."""
    node.set_curves(alone)
    log_prior_odds = -np.log(alone.n_nodes)
    return np.logaddexp(0, rough_profiles(node, windows)[1].gain + log_prior_odds).sum(axis=1)


def new_shapes(nodes: Sample, curves: Curves, n_delays: int) -> Array:
    """Windows at any scale, in which single pairs stand out from the nodes' present fits."""
    bins = curves.bins
    windows = [_from_zero(bins, n_delays)]
    for width in WINDOW_BINS:
        starts = range(bins.first_lag, n_delays - width + 1, (width + 1) // 2)
        windows += [bins.window(start, start + width) for start in starts]
    if not is_tie(curves).any():
        windows.append(_tie(bins))
    return _standing_out(nodes, curves.n_nodes, np.vstack(windows), min(NEW_AT_ONCE, MOST_SHAPES - len(curves.delays)))


def is_tie(curves: Curves) -> Array:
    """Per shape: whether it is the one for events within a step, which has no other bin."""
    return curves.delays[:, : curves.bins.first_lag].sum(axis=1) > 0


def _tie(bins: Bins) -> Array:
    """That shape as a row, or no row if there are no ties."""
    return np.tile(bins.window(0, 1), (bins.first_lag, 1))


def _from_zero(bins: Bins, n_delays: int) -> Array:
    windows = [bins.window(bins.first_lag, stop) for stop in range(n_delays, bins.first_lag, -WINDOW_STEP)]
    return np.reshape(windows, (len(windows), len(bins.widths)))


def _standing_out(nodes: Sample, n_sources: int, windows: Array, most: int) -> Array:
    """The best windows in turn, each judged on the pairs that the earlier ones leave.

    If no pair has a window, each one's Bayes factor has mean one, and exp(score) has at most that.
    """
    if not (len(windows) and nodes):
        return windows[:0]
    evidence = np.hstack(nodes.map(partial(_best_evidence, windows)))
    n_pairs = len(nodes) * n_sources
    log_odds = np.log(EXPECTED_PAIRS / n_pairs)[:, None, None]
    picked: list[int] = []
    for _ in range(most):
        scores = np.max(np.logaddexp(0, log_odds + evidence).sum(axis=2) - EXPECTED_PAIRS[:, None], axis=0)
        scores[picked] = 0
        best = int(np.argmax(scores))
        if scores[best] < CLEAR_SHAPE:
            break
        picked.append(best)
        is_explained = evidence[best] > evidence.max(axis=0) / 2
        evidence = evidence[:, ~is_explained]
    return windows[picked]


def _best_evidence(windows: Array, node: Node) -> Array:
    """Windows x the likeliest sources: the log Bayes factor for a further link."""
    profile = best_in_windows(node, windows, BEST_PER_NODE)
    return np.logaddexp.reduce(profile.log_likelihood(WEIGHTS[:, None, None]), axis=0) - np.log(len(WEIGHTS))


def support(curves: Curves, n_delays: int) -> Array:
    """Shapes x bins: those that each may use in the next round. While there is just one for lags, it may use all."""
    bins, is_used = curves.bins, curves.delays > 0
    place = np.arange(len(bins.widths))
    first = np.argmax(is_used, axis=1)[:, None] - GROWTH
    stop = np.array([reach(row) for row in is_used], int)[:, None] + GROWTH
    is_near = (place >= first) & (place < stop) | (np.sum(~is_tie(curves)) == 1)
    return np.where(is_tie(curves)[:, None], is_used, is_near & (place >= bins.first_lag) & (place < n_delays))


def slow_shapes(nodes: Sample, curves: Curves) -> tuple[int, ...]:
    """Those that stand for input which nodes share. An edge is what stands above such slower correlation.

    Shared input ties two nodes in either order, and an edge only after its source. But so do two edges, one each way,
    and so the narrowest shapes are always taken for edges.
    """
    bins = curves.bins
    ends = np.array([bins.quantiles(delay, ENDS) for delay in curves.delays]).reshape(-1, 2)
    breadth = np.maximum(ends[:, 1] - ends[:, 0], 2 * bins.half_step)
    broad = np.flatnonzero(breadth > BROADER * breadth.min(initial=np.inf)).tolist()
    return tuple(shape for shape in broad if _mirrored_share(nodes, curves, shape) > MIRRORED)


def _mirrored_share(nodes: Sample, curves: Curves, shape: int) -> float:
    """For its links, at its scale: how far the pairs depart from chance before zero, over how far they do after."""
    sources = nodes.map(partial(Node.sources_with, shape=shape))
    n_links = np.array([len(each) for each in sources], int)
    stride = 1 + n_links.sum() // MIRRORED_LINKS
    n_earlier = np.cumsum(n_links) - n_links
    judged = [own[-n % stride :: stride] for own, n in zip(sources, n_earlier, strict=True)]  # evenly over all links
    departures = list(chain.from_iterable(nodes.map(partial(_departures, curves, shape), judged)))
    before, after, errors = np.reshape(departures, (-1, 3)).T
    clearly_before = before.sum() - np.linalg.norm(errors)
    return float(np.sqrt(max(clearly_before, 0) / max(after.sum(), 1e-300)))


def _departures(curves: Curves, shape: int, node: Node, sources: Array) -> list[Array]:
    """For each source: the pair's squared departure from chance before zero, that after, and the former's error."""
    if not len(sources):
        return []
    bins = curves.bins
    low, high = bins.quantiles(curves.delays[shape], ENDS)
    cuts = np.linspace(bins.edges[bins.first_lag], high, 1 + int(np.ceil(high / (high - low))))
    n_bins = min(int(np.searchsorted(bins.edges, high)), len(bins.widths))
    log, edges = node.log, bins.edges[: n_bins + 1]

    def between_cuts(by_bin: Array) -> Array:
        return np.diff(np.interp(cuts, edges, np.append(0, np.cumsum(by_bin[:n_bins]))))

    departures = []
    for source in sources.tolist():
        chance = between_cuts(node.by_chance(source))
        after = between_cuts(log.correlogram(node.rows, np.array([source]), edges)[:, 0])
        before = between_cuts(log.correlogram(log.rows(source), np.array([node.j]), edges)[:, 0])
        squares = [np.sum((seen - chance) ** 2 - seen) for seen in (before, after)]  # less the noise
        error = np.sqrt(2 * np.sum(before**2))
        departures.append(np.array([*squares, error]) / (np.sum((before - chance) ** 2 + (after - chance) ** 2) + 1))
    return departures


def _events_by_shape(n_shapes: int, node: Node) -> Array:
    return np.bincount(node.split(node.links)[0], node.theta * node.to_links(node.links), n_shapes)


def sharp_bins(nodes: Sample, curves: Curves) -> Array:
    """Those that hold much of one shape, and so many events that its form within them can be learned."""
    n_shapes = len(curves.delays)
    events = sum(nodes.map(partial(_events_by_shape, n_shapes)), np.zeros(n_shapes))
    share = curves.delays * curves.bins.widths
    caused = np.max(events[:, None] * np.where(share > SHARP_SHARE, share, 0), axis=0, initial=0)
    caused[curves.bins.widths < 3 * curves.bins.half_step] = 0  # one step cannot be cut
    best = np.argsort(-caused, kind="stable")[:MOST_SHARP]
    return best[caused[best] > SHARP_EVENTS]
