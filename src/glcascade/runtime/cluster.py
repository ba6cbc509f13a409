"""Wait on a Dask cluster for as long as it is sound, and name the cause when it is not.

Dask's timeouts cannot do this: they cancel a transfer that is merely slow. So each call runs on the client's event
loop with no time limit, while the calling thread asks the scheduler about the workers.
"""

import asyncio
import pkgutil
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import CancelledError, Future, wait
from functools import partial
from typing import Any

from glcascade.errors import InputError, WorkerError
from glcascade.runtime.shelf import RESTARTED
from glcascade.runtime.threads import check_stop

# In seconds.
LOOK_EVERY = 1.0
LONGEST_START = 30.0  # of a cluster's first worker
LONGEST_PAUSE = 60.0  # of a worker that Dask has paused for want of memory
LONGEST_SILENCE = 300.0  # of the scheduler, which by default gives a silent worker as long

Call = Callable[[], Awaitable[Any]]  # on its own event loop, a client's methods return awaitables
_ADVICE = "if it ran out of memory, run again with more workers"


class Cluster:
    """A scheduler, and the workers that it had at the start."""

    def __init__(self, client: Any) -> None:
        if client.status != "running":
            raise InputError("workers: the client is not connected to a scheduler")
        self.client = client
        self._address = client.scheduler.address
        self._paused_since: dict[str, float] = {}
        first = self._survey_with_a_worker()
        self._scheduler_id = first["id"]
        self.threads: dict[str, int] = {address: worker["nthreads"] for address, worker in first["workers"].items()}
        self._check_version("distributed")
        self._check_version("glcascade")  # the scheduler needs it too, since it unpickles each task

    def awaited(self, call: Call, needs_running_workers: bool = False) -> Any:
        """The result, however long it takes; or a WorkerError. A worker that Dask has paused starts no task."""
        self._paused_since.clear()
        outcome = self._finished(call, meanwhile=partial(self._check_workers, needs_running_workers))
        try:
            return outcome.result()
        except (Exception, asyncio.CancelledError) as error:
            # A call can fail just before the loss behind it is known.
            time.sleep(LOOK_EVERY)
            self._check_workers()
            raise WorkerError(_describe(error)) from error

    def _finished(self, call: Call, meanwhile: Callable[[], None]) -> Future[Any]:
        async def run() -> Any:
            return await call()

        self._check_connection()
        running = asyncio.run_coroutine_threadsafe(run(), self.client.loop.asyncio_loop)
        try:
            while wait([running], LOOK_EVERY).not_done:
                check_stop()
                self._check_connection()
                meanwhile()
        finally:
            running.cancel()
        return running

    def _survey(self) -> dict[str, Any]:
        """The scheduler's account of itself and its workers."""
        deadline = time.monotonic() + LONGEST_SILENCE

        def check_deadline() -> None:
            if time.monotonic() > deadline:
                raise WorkerError(f"the scheduler at {self._address} has not answered for {LONGEST_SILENCE:g} s")

        outcome = self._finished(lambda: self.client.scheduler.identity(), meanwhile=check_deadline)
        try:
            return outcome.result()
        except (Exception, asyncio.CancelledError) as error:
            raise self._scheduler_lost() from error

    def _survey_with_a_worker(self) -> dict[str, Any]:
        deadline = time.monotonic() + LONGEST_START
        while not (survey := self._survey())["workers"]:
            if time.monotonic() > deadline:
                raise InputError(f"workers: found none at {self._address} in {LONGEST_START:g} s")
            time.sleep(LOOK_EVERY / 10)
        return survey

    def _check_connection(self) -> None:
        if self.client.status != "running":
            raise self._scheduler_lost()

    def _scheduler_lost(self) -> WorkerError:
        return WorkerError(f"the scheduler at {self._address} has stopped, or the connection to it was lost")

    def _check_workers(self, are_running: bool = False) -> None:
        survey = self._survey()
        if survey["id"] != self._scheduler_id:
            raise self._scheduler_lost()
        for address in self.threads:
            if address not in survey["workers"]:
                # A scheduler that shuts down dismisses its workers first.
                time.sleep(LOOK_EVERY)
                self._check_connection()
                raise WorkerError(f"a worker was lost, and its part of the fit with it; {_ADVICE}")
            if are_running:
                self._check_pause(address, survey["workers"][address])

    def _check_pause(self, address: str, worker: dict[str, Any]) -> None:
        # A paused worker finishes the task in hand, which may free the memory.
        is_busy = worker["metrics"].get("task_counts", {}).get("executing", 0) > 0
        if worker["status"] != "paused" or is_busy:
            self._paused_since.pop(address, None)
            return
        now = time.monotonic()
        if now - self._paused_since.setdefault(address, now) > LONGEST_PAUSE:
            limit = (worker["memory_limit"] or 0) / 2**30
            raise WorkerError(
                f"Dask has kept the worker at {address} paused for {LONGEST_PAUSE:g} s, near its memory limit of "
                f"{limit:.3g} GB; raise its --memory-limit, or run again with more workers"
            )

    def _check_version(self, package: str) -> None:
        """The question uses no code of ours, which may be missing there."""
        name = f"{package}:__version__"
        ours = pkgutil.resolve_name(name)
        versions = self.awaited(lambda: self._ask_everyone(pkgutil.resolve_name, name))
        for who, version in versions.items():
            if version != ours:
                has = f"cannot import {package}" if version is None else f"has {package} {version}"
                raise InputError(f"workers: {who} {has}; install {package} {ours} there")

    async def _ask_everyone(self, *question: Any) -> dict[str, Any]:
        """The answers of the scheduler and of each worker; None from one that lacks the package."""
        calls = {f"the scheduler at {self._address}": self.client.run_on_scheduler(*question)}
        for address in self.threads:
            calls[f"the worker at {address}"] = self._run_on_worker(address, *question)
        answers = await asyncio.gather(*map(_none_if_missing, calls.values()))
        return dict(zip(calls, answers, strict=True))

    async def _run_on_worker(self, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
        answers = await self.client.run(function, *arguments, workers=[address])
        return answers[address]


async def _none_if_missing(version: Awaitable[str]) -> str | None:
    try:
        return await version
    except (ImportError, AttributeError):  # the second, if only a folder has the package's name
        return None


def _describe(error: BaseException) -> str:
    """A failure after which the scheduler still lists every worker."""
    from distributed import KilledWorker

    if isinstance(error, KilledWorker | KeyError | CancelledError | asyncio.CancelledError):  # the key is its actor's
        return RESTARTED
    first_line = str(error).partition("\n")[0]
    if isinstance(error, OSError):
        return f"a worker cannot be reached, or was restarted: {first_line}"
    return f"Dask failed with {type(error).__name__}: {first_line}"
