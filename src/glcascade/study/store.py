"""The study's files: labelled arrays for simulations and fits, CSV for tidy tables."""

import json
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glcascade.errors import InputError
from glcascade.io.output import atomic

FORMAT = 1
Record = tuple[dict[str, Any], Mapping[str, NDArray[Any]]]  # labels and arrays
Rows = Iterator[dict[str, Any]]
Tables = Mapping[str, pd.DataFrame]
Config = Mapping[str, Any]


def save_records(path: str | PathLike[str], records: Iterable[Record]) -> None:
    """An .npz archive with `k/name.npy` for record k's arrays, and the labels in `index.json`."""
    index = []
    with atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
        for k, (labels, arrays) in enumerate(records):
            index.append({"labels": labels, "arrays": list(arrays)})
            for name, array in arrays.items():
                with archive.open(f"{k}/{name}.npy", "w") as entry:
                    np.save(entry, array, allow_pickle=False)
        archive.writestr("index.json", json.dumps({"format": FORMAT, "records": index}))


def load_records(path: str | PathLike[str]) -> Iterator[Record]:
    with np.load(path) as archive:
        index = json.loads(archive["index.json"])
        if index["format"] != FORMAT:
            raise InputError(f"{path} has format {index['format']}, and this version reads format {FORMAT}")
        for k, record in enumerate(index["records"]):
            yield record["labels"], {name: archive[f"{k}/{name}"] for name in record["arrays"]}


def save_text(path: str | PathLike[str], text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode())


def save_table(path: str | PathLike[str], table: pd.DataFrame) -> None:
    save_text(path, table.to_csv(index=False, float_format="%.8g", lineterminator="\n"))


def load_tables(paths: Iterable[str | PathLike[str]]) -> dict[str, pd.DataFrame]:
    """The CSV files among `paths`, by file name without its extension."""
    return {Path(path).stem: pd.read_csv(path) for path in paths if Path(path).suffix == ".csv"}
