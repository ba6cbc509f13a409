"""Write a file whole or not at all."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, TYPE_CHECKING

from glcascade.errors import InputError, check_path

if TYPE_CHECKING:
    import pandas as pd


def check_writable(path: str | PathLike[str]) -> None:
    """Fail now, and not after the work, if `path` cannot be written."""
    check_path("path", path)
    target = Path(path).resolve()
    if path == "-" or _is_stream(Path(path)):
        return
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise InputError(f"cannot write {path}: permission denied")


def _is_stream(path: Path) -> bool:
    return path.is_fifo() or path.is_char_device()


@contextmanager
def printing() -> Iterator[None]:
    """Around a write to standard output, which may be on a full disk, or a pipe whose reader has gone."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write to standard output: {error.strerror or error}") from None


@contextmanager
def atomic(path: str | PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that replaces `path` only once the block has succeeded. `-` is standard output."""
    check_writable(path)
    if path == "-":
        if sys.stdout is None:
            raise InputError("cannot write to standard output: it is closed")
        with printing():
            yield sys.stdout.buffer
            sys.stdout.flush()
        return
    target = Path(path) if _is_stream(Path(path)) else Path(path).resolve()
    draft = target if _is_stream(target) else target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            yield file
        if draft != target:
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        if draft != target:
            draft.unlink(missing_ok=True)


def format_of(path: str | PathLike[str]) -> str:
    """The extension, in lower case, without its dot and without a final .gz."""
    return Path(str(path).lower().removesuffix(".gz")).suffix[1:]


@contextmanager
def atomic_compressed(path: str | PathLike[str]) -> Iterator[IO[bytes]]:
    """`atomic`, through gzip if the name ends in .gz."""
    import gzip

    with atomic(path) as file:
        if str(path).lower().endswith(".gz"):
            with gzip.GzipFile("", "wb", fileobj=file, mtime=0) as packed:
                yield packed  # type: ignore[misc]
        else:
            yield file


def write_csv(
    table: "pd.DataFrame", path: str | PathLike[str], text_columns: list[str], digits: int | None = None
) -> None:
    """Tab-separated if the name ends in .tsv. Text that a spreadsheet would run gets a leading quote."""
    from glcascade.io.names import escape

    safe = {name: table[name].astype("category").map(lambda cell: escape(str(cell)), "ignore") for name in text_columns}
    # Left as categories, every name would be converted again for each chunk of rows.
    safe = {name: column.astype(object) for name, column in safe.items()}
    with atomic_compressed(path) as file:
        table.assign(**safe).to_csv(
            file,
            sep="\t" if format_of(path) == "tsv" else ",",
            index=False,
            lineterminator="\n",
            float_format=f"%.{digits}g" if digits else None,
        )
