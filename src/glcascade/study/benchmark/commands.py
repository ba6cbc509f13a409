"""Time a command as a user would run it."""

import math
import os
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import psutil

SAMPLE_EVERY = 0.1  # seconds
# A bare interpreter starts the command, or its peak memory would count this process's.
_LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def python(*arguments: str | Path, **environment: str) -> dict[str, float]:
    command, start = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)], time.perf_counter()
    peak = int(subprocess.check_output(command, env=os.environ | environment, stderr=subprocess.DEVNULL))
    return {"seconds": time.perf_counter() - start, "peak_mb": peak / (2**20 if sys.platform == "darwin" else 2**10)}


def glcascade(*arguments: str | Path, **environment: str) -> dict[str, float]:
    return python("-m", "glcascade", *arguments, **environment)


def with_children(*arguments: str | Path, cap_mb: float = math.inf) -> dict[str, float]:
    """`glcascade`, with its own peak memory apart from that of its largest child. Both are sampled.

    The command is killed once any of its processes holds more than `cap_mb`, and has then not `finished`.
    """
    start, peaks = time.perf_counter(), defaultdict[int, float](float)
    command = [sys.executable, "-m", "glcascade", *map(str, arguments)]
    finished = True
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as parent:
        while parent.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for process in [parent, *parent.children(recursive=True)]:
                    peaks[process.pid] = max(peaks[process.pid], process.memory_info().rss / 2**20)
                if max(peaks.values()) > cap_mb:
                    finished = False
                    parent.kill()  # its workers end with it
            time.sleep(SAMPLE_EVERY)
    if finished and parent.returncode:
        raise subprocess.CalledProcessError(parent.returncode, command)
    return {
        "seconds": time.perf_counter() - start,
        "peak_mb": peaks.pop(parent.pid),
        "child_mb": max(peaks.values(), default=0.0),
        "finished": finished,
    }
