"""Recognise a table with a row for each time, and a column of counts for each node. docs/input.md has the rules."""

from typing import NamedTuple

from glcascade.errors import InputError
from glcascade.io.columns import CALENDAR_TIME, GIVEN_TIME, Given, match, named, words
from glcascade.io.contents import filled_cells, has_many_values, holds_dates, holds_numbers
from glcascade.io.counts import are_coarse
from glcascade.io.outcomes import COMPLETE
from glcascade.io.request import Request
from glcascade.io.table import Table
from glcascade.io.times import TimeReader
from glcascade.reading import NONE, TIME_ROWS

FEW_COLUMNS = 3  # beside the time; a table with no more is long if one of them could be the node
_TOTALS = (["total"], ["sum"], ["all"], ["grand", "total"])


class CountGrid(NamedTuple):
    """The columns of a table with a row for each time."""

    roles: dict[str, int]  # the time, and any cascade
    nodes: list[int]


def find_count_grid(table: Table, request: Request, joined: str | None) -> CountGrid | None:
    given = {**request.given, "time": request.given["time"] or joined}
    if request.layout == TIME_ROWS:
        return _stated_grid(table, given)
    if request.layout is not None or request.recurrent or not request.may_guess_counts:
        return None
    return _guessed_grid(table, given, bool(request.repeats), request.date_order)


def _stated_grid(table: Table, given: Given) -> CountGrid:
    """For a table that is said to have a row for each time. By default its first column holds the times."""
    time = _time_column(table, given)
    grid = _grid(table, given, 0 if time is None else time)
    if not grid.nodes:
        raise InputError(f"{table.where}: --layout {TIME_ROWS} needs a column of counts for each node, and found none")
    return grid


def _guessed_grid(table: Table, given: Given, is_a_log: bool, date_order: str | None) -> CountGrid | None:
    """If the table has a row for each step of time, and its other columns hold numbers and name no role."""
    time = _time_column(table, given)
    if given["node"] is not None or time is None:
        return None
    roles = _grid_roles(table, given, time)
    others = [name for k, name in enumerate(table.names) if k not in roles.values()]
    if _name_roles(others) or table.keys(list(roles.values())).duplicated().mean() > 1 - COMPLETE:
        return None
    may_be_states = "cascade" in roles or given["cascade"] == NONE
    if may_be_states and not has_many_values(table, [k for k in range(len(table.names)) if k not in roles.values()]):
        return None
    grid = _grid(table, given, time)
    taken = {*roles.values(), *grid.nodes}
    rest = [k for k in range(len(table.names)) if k not in taken]
    n_text = sum(not (holds_numbers(table, k) or filled_cells(table, k).empty) for k in rest)
    if len(grid.nodes) <= max(1, 2 * n_text) or not _has_steps(table, time, date_order):
        return None
    if has_many_values(table, grid.nodes):
        return grid
    if may_be_states:
        return None
    if is_a_log:
        return grid
    raise InputError(
        f"{table.where}: this has a row for each time, and so few values that they may be counts or states. "
        f"For counts, give --layout {TIME_ROWS}; for one sequence of 0/1 states, give --cascade {NONE}"
    )


def _name_roles(names: list[str]) -> bool:
    """Whether these are the columns of a long table. Nodes may well be called `site a`, `site b` or `Mexico City`."""
    if any(match(name, role) >= 2 for name in names for role in ("node", "cascade", "source", "target")):
        return True
    return len(names) <= FEW_COLUMNS and sum(match(name, "node") for name in names) == 1


def _time_column(table: Table, given: Given) -> int | None:
    if given["time"] is not None:
        return named(table, "time", given["time"])
    timely = [k for k, name in enumerate(table.names) if match(name, "time") >= 2]
    if timely:
        return timely[0] if len(timely) == 1 else None
    first = table.names[0]
    if match(first, "node") or match(first, "cascade"):
        return None
    return 0 if match(first, "time") or holds_dates(table, 0) else None


def _grid_roles(table: Table, given: Given, time: int) -> dict[str, int]:
    name = given["cascade"]
    if name is not None:
        return {"time": time} if name == NONE else {"cascade": named(table, "cascade", name), "time": time}
    for k, name in enumerate(table.names):
        is_named = max(match(name, "cascade"), match(name, "stream")) >= 2
        if is_named and (table.key(k).nunique() == 1 or not table.key(time).is_unique):
            return {"cascade": k, "time": time}
    return {"time": time}


def _grid(table: Table, given: Given, time: int) -> CountGrid:
    roles = _grid_roles(table, given, time)
    others = [k for k in range(len(table.names)) if k not in roles.values()]
    return CountGrid(roles, [k for k in others if _can_name_a_node(table.names[k]) and holds_numbers(table, k)])


def _can_name_a_node(name: str) -> bool:
    """Not a column of totals, another way to say the time, or the row numbers that pandas writes."""
    is_time = name in (GIVEN_TIME, CALENDAR_TIME) or (len(name) > 1 and match(name, "time") >= 2)
    return name not in ("", "Unnamed: 0") and words(name) not in _TOTALS and not is_time


def _has_steps(table: Table, time: int, date_order: str | None) -> bool:
    try:
        times, _ = TimeReader(table.place, table.delimiter, date_order=date_order).read(table.cells[time])
    except InputError:
        return True  # so that the reader goes on, and says what is wrong with the times
    return are_coarse(times)
