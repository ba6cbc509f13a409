"""The limits that Linux control groups put on this process. Containers and SLURM both set theirs this way.

A group is bound by every group above it too. Versions 1 and 2 differ only in the names of their files.
"""

import math
import os
from functools import cache
from pathlib import Path, PurePosixPath

PROC = Path("/proc/self")
UNLIMITED = 2**60  # version 1 has no word for it, and gives a number near 2^63


def available_cores() -> int:
    """Those that the process may run on, or as many as its quota of processor time would keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(cores, _cpu_quota())))


def memory_left(own: int) -> float:
    """Bytes, under the tightest limit. The other processes of a job count, and `own` is this one's share."""
    return min((limit - max(_held(group), own) for group, limit in _memory_limits()), default=math.inf)


@cache
def _memory_limits() -> list[tuple[Path, float]]:
    limits = [(group, _number(_words(group, "memory.max", "memory.limit_in_bytes"))) for group in _groups("memory")]
    return [(group, limit) for group, limit in limits if limit < UNLIMITED]


def _held(group: Path) -> int:
    """What the group cannot give back: its processes' own memory, and shared memory, which includes files in tmpfs.

    Its total usage would include files that are merely cached.
    """
    words = _words(group, "memory.stat")
    counts = dict(zip(words[::2], words[1::2], strict=False))
    names = ("anon", "shmem") if "anon" in counts else ("total_rss", "total_shmem")
    return sum(int(counts.get(name, 0)) for name in names)


@cache
def _cpu_quota() -> float:
    quotas = [_words(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for group in _groups("cpu")]
    return min((_number(words) / int(words[1]) for words in quotas if len(words) == 2), default=math.inf)


def _groups(controller: str) -> list[Path]:
    """The folders of this process's groups, and of all above them that are mounted."""
    memberships = [line.split(":", 2) for line in _text(PROC / "cgroup").splitlines()]
    folders = []
    for mount in map(str.split, _text(PROC / "mountinfo").splitlines()):
        root, point, kind, options = mount[3], Path(mount[4]), mount[-3], mount[-1].split(",")
        for _, controllers, path in memberships:
            version_1 = kind == "cgroup" and controller in options and controller in controllers.split(",")
            if version_1 or (kind == "cgroup2" and not controllers):
                # A container may see its own group as the root of the mount.
                below = PurePosixPath(path).relative_to(root).parts if PurePosixPath(path).is_relative_to(root) else ()
                folders += [point.joinpath(*below[:depth]) for depth in range(len(below) + 1)]
    return folders


def _number(words: list[str]) -> float:
    """The first word; "max" and -1 mean no limit."""
    return int(words[0]) if words and words[0].isdecimal() else math.inf


def _words(group: Path, *files: str) -> list[str]:
    return [word for name in files for word in _text(group / name).split()]


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
