"""Observed cascades, as sparse events."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from glcascade.errors import InputError, as_list, as_switch, check_count
from glcascade.reading import Reading

REPEATS = "repeats of a node in a cascade; its earliest time is used"  # a note
MAX_COUNT = 2**53  # up to here, a float holds every whole number


@dataclass(frozen=True, eq=False, repr=False)
class Cascades:
    """Cascade c is events `start[c]:start[c + 1]`, in order of time.

    An event is a node's infection. In state sequences (`recurrent`) it is one step that the node
    spends in the contagious state, so a node may have many in one cascade. In a log (`repeats`) a
    cascade is a stream, such as a device, in which nodes fire again and again, and a row may stand for
    several events of one node at one time (`count`).
    """

    nodes: pd.Index  # names; `node` and the rows and columns of a fit are positions in it
    start: NDArray[Any]
    node: NDArray[Any]
    time: NDArray[Any]
    end: NDArray[Any] | None = None  # when each cascade stopped being observed, if known
    step: float | None = None  # the length of a time step, if known; 0 for exact times
    recurrent: bool = False
    notes: dict[str, int] = field(default_factory=dict)  # what the reader met, and how often
    time_unit: str | None = None  # set when dates were turned into numbers
    names: pd.Index | None = None  # of the cascades; by default their numbers
    columns: dict[str, str] = field(default_factory=dict)  # which column of the input was read as what
    warnings: tuple[str, ...] = ()  # what the reader could not rule out
    reading: Reading = field(default_factory=Reading)  # how the input was read, and so how later input will be
    repeats: bool = False
    # Each event's time as the input had it: a `GivenTimes` of io/given_times.py, which this layer cannot import.
    given: Any = None
    # Only on a model's clock, where `time` counts from each cascade's start: when that was, and the length of a day.
    origin: NDArray[Any] | None = None
    day: float | None = None
    # Only in a log: how many events each row stands for, in positive whole numbers. None means one each.
    count: NDArray[Any] | None = None

    def __post_init__(self) -> None:
        if self.given is not None and len(self.given) != self.n_events:  # `replace` has put in other events
            object.__setattr__(self, "given", None)
        if self.count is not None and len(self.count) != self.n_events:
            object.__setattr__(self, "count", None)
        if self.origin is not None and len(self.origin) != len(self):
            object.__setattr__(self, "origin", None)

    @classmethod
    def from_events(
        cls, cascade: ArrayLike, node: ArrayLike, time: ArrayLike, nodes: Any, n_cascades: int, **more: Any
    ) -> Self:
        """From parallel arrays of cascade number, node position and time, in any order. So may `count` be."""
        check_count("n_cascades", n_cascades, 0)
        cascade, node, time = np.asarray(cascade), np.asarray(node), np.asarray(time, float)
        order = np.lexsort((node, time, cascade))
        start = np.searchsorted(cascade[order], np.arange(n_cascades + 1))
        if more.get("count") is not None:
            more["count"] = _checked_counts(more["count"], len(time))[order]
            if not more.setdefault("repeats", True):
                raise InputError("count is only for a log, so it cannot go with repeats=False")
        return cls(node_index(nodes), start, node[order].astype(np.uint32), time[order], **more)

    @classmethod
    def from_times(cls, times: ArrayLike, nodes: Sequence[Hashable] | None = None) -> Self:
        """From an array of infection times, cascades x nodes, with NaN for never infected."""
        if nodes is None and isinstance(times, pd.DataFrame):
            nodes = list(times.columns)
        try:
            grid = np.asarray(times)
            if grid.dtype.kind in "mM":  # dates count in days, and NaT becomes NaN
                grid = (grid - grid.dtype.type(0, "D")) / np.timedelta64(1, "D")
            grid = grid.astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(f"times must be an array of numbers: {error}") from None
        if grid.ndim != 2 or 0 in grid.shape:
            raise InputError(f"times must be a non-empty array of cascades x nodes, not shape {grid.shape}")
        if np.isneginf(grid).any():
            raise InputError("times holds -inf; mark a node that was never infected with NaN")
        if isinstance(nodes, set | frozenset):
            raise InputError("nodes must be in the order of the columns of times, and a set has no order")
        names = node_index(range(grid.shape[1]) if nodes is None else nodes)
        if len(names) != grid.shape[1] or not names.is_unique:
            raise InputError(f"nodes must be {grid.shape[1]} distinct names, one per column of times")
        cascade, node = np.nonzero(np.isfinite(grid))
        return cls.from_events(cascade, node, grid[cascade, node], names, len(grid))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join cascades that were observed in the same way on the same nodes."""
        parts = as_list("parts", parts, "Cascades")
        if not parts or not all(isinstance(part, Cascades) for part in parts):
            raise InputError("parts must be a list of one or more Cascades")
        if not all(part.nodes.equals(parts[0].nodes) for part in parts):
            raise InputError("parts must have the same nodes, in the same order; read them with the same list of nodes")
        given = [part.given for part in parts]
        sizes = np.concatenate([[0], *(part.sizes for part in parts)])
        ends = [part.end for part in parts if part.end is not None]
        origins = [part.origin for part in parts if part.origin is not None]
        names = parts[0].labels.append([part.labels for part in parts[1:]])
        count = None
        if any(part.count is not None for part in parts):
            count = np.concatenate([part.counts for part in parts]).astype(np.int64)
        return replace(
            parts[0],
            start=np.cumsum(sizes),
            node=np.concatenate([part.node for part in parts]),
            time=np.concatenate([part.time for part in parts]),
            end=np.concatenate(ends) if len(ends) == len(parts) else None,
            origin=np.concatenate(origins) if len(origins) == len(parts) else None,
            names=names if all(part.names is not None for part in parts) and names.is_unique else None,
            given=None if None in given else given[0].followed_by(given[1:]),
            count=count,
            repeats=parts[0].repeats or count is not None,
        )

    def __len__(self) -> int:
        return len(self.start) - 1

    def __repr__(self) -> str:
        return f"Cascades({len(self):,} cascades, {self.n_nodes:,} nodes, {self.n_events:,} events)"

    def __getitem__(self, which: Any) -> Self:
        """The cascades picked by a position, a slice, positions or a mask."""
        picked = np.atleast_1d(np.arange(len(self))[which])
        sizes = self.sizes[picked]
        start = np.concatenate([[0], np.cumsum(sizes)])
        events = np.repeat(self.start[picked] - start[:-1], sizes) + np.arange(start[-1])
        end = None if self.end is None else self.end[picked]
        origin = None if self.origin is None else self.origin[picked]
        return replace(self._with_events(events, start), end=end, origin=origin, names=self.labels[picked])

    def keeping(self, events: NDArray[Any]) -> Self:
        """The same cascades with only the events of a mask."""
        start = np.append(0, np.cumsum(events))[self.start]
        return self._with_events(events, start)

    def _with_events(self, events: NDArray[Any], start: NDArray[Any]) -> Self:
        given = None if self.given is None else self.given.of_events(events)
        count = None if self.count is None else self.count[events]
        return replace(self, start=start, node=self.node[events], time=self.time[events], given=given, count=count)

    def first_events(self) -> Self:
        """Only each node's earliest event in each cascade."""
        earliest = np.zeros(self.n_events, bool)
        earliest[np.unique(series_of(self), return_index=True)[1]] = True
        notes = self.notes | {REPEATS: int(self.counts.sum() - earliest.sum())}
        return replace(self.keeping(earliest), repeats=False, count=None, notes=notes)

    @property
    def labels(self) -> pd.Index:
        """Each cascade's name, or else its number."""
        return pd.RangeIndex(len(self)) if self.names is None else self.names

    @property
    def streams(self) -> pd.Index | None:
        """Each cascade's stream, such as a device: in a log, or if they were cut at pauses from named streams."""
        if self.repeats:
            return self.labels.map(str)
        if self.reading.gap is None or not self.reading.has_cascade_column or self.names is None:
            return None
        return pd.Index([str(name).rpartition("/")[0] for name in self.names])

    @property
    def n_nodes(self) -> int:
        return len(self.nodes)

    @property
    def n_events(self) -> int:
        """The number of rows, whatever their counts."""
        return len(self.node)

    @property
    def counts(self) -> NDArray[Any]:
        """How many events each row stands for, as floats."""
        return np.ones(self.n_events) if self.count is None else self.count.astype(float)

    @property
    def totals(self) -> NDArray[Any]:
        """Each node's number of events, as floats."""
        return np.bincount(self.node, self.counts, self.n_nodes)

    @property
    def sizes(self) -> NDArray[Any]:
        return np.diff(self.start)

    @property
    def cascade(self) -> NDArray[Any]:
        """The cascade of each event."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.sizes)

    def time_range(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The first and the last time of each cascade; zeros for an empty one."""
        first, last, filled = np.zeros(len(self)), np.zeros(len(self)), self.sizes > 0
        first[filled] = self.time[self.start[:-1][filled]]
        last[filled] = self.time[self.start[1:][filled] - 1]
        return first, last

    def to_frame(self, names: bool = False, given: bool = False) -> pd.DataFrame:
        """A long table: cascade, node, time, and any count. Cascades are numbered, unless their `names` are asked for.

        For cascades that were read, `given` adds given_time, as the input had it, and after dates also calendar_time.
        """
        cascade = self.labels[self.cascade] if as_switch("names", names) else self.cascade
        table = pd.DataFrame({"cascade": cascade, "node": self.nodes[self.node], "time": self.time})
        if self.count is not None:
            table["count"] = self.count
        if as_switch("given", given) and self.given is not None:
            return table.assign(**self.given.columns(self.time))
        return table

    def to_times(self) -> NDArray[Any]:
        """Each node's first time in each cascade, as a dense array: the inverse of `from_times`."""
        times = np.full((len(self), self.n_nodes), np.nan)
        np.fmin.at(times, (self.cascade, self.node), self.time)
        return times


def series_of(cascades: Cascades) -> NDArray[Any]:
    """Per event: the number of its series, which is one node in one cascade."""
    return cascades.cascade.astype(np.int64) * cascades.n_nodes + cascades.node


def _checked_counts(count: ArrayLike, n_rows: int) -> NDArray[Any]:
    numbers = np.asarray(count)
    if numbers.shape != (n_rows,) or numbers.dtype.kind not in "iuf":
        raise InputError(f"count must hold a number for each of the {n_rows:,} rows")
    is_valid = (numbers >= 1) & (numbers <= MAX_COUNT) & (numbers == np.floor(numbers))
    if not is_valid.all():
        row = int(np.argmin(is_valid))
        raise InputError(f"count must hold positive whole numbers, and count[{row}] is {numbers[row]:g}")
    return numbers.astype(np.int64)


def node_index(names: Any) -> pd.Index:
    """Node names as a flat index; tuples, which networkx allows, stay whole."""
    if isinstance(names, pd.Index):
        return names
    listed = as_list("nodes", names, "names")
    if not all(isinstance(name, Hashable) for name in listed):
        raise InputError("nodes must be a flat list of names: text, numbers, or tuples of those")
    return pd.Index(listed, tupleize_cols=False)
