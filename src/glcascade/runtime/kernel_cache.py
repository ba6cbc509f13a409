"""Compiled kernels on disk, a file for each kernel and signature.

This stands in for numba's own cache, which raises on a full disk and on a damaged file, and whose paths can be too
long for Windows. With no index to keep up, processes that compile side by side cannot undo each other's work either.
"""

import hashlib
import pickle
import sys
import uuid
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """numba calls `load_overload` before it compiles, and `save_overload` after."""

    def __init__(self, folder: Path, identity: str) -> None:
        """`identity` differs between kernels, and changes with their source."""
        self._folder = folder
        self._identity = identity

    @property
    def cache_path(self) -> str:
        return str(self._folder)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """None has the kernel compiled and saved again, which mends a damaged file."""
        content = _read_checked(self._file(signature))
        if content is None:
            return None
        try:
            saved_signature, parts = pickle.loads(content)
        except (ImportError, AttributeError):  # the class of an argument has moved
            return None
        if saved_signature != signature:  # two types can print alike
            return None
        rtsys.initialize(context)  # numba's own cache would also import all that it can compile, which takes 50 MB
        return CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses, which mean nothing in another process
            return
        try:
            _write_checked(self._file(signature), dumps((signature, compiled._reduce())))
        except OSError as error:
            _warn_once(f"cannot keep compiled code in {self._folder}: {error.strerror}; the next run compiles it again")

    def _file(self, signature: Any) -> Path:
        key = self._identity, signature, numba.__version__, sys.implementation.cache_tag, sys.platform
        return self._folder / hashlib.sha256(repr(key).encode()).hexdigest()[:24]


def _read_checked(file: Path) -> bytes | None:
    """None if the file is missing or damaged. Damaged machine code would crash the process."""
    try:
        stored = file.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def _write_checked(file: Path, content: bytes) -> None:
    draft = file.with_name(f"{uuid.uuid4().hex[:16]}.part")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(file)
    finally:
        with suppress(OSError):
            draft.unlink()


@cache
def _warn_once(message: str) -> None:
    warnings.warn(message, stacklevel=1)
