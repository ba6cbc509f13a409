"""Large data with the shape of a real file: copies of it, each with its own cascades and nodes."""

import filecmp
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from glcascade.cascades import Cascades
from glcascade.io.events import read_cascades
from glcascade.io.parquet import PART_ROWS
from glcascade.study.benchmark.commands import glcascade, with_children
from glcascade.study.benchmark.public import twitter_file
from glcascade.study.common.seeds import rng_for

COMMON = 0.1  # the share of nodes that all copies have
WORKERS = 4
CAP_MB = 6 * 2**10  # for each process
REPEATS = 3  # runs of the file itself, of which the best counts


def write_copies(cascades: Cascades, n_copies: int, common: float, rng: np.random.Generator, path: Path) -> None:
    """A share `common` of the nodes keep their name in all copies, so that the data do not fall apart."""
    copy = np.arange(n_copies)[:, None]
    own = rng.random(cascades.n_nodes) >= common
    columns = {
        "cascade": cascades.cascade + copy * len(cascades),
        "node": cascades.node + copy * cascades.n_nodes * own[cascades.node],
        "time": np.tile(cascades.time, n_copies),
    }
    table = pa.table({name: column.ravel() for name, column in columns.items()})
    pq.write_table(table, path, row_group_size=PART_ROWS)  # so that each worker has parts to read


def copies_table(master_seed: int, folder: str | None, copies: list[int]) -> pd.DataFrame:
    """The file on one thread and on two; the first number of copies in three ways; the others on capped workers."""
    if (twitter := twitter_file(folder)) is None:
        return pd.DataFrame(columns=["job", "events", "seconds", "peak_mb"])
    cascades, rows = read_cascades(twitter), list[dict[str, Any]]()
    few, *more = copies
    with tempfile.TemporaryDirectory() as name:
        events, edges, again = (Path(name, file) for file in ("events.parquet", "edges.csv", "again.csv"))
        on_workers = "infer", events, "-o", again, "--workers", str(WORKERS)

        def record(job: str, n_copies: int, took: dict[str, Any], found: Path = edges) -> None:
            size = {"job": job, "copies": n_copies, "events": n_copies * cascades.n_events}
            listed = {"edges": len(pd.read_csv(found, usecols=[0]))} if took.get("finished", True) else {}
            rows.append(size | took | listed)

        runs = [[glcascade("infer", twitter, "-o", edges, "--threads", n) for n in "12"] for _ in range(REPEATS)]
        for job, repeats in zip(("one thread", "Twitter"), zip(*runs, strict=True), strict=True):
            record(job, 1, min(repeats, key=lambda run: run["seconds"]))

        write_copies(cascades, few, 0, rng_for(master_seed, "copies"), events)
        record("Twitter", few, glcascade("infer", events, "-o", edges))
        took = with_children(*on_workers)
        record(f"{WORKERS} workers", few, took | {"same_edges": filecmp.cmp(edges, again, shallow=False)}, again)

        write_copies(cascades, few, COMMON, rng_for(master_seed, "copies"), events)
        record("common nodes", few, glcascade("infer", events, "-o", edges))

        for n_copies in more:
            write_copies(cascades, n_copies, 0, rng_for(master_seed, "copies"), events)
            record(f"{WORKERS} capped workers", n_copies, with_children(*on_workers, cap_mb=CAP_MB), again)
    return pd.DataFrame(rows)
