"""Which rows are not infections: by an outcome column, by a time past the end of observation, or by a code."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glcascade.errors import InputError
from glcascade.io.columns import GIVEN_TIME, match, named, words
from glcascade.io.findings import Findings
from glcascade.io.table import Table, as_text
from glcascade.reading import LAST, NONE, Reading
from glcascade.runtime.compiling import Array

ON, OFF = ["1", "true", "t", "blue", "yes", "y"], ["0", "-1", "false", "f", "red", "no", "n"]
_SUSCEPTIBLE = ["s", "susceptible"]
_INFECTED = ["i", "r", "infected", "infectious", "recovered", "removed"]
_NEGATIONS = {"not", "non", "no", "never", "un"}
FEW_VALUES = 4  # an outcome has no more
COMPLETE = 0.98  # the share of all cascade-node cells from which a table lists the nodes that escaped too

# A pile at the last time is taken for a code if it holds this share of the cells, and this multiple of the time before.
PILE_SHARE, PILE_RATIO = 0.25, 3
FAR = 3  # a value is apart from the rest if its gap to them is this multiple of their range


@dataclass(frozen=True)
class Outcomes:
    """The user's flags. `infected` is a column, or COLUMN=VALUE,VALUE for the values that mean an infection."""

    infected: str | None = None
    censored: str | None = None
    end: str | None = None
    never: str | None = None
    ignored: tuple[str, ...] = ()  # columns that an earlier table had too, with no role
    earlier: Reading | None = None


def _plain(text: pd.Series) -> pd.Series:
    """In lower case, and with 1.0, 1,00 or 1E+00 as 1."""
    return text.str.lower().str.replace(r"^(-?\d)(?:[.,]0*)?(?:e[+-]?0+)?$", r"\1", regex=True)


def looks_like_outcome(name: str, text: pd.Series) -> bool:
    return bool(match(name, "infected") or match(name, "censored")) and is_binary(text)


def is_binary(text: pd.Series) -> bool:
    return bool(2 * _plain(text).isin(ON + OFF).sum() > (text != "").sum())


def states(text: pd.Series, place: Callable[[Any], str]) -> Array:
    lower = _plain(text)
    if (odd := ~lower.isin(ON + OFF)).any():
        row = odd.idxmax()
        raise InputError(f"{place(row)}: state {text[row]!r} is not 1 or 0, true or false, blue or red")
    return lower.isin(ON).to_numpy(bool)


def infections(table: Table, used: dict[str, int], flags: Outcomes, found: Findings) -> Array | None:
    """Which rows are infections, if a column says so. It is added to `used`."""
    if flags.infected == NONE:
        return None
    if flags.infected is not None:
        return _marked(table, "infected", flags.infected, used)
    if flags.censored is not None:
        return ~_marked(table, "censored", flags.censored, used)

    free = [k for k in free_columns(table, used, flags) if not _is_known_as_other(table.names[k])]
    columns = {k: values for k in free if (values := _few_values(table, k))}
    coded = flags.earlier is not None and "=" in (flags.earlier.infected or "")
    for k, values in columns.items():
        if (reading := _reading(table, k, values, used)) is not None:
            role, codes = reading
            if coded and not codes:
                raise InputError(
                    f"{table.where}: column {table.names[k]!r} may say who was infected, but the fit's own column had "
                    f"codes of its own; give --infected '{table.names[k]}=VALUE', or --infected {NONE}"
                )
            found.settled[role] = table.names[k] + (f"={','.join(codes)}" if codes else "")
            marked = _rows_with(table, k, codes)
            used[role] = k
            return marked if role == "infected" else ~marked
    for k, values in columns.items():
        name = table.names[k]
        if len(values) > 1 and (values <= {*ON, *OFF} or match(name, "infected") or match(name, "censored")):
            doubt = (
                f"column {name!r} holds only {', '.join(sorted(values))}, and may say who was infected. "
                f"If so, give --infected or --censored with its name, or --infected '{name}=VALUE'; "
                f"if not, --infected {NONE}"
            )
            if (
                _lists_escapes(table, used)
                or match(name, "censored")
                or values <= {*ON, *OFF, "2"}
                and match(name, "infected")
            ):
                raise InputError(f"{table.where}: {doubt}")
            found.warnings.append(f"{doubt}.")
    return None


def _is_known_as_other(name: str) -> bool:
    """Streams that `--cascade none` has merged, and the times that an answer repeats, may also be just 0 and 1."""
    return name == GIVEN_TIME or match(name, "cascade") == 3 or match(name, "stream") >= 2


def free_columns(table: Table, used: dict[str, int], flags: Outcomes) -> list[int]:
    return [k for k, name in enumerate(table.names) if k not in used.values() and name not in flags.ignored]


def _marked(table: Table, role: str, flag: str, used: dict[str, int]) -> Array:
    """The rows that COLUMN or COLUMN=VALUES marks. The column is added to `used`."""
    column, _, listed = (flag, "", "") if flag in table.names else flag.partition("=")
    used[role] = k = named(table, role, column)
    marked = _rows_with(table, k, listed.split(",") if listed else [])
    if listed and role == "infected" and not marked.any():
        raise InputError(f"{table.where}: column {table.names[k]!r} never holds {listed!r}; see --infected")
    return marked


def _rows_with(table: Table, k: int, codes: list[str]) -> Array:
    """With no codes, the column must be one of yes and no."""
    text = table.text(k)
    return (text.isin(codes) | _plain(text).isin(codes)).to_numpy(bool) if codes else states(text, table.place)


def _few_values(table: Table, k: int) -> set[str]:
    if as_text(table.head(k, 1000)).nunique() > 3 * FEW_VALUES:  # spares reading a long column of anything else
        return set()
    values = set(_plain(table.text(k).drop_duplicates())) - {""}
    return values if len(values) <= FEW_VALUES else set()


def _reading(table: Table, k: int, values: set[str], used: dict[str, int]) -> tuple[str, list[str]] | None:
    """The column's role, and its codes unless they are yes and no, if its name and its values leave no doubt."""
    name, text = table.names[k], table.text(k)
    if values <= {*_SUSCEPTIBLE, *_INFECTED} and values & {*_SUSCEPTIBLE} and len(values) > 1:
        return "infected", _INFECTED
    if _NEGATIONS & set(words(name)):
        return None
    if values == {"0", "1", "2"} and (match(name, "infected") or match(name, "state")) and _repeats(table, used):
        return "infected", ["1", "2"]  # susceptible, infected and recovered, step by step
    if is_binary(text) and "2" not in values:
        if match(name, "censored") and "left" not in words(name):
            return "censored", []
        if match(name, "infected") >= 2:
            return "infected", []
    if "censored" in values and len(values) == 2:
        return "censored", ["censored"]
    return None


def _repeats(table: Table, used: dict[str, int]) -> bool:
    return bool(table.keys([used[role] for role in ("cascade", "node") if role in used]).duplicated().any())


def _lists_escapes(table: Table, used: dict[str, int]) -> bool:
    """Whether the table is a panel, or has a row for every node in every cascade."""
    keys = table.keys([used[role] for role in ("cascade", "node") if role in used])
    distinct = len(keys.drop_duplicates())
    return distinct <= len(keys) / 1.5 or ("cascade" in used and distinct >= COMPLETE * keys.nunique().prod())


def end_column(table: Table, used: dict[str, int], flags: Outcomes) -> int | None:
    """The column of times at which observation ended. One that varies within a cascade is something else."""
    if flags.end is not None:
        return None if flags.end == NONE else named(table, "end", flags.end)
    for k in free_columns(table, used, flags):
        fits = "cascade" in used and match(table.names[k], "end") >= 2
        if fits and (table.text(k).groupby(table.key(used["cascade"])).nunique() <= 1).all():
            return k
    return None


def suspicious_code(cascade: Array, node: Array, time: Array, n_nodes: int = 0) -> tuple[int, str] | None:
    """The position of a time that looks like a code for never infected, and LAST if it varies by cascade.

    `n_nodes` is how many a complete table would list, if that is known to be more than this one has.
    """
    values, counts = np.unique(time, return_counts=True)
    if len(values) < 3:
        return None
    n_cascades = cascade.max() + 1
    complete = len(time) >= COMPLETE * n_cascades * max(np.count_nonzero(np.bincount(node)), n_nodes)

    def is_pile(value: float) -> bool:
        """A value that every cascade has just once is only where its clock starts or stops."""
        per_cascade = np.bincount(cascade[time == value], minlength=n_cascades)
        return per_cascade.sum() > 1 and (per_cascade != 1).any()

    lowest, highest = values[0], values[-1]
    apart = values[1] - lowest > FAR * (highest - values[1]), highest - values[-2] > FAR * (values[-2] - lowest)
    negative = lowest < 0 <= values[1] and lowest % 1 == 0 and (complete or counts[0] >= PILE_SHARE * len(time))
    if (negative or apart[0] and complete) and is_pile(lowest):
        return int(np.argmin(time)), ""
    if apart[1] and (complete or set(f"{highest:.0f}") == {"9"}) and is_pile(highest):
        return int(np.argmax(time)), ""
    if complete and len(values) > 3:
        last = last_times(cascade, time)
        at_last = time == last[cascade]
        before = last_times(cascade[~at_last], time[~at_last], n_cascades)
        pile = at_last.sum()
        if pile >= PILE_SHARE * len(time) and pile >= PILE_RATIO * max(
            np.sum(time == before[cascade]), n_cascades / 1.5
        ):
            return int(np.argmax(time)), "" if counts[-1] >= 0.8 * pile else LAST
    return None


def last_times(cascade: Array, time: Array, n: int | None = None) -> Array:
    last = np.full(cascade.max() + 1 if n is None else n, -np.inf)
    np.fmax.at(last, cascade, time)
    return last
