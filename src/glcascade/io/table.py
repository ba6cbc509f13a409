"""Any tabular source as one grid of cells, with its header found and its rows numbered."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from glcascade.errors import InputError
from glcascade.io import parquet_cells
from glcascade.io.parquet import Parquet
from glcascade.io.parquet_cells import ParquetCells
from glcascade.io.sources import TEXT, Source
from glcascade.runtime import limits
from glcascade.runtime.compiling import Array

_DELIMITERS = "\t;|, "  # ties go to the earlier: commas and spaces also occur inside cells
_EXACT_FLOATS = 2.0**53
_HEAD = 200  # lines that settle the delimiter, the width and the header

HeaderTest = Callable[[list[str]], bool]


@dataclass
class Table:
    cells: pd.DataFrame  # or `ParquetCells`. Columns 0, 1, ...; the index is the line or row number
    names: list[str]
    where: str
    unit: str = "row"
    delimiter: str | None = None

    def place(self, row: Any) -> str:
        return f"{self.where}, {self.unit} {row}"

    def text(self, column: int) -> pd.Series:
        return as_text(self.cells[column])

    def head(self, column: int, n: int) -> pd.Series:
        """Its first cells, which spares reading the rest."""
        return self.cells.head(column, n) if isinstance(self.cells, ParquetCells) else self.cells[column][:n]

    def key(self, column: int) -> pd.Series:
        """In a form in which its cells can be compared. Lists and the like cannot, until they are text."""
        cells = self.cells[column]
        return cells if _converts_whole(cells) else as_text(cells)

    def keys(self, columns: list[int]) -> pd.DataFrame:
        return pd.DataFrame({k: self.key(k) for k in columns}, copy=False)

    def labels(self, column: int) -> pd.Series:
        """The text of a column of names. From Parquet they are categories, so that no name is held for each row."""
        if isinstance(self.cells, ParquetCells) and self.cells.can_code(column):
            codes, values = self.cells.coded(column)
            name_of_value, names = pd.factorize(as_text(values))
            return pd.Series(pd.Categorical.from_codes(name_of_value, names)[codes], self.cells.index, copy=False)
        cells = self.cells[column]
        if pd.api.types.is_float_dtype(cells) and (huge := (cells.abs() >= _EXACT_FLOATS).fillna(False)).any():
            raise InputError(
                f"{self.place(huge.idxmax())}: the ids in {self.names[column]!r} are floats too large to be exact, "
                "so some may have merged; load that column as text"
            )
        return as_text(cells)


def as_table(
    source: Source,
    is_header: HeaderTest,
    header: bool = True,
    delimiter: str | None = None,
    usual_delimiter: str | None = None,
) -> Table:
    """The `usual_delimiter` is kept unless the text speaks for another."""
    if source.matrix is not None:
        raise InputError(f"{source.where}: an array has no named columns; for times, use Cascades.from_times")
    if source.parquet is not None:
        return _from_parquet(source.parquet, source.where)
    if source.frame is not None:
        return _from_frame(source.frame, source.where, source.unit)
    if source.text is None:
        choose_sheet(source, is_header)
        table = Table(source.grid, [], source.where)
    else:
        grid, delimiter = _split(source.text, source.where, is_header, delimiter, usual_delimiter)
        table = Table(grid, [], source.where, "line", delimiter)
    return _with_header(table, is_header if header else None, source.found.notes)


def choose_sheet(source: Source, is_header: HeaderTest) -> None:
    """Of several sheets, take the one that is most like a table of data, if there is just one such."""
    if source.grid is not None or not source.sheets:
        return

    def merit(grid: pd.DataFrame) -> tuple[bool, bool]:
        head = grid.iloc[:_HEAD]
        numeric = any(2 * fits(column, r"-?\d.*").sum() >= max(len(head), 3) for _, column in head.items())
        return any(map(is_header, head[:20].to_numpy().tolist())), numeric and grid.shape[1] > 1

    merits = {title: merit(grid) for title, grid in source.sheets.items()}
    best = [title for title in merits if merits[title] == max(merits.values())]
    if len(best) > 1:
        raise InputError(f"{source.where}: sheets {', '.join(map(repr, best))} all hold data; choose one with --sheet")
    source.grid, source.found.settled["sheet"] = source.sheets[best[0]], best[0]
    source.found.notes[f"sheets beside {best[0]!r}, not used (see --sheet)"] = len(merits) - 1


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed text, empty where missing; a whole number that pandas made a float loses its `.0`."""
    text = column.astype(TEXT) if _converts_whole(column) else _cell_by_cell(column)
    if pd.api.types.is_float_dtype(column):
        text = text.str.removesuffix(".0")
    trimmed = text.fillna("").str.strip()
    return column if trimmed.equals(column) else trimmed  # a large table is not held twice


def _converts_whole(column: pd.Series) -> bool:
    """False for bytes, lists and the like, on which the conversion of a whole column to text can fail."""
    if isinstance(column.dtype, pd.ArrowDtype):
        return column.dtype.kind in "biufmMU"
    return column.dtype != object or pd.api.types.infer_dtype(column) not in ("bytes", "mixed", "mixed-integer")


def _cell_by_cell(column: pd.Series) -> pd.Series:
    def text(cell: Any) -> str:
        if not isinstance(cell, bytes):
            return str(cell)
        try:
            return cell.decode()
        except UnicodeError:  # an id, such as a UUID or a hash
            return cell.hex()

    cells = [None if missing else text(cell) for cell, missing in zip(column.tolist(), column.isna(), strict=True)]
    return pd.Series(cells, column.index, dtype=TEXT)


def fits(text: pd.Series, pattern: str) -> Array:
    """Which cells the pattern matches from end to end."""
    # Before pandas 2.3.3, `fullmatch` and `match` on Arrow strings anchor only the outer branches of a|b|c.
    return text.str.fullmatch(f"(?:{pattern})").to_numpy(bool)


def _from_frame(frame: pd.DataFrame, where: str, unit: str) -> Table:
    labelled = not pd.api.types.is_integer_dtype(frame.index) and frame.index.nlevels == 1
    index_names = [str(name or "") for name in frame.index.names] if labelled or any(frame.index.names) else []
    if set(index_names) & set(map(str, frame.columns)):
        index_names = []
    cells = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=not index_names)
    cells = cells.set_axis(range(cells.shape[1]), axis=1).set_axis(range(1, len(cells) + 1))
    names = [name.strip() for name in [*index_names, *map(str, frame.columns)]]
    return Table(cells.dropna(how="all"), names, where, unit)


def _from_parquet(parquet: Parquet, where: str) -> Table:
    """A long table stays on disk, unless pandas has to rebuild its header or its index."""
    if parquet.n_rows >= parquet_cells.FEWEST_ROWS:
        schema = parquet.schema
        names = _from_frame(parquet.empty_frame(), where, "row").names
        levels = (schema.pandas_metadata or {}).get("index_columns", [])
        has_named_range = any(isinstance(level, dict) and level["name"] is not None for level in levels)
        are_plain = len(set(names)) == len(names) and all(schema.names.count(name) == 1 for name in names)
        if are_plain and not has_named_range:
            return Table(ParquetCells(parquet, names), names, where)
    return _from_frame(parquet.frame(), where, "row")


def _split(
    text: str, where: str, is_header: HeaderTest, delimiter: str | None, usual: str | None
) -> tuple[pd.DataFrame, str]:
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's way to declare a delimiter
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    head = [match[0] for match, _ in zip(re.finditer(r"[^\n]*\S[^\n]*", text), range(_HEAD), strict=False)]
    if not head:
        raise InputError(f"{where}: the file is empty")

    def cells(mark: str) -> list[list[str]]:
        rows = csv.reader((line.strip(" ") for line in head), delimiter=mark, skipinitialspace=mark != "\t")
        try:
            return list(rows)
        except csv.Error as error:
            raise InputError(f"{where}: not a readable table ({error})") from None

    def merit(mark: str) -> tuple[bool, bool, float]:
        rows = cells(mark)
        width, count = Counter(map(len, rows)).most_common(1)[0]
        return width > 1 and mark != " ", any(map(is_header, rows[:20])), (width > 1) * count / len(rows)

    if delimiter is None:
        delimiter = max(_DELIMITERS, key=merit)
        delimiter = delimiter if merit(delimiter)[2] else ","
        if usual is not None and merit(usual)[2] > 0.5 and merit(usual)[1] >= merit(delimiter)[1]:
            delimiter = usual
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\n':
        raise InputError(f"--delimiter must be one character, not {delimiter!r}")
    width = max(map(len, cells(delimiter))) + 1  # the spare column catches a stray delimiter
    limits.check(where, "columns", width - 1, limits.MAX_COLUMNS)
    limits.check(where, "cells", (width - 1) * text.count("\n"), 10 * limits.MAX_EVENTS)
    try:
        grid = pd.read_csv(
            io.BytesIO((delimiter.join(['""'] * width) + "\n" + text).encode()),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            dtype=TEXT,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=delimiter != "\t",
        )
    except pd.errors.ParserError as error:
        # The line put in front, to fix the width, makes pandas count rows from 1 and lines from 2.
        if wide := re.search(r"fields in line (\d+)", str(error)):
            raise InputError(f"{where}, line {int(wide[1]) - 1}: more cells than the header has") from None
        if unclosed := re.search(r"string starting at row (\d+)", str(error)):
            raise InputError(f"{where}, line {unclosed[1]}: a quote is opened and never closed") from None
        raise InputError(f"{where}: not a readable table ({error})") from None
    return grid.iloc[1:], delimiter


def _with_header(table: Table, is_header: HeaderTest | None, notes: dict[str, int]) -> Table:
    grid = pd.DataFrame({k: as_text(column) for k, column in table.cells.items()}, copy=False)
    filled = (grid != "").astype(bool)
    grid = grid.loc[:, filled.any(axis=0)][filled.any(axis=1)]
    if grid.empty:
        raise InputError(f"{table.where}: the file is empty")
    grid = grid.set_axis(range(grid.shape[1]), axis=1)
    if is_header is None:
        table.cells, table.names = grid, [str(k + 1) for k in grid.columns]
        return table

    head = grid.iloc[:20].to_numpy().tolist()
    counts = [sum(map(bool, row)) + (not row[0]) for row in head]  # a wide table's corner may be empty
    first = next((k for k, row in enumerate(head) if is_header(row)), counts.index(max(counts)))
    notes[f"{table.unit}s above the header, skipped"] = first
    width = max(k for k, name in enumerate(head[first]) if name) + 1
    body = grid.iloc[first + 1 :]
    stray = (body.iloc[:, width:] != "").any(axis=1)
    if stray.any():
        hint = "; quote cells that contain the delimiter" if table.delimiter else ""
        raise InputError(f"{table.place(stray.idxmax())}: more cells than the header has{hint}")
    table.cells, table.names = body.iloc[:, :width], head[first][:width]
    return table
