"""Workers that a fit starts on this machine."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest
from clusters import LONGEST_WAIT, eventually

import glcascade as glc
from glcascade.errors import WorkerError
from glcascade.models.fading.background import alone, learning, tiles
from glcascade.runtime import blocks, workers
from glcascade.runtime.workers import opened
from glcascade.study.experiments.worlds import World

pytest.importorskip("distributed")


def listening(process):
    return {connection.laddr for connection in process.net_connections() if connection.status == psutil.CONN_LISTEN}


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_workers_give_the_same_edges(monkeypatch, tmp_path):
    """Four blocks of audiences and more of links, on three workers."""
    monkeypatch.setattr(blocks, "BLOCK_EVENTS", 200)
    monkeypatch.setattr(workers, "FEWEST_PARTS", 2)
    monkeypatch.setattr(tiles, "EVENTS_FOR_ONE_BLOCK", 10)
    monkeypatch.setattr(alone, "ROUNDS", 6)  # each of the sampler's phases, but briefly
    for phase, steps in {"FORMING": 2, "BURN_IN": 3, "AVERAGED": 3}.items():
        monkeypatch.setattr(learning, phase, steps)
    cascades = World(nodes=40, cascades=200, step=0.5).draw(np.random.default_rng(0))[1]
    expected = glc.infer(cascades, "fading", audiences=3).pairs
    fit = glc.infer(cascades, "fading", audiences=3, workers=3)
    pd.testing.assert_frame_equal(fit.pairs, expected, check_exact=True)
    assert fit.pairs["selected"].sum() > 30
    fit.save(tmp_path / "fit.glc")


def test_they_open_no_http_port_and_leave_nothing_behind(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    caller = psutil.Process()
    environment = dict(os.environ)
    ports = listening(caller)
    children = set(caller.children())
    with opened(1) as place:
        assert place.blocks(os.getenv, ["OMP_NUM_THREADS"]).map(str) == ["1"]
        assert os.environ == environment
        [worker] = set(caller.children()) - children
        for own_ports in listening(caller) - ports, listening(worker):  # Dask's own protocol needs one in each
            assert [port.ip for port in own_ports] == ["127.0.0.1"]
    assert os.environ == environment and listening(caller) <= ports and has_ended(worker)


def test_one_that_cannot_start_says_why(monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "not a number")
    with pytest.raises(WorkerError, match="could not start"), opened(1):
        pass


@pytest.mark.parametrize(("sent", "said"), [(signal.SIGINT, ["Aborted!"]), (signal.SIGKILL, [])])
def test_ctrl_c_prints_one_line_and_no_worker_outlives_the_command(tmp_path, sent, said):
    script = """
import signal, time
from glcascade.cli import main
from glcascade.runtime.threads import off_main_thread
from glcascade.runtime.workers import opened
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
@main.command()
def wait():
    with opened(1) as place:
        kept = place.blocks(float, [600])
        off_main_thread(lambda: print("waiting", flush=True) or kept.map(time.sleep))
main(["wait"])
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | {"TMPDIR": str(tmp_path)}  # a killed command cannot remove its scratch folder
    with subprocess.Popen([sys.executable, "-c", script], start_new_session=True, env=environment, **pipes) as command:
        try:
            assert command.stdout.readline() == "waiting\n"
            [worker] = psutil.Process(command.pid).children()
            os.killpg(command.pid, sent)  # as a terminal does
            assert command.communicate(timeout=LONGEST_WAIT)[1].split() == said
        finally:
            command.kill()
    eventually(lambda: has_ended(worker))
