"""The side of a Dask worker: it keeps a fit's blocks on a shelf between requests."""

import pickle
import traceback
import uuid
import weakref
from collections.abc import Callable
from typing import Any

from glcascade.errors import WorkerError
from glcascade.runtime.blocks import Threads
from glcascade.runtime.threads import one_blas_thread

Key = uuid.UUID
_RESTARTED = (
    "a worker was restarted, and lost its part of the fit; if it ran out of memory, run again with more workers"
)


class Shelf:
    """What one worker keeps for one inference."""

    def __init__(self, threads: int) -> None:
        self.threads = Threads(threads)
        self.kept: dict[Key, Any] = {}

    def keep(self, key: Key, value: Any) -> None:
        self.kept[key] = value

    def make(self, key: Key, make: Callable[..., Any], columns: list[Any], common: dict[str, Any]) -> None:
        common = {name: _find(self.kept, value) if isinstance(value, Key) else value for name, value in common.items()}
        self.kept[key] = self.threads.blocks(make, *columns, **common)

    def call(self, key: Key, method: Callable[..., Any], columns: list[Any], common: dict[str, Any]) -> list[Any]:
        return _find(self.kept, key).map(method, *columns, **common)

    def copy(self, key: Key, original: Key) -> None:
        self.kept[key] = _find(self.kept, original).copy()


SHELVES: dict[Key, Shelf] = {}  # of this process, if it is a worker


class Lease:
    """A shelf lasts as long as its lease, which is a Dask actor.

    Dask never moves an actor or spills it to disk, and drops it once its client lets go of it or dies.
    """

    def __init__(self, name: Key, threads: int) -> None:
        SHELVES[name] = Shelf(threads)
        weakref.finalize(self, SHELVES.pop, name, None)


@one_blas_thread()
def serve(name: Key, message: bytes) -> bytes:
    """The answer to a request, or else the exception that it raised. So whatever Dask raises is a fault of the cluster.

    Messages are pickled by hand, since Dask's arrays are read-only, and each kernel would be compiled again.
    """
    try:
        shelf = _find(SHELVES, name)
        dropped, action, *arguments = pickle.loads(message)
        for key in dropped:
            shelf.kept.pop(key, None)
        return pickle.dumps(action(shelf, *arguments))
    except Exception as error:
        error.add_note(f"On the worker:\n{traceback.format_exc()}")
        return pickle.dumps(error)


def _find(kept: dict[Key, Any], key: Key) -> Any:
    if key not in kept:  # a new process has taken over the old one's address
        raise WorkerError(_RESTARTED)
    return kept[key]
