"""Names are text. This file decides when two are the same, their order, and how they are kept inert."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal, DecimalException

import numpy as np
import pandas as pd

from glcascade.runtime.compiling import Array

# A spreadsheet runs a cell that starts like this as a formula. A plain negative number is harmless.
_FORMULA = re.compile(r"'*(?!-\d+(\.\d+)?$)\s*[=+\-@\t\r]")


def escape(name: str) -> str:
    return f"'{name}" if _FORMULA.match(name) else name


def canonical(name: str) -> str:
    """Undo `escape`, trim, and give the two Unicode spellings of an accent one form."""
    return normal(name[1:] if name.startswith("'") and _FORMULA.match(name[1:]) else name)


def normal(name: str) -> str:
    return name.strip() if name.isascii() else unicodedata.normalize("NFC", name).strip()


def look_alikes(names: pd.Index) -> pd.Index:
    """Names that differ from another only in case, in width or by a final full stop; those alike are adjacent."""
    narrow = names.str.normalize("NFKC") if names.str.contains("[\uff01-\uffef]").any() else names  # that is slow
    folded = narrow.str.lower().str.rstrip(".")
    alike = folded.duplicated(keep=False)
    return names[alike][np.argsort(folded[alike], kind="stable")]


def likely_matches(unknown: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each unknown name, a known one that differs only in case, in width, or in how a number is written."""
    by_essence = {_essence(name): name for name in known}
    return {name: by_essence[key] for name in unknown if (key := _essence(name)) in by_essence}


def _essence(name: str) -> str:
    plain = re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", name).casefold()).rstrip(".")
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
    # Whole numbers come first, and by value.
    names = sorted({*seen, *(extra or [])}, key=lambda name: (len(name) if name.isdecimal() else np.inf, name))
    index = pd.Index(names, dtype=str)
    return index.get_indexer(seen)[codes], index
