"""Which of this package's files a file imports, read from its source."""

import re
from functools import cache
from pathlib import Path

_SRC = Path(__file__).parents[2]
# Parsing every file properly would add a third of a second to each start.
_IMPORT = re.compile(r"^ *(?:from (glcascade[\w.]*) import (\([^)]*\)|.*)|import (glcascade[\w.]*))", re.M)


def module_file(module: str) -> Path | None:
    base = _SRC.joinpath(*module.split("."))
    return next((path for path in (base.with_suffix(".py"), base / "__init__.py") if path.is_file()), None)


@cache
def direct_imports(file: Path) -> frozenset[Path]:
    modules = set()
    for parent, names, module in _IMPORT.findall(file.read_text("utf-8", "replace")):
        modules |= {module or parent, *(f"{parent}.{name}" for name in re.findall(r"\b[a-z]\w*", names))}
    # The top-level package only forwards names, and the library imports them from their own modules.
    return frozenset(filter(None, map(module_file, modules - {"glcascade"})))


def imported_files(file: Path) -> set[Path]:
    """The file itself, and all that it imports, directly or not."""
    found, waiting = set(), [file]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += direct_imports(path)
    return found
