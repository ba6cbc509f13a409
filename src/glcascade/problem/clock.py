"""Put cascades on a model's clock: time from each cascade's start, in a unit taken from the data.

Everything after this step is free of the user's unit of time. When each cascade began is kept apart, as its origin.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from glcascade.cascades import Cascades
from glcascade.errors import InputError
from glcascade.problem.family import Clock, Family
from glcascade.reading import SECONDS_IN
from glcascade.runtime.compiling import Array

MAX_STEPS = 10**6  # a finer grid of times is as good as continuous
TIES_FOR_BINS = 0.01  # the share of tied infections from which times count as binned
_SLACK = 1e-4  # of a step, for rounding in the user's times


@dataclass(frozen=True)
class Clocked:
    cascades: Cascades
    model: Family  # the exact-time variant, if times are exact
    unit: float  # of the clock, in the user's time
    description: str


def elapsed(cascades: Cascades) -> Array:
    return cascades.time - np.repeat(cascades.time_range()[0], cascades.sizes)


def gaps(cascades: Cascades) -> Array:
    """For each event that is not a source, the time since the event before it."""
    return np.diff(cascades.time, prepend=0.0)[elapsed(cascades) > 0]


def resolution(waits: Array) -> float:
    """The step to which times were rounded, from the positive waits between them; zero if they are exact."""
    if not len(waits):
        return 1.0
    waits = np.sort(waits)
    in_steps = waits[: 1 + len(waits) // 2] / waits[0]
    if np.abs(in_steps - in_steps.round()).max() < 0.01:
        return float(waits[0])
    return 0.0


def group_ties(cascades: Cascades) -> tuple[Array, Array]:
    """Events of one cascade at one time are a group. Returns where the groups start and end, and each event's."""
    begins = (np.diff(cascades.cascade, prepend=-1) != 0) | (np.diff(cascades.time, prepend=np.nan) != 0)
    return np.append(np.flatnonzero(begins), cascades.n_events), np.cumsum(begins, dtype=np.int32) - 1


def random_tie_order(cascades: Cascades, seed: int = 0) -> Array:
    """The events in order of time, with those of a tie in a random order, and not in that of their nodes."""
    first, group = group_ties(cascades)
    order, tied = np.arange(cascades.n_events, dtype=np.int32), np.flatnonzero((np.diff(first) > 1)[group])
    order[tied] = tied[np.lexsort((np.random.default_rng(seed).random(cascades.n_events)[tied], group[tied]))]
    return order


def common_step(cascades: Cascades) -> float | None:
    """The longest step on whose multiples all events lie, if there is one of a reasonable length."""
    if cascades.step is not None:
        return cascades.step or None
    times = np.unique(elapsed(cascades))
    if not len(times) or times[-1] == 0:
        return 1.0
    shares, n_steps = times / times[-1], 1
    while True:
        # Rounding errors are tiny next to the step and to the longest cascade; a real remainder is not.
        off_grid = np.abs(shares * n_steps - np.round(shares * n_steps)) > min(_SLACK, 0.1 * n_steps / MAX_STEPS)
        if not off_grid.any():
            return float(f"{times[-1] / n_steps:.12g}")
        finer = math.lcm(n_steps, Fraction(shares[off_grid][0]).limit_denominator(MAX_STEPS).denominator)
        if not n_steps < finer <= MAX_STEPS:
            return None
        n_steps = finer


def on_clock(
    cascades: Cascades, model: Family, eps: float | None, window: float | None, unit: float | None = None
) -> Clocked:
    """`unit` fixes the unit of exact times, for cascades that an earlier fit is to judge."""
    step = _step(cascades, model) if eps is None else eps
    time, (first, last) = elapsed(cascades), cascades.time_range()
    if step:
        unit, description = step, f"steps of {step:g}"
    elif model.exact_times is None and model.clock is Clock.STEPS:
        raise InputError(
            f"model {model.name} needs times in whole steps, and these are not; "
            "give the length of a step as eps, or use model cice"
        )
    else:
        waits = gaps(cascades)
        unit = unit or (float(np.median(waits[waits > 0])) if len(waits) else 1.0)
        model, description = model.exact_times or model, "exact times"

    def ticks(times: Array) -> Array:
        # Rounding exact times hides the last bits, in which one unit of time differs from another.
        return np.ceil(times / unit - _SLACK) + 0.0 if step else np.round(times / unit, 9)

    time, last = ticks(time), ticks(last - first)
    if window is not None:
        end = np.full(len(cascades), np.floor(window / unit + _SLACK) if step else window / unit)
        end = end if model.lasting else np.minimum(end, last + 1)
        description += f"; observed for {window:g}"
    elif cascades.end is not None:
        end = np.maximum(ticks(cascades.end - first), last)
        description += "; each cascade observed until its own end"
    elif model.recurrent or cascades.count is not None:  # a step with no row would count as one with no events
        end = last
    else:
        end = last + 1
        description += f"; each cascade observed until {unit:.3g} after its last event" * model.lasting
    end = np.where(cascades.sizes > 0, end, 0.0)

    if model.clock is Clock.ORDER and window is None:
        description = (
            "the order of events and the delays between them count, and the baseline hazard of a cascade is left free"
        )

    clocked = replace(cascades, time=time, end=end, step=float(bool(step) and model.clock is not Clock.ORDER))
    clocked = replace(clocked, origin=_since_1970(cascades, first) / unit, day=_day(cascades, unit))
    if (last > end).any():
        late = time > end[cascades.cascade]
        notes = {**cascades.notes, "events after the window, left out": int(late.sum())}
        clocked = replace(clocked.keeping(~late), notes=notes)
    return Clocked(clocked, model, unit, description)


def _since_1970(cascades: Cascades, times: Array) -> Array:
    """Dates are read as days since a file's first one, and two files must share a calendar."""
    calendar = None if cascades.given is None else cascades.given.calendar
    if calendar is None:
        return times
    return times - calendar.time_of_1970


def _day(cascades: Cascades, unit: float) -> float | None:
    if cascades.time_unit is None:
        return None
    return SECONDS_IN["days"] / SECONDS_IN[cascades.time_unit] / unit


def _step(cascades: Cascades, model: Family) -> float:
    step = common_step(cascades) if model.clock is Clock.STEPS else None
    if step and model.exact_times and cascades.step is None:
        waits = gaps(cascades)
        return step if np.sum(waits == 0) >= TIES_FOR_BINS * len(waits) else 0.0
    return step or 0.0
