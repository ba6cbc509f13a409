"""Read and write cascades."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from glcascade import limits
from glcascade.cascades import Cascades
from glcascade.errors import InputError, check_choice
from glcascade.io import names, netinf
from glcascade.io.columns import header_test
from glcascade.io.layouts import LAYOUTS, Events, to_events
from glcascade.io.nodes import read_nodes
from glcascade.io.output import write_csv
from glcascade.io.table import open_source
from glcascade.io.times import DATE_ORDERS, TimeReader
from glcascade.jit import Array


def read_cascades(
    source: str | PathLike[str] | pd.DataFrame,
    *,
    cascade: str | None = None,
    node: str | None = None,
    time: str | None = None,
    state: str | None = None,
    nodes: str | PathLike[str] | Iterable[Any] | None = None,
    layout: str | None = None,
    header: bool = True,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    recurrent: bool = False,
) -> Cascades:
    """Read a long or wide table, state sequences, or NetInf text. docs/input.md has the rules.

    `cascade`, `node`, `time` and `state` name columns. `nodes`, a list or a file, adds nodes that were
    never infected. `recurrent` reads rows with no state column as the blue steps of a voter model.
    The other arguments settle what the file leaves ambiguous. The result's `notes` count what was met.
    """
    for name, value, choices in (
        ("layout", layout, LAYOUTS),
        ("date_order", date_order, DATE_ORDERS),
        ("decimal", decimal, (".", ",")),
    ):
        if value is not None:
            check_choice(name, value, choices)
    opened, given = open_source(source, encoding, sheet), {"cascade": cascade, "node": node, "time": time}
    declared: list[str] = []
    if layout == "netinf" or (layout is None and header and not any(given.values()) and netinf.looks_like(opened)):
        table, declared = netinf.read_events(opened)
        layout = "long"
    else:
        table = opened.table(header_test(given), header, delimiter)
    events = to_events(table, given, state, layout, opened.notes)
    limits.check(table.where, "events", len(events.time), limits.MAX_EVENTS)
    times, unit = TimeReader(events.place, table.delimiter, decimal, date_order).read(events.time)
    if np.isnan(times).all():
        raise InputError(f"{table.where}: no event has a time")
    if events.infected is not None and not events.infected.any():
        raise InputError(f"{table.where}: no row is an infection")
    if recurrent and events.state is None:
        events.state = np.ones(len(times), bool)
    declared = [names.canonical(name) for name in declared + read_nodes(nodes, encoding)]
    cascades = _assemble(events, times, declared, table.where, opened.notes)
    return replace(cascades, notes={what: n for what, n in opened.notes.items() if n}, time_unit=unit)


def _assemble(events: Events, time: Array, declared: list[str], where: str, notes: dict[str, int]) -> Cascades:
    timed, named = ~np.isnan(time), ((events.cascade != "") & (events.node != "")).to_numpy(bool)
    if (timed & ~named).any():
        k = int(np.argmax(timed & ~named))
        empty = "cascade" if events.node.iloc[k] else "node"
        raise InputError(f"{events.place(events.node.index[k])}: the {empty} is empty")
    notes["empty cells, read as never infected" if events.wide else "rows with a missing time, left out"] = int(
        np.sum(~timed)
    )
    timed = timed if events.infected is None else timed & events.infected
    node, nodes = names.encode(events.node[named], declared)
    limits.check(where, "nodes", len(nodes), limits.MAX_NODES)
    cascade, cascade_names = names.encode(events.cascade[timed])
    node, time, n = node[timed[named]], time[timed], len(cascade_names)

    if events.state is not None:
        return _state_sequences(cascade, node, time, events.state[timed], nodes, n, where, notes)
    key = cascade * len(nodes) + node
    order = np.lexsort((time, key))
    first = order[np.diff(key[order], prepend=-1) != 0]
    cascades = Cascades.from_events(cascade[first], node[first], time[first], nodes, n)
    notes["repeats of a node in a cascade; its earliest time is used"] = len(time) - len(first)
    tied = (np.diff(cascades.time) == 0) & (np.diff(cascades.cascade) == 0)
    notes["tied times; nodes with equal times do not infect each other"] = int(tied.sum())
    notes["one-node cascades, kept as failures to spread"] = int(np.sum(cascades.sizes == 1))
    return cascades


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
    """A long CSV. State sequences list their blue steps, and one red row where a cascade ends all red."""
    table = cascades.to_frame()
    if cascades.recurrent and cascades.end is not None:
        died = np.flatnonzero(cascades.end > cascades.time_range()[1])
        red = pd.DataFrame({"cascade": died, "node": cascades.nodes[:1].repeat(len(died)), "time": cascades.end[died]})
        table = pd.concat([table.assign(state=1), red.assign(state=0)]).sort_values(["cascade", "time"], kind="stable")
    if (table["time"] % 1 == 0).all():
        table["time"] = table["time"].astype(np.int64)
    write_csv(table, path, text_columns=["node"])
