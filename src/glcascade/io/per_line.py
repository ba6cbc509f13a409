"""Files with a cascade on each line, in which this field's benchmark data come.

node,time node,time ...          (or node:time)
node time,node time,...          (or with no commas at all, or only commas)
root node time node time ...     (or with commas between the pairs; the root has no time)
id  root  start  size  root:0 root/node:time ...      (tab-separated; a path's last node is the one infected)
"""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from glcascade.errors import InputError
from glcascade.io.sources import TEXT, Source
from glcascade.io.table import Table

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_PATHS = re.compile(r"([^\t]+)\t[^\t]+\t([^\t]+)\t\d+\t(\S+:\S+(?: +\S+:\S+)*)")
_PAIRS = re.compile(r"[^\s,:]+([,:])[^\s,:]+(?:\s+[^\s,:]+\1[^\s,:]+)*")
_HEAD = 200  # lines that settle whether a file is of this kind

Line = tuple[str | None, str | None, list[str], list[str]]  # its name, its root, its nodes and their times


def looks_like(source: Source) -> bool:
    """A table with no header has lines of one length, and nothing that rises along each of them."""
    texts = [text for _, text in islice(_lines(source), _HEAD)]
    lines = [_parse(text) for text in texts]
    parsed = [line for line in lines if line]
    if not lines or not lines[0] or len(parsed) < 0.9 * len(lines):
        return False
    if _has_a_header(lines):
        return False
    sizes = {len(nodes) for _, _, nodes, _ in parsed}
    if max(sizes) < 2 or any("." in node and _NUMBER.fullmatch(node) for _, _, nodes, _ in parsed for node in nodes):
        return bool(_PATHS.fullmatch(texts[0]))
    punctuated = any(
        _PATHS.fullmatch(text) or ("," in text or ":" in text) and " " in text.replace(", ", "") for text in texts
    )
    rising = all((np.diff(np.array(times, float)) >= 0).all() for *_, times in parsed)
    return punctuated or len(sizes) > 1 or (rising and max(sizes) > 2)


def _has_a_header(lines: list[Line | None]) -> bool:
    """A title of one word passes for a root with no cascade, but the header under it passes for nothing."""
    for line in lines:
        if line is None:
            return True
        _, _, nodes, _ = line
        if nodes:
            return False
    return False


def read_events(source: Source) -> Table:
    """A long table. A cascade with no name is named by its place in the file, from 0."""
    rows: list[tuple[str, str, str]] = []
    numbers, roots = [], []
    for k, (number, text) in enumerate(_lines(source)):
        if (line := _parse(text)) is None:
            raise InputError(f"{source.where}, line {number}: expected a cascade, as nodes with a time after each")
        name, root, nodes, times = line
        if root is not None:
            roots.append(len(rows))
            nodes, times = [root, *nodes], [min(times, key=float, default="0"), *times]
        rows += zip([name or str(k)] * len(nodes), nodes, times, strict=True)
        numbers += [number] * len(nodes)
    cells = pd.DataFrame(rows, numbers, range(3), dtype=TEXT)
    time = cells[2].astype(float).to_numpy(copy=True)
    gaps = np.diff(np.unique(time))
    time[roots] -= 1.0 if (time % 1 == 0).all() or not len(gaps) else gaps.min()
    source.found.notes["lines, each read as a cascade"] = len(set(numbers))
    source.found.notes["roots with no time, put just before the next event"] = len(roots)
    return Table(
        cells.assign(time=time).drop(columns=2).set_axis(range(3), axis=1),
        ["cascade", "node", "time"],
        source.where,
        "line",
    )


def _lines(source: Source) -> Iterator[tuple[int, str]]:
    for number, found in enumerate(re.finditer(r"^.*$", source.text or "", re.M), 1):
        if (text := found[0].strip()) and not text.startswith("#"):
            yield number, text


def _parse(text: str) -> Line | None:
    if paths := _PATHS.fullmatch(text):
        steps = [step.rpartition(":") for step in paths[3].split()]
        if not all(_NUMBER.fullmatch(time) for *_, time in steps):
            return None
        start = float(paths[2]) if _NUMBER.fullmatch(paths[2]) else 0.0
        return (
            paths[1],
            None,
            [path.rpartition("/")[2] for path, *_ in steps],
            [repr(start + float(time)) for *_, time in steps],
        )
    cells = re.split(r"[\s,:]+" if _PAIRS.fullmatch(text) else r"[\s,]+", text.rstrip(", "))
    root = cells.pop(0) if len(cells) % 2 else None
    only_commas = " " not in text and "\t" not in text
    if not all(map(_NUMBER.fullmatch, cells[1::2])) or (root is not None and only_commas and cells):
        return None
    return None, root, cells[::2], cells[1::2]
