"""Compiled kernels, and their cache on disk."""

import errno
import gc
import json
import os
import runpy
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numba
import numpy as np
import pytest

import glcascade as glc
from glcascade import _precompile
from glcascade.problem.timeline import count_causes
from glcascade.runtime import compiling
from glcascade.runtime.buffers import with_room
from glcascade.study.pipeline import first_kernels

COMMAND = [sys.executable, "-c", "from glcascade.cli import main; main()"]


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


@pytest.fixture
def cache(tmp_path, monkeypatch):
    folder = tmp_path / "cache" / compiling.cache_folder().name
    monkeypatch.setattr(compiling, "cache_folder", lambda: folder)
    return folder


@pytest.fixture
def new_kernel(tmp_path, cache):
    """Each call gives the same kernel anew, as another process would have it."""
    name = "twice_" + "long_" * 20
    source = tmp_path / f"{name}.py"
    source.write_text(f"def {name}(x): return 2 * x")
    return lambda: compiling.kernel(runpy.run_path(str(source), run_name=__name__)[name])


def was_loaded(kernel):
    assert kernel(21) == 42
    return bool(kernel.stats.cache_hits)


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda stored: stored[:1000], lambda stored: stored[:500] + bytes(500) + stored[1000:]],
    ids=["empty", "cut short", "a hole"],
)
def test_a_damaged_cache_file_is_mended(new_kernel, cache, damage):
    assert not was_loaded(new_kernel())
    [file] = cache.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert not was_loaded(new_kernel())
    assert was_loaded(new_kernel())


def test_on_a_full_disk_kernels_run_without_the_cache_and_say_so_once(new_kernel, cache, monkeypatch):
    def write_to_a_full_disk(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_to_a_full_disk)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert not was_loaded(new_kernel())
        assert not was_loaded(new_kernel())
    assert sum("No space left on device" in str(warning.message) for warning in said) == 1
    assert not list(cache.iterdir())


def test_each_signature_has_its_own_code(new_kernel):
    first = new_kernel()
    assert (first(1), first(0.25)) == (2, 0.5)
    second = new_kernel()
    assert (second(0.25), second(1)) == (0.5, 2)
    assert len(second.stats.cache_hits) == 2


def test_closures_of_one_function_do_not_share_code(cache):
    def times(factor):
        return compiling.kernel(lambda x: factor * x)

    assert (times(2)(1), times(3)(1)) == (2, 3)


def test_paths_in_the_cache_leave_windows_room_for_a_deep_site_packages(new_kernel, cache, monkeypatch):
    paths = []
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda draft, file: paths.extend([draft, file]) or replace(draft, file))
    assert not was_loaded(new_kernel())
    below_site_packages = [Path("glcascade/__pycache__", path.relative_to(cache.parent)) for path in paths]
    assert len(paths) == 2 and max(len(str(path)) for path in below_site_packages) <= 70


def test_a_kernel_computes_what_numbas_own_compiler_would_and_leaves_numba_as_it_was():
    halved = numba.vectorize(lambda x: x / 2)  # compiled during the kernel's compilation, and later run by itself

    def total(values):
        return (with_room(values, 3)[: len(values)] * halved(values)).sum()

    values = np.random.default_rng(0).random(1000)
    lean = compiling.kernel(total)
    options = {name: value for name, value in lean.targetoptions.items() if name != "nopython"}
    assert lean(values) == numba.njit(**options)(total)(values) == pytest.approx(values @ values / 2)
    np.testing.assert_array_equal(halved(values), values / 2)
    assert gc.isenabled()


def test_the_helper_compiles_for_the_very_types_that_a_fit_passes():
    glc.infer(glc.simulate(np.eye(4, k=1) * 0.6, "ic", 60, 0.3), "ic")
    kinds = [*count_causes.signatures[0], numba.typeof((True, None, np.broadcast_to(1.0, (2, 2))))]
    assert [_precompile.numba_type(json.loads(json.dumps(_precompile.described(kind)))) for kind in kinds] == kinds


@pytest.mark.parametrize("kind", first_kernels.KINDS)
def test_the_helpers_list_has_most_kernels_of_a_first_fit(kind):
    listed = json.loads(_precompile.FIRST_KERNELS.read_text())[kind]
    is_listed = [call in listed for call in first_kernels.kernels_of_first_fit(kind)]
    assert np.mean(is_listed) > 0.5, f"to write the list anew: python -m {first_kernels.__name__}"


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_a_sum_does_not_depend_on_where_its_arrays_lie(real):
    @compiling.step
    def tripled(value):  # compiled in the middle of its caller
        return value + value + value

    @compiling.kernel
    def copy_and_sum(values, copies):
        total = values.dtype.type(0)
        for i in range(len(values)):
            copies[i] = values[i]
            total += tripled(values[i])
        return total

    for n in range(1, 140):
        memory = np.random.default_rng(n).normal(size=1000).astype(real)
        side_by_side = copy_and_sum(memory[:n], memory[n : 2 * n])
        far_apart = copy_and_sum(memory[:n], memory[-n:])
        assert side_by_side == far_apart
