"""Whatever holds the data, opened as text, as a sheet of cells or as a data frame."""

import gzip
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glcascade.errors import InputError
from glcascade.io import arrow, records
from glcascade.io.encodings import decode
from glcascade.io.findings import Findings
from glcascade.io.parquet import PAR1, Parquet, from_parquet_bytes, is_parquet
from glcascade.reading import Reading
from glcascade.runtime import limits

TEXT = "string[pyarrow]"
_CHUNK = 2**20
_NPY = b"\x93NUMPY"


@dataclass
class Source:
    where: str
    text: str | None = None
    grid: pd.DataFrame | None = None  # a sheet, header not yet found
    frame: pd.DataFrame | None = None  # columns already named
    parquet: Parquet | None = None  # likewise, and not yet read
    sheets: dict[str, pd.DataFrame] = field(default_factory=dict)  # where several hold something: see `choose_sheet`
    matrix: Any = None  # of an .npy or .npz file
    unit: str = "row"  # what a message calls a row of the frame
    found: Findings = field(default_factory=Findings)


def is_table(source: Any) -> bool:
    """Whether it is a path, an open file or a data frame."""
    return isinstance(source, str | PathLike) or hasattr(source, "read") or as_frame(source) is not None


def as_frame(source: Any) -> pd.DataFrame | None:
    """A data frame of pandas, polars, Arrow or any other library that narwhals knows."""
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, str | PathLike | list | tuple | set):
        return None
    return arrow.from_other_library(source)


def open_source(
    source: Any,
    encoding: str | None = None,
    sheet: str | None = None,
    earlier: Reading | None = None,
    lazily: bool = False,
) -> Source:
    """The kind of file is told from its content, never from its name. If `lazily`, Parquet stays on disk."""
    if (frame := as_frame(source)) is not None:
        return Source("the DataFrame", frame=frame)
    if not is_table(source):
        return Source("the rows", frame=_from_rows(source))
    is_file = hasattr(source, "read")
    if not is_file and source not in ("-", "") and is_parquet(Path(source)):
        _refuse_sheet(sheet, str(source))
        table = Parquet(Path(source))
        return Source(str(source), parquet=table) if lazily else Source(str(source), frame=table.frame())
    opened = Source(
        str(getattr(source, "name", "the open file")) if is_file else "standard input" if source == "-" else str(source)
    )
    if is_file:
        source, encoding = _reopened(source, opened.where, encoding)
    data = _read_bytes(source, opened.where)
    if not data.startswith(b"PK\x03\x04"):
        _refuse_sheet(sheet, opened.where)
    if data.startswith(PAR1):
        opened.frame = from_parquet_bytes(data, opened.where)
    elif data.startswith(_NPY) or (data.startswith(b"PK\x03\x04") and b".npy" in data[:200]):
        opened.matrix = _matrix(data, opened.where)
    elif data.startswith(b"PK\x03\x04"):
        sheets = _sheets(data, opened.where, sheet)
        if sheet is None and earlier is not None and earlier.sheet in sheets:
            sheets = {earlier.sheet: sheets[earlier.sheet]}
        if len(sheets) > 1:
            opened.sheets = sheets
        else:
            opened.found.settled["sheet"], opened.grid = next(iter(sheets.items()), (None, pd.DataFrame()))
    else:
        opened.text = _without_fence(decode(data, opened.where, encoding, opened.found, earlier))
        if records.looks_like(opened.text):
            _open_records(opened, records.read_records(opened.text, opened.where))
    return opened


def _refuse_sheet(sheet: str | None, where: str) -> None:
    if sheet is not None:
        raise InputError(f"{where}: --sheet applies only to xlsx files")


def _without_fence(text: str) -> str:
    """Text that was pasted from Markdown loses the ``` lines around it. They become blank, to keep line numbers."""
    opening = re.match(r"(\s*)```\w*[ \t]*(?=\n)", text)
    if opening is None:
        return text
    return opening[1] + text[opening.end() :].rstrip().removesuffix("```")


def _open_records(opened: Source, rows: list[Any]) -> None:
    opened.text = None
    if rows and isinstance(rows[0], dict):
        opened.frame, opened.unit = records.as_frame(rows, opened.where).astype(TEXT), "record"
    else:
        opened.grid = _grid(rows)


def _from_rows(rows: Any) -> pd.DataFrame:
    """Tuples of cascade, node and time; or dicts, named tuples or columns, which bring their own names."""
    try:
        frame = pd.DataFrame(rows if isinstance(rows, Mapping) else list(rows), dtype=object)
    except (TypeError, ValueError):
        kind = type(rows).__name__
        raise InputError(f"expected a path, an open file, a data frame or a list of tuples, not this {kind}") from None
    if isinstance(frame.columns, pd.RangeIndex) and len(frame):
        if frame.shape[1] != 3:
            raise InputError("the rows must be tuples of cascade, node and time")
        frame.columns = ["cascade", "node", "time"]
    return frame.convert_dtypes()


def _reopened(file: Any, where: str, encoding: str | None) -> tuple[io.BufferedReader, str | None]:
    try:
        content = file.read(limits.MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:  # also a closed file, and text in another encoding than it was opened with
        raise InputError(f"{where}: {error}; give its path, or open it in binary mode") from None
    if isinstance(content, str):
        content, encoding = content.encode(errors="surrogateescape"), "utf-8"
    return io.BufferedReader(io.BytesIO(content)), encoding


def _read_bytes(source: Any, where: str) -> bytes:
    """The content, decompressed if it is gzip; `-` is standard input."""
    chunks, size, lines, open_line = [], 0, 0, 0
    try:
        with ExitStack() as stack:
            if source == "-":
                source = stack.enter_context(open(sys.stdin.fileno(), "rb", closefd=False))
            file = source if hasattr(source, "read") else stack.enter_context(Path(source).open("rb"))
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            while chunk := stream.read(_CHUNK):
                chunks.append(chunk)
                size += len(chunk)
                limits.check(where, "bytes", size, limits.MAX_FILE_BYTES)
                if chunks[0].startswith((b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")):
                    raise InputError(f"{where}: only gzip is read directly; unpack this file first")
                if _has_lines(chunks[0]):
                    first_break = re.search(rb"[\r\n]", chunk)
                    open_line += first_break.start() if first_break else len(chunk)
                    limits.check(f"{where}, line {lines + 1}", "bytes in a line", open_line, limits.MAX_LINE_BYTES)
                    if first_break:
                        open_line = len(chunk) - 1 - max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
                    lines += chunk.count(b"\n")
                    limits.check(where, "lines", lines, limits.MAX_EVENTS)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{where}: the gzip data are damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{where}: {error.strerror or error}") from None
    return b"".join(chunks)


def _has_lines(opening: bytes) -> bool:
    """False for the binary formats, and for JSON, which may all be on one line."""
    if opening.startswith((b"PK\x03\x04", PAR1, _NPY)):
        return False
    return not records.looks_like(opening[:1000].decode("utf-8-sig", "replace"))


def _matrix(data: bytes, where: str) -> Any:
    """What numpy's `save` or `savez`, or scipy's `save_npz`, wrote. A pickle could run code, so none is loaded."""
    from scipy import sparse

    try:
        if data.startswith(_NPY):
            return np.load(io.BytesIO(data), allow_pickle=False)
        _check_unpacked_size(data, where)
        arrays = np.load(io.BytesIO(data), allow_pickle=False)
        if "format" in arrays:
            return sparse.load_npz(io.BytesIO(data))
        if len(arrays) != 1:
            raise ValueError(f"it holds {len(arrays)} arrays")
        return next(iter(arrays.values()))
    except Exception as error:  # numpy raises whatever its zip reader and its parser of headers raise
        why = "it holds Python objects, which are never loaded" if "pickle" in str(error) else error
        raise InputError(f"{where}: not one readable array of numbers ({why})") from None


def _check_unpacked_size(data: bytes, where: str) -> None:
    unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
    limits.check(where, "bytes", unpacked, limits.MAX_FILE_BYTES)


def _sheets(data: bytes, where: str, name: str | None) -> dict[str, pd.DataFrame]:
    """Those that hold anything."""
    import openpyxl

    try:
        _check_unpacked_size(data, where)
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
    return {title: _grid(rows) for title, rows in sheets.items()}


def _grid(rows: list[list[str]]) -> pd.DataFrame:
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    return pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=TEXT)
