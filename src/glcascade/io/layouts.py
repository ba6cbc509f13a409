"""Long, wide and state tables, each brought to one long table of cascade, node and time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glcascade import limits
from glcascade.errors import InputError
from glcascade.io.columns import Given, describe, find_columns, match
from glcascade.io.table import TEXT, Table
from glcascade.jit import Array

LAYOUTS = ("long", "node-rows", "cascade-rows", "netinf")
ROLES = ("cascade", "node", "time")
_ON, _OFF = ["1", "1.0", "true", "blue", "yes"], ["0", "0.0", "-1", "false", "red", "no"]


@dataclass
class Events:
    cascade: pd.Series
    node: pd.Series
    time: pd.Series  # not yet parsed
    place: Callable[[Any], str]  # from a label of these series' index
    state: Array | None = None
    infected: Array | None = None  # false on rows that record a non-event
    wide: bool = False


def to_events(table: Table, given: Given, state: str | None, layout: str | None, notes: dict[str, int]) -> Events:
    if table.cells.empty:
        raise InputError(f"{table.where}: no events under the header")
    if layout in (None, "node-rows", "cascade-rows") and (rows := _wide_rows(table, given, layout)):
        role, column = rows
        notes[f"rows of a wide table, read as {role}s (see --layout)"] = len(table.cells)
        return _wide(table, role, column)

    found = find_columns(table, {**given, **({"state": state} if state else {})})
    free = [k for k in range(len(table.names)) if k not in found.values()]
    missing = [role for role in ROLES if role not in found]
    if missing == ["node"] and len(free) > 1 and all(_is_binary(table.text(k)) for k in free):
        return _state_grid(table, found, free)
    if len(missing) == len(free) == 1:
        found[missing.pop()] = free.pop()
    if missing:
        flags = ", ".join(f"--{role}" for role in missing)
        raise InputError(
            f"{table.where}: cannot tell which column is the {' or the '.join(missing)}; {describe(table)}. "
            f"Name them with {flags} (by number with --no-header), or give --layout for a wide table"
        )
    if "state" not in found:
        states = [k for k in free if match(table.names[k], "state") >= 2 and _is_binary(table.text(k))]
        repeats = states and table.cells.duplicated([found["cascade"], found["node"]]).any()
        found |= {"state": states[0]} if repeats else {}
    free = [k for k in free if k not in found.values()]
    outcomes = [k for k in free if match(table.names[k], "infected") >= 2 and _is_binary(table.text(k))]
    found |= {"infected": outcomes[0]} if outcomes and "state" not in found else {}
    unused = [name for k, name in enumerate(table.names) if k not in found.values()]
    notes[f"other columns, not used: {', '.join(map(repr, unused[:6]))}"] = len(unused)
    events = Events(table.text(found["cascade"]), table.text(found["node"]), table.cells[found["time"]], table.place)
    if "state" in found:
        events.state = _states(table.text(found["state"]), table.place)
    if "infected" in found:
        events.infected = _states(table.text(found["infected"]), table.place)
        notes[f"rows where {table.names[found['infected']]!r} is false, not infections"] = int(np.sum(~events.infected))
    return events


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


def _wide(table: Table, role: str, label_column: int) -> Events:
    columns = [k for k in range(len(table.names)) if k != label_column]
    if not all(table.names[k] for k in columns):
        raise InputError(f"{table.where}: a column of the wide table has no name in the header")
    if table.text(label_column).iloc[-1].casefold() in ("total", "sum", "grand total"):
        raise InputError(f"{table.place(table.cells.index[-1])}: this looks like a row of totals; remove it")
    rows, cells, place = _melt(table, columns)
    labels = {"rows": table.text(label_column).iloc[rows], "columns": _headers(table, columns)}
    node, cascade = labels.values() if role == "node" else reversed(labels.values())
    return Events(cascade.reset_index(drop=True), node.reset_index(drop=True), cells, place, wide=True)


def _state_grid(table: Table, found: dict[str, int], columns: list[int]) -> Events:
    """A row per cascade and step, and a column of states per node."""
    rows, cells, place = _melt(table, columns)
    cascade, time = (table.text(found[role]).iloc[rows].reset_index(drop=True) for role in ("cascade", "time"))
    return Events(cascade, _headers(table, columns), time, place, _states(cells.astype(TEXT), place))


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


def _is_binary(text: pd.Series) -> bool:
    return bool(2 * text.str.lower().isin(_ON + _OFF).sum() > (text != "").sum())


def _states(text: pd.Series, place: Callable[[Any], str]) -> Array:
    lower = text.str.lower()
    if (odd := ~lower.isin(_ON + _OFF)).any():
        row = odd.idxmax()
        raise InputError(f"{place(row)}: state {text[row]!r} is not 1 or 0, true or false, blue or red")
    return lower.isin(_ON).to_numpy(bool)
