"""The events that a fit expects of some nodes, summed over them: the integral in the likelihood."""

from functools import cached_property

import numpy as np

from glcascade.models.hawkes.echoes import CONSTANT
from glcascade.models.hawkes.exposure import Exposure, ExposureOnCalendar, Exposures
from glcascade.models.hawkes.links import Links
from glcascade.models.hawkes.parameters import Rates
from glcascade.models.hawkes.reaching import Reaching, Totals
from glcascade.runtime.compiling import Array

BLOCKS = 20  # of time, over which a gain's standard error is taken


class Expected:
    """The total rate of some nodes: a weight for each event on each curve, and what the constants give."""

    def __init__(self, rates: Rates, links: Links | None, exposures: Exposures) -> None:
        """`rates` are on the log's streams. All the nodes are then added, before anything is asked."""
        self._rates = rates
        self._links = links
        self._log = exposures.log
        self._is_added = np.zeros(len(rates.terms), bool)
        self._reaching = exposures.calendar and Reaching(rates, links, exposures.calendar)

    def add(self, exposure: Exposure) -> None:
        self._is_added[exposure.j] = True
        if self._reaching and isinstance(exposure, ExposureOnCalendar):
            self._reaching.add(exposure)

    @property
    def weights(self) -> Array:
        """Events x curves."""
        return self._totals.weights

    @cached_property
    def _totals(self) -> Totals:
        cascades = self._log.cascades
        assert cascades.end is not None
        weights, until_event, until_end = self._reaching.finish() if self._reaching else self._always_there()
        least = self._is_added.sum() * self._rates.least
        return Totals(weights, until_event + least * cascades.time, until_end + least * cascades.end)

    def _always_there(self) -> Totals:
        log, rates, cascades = self._log, self._rates, self._log.cascades
        assert cascades.end is not None
        stream, terms = log.stream[log.cascade], rates.terms * self._is_added[:, None]
        weights = np.zeros((cascades.n_events, len(rates.shapes)))
        weights[:, :CONSTANT] = rates._replace(terms=terms).echo_weights(rates.factor.T)[stream, cascades.node]
        if self._links is not None:
            weights[:, CONSTANT:] = self._links.out_weights(1.0 * self._is_added)[cascades.node]
        steady = terms[:, CONSTANT] @ rates.factor
        return Totals(np.maximum(weights, 0), steady[stream] * cascades.time, steady[log.stream] * cascades.end)

    def by_block(self, block: Array) -> Array:
        """A block ends with its last event, or with the cascade that this ends."""
        log, cascades, weights = self._log, self._log.cascades, self.weights
        by_event = self.since_event_before()
        for weight, integral in zip(weights.T, self._rates.integrals, strict=True):
            unexplained = integral[log.bins.first_lag] * (cascades.time == 0)  # ties with an event that opens a cascade
            by_event += log.count * weight * (np.interp(log.lifetimes, log.bins.edges, integral) - unexplained)
        until_event, after_last = self._totals.until_event, self._totals.until_end.copy()
        after_last[cascades.sizes > 0] -= until_event[cascades.start[1:][cascades.sizes > 0] - 1]
        last_block = np.append(0, block)[cascades.start[1:]]
        total = np.bincount(block, by_event, BLOCKS) + np.bincount(last_block, after_last, BLOCKS)
        for first in np.setdiff1d(1 + np.flatnonzero(np.diff(block)), cascades.start):
            carried = self._still_to_come(weights, first)
            total[block[first - 1]] -= carried
            total[block[first]] += carried
        return total

    def _still_to_come(self, weights: Array, first: int) -> float:
        """The effects of the events before this one that come after the last of them."""
        log, time = self._log, self._log.cascades.time
        causes = slice(log.moments(np.array([first])).oldest[0], first)
        age = time[first - 1] - time[causes] + log.bins.half_step
        total = 0.0
        for weight, integral in zip(weights[causes].T, self._rates.integrals, strict=True):
            so_far, in_all = (np.interp(delay, log.bins.edges, integral) for delay in (age, log.lifetimes[causes]))
            total += (log.count[causes] * weight) @ (in_all - so_far)
        return total

    def since_event_before(self) -> Array:
        """The events that the constants give in the wait before each event."""
        is_first = np.diff(self._log.cascade, prepend=-1) != 0
        until_event = self._totals.until_event
        return np.where(is_first, until_event, np.diff(until_event, prepend=0.0))
