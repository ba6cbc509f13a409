"""The cycles in some events: peaks of the periodogram, summed over nodes, since each may keep its own hours."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from glcascade.runtime.compiling import Array

BUSIEST_NODES, MOST_PERIODS = 32, 2
MOST_BINS, BINS_PER_EVENT = 2**17, 8
PADDING = 2  # so that a peak between two frequencies loses little
FIRST_BAND = 16  # frequencies. Each later band is twice as wide, and a peak is set against its own band
# In standard deviations of the band. Held-out data judge each period later, so this only saves that work.
CLEAR_PEAK = 10.0
MOST_SKEW = 4.0  # of a band with no peak: its spread above the median, over that below
PEAK_WIDTH = 2.0  # in cycles over the whole span
SIDE_LOBES = 0.05  # of a cycle's frequency. Nodes that come and go widen its peaks by so much
REFINING_BINS = (8, 64, 512)


class Series(NamedTuple):
    times: Array  # as shares of the span
    counts: Array  # of the events at each


def find_periods(
    node: Array, time: Array, known: list[float], tick: float, fewest_cycles: int, counts: Array | None = None
) -> list[float]:
    """Those that are no harmonic of a `known` one, or of each other. Times count from the first event."""
    span = time.max()
    counts = np.ones(len(time)) if counts is None else counts
    series = _series(node, time / span, counts)
    cycles, height, is_clear = _peaks(series, min(BINS_PER_EVENT * int(counts.sum()), MOST_BINS))
    is_new = (cycles >= fewest_cycles) & (2 * tick * cycles < span) & is_clear
    for period in known:
        is_new &= ~_is_harmonic(cycles, span / period)
    found: list[float] = []
    while is_new.any() and len(found) < MOST_PERIODS:
        # A sharp beat has harmonics as high as itself, so the slowest of the high peaks is taken.
        is_high = is_new & (height >= height[is_new].max() / 2)
        is_slowest = is_high & (cycles <= cycles[is_high].min() + PEAK_WIDTH)
        best = _refined(series, cycles[np.argmax(height * is_slowest)])
        found.append(span / best)
        is_new &= ~(_is_harmonic(cycles, best) | is_slowest)
    return found


def _series(node: Array, time: Array, counts: Array) -> list[Series]:
    """The times of each of the busiest nodes, and those of all."""
    totals = np.bincount(node, counts)
    busiest = np.argsort(-totals, kind="stable")[:BUSIEST_NODES]
    return [Series(time[node == j], counts[node == j]) for j in busiest if totals[j]] + [Series(time, counts)]


def _peaks(series: list[Series], n_bins: int) -> tuple[Array, Array, Array]:
    """Frequencies, as cycles over the span; how far the power at each is above its band's; and whether clearly so."""
    n_bins = 2 ** int(np.ceil(np.log2(n_bins)))
    power = np.zeros(PADDING * n_bins // 2 + 1)
    for times, weights in series:
        counts = np.bincount(np.round(times * n_bins).astype(int), weights, n_bins + 1)
        spectrum = fft.rfft((counts - counts.mean()).astype(np.float32), PADDING * n_bins)
        own = spectrum.real**2 + spectrum.imag**2
        power += own / max(own.mean(), 1e-30)
    height, spread = np.zeros(len(power)), np.zeros(len(power))
    low, high = 0, FIRST_BAND
    while low < len(power) - 1:
        band = power[low:high]
        lower, median, upper = np.quantile(band, [0.16, 0.5, 0.84])
        height[low:high] = band - median
        # In a narrow band, one peak can fill the upper sixth by itself.
        spread[low:high] = min(upper - median, MOST_SKEW * (median - lower))
        low, high = high, 2 * high
    return np.arange(len(power)) / PADDING, height, height > CLEAR_PEAK * spread


def _is_harmonic(cycles: Array, base: float) -> Array:
    multiple = np.maximum(np.round(cycles / base), 1)
    return np.abs(cycles - multiple * base) <= PEAK_WIDTH + SIDE_LOBES * base


def _refined(series: list[Series], cycles: float) -> float:
    """The frequency nearby at which each node's events fall most into the same phases."""
    reach = 1 / PADDING
    for n_bins in REFINING_BINS:
        tried = cycles + np.linspace(-reach, reach, 17)
        scores = [sum(_concentration(times * each, counts, n_bins) for times, counts in series) for each in tried]
        cycles = tried[np.argmax(scores)]
        reach = 2 / n_bins
    return float(cycles)


def _concentration(phase: Array, weights: Array, n_bins: int) -> float:
    """Bins overlap by three quarters, so that it matters little where they begin."""
    counts = np.bincount((phase * 4 * n_bins).astype(np.int64) % (4 * n_bins), weights, 4 * n_bins)
    overlapping = np.convolve(np.concatenate([counts[-3:], counts]), np.ones(4), "valid")
    return float(overlapping @ overlapping / weights.sum())
