"""Names are text. This file decides when two are the same, their order, and how they are kept inert."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal, DecimalException
from typing import Any

import numpy as np
import pandas as pd

from glcascade.runtime.compiling import Array

# A spreadsheet runs a cell that starts like this as a formula. A plain negative number is harmless.
_FORMULA = re.compile(r"'*(?!-\d+(\.\d+)?$)\s*[=+\-@\t\r]")

# Soft hyphens, zero-width spaces and joiners, marks of direction, selectors of a glyph, and byte-order marks.
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufe00-\ufe0f\ufeff]")


def escape(name: str) -> str:
    return f"'{name}" if _FORMULA.match(name) else name


def canonical(name: str) -> str:
    """Undo `escape`, trim, and give the two Unicode spellings of an accent one form."""
    return normal(name[1:] if name.startswith("'") and _FORMULA.match(name[1:]) else name)


def normal(name: str) -> str:
    return name.strip() if name.isascii() else unicodedata.normalize("NFC", name).strip()


def look_alikes(names: pd.Index) -> pd.Index:
    """Names that differ from another only in case, width, spacing or a final full stop; those alike are adjacent."""
    plain = names.map(_as_seen) if names.str.contains("[^ -~]|  ").any() else names  # that is slow
    folded = plain.str.lower().str.rstrip(".")
    alike = folded.duplicated(keep=False)
    return names[alike][np.argsort(folded[alike], kind="stable")]


def _as_seen(name: str) -> str:
    """With letters of the usual width, one plain space for any run of blanks, and nothing invisible."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFKC", name)).split())


def spelled(name: Any) -> str:
    """A name from Python as the reader spells it. A whole number that has become a float loses its `.0`."""
    is_whole_float = isinstance(name, float | np.floating) and name.is_integer()
    return str(int(name)) if is_whole_float else normal(str(name))


def positions(wanted: Sequence[Any], nodes: pd.Index) -> Array:
    """Of each name among the nodes, or -1. Where no node equals it, 12 finds "12", and "12" finds 12."""
    position = {node: k for k, node in enumerate(nodes.tolist())}
    found = np.array([position.get(name, -1) for name in wanted], np.int64)
    if (found < 0).any():
        by_text = {spelled(node): k for node, k in position.items()} | {str(node): k for node, k in position.items()}
        for k in np.flatnonzero(found < 0).tolist():
            found[k] = by_text.get(str(wanted[k]), by_text.get(spelled(wanted[k]), -1))
    return found


def likely_matches(unknown: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each unknown name, a known one that differs only in case, in width, or in how a number is written."""
    by_essence = {_essence(name): name for name in known}
    return {name: by_essence[key] for name in unknown if (key := _essence(name)) in by_essence}


def _essence(name: str) -> str:
    plain = re.sub(r"[\s_-]+", " ", _as_seen(name).casefold()).rstrip(".")
    try:
        return f"{Decimal(name).normalize():e}"
    except DecimalException:
        return re.sub(r"(?<!\d)0+(?=\d)", "", plain)


def hint(unknown: Iterable[str], known: Iterable[str]) -> str:
    """The end of a message about unknown names."""
    matches = [f"{name!r} may be {match!r}" for name, match in likely_matches(unknown, known).items()]
    return f"; {', '.join(matches[:3])}" + ", ..." * (len(matches) > 3) if matches else ""


def encode(column: pd.Series, extra: list[str] | None = None) -> tuple[Array, pd.Index]:
    """Codes into the sorted distinct names, so that nothing depends on the order of rows."""
    codes, raw = pd.factorize(column)
    seen = [canonical(name) for name in raw.tolist()]
    names = sorted(dict.fromkeys([*seen, *(extra or [])]))
    names.sort(key=lambda name: len(name) if name.isdecimal() else np.inf)  # whole numbers come first, and by value
    index = pd.Index(names, dtype=str)
    return index.get_indexer(seen)[codes], index
