"""The side of a Dask worker: it keeps a fit's blocks on a shelf between requests."""

import pickle
import traceback
import uuid
from collections.abc import Callable
from typing import Any

from glcascade.errors import WorkerError
from glcascade.runtime.blocks import Threads
from glcascade.runtime.threads import one_blas_thread

Key = uuid.UUID
RESTARTED = "a worker was restarted, and lost its part of the fit; if it ran out of memory, run again with more workers"


class Shelf:
    """What one worker keeps for one inference.

    It is a Dask actor. Dask never moves one or spills it to disk, and drops it once its client lets go of it or dies.
    """

    def __init__(self, threads: int) -> None:
        self.threads = Threads(threads)
        self.kept: dict[Key, Any] = {}

    @one_blas_thread()
    def serve(self, request: bytes, columns: bytes) -> bytes:
        """The answer, or else the exception that the work raised. So whatever Dask raises is a fault of the cluster.

        Messages are pickled by hand, since Dask's arrays are read-only, and each kernel would be compiled again.
        """
        try:
            dropped, action, arguments = pickle.loads(request)
            for key in dropped:
                self.kept.pop(key, None)
            return pickle.dumps(action(self, *arguments, *pickle.loads(columns)))
        except Exception as error:
            error.add_note(f"On the worker:\n{traceback.format_exc()}")
            return pickle.dumps(error)

    def keep(self, key: Key, value: Any) -> None:
        self.kept[key] = value

    def make(self, key: Key, make: Callable[..., Any], common: dict[str, Any], *columns: Any) -> None:
        common = {name: self._find(value) if isinstance(value, Key) else value for name, value in common.items()}
        self.kept[key] = self.threads.blocks(make, *columns, **common)

    def call(self, key: Key, method: Callable[..., Any], common: dict[str, Any], *columns: Any) -> list[Any]:
        return self._find(key).map(method, *columns, **common)

    def copy(self, key: Key, original: Key) -> None:
        self.kept[key] = self._find(original).copy()

    def _find(self, key: Key) -> Any:
        if key not in self.kept:  # a new process has taken over the old one's address
            raise WorkerError(RESTARTED)
        return self.kept[key]
