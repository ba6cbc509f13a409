"""Read and write cascades."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from glcascade import limits
from glcascade.cascades import Cascades
from glcascade.errors import InputError, ReadingWarning, check_choice, check_number, warn
from glcascade.io import doubts, names, netinf, per_line
from glcascade.io.columns import header_test
from glcascade.io.findings import Findings
from glcascade.io.layouts import LAYOUTS, ROLES, Events, Request, to_events
from glcascade.io.nodes import read_nodes
from glcascade.io.observed import Observed, observe
from glcascade.io.outcomes import Outcomes
from glcascade.io.output import write_csv
from glcascade.io.sources import open_source
from glcascade.io.table import as_table
from glcascade.io.times import DATE_ORDERS, TimeReader
from glcascade.jit import Array


def read_cascades(
    source: Any,
    *,
    cascade: str | None = None,
    node: str | None = None,
    time: str | None = None,
    state: str | None = None,
    infected: str | None = None,
    censored: str | None = None,
    end: str | None = None,
    never: str | float | None = None,
    gap: float | None = None,
    nodes: str | PathLike[str] | Iterable[Any] | None = None,
    layout: str | None = None,
    header: bool = True,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    recurrent: bool = False,
    like: Mapping[str, str] | None = None,
) -> Cascades:
    """Read a path, an open file, any data frame, or (cascade, node, time) tuples. docs/input.md has the rules.

    `cascade`, `node`, `time`, `state`, `infected`, `censored` and `end` name columns. `never` is a time that means
    never infected. `gap` cuts a stream with no cascade column at longer pauses. `nodes`, a list or a file, adds
    nodes that were never infected. `recurrent` reads rows with no state column as the blue steps of a voter model.
    `like` is the `columns` of cascades read before: they are used where this source has them, and it need not hold
    enough to infer from. The other arguments settle what the file leaves ambiguous.
    """
    for name, value, choices in (
        ("layout", layout, LAYOUTS),
        ("date_order", date_order, DATE_ORDERS),
        ("decimal", decimal, (".", ",")),
    ):
        if value is not None:
            check_choice(name, value, choices)
    if gap is not None and gap != np.inf:
        check_number("gap", gap, 0)
    opened, given = open_source(source, encoding, sheet), {"cascade": cascade, "node": node, "time": time}
    found, declared, labels = opened.found, [], None  # type: ignore[var-annotated]
    unknown = layout is None and header and not any(given.values()) and gap is None
    if layout == "netinf" or (unknown and netinf.looks_like(opened)):
        (table, declared, labels), layout = netinf.read_events(opened), "long"
    elif layout == "per-line" or (unknown and per_line.looks_like(opened)):
        table, layout = per_line.read_events(opened), "long"
    else:
        table = as_table(opened, header_test(given), header, delimiter)

    before = {role: name for role, name in (like or {}).items() if name in table.names or role == "never"}
    given = {role: name or before.get(role) for role, name in given.items()}
    never = before.get("never") if never is None else str(never)
    flags = Outcomes(infected or before.get("infected"), censored or before.get("censored"), end, never)
    events = to_events(table, Request(given, state, layout, flags, stream=gap is not None), found)
    limits.check(table.where, "events", len(events.time), limits.MAX_EVENTS)
    if recurrent and events.state is None:
        events.state = np.ones(len(events.time), bool)
    declared = [names.canonical(name) for name in declared + read_nodes(nodes, encoding)]
    reader = TimeReader(events.place, table.delimiter, decimal, date_order, found)
    observed = observe(events, reader, never, gap, declared, table.where)
    cascades = _assemble(events, observed, table.where, found)
    if labels is not None and len(set(labels)) == len(labels):
        cascades = replace(cascades, names=pd.Index(labels)[cascades.labels.astype(int)])
    if like is None:
        doubts.ask_if_pointless(cascades, table, [role for role in ROLES if given[role] is None], found)
    doubts.note(cascades, events, observed, found)
    for warning in found.warnings:
        warn(warning, ReadingWarning)
    notes = {what: n for what, n in found.notes.items() if n}
    return replace(
        cascades, notes=notes, time_unit=observed.unit, columns=found.columns, warnings=tuple(found.warnings)
    )


def as_cascades(source: Any, **options: Any) -> Cascades:
    """`source` itself, or what `read_cascades` makes of it."""
    if isinstance(source, np.ndarray):
        raise InputError("cascades is an array; if it holds times, cascades x nodes, use Cascades.from_times")
    cascades = source if isinstance(source, Cascades) else read_cascades(source, **options)
    if not cascades.n_events:
        raise InputError("cascades holds no events")
    return cascades


def _assemble(events: Events, observed: Observed, where: str, found: Findings) -> Cascades:
    cascade, node, time = (column[observed.infected] for column in (observed.cascade, observed.node, observed.time))
    nodes, n, notes = observed.nodes, len(observed.names), found.notes
    if events.state is not None:
        sequences = _state_sequences(cascade, node, time, events.state[observed.rows], nodes, n, where, notes)
        return replace(sequences, names=observed.names)
    key = cascade * len(nodes) + node
    order = np.lexsort((time, key))
    first = order[np.diff(key[order], prepend=-1) != 0]
    cascades = Cascades.from_events(
        cascade[first], node[first], time[first], nodes, n, names=observed.names, end=observed.end
    )
    notes["repeats of a node in a cascade; its earliest time is used"] = len(time) - len(first)
    notes["tied times"] = int(np.sum((np.diff(cascades.time) == 0) & (np.diff(cascades.cascade) == 0)))
    notes["one-node cascades, kept as failures to spread"] = int(np.sum(cascades.sizes == 1))
    return cascades if cascades.sizes.all() else cascades[cascades.sizes > 0]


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
    if cascades.names is not None:
        table["cascade"] = cascades.names[table["cascade"]]
    write_csv(table, path, text_columns=["cascade", "node"])
