"""What happens around a fit: interrupts, memory, and the compiler's cache."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import glcascade as glc
from glcascade import jit, memory

COMMAND = [sys.executable, "-c", "from glcascade.cli import main; main()"]


@pytest.mark.parametrize("threads", ["1", "2"])
def test_ctrl_c_leaves_the_old_output_and_no_traceback(tmp_path, threads):
    events, edges = tmp_path / "events.csv", tmp_path / "edges.csv"
    glc.simulate(glc.paper_graph("barabasi-albert"), n_cascades=500).to_frame().to_csv(events, index=False)
    edges.write_text("old")
    # The signal comes from a worker, so that it is sure to arrive in the middle of the fit.
    script = f"""
import os, signal
from glcascade.estimators import METHODS
fit_node = METHODS["greedy"].fit_node
def interrupted(task, plan, j):
    if j == 100:
        os.kill(os.getpid(), signal.SIGINT)
    return fit_node(task, plan, j)
METHODS["greedy"].fit_node = interrupted
{COMMAND[-1]}"""
    words = ["infer", events, "-o", edges, "--method", "greedy", "--model", "ic", "--threads", threads]
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    assert done.returncode and "Aborted" in done.stderr and "Traceback" not in done.stderr
    assert edges.read_text() == "old" and len(list(tmp_path.iterdir())) == 2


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


@pytest.mark.parametrize(("model", "method"), [("ic", "sparse-mle"), ("ic", "posterior"), ("fading", "posterior")])
def test_the_interpreter_agrees_with_the_compiler(tmp_path, model, method):
    events, edges = tmp_path / "events.csv", tmp_path / "edges.csv"
    glc.simulate(np.eye(4, k=1) * 0.6, model, 60, 0.3).to_frame().to_csv(events, index=False)
    words = ["infer", events, "-o", edges, "--model", model, "--method", method, "-q"]
    subprocess.run([*COMMAND, *words], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
    found, expected = glc.read_edges(edges), glc.infer(events, model, method).edges
    assert len(found) and found["weight"].to_numpy() == pytest.approx(expected["weight"], rel=0.01)


def test_the_cache_is_named_by_source_and_processor_wherever_it_is(tmp_path, monkeypatch):
    folder = jit.cache_folder.__wrapped__
    usual = folder()
    (package := tmp_path / "package").mkdir()
    (package / "__pycache__").write_text("a file, so that even root cannot write below it")
    for name in jit._SHARED:
        (package / name).parent.mkdir(exist_ok=True)
        (package / name).write_bytes((jit._PACKAGE / name).read_bytes())
    monkeypatch.setattr(jit, "_PACKAGE", package)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert folder() == tmp_path / "cache/glcascade" / usual.name
    monkeypatch.setattr(jit._CONFIG, "CPU_NAME", "another")
    other_processor = folder().name
    (package / "solver/loss.py").write_text("# edited")
    assert len({usual.name, other_processor, folder().name}) == 3
    monkeypatch.setenv("XDG_CACHE_HOME", str(package / "__pycache__"))
    assert folder() is None
