"""From a table's rows to numbers: each row's cascade, node and time, and whether it is an infection."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from glcascade.errors import InputError
from glcascade.io import names
from glcascade.io.calendar import Calendar
from glcascade.io.later import Earlier
from glcascade.io.layouts import Events
from glcascade.io.outcomes import COMPLETE, FAR, last_times, suspicious_code
from glcascade.io.table import as_text
from glcascade.io.times import TimeReader
from glcascade.io.units import Times, conversion
from glcascade.reading import LAST, NONE, NUMBERS, Reading
from glcascade.runtime.compiling import Array


class Observed(NamedTuple):
    rows: Array  # which rows of the table have a time; the next four are over those
    cascade: Array
    node: Array
    time: Array
    infected: Array
    nodes: pd.Index
    names: pd.Index  # of the cascades
    end: Array | None  # per cascade, if the rows say when it stopped being watched
    unit: str | None
    calendar: Calendar | None = None  # if the times were dates


def observe(
    events: Events,
    reader: TimeReader,
    never: str | None,
    gap: float | None,
    declared: list[str],
    where: str,
    given: Reading | None = None,
    earlier: Earlier | None = None,
) -> Observed:
    """`given` holds the user's flags. Where it lacks `never` or `gap`, those come from the `earlier` table."""
    notes, given = reader.found.notes, given or Reading()
    if earlier is not None and given.never is None:
        never = _stored_code(events, never, earlier, where)
    coded = _holds(events.time, never)
    time, stated_end, unit = _times(events, reader, coded)
    timed, named = ~np.isnan(time), (events.node != "").to_numpy(bool)
    named = named if events.cascade is None else named & (events.cascade != "").to_numpy(bool)
    if not timed.any():
        raise InputError(f"{where}: no event has a time")
    if (timed & ~named).any():
        k = int(np.argmax(timed & ~named))
        raise InputError(
            f"{events.place(events.node.index[k])}: the {'cascade' if events.node.iloc[k] else 'node'} is empty"
        )
    notes["empty cells, read as never infected" if events.wide else "rows with a missing time, left out"] = int(
        np.sum(~timed & ~coded)
    )

    node, nodes = names.encode(events.node[named], declared)
    node, time = node[timed[named]], time[timed]
    cascade, labels = _cascades(events, timed)
    reader.found.settled["complete"] = _is_complete(events, 0)
    typical = reader.found.settled["typical_time"] = float(np.median(time)) if unit is None else None
    coded_end, scale = _end_by_code(never, time, unit), 1.0
    unit = unit or given.time_unit
    if earlier is not None and earlier.times is not None:
        if not events.ordered_only:
            own = Times(reader.found.settled.get("time_form", NUMBERS), unit, typical, lambda: (cascade, time))
            scale = conversion(own, earlier.times, given.time_unit, where, reader.found)
        time, coded_end, unit = scale * time, scale * coded_end, earlier.times.unit
        stated_end = None if stated_end is None else scale * stated_end
        gap = scale * given.gap if given.gap is not None else gap
        reader.found.settled |= {"time_form": earlier.times.form, "typical_time": earlier.times.typical}
    gap = np.inf if gap is None and events.cascade is None else gap
    if gap is not None:
        cascade, labels = _cut(cascade, labels, time, gap * (1 + 1e-9 * (scale != 1)))  # converting may round up
    infected = np.ones(len(time), bool) if events.infected is None else events.infected[timed]
    watched = np.full(len(labels), np.nan)  # until when, as far as anything says
    if not infected.all():
        watched = np.where(np.bincount(cascade[~infected], minlength=len(labels)), last_times(cascade, time), np.nan)
    if never == LAST:
        watched = last_times(cascade, time)
        infected = infected & (time < watched[cascade])
    if stated_end is not None:
        late = time > stated_end[timed]
        notes["times past the end of observation, read as never infected"] = int(np.sum(late & infected))
        infected, stated = infected & ~late, last_times(cascade, stated_end[timed])
        watched = np.where(np.isfinite(stated), stated, watched)
    if never not in (None, NONE):
        reader.found.columns["never"] = never
        notes[f"times of {never!r}, read as never infected"] = int(coded.sum() if never != LAST else np.sum(~infected))
        watched = np.where(np.isnan(watched), coded_end, watched)
    elif never is None and events.state is None and events.infected is None and infected.all():
        _ask_about_codes(events, timed, cascade, node, time, 0 if earlier is None else len(earlier.nodes))
    if not infected.any():
        raise InputError(f"{where}: no row is an infection")
    calendar = reader.found.calendar and reader.found.calendar.scaled(scale)
    return Observed(timed, cascade, node, time, infected, nodes, labels, _ends(watched, cascade, time), unit, calendar)


def _is_complete(events: Events, n_nodes: int) -> bool:
    """Whether every cascade has a row for every node, of the table's own or of `n_nodes`."""
    n_cascades = 1 if events.cascade is None else events.cascade.nunique()
    return events.wide or bool(len(events.node) >= COMPLETE * n_cascades * max(events.node.nunique(), n_nodes))


def _stored_code(events: Events, code: str | None, earlier: Earlier, where: str) -> str | None:
    """A code from a table that listed every node could be a real time in one that lists only infections."""
    if events.ordered_only:
        return NONE
    could_be_time = code == LAST or pd.to_numeric(code or NONE, errors="coerce") >= 0
    if not (could_be_time and earlier.reading.complete) or _is_complete(events, len(earlier.nodes)):
        return code
    if code == LAST:
        doubtful = pd.DataFrame({"cascade": events.cascade, "time": events.time}).duplicated().any()
    else:
        doubtful = _holds(events.time, code).any()
    if doubtful:
        raise InputError(
            f"{where}: the fit's table listed every node, with {code!r} for never infected, and this one lists only "
            f"some. If the code means the same here, give --never={code}; if these are real times, --never={NONE}"
        )
    return NONE


def _holds(column: pd.Series, code: str | None) -> Array:
    """The cells that hold the code, as text or as a number."""
    if code in (None, NONE, LAST):
        return np.zeros(len(column), bool)
    text = as_text(column)
    same = (text.str.lower() == code.lower()) | (text.str.removesuffix(" 00:00:00") == code)
    return (
        (same | (pd.to_numeric(text, errors="coerce") == pd.to_numeric(code, errors="coerce")))
        .fillna(False)
        .to_numpy(bool)
    )


def _times(events: Events, reader: TimeReader, coded: Array) -> tuple[Array, Array | None, str | None]:
    """The two columns are read as one, so that they get the same origin and unit."""
    column = events.time.mask(coded) if coded.any() else events.time
    if events.end is None:
        return (read := reader.read(column))[0], None, read[1]
    both = [column, events.end] if column.dtype == events.end.dtype else [as_text(column), as_text(events.end)]
    values, unit = reader.read(pd.concat(both))
    return values[: len(column)], values[len(column) :], unit


def _cascades(events: Events, timed: Array) -> tuple[Array, pd.Index]:
    if events.cascade is None:
        return np.zeros(timed.sum(), np.int64), pd.Index([""])
    return names.encode(events.cascade[timed])


def _cut(cascade: Array, labels: pd.Index, time: Array, gap: float) -> tuple[Array, pd.Index]:
    """At pauses longer than `gap`. Piece k of cascade c is named c/k, and that of a stream k."""
    order = np.lexsort((time, cascade))
    begins = (np.diff(cascade[order], prepend=-1) != 0) | (np.diff(time[order], prepend=np.nan) > gap)
    whole, pieces = cascade[order][begins], np.empty(len(time), np.int64)
    pieces[order] = np.cumsum(begins) - 1
    number = np.arange(len(whole)) - np.searchsorted(whole, whole)
    return pieces, pd.Index([f"{name}/{k}" if name else str(k) for name, k in zip(labels[whole], number, strict=True)])


def _end_by_code(code: str | None, time: Array, unit: str | None) -> float:
    """A code just past the last time, such as the last step plus one, says how long the cascades were watched."""
    value = pd.to_numeric(code or NONE, errors="coerce")
    return value if unit is None and 0 < value - time.max() <= np.ptp(time) / FAR + 1 else np.nan


def _ends(watched: Array, cascade: Array, time: Array) -> Array | None:
    """A cascade in which every row is an infection was watched at least until its last."""
    return None if np.isnan(watched).all() else np.where(np.isnan(watched), last_times(cascade, time), watched)


def _ask_about_codes(events: Events, timed: Array, cascade: Array, node: Array, time: Array, n_nodes: int) -> None:
    if (found := suspicious_code(cascade, node, time, n_nodes)) is not None:
        k, flag = found
        row = np.flatnonzero(timed)[k]
        text = as_text(events.time.iloc[row : row + 1]).iloc[0]
        what = (
            "each cascade's last time fills many cells"
            if flag
            else f"the time {text!r} fills {np.mean(time == time[k]):.0%} of the cells"
        )
        raise InputError(
            f"{events.place(events.time.index[row])}: {what}, and may be a code for never infected. "
            f"If so, give --never={flag or text}; if these are real times, give --never={NONE}"
        )
