"""Workers on a cluster that the user runs: slow, paused, restarted, mismatched and lost."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from clusters import LONGEST_WAIT, RelayedCluster, eventually

import glcascade as glc
from glcascade.errors import WorkerError
from glcascade.runtime import cluster as watching
from glcascade.runtime.threads import thread_map
from glcascade.runtime.workers import opened

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def clusters():
    started = []
    yield started
    for cluster in started:
        cluster.close()


@pytest.fixture
def cluster(clusters):
    """Shared, until a test kills its worker."""
    if not clusters or clusters[-1].worker.process.poll() is not None:
        clusters.append(RelayedCluster())
    return clusters[-1]


@pytest.fixture(autouse=True)
def quick_looks(monkeypatch):
    monkeypatch.setattr(watching, "LOOK_EVERY", 0.05)


def in_background(function, *arguments):
    """So that a hang fails the test, which then stops the cluster."""
    return ThreadPoolExecutor(1).submit(function, *arguments)


@contextmanager
def one_line(kind, words):
    with pytest.raises(kind, match=words) as caught:
        yield
    assert "\n" not in str(caught.value)


@contextmanager
def paused(cluster):
    """By Dask's own rule, with the worker's memory made to look full."""

    def report_memory(size, dask_worker):
        dask_worker.monitor.get_process_memory = lambda: size

    def status():
        return cluster.client.scheduler_info()["workers"][cluster.relay.address]["status"]

    cluster.on_worker(report_memory, 0.9 * 2**31)
    try:
        eventually(lambda: status() == "paused")
        yield
    finally:
        cluster.on_worker(report_memory, 0)
        eventually(lambda: status() == "running")


def n_shelves(cluster):
    return cluster.on_worker(lambda dask_worker: len(dask_worker.state.actors))


@pytest.mark.parametrize("given", ["address", "client"])
def test_requests_and_answers_may_take_many_looks_to_arrive(cluster, monkeypatch, given):
    data = os.urandom(300_000)  # six looks long, each way
    with opened(getattr(cluster, given)) as place:
        monkeypatch.setattr(cluster.relay, "bytes_per_second", 10**6)
        kept = place.blocks(bytearray, [data])
        assert in_background(kept.map, bytes).result(LONGEST_WAIT) == [data]


def test_a_fault_in_the_work_is_not_taken_for_one_of_the_cluster(cluster):
    with opened(cluster.client) as place:
        kept = place.blocks(list, ["ab", "cde"])
        with pytest.raises(IndexError):
            kept.map(list.pop, [9, 9])
        with pytest.raises(FileNotFoundError):
            place.blocks(os.stat, ["no such file"])
        assert kept.map(len) == [2, 3]


def test_a_pause_does_not_hold_up_a_fit(cluster, monkeypatch):
    monkeypatch.setattr(watching, "LONGEST_PAUSE", 0.1)
    with opened(cluster.address) as place:
        kept = place.blocks(float, [10 * watching.LOOK_EVERY])
        with paused(cluster):
            assert in_background(kept.map, time.sleep).result(LONGEST_WAIT) == [None]


def test_a_fit_cannot_start_on_a_worker_that_stays_paused(cluster, monkeypatch):
    monkeypatch.setattr(watching, "LONGEST_PAUSE", 0.2)
    with paused(cluster), one_line(WorkerError, "paused .* memory limit of 2 GB"), opened(cluster.address):
        pass


def test_an_interrupt_ends_the_wait_for_a_worker(cluster):
    asking = threading.Event()

    def ask():
        asking.set()
        kept.map(len)

    def interrupt():
        asking.wait(LONGEST_WAIT)
        raise KeyboardInterrupt

    with opened(cluster.client) as place:
        kept = place.blocks(list, ["ab"])
        cluster.worker.process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(KeyboardInterrupt):
                thread_map(lambda work: work(), [ask, interrupt], 2)
        finally:
            cluster.worker.process.send_signal(signal.SIGCONT)


def test_a_copy_of_blocks_goes_its_own_way(cluster):
    with opened(cluster.client) as place:
        kept = place.blocks(list, ["ab", "cde"])
        other = kept.copy()
        assert other.map(list.pop) == ["b", "e"]
        assert (kept.map(len), other.map(len)) == ([2, 3], [1, 2])


def test_blocks_are_freed_when_a_fit_ends(cluster):
    with opened(cluster.client) as place:
        kept = place.blocks(list, ["ab"])
        assert kept.map(len) == [2] and n_shelves(cluster) > 0
    eventually(lambda: n_shelves(cluster) == 0)


def test_blocks_are_freed_when_the_coordinator_is_killed(cluster):
    script = """
import sys
from glcascade.runtime.workers import opened
with opened(sys.argv[1]) as place:
    kept = place.blocks(list, ["ab"])
    print("kept", flush=True)
    sys.stdin.read()
"""
    words = [sys.executable, "-c", script, cluster.address]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as coordinator:
        assert coordinator.stdout.readline() == "kept\n" and n_shelves(cluster) > 0
        coordinator.kill()
    eventually(lambda: n_shelves(cluster) == 0)


@pytest.mark.parametrize("who", ["scheduler", "worker"])
@pytest.mark.parametrize(("version", "words"), [(None, "cannot import glcascade"), ("0.0.1", "has glcascade 0.0.1")])
def test_another_version_or_none_is_refused(cluster, who, version, words):
    def install(version):
        import importlib
        import sys
        import types

        sys.real_glcascade = importlib.import_module("glcascade")
        sys.modules["glcascade"] = types.SimpleNamespace(__version__=version) if version else None

    def restore():
        import sys

        sys.modules["glcascade"] = sys.real_glcascade

    run = cluster.client.run_on_scheduler if who == "scheduler" else cluster.client.run
    run(install, version)
    try:
        with one_line(glc.InputError, f"the {who} at .* {words}"), opened(cluster.client):
            pass
    finally:
        run(restore)


def test_another_version_of_dask_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(distributed, "__version__", "2020.1.0")
    with one_line(glc.InputError, "has distributed .*; install distributed 2020.1.0 there"), opened(cluster.address):
        pass


def test_a_silent_scheduler_is_given_up(cluster, monkeypatch):
    with opened(cluster.client) as place:
        kept = place.blocks(float, [1])
        monkeypatch.setattr(watching, "LONGEST_SILENCE", 0.2)
        cluster.scheduler.process.send_signal(signal.SIGSTOP)
        try:
            with one_line(WorkerError, "the scheduler at .* has not answered"):
                in_background(kept.map, time.sleep).result(LONGEST_WAIT)
        finally:
            cluster.scheduler.process.send_signal(signal.SIGCONT)


def test_a_worker_that_restarts_at_the_same_address_is_named(cluster):
    with opened(cluster.address) as place:
        kept = place.blocks(list, ["ab"])
        cluster.restart_worker()
        with one_line(WorkerError, "worker was restarted"):
            in_background(kept.map, len).result(LONGEST_WAIT)


def test_an_address_with_no_scheduler_is_refused():
    import dask

    with socket.socket() as not_listening, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        not_listening.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{not_listening.getsockname()[1]}"
        with one_line(glc.InputError, "found no scheduler"), opened(address):
            pass


def test_a_lost_worker_and_a_dead_scheduler_are_told_apart(cluster, monkeypatch):
    with opened(cluster.address) as place:
        kept = place.blocks(list, ["ab"])
        cluster.worker.kill()
        eventually(lambda: not cluster.client.nthreads())
        with one_line(WorkerError, "a worker was lost"):
            in_background(kept.map, len).result(LONGEST_WAIT)

        monkeypatch.setattr(watching, "LONGEST_START", 0.1)
        with one_line(glc.InputError, "found none"), opened(cluster.client):
            pass

        cluster.client.close()
        cluster.scheduler.kill()
        with one_line(WorkerError, "the scheduler at .* has stopped"):
            in_background(kept.map, len).result(LONGEST_WAIT)
