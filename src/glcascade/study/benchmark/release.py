"""This code against an earlier release: the first inference, and real files if they are at hand."""

import subprocess
import tarfile
import tempfile
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import pandas as pd

from glcascade.study.benchmark.commands import glcascade
from glcascade.study.benchmark.copies import REPEATS
from glcascade.study.benchmark.known_logs import COLUMNS
from glcascade.study.benchmark.public import twitter_file

WARM_UP_LOG, LOGS = "floods", ("messages", "ratings")


def release_table(commit: str, folder: str | None) -> pd.DataFrame:
    """A copy of the project with no git history has only its own rows."""
    rows, twitter = [], twitter_file(folder)
    with tempfile.TemporaryDirectory() as name:
        tiny, edges = Path(name, "tiny.csv"), Path(name, "edges.csv")
        glcascade("simulate", "karate-club", "-n", "200", "-o", tiny)
        jobs: list[tuple[str, Sequence[str | Path]]] = [("first inference", [tiny]), ("second inference", [tiny])]
        if twitter:
            jobs += [("warm-up", [twitter]), *[("Twitter", [twitter])] * REPEATS]
        for job, log in [("warm-up", WARM_UP_LOG), *zip(LOGS, LOGS, strict=True)]:
            if folder and (path := Path(folder, f"{log}.csv.gz")).exists():
                jobs.append((job, [path, *(f"--{flag}={column}" for flag, column in COLUMNS[log].items())]))
        versions: dict[str, dict[str, str]] = {"ours": {}}
        if _extracted(commit, name):
            versions[commit] = {"PYTHONPATH": f"{name}/src"}
        for job, given in jobs:
            for version, environment in versions.items():
                took = glcascade("infer", *given, "-o", edges, NUMBA_CACHE_DIR=f"{name}/{version}", **environment)
                rows.append({"job": job, "version": version} | took)
    table = pd.DataFrame(rows).query("job != 'warm-up'")
    return table.groupby(["job", "version"], sort=False, as_index=False).min()


def _extracted(commit: str, folder: str) -> bool:
    try:
        archive = subprocess.check_output(["git", "archive", commit, "src"], stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return True
