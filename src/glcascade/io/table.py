"""Any tabular source as one grid of cells, with its header found and its rows numbered."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from glcascade import limits
from glcascade.errors import InputError
from glcascade.io.text import decode, read_bytes

TEXT = "string[pyarrow]"
_DELIMITERS = "\t;|, "  # ties go to the earlier: commas and spaces also occur inside cells
_HEAD = 200  # lines that settle the delimiter, the width and the header

HeaderTest = Callable[[list[str]], bool]


@dataclass
class Table:
    cells: pd.DataFrame  # columns 0, 1, ...; the index is the line or row number
    names: list[str]
    where: str
    unit: str = "row"
    delimiter: str | None = None

    def place(self, row: Any) -> str:
        return f"{self.where}, {self.unit} {row}"

    def text(self, column: int) -> pd.Series:
        return as_text(self.cells[column])


@dataclass
class Source:
    """An opened input: plain text, or cells that already have rows and columns."""

    where: str
    text: str | None = None
    grid: pd.DataFrame | None = None  # a sheet, header not yet found
    frame: pd.DataFrame | None = None  # columns already named
    notes: dict[str, int] = field(default_factory=dict)

    def table(self, is_header: HeaderTest, header: bool = True, delimiter: str | None = None) -> Table:
        if self.frame is not None:
            return _from_frame(self.frame, self.where)
        if self.text is not None:
            grid, delimiter = _split(self.text, self.where, is_header, delimiter)
        else:
            grid = self.grid
        table = Table(grid, [], self.where, "row" if self.text is None else "line", delimiter)
        return _with_header(table, is_header if header else None, self.notes)


def open_source(source: Any, encoding: str | None = None, sheet: str | None = None) -> Source:
    """The kind of file is told from its content, never from its name."""
    if isinstance(source, pd.DataFrame):
        return Source("the DataFrame", frame=source)
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise InputError(f"expected a path or a DataFrame, not a {type(source).__name__}")
    opened, data = Source("standard input" if source == "-" else str(source)), read_bytes(source)
    if sheet is not None and not data.startswith(b"PK\x03\x04"):
        raise InputError(f"{opened.where}: --sheet applies only to xlsx files")
    if data.startswith(b"PAR1"):
        opened.frame = _parquet(data, opened.where)
    elif data.startswith(b"PK\x03\x04"):
        opened.grid = _sheet(data, opened.where, sheet)
    else:
        opened.text = decode(data, opened.where, encoding, opened.notes)
    return opened


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed text, empty where missing; a whole number that pandas made a float loses its `.0`."""
    text = column.astype(TEXT)
    if pd.api.types.is_float_dtype(column):
        text = text.str.removesuffix(".0")
    return text.fillna("").str.strip()


def _parquet(data: bytes, where: str) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        limits.check(where, "rows", file.metadata.num_rows, limits.MAX_EVENTS)
        return file.read(use_threads=False).to_pandas(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{where}: not a readable Parquet file ({error})") from None


def _sheet(data: bytes, where: str, name: str | None) -> pd.DataFrame:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        limits.check(where, "bytes", unpacked, limits.MAX_FILE_BYTES)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        if name is not None and name not in book.sheetnames:
            raise InputError(f"{where}: no sheet {name!r}; it has {', '.join(map(repr, book.sheetnames))}")
        sheets = {}
        for sheet in book.worksheets:
            if name in (None, sheet.title):
                sheet.reset_dimensions()  # writers often record the wrong extent
                rows = [["" if cell is None else str(cell) for cell in row] for row in sheet.values]
                if any(map(any, rows)):
                    sheets[sheet.title] = rows
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its zip and XML readers raise
        raise InputError(f"{where}: not a readable xlsx file; unpack a zip archive first ({error})") from None
    if len(sheets) > 1:
        raise InputError(f"{where}: sheets {', '.join(map(repr, sheets))} all hold data; choose one with --sheet")
    rows = next(iter(sheets.values()), [])
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    return pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=TEXT)


def _from_frame(frame: pd.DataFrame, where: str) -> Table:
    labelled = not pd.api.types.is_integer_dtype(frame.index) and frame.index.nlevels == 1
    index_names = [str(name or "") for name in frame.index.names] if labelled or any(frame.index.names) else []
    if set(index_names) & set(map(str, frame.columns)):
        index_names = []
    cells = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=not index_names)
    cells = cells.set_axis(range(cells.shape[1]), axis=1).set_axis(range(1, len(cells) + 1))
    return Table(cells.dropna(how="all"), [name.strip() for name in [*index_names, *map(str, frame.columns)]], where)


def _split(text: str, where: str, is_header: HeaderTest, delimiter: str | None) -> tuple[pd.DataFrame, str]:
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
    grid = pd.DataFrame({k: as_text(column) for k, column in table.cells.items()})
    filled = (grid != "").astype(bool)
    grid = grid.loc[filled.any(axis=1), filled.any(axis=0)]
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
