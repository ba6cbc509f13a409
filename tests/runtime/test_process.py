"""What happens around a fit: interrupts, memory, and the compiler's cache."""

import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import glcascade as glc
from glcascade.runtime import cgroups, compiling, memory
from glcascade.runtime.threads import one_blas_thread
from glcascade.settings import Settings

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


def test_the_cache_is_named_by_the_processor_wherever_it_is(tmp_path, monkeypatch):
    folder = compiling.cache_folder.__wrapped__
    monkeypatch.setattr(compiling._CONFIG, "CACHE_DIR", "")
    usual = folder()
    (tmp_path / "__pycache__").write_text("a file, so that even root cannot write below it")
    monkeypatch.setattr(compiling, "_PACKAGE", tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert folder() == tmp_path / "cache/glcascade" / usual.name
    monkeypatch.setattr(compiling._CONFIG, "CPU_NAME", "another")
    assert folder().name != usual.name
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    assert folder() is None


def test_an_edit_to_a_constant_two_imports_away_reaches_a_cached_kernel(tmp_path):
    package = shutil.copytree(Path(glc.__file__).parent, tmp_path / "glcascade", ignore=lambda *_: ["__pycache__"])
    (package / "near.py").write_text("from glcascade.far import (\n    VALUE,\n)\n")
    (package / "mine.py").write_text(
        "from glcascade.runtime.compiling import kernel\nfrom glcascade.near import VALUE\n"
        "@kernel\ndef value(): return VALUE\n"
    )
    script = "from glcascade.mine import value; print(value(), sum(value.stats.cache_hits.values()))"

    def run(constant):
        (package / "far.py").write_text(f"VALUE = {constant}\n")
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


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


SLURM_2 = "0::/slurm/job_7/step_0", ["/ {}/unified rw - cgroup2 cgroup2 rw"], {
    "unified/slurm/memory.max": "max",
    "unified/slurm/job_7/memory.max": "5000",
    "unified/slurm/job_7/memory.stat": "anon 1000\nfile 3000",
    "unified/slurm/job_7/cpu.max": "250000 100000",
    "unified/slurm/job_7/step_0/memory.max": "9000",
    "unified/slurm/job_7/step_0/cpu.max": "max 100000",
}  # fmt: skip
SLURM_1 = "4:memory:/job_7/step_0\n1:cpu,cpuacct:/job_7\n0::/", [
    "/ {}/memory rw - cgroup cgroup rw,memory", "/ {}/cpu rw shared:9 - cgroup cgroup rw,cpu,cpuacct"], {
    "memory/memory.limit_in_bytes": "9223372036854771712",
    "memory/job_7/memory.limit_in_bytes": "5000",
    "memory/job_7/memory.stat": "rss 0\ntotal_rss 1000",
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


def test_the_installed_version_is_the_one_that_the_package_states():
    assert metadata.version("glcascade") == glc.__version__
