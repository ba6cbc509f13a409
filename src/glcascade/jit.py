"""The one way this package compiles a hot loop."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numpy.typing import NDArray

Array = NDArray[Any]

# numba notices edits to a kernel's own file, but not to the files of kernels it inlines. These are
# the only files whose kernels are called from other files, so their digest names the cache folder.
_SHARED = [
    "jit.py",
    "solver/simd.py",
    "solver/vectormath.py",
    "solver/design.py",
    "solver/loss.py",
    "solver/quadratic.py",
    "models/coins.py",
]
_PACKAGE = Path(__file__).parent
_DIGEST = hashlib.sha256(b"".join((_PACKAGE / name).read_bytes() for name in _SHARED)).hexdigest()[:12]


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    users_folder = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    folder = Path(users_folder or _PACKAGE / "__pycache__") / f"numba-{_DIGEST}"
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        # Sums may be reordered, so that they vectorise; infinities keep their meaning.
        fastmath = {"reassoc", "contract", "nsz"}
        return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=fastmath, **options)(function)
    finally:
        numba.config.CACHE_DIR = users_folder  # type: ignore[attr-defined]


def announce_compilation(announce: Callable[[], None]) -> None:
    """Call `announce` once, if a kernel is not in the cache and has to be compiled."""
    once = cache(announce)

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            once()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, cache on disk, and release the GIL while running."""
    return _compile(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A kernel that is pasted into its callers, so that their loops still vectorise."""
    return _compile(function, forceinline=True)
