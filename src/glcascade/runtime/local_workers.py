"""Start Dask workers on this machine, and leave the calling process as it was.

Dask's own way of starting them sets variables in the caller's environment, and has each print a traceback on Ctrl-C.
"""

import asyncio
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import LocalCluster, Worker

from glcascade.errors import WorkerError
from glcascade.runtime.memory import share_freed_memory

_LOOPBACK = "127.0.0.1"
_LOOK_EVERY = 0.05  # seconds
# Dask's own defaults also have malloc return all that is freed, and page faults then take a third of the time.
_DEFAULTS = {
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


@contextmanager
def started(count: int) -> Iterator[str]:
    """The address of a scheduler on loopback, which has so many workers of one thread each."""
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="glcascade-", ignore_cleanup_errors=True))
        # Dask always opens an HTTP port. It gets any free one, which is closed at once.
        cluster = LocalCluster(
            n_workers=0,
            host=_LOOPBACK,
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        )
        stack.enter_context(cluster)
        cluster.scheduler.loop.add_callback(cluster.scheduler.http_server.stop)

        logs = {}
        for number in range(count):
            log = Path(scratch, f"worker-{number}.log")
            process = stack.enter_context(_start_process(cluster.scheduler_address, log))
            stack.callback(process.kill)
            logs[process] = log
        while len(cluster.scheduler.workers) < count:
            for process, log in logs.items():
                _check_running(process, log)
            time.sleep(_LOOK_EVERY)
        yield cluster.scheduler_address


def _check_running(process: subprocess.Popen[bytes], log: Path) -> None:
    if process.poll() is not None:
        last_line = log.read_text(errors="replace").strip().rpartition("\n")[2]
        raise WorkerError(f"a worker could not start, and ended with status {process.returncode}: {last_line}")


def _start_process(scheduler: str, log: Path) -> subprocess.Popen[bytes]:
    """In a process group of its own, which Ctrl-C does not reach."""
    environment = _DEFAULTS | dict(os.environ)
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    with log.open("wb") as output:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, scheduler, log.parent],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=environment,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
        )


async def _work(scheduler: str, scratch: str) -> None:
    # With no memory limit, since our own guard watches the memory.
    async with Worker(scheduler, host=_LOOPBACK, nthreads=1, memory_limit=0, local_directory=scratch) as worker:
        worker.http_server.stop()
        await worker.finished()


def _exit_with_the_caller() -> None:
    """Standard input is a pipe from the caller, so it ends even if the caller is killed."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    share_freed_memory()
    threading.Thread(target=_exit_with_the_caller, daemon=True).start()
    asyncio.run(_work(*sys.argv[1:]))
