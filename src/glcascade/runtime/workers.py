"""Dask workers as a place for blocks. Each has an actor, which keeps its blocks between requests.

Requests go straight to the actors. A fit makes thousands, and as tasks each would wait for the scheduler.
"""

import asyncio
import logging
import pickle
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from numbers import Integral
from typing import Any

from glcascade.errors import InputError
from glcascade.runtime.blocks import ONE_THREAD
from glcascade.runtime.cluster import Cluster
from glcascade.runtime.shelf import Key, Shelf
from glcascade.runtime.threads import Result


class Workers:
    """Block k lives on worker k modulo their number."""

    here = ONE_THREAD  # the machine's other cores may be the workers'

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._shelves: dict[str, Any] = {}  # by worker: the future of its actor
        self.unused: list[Key] = []

    def open(self) -> None:
        self._cluster.awaited(self._make_shelves, needs_running_workers=True)

    def close(self) -> None:
        """A cluster that is not ours gets its memory back."""
        for shelf in self._shelves.values():
            shelf.release()

    def share(self, value: Any) -> "_Kept":
        kept = _Kept(self)
        self.ask(Shelf.keep, (kept.key, value))
        return kept

    def blocks(self, make: Callable[..., Any], *columns: Sequence[Any], **common: Any) -> "_Kept":
        kept = _Kept(self, len(columns[0]))
        keys = {name: value.key if isinstance(value, _Kept) else value for name, value in common.items()}
        self.ask(Shelf.make, (kept.key, make, keys), columns)
        return kept

    def map(self, function: Callable[..., Result], *columns: Sequence[Any], **common: Any) -> list[Result]:
        return self.blocks(function, *columns, **common).map(_itself)

    def ask(self, action: Any, arguments: tuple[Any, ...], columns: Sequence[Sequence[Any]] = ()) -> list[Any]:
        """Each worker's answer to action(its shelf, *arguments, *its blocks' part of each column)."""
        dropped = [self.unused.pop() for _ in range(len(self.unused))]
        request, n = pickle.dumps((dropped, action, arguments)), len(self._shelves)
        own = [pickle.dumps([column[w::n] for column in columns]) for w in range(n)]
        answers = list(self._cluster.awaited(partial(self._send_all, request, own)))
        for w in range(n):
            answers[w] = pickle.loads(answers[w])  # one at a time, which frees its bytes
            if isinstance(answers[w], Exception):
                raise answers[w]
        return answers

    async def _make_shelves(self) -> None:
        client = self._cluster.client
        for worker, threads in self._cluster.threads.items():
            self._shelves[worker] = client.submit(Shelf, threads, workers=[worker], actor=True, pure=False)
        await client.gather(list(self._shelves.values()))

    async def _send_all(self, request: bytes, own: list[bytes]) -> list[bytes]:
        return await asyncio.gather(*(self._send(*each, request) for each in zip(self._shelves, own, strict=True)))

    async def _send(self, worker: str, columns: bytes, request: bytes) -> bytes:
        """Not by Dask's handle on the actor, which belongs to the default client, and may send a request twice."""
        from distributed.protocol import to_serialize

        call = {"function": "serve", "args": [to_serialize(request), to_serialize(columns)]}
        reply = await self._cluster.client.rpc(worker).actor_execute(actor=self._shelves[worker].key, **call)
        if reply["status"] != "OK":
            raise reply["exception"]
        return reply["result"]


class _Kept:
    """Blocks or a shared value, which the workers keep for as long as this lives."""

    def __init__(self, workers: Workers, n_blocks: int = 0) -> None:
        self.workers, self.key, self.n_blocks = workers, uuid.uuid4(), n_blocks
        weakref.finalize(self, workers.unused.append, self.key)

    def map(self, method: Callable[..., Result], *columns: Sequence[Any], **common: Any) -> list[Result]:
        answers = self.workers.ask(Shelf.call, (self.key, method, common), columns)
        return [answers[k % len(answers)][k // len(answers)] for k in range(self.n_blocks)]

    def copy(self) -> "_Kept":
        other = _Kept(self.workers, self.n_blocks)
        self.workers.ask(Shelf.copy, (other.key, self.key))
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
                client = stack.enter_context(Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"workers: found no scheduler at {address}: {error}") from None
        yield client
