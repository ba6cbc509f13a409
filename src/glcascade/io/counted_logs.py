"""Make a log with counts, from rows that state them or from copies of rows."""

from dataclasses import replace

import numpy as np

from glcascade.cascades import Cascades, series_of
from glcascade.io import counts
from glcascade.io.findings import TIES, Findings
from glcascade.io.later import Earlier
from glcascade.io.layouts import Events
from glcascade.io.observed import Observed
from glcascade.reading import Reading
from glcascade.runtime.compiling import Array


def with_counts(
    events: Events, reading: Reading, stored: Reading | None, delimiter: str | None, found: Findings
) -> tuple[Events, Array]:
    """The rows that have a count, and their counts. A zero is no event, but shows that the log was still watched."""
    assert events.count is not None
    decimal = reading.decimal or (stored.decimal if stored and stored.delimiter == delimiter else None)
    count = counts.read_counts(events.count, events.place_of_count or events.place, delimiter, decimal, found)
    is_event = count > 0 if events.infected is None else (count > 0) & events.infected
    kept = ~np.isnan(count) if reading.gap is None else is_event  # a run of zeros is a pause
    found.notes["counts of zero, read as time with no events"] = int(np.sum(count == 0))
    return replace(events, infected=is_event).keeping(kept), count[kept]


def log_of_counts(observed: Observed, count: Array, where: str, found: Findings, repeats: bool | None) -> Cascades:
    series = observed.cascade * len(observed.nodes) + observed.node
    if counts.look_cumulative(series, observed.time, count):
        found.warnings.append(
            f"{where}: each node's counts almost never fall, so they may be running totals. They were read as new "
            "events at each time; if they are totals, give their differences instead."
        )
    order = np.lexsort((observed.time, series))
    order = order[observed.infected[order]]
    first, count = counts.merged(series[order], observed.time[order], count[order])
    found.notes["rows for a node and time that another row has too; their counts are added"] = len(order) - len(first)
    cascade, node, time = (column[order[first]] for column in (observed.cascade, observed.node, observed.time))
    log = Cascades.from_events(
        cascade, node, time, observed.nodes, len(observed.names), names=observed.names, end=observed.end, count=count
    )
    log = log if log.sizes.all() else log[log.sizes > 0]
    found.notes[f"rows with a count, which stand for {log.counts.sum():,.0f} events"] = log.n_events
    if repeats is False:
        log = log.first_events()
        found.notes |= log.notes
    return log


def with_copies_merged(log: Cascades, earlier: Earlier | None, found: Findings) -> Cascades:
    """If the log has a row for each case, or if the earlier one had counts."""
    series = series_of(log)
    first, count = counts.merged(series, log.time, log.counts)
    if earlier is None or earlier.times is None:
        are_mostly_repeats = len(first) > 2 * len(np.unique(series))
        is_wanted = are_mostly_repeats and counts.has_a_row_per_case(count, log.time)
    else:
        is_wanted = earlier.reading.merged or earlier.reading.states_counts
    if not is_wanted:
        return log
    is_first = np.zeros(log.n_events, bool)
    is_first[first] = True
    found.settled["merged"] = True
    found.notes[f"rows once copies are merged into counts, which stand for {log.n_events:,} events"] = len(first)
    del found.notes[TIES]
    return replace(log.keeping(is_first), count=count, reading=replace(log.reading, merged=True))
