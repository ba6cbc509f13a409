"""Dask workers as a place for blocks. Each request is a task for one worker, which keeps its blocks between them."""

import logging
import math
import pickle
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from numbers import Integral
from typing import Any

from glcascade.errors import InputError
from glcascade.runtime.blocks import ONE_THREAD
from glcascade.runtime.cluster import Cluster
from glcascade.runtime.shelf import Key, Lease, Shelf, serve
from glcascade.runtime.threads import Result

Request = tuple[Any, ...]  # a method of Shelf, and its arguments


class Workers:
    """Block k lives on worker k modulo their number."""

    here = ONE_THREAD  # the machine's other cores may be the workers'

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._shelves = {address: uuid.uuid4() for address in cluster.threads}
        self._leases: list[Any] = []
        self.unused: list[Key] = []

    def open(self) -> None:
        self._cluster.awaited(self._take_leases)

    def close(self) -> None:
        """A cluster that is not ours gets its memory back."""
        for lease in self._leases:
            lease.release()

    def share(self, value: Any) -> "_Kept":
        kept = _Kept(self)
        self.tell_all(Shelf.keep, kept.key, value)
        return kept

    def blocks(self, make: Callable[..., Any], *columns: Sequence[Any], **common: Any) -> "_Kept":
        kept = _Kept(self, len(columns[0]))
        keys = {name: value.key if isinstance(value, _Kept) else value for name, value in common.items()}
        self.deal(Shelf.make, kept.key, make, columns, keys)
        return kept

    def map(self, function: Callable[..., Result], *columns: Sequence[Any], **common: Any) -> list[Result]:
        return self.blocks(function, *columns, **common).map(_itself)

    def tell_all(self, *request: Any) -> None:
        self._ask(request for _ in self._shelves)

    def deal(self, action: Any, key: Key, function: Any, columns: Sequence[Any], common: dict[str, Any]) -> list[Any]:
        """Each worker's answer, given the entries of `columns` that belong to its blocks."""
        n = len(self._shelves)
        return self._ask((action, key, function, [column[w::n] for column in columns], common) for w in range(n))

    def _ask(self, requests: Iterable[Request]) -> list[Any]:
        dropped = [self.unused.pop() for _ in range(len(self.unused))]
        tasks = [
            self._cluster.awaited(partial(self._send, worker, pickle.dumps((dropped, *request))))
            for worker, request in zip(self._shelves, requests, strict=True)
        ]
        return [self._answer(task) for task in tasks]

    def _answer(self, task: Any) -> Any:
        answer = pickle.loads(self._cluster.awaited(lambda: task))
        if isinstance(answer, Exception):
            raise answer
        return answer

    async def _take_leases(self) -> None:
        client = self._cluster.client
        for worker, name in self._shelves.items():
            threads = self._cluster.threads[worker]
            self._leases.append(client.submit(Lease, name, threads, workers=[worker], actor=True, pure=False))
        await client.gather(self._leases)

    async def _send(self, worker: str, message: bytes) -> Any:
        """The message is not held on to, so Dask cannot run the task a second time, on blocks that it has changed."""
        client = self._cluster.client
        [sent] = await client.scatter([message], [worker], direct=True, hash=False, timeout=math.inf)
        return client.submit(serve, self._shelves[worker], sent, workers=[worker], pure=False)


class _Kept:
    """Blocks or a shared value, which the workers keep for as long as this lives."""

    def __init__(self, workers: Workers, n_blocks: int = 0) -> None:
        self.workers, self.key, self.n_blocks = workers, uuid.uuid4(), n_blocks
        weakref.finalize(self, workers.unused.append, self.key)

    def map(self, method: Callable[..., Result], *columns: Sequence[Any], **common: Any) -> list[Result]:
        answers = self.workers.deal(Shelf.call, self.key, method, columns, common)
        return [answers[k % len(answers)][k // len(answers)] for k in range(self.n_blocks)]

    def copy(self) -> "_Kept":
        other = _Kept(self.workers, self.n_blocks)
        self.workers.tell_all(Shelf.copy, other.key, self.key)
        return other


def _itself(block: Any) -> Any:
    return block


@contextmanager
def opened(workers: Any) -> Iterator[Workers | None]:
    """From a number of workers to start on this machine, a scheduler's address, or a client. None gives None."""
    if workers is None:
        yield None
        return
    with _client_for(workers) as client:
        place = Workers(Cluster(client))
        try:
            place.open()
            yield place
        finally:
            place.close()


@contextmanager
def _client_for(workers: Any) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.utils import silence_logging_cmgr

        from glcascade.runtime.local_workers import started
    except ImportError:
        raise InputError("workers need Dask: pip install 'glcascade[workers]'") from None
    if isinstance(workers, Client):
        yield workers
        return
    with ExitStack() as stack:
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))  # our own error names the cause
        address = stack.enter_context(started(int(workers))) if isinstance(workers, Integral) else workers
        try:
            with warnings.catch_warnings():
                # Dask's table of differing versions is not needed if it lists Dask itself, which `Cluster` refuses.
                warnings.filterwarnings("ignore", r"(?s)Mismatched versions.* distributed ")
                client = stack.enter_context(Client(address, set_as_default=False, direct_to_workers=True))
        except (OSError, ValueError) as error:
            raise InputError(f"workers: found no scheduler at {address}: {error}") from None
        yield client
