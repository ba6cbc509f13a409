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
from itertools import chain
from numbers import Integral
from operator import itemgetter
from typing import Any, NamedTuple

from glcascade.errors import InputError
from glcascade.runtime.blocks import ONE_THREAD, concatenated
from glcascade.runtime.cluster import Cluster
from glcascade.runtime.compiling import Array
from glcascade.runtime.shelf import Key, Shelf, packed
from glcascade.runtime.spread import Interleaved, Spread, cut, itself
from glcascade.runtime.threads import Result

FEWEST_PARTS = 16  # of an array that stays on the workers. On smaller data, a request takes longer than its work


class _Request(NamedTuple):
    common: tuple[Any, tuple[Any, ...]]  # a method of `Shelf`, and its first arguments
    own: dict[str, tuple[list[Key], list[Any]]]  # by worker: the keys that it may drop first, and its columns


class Workers:
    """Each worker has a run of consecutive blocks, so that a sum over all blocks visits it once."""

    here = ONE_THREAD  # the machine's other cores may be the workers'

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._shelves: dict[str, Any] = {}  # by worker: the future of its actor
        self._unused: dict[str, list[Key]] = {worker: [] for worker in cluster.threads}
        self._waiting: list[_Request] = []
        self._shared = weakref.WeakValueDictionary[int, _Shared]()  # by the id of the value

    def open(self) -> None:
        self._cluster.awaited(self._make_shelves, needs_running_workers=True)

    def close(self) -> None:
        """A cluster that is not ours gets its memory back."""
        for shelf in self._shelves.values():
            shelf.release()

    def share(self, value: Any) -> "_Shared":
        if (shared := self._shared.get(id(value))) is None:
            self._shared[id(value)] = shared = _Shared(self, value)
            self.ask(Shelf.keep, (shared.key, value))
        return shared

    def blocks(self, make: Callable[..., Any], *columns: Sequence[Any], **common: Any) -> "_Kept":
        kept = _Kept(self, len(columns[0]))
        keys = {name: value.key if isinstance(value, _Shared) else value for name, value in common.items()}
        self.ask(Shelf.make, (kept.key, make, keys), columns)
        return kept

    def spread(self, values: Array, parts: list[slice]) -> Any:
        if len(parts) < FEWEST_PARTS:
            return values
        own = cut(values, parts)
        return Spread(self.blocks(itself, own), [part.shape for part in own])

    def new_key(self, owner: object) -> Key:
        """What the workers keep under it is dropped after its `owner` is."""
        key = uuid.uuid4()
        for unused in self._unused.values():
            weakref.finalize(owner, unused.append, key)
        return key

    def tell(self, action: Any, arguments: tuple[Any, ...], columns: Sequence[Any]) -> None:
        """A request whose answer is not needed. It goes with the next, so it must hold nothing that may change."""
        self._waiting.append(self._request(list(self._shelves), action, arguments, columns))

    def ask(self, action: Any, arguments: tuple[Any, ...], columns: Sequence[Any] = ()) -> list[Any]:
        """Each worker's answer to action(its shelf, *arguments, *its blocks' part of each column)."""
        self.tell(action, arguments, columns)
        return self._answers_to_waiting()

    def __iter__(self) -> Iterator[str]:
        return iter(self._shelves)

    def ask_one(self, worker: str, action: Any, arguments: tuple[Any, ...], columns: Sequence[Any] = ()) -> Any:
        if self._waiting:
            self._answers_to_waiting()
        return self._answers([self._request([worker], action, arguments, columns)])[0]

    def _request(self, workers: list[str], action: Any, arguments: tuple[Any, ...], columns: Any) -> _Request:
        return _Request((action, arguments), {worker: self._own(worker, columns) for worker in workers})

    def _own(self, worker: str, columns: Sequence[Any]) -> tuple[list[Key], list[Any]]:
        unused, w, n = self._unused[worker], list(self._shelves).index(worker), len(self._shelves)

        def part(column: Any) -> Any:
            if isinstance(column, _Kept):
                return column.key
            return column[len(column) * w // n : len(column) * (w + 1) // n]

        return [unused.pop() for _ in range(len(unused))], list(map(part, columns))

    def _answers_to_waiting(self) -> list[Any]:
        requests, self._waiting = self._waiting, []
        return self._answers(requests)

    def _answers(self, requests: list[_Request]) -> list[Any]:
        """To the last of these, which are all for the same workers."""
        common = packed([request.common for request in requests])
        own = {worker: packed([request.own[worker] for request in requests]) for worker in requests[0].own}
        answers = list(self._cluster.awaited(partial(self._send_all, common, own)))
        for w in range(len(answers)):
            answers[w] = pickle.loads(answers[w])  # one at a time, which frees its bytes
            if isinstance(answers[w], Exception):
                raise answers[w]
        return answers

    async def _make_shelves(self) -> None:
        client = self._cluster.client
        for worker, threads in self._cluster.threads.items():
            self._shelves[worker] = client.submit(Shelf, threads, workers=[worker], actor=True, pure=False)
        await client.gather(list(self._shelves.values()))

    async def _send_all(self, common: memoryview, own: dict[str, memoryview]) -> list[memoryview]:
        return await asyncio.gather(*(self._send(worker, common, own[worker]) for worker in own))

    async def _send(self, worker: str, common: memoryview, own: memoryview) -> memoryview:
        """Not by Dask's handle on the actor, which belongs to the default client, and may send a request twice."""
        from distributed.protocol import to_serialize

        call = {"function": "serve", "args": [to_serialize(common), to_serialize(own)]}
        reply = await self._cluster.client.rpc(worker).actor_execute(actor=self._shelves[worker].key, **call)
        if reply["status"] != "OK":
            raise reply["exception"]
        return reply["result"]


class _Shared:
    """A value that every worker keeps for as long as this lives."""

    def __init__(self, workers: Workers, value: Any) -> None:
        self.key = workers.new_key(self)
        self._value = value  # so that no other gets its id


class _Kept:
    """Blocks that the workers keep for as long as this lives. It can also stand for a column."""

    def __init__(self, workers: Workers, n_blocks: int) -> None:
        self.workers = workers
        self.key = workers.new_key(self)
        self.n_blocks = n_blocks

    def map(self, method: Callable[..., Result], *columns: Any, **common: Any) -> list[Result]:
        return list(chain.from_iterable(self.workers.ask(Shelf.call, (self.key, method, common), columns)))

    def joined(self, method: Callable[..., Any], *columns: Any, **common: Any) -> Any:
        if self.n_blocks < FEWEST_PARTS:
            return concatenated(self.map(method, *columns, **common))
        results, shapes = self._kept_results(method, columns, common)
        if isinstance(shapes[0], tuple):
            return Spread(results, shapes)
        return tuple(results.joined(itemgetter(k)) for k in range(len(shapes[0])))

    def interleaved(self, method: Callable[..., Array], **common: Any) -> Any:
        return Interleaved(*self._kept_results(method, (), common))

    def _kept_results(self, method: Callable[..., Any], columns: Any, common: dict[str, Any]) -> tuple["_Kept", Any]:
        """With their shapes."""
        results = _Kept(self.workers, self.n_blocks)
        answers = self.workers.ask(Shelf.keep_results, (results.key, self.key, method, common), columns)
        return results, list(chain.from_iterable(answers))

    def in_turn(self) -> Iterator[Array]:
        for worker in self.workers:
            yield from self.workers.ask_one(worker, Shelf.call, (self.key, itself, {}))

    def later(self, method: Callable[..., Any], *columns: Any) -> "_Kept":
        results = _Kept(self.workers, self.n_blocks)
        self.workers.tell(Shelf.keep_results, (results.key, self.key, method, {}), columns)
        return results

    def folded(self, method: Callable[..., Any], total: Any, *columns: Any) -> Any:
        for worker in self.workers:
            total = self.workers.ask_one(worker, Shelf.fold, (self.key, method, total), columns)
        return total

    def copy(self) -> "_Kept":
        other = _Kept(self.workers, self.n_blocks)
        self.workers.ask(Shelf.copy, (other.key, self.key))
        return other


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
