"""Bring later times into the unit of earlier ones where that is certain, and ask where it is not."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from glcascade.cascades import Cascades
from glcascade.errors import InputError
from glcascade.io.findings import Findings
from glcascade.reading import DATES, DURATIONS, NUMBERS, SECONDS_IN
from glcascade.runtime.compiling import Array

EPOCH_SECONDS = (3e8, 4e9)  # 1979 to 2096
EPOCH_UNITS = ("seconds", "milliseconds", "microseconds", "nanoseconds")
# Pauses within this factor of each other pass for the same unit. The closest usual units, days and weeks, differ by
# seven. The units of an epoch differ by a thousand.
ALIKE, ALIKE_EPOCHS = 4.0, 30.0


@dataclass(frozen=True)
class Times:
    """A column of times, as far as its unit goes."""

    form: str
    unit: str | None  # if the form or a flag tells it
    typical: float | None
    events: Callable[[], tuple[Array, Array]]  # each event's cascade and time

    @classmethod
    def of(cls, cascades: Cascades) -> Self:
        reading, unit = cascades.reading, cascades.time_unit
        form = reading.time_form or (NUMBERS if unit is None else DURATIONS if unit == "seconds" else DATES)
        return cls(form, unit, reading.typical_time, lambda: (cascades.cascade, cascades.time))

    @cached_property
    def pause(self) -> float | None:
        """The median time between two events of a cascade, ties aside."""
        cascade, time = self.events()
        order = np.lexsort((time, cascade))
        pauses = np.diff(time[order])[np.diff(cascade[order]) == 0]
        return float(np.quantile(pauses[pauses > 0], 0.5, method="lower")) if pauses.any() else None

    @property
    def epoch_unit(self) -> str | None:
        """For numbers of the size of a recent time since 1970."""
        low, high = EPOCH_SECONDS
        return next((unit for unit in EPOCH_UNITS if low <= (self.typical or 0) * SECONDS_IN[unit] <= high), None)

    def __str__(self) -> str:
        return f"{self.epoch_unit} since 1970" if self.epoch_unit else self.form


def conversion(later: Times, earlier: Times, stated: str | None, where: str, found: Findings) -> float:
    """The factor from the later times to the earlier unit. `stated` is --time-unit, for whichever are plain numbers."""
    both_numbers = later.form == earlier.form == NUMBERS
    if both_numbers and not later.unit and later.epoch_unit == earlier.epoch_unit:
        return 1.0
    own, wanted = later.unit or later.epoch_unit, earlier.unit or earlier.epoch_unit or stated
    if own and wanted:
        found.notes[f"times in {own}, converted to the fit's {wanted}"] = len(later.events()[1]) * (own != wanted)
        return SECONDS_IN[own] / SECONDS_IN[wanted]
    if later.pause is None or earlier.pause is None or (both_numbers and later.unit):
        return 1.0  # the unit does not matter, or both are counts that nothing tells apart

    size_unknown = both_numbers and earlier.typical is None
    differs = (
        f"these times are {later}, and the fit's were {earlier}; the typical pause is {later.pause:.3g} "
        f"{own or 'here'}, and {earlier.pause:.3g} {wanted or 'there'}"
    )
    ratio = max(later.pause / earlier.pause, earlier.pause / later.pause)
    if ratio > (ALIKE_EPOCHS if size_unknown else ALIKE):
        raise InputError(f"{where}: {differs}. Give the unit of the plain numbers with --time-unit")
    if not size_unknown:
        found.warnings.append(f"{where}: {differs}. They were taken to have one unit; if not, give --time-unit.")
    return 1.0
