"""How the events of a saved fit of format 1 were read, as far as its columns, notes and names still show."""

import ast
import math
import re
from typing import Any

from glcascade.io.columns import words
from glcascade.io.later import ROLES
from glcascade.reading import FLAGS, Reading

_EVERY_OTHER = "every other column"
_PLAIN_OUTCOMES = {"infected", "adopted", "adopt", "adoption", "activated", "informed"}  # 1 can only mean yes


def reading_of_format_1(columns: dict[str, str], notes: dict[str, int], names: list[Any] | None) -> Reading:
    known: dict[str, Any] = {role: name for role, name in columns.items() if role in FLAGS and name != _EVERY_OTHER}
    used, unused = [name for role, name in known.items() if role != "never"], ()
    for note in notes:
        if found := re.fullmatch(r"other columns, not used: (.+)", note, re.S):
            unused = ast.literal_eval(f"({found[1]},)")
        elif found := re.match(r"rows of a wide table, read as (node|cascade)s", note):
            known["layout"] = f"{found[1]}-rows"
        elif found := re.match(r"bytes that are not UTF-8, read as (\S+)", note):
            known["encoding"] = found[1]
        elif note == "lines, each read as a cascade":
            known["layout"] = "per-line"
    if used and all(name.isdecimal() for name in used):
        known["header"] = False

    forgotten = []
    is_stream = bool(set(ROLES) & set(columns)) and "cascade" not in columns
    if is_stream and names == ["0"]:
        known["gap"] = math.inf
    elif is_stream or (columns and names and all(re.fullmatch(r".+/\d+", str(name), re.S) for name in names)):
        forgotten.append("gap")
    if "infected" in known and not _PLAIN_OUTCOMES & set(words(known["infected"])):
        forgotten.append("infected")
    # Whether the table was complete is not known either. Assuming so leads to a question, and never to a guess.
    return Reading(**known, heading=(*used, *unused), unused=unused, complete=True, forgotten=tuple(forgotten))
