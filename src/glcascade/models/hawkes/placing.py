"""Where the nodes' fits run: on this process's threads, or on workers. A log splits by target node.

Each worker gets all events, since any may be a cause, and builds its own tables from them. No node's fit depends on
which others share its place, so results are the same to the last bit.
"""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, Self

import numpy as np

from glcascade.models.hawkes.bins import Bins
from glcascade.models.hawkes.exposure import Exposures
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.node import Node, Seen
from glcascade.models.presence import Presence
from glcascade.problem.task import Task
from glcascade.runtime.blocks import Blocks
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import Result, check_stop
from glcascade.settings import Settings

FEW_ROWS = 300  # per node. With 100, a second thread gains nothing, and with 1,000 it nearly halves the time
Fits = dict[str, Node]  # of one node, by name. They share what it has seen


class Turns:
    """The work on a node with few rows is mostly Python, at which two threads together are slower than one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def at(self, n_rows: Array) -> AbstractContextManager[Any]:
        """Around the work on nodes with so many rows each. If those are few, it waits for the other threads' turns."""
        return self._lock if n_rows.sum() < FEW_ROWS * len(n_rows) else nullcontext()


class Reading:
    """A log as its nodes read it. The tables are built where they are first used, and are never sent."""

    def __init__(self, task: Task, bins: Bins, members: Array, presence: Presence) -> None:
        settings = Settings(seed=task.settings.seed, lam=task.settings.lam)  # others may hold a client or a file
        cascades = replace(task.cascades, given=None)  # which takes more room than the events do
        self.task = replace(task, cascades=cascades, settings=settings, earlier=None, workers=None)
        self.bins = bins
        self.members = members
        self.presence = presence
        self.turns = Turns()
        self._building = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Reading, (self.task, self.bins, self.members, self.presence)

    @cached_property
    def log(self) -> Log:
        return Log(self.task.cascades, self.bins, self.members)

    @cached_property
    def _exposures(self) -> Exposures:
        return Exposures(self.log, self.presence)

    @property
    def exposures(self) -> Exposures:
        with self._building:
            return self._exposures

    def tabulated(self, j: int) -> Seen:
        return Seen(self.exposures.of(j), tabulated=True)


@dataclass(frozen=True)
class Sample:
    """The fits of some nodes, which stay in their place from one round to the next."""

    nodes: Array
    blocks: Blocks
    name: str = "first"

    @classmethod
    def of(cls, task: Task, reading: Reading, nodes: Array) -> Self:
        return cls(nodes, task.place.blocks(partial(_first_fit, cls.name), nodes.tolist(), reading=reading))

    def __len__(self) -> int:
        return len(self.nodes)

    def map(self, function: Callable[..., Result], *columns: Sequence[Any]) -> list[Result]:
        """function(node, its entry of each column), for every node."""
        return self.blocks.map(partial(_apply, self.name, function), *columns)

    def copied(self, name: str) -> Self:
        """The same fits, to go on from by themselves."""
        self.blocks.map(partial(_copy, self.name, name))
        return replace(self, name=name)

    def read_again(self, reading: Reading) -> None:
        """For these fits and all their copies."""
        self.blocks.map(_forget)  # or the tables of both readings would be held at once
        self.blocks.map(_read_again, self.nodes.tolist(), reading=reading)


def _first_fit(name: str, j: int, reading: Reading) -> Fits:
    return {name: Node(reading.task, reading.tabulated(j))}


def _apply(name: str, function: Callable[..., Result], fits: Fits, *entries: Any) -> Result:
    return function(fits[name], *entries)


def _copy(name: str, new_name: str, fits: Fits) -> None:
    fits[new_name] = copy(fits[name])


def _forget(fits: Fits) -> None:
    for node in fits.values():
        del node.seen


def _read_again(fits: Fits, j: int, reading: Reading) -> None:
    seen = reading.tabulated(j)
    for node in fits.values():
        node.seen = seen


def fit_each(task: Task, reading: Reading, nodes: Array, fit: Callable[[Node], Result]) -> list[Result]:
    """Each node is fitted once, and only the result is kept."""
    batches = task.batches(nodes)
    fit_batch = partial(_fit_batch, reading, fit)
    if task.workers is None:
        results = task.map(fit_batch, batches, "fitting nodes")
    else:
        results = task.workers.blocks(copy, batches).map(fit_batch)
    return list(chain.from_iterable(results))


def _fit_batch(reading: Reading, fit: Callable[[Node], Result], nodes: Array) -> list[Result]:
    """While one thread fits a block, another prepares the next."""
    log, results = reading.exposures.log, []
    for block in reading.exposures.blocks(nodes):
        exposures, recents = reading.exposures.of_block(block, for_fits=True), log.recent_at_rows(block)
        with reading.turns.at(np.array([recent.shape[2] for recent in recents])):
            for exposure, recent in zip(exposures, recents, strict=True):
                check_stop()
                results.append(fit(Node(reading.task, Seen(exposure, recent))))
    return results
