"""Signs, in the cascades as read, that the file meant something else."""

import numpy as np

from glcascade.cascades import Cascades
from glcascade.errors import InputError
from glcascade.io import names
from glcascade.io.columns import describe, match
from glcascade.io.findings import Findings
from glcascade.io.layouts import Events
from glcascade.io.observed import Observed
from glcascade.io.odd_times import in_a_batch, is_stray
from glcascade.io.table import Table, as_text, fits
from glcascade.io.times import CLOCK
from glcascade.reading import DURATIONS
from glcascade.runtime.compiling import Array

DAY = 86400


def ask_if_pointless(cascades: Cascades, table: Table, not_given: list[str], found: Findings) -> None:
    """If no event follows another, a column was probably guessed wrong."""
    first, last = cascades.time_range()
    if cascades.recurrent or cascades.n_events < 2 or (last > first).any():
        return
    if "count" in found.columns and not cascades.repeats:
        raise InputError(
            f"{table.where}: these are counts, of which this model uses only each node's first event, and those are "
            "all at one time. Give --model hawkes, or --gap LENGTH to cut them into cascades at longer pauses"
        )
    why = (
        "every cascade has one node"
        if (cascades.sizes == 1).all()
        else "every node is a source, at its cascade's first time"
    )
    guessed = [role for role in not_given if match(found.columns.get(role, role), role) < 3]
    if not guessed:
        found.warnings.append(f"{why}, so there is nothing to infer. Check the columns.")
        return
    reading = ", ".join(f"{role} = {found.columns[role]!r}" for role in guessed)
    raise InputError(
        f"{table.where}: with {reading}, {why}, which leaves nothing to infer; {describe(table)}. "
        "Which is the cascade, the node and the time? Say so with --cascade (none for one stream), --node and --time, "
        "and with --infected if a column tells infections from other rows"
    )


def note(cascades: Cascades, events: Events, observed: Observed, found: Findings) -> None:
    for kind, labels in (("node", cascades.nodes), ("cascade", cascades.labels)):
        if len(alike := names.look_alikes(labels)):
            what = f"{kind} names that differ only in case, width, spacing or a full stop"
            found.notes[f"{what}, such as {alike[0]!r} and {alike[1]!r}; they are kept apart"] = len(alike)
    if cascades.repeats:
        _note_odd_times(cascades, events, observed, found)
    if (
        found.settled.get("time_form") == DURATIONS
        and observed.unit == "seconds"
        and observed.time.max() < DAY
        and fits(as_text(events.time[observed.rows][:200]), CLOCK).all()
    ):
        within = np.diff(cascades.cascade) == 0
        if (within & (np.diff(cascades.time) > DAY / 2)).any():
            found.warnings.append(
                "the times have no date, and some cascades pause for over 12 hours. If they cross midnight, "
                "their order is wrong: add a date column."
            )


def _note_odd_times(log: Cascades, events: Events, observed: Observed, found: Findings) -> None:
    def place_and_text(is_odd: Array) -> str:
        row = np.flatnonzero(observed.rows)[np.argmax(observed.time == log.time[np.argmax(is_odd)])]
        return f"{events.place(events.time.index[row])}: the time {as_text(events.time.iloc[row : row + 1]).iloc[0]!r}"

    if (strays := is_stray(log.time)).any():
        found.warnings.append(
            f"{place_and_text(strays)} lies far from the rest of the log, and {log.counts[strays].sum():,.0f} "
            "in all do. Model hawkes leaves them out of the fit."
        )
    if (batch := in_a_batch(log)).any():
        found.warnings.append(
            f"{place_and_text(batch)} stamps a batch of rows, as after an outage. "
            f"The {log.counts[batch].sum():,.0f} rows in such batches have no real time, "
            "so model hawkes leaves them out of the fit."
        )
