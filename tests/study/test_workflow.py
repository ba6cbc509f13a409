import os
import re
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

from glcascade import InputError
from glcascade.study.dependencies import sources
from glcascade.study.paper.latex import compile_paper, escape

TABLE = "results/quick/tables/refinements.csv"
QUICK = [
    sys.executable,
    "-m",
    "snakemake",
    "--configfile",
    "workflow/config/quick.yaml",
    "--rerun-incomplete",
    "--nolock",
]


def checkout(folder):
    """A copy of the project that imports its own src, with the compiled kernels."""
    for name in ("workflow", "src", "paper", "figures"):
        shutil.copytree(name, folder / name)
    for name in ("Snakefile", "environment.yml"):
        shutil.copy(name, folder)
    return folder


def start(folder, *words):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "start_new_session": True}
    return subprocess.Popen(
        [*QUICK, *words], cwd=folder, env=os.environ | {"PYTHONPATH": str(folder / "src")}, **options
    )


def snakemake(folder, *words, fails=False):
    output = (process := start(folder, *words)).communicate()[0]
    assert bool(process.returncode) == fails, output
    return output


def planned(folder, *words):
    return set(re.findall(r"^(?:local)?rule (\w+):", snakemake(folder, TABLE, "-n", "-c1", *words), re.M))


def test_reruns_resumption_and_cores(tmp_path):
    folder = checkout(tmp_path)
    snakemake(folder, TABLE, "-c1")
    expected = (folder / TABLE).read_bytes()
    assert planned(folder) == set()

    for edited, rules in (("study/plots/style.py", set()), ("estimators/greedy.py", {"fit", "score"})):
        with (folder / "src/glcascade" / edited).open("a") as file:
            file.write("# edited\n")
        assert planned(folder) == rules
    assert planned(folder, "--config", "n_seeds=3") == {"simulate", "fit", "score"}

    shutil.rmtree(folder / "results")
    process = start(folder, TABLE, "-c2")
    while not (folder / "results/quick/logs/fit").exists() and process.poll() is None:
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert not (folder / TABLE).exists()
    snakemake(folder, TABLE, "-c2")
    assert (folder / TABLE).read_bytes() == expected


def test_a_fresh_clone_recomputes_the_committed_figures(tmp_path):
    plan = snakemake(checkout(tmp_path), "-n", "-c1", "--config", "quick=False")
    assert all(f"rule {rule}:" in plan for rule in ("simulate", "fit", "figures_replication", "paper", "publish"))
    assert "n_seeds" in snakemake(tmp_path, "-n", "-c1", "--config", "n_seeds=many", fails=True)


def test_simulations_depend_on_no_estimator_or_plot():
    files = " ".join(sources("simulations"))
    assert "models/ic.py" in files
    assert not re.search("estimators|plots", files)


def test_the_three_lists_of_dependencies_agree():
    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    wanted = set(project["dependencies"] + extras["paper"] + extras["dev"] + extras["cluster"])
    *conda, pip = yaml.safe_load(Path("environment.yml").read_text())["dependencies"]
    assert set(conda + pip["pip"]) == wanted | {f"python{project['requires-python']}", "pip", "-e ."}
    pins = Path("requirements.txt").read_text() + Path("workflow/requirements-benchmark.txt").read_text()
    versions = dict(re.findall(r"^([\w.-]+)==([^;\s]+)", pins, re.M))
    assert all(versions[need.name] in need.specifier for need in map(Requirement, wanted | set(extras["benchmark"])))
    assert "://" not in pins


@pytest.mark.parametrize(
    ("body", "error"),
    [
        (escape(r"\evil{50% & $x_1^2 #~<|>}"), None),
        (r"\ref{nowhere}", "undefined"),
        (r"\includegraphics{gone}", "not found"),
    ],
)
def test_the_build_fails_on_what_is_missing(tmp_path, body, error):
    preamble = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{lmodern,graphicx}"
    (tmp_path / "paper.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    if error:
        with pytest.raises(InputError, match=error):
            compile_paper([tmp_path / "paper.tex"], tmp_path / "paper.pdf")
    else:
        compile_paper([tmp_path / "paper.tex"], tmp_path / "paper.pdf")
    assert (tmp_path / "paper.pdf").exists() == (error is None)
