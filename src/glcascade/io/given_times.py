"""Each event's time as the input had it, so that answers can be joined back onto the input."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.io.calendar import Calendar
from glcascade.io.columns import CALENDAR_TIME, GIVEN_TIME
from glcascade.io.observed import Observed
from glcascade.io.table import as_text, fits
from glcascade.runtime.compiling import Array

NOT_GIVEN = -1  # the position of an event that a simulation has added


@dataclass(frozen=True, eq=False)
class GivenTimes:
    cells: pd.Index  # text from a file; from a data frame, of its column's type
    position: Array  # of each event's cell
    calendar: Calendar | None = None  # if the cells are dates

    def __len__(self) -> int:
        return len(self.position)

    def of_events(self, events: Array) -> Self:
        return replace(self, position=self.position[events])

    def scaled(self, factor: float) -> Self:
        """For times that have been multiplied by `factor`."""
        return replace(self, calendar=self.calendar and self.calendar.scaled(factor))

    def compacted(self) -> Self:
        """Without the cells that no event has."""
        is_given = self.position != NOT_GIVEN
        position = np.full(len(self), NOT_GIVEN, np.int32)
        used, position[is_given] = np.unique(self.position[is_given], return_inverse=True)
        return replace(self, cells=self.cells[used], position=position)

    def followed_by(self, others: Sequence[Self]) -> Self:
        if all(other.cells is self.cells and other.calendar == self.calendar for other in others):
            return replace(self, position=np.concatenate([part.position for part in (self, *others)]))
        cells, positions, n_cells = [], [], 0
        for part in (self, *others):
            part = part.compacted()
            cells.append(part.cells)
            positions.append(np.where(part.position == NOT_GIVEN, NOT_GIVEN, part.position + n_cells))
            n_cells += len(part.cells)
        shared = all(other.calendar == self.calendar for other in others)
        return type(self)(cells[0].append(cells[1:]), np.concatenate(positions), self.calendar if shared else None)

    def values(self) -> pd.Series:
        """A cell for each event; missing for those that were not given."""
        cells = pd.Series(self.cells)
        if (self.position == NOT_GIVEN).any() and pd.api.types.is_integer_dtype(cells):
            cells = cells.convert_dtypes()  # as floats, long whole numbers would lose digits
        return pd.Series(cells.array.take(self.position, allow_fill=True))

    def text(self) -> list[str]:
        return as_text(self.values()).tolist()

    def columns(self, times: Array) -> dict[str, pd.Series]:
        """To go beside the events' `times` in a table."""
        if self.calendar is None:
            return {GIVEN_TIME: self.values()}
        return {GIVEN_TIME: self.values(), CALENDAR_TIME: self.calendar.dates(times)}


def find_given_times(cascades: Cascades, observed: Observed, column: pd.Series) -> GivenTimes:
    """Look up the cell that each event's time came from. `column` holds the table's times."""
    column = column.astype(np.float32) if column.dtype == np.float16 else column  # which no index can hold
    cells = column[observed.rows].array
    moment, times = pd.factorize(observed.time)
    a_row = np.empty(len(times), np.int64)  # for each distinct time, one row that has it
    a_row[moment] = np.arange(len(moment))
    distinct = cells.take(a_row)
    if distinct.take(moment).equals(cells):  # each time has one spelling
        position = pd.Index(times).get_indexer(cascades.time)
        return GivenTimes(pd.Index(distinct), position.astype(np.int32), observed.calendar)
    return GivenTimes(pd.Index(cells), _rows_of_events(cascades, observed), observed.calendar)


def _rows_of_events(cascades: Cascades, observed: Observed) -> Array:
    keys = ["cascade", "node", "time"]
    rows = pd.DataFrame({key: getattr(observed, key) for key in keys}).reset_index(names="row")
    cascade = observed.names.get_indexer(cascades.labels)[cascades.cascade]
    events = pd.DataFrame({"cascade": cascade, "node": cascades.node.astype(np.int64), "time": cascades.time})
    matched = events.merge(rows[observed.infected].drop_duplicates(keys), how="left", on=keys)
    return matched["row"].to_numpy(np.int32)


def carried_over(begun: Cascades, continued: Cascades) -> GivenTimes | None:
    """The given times of the events with which a simulation began, among all of its events."""
    if begun.given is None:
        return None

    def numbered(cascades: Cascades) -> pd.DataFrame:
        # The simulation may have rounded a time, but a node's given events still come before its new ones.
        events = pd.DataFrame({"cascade": cascades.cascade, "node": cascades.node.astype(np.int64)})
        return events.assign(occasion=events.groupby(["cascade", "node"]).cumcount())

    matched = numbered(continued).merge(numbered(begun).assign(position=begun.given.position), how="left")
    return replace(begun.given, position=matched["position"].fillna(NOT_GIVEN).to_numpy(np.int32))


def for_csv(table: pd.DataFrame) -> pd.DataFrame:
    """With any given times as text. One that a spreadsheet would run is escaped, but a signed number stays as it is."""
    if GIVEN_TIME not in table:
        return table
    text = as_text(table[GIVEN_TIME])
    unsafe = fits(text, r"[=+@-].*") & ~fits(text, r"[+-][\d., ]+(?:[eE][+-]?\d+)?")
    return table.assign(**{GIVEN_TIME: text.mask(unsafe, "'" + text)})


def as_arrays(given: GivenTimes | None) -> dict[str, Array]:
    """For a saved fit, which keeps the cells as text."""
    if given is None:
        return {}
    given = given.compacted()
    text = "\0".join(as_text(pd.Series(given.cells)))
    return {"given/cells": np.frombuffer(text.encode(), np.uint8), "given/position": given.position}


def from_arrays(arrays: dict[str, Any]) -> GivenTimes | None:
    if "given/cells" not in arrays:
        return None
    cells, position = arrays["given/cells"].tobytes().decode().split("\0"), arrays["given/position"]
    if position.dtype.kind != "i" or ((position < NOT_GIVEN) | (position >= len(cells))).any():
        raise ValueError("its arrays do not fit together")
    return GivenTimes(pd.Index(cells), position)
