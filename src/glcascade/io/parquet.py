"""A Parquet file, or a folder of them, as one table. Its parts can be read one by one, and by any process."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from glcascade.errors import InputError
from glcascade.io import arrow
from glcascade.runtime import limits

PAR1 = b"PAR1"  # how each file begins
PART_ROWS = 250_000  # smaller row groups are read together
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"  # in the name of a folder


class File(NamedTuple):
    where: str
    path: Path  # absolute, since a worker has another working folder
    stamp: tuple[int, int] | None
    constants: dict[str, str | None]  # the columns that its folders give it

    def is_unchanged(self) -> bool:
        """On another machine, also whether the path leads to the same file."""
        return _stamp(self.path) == self.stamp


class Part(NamedTuple):
    file: File
    row_groups: range
    n_rows: int

    def table(self) -> pa.Table:
        with self._opened() as file:
            table = file.read_row_groups(self.row_groups, use_threads=False)
        for name, value in self.file.constants.items():
            table = table.append_column(name, self._filled(value, pa.string()))
        return table

    def column(self, field: pa.Field) -> pa.ChunkedArray:
        """In the type that the column has in the whole table."""
        with self._opened() as file:
            if field.name not in file.schema_arrow.names:
                return self._filled(self.file.constants.get(field.name), field.type)
            table = file.read_row_groups(self.row_groups, [field.name], use_threads=False)
        return self._cast(table, field)

    def first_cells(self, field: pa.Field, n: int) -> pa.ChunkedArray:
        """The same for at least the first n rows, or for all."""
        with self._opened() as file:
            if field.name not in file.schema_arrow.names:
                return self.column(field)
            batches = file.iter_batches(n, self.row_groups, [field.name], use_threads=False)
            first = next(batches, None)
        return self.column(field) if first is None else self._cast(pa.table(first), field)

    def _cast(self, table: pa.Table, field: pa.Field) -> pa.ChunkedArray:
        try:
            return table[field.name].cast(field.type)
        except pa.ArrowException as error:
            raise InputError(
                f"{self.file.where}: column {field.name!r} has another type than in the other files ({error})"
            ) from None

    def _filled(self, value: str | None, kind: pa.DataType) -> pa.ChunkedArray:
        return pa.chunked_array([pa.repeat(pa.scalar(value, kind), self.n_rows)])

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        if not self.file.is_unchanged():
            raise InputError(f"{self.file.where}: the file changed while it was being read")
        with _opened(str(self.file.path), self.file.where) as file:
            yield file


class Parquet:
    """Only the footers are read at first."""

    def __init__(self, path: Path) -> None:
        self.where = str(path)
        self.parts: list[Part] = []
        schemas = []
        for each, folders in _files(path):
            stamp = _stamp(each)
            with _opened(str(each), str(each)) as file:
                schema, sizes = file.schema_arrow, _row_group_sizes(file.metadata)
            if not schema.names:  # as pandas writes an empty batch
                continue
            constants = {name: value for name, value in _constants(folders).items() if name not in schema.names}
            self.parts += _parts(File(str(each), each.absolute(), stamp, constants), sizes)
            schemas.append(pa.schema([*schema, *((name, pa.string()) for name in constants)], schema.metadata))
        if not schemas:
            raise InputError(f"{self.where}: the table has no columns")
        with _as_one_table(self.where):
            self.schema = pa.unify_schemas(schemas, promote_options="permissive") if schemas[1:] else schemas[0]
        self.n_rows = sum(part.n_rows for part in self.parts)

    def frame(self) -> pd.DataFrame:
        limits.check(self.where, "rows", self.n_rows, limits.MAX_EVENTS)
        tables = [part.table() for part in self.parts]
        with _as_one_table(self.where):
            is_alike = all(table.schema == tables[0].schema for table in tables)
            return arrow.to_pandas(pa.concat_tables(tables, promote_options="none" if is_alike else "permissive"))

    def empty_frame(self) -> pd.DataFrame:
        with _as_one_table(self.where):
            return arrow.to_pandas(self.schema.empty_table())

    def series(self, pieces: list[pa.ChunkedArray], name: str) -> pd.Series:
        """Cells of one column, in the type that they would have in the whole frame."""
        chunks = [chunk for piece in pieces for chunk in piece.chunks]
        table = pa.table({name: pa.chunked_array(chunks, pieces[0].type)})
        with _as_one_table(self.where):
            if stored := self.schema.pandas_metadata:
                own = [column for column in stored["columns"] if column.get("field_name") == name]
                stored |= {"columns": own, "index_columns": [], "column_indexes": []}
                table = table.replace_schema_metadata({"pandas": json.dumps(stored)})
            return arrow.to_pandas(table).iloc[:, 0]


def is_parquet(path: Path) -> bool:
    """A folder can be nothing else. A pipe is not looked into, since that would take its first bytes."""
    try:
        if not path.is_file():
            return path.is_dir()
        with path.open("rb") as file:
            return file.read(len(PAR1)) == PAR1
    except (OSError, ValueError):  # which is reported when it is read
        return False


def from_parquet_bytes(data: bytes, where: str) -> pd.DataFrame:
    with _opened(pa.BufferReader(data), where) as file:
        limits.check(where, "rows", file.metadata.num_rows, limits.MAX_EVENTS)
        table = file.read(use_threads=False)
    with _as_one_table(where):
        return arrow.to_pandas(table)


def _files(path: Path) -> list[tuple[Path, tuple[str, ...]]]:
    """Each with its subfolders. As Spark, Dask and Arrow write them, names that begin with `_` or `.` hold no data."""
    if not path.is_dir():
        return [(path, ())]
    names = {each: each.relative_to(path).parts for each in sorted(path.rglob("*")) if not each.is_dir()}
    files = [(each, own[:-1]) for each, own in names.items() if not any(name.startswith(("_", ".")) for name in own)]
    if not files:
        raise InputError(f"{path}: this is a folder, and it holds no Parquet file")
    return files


def _constants(folders: tuple[str, ...]) -> dict[str, str | None]:
    """A folder named column=value gives its rows that value. It stays text, so that 007 and 7 are two names."""
    constants: dict[str, str | None] = {}
    for name, is_column, value in (folder.partition("=") for folder in folders):
        if is_column:
            constants.setdefault(unquote(name), None if value == _NO_VALUE else unquote(value))
    return constants


def _row_group_sizes(metadata: Any) -> list[int]:
    return [metadata.row_group(k).num_rows for k in range(metadata.num_row_groups)]


def _parts(file: File, sizes: list[int]) -> list[Part]:
    """Even an empty file has one, for its columns."""
    parts = [Part(file, range(0), 0)]
    for group, size in enumerate(sizes):
        if parts[-1].n_rows >= PART_ROWS:
            parts.append(Part(file, range(group, group), 0))
        parts[-1] = Part(file, range(parts[-1].row_groups.start, group + 1), parts[-1].n_rows + size)
    return parts


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


@contextmanager
def _opened(source: Any, where: str) -> Iterator[Any]:
    import pyarrow.parquet as pq

    pd.io.parquet.get_engine("pyarrow")  # which tells Arrow of periods, or they would be read as plain numbers
    try:
        with pq.ParquetFile(source) as file:
            yield file
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{where}: not a readable Parquet file ({error})") from None


@contextmanager
def _as_one_table(where: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, ValueError, KeyError, TypeError) as error:  # the others from what pandas has stored
        raise InputError(f"{where}: not one readable table of Parquet ({error})") from None
