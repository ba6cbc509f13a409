"""The events that a fit expects of some nodes, summed over them: the integral in the likelihood."""

import numpy as np

from glcascade.models.hawkes.echoes import CONSTANT, LEVELS, OWN
from glcascade.models.hawkes.exposure import Exposure, ExposureOnCalendar, Exposures
from glcascade.models.hawkes.links import Links
from glcascade.models.hawkes.parameters import Rates
from glcascade.runtime.compiling import Array, kernel

BLOCKS = 20  # of time, over which a gain's standard error is taken


@kernel
def _by_entry(scale: Array, after: Array, curve: int, watched: Array, stream: Array, packet: Array) -> Array:
    """Nodes x entries: the node's `scale` in the entry's stream, times its mean presence under this curve."""
    result = np.empty((len(scale), len(stream)))
    for k in range(len(scale)):
        for entry in range(len(stream)):
            p = np.uint64(packet[entry])
            result[k, entry] = scale[k, np.uint64(stream[entry])] * after[k, curve, p] / watched[p]
    return result


@kernel
def _add_links(
    target: Array, source: Array, theta: Array, first: Array, events: Array, packet: Array, after: Array,
    watched: Array, weights: Array,
) -> None:  # fmt: skip
    """Each event of a pair's source gets the pair's weights, times the target's mean presence under each shape."""
    for pair in range(len(source)):
        for shape in range(theta.shape[1]):
            if theta[pair, shape]:
                curve = CONSTANT + shape
                for event in events[first[source[pair]] : first[source[pair] + 1]]:
                    presence = after[target[pair], curve, packet[event]] / watched[curve, packet[event]]
                    weights[event, curve] += theta[pair, shape] * presence


@kernel
def _add_in_entries(rate: Array, stream: Array, cell: Array, so_far: Array, presence: Array, in_entry: Array) -> None:
    """Of one node's constant `rate` in each stream: its integral up to each entry's cell, and its value there."""
    for entry in range(len(cell)):
        own, c = rate[np.uint64(stream[entry])], np.uint64(cell[entry])
        in_entry[0, entry] += own * so_far[c]
        in_entry[1, entry] += own * presence[c]


class Expected:
    """The total rate of some nodes: a weight for each event on each curve, and what the constants give."""

    def __init__(self, rates: Rates, links: Links | None, exposures: Exposures) -> None:
        """`rates` are on the log's streams. Nodes are then added, block by block."""
        self._rates = rates
        self._links = links
        self._log = log = exposures.log
        self._calendar = calendar = exposures.calendar
        self._stream = log.stream[log.cascade]
        self._shapes = rates.shapes
        self._weights = np.zeros((log.cascades.n_events, len(self._shapes)))
        self._steady = np.zeros(len(log.streams))  # the constant rate that does not follow the presence
        if calendar is not None:
            self._watched = self._shapes @ calendar.watched.T + 1e-300
            self._by_loading = [np.zeros(each.shape[::-1]) for each in calendar.entry_loadings]
            # Of the other constants: per entry, their integral up to its cell and their rate in it; and per cascade,
            # the integral up to its start and its end.
            self._in_entry = np.zeros((2, len(calendar.entry_stream)))
            self._at_ends = np.zeros((2, len(log.cascades)))

    def add(self, block: list[Exposure]) -> None:
        nodes = np.array([exposure.j for exposure in block], np.int64)
        self._steady += len(nodes) * self._rates.least
        if on_calendar := [exposure for exposure in block if isinstance(exposure, ExposureOnCalendar)]:
            self._add_curves(nodes, on_calendar)
            self._add_constants(nodes, on_calendar)
        else:
            self._add_always_there(nodes)

    def _add_always_there(self, nodes: Array) -> None:
        rates, node = self._rates, self._log.cascades.node
        terms = np.zeros_like(rates.terms)
        terms[nodes] = rates.terms[nodes]
        self._weights[:, :CONSTANT] += rates._replace(terms=terms).echo_weights(rates.factor.T)[self._stream, node]
        if self._links is not None:
            self._weights[:, CONSTANT:] += self._links.out_weights(np.bincount(nodes, minlength=len(terms)))[node]
        self._steady += terms[:, CONSTANT] @ rates.factor

    def _add_curves(self, nodes: Array, block: list[ExposureOnCalendar]) -> None:
        """Under each curve that follows an event, a node's presence is taken at its mean."""
        log, calendar, links, terms = self._log, self._calendar, self._links, self._rates.terms[nodes]
        assert calendar is not None
        shapes = self._shapes.astype(np.float32)
        after = np.empty((len(block), *self._watched.shape), np.float32)  # nodes x curves x packets
        for own_after, exposure in zip(after, block, strict=True):
            np.matmul(shapes, exposure.present.T, out=own_after)
        place, own = log.events_of(nodes)
        self._weights[own, OWN] += terms[place, OWN]
        for k, echo in enumerate(log.echoes):
            if echo.is_common and echo.loadings.size:
                scale = terms[:, k, None] * self._rates.factor[nodes]  # nodes x streams
                entries = calendar.entry_stream, calendar.entry_packet
                by_entry = _by_entry(scale, after, k, self._watched[k], *entries)
                self._by_loading[k] += by_entry.T @ (echo.loadings[nodes] / LEVELS)
                self._weights[own, k] += log.diagonals[nodes[place], k] * by_entry[place, calendar.entry[own]]
        if links is not None:
            target, pair = links.into_each(nodes)
            pairs = target, links.source[pair], links.weights[pair]
            _add_links(*pairs, *log.by_node, calendar.packet, after, self._watched, self._weights)

    def _add_constants(self, nodes: Array, block: list[ExposureOnCalendar]) -> None:
        calendar = self._calendar
        assert calendar is not None
        constant = self._rates.terms[nodes, CONSTANT, None] * self._rates.factor[nodes]
        cell = calendar.packet_cell[calendar.entry_packet]
        for own, exposure in zip(constant, block, strict=True):
            _add_in_entries(own, calendar.entry_stream, cell, exposure.so_far, exposure.presence, self._in_entry)
            self._at_ends += own[self._log.stream] * exposure.until_ends()

    @property
    def weights(self) -> Array:
        """Events x curves."""
        log, calendar, weights = self._log, self._calendar, self._weights.copy()
        if calendar is not None:
            for k, (echo, by_loading) in enumerate(zip(log.echoes, self._by_loading, strict=True)):
                weights[:, k] += np.sum(by_loading[calendar.entry] * echo.loadings[log.cascades.node], axis=1) / LEVELS
        return np.maximum(weights, 0)

    def _from_constants(self) -> tuple[Array, Array]:
        """Their events, from the start of the cascade: until each event, and until each cascade's end."""
        log, calendar = self._log, self._calendar
        assert log.cascades.end is not None
        until_event = self._steady[self._stream] * log.cascades.time
        until_end = self._steady[log.stream] * log.cascades.end
        if calendar is not None:
            until_cell, rate = self._in_entry[:, calendar.entry]
            in_cell = calendar.times + log.bins.half_step - calendar.on_grid.grid.cuts[calendar.cell]
            until_event += until_cell + rate * in_cell - self._at_ends[0, log.cascade]
            until_end += self._at_ends[1] - self._at_ends[0]
        return until_event, until_end

    def by_block(self, block: Array) -> Array:
        """A block ends with its last event, or with the cascade that this ends."""
        log, cascades, weights = self._log, self._log.cascades, self.weights
        by_event = self.since_event_before()
        for weight, integral in zip(weights.T, self._rates.integrals, strict=True):
            unexplained = integral[log.bins.first_lag] * (cascades.time == 0)  # ties with an event that opens a cascade
            by_event += log.count * weight * (np.interp(log.lifetimes, log.bins.edges, integral) - unexplained)
        until_event, after_last = self._from_constants()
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
        until_event = self._from_constants()[0]
        return np.where(is_first, until_event, np.diff(until_event, prepend=0.0))
