"""What happens around a fit: interrupts, threads of BLAS, and running out of sweeps."""

import subprocess
import sys
import threading
from concurrent import futures
from contextlib import nullcontext
from importlib import metadata

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import glcascade as glc
from glcascade.runtime import threads
from glcascade.runtime.threads import one_blas_thread

COMMAND = [sys.executable, "-c", "from glcascade.cli import main; main()"]


@pytest.mark.parametrize("n_threads", ["1", "2"])
def test_ctrl_c_leaves_the_old_output_and_no_traceback(tmp_path, n_threads):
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
    words = ["infer", events, "-o", edges, "--method", "greedy", "--model", "ic", "--threads", n_threads]
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    assert done.returncode and "Aborted" in done.stderr and "Traceback" not in done.stderr
    assert edges.read_text() == "old" and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("interrupted", [False, True])
def test_every_wait_for_threads_wakes_since_windows_delivers_ctrl_c_only_then(monkeypatch, interrupted):
    timeouts = []
    started = threading.Event()
    may_finish = threading.Event()

    def work(_):
        started.set()
        may_finish.wait(60)

    def wait(workers, timeout=None):
        started.wait(60)
        timeouts.append(timeout)
        if interrupted and len(timeouts) == 1:
            raise KeyboardInterrupt
        if timeout is None or len(timeouts) == 3:
            may_finish.set()
        return futures.wait(workers, timeout)

    monkeypatch.setattr(threads, "wait", wait)
    monkeypatch.setattr(threads, "_TICK", 0.01)
    with pytest.raises(KeyboardInterrupt) if interrupted else nullcontext():
        threads.thread_map(work, [0], 1)
    assert len(timeouts) >= 3 and set(timeouts) == {0.01}


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_overlapping_fits_hold_blas_at_one_thread_and_then_give_it_back():
    with threadpool_limits(2, "blas"):
        before, first, second = blas_threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = blas_threads()
        second.__exit__(None, None, None)
        assert during == {1} and blas_threads() == before != {1}


@pytest.mark.parametrize("answer", ["predict", "attribute", "evaluate"])
def test_answers_hold_blas_at_one_thread(monkeypatch, answer):
    cascades, seen = glc.simulate(glc.paper_graph("karate-club"), n_cascades=50), []
    fit = glc.infer(cascades, "ic")
    monkeypatch.setattr(fit, "read", lambda source: seen.append(blas_threads()) or fit.network.read(source))
    with threadpool_limits(2, "blas"):
        getattr(fit, answer)(cascades)
    assert seen == [{1}]


@pytest.mark.parametrize(
    ("model", "method", "limit"),
    [
        ("ic", "posterior", "glcascade.estimators.posterior.MAX_SWEEPS"),
        ("fading", "posterior", "glcascade.models.fading.estimators.posterior.MAX_SWEEPS"),
        ("fading", "sparse-mle", "glcascade.models.fading.estimators.penalised.ROUNDS"),
    ],
)
def test_a_fit_that_ran_out_of_sweeps_says_so_even_after_saving(monkeypatch, tmp_path, model, method, limit):
    cascades = glc.simulate(glc.paper_graph("karate-club"), model, n_cascades=200)
    assert glc.infer(cascades, model, method).converged
    monkeypatch.setattr(limit, 2)
    with pytest.warns(glc.ConvergenceWarning):
        glc.infer(cascades, model, method).save(tmp_path / "fit.glc")
        fit = glc.load(tmp_path / "fit.glc")
    assert fit.diagnostics["converged"].all() and not fit.converged and "NO, not as a whole" in fit.summary()


def test_the_installed_version_is_the_one_that_the_package_states():
    assert metadata.version("glcascade") == glc.__version__
