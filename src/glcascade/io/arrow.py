"""Arrow's tables, and the data frames of other libraries, as frames of pandas.

No column may stop the reading by its type, since most are never used. One that pandas has no plain type for stays
in Arrow's form until a role needs it as text.
"""

from typing import Any

import pandas as pd
import pyarrow as pa

from glcascade.errors import InputError


def from_other_library(source: Any) -> pd.DataFrame | None:
    """None if it is no data frame that narwhals knows."""
    import narwhals as nw

    frame = nw.from_native(source, pass_through=True)
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    if not isinstance(frame, nw.DataFrame):
        return None
    if frame.implementation.is_polars():
        for name, kind in frame.schema.items():
            if kind in (nw.Int128, nw.UInt128, nw.Categorical, nw.Enum):  # not every version of Arrow takes these
                frame = frame.with_columns(nw.col(name).cast(nw.String))
            elif kind == nw.Object:  # Arrow would get their addresses
                text = [None if cell is None else str(cell) for cell in frame[name].to_list()]
                frame = frame.with_columns(nw.new_series(name, text, nw.String, backend=frame.implementation))
    try:
        return to_pandas(frame.to_arrow())
    except pa.ArrowException as error:
        raise InputError(f"the DataFrame: {error}; select only the columns that are needed") from None


def to_pandas(table: pa.Table) -> pd.DataFrame:
    for k, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):
            table = table.set_column(k, field.name, table.column(k).cast(field.type.value_type))
        elif pa.types.is_time(field.type):  # Python's times of day have no nanoseconds
            table = table.set_column(k, field.name, table.column(k).cast(pa.string()))
        if _is_broken_text(table.column(k)):
            table = table.set_column(k, field.name, table.column(k).cast(pa.large_binary()))
    return table.to_pandas(use_threads=False, date_as_object=False, types_mapper=_kept_type)


def _is_broken_text(cells: pa.ChunkedArray) -> bool:
    """Parquet does not check that its text is UTF-8."""
    try:
        cells.validate(full=pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))
    except pa.ArrowInvalid:
        return True
    return False


def _kept_type(kind: pa.DataType) -> Any:
    """Whole numbers are kept too: where some are missing they would become floats, in which long ids merge."""
    if getattr(kind, "extension_name", None) == "pandas.period":  # or in an index they would become plain numbers
        return kind.to_pandas_dtype()
    kept = pa.types.is_integer, pa.types.is_nested, pa.types.is_binary, pa.types.is_large_binary, pa.types.is_decimal
    return pd.ArrowDtype(kind) if any(is_kind(kind) for is_kind in kept) else None
