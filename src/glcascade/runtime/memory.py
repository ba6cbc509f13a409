"""Stop with an error while there is still some memory left.

A large allocation that fails raises MemoryError by itself. But numba does not check the tiny ones behind each call,
so memory that runs out a little at a time ends in a segmentation fault, or with the system killing the process.
"""

import ctypes
import os
import time
from contextlib import suppress

import psutil
import pyarrow

from glcascade.errors import InputError
from glcascade.runtime import cgroups

RESERVE = 150 * 2**20  # more than the threads allocate in an INTERVAL
INTERVAL = 0.01  # seconds; a look can cost a twentieth of that, so the next waits an INTERVAL for each RESERVE left
MOST_INTERVALS = 25  # since other processes allocate too
WORTH_RETURNING = 300_000  # events. Fewer leave too little to be worth taking from the system again
ADVICE = "out of memory; try model fading, which bounds each event's causes, or candidates, window or method sparse-mle"

_M_ARENA_MAX = -8  # in glibc's malloc.h

_last_look, _intervals = 0.0, 1.0


def check_memory() -> None:
    global _last_look, _intervals
    if (now := time.monotonic()) - _last_look >= _intervals * INTERVAL:
        reserves = headroom() / RESERVE
        _last_look, _intervals = now, min(reserves, MOST_INTERVALS)
        if reserves < 1:
            raise MemoryError(ADVICE)


def require_memory(what: str, needed: float, advice: str) -> None:
    """Refuse at once a fit whose peak is expected to be `needed` bytes above what is in use."""
    if needed > (left := headroom()) >= RESERVE:  # with less, the next look says so
        raise InputError(
            f"{what} would need about {needed / 2**30:.1f} GB, and {left / 2**30:.1f} GB are free; {advice}"
        )


def return_freed_memory(n_events: int) -> None:
    """Arrow and glibc keep what has been freed, so the next stage's arrays would come on top."""
    if n_events > WORTH_RETURNING:
        pyarrow.default_memory_pool().release_unused()
        trim_heap()


def trim_heap() -> None:
    _call_glibc("malloc_trim", 0)


def share_freed_memory() -> None:
    """glibc gives each thread a heap of its own, whose free space no other can use. That adds up to half to the peak.

    It lasts for the whole process, so it is only for those that are ours.
    """
    if "MALLOC_ARENA_MAX" not in os.environ:
        _call_glibc("mallopt", _M_ARENA_MAX, 1)


def _call_glibc(function: str, *arguments: int) -> None:
    with suppress(OSError, AttributeError, TypeError):  # another C library
        getattr(ctypes.CDLL(None), function)(*arguments)


def headroom() -> float:
    """The bytes left under the tightest of the machine's, the control groups' and the process's limits."""
    used = psutil.Process().memory_info()
    free = psutil.virtual_memory().available
    if free < RESERVE:
        free += psutil.swap_memory().free
    return min(free, cgroups.memory_left(used.rss), _address_limit() - used.vms)


def _address_limit() -> float:
    limit = psutil.Process().rlimit(psutil.RLIMIT_AS)[0] if hasattr(psutil, "RLIMIT_AS") else -1
    return limit if limit > 0 else float("inf")
