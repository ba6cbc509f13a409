"""Recognise a long table with a column of counts. docs/input.md has the rules."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from glcascade.errors import InputError
from glcascade.io.columns import match, words
from glcascade.io.contents import MOSTLY, filled_cells, has_many_values, holds_dates, holds_numbers
from glcascade.io.findings import Findings
from glcascade.io.grouping import guess_cascade
from glcascade.io.later import ROLES
from glcascade.io.outcomes import COMPLETE, free_columns, is_binary
from glcascade.io.request import Request
from glcascade.io.table import Table, fits
from glcascade.reading import NONE

FEW_COLUMNS = 10  # among more, a column with no telling name is not taken for the node
FEW_REPEATS = 0.1  # of the rows; with fewer repeats of a node within its groups, a column may name cascades

_NOUNS = {"count", "counts", "cnt", "cases", "events", "incidence", "occurrences", "tally", "n"}
_CUMULATIVE = {"cumulative", "cum", "total"}
_QUALIFIERS = {"new", "daily", "weekly", "monthly", "hourly", "confirmed", "reported", "case", "event"}
_NUMBER_OF = {"num", "number", "no", "nr", "of"}
_WHOLE = r"\d+(?:[.,]0+)?|\d{1,3}(?:[., ]\d{3})+"


def columns_with_counts(
    table: Table, used: dict[str, int], may_have_streams: bool, request: Request, found: Findings
) -> dict[str, int] | None:
    """The columns by role, from those that are `used` so far. None if this is no table of counts."""
    free = free_columns(table, used, request.outcomes)
    if "count" in used:
        return _with_other_roles(table, used, free, may_have_streams, found)
    lists_states = (request.recurrent and "cascade" in used) or _tell_outcomes(table, free)
    if lists_states or not request.may_guess_counts:
        return None
    by_name = named_like_counts(table, used, free)
    candidates = by_name
    if not by_name and _may_be_a_panel(table, used, free):
        candidates = _measurements(table, free)
    if not candidates:
        return None

    guesses = Findings()  # they only matter if the table turns out to hold counts
    used = _with_other_roles(table, used, [k for k in free if k not in candidates], may_have_streams, guesses)
    if "node" not in used or "time" not in used:
        return None
    if by_name and not _is_a_log(table, used, request):
        return None
    if not by_name and not _is_panel(table, [used[role] for role in ROLES if role in used]):
        return None
    count = _the_one(table, candidates)
    found.warnings += guesses.warnings
    if not by_name:
        found.warnings.append(
            f"{table.where}: column {table.names[count]!r} was taken to count each node's events at each time. "
            f"Confirm that with --count {table.names[count]!r}, or give --count {NONE} if each row is one event."
        )
    return used | {"count": count}


def _with_other_roles(
    table: Table, used: dict[str, int], free: list[int], may_have_streams: bool, found: Findings
) -> dict[str, int]:
    used = used | _leftover_roles(table, used, free)
    if "cascade" in used or "node" not in used or "time" not in used or not may_have_streams:
        return used
    free = [k for k in free if k not in used.values()]
    if _is_one_series_per_node(table, used):
        free = [k for k in free if match(table.names[k], "stream")]
    stream = guess_cascade(table, used["node"], free, True, found)
    return used if stream is None else used | {"cascade": stream}


def _is_one_series_per_node(table: Table, used: dict[str, int]) -> bool:
    """Whether most nodes have a row at most times, and only one, so that no column is needed to tell streams apart."""
    keys = table.keys([used["node"], used["time"]])
    n_distinct = len(keys.drop_duplicates())
    return bool(n_distinct >= COMPLETE * len(keys) and n_distinct > MOSTLY * keys.nunique().prod())


def _is_a_log(table: Table, used: dict[str, int], request: Request) -> bool:
    """In cascades, which list a node about once each, a column named `count` is about something else."""
    if request.repeats or not ("cascade" in used or request.stream):
        return True
    keys = [used[role] for role in ("cascade", "node") if role in used]
    return 2 * len(table.keys(keys).drop_duplicates()) <= len(table.keys([*keys, used["time"]]).drop_duplicates())


def _is_count_name(name: str) -> bool:
    """`cases` and `new_case_count` are. `follower_count` is not, as it counts something other than the row's events."""
    parts = set(words(name))
    return bool(parts & _NOUNS) and parts <= _NOUNS | _CUMULATIVE | _QUALIFIERS | _NUMBER_OF


def named_like_counts(table: Table, used: dict[str, int], free: list[int]) -> list[int]:
    """Those of the free columns whose name says that they hold counts, and whose cells do not deny it."""
    return [k for k in free if _is_count_name(table.names[k]) and _could_hold_counts(table, k, used)]


def _could_hold_counts(table: Table, k: int, used: dict[str, int]) -> bool:
    if not holds_numbers(table, k) or _numbers_the_rows(table, k):
        return False
    times_are_shared = "time" in used and 2 * table.key(used["time"]).nunique() <= len(table.cells)
    if words(table.names[k]) == ["n"]:  # it may also number the cascades, or anything else
        return times_are_shared and not _could_be_cascades(table, k, used)
    return times_are_shared or bool(fits(filled_cells(table, k), _WHOLE).mean() > MOSTLY)


def _numbers_the_rows(table: Table, k: int) -> bool:
    numbers = pd.to_numeric(filled_cells(table, k), errors="coerce").to_numpy(float, na_value=np.nan)
    return len(numbers) > 10 and bool((np.diff(numbers) == 1).all())


def _could_be_cascades(table: Table, k: int, used: dict[str, int]) -> bool:
    if "cascade" in used or "node" not in used or _is_panel(table, used.values()):
        return False
    return bool(table.keys([k, used["node"]]).duplicated().mean() < FEW_REPEATS)


def _the_one(table: Table, candidates: list[int]) -> int:
    """New cases come before cumulative ones. Any other choice is the user's."""
    fitting = [k for k in candidates if not _CUMULATIVE & set(words(table.names[k]))] or candidates
    if len(fitting) > 1:
        choices = " or ".join(repr(table.names[k]) for k in fitting[:5])
        raise InputError(
            f"{table.where}: the column of counts could be {choices}; name it with --count, "
            f"or give --count {NONE} if each row is one event"
        )
    return fitting[0]


def _is_panel(table: Table, keys: Iterable[int]) -> bool:
    """Whether there is one row for each combination of these columns' values, such as each node on each day."""
    cells = table.keys(list(keys))
    n_values, n_distinct = cells.nunique(), len(cells.drop_duplicates())
    if (n_values > 1).sum() < 2:
        return False
    return bool(n_distinct >= COMPLETE * max(len(cells), n_values.astype(float).prod()))


def _may_be_a_panel(table: Table, used: dict[str, int], free: list[int]) -> bool:
    """A quick test, which spares most other tables the rest."""
    if "node" not in used or "time" not in used:
        return len(free) <= FEW_COLUMNS
    return bool(free) and COMPLETE * table.keys([used["node"], used["time"]]).nunique().prod() <= len(table.cells)


def _measurements(table: Table, free: list[int]) -> list[int]:
    """The free columns of numbers that are neither states nor the names of streams."""
    return [
        k
        for k in free
        if not _has_other_role(table.names[k]) and holds_numbers(table, k) and has_many_values(table, [k])
    ]


def _has_other_role(name: str) -> bool:
    is_state = match(name, "state") >= 2 and words(name) != ["value"]
    return is_state or any(match(name, role) >= 2 for role in ("stream", "infected", "censored", "end", "time"))


def _tell_outcomes(table: Table, free: list[int]) -> bool:
    """Whether one of these columns says which rows are infections, so that the rows are no counts."""
    roles = ("infected", "censored", "state")
    named_so = [k for k in free if any(match(table.names[k], role) >= 2 for role in roles)]
    return any(is_binary(table.text(k)) and not has_many_values(table, [k]) for k in named_so)


def _leftover_roles(table: Table, used: dict[str, int], free: list[int]) -> dict[str, int]:
    """Beside the counts, a lone column of dates is the time, and a lone other column is the node."""
    roles = {}
    dated = [k for k in free if holds_dates(table, k)]
    if "time" not in used and len(dated) == 1:
        roles["time"] = dated[0]
    others = [k for k in free if k not in dated]
    if len(others) > 1:
        others = [k for k in others if not holds_numbers(table, k)]
    if "node" not in used and len(others) == 1:
        roles["node"] = others[0]
    return roles
