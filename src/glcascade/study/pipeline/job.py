"""What every workflow script runs inside."""

import atexit
import gc
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from glcascade.errors import InputError

# Most jobs are short, and collecting what their imports make, on the way and at exit, would be a fifth of their time.
gc.set_threshold(1_000_000)
atexit.register(gc.freeze)


@contextmanager
def logged(path: str) -> Iterator[None]:
    """Send the job's output to its log. A failure goes there too, and its last line to the terminal."""
    start = time.perf_counter()
    with Path(path).open("w", encoding="utf-8") as log, redirect_stdout(log), redirect_stderr(log):
        try:
            yield
        except Exception as error:
            traceback.print_exc()
            sys.exit(f"Error: {error}" if isinstance(error, InputError) else f"{error!r}; see {path}")
        print(f"Finished in {time.perf_counter() - start:.1f} s")
