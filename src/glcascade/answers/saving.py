"""A fit in a file: a zip archive of plain arrays and one JSON document, with no pickle and no code."""

import json
import zipfile
import zlib
from dataclasses import asdict, fields, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from glcascade import __version__
from glcascade.answers.prediction import PARTS
from glcascade.cascades import Cascades, node_index
from glcascade.choosing.held_out import HeldOut, Validation
from glcascade.choosing.setup import Setup
from glcascade.errors import InputError, check_path
from glcascade.estimators.base import Estimate
from glcascade.io import given_times
from glcascade.io.format_1 import reading_of_format_1
from glcascade.io.output import atomic
from glcascade.models import get_model, model_of
from glcascade.problem.task import Task
from glcascade.reading import Reading
from glcascade.settings import Settings

FORMAT, KIND, HEADER = 5, "glcascade fit", "fit.json"
_EVENTS = ("start", "node", "time", "end")
_DESCRIBED = ("step", "recurrent", "repeats", "notes", "time_unit", "columns", "warnings", "day")
# These describe a run, and not its result.
_NOT_KEPT: dict[str, Any] = dict.fromkeys(["candidates", "forbid", "known", "threads"]) | {
    "progress": False,
    "check": False,
}
Stored = tuple[Setup, Estimate, HeldOut]


def save(path: str | PathLike[str], setup: Setup, estimate: Estimate, check: HeldOut) -> None:
    task, cascades = setup.task, setup.task.cascades
    models_entries, models_arrays = model_of(task).stored(estimate.extras)
    settings = replace(task.settings, **_NOT_KEPT)
    header = {
        "kind": KIND,
        "format": FORMAT,
        "written_by": __version__,
        "model": task.model.name,
        "method": setup.method,
        "reasons": setup.reasons,
        "settings": {field.name: getattr(settings, field.name) for field in fields(settings)},
        "unit": task.unit,
        "intercept": task.intercept,
        "nodes": cascades.nodes.tolist(),
        "names": None if cascades.names is None else cascades.names.tolist(),
        "cascades": {name: getattr(cascades, name) for name in _DESCRIBED},
        "columns": {"pairs": list(estimate.pairs), "nodes": list(estimate.nodes)},
        "reading": asdict(cascades.reading),
        "choices": estimate.choices,
        "settled": estimate.settled,
        **models_entries,
        "held_out": check._asdict() | {"standard_error": min(check.standard_error, 1e300)},
    }
    arrays = {f"events/{name}": getattr(cascades, name) for name in _EVENTS}
    if cascades.origin is not None:
        arrays["events/origin"] = cascades.origin
    if cascades.count is not None:
        arrays["events/count"] = cascades.count
    arrays |= {f"pairs/{name}": column.to_numpy() for name, column in estimate.pairs.items()}
    arrays |= {f"nodes/{name}": column.to_numpy() for name, column in estimate.nodes.items()}
    arrays |= given_times.as_arrays(cascades.given)
    arrays |= models_arrays
    text = json.dumps(header, default=_plain)
    with atomic(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open(HEADER, "w") as entry:
            entry.write(text.encode())
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.save(entry, array, allow_pickle=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise InputError(f"cannot save the name {value!r}: names must be text, numbers, or tuples of those")


def is_saved_fit(path: str | PathLike[str]) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return HEADER in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return str(path).lower().endswith(".glc")  # `load` says what is wrong with it


def load(path: str | PathLike[str]) -> Stored:
    check_path("path", path)
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(HEADER))
            if header["kind"] != KIND:
                raise ValueError("it is of another kind")
            if header["format"] > FORMAT:
                raise InputError(
                    f"{path} has format {header['format']}, from glcascade {header.get('written_by')}; "
                    f"this version reads up to format {FORMAT}, so upgrade glcascade"
                )
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return _restored(header, {name[:-4]: np.load(archive.open(name), allow_pickle=False) for name in names})
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        LookupError,
        TypeError,
        ValueError,
        RuntimeError,
    ) as error:
        raise InputError(f"{path} is not a saved fit, or it is damaged ({error})") from None


def _restored(header: dict[str, Any], arrays: dict[str, Any]) -> Stored:
    described = header["cascades"] | {"warnings": tuple(header["cascades"]["warnings"])}
    names = None if header["names"] is None else _index(header["names"])
    if header["format"] == 1:
        described["reading"] = reading_of_format_1(described["columns"], described["notes"], header["names"])
    else:
        lists = {name: tuple(value) for name, value in header["reading"].items() if isinstance(value, list)}
        described["reading"] = Reading(**header["reading"] | lists)
    events = {name: arrays[f"events/{name}"] for name in _EVENTS}
    events["given"] = given_times.from_arrays(arrays)
    events["origin"] = arrays.get("events/origin")  # since format 4
    events["count"] = _count(arrays)
    cascades, model = Cascades(_index(header["nodes"]), **events, **described, names=names), get_model(header["model"])
    family = model if cascades.step else model.exact_times or model
    task = Task(cascades, family, Settings.of(**header["settings"]), header["unit"], header["intercept"])
    pairs, nodes = (
        pd.DataFrame({name: arrays[f"{table}/{name}"] for name in header["columns"][table]})
        for table in ("pairs", "nodes")
    )
    extras, check = model_of(task).restored(header, arrays, cascades), header["held_out"]
    estimate = Estimate(pairs, nodes, header["choices"], extras, header.get("settled", True))
    _check_shapes(task, estimate)
    validation = check["validation"] and Validation(*check["validation"])
    error = check["standard_error"] if check["standard_error"] < 1e300 else np.inf
    shares = (*check["shares"], *[0.0] * len(PARTS))[: len(PARTS)]  # a part that the file does not list gets none
    later = {name: check.get(name) for name in HeldOut._fields[3:]}  # earlier formats lack some or all of these
    held_out = HeldOut(validation, error, shares, **later)
    if not all(node is None or node in range(cascades.n_nodes) for node in (held_out.left_out, held_out.only_into)):
        raise ValueError("its check names a node that it lacks")
    return Setup(task, header["method"], header["reasons"]), estimate, held_out


def _count(arrays: dict[str, Any]) -> Any:
    count = arrays.get("events/count")  # since format 5
    if count is None:
        return None
    if count.dtype.kind not in "iuf" or count.shape != arrays["events/node"].shape:
        raise ValueError("its arrays do not fit together")
    if not (np.isfinite(count) & (count >= 1) & (count == np.floor(count))).all():
        raise ValueError("its counts are not positive whole numbers")
    return count


def _index(names: list[Any]) -> pd.Index:
    def hashable(name: Any) -> Any:
        return tuple(map(hashable, name)) if isinstance(name, list) else name

    return node_index(map(hashable, names))


def _check_shapes(task: Task, estimate: Estimate) -> None:
    """Kernels trust their indices, so none from a file may point outside its array."""
    cascades, m = task.cascades, task.cascades.n_nodes
    positions = cascades.node, estimate.pairs["source"].to_numpy(), estimate.pairs["target"].to_numpy()
    fine = [
        all(array.dtype.kind in "iu" and ((array >= 0) & (array < m)).all() for array in positions),
        cascades.start[0] == 0 and cascades.start[-1] == len(cascades.time) == cascades.n_events,
        (cascades.sizes >= 0).all() and np.asarray(cascades.end).shape == (len(cascades),) == cascades.labels.shape,
        len(estimate.nodes) == m and estimate.pairs["target"].is_monotonic_increasing,
    ]
    if not all(fine):
        raise ValueError("its arrays do not fit together")
