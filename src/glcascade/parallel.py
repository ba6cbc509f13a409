"""Threads across nodes. Kernels release the GIL, and results come back in order.

Even one thread is not the main one: numba crashes if Ctrl-C arrives while it hands back a result, and
Python delivers signals to the main thread alone.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")
_BATCHES_PER_THREAD = 32


def thread_map(
    function: Callable[[Any], Result], items: Sequence[Any], threads: int, progress: str | None = None
) -> list[Result]:
    """`progress` labels a bar, which appears on a terminal once the work has taken a second."""
    size = max(1, min(256, len(items) // (threads * _BATCHES_PER_THREAD)))
    batches = [items[first : first + size] for first in range(0, len(items), size)]

    def run(batch: Sequence[Any]) -> list[Result]:
        return [function(item) for item in batch]

    pool = ThreadPoolExecutor(threads)
    try:
        done = pool.map(run, batches)
        return [result for batch in with_bar(done, len(batches), progress) for result in batch]
    finally:
        pool.shutdown(cancel_futures=True)  # an interrupt does not wait for the queue


def off_main_thread(work: Callable[[], Result]) -> Result:
    return thread_map(lambda _: work(), [None], 1)[0]


def with_bar(items: Any, total: int, label: str | None) -> Any:
    if label is None:
        return items
    from tqdm import tqdm

    return tqdm(
        items, label, total, leave=False, delay=1, disable=None, bar_format="{desc} {bar} {percentage:3.0f}% {elapsed}"
    )
