"""Edge lists with no known header: what in them is not an edge."""

import re

import numpy as np
import pandas as pd

from glcascade.io.table import Table, fits


def without_counts(text: str, notes: dict[str, int]) -> str:
    """Blank a first line of `nodes`, `nodes edges` or `rows columns edges`, if the lines below bear it out."""
    first = re.match(r"\s*(\d+(?:[ \t,;]+\d+){0,2})[ \t]*\n", text)
    if first is None:
        return text
    counts, rest = list(map(int, re.findall(r"\d+", first[1]))), text[first.end() :]
    rows = [re.split(r"[ \t,;]+", line.strip()) for line in rest.split("\n") if line.strip()]
    if not rows or min(map(len, rows)) < 2:
        return text
    nodes = {name for row in rows for name in row[:2]}
    highest = max((int(name) for name in nodes if name.isdecimal()), default=0)
    counts_both = counts[-1] == len(rows) and counts[0] >= max(len(nodes), highest)
    if len(counts) == 1 or (counts_both and (len(counts) == 2 or counts[0] == counts[1])):
        notes[f"line read as counts of nodes and edges, and not as an edge: {first[1]!r}"] = 1
        return "\n" * first[0].count("\n") + rest
    return text


def is_unlike_the_rest(table: Table) -> bool:
    """Whether the first row is a header: no name in it recurs, and it lacks what all the cells below have."""
    head = table.cells[:1000].astype(str)
    first = head.iloc[0].str.lower().tolist()
    if len(head) < 2 or any(table.text(k)[1:].str.lower().isin(first).any() for k in table.cells):
        return False
    digits = head.map(lambda cell: bool(re.search(r"\d", cell)))
    numbers = head.map(lambda cell: bool(re.fullmatch(r"[-+\d.eE]*\d", cell)))
    if not numbers.iloc[0].any() and numbers[1:].all().any():
        return True
    capitals = head.iloc[:, :2].map(lambda cell: cell[:1].isupper())
    return len(head) > 2 and bool(
        (not digits.iloc[0].any() and digits[1:].all(axis=None))
        or (capitals.iloc[0].all() and not capitals[1:].any(axis=None))
    )


def shorten_whole_numbers(table: Table, notes: dict[str, int]) -> None:
    """MATLAB and numpy write the id 1 as 1.0000000e+000."""
    ends = table.cells[[0, 1]]
    if all(fits(ends[k], r"\d+\.\d+[eE][-+]?\d+|\d+\.0+").all() for k in ends):
        numbers = ends.astype(float)
        if (numbers % 1 == 0).all(axis=None) and (numbers < 2**53).all(axis=None):
            notes[f"ids like {ends.iloc[0, 1]!r}, read as whole numbers"] = ends.size
            table.cells = pd.concat([numbers.astype(np.int64), table.cells.iloc[:, 2:]], axis=1)
