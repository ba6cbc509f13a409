"""Read a later table as an earlier one was read.

A flag given now comes first. A stored column applies where the table has it. A stored way to spell a number, a date
or a character applies only where the table's own cells leave the question open.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.errors import InputError, shown
from glcascade.io import names
from glcascade.io.columns import header_test, match, words
from glcascade.io.nodes import is_title, unquoted_lines
from glcascade.io.sources import Source, is_table
from glcascade.io.table import Table
from glcascade.io.units import Times
from glcascade.reading import FLAGS, NONE, TIME_ROWS, Reading

ROLES = ("cascade", "node", "time")
WIDE = ("node-rows", "cascade-rows")


@dataclass(frozen=True)
class Earlier:
    """What a later table is compared with."""

    reading: Reading
    nodes: pd.Index = field(default_factory=lambda: pd.Index([]))
    times: Times | None = None

    @classmethod
    def of(cls, like: "Earlier | Cascades | Mapping[str, str]") -> "Earlier":
        if isinstance(like, Earlier):
            return like
        if isinstance(like, Cascades):
            return cls(like.reading, pd.Index(list(map(str, like.nodes))), Times.of(like))
        if not isinstance(like, Mapping):
            raise InputError(f"like must be cascades that were read before, or their columns, not {shown(like)}")
        return cls(Reading.of(**{role: name for role, name in like.items() if role in FLAGS}))

    @cached_property
    def known(self) -> frozenset[str]:
        return frozenset(self.nodes)

    def is_header(self, row: list[str]) -> bool:
        """By the stored names of the columns, or by the usual ones."""
        stored = self.reading
        if stored.header is not False and (
            tuple(filter(None, row)) == tuple(filter(None, stored.heading))
            or header_test({role: getattr(stored, role) for role in ROLES})(row)
        ):
            return True
        return header_test(dict.fromkeys(ROLES))(row)

    def as_rows(self, source: Any) -> Any:
        """A name, a list of names or a list of (node, time) becomes a data frame. Anything else stays as it is."""
        if isinstance(source, str | Integral | tuple) and str(source) in self.known and not Path(str(source)).exists():
            source = [source]
        if is_table(source) or isinstance(source, Mapping) or not isinstance(source, Iterable):
            return source
        rows = list(source)
        if rows and all(pd.api.types.is_scalar(row) or str(row) in self.known for row in rows):
            return pd.DataFrame({"node": [str(row) if str(row) in self.known else names.spelled(row) for row in rows]})
        if rows and all(type(row) in (tuple, list) and len(row) == 2 for row in rows):
            return pd.DataFrame(rows, columns=["node", "time"], dtype=object).convert_dtypes()
        return rows

    def list_of_names(self, opened: Source) -> Table | None:
        """A file with a name on each line, as a table with one column."""
        if opened.text is not None:
            lines = unquoted_lines(opened.text[:100_000])
        elif opened.grid is not None and opened.grid.shape[1] == 1:
            lines = [cell.strip() for cell in opened.grid[0] if cell.strip()]
        else:
            return None
        if not lines or not all(
            names.canonical(line) in self.known or not re.search("[,;|\t]", line) for line in lines
        ):
            return None
        spaced = [line for line in lines if " " in line]
        if spaced and not any(names.canonical(line) in self.known for line in lines):
            return None  # a table with spaces between its cells
        lines = lines if opened.text is None else unquoted_lines(opened.text)
        titled = lines[0] not in self.known and (is_title(lines[0]) or lines[0] == self.reading.node)
        cells = pd.DataFrame({0: lines}, index=range(1, len(lines) + 1))
        return Table(cells.iloc[int(titled) :], ["node"], opened.where, "line")

    def resolved(self, flags: Reading, table: Table) -> Reading:
        """The flags, with the stored columns, layout, codes and gap filled in where they apply to this table."""
        stored, same = self.reading, self.reading.heading == tuple(table.names)
        roles = [*ROLES, "count", "state", "end"] + ["infected", "censored"] * (not (flags.infected or flags.censored))
        taken = {getattr(flags, role) for role in roles}
        filled: dict[str, Any] = {
            role: value
            for role in roles
            if getattr(flags, role) is None
            and (value := getattr(stored, role)) not in (None, NONE, *taken)
            and _has(table, value)
        }
        if flags.cascade is None and self._stays_one_stream(table):
            filled["cascade"] = NONE
        if flags.count is None and stored.count == NONE:
            filled["count"] = NONE
        if flags.layout is None and stored.layout == TIME_ROWS and (same or self._has_node_columns(table)):
            filled["layout"] = TIME_ROWS
        if flags.never is None and (stored.never != NONE or same):
            filled["never"] = stored.never
        if flags.layout is None and stored.layout in ("long", *WIDE) and (same or self._is_as_wide(table)):
            filled["layout"] = stored.layout
        if flags.gap is None and self._is_uncut(flags.cascade or filled.get("cascade"), table):
            self._ask_if_forgotten("gap", table, "its cascades were cut at pauses: give that --gap, or --gap inf")
            filled["gap"] = stored.gap
        if "infected" in filled:
            what = f"column {stored.infected!r} told its infections: give --infected '{stored.infected}=VALUES'"
            self._ask_if_forgotten("infected", table, what)
        return replace(flags, **filled, unused=stored.unused)

    def _is_as_wide(self, table: Table) -> bool:
        if self.reading.layout not in WIDE:
            return False
        label = getattr(self.reading, self.reading.layout.removesuffix("-rows"))
        names_nodes = 2 * sum(name in self.known for name in table.names) > len(table.names)
        return label in table.names and (names_nodes or not header_test(dict.fromkeys(ROLES))(table.names))

    def _has_node_columns(self, table: Table) -> bool:
        others = [name for name in table.names if name not in (self.reading.time, self.reading.cascade)]
        return 2 * sum(names.canonical(name) in self.known for name in others) > len(others)

    def _stays_one_stream(self, table: Table) -> bool:
        """After a table with no column of cascades, only a new column that is named like one is taken for one."""
        stored = self.reading
        was_one_stream = stored.cascade == NONE or (stored.cascade is None and stored.layout in ("long", TIME_ROWS))
        return was_one_stream and not self._has_new_cascades(table)

    def _is_uncut(self, cascade: str | None, table: Table) -> bool:
        """False if the table has a column of cascades that the earlier one lacked."""
        if cascade is None:
            return not self._has_new_cascades(table)
        return cascade == NONE or words(cascade) == words(self.reading.cascade or "")

    def _has_new_cascades(self, table: Table) -> bool:
        return any(match(name, "cascade") for name in table.names if name not in self.reading.heading)

    def _ask_if_forgotten(self, flag: str, table: Table, question: str) -> None:
        if flag in self.reading.forgotten:
            raise InputError(f"{table.where}: this fit is of format 1, which did not keep how {question}")


def _has(table: Table, flag: str) -> bool:
    """Whether the table has the column of COLUMN or of COLUMN=VALUES."""
    column = flag if flag in table.names else flag.rpartition("=")[0] or flag
    return any(name == column or (words(name) and words(name) == words(column)) for name in table.names)


def order_as_times(table: Table, earlier: Earlier) -> pd.Series:
    """For rows with no time: each comes one typical pause after the one before."""
    pause = earlier.times.pause if earlier.times else None
    return pd.Series((pause or 1.0) * np.arange(len(table.cells)), table.cells.index)
