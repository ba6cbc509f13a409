"""Large arrays in blocks, which stay where they were made: in this process, or on long-lived workers.

How data are cut into blocks depends on the data alone, and results come back in order. So no sum depends on the number
of threads or of workers.
"""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import Result, thread_map

BLOCK_EVENTS, MOST_BLOCKS = 12_000, 64  # a smaller block is less work than handing it to a thread


class Blocks(Protocol):
    def map(self, method: Callable[..., Result], *columns: Sequence[Any], **common: Any) -> list[Result]:
        """method(block, its entry of each column, **common), for every block."""

    def joined(self, method: Callable[..., Any], *columns: Sequence[Any], **common: Any) -> Any:
        """The same results as one array, or as a tuple of arrays. On workers they stay there, as a `Spread`.

        They are not copied there, so a block must not go on to change what it has returned.
        """

    def interleaved(self, method: Callable[..., Array], **common: Any) -> Array:
        """The same for a table of which block k has the rows k, k + n, and so on."""

    def copy(self) -> "Blocks":
        """A shallow copy of each block, in the same place."""


class Place(Protocol):
    @property
    def here(self) -> "Threads":
        """For the work that stays in this process."""

    def share(self, value: Any) -> Any:
        """What to pass in `common` for a large value that several kinds of blocks keep."""

    def blocks(self, make: Callable[..., Any], *columns: Sequence[Any], **common: Any) -> Blocks:
        """A block, make(its entry of each column, **common), for every row of the columns."""

    def spread(self, values: Array, parts: list[slice]) -> Array:
        """The same array. On workers it is kept there in these parts, as a `Spread`."""


@dataclass(frozen=True)
class Threads:
    """This process, as a place."""

    count: int = 1

    @property
    def here(self) -> "Threads":
        return self

    def share(self, value: Any) -> Any:
        return value

    def blocks(self, make: Callable[..., Any], *columns: Sequence[Any], **common: Any) -> "LocalBlocks":
        return LocalBlocks(self, self.map(make, *columns, **common))

    def map(self, function: Callable[..., Result], *columns: Sequence[Any], **common: Any) -> list[Result]:
        rows = list(zip(*columns, strict=True))
        return thread_map(lambda row: function(*row, **common), rows, self.count if len(rows) > 1 else 1)

    def spread(self, values: Array, parts: list[slice]) -> Array:
        return values


ONE_THREAD = Threads()


@dataclass(frozen=True)
class LocalBlocks:
    threads: Threads
    blocks: list[Any]

    def map(self, method: Callable[..., Result], *columns: Sequence[Any], **common: Any) -> list[Result]:
        return self.threads.map(method, self.blocks, *columns, **common)

    def joined(self, method: Callable[..., Any], *columns: Sequence[Any], **common: Any) -> Any:
        return concatenated(self.map(method, *columns, **common))

    def interleaved(self, method: Callable[..., Array], **common: Any) -> Array:
        parts = self.map(method, **common)
        return interleave(parts, (sum(map(len, parts)), *parts[0].shape[1:]), len(parts))

    def copy(self) -> "LocalBlocks":
        return LocalBlocks(self.threads, list(map(copy.copy, self.blocks)))


def concatenated(results: list[Any]) -> Any:
    """Each is an array, or each a tuple of arrays."""
    if isinstance(results[0], tuple):
        return tuple(map(np.concatenate, zip(*results, strict=True)))
    return np.concatenate(results)


def interleave(parts: Iterable[Array], shape: tuple[int, ...], n_parts: int) -> Array:
    whole = np.empty(shape)
    for k, part in enumerate(parts):
        whole[k::n_parts] = part
    return whole


def even_runs(work: Array, n_events: int) -> list[slice]:
    """Consecutive items with about equal work, in as many runs as so many events call for. There is at least one."""
    n_runs = 2 ** int(np.log2(np.clip(n_events / BLOCK_EVENTS, 1, MOST_BLOCKS)))  # shares out evenly
    return runs_of(work, n_runs)


def runs_of(work: Array, n_runs: int) -> list[slice]:
    """The same in at most so many runs."""
    so_far = np.cumsum(work, dtype=float)
    cuts = np.searchsorted(so_far, np.arange(1, n_runs) / n_runs * so_far.max(initial=0))
    return [slice(*ends) for ends in pairwise([0, *np.unique(cuts[cuts > 0]).tolist(), len(work)])]


def spans(first: Array, runs: list[slice]) -> list[slice]:
    """What belongs to each run, if item k has first[k]:first[k + 1]."""
    return [slice(int(first[run.start]), int(first[run.stop])) for run in runs]
