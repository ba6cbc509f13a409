"""Read and write cascades."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from glcascade.cascades import REPEATS, Cascades, series_of
from glcascade.errors import InputError, ReadingWarning, as_switch, warn
from glcascade.io import counts, doubts, names
from glcascade.io.counted_logs import log_of_counts, with_copies_merged, with_counts
from glcascade.io.findings import LONE_SOURCES, TIES, Findings
from glcascade.io.given_times import find_given_times, for_csv
from glcascade.io.later import ROLES, Earlier
from glcascade.io.layouts import Events, to_events
from glcascade.io.nodes import read_nodes
from glcascade.io.observed import Observed, observe
from glcascade.io.outcomes import Outcomes
from glcascade.io.output import write_csv
from glcascade.io.parquet_cells import ParquetCells
from glcascade.io.recognition import recognise
from glcascade.io.request import Request
from glcascade.io.sources import open_source
from glcascade.io.table import Table
from glcascade.io.times import TimeReader
from glcascade.reading import FLAGS, NONE, Reading
from glcascade.runtime import limits
from glcascade.runtime.compiling import Array
from glcascade.runtime.memory import require_memory, return_freed_memory
from glcascade.settings import Settings

MOST = 0.5  # with more of its events repeats than this share, a table is read as a log
FEWEST_REPEATS = 50  # with fewer, no log is worth the name
BYTES_PER_ROW = 100  # at least, to read a long Parquet table
EVERY_STEP = 0.9  # the share of repeats, one step after the last, from which they are taken for states


def read_cascades(
    source: Any,
    *,
    nodes: str | PathLike[str] | Iterable[Any] | None = None,
    recurrent: bool = False,
    like: Cascades | Earlier | Mapping[str, str] | None = None,
    repeats: bool | None = None,
    workers: Any = None,
    **flags: Any,
) -> Cascades:
    """Read a path, an open file, any data frame, or (cascade, node, time) tuples. docs/input.md has the rules.

    nodes      a list or a file of nodes, to add those that were never infected
    recurrent  read rows with no state column as the blue steps of a voter model
    like       cascades read before, or their `columns`: read as those were, and into their unit of time
    repeats    keep every event of a node, as a log, and not only its first; by default, where repeats are the rule
    workers    as for `infer`: each reads its own parts of a Parquet file or folder
    flags      cascade, node, time, count, state, infected, censored, end, never, gap, layout, header, sheet,
               delimiter, decimal, date_order, clock, time_unit and encoding, as on the command line
    """
    given, recurrent = Reading.of(**flags), as_switch("recurrent", recurrent)
    repeats = None if repeats is None else as_switch("repeats", repeats)
    if like is None:
        return _read(source, given, None, nodes, recurrent, repeats, workers)
    earlier, repeats = Earlier.of(like), getattr(like, "repeats", False) if repeats is None else repeats
    try:
        return _read(earlier.as_rows(source), given, earlier, nodes, recurrent, repeats, workers)
    except InputError as error:
        if "--" not in str(error) or not (stored := earlier.reading.as_flags()):
            raise
        raise InputError(f"{error}. (The fit's own events were read with {stored})") from None


def read_keeping_repeats(
    source: Any, least_share: float, nodes: Any = None, workers: Any = None, **flags: Any
) -> Cascades:
    """As a log even if its repeats are only this share of the events, for a caller that will judge them itself."""
    return _read(source, Reading.of(**flags), None, nodes, False, None, workers, least_share)


def _read(
    source: Any,
    given: Reading,
    earlier: Earlier | None,
    nodes: Any,
    recurrent: bool,
    repeats: bool | None,
    workers: Any,
    least_share: float = MOST,
) -> Cascades:
    stored = None if earlier is None else earlier.reading
    opened = open_source(source, given.encoding, given.sheet, stored, lazily=True)
    table, layout, listed, labels = recognise(opened, given, earlier)
    found, heading = opened.found, tuple(table.names)
    del opened  # and with it the file's text
    reading = given if earlier is None else earlier.resolved(given, table)

    columns = {role: getattr(reading, role) for role in ROLES}
    outcomes = Outcomes(reading.infected, reading.censored, reading.end, reading.never, reading.unused, stored)
    repeats = False if repeats is None and (recurrent or reading.gap is not None) else repeats
    request = Request(
        columns,
        reading.state,
        "long" if layout else reading.layout,
        outcomes,
        reading.gap is not None,
        earlier,
        repeats,
        reading.count,
        given.date_order,
        recurrent,
    )
    events, room = _events_of(table, request, found, Settings(workers=workers).workers)
    count = None
    if events.count is not None:
        listed = (*listed, *filter(None, events.node.unique()))  # also those with no event
        events, count = with_counts(events, reading, stored, table.delimiter, found)
    if recurrent and events.state is None:
        events.state = np.ones(len(events.time), bool) if count is None else count > 0
        events.infected = events.infected if count is None else None

    declared = [names.canonical(name) for name in [*listed, *read_nodes(nodes, given.encoding)]]
    unit = earlier.times.unit or earlier.times.epoch_unit if earlier and earlier.times else None
    reader = TimeReader(
        events.place, table.delimiter, given.decimal, given.date_order, found, given.clock, stored, unit
    )
    observed = observe(events, reader, reading.never, reading.gap, declared, table.where, given, earlier)
    limits.check(table.where, "nodes", len(observed.nodes), room * limits.MAX_NODES)
    return_freed_memory(len(events.time))
    if count is not None and not recurrent:
        cascades = log_of_counts(observed, count[observed.rows], table.where, found, repeats)
    else:
        cascades = _assemble(events, observed, table.where, found, repeats, least_share)
        if cascades.repeats and reading.count != NONE:
            cascades = with_copies_merged(cascades, earlier, found)
    if not events.ordered_only:
        cascades = replace(cascades, given=find_given_times(cascades, observed, events.time))
    if labels is not None and len(set(labels)) == len(labels) and reading.gap is None and events.cascade is not None:
        cascades = replace(cascades, names=pd.Index(labels)[cascades.labels.astype(int)])

    if earlier is None:
        doubts.ask_if_pointless(cascades, table, [role for role in ROLES if columns[role] is None], found)
    doubts.note(cascades, events, observed, found)
    for warning in found.warnings:
        warn(warning, ReadingWarning)
    settled: dict[str, Any] = (
        found.settled | {"heading": heading, "delimiter": table.delimiter} | ({"layout": layout} if layout else {})
    )
    return replace(
        cascades,
        notes=found.counts,
        time_unit=observed.unit,
        columns=found.columns,
        warnings=tuple(found.warnings),
        reading=replace(reading, **settled),
    )


def _events_of(table: Table, request: Request, found: Findings, workers: Any) -> tuple[Events, int]:
    """With the factor on the limits of size, which are wider for what workers read."""
    if not isinstance(table.cells, ParquetCells):
        events = to_events(table, request, found)
        limits.check(table.where, "events", len(events.time), limits.MAX_EVENTS)
        return events, 1
    room, n_rows = 1 if workers is None else limits.ROOM_ON_WORKERS, table.cells.n_rows
    limits.check(table.where, "rows", n_rows, room * limits.MAX_EVENTS, "--workers can read more" * (room == 1))
    require_memory(f"{table.where}: reading {n_rows:,} rows", BYTES_PER_ROW * n_rows, "use fewer rows")
    with table.cells.on_workers(workers, found):
        return to_events(table, request, found), room


def as_cascades(source: Any, **options: Any) -> Cascades:
    """`source` itself, or what `read_cascades` makes of it."""
    if isinstance(source, np.ndarray):
        raise InputError("cascades is an array; if it holds times, cascades x nodes, use Cascades.from_times")
    if isinstance(source, Cascades) and (flags := [name for name in FLAGS if options.get(name) is not None]):
        raise InputError(f"{flags[0]} says how to read a table, and these cascades are read already")
    cascades = source if isinstance(source, Cascades) else read_cascades(source, **options)
    if not cascades.n_events:
        raise InputError("cascades holds no events")
    if options.get("repeats") is False and cascades.repeats:
        return cascades.first_events()
    return replace(cascades, repeats=True) if options.get("repeats") and not cascades.repeats else cascades


def _assemble(
    events: Events, observed: Observed, where: str, found: Findings, repeats: bool | None, least_share: float
) -> Cascades:
    rows = slice(None) if observed.infected.all() else observed.infected  # a slice copies nothing
    cascade, node, time = observed.cascade[rows], observed.node[rows], observed.time[rows]
    nodes, n, notes = observed.nodes, len(observed.names), found.notes
    if events.state is not None:
        sequences = _state_sequences(cascade, node, time, events.state[observed.rows], nodes, n, where, notes)
        return replace(sequences, names=observed.names)
    log = Cascades.from_events(cascade, node, time, nodes, n, names=observed.names, end=observed.end, repeats=True)
    if repeats is None:  # a panel lists a node again for as long as it stays infected
        repeats = events.infected is None and _is_a_log(log, least_share)
    cascades = log if repeats else log.first_events()
    notes[REPEATS] = log.n_events - cascades.n_events
    notes[TIES] = int(np.sum((np.diff(cascades.time) == 0) & (np.diff(cascades.cascade) == 0)))
    notes[LONE_SOURCES] = int(np.sum(cascades.sizes == 1))
    return cascades if cascades.sizes.all() else cascades[cascades.sizes > 0]


def _is_a_log(rows: Cascades, least_share: float) -> bool:
    """Whether enough of the rows are repeats.

    A copy of a row is no repeat, and nor is a state listed at every step. But a state is not listed thrice at one step.
    """
    series = series_of(rows)
    time = rows.time[np.argsort(series, kind="stable")]
    series.sort()
    again = np.flatnonzero(series[1:] == series[:-1])
    n_first = len(series) - len(again)
    waits = time[again + 1] - time[again]
    waits = waits[waits > 0]
    if len(waits) <= max(least_share * (n_first + len(waits)), FEWEST_REPEATS):
        return False
    if np.mean(np.isclose(waits, waits.min(), rtol=0.1)) < EVERY_STEP:
        return True
    _, n_copies = counts.merged(series, time, np.ones(len(time)))
    return counts.has_a_row_per_case(n_copies, time, at_least=3)


def _state_sequences(
    cascade: Array, node: Array, time: Array, blue: Array, nodes: pd.Index, n: int, where: str, notes: dict[str, int]
) -> Cascades:
    rows = pd.DataFrame({"cascade": cascade, "node": node, "time": time, "blue": blue}).drop_duplicates()
    notes["repeated rows, counted once"] = len(time) - len(rows)
    if (both := rows.duplicated(["cascade", "node", "time"])).any():
        clash = rows[both].iloc[0]
        raise InputError(f"{where}: node {nodes[int(clash['node'])]!r} has both states at time {clash['time']:g}")
    events, steps = (
        rows[rows["blue"]],
        np.diff(np.unique(time - rows.groupby("cascade")["time"].min().to_numpy()[cascade])),
    )
    cascades = Cascades.from_events(events["cascade"], events["node"], events["time"], nodes, n, recurrent=True)
    # Steps after the first all-red one say nothing.
    last_row, last_blue = rows.groupby("cascade")["time"].max().to_numpy(), cascades.time_range()[1]
    return replace(cascades, end=np.minimum(last_row, last_blue + (steps.min() if len(steps) else 0)))


def write_cascades(cascades: Cascades, path: str | PathLike[str]) -> None:
    """A long CSV. State sequences list their blue steps, and one red row where a cascade ends all red.

    Times that were read are also written as they were given.
    """
    table = for_csv(cascades.to_frame(given=True))
    if cascades.recurrent and cascades.end is not None:
        died = np.flatnonzero(cascades.end > cascades.time_range()[1])
        red = pd.DataFrame({"cascade": died, "node": cascades.nodes[:1].repeat(len(died)), "time": cascades.end[died]})
        table = pd.concat([table.assign(state=1), red.assign(state=0)]).sort_values(["cascade", "time"], kind="stable")
    if (table["time"] % 1 == 0).all():
        table["time"] = table["time"].astype(np.int64)
    if cascades.names is not None:
        table["cascade"] = cascades.names[table["cascade"]]
    write_csv(table, path, text_columns=["cascade", "node"])
