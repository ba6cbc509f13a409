"""The side of a Dask worker: it keeps a fit's blocks on a shelf between requests."""

import pickle
import time
import traceback
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from glcascade.errors import WorkerError
from glcascade.runtime.blocks import LocalBlocks, Threads
from glcascade.runtime.memory import trim_heap
from glcascade.runtime.threads import one_blas_thread

Key = uuid.UUID
TRIM_EVERY = 5.0  # seconds. What is returned to the system has to be paged in again
RESTARTED = "a worker was restarted, and lost its part of the fit; if it ran out of memory, run again with more workers"


def packed(message: Any) -> memoryview:
    """By hand, since Dask's arrays are read-only, and each kernel would be compiled again. Dask would copy bytes."""
    return memoryview(pickle.dumps(message, protocol=5))


class Shelf:
    """What one worker keeps for one inference.

    It is a Dask actor. Dask never moves one or spills it to disk, and drops it once its client lets go of it or dies.
    """

    def __init__(self, threads: int) -> None:
        self.threads = Threads(threads)
        self.kept: dict[Key, Any] = {}
        self._trimmed_at = time.monotonic()

    @one_blas_thread()
    def serve(self, common: memoryview, own: memoryview) -> memoryview:
        """The answer to the last request, or else the exception that the work raised.

        So whatever Dask raises is a fault of the cluster.
        """
        if time.monotonic() - self._trimmed_at > TRIM_EVERY:
            trim_heap()
            self._trimmed_at = time.monotonic()
        try:
            for (action, arguments), (dropped, columns) in zip(pickle.loads(common), pickle.loads(own), strict=True):
                for key in dropped:
                    self.kept.pop(key, None)
                columns = [self._find(each).blocks if isinstance(each, Key) else each for each in columns]
                answer = action(self, *arguments, *columns)
            return packed(answer)
        except Exception as error:
            error.add_note(f"On the worker:\n{traceback.format_exc()}")
            return packed(error)

    def keep(self, key: Key, value: Any) -> None:
        self.kept[key] = value

    def make(self, key: Key, make: Callable[..., Any], common: dict[str, Any], *columns: Any) -> None:
        common = {name: self._find(value) if isinstance(value, Key) else value for name, value in common.items()}
        self.kept[key] = self.threads.blocks(make, *columns, **common)

    def call(self, key: Key, method: Callable[..., Any], common: dict[str, Any], *columns: Any) -> list[Any]:
        return self._find(key).map(method, *columns, **common)

    def keep_results(
        self, new_key: Key, key: Key, method: Callable[..., Any], common: dict[str, Any], *columns: Any
    ) -> list[Any]:
        """Returns their shapes."""
        results = self.call(key, method, common, *columns)
        self.kept[new_key] = LocalBlocks(self.threads, results)
        return [list(map(np.shape, each)) if isinstance(each, tuple) else each.shape for each in results]

    def fold(self, key: Key, method: Callable[..., Any], total: Any, *columns: Any) -> Any:
        for row in zip(self._find(key).blocks, *columns, strict=True):
            total = method(total, *row)
        return total

    def copy(self, key: Key, original: Key) -> None:
        self.kept[key] = self._find(original).copy()

    def _find(self, key: Key) -> Any:
        if key not in self.kept:  # a new process has taken over the old one's address
            raise WorkerError(RESTARTED)
        return self.kept[key]
