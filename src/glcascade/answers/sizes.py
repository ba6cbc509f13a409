"""Forecasts of size in the user's names and times, and how good they are on later data."""

from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from glcascade.answers.forest import FEWEST_TO_CALIBRATE, Outlook
from glcascade.answers.growth import Growth
from glcascade.answers.network import FittedNetwork
from glcascade.answers.next_stretch import NextStretch, by_stream_and_node, lengths
from glcascade.answers.snapshots import Snapshots
from glcascade.cascades import Cascades
from glcascade.errors import InputError, check_number, shown, warn
from glcascade.io.calendar import Calendar
from glcascade.runtime import limits
from glcascade.runtime.compiling import Array

SCORED_LEVEL = 0.9
SCORED_AFTER = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)  # events of a cascade
SCORED_STRETCHES, MOST_SCORED = 10, 20_000  # of a log: the latest in each stream, and the most forecasts in all
MOST_ROWS = 5_000_000
# For rounding on the clock, so that an event exactly at the horizon counts: of a step, and where times are exact.
SLACK, EXACT_SLACK = 1e-4, 1e-8


class Forecaster:
    """It learns on first use, and again for each new horizon."""

    def __init__(self, network: FittedNetwork) -> None:
        self.network = network
        self.growth = Growth(network)
        self.next_stretch = NextStretch(network)

    def forecast(self, cascades: Cascades, now: Any, horizon: float | None, level: float) -> pd.DataFrame:
        """`cascades` have been read by the fit, and are in the user's time."""
        if horizon is not None:
            check_number("horizon", horizon, 0, above=True)
        check_number("level", level, 0, 1, above=True)
        task = self.network.task
        cascades, present = _until(cascades, now)
        age = (present - cascades.time_range()[0]) / task.unit
        clocked = self.network.on_clock(cascades)
        age = np.maximum(np.floor(age + SLACK) if clocked.step else np.round(age, 9), clocked.time_range()[1])
        ticks = None if horizon is None else horizon / task.unit + (SLACK if clocked.step else EXACT_SLACK)
        if cascades.repeats:
            table = self._of_log(clocked, age, ticks or self.next_stretch.default_horizon, level)
            table.attrs["horizon"] = horizon or self.next_stretch.default_horizon * task.unit
            return table
        if (n_fitted := np.count_nonzero(task.cascades.sizes)) < FEWEST_TO_CALIBRATE:
            warn(f"a forecast is learned from the fitted cascades, and {n_fitted} are too few to trust its interval")
        snapshots = Snapshots(np.arange(len(clocked)), age)
        outlook = self.growth.outlook(clocked, snapshots, ticks or np.inf, level)
        return pd.DataFrame({"cascade": clocked.labels, **_columns(outlook), "seen": clocked.sizes})

    def _of_log(self, log: Cascades, age: Array, horizon: float, level: float) -> pd.DataFrame:
        limits.check("partial", "streams x nodes", len(log) * log.n_nodes, MOST_ROWS, "ask about fewer streams")
        stream, node = np.divmod(np.arange(len(log) * log.n_nodes), log.n_nodes)
        outlook = self.next_stretch.outlook(log, stream, node, age[stream], horizon, level)
        return pd.DataFrame({"cascade": log.labels[stream], "node": log.nodes[node], **_columns(outlook)})

    def scores(self, clocked: Cascades) -> dict[str, float]:
        """The mean error in log size, and the share of true sizes within the 90% interval. For a log, of 1 + size."""
        found = self._tried_on_log(clocked) if clocked.repeats else self._tried_on_cascades(clocked)
        if found is None:
            return {"size_error": np.nan, "size_coverage": np.nan}
        outlook, truth = found
        return size_scores(pd.DataFrame(_columns(outlook)), truth, added=int(clocked.repeats))

    def _tried_on_cascades(self, cascades: Cascades) -> tuple[Outlook, Array] | None:
        position = np.arange(cascades.n_events) - cascades.start[cascades.cascade]
        event = np.flatnonzero(np.isin(position + 1, SCORED_AFTER))
        if not len(event):
            return None
        moments = np.unique(np.column_stack([cascades.cascade[event], cascades.time[event]]), axis=0)
        snapshots = Snapshots(moments[:, 0].astype(np.int64), moments[:, 1])
        return self.growth.outlook(cascades, snapshots, np.inf, SCORED_LEVEL), cascades.sizes[snapshots.cascade]

    def _tried_on_log(self, log: Cascades) -> tuple[Outlook, Array] | None:
        length = lengths(log)
        horizon = min(self.next_stretch.default_horizon, length.max(initial=0) / 2)
        if not horizon > 0:
            return None
        shape = len(log), SCORED_STRETCHES, log.n_nodes
        n_cases, rng = int(np.prod(shape)), np.random.default_rng(self.network.task.settings.seed)
        stream, back, node = np.unravel_index(rng.choice(n_cases, min(n_cases, MOST_SCORED), replace=False), shape)
        now = length[stream] - (back + 1) * horizon
        stream, node, now = stream[now >= 0], node[now >= 0], now[now >= 0]
        if not len(now):
            return None
        truth = by_stream_and_node(log).between(stream * log.n_nodes + node, now, now + horizon)
        return self.next_stretch.outlook(log, stream, node, now, horizon, SCORED_LEVEL), truth


def size_scores(forecast: pd.DataFrame, truth: Array, added: int = 0) -> dict[str, float]:
    error = np.abs(np.log((forecast["size"] + added) / (truth + added)))
    covered = (forecast["size_low"] <= truth) & (truth <= forecast["size_high"])
    return {"size_error": float(error.mean()), "size_coverage": float(covered.mean())}


def _columns(outlook: Outlook) -> dict[str, Array]:
    median, low, high = (np.round(sizes).astype(np.int64) for sizes in outlook[:3])
    return {"size": median, "size_low": low, "size_high": high, "size_mean": np.maximum(outlook.mean, 0)}


def _until(cascades: Cascades, now: Any) -> tuple[Cascades, Array]:
    """The cascades that have begun, with their events until now; and each one's present time."""
    if not cascades.n_events:
        raise InputError("partial holds no events")
    if now is None:
        cascades = cascades[cascades.sizes > 0]
        last = cascades.time_range()[1]
        return cascades, np.full(len(last), last.max()) if cascades.repeats else last
    present = _as_time(now, cascades)
    happened = cascades.time <= present + 4 * np.spacing(abs(present))
    if not happened.any():
        raise InputError(f"now, {shown(now)}, is before the first event; give it as the file gives its times")
    if not happened.all():
        warn(f"{np.sum(~happened):,} events after now are left out")
    cascades = cascades.keeping(happened)
    cascades = cascades[cascades.sizes > 0]
    return cascades, np.full(len(cascades), present)


def _as_time(now: Any, cascades: Cascades) -> float:
    """From a time as the input has them to a time in the fit's unit."""
    given = cascades.given
    cells = pd.Series([] if given is None else given.text(), dtype=str)
    if isinstance(now, str) and (cells == now.strip()).any():
        return float(cascades.time[np.argmax(cells == now.strip())])
    if given is not None and given.calendar is not None:
        return _time_of_date(_as_date(now), given.calendar)
    if isinstance(now, str):
        try:
            now = float(now)
        except ValueError:
            raise InputError(f"now must be a number, as these times are, or one of them, not {shown(now)}") from None
    check_number("now", now)
    # The reader may have changed the unit, as from milliseconds to seconds.
    numbers = pd.to_numeric(cells, errors="coerce").fillna(0).to_numpy(float)
    if not numbers.any():
        return float(now)
    largest = np.argmax(np.abs(numbers))
    return float(now * (cascades.time[largest] / numbers[largest]))


def _as_date(now: Any) -> pd.Timestamp:
    try:
        if isinstance(now, str):
            return pd.Timestamp(datetime.fromisoformat(now.strip()))
        if isinstance(now, date | np.datetime64) and not pd.isna(now):
            return pd.Timestamp(now)
    except ValueError:
        pass
    raise InputError(f"these times are dates, so now must be one too, such as '2024-03-01 09:30', not {shown(now)}")


def _time_of_date(moment: pd.Timestamp, calendar: Calendar) -> float:
    """The latest time that is not after it, by bisection, since months differ in length."""
    if (moment.tz is None) != (calendar.date.tz is None):
        moment = moment.tz_localize(calendar.date.tz)  # with no zone on one side, the clock is read as it stands
    low = high = calendar.time * calendar.scale

    def is_after(time: float) -> bool:
        found = calendar.dates(np.array([time]))[0]
        return time > calendar.time * calendar.scale if pd.isna(found) else found > moment

    width = calendar.scale
    while is_after(low) or not is_after(high):
        low, high, width = low - width, high + width, 2 * width
    while low < (middle := (low + high) / 2) < high:
        low, high = (low, middle) if is_after(middle) else (middle, high)
    return low
