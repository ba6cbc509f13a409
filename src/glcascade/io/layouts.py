"""Long, wide and state tables, each brought to one long table of cascade, node and time."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glcascade.errors import InputError
from glcascade.io import outcomes
from glcascade.io.columns import Given, describe, find_columns, match, words
from glcascade.io.contents import holds_numbers
from glcascade.io.count_column import columns_with_counts, named_like_counts
from glcascade.io.count_grid import CountGrid, find_count_grid
from glcascade.io.findings import Findings
from glcascade.io.grouping import guess_cascade
from glcascade.io.later import ROLES, WIDE, order_as_times
from glcascade.io.outcomes import Outcomes, is_binary, states
from glcascade.io.request import Request
from glcascade.io.sources import TEXT
from glcascade.io.table import Table, as_text, fits
from glcascade.io.times import CLOCK, MISSING, are_dates
from glcascade.reading import NONE, TIME_ROWS
from glcascade.runtime import limits
from glcascade.runtime.compiling import Array

LINE_LIST = 4  # a wide table with no more columns than this may be the dates of one outbreak

SHORTEST_LOG = 100  # rows; fewer, with no cascade column, are more likely a sample that needs a question


@dataclass
class Events:
    cascade: pd.Series | None  # None in a stream, which is yet to be cut
    node: pd.Series
    time: pd.Series  # not yet parsed
    place: Callable[[Any], str]  # from a label of these series' index
    state: Array | None = None
    infected: Array | None = None  # false on rows that record a non-event
    end: pd.Series | None = None  # of observation; not yet parsed
    wide: bool = False
    ordered_only: bool = False  # the table had no times, so these are made up, in the earlier unit
    count: pd.Series | None = None  # how many events each row stands for; not yet parsed
    place_of_count: Callable[[Any], str] | None = None  # if that has a column to name, too

    def keeping(self, rows: Array) -> "Events":
        columns = {
            name: getattr(self, name) for name in ("cascade", "node", "time", "state", "infected", "end", "count")
        }
        return replace(self, **{name: column[rows] for name, column in columns.items() if column is not None})


def to_events(table: Table, request: Request, found: Findings) -> Events:
    if not len(table.cells):
        raise InputError(f"{table.where}: no events under the header")
    given, layout = request.given, request.layout
    one_stream = given["cascade"] == NONE and NONE not in table.names
    if one_stream and layout in WIDE:
        raise InputError(f"{table.where}: --layout {layout} has a cascade in each row or column, so not --cascade none")
    count = None if request.count == NONE and NONE not in table.names else request.count
    if count is not None and layout in (*WIDE, TIME_ROWS):
        raise InputError(
            f"{table.where}: --count names a column of a long table, so it cannot go with --layout {layout}"
        )
    if count is not None and request.state is not None:
        raise InputError(f"{table.where}: rows have either a count or a state, so give only one of --count and --state")

    joined = _join_times(table) if given["time"] is None and layout not in WIDE else None
    if (grid := find_count_grid(table, request, joined)) is not None:
        return _count_grid(table, grid, found)
    may_be_wide = layout is None and not (one_stream or request.stream or request.repeats or count)
    if (layout in WIDE or may_be_wide) and (rows := _wide_rows(table, given, layout)):
        return _wide(table, *rows, layout is None, found)

    roles = dict(given)
    if one_stream or (request.stream and not given["cascade"]):
        del roles["cascade"]
    given_too = ({"state": request.state} if request.state else {}) | ({"time": joined} if joined else {})
    if count is not None:
        given_too["count"] = count
    used = find_columns(table, roles | given_too, request.outcomes.ignored)
    if (counted := columns_with_counts(table, used, "cascade" in roles, request, found)) is not None:
        if missing := [role for role in ("node", "time") if role not in counted]:
            raise InputError(_cannot_tell(table, missing))
        return _long(table, counted, request.outcomes, found)
    free, missing = outcomes.free_columns(table, used, request.outcomes), [role for role in roles if role not in used]
    if missing == ["node"] and len(free) > 1 and all(is_binary(table.text(k)) for k in free):
        found.columns |= {role: table.names[k] for role, k in used.items()} | {"node": "every other column"}
        found.settled |= {role: table.names[k] for role, k in used.items()}
        return _state_grid(table, used, free)
    if "cascade" in missing:
        _ask_if_pairs(table, used, free)
    flags = request.outcomes
    claimed = [words(flag.partition("=")[0]) for flag in (flags.infected, flags.censored, flags.end) if flag]
    free = [k for k in free if words(table.names[k]) not in claimed]
    if request.count == NONE:
        free = [k for k in free if k not in named_like_counts(table, used, free)]
    if missing == ["cascade", "node"] and len(free) == 1 and _is_node_of_a_log(table, free[0]):
        used[missing.pop()] = free.pop()
    may_be_one_stream = missing == ["cascade"] and _is_one_stream(table, used["node"], request.repeats)
    if missing == ["cascade"] and (k := guess_cascade(table, used["node"], free, may_be_one_stream, found)) is not None:
        used[missing.pop()] = k
    # A later file may be too short to show what its third column is, but then the fit has told that it needs one.
    needs_column = not may_be_one_stream or (request.earlier is not None and len(table.cells) < SHORTEST_LOG)
    if needs_column and len(missing) == len(free) == 1 and _can_be(missing[0], table, free[0]):
        used[missing.pop()] = free.pop()
    if request.earlier is not None and missing and "node" not in missing and not free:
        return _partial(table, used, missing, request, found)
    if missing and not may_be_one_stream:
        raise InputError(_cannot_tell(table, missing))
    return _long(table, used, request.outcomes, found)


def _is_one_stream(table: Table, node: int, repeats: bool | None) -> bool:
    if repeats is None:
        return len(table.cells) >= max(SHORTEST_LOG, 2 * table.key(node).nunique() + 1)
    return repeats


def _is_node_of_a_log(table: Table, k: int) -> bool:
    """For the only column beside the time. Numbers there could be one series of counts or of measurements."""
    return _can_be("node", table, k) and _is_one_stream(table, k, None) and not holds_numbers(table, k)


def _ask_if_pairs(table: Table, used: dict[str, int], free: list[int]) -> None:
    """A second column of nodes is no column of cascades, unless each cascade is named after a node of its own."""
    node = table.text(used["node"]) if "node" in used else pd.Series("", table.cells.index)
    for k in free:
        other, name = table.text(k), table.names[k]
        values = set(other[:1000])
        # Any two kinds of id may both count from 1, so numbers need a telling name too.
        shared = [value for value in values & set(node.unique()) if match(name, "source") or not value.isdecimal()]
        rooted = 2 * other[other == node].nunique() > other.nunique()
        if match(name, "target") > 1 or (2 * len(shared) > len(values) and not rooted):
            raise InputError(
                f"{table.where}: this looks like a log of pairs, with a second node in column {table.names[k]!r}. "
                "Such a log already says who reached whom, and holds no cascades. If that column does name the "
                f"cascades, give --cascade {table.names[k]!r}; to ignore it, give --node and --cascade {NONE}"
            )


def _partial(table: Table, used: dict[str, int], missing: list[str], request: Request, found: Findings) -> Events:
    """A later table with no cascades is one cascade, and one with no times is in the order of its rows."""
    assert request.earlier is not None
    if "cascade" in missing:
        found.notes["rows with no cascade, read as one cascade"] = len(table.cells)
    if "time" in missing:
        found.notes["rows with no time, read in the order given and a typical pause apart"] = len(table.cells)
        _replace_columns(table, [], order_as_times(table, request.earlier))
        used["time"] = len(table.names) - 1
    return replace(_long(table, used, request.outcomes, found), ordered_only="time" in missing)


def _can_be(role: str, table: Table, k: int) -> bool:
    """Whether the one column that is left over may take the one role that is."""
    sample = as_text(table.head(k, 200))
    return not outcomes.looks_like_outcome(table.names[k], sample) and (role == "time" or not are_dates(sample).any())


def _cannot_tell(table: Table, missing: list[str]) -> str:
    flags = ", ".join(f"--{role}" for role in missing)
    other_ways = "give --layout for a wide table or one with a cascade on each line"
    if missing == ["cascade"]:
        other_ways = (
            f"give --cascade {NONE} for one stream of events, or --gap LENGTH to cut it at longer pauses "
            "(--gap inf for a single outbreak)"
        )
    elif "cascade" in missing:
        other_ways += f". For a log with one stream, give --cascade {NONE}"
    if "node" in missing:
        other_ways += f". For a column of counts for each node, give --layout {TIME_ROWS}"
    return (
        f"{table.where}: cannot tell which column is the {' or the '.join(missing)}; {describe(table)}. "
        f"Name them with {flags} (by number with --no-header), or {other_ways}"
    )


def _long(table: Table, used: dict[str, int], flags: Outcomes, found: Findings) -> Events:
    if "count" in used and not (flags.infected or flags.censored):
        flags = replace(flags, infected=NONE)  # the counts say which rows are events
    if "state" not in used and "cascade" in used and not (flags.infected or flags.censored):
        free = [k for k in outcomes.free_columns(table, used, flags) if match(table.names[k], "state") >= 2]
        colours = [k for k in free if is_binary(table.text(k)) and not (table.text(k) == "2").any()]
        if colours and table.keys([used["cascade"], used["node"]]).duplicated().any():
            used["state"] = colours[0]
    cascade = table.labels(used["cascade"]) if "cascade" in used else None
    events = Events(cascade, table.labels(used["node"]), table.cells[used["time"]], table.place)
    if "count" in used:
        events.count = table.cells[used["count"]]
    if "state" in used:
        events.state = states(table.text(used["state"]), table.place)
    else:
        if (end := outcomes.end_column(table, used, flags)) is not None:
            used["end"], events.end = end, table.cells[end]
        if (infected := outcomes.infections(table, used, flags, found)) is not None:
            name = table.names[used.get("infected", used.get("censored", 0))]
            events.infected, found.notes[f"rows that are not infections, by {name!r}"] = (
                infected,
                int(np.sum(~infected)),
            )
    found.columns |= {role: table.names[used[role]] for role in dict.fromkeys([*ROLES, *used]) if role in used}
    unused = [name for k, name in enumerate(table.names) if k not in used.values()]
    found.notes[f"other columns, not used: {', '.join(map(repr, unused[:6]))}"] = len(unused)
    found.settled |= {role: table.names[used[role]] for role in (*ROLES, "count", "state", "end") if role in used}
    found.settled |= {"layout": "long", "unused": tuple(unused)}
    return events


def _join_times(table: Table) -> str | None:
    """Where the date is spread over columns, or the time of day has its own, put one column in their place."""
    by_name = {" ".join(words(name)): k for k, name in enumerate(table.names)}
    parts = [by_name[name] for name in ("year", "month", "day") if name in by_name]
    if "year" in by_name and "month" in by_name and not {"date", "timestamp", "datetime"} & set(by_name):
        pieces = [table.text(k).str.zfill(2).mask(table.text(k) == "") for k in parts]
        _replace_columns(table, parts, pieces[0].str.cat(pieces[1:], sep="-"))
    timely = [k for k, name in enumerate(table.names) if match(name, "time") and match(name, "end") < 2]
    samples = {k: (text := as_text(table.head(k, 200)))[text != ""] for k in timely} if len(timely) > 1 else {}
    clocks = [k for k, text in samples.items() if len(text) and fits(text, CLOCK).all()]
    days = {k: text.str.removesuffix(" 00:00:00") for k, text in samples.items()}
    dates = [k for k, text in days.items() if len(text) and are_dates(text).all() and not text.str.contains(":").any()]
    if len(clocks) == len(dates) == 1:
        date, clock = table.text(dates[0]).str.removesuffix(" 00:00:00"), table.text(clocks[0])
        _replace_columns(table, [*dates, *clocks], (date + " " + clock).mask(date.str.lower().isin(MISSING)))
    return table.names[-1] if len(table.names) < len(by_name) and " + " in table.names[-1] else None


def _replace_columns(table: Table, old: list[int], new: pd.Series) -> None:
    kept = [k for k in range(len(table.names)) if k not in old]
    table.cells = pd.concat([table.cells[kept], new], axis=1).set_axis(range(len(kept) + 1), axis=1)
    table.names = [*(table.names[k] for k in kept), " + ".join(table.names[k] for k in old)]


def _wide_rows(table: Table, given: Given, layout: str | None) -> tuple[str, int] | None:
    """What the rows of a wide table are, and the column that names them; None for a long table."""
    named = [role for role in ROLES if given[role] is not None]
    if layout is not None:
        role = layout.removesuffix("-rows")
        return role, find_columns(table, {role: given[role]})[role] if given[role] else 0
    # One column names a role, where a long table would have three.
    found = find_columns(table, {role: given[role] for role in named})
    for k, name in enumerate(table.names):
        roles = [role for role in ROLES if match(name, role) >= (2 if k and role != "time" else 1)]
        if roles and k not in found.values():
            found |= {roles[0] if roles[0] not in found else f"another {roles[0]}": k}
    if not found and table.names[0] in ("", "Unnamed: 0"):
        found = {"node": 0}
    if len(found) != 1 or "time" in found or len(table.names) < 2:
        return None
    ((role, column),) = found.items()
    return (role, column) if table.text(column).is_unique else None


def _wide(table: Table, role: str, label_column: int, guessed: bool, found: Findings) -> Events:
    remarks = [k for k in range(len(table.names)) if k != label_column and _is_prose(table.head(k, 1000))]
    columns = [k for k in range(len(table.names)) if k != label_column and k not in remarks]
    if not columns:
        raise InputError(f"{table.where}: no column holds times; {describe(table)}")
    if not all(table.names[k] for k in columns):
        raise InputError(f"{table.where}: a column of the wide table has no name in the header")
    if table.text(label_column).iloc[-1].casefold() in ("total", "sum", "grand total"):
        raise InputError(f"{table.place(table.cells.index[-1])}: this looks like a row of totals; remove it")
    if guessed and role == "node" and _is_line_list(table, columns):
        raise InputError(
            f"{table.where}: this looks like one outbreak with a row per case, and not a cascade per column. If so, "
            "name the onset with --time and give --gap inf; if not, give --layout node-rows"
        )
    if guessed and role == "node" and _could_be_counts_by_date(table, columns):
        found.warnings.append(
            f"{table.where}: each column was read as a cascade, and each cell as a time. If the cells count events "
            "on those dates, transpose the table to a row for each date; if not, give --layout node-rows."
        )
    other = "cascade" if role == "node" else "node"
    found.columns |= {role: table.names[label_column], other: "every other column"}
    found.settled |= {role: table.names[label_column], "layout": f"{role}-rows"}
    found.notes[f"rows of a wide table, read as {role}s (see --layout)"] = len(table.cells)
    found.notes[f"columns of text, not used: {', '.join(repr(table.names[k]) for k in remarks[:6])}"] = len(remarks)
    rows, cells, place = _melt(table, columns)
    labels = {role: table.labels(label_column).iloc[rows].reset_index(drop=True), other: _headers(table, columns)}
    return Events(labels["cascade"], labels["node"], cells, place, wide=True)


def _could_be_counts_by_date(table: Table, columns: list[int]) -> bool:
    heading = pd.Series([table.names[k] for k in columns], dtype=TEXT)
    return bool(are_dates(heading).mean() > 0.5 and fits(table.text(columns[-1]), r"\d+(?:\.0+)?").all())


def _is_prose(column: pd.Series) -> bool:
    text = as_text(column)
    text = text[~text.str.lower().isin(MISSING)]
    return len(text) > 0 and not (fits(text, r"(?:[^A-Za-z]*\d|[Qq]\d|(?i:never)).*") | are_dates(text)).any()


def _is_line_list(table: Table, columns: list[int]) -> bool:
    """A few columns with words for names, which hold dates or come in one order on every row: stages of an illness."""
    if any(re.search(r"\d|^.$", table.names[k]) for k in columns) or not len(columns) <= LINE_LIST < len(table.cells):
        return False
    dated = [are_dates(table.text(k)).any() for k in columns]
    numbers = table.cells[columns].apply(pd.to_numeric, errors="coerce").dropna()
    always_ordered = (
        len(numbers) > LINE_LIST and len(np.unique(numbers.to_numpy(float).argsort(kind="stable"), axis=0)) == 1
    )
    return any(dated) or always_ordered


def _state_grid(table: Table, found: dict[str, int], columns: list[int]) -> Events:
    """A row per cascade and step, and a column of states per node."""
    rows, cells, place = _melt(table, columns)
    repeated = {role: table.text(k).iloc[rows].reset_index(drop=True) for role, k in found.items()}
    blue = states(cells.astype(TEXT), place)
    return Events(repeated.get("cascade"), _headers(table, columns), repeated["time"], place, blue)


def _count_grid(table: Table, grid: CountGrid, found: Findings) -> Events:
    """A row per time, and a column of counts per node."""
    node_names = pd.Index([table.names[k] for k in grid.nodes])
    if not node_names.is_unique:
        raise InputError(f"{table.where}: two columns are named {node_names[node_names.duplicated()][0]!r}")
    named = {role: table.names[k] for role, k in grid.roles.items()}
    taken = {*grid.nodes, *grid.roles.values()}
    unused = [name for k, name in enumerate(table.names) if k not in taken]
    found.columns |= named | {"count": "every other column"}
    found.settled |= named | {"layout": TIME_ROWS}
    found.notes[f"other columns, not used: {', '.join(map(repr, unused[:6]))}"] = len(unused)
    rows, cells, place = _melt(table, grid.nodes)
    time = table.cells[grid.roles["time"]].iloc[rows].reset_index(drop=True)
    cascade = None
    if "cascade" in grid.roles:
        cascade = table.labels(grid.roles["cascade"]).iloc[rows].reset_index(drop=True)

    def place_of_row(cell: int) -> str:
        return table.place(table.cells.index[rows[cell]])

    return Events(cascade, _headers(table, grid.nodes), time, place_of_row, count=cells, place_of_count=place)


def _melt(table: Table, columns: list[int]) -> tuple[Array, pd.Series, Callable[[Any], str]]:
    """The cells, column after column; the row of each; and how to name a cell's place."""
    n = len(table.cells)
    limits.check(table.where, "cells", n * len(columns), limits.MAX_EVENTS)

    def place(cell: int) -> str:
        return f"{table.place(table.cells.index[cell % n])}, column {table.names[columns[cell // n]]!r}"

    cells = pd.concat([table.cells[k] for k in columns], ignore_index=True)
    return np.tile(np.arange(n), len(columns)), cells, place


def _headers(table: Table, columns: list[int]) -> pd.Series:
    return pd.Series([table.names[k] for k in columns], dtype=TEXT).repeat(len(table.cells)).reset_index(drop=True)
