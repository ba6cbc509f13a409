"""The cells of a long Parquet table, which stay on disk until a column is asked for.

The guesses about columns see the same cells as in a data frame, so they come out the same.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from glcascade.io.findings import Findings
from glcascade.io.parquet import Parquet, Part
from glcascade.runtime.blocks import ONE_THREAD, Blocks
from glcascade.runtime.compiling import Array
from glcascade.runtime.spread import consecutive, itself
from glcascade.runtime.workers import opened

FEWEST_ROWS = 100_000  # a shorter table may be a wide one, and is read whole


class ParquetCells:
    """As much of a data frame as the reader of events uses. No column is kept."""

    def __init__(self, parquet: Parquet, names: list[str]) -> None:
        self.n_rows = parquet.n_rows  # with the blank ones
        self._parquet = parquet
        self._parts = parquet.parts
        self._fields = [parquet.schema.field(name) for name in names]
        self._blocks: Blocks = ONE_THREAD.blocks(itself, self._parts)

    @contextmanager
    def on_workers(self, workers: object, found: Findings) -> Iterator[None]:
        """Meanwhile each of them reads its own parts, if they all can."""
        here = self._blocks
        with opened(workers) as place:
            blocks = here if place is None else place.blocks(itself, self._parts)
            n_unseen = sum(blocks.map(_is_out_of_sight)) if blocks is not here else 0
            found.notes["parts that the workers cannot see at this path, so that all were read here"] = n_unseen
            self._blocks = here if n_unseen else blocks
            try:
                yield
            finally:
                self._blocks = here

    @cached_property
    def _rows(self) -> Array | slice:
        """Those that are not blank."""
        blank = self._blocks.map(_blank_rows, fields=self._fields)
        if not any(map(len, blank)):
            return slice(None)
        spans = consecutive([part.n_rows for part in self._parts])
        positions = [span.start + own for span, own in zip(spans, blank, strict=True)]
        return np.delete(np.arange(self.n_rows), np.concatenate(positions))

    @cached_property
    def index(self) -> pd.Index:
        return pd.RangeIndex(1, self.n_rows + 1)[self._rows]

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, column: int | list[int]) -> pd.Series | pd.DataFrame:
        if isinstance(column, list):
            return pd.DataFrame({k: self[k] for k in column}, self.index, copy=False)
        field = self._fields[column]
        cells = self._parquet.series(self._blocks.map(Part.column, field=field), field.name)
        return cells.iloc[self._rows].set_axis(self.index)

    def head(self, column: int, n: int) -> pd.Series:
        """Only the first parts are read."""
        index, field = self.index[:n], self._fields[column]
        pieces, missing = [], index.max()
        for part in self._parts:
            if missing > 0:
                pieces.append(part.first_cells(field, missing))
                missing -= part.n_rows
        return self._parquet.series(pieces, field.name).iloc[index - 1].set_axis(index)

    def can_code(self, column: int) -> bool:
        """Whether a cell's text is the same whatever the other cells are. That of a date is not."""
        kind = self._fields[column].type
        kind = kind.value_type if pa.types.is_dictionary(kind) else kind
        return pa.types.is_integer(kind) or pa.types.is_string(kind) or pa.types.is_large_string(kind)

    def coded(self, column: int) -> tuple[Array, pd.Series]:
        """The column as positions in a list of values. Each part lists each of its own values once."""
        field = self._fields[column]
        codes, values = zip(*self._blocks.map(_coded, field=field), strict=True)
        spans = consecutive(list(map(len, values)))
        positions = [span.start + own for span, own in zip(spans, codes, strict=True)]
        return np.concatenate(positions)[self._rows], self._parquet.series(list(values), field.name)


def _is_out_of_sight(part: Part) -> bool:
    return not part.file.is_unchanged()


def _blank_rows(part: Part, fields: list[pa.Field]) -> Array:
    """The first column mostly shows that there are none."""
    rows = np.arange(part.n_rows)
    for field in fields:
        if len(rows):
            rows = rows[part.column(field).is_null(nan_is_null=True).to_numpy()[rows]]
    return rows


def _coded(part: Part, field: pa.Field) -> tuple[Array, pa.ChunkedArray]:
    import pyarrow.compute as pc

    cells = part.column(field)
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    values = pc.unique(cells)
    return pc.index_in(cells, values).to_numpy(), pa.chunked_array([values])
