"""Memory: what a fit will need, what is left, and running low."""

import os
import pickle
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import glcascade as glc
from glcascade.choosing import options
from glcascade.choosing.setup import set_up
from glcascade.models.hawkes.curves import bins_of
from glcascade.models.hawkes.placing import Reading
from glcascade.models.presence import NO_PRESENCE
from glcascade.runtime import cgroups, memory
from glcascade.settings import Settings


def sparse_log(n_streams, n_nodes, n_events):
    rng = np.random.default_rng(0)
    event = np.arange(n_events)
    columns = {"cascade": event % n_streams, "node": rng.permutation(event % n_nodes), "time": rng.random(n_events)}
    return pd.DataFrame(columns)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_log_of_many_streams_and_nodes_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(memory, "headroom", lambda: 2**30)
    with pytest.raises(glc.InputError, match=r"would need about .* GB, and 1.0 GB are free; use fewer streams"):
        glc.infer(sparse_log(7000, 7000, 28_000), "hawkes")


@pytest.mark.parametrize("model", ["fading", None])
def test_a_cluster_makes_room_for_more_events_and_workers_on_this_machine_do_not(monkeypatch, model):
    cascades = glc.Cascades.from_times(np.random.default_rng(0).random((1, 3000)))  # one, so no models are compared
    task = set_up(cascades, "fading", None, Settings()).task
    half = task.model.memory_needed(task)[0] / 2
    monkeypatch.setattr(memory, "headroom", lambda: half)
    monkeypatch.setattr(memory, "RESERVE", 1)
    monkeypatch.setattr("glcascade.choosing.model.has_room", lambda _: True)  # as a sample of large data would
    for workers in (None, 4):
        with pytest.raises(glc.InputError, match="would need about .* the address of a cluster"):
            set_up(cascades, model, None, Settings(workers=workers))
    assert set_up(cascades, model, None, Settings(workers="tcp://127.0.0.1:1")).task.model.name == "fading"


def test_the_estimate_for_a_log_of_many_streams_is_near_its_peak(monkeypatch):
    estimates = []
    monkeypatch.setattr(options, "require_memory", lambda _, needed, __: estimates.append(needed))
    glc.infer(sparse_log(3, 3, 60), "hawkes", threads=1)  # so that loading the kernels is not counted
    log = sparse_log(1000, 16, 3000)
    peak = peak_bytes(lambda: glc.infer(log, "hawkes", threads=1))
    assert 0.5 < peak / estimates[-1] < 2


def test_a_worker_gets_a_log_without_its_text_and_keeps_few_bytes_per_row():
    n_rows, n_nodes = 50_000, 20
    table = sparse_log(1, n_nodes, n_rows).astype({"time": str})
    task = set_up(table, "hawkes", None, Settings()).task
    sent = pickle.dumps(Reading(task, bins_of(task), np.ones((n_nodes, 12), np.uint8), NO_PRESENCE))
    assert task.cascades.given is not None and len(sent) < 13 * n_rows

    _ = pickle.loads(sent).exposures  # so that loading the kernels is not counted
    assert peak_bytes(lambda: pickle.loads(sent).exposures) < 110 * n_rows


def test_one_cascade_of_30_000_events_takes_memory_in_proportion():
    times = 1000 * np.random.default_rng(0).random((1, 30_000))
    glc.infer(glc.Cascades.from_times(times[:, :3000]), threads=1)  # so that loading the kernels is not counted
    fits = []
    peak = peak_bytes(lambda: fits.append(glc.infer(glc.Cascades.from_times(times), threads=1)))
    assert fits[0].edges.empty
    assert peak < 5000 * times.size  # a byte for each pair of events would be three times as much


def test_running_low_on_memory_is_an_error_with_advice(monkeypatch):
    cascades = glc.simulate(glc.paper_graph("karate-club"), n_cascades=50)
    monkeypatch.setattr(memory, "headroom", lambda: 0)
    monkeypatch.setattr(memory, "INTERVAL", 0)
    with pytest.raises(MemoryError, match="try model fading"):
        glc.infer(cascades)


@pytest.mark.parametrize(("reserves", "intervals"), [(1.5, 1.5), (10, 10), (1000, memory.MOST_INTERVALS)])
def test_the_less_memory_is_left_the_sooner_it_is_looked_at(monkeypatch, reserves, intervals):
    now, looks = 0.0, []
    monkeypatch.setattr(memory, "time", SimpleNamespace(monotonic=lambda: now))
    monkeypatch.setattr(memory, "headroom", lambda: looks.append(now) or reserves * memory.RESERVE)
    monkeypatch.setattr(memory, "_last_look", -np.inf)
    for now in np.arange(0, 100, 0.1) * memory.INTERVAL:  # noqa: B007
        memory.check_memory()
    assert len(looks) > 2 and np.diff(looks) / memory.INTERVAL == pytest.approx(intervals, abs=0.11)


# Of each job's 3,000 bytes of files, 300 are in tmpfs (shmem), and cannot be given back.
SLURM_2 = "0::/slurm/job_7/step_0", ["/ {}/unified rw - cgroup2 cgroup2 rw"], {
    "unified/slurm/memory.max": "max",
    "unified/slurm/job_7/memory.max": "5000",
    "unified/slurm/job_7/memory.stat": "anon 700\nfile 3000\nshmem 300",
    "unified/slurm/job_7/cpu.max": "250000 100000",
    "unified/slurm/job_7/step_0/memory.max": "9000",
    "unified/slurm/job_7/step_0/cpu.max": "max 100000",
}  # fmt: skip
SLURM_1 = "4:memory:/job_7/step_0\n1:cpu,cpuacct:/job_7\n0::/", [
    "/ {}/memory rw - cgroup cgroup rw,memory", "/ {}/cpu rw shared:9 - cgroup cgroup rw,cpu,cpuacct"], {
    "memory/memory.limit_in_bytes": "9223372036854771712",
    "memory/job_7/memory.limit_in_bytes": "5000",
    "memory/job_7/memory.stat": "rss 0\nshmem 0\ntotal_rss 700\ntotal_cache 3000\ntotal_shmem 300",
    "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000",
    "cpu/job_7/cpu.cfs_quota_us": "300000", "cpu/job_7/cpu.cfs_period_us": "100000",
}  # fmt: skip
DOCKER_1 = "4:memory:/docker/abc", ["/docker/abc {}/memory rw - cgroup cgroup rw,memory"], {
    "memory/memory.limit_in_bytes": "4100",
}  # fmt: skip


@pytest.mark.parametrize(
    ("system", "left", "cores"),
    [(SLURM_2, 4000, 3), (SLURM_1, 4000, 3), (DOCKER_1, 4000, 64), (("", [], {}), np.inf, 64)],
)
def test_the_limits_of_nested_control_groups(tmp_path, monkeypatch, system, left, cores):
    memberships, mounts, files = system
    mountinfo = "\n".join("32 23 0:29 " + mount.format(tmp_path) for mount in mounts)
    for name, text in (files | {"cgroup": memberships, "mountinfo": mountinfo}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "PROC", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in ("_memory_limits", "_cpu_quota"):
        monkeypatch.setattr(cgroups, name, getattr(cgroups, name).__wrapped__)
    assert (cgroups.memory_left(own=100), Settings().n_threads) == (left, cores)
