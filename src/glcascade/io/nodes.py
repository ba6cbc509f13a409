"""Read a list of nodes."""

import re
from collections.abc import Hashable
from typing import Any

import pandas as pd

from glcascade.errors import InputError, as_list, shown
from glcascade.io import names
from glcascade.io.columns import match
from glcascade.io.sources import is_table, open_source
from glcascade.io.table import as_table, as_text


def read_nodes(nodes: Any, encoding: str | None = None) -> list[str]:
    """From names, a file with a name on each line, or a table with a node column."""
    if nodes is None:
        return []
    if not is_table(nodes):
        return [_name(name) for name in as_list("nodes", nodes, "names, or a file of them")]
    opened = open_source(nodes, encoding)
    if opened.text is not None:
        lines = unquoted_lines(opened.text)
        if not any(_is_header(re.split("[,;\t]", line)) for line in lines[:5]):
            return lines
    headed = opened.grid is None or any(as_text(column[:5]).map(is_title).any() for _, column in opened.grid.items())
    table = as_table(opened, _is_header, headed)
    column = max(range(len(table.names)), key=lambda k: match(table.names[k], "node"))
    return [name for name in table.labels(column) if name]


def _name(name: Any) -> str:
    if not isinstance(name, Hashable) or pd.isna(name) is True:
        raise InputError(f"nodes must be a flat list of names, and holds {shown(name)}")
    return names.spelled(name)


def unquoted_lines(text: str) -> list[str]:
    lines = filter(None, map(str.strip, text.split("\n")))
    return [line[1:-1].replace('""', '"') if re.fullmatch(r'"([^"]|"")*"', line) else line for line in lines]


def is_title(cell: str) -> bool:
    return match(cell, "node") == 3 or cell.strip('" ').casefold() in ("nodes", "name", "id", "user", "state")


def _is_header(row: list[str]) -> bool:
    return any(map(is_title, row))
