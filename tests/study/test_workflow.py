import os
import pkgutil
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

import glcascade as glc
from glcascade import InputError
from glcascade.reading import Reading
from glcascade.runtime import compiling
from glcascade.settings import Settings
from glcascade.study.paper.latex import compile_paper, escape
from glcascade.study.pipeline import locks
from glcascade.study.pipeline.dependencies import sources
from glcascade.study.pipeline.options import typed

TABLE = "results/quick/tables/intervals.csv"
NO_WARM_UP = "--no-hooks"  # a checkout has the compiled kernels, and loading them all takes longer than its jobs
QUICK = [
    "-m",
    "snakemake",
    "--configfile",
    "workflow/config/quick.yaml",
    "--rerun-incomplete",
    "--nolock",
    "--scheduler=greedy",
]


def checkout(folder):
    """A copy of the project that imports its own src, with the compiled kernels, under a path with a space."""
    (folder := folder / "my projects").mkdir()
    (folder / ".venv").symlink_to(sys.prefix)
    for name in ("workflow", "src", "paper", "figures"):
        shutil.copytree(name, folder / name, ignore=shutil.ignore_patterns("numba-*"))
    for name in ("Snakefile", "environment.yml", "requirements.txt"):
        shutil.copy(name, folder)
    cache = compiling.cache_folder()
    shutil.copytree(cache, folder / "src/glcascade/__pycache__" / cache.name, ignore=shutil.ignore_patterns("*.part"))
    return folder


def start(folder, *words):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "start_new_session": True}
    return subprocess.Popen(
        [folder / ".venv/bin/python", *QUICK, *words],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder / "src")},
        **options,
    )


def snakemake(folder, *words, fails=False):
    output = (process := start(folder, *words)).communicate()[0]
    assert bool(process.returncode) == fails, output
    return output


def planned(folder, *words):
    return set(re.findall(r"^(?:local)?rule (\w+):", snakemake(folder, TABLE, "-n", "-c1", *words), re.M))


def test_reruns_resumption_and_cores(tmp_path):
    folder = checkout(tmp_path)
    log = snakemake(folder, TABLE, "-c1", "--verbose")
    assert 0 < log.count("Resources before job selection") <= log.count("Finished jobid")  # the scheduler never polls
    expected = (folder / TABLE).read_bytes()

    for edited, rules in (
        ("src/glcascade/study/plots/style.py", set()),
        ("src/glcascade/choosing/model.py", {"fit", "score"}),
    ):
        with (folder / edited).open("a") as file:
            file.write("# edited\n")
        assert planned(folder) == rules
    assert planned(folder, "--config", "n_seeds=3") == {"simulate_intervals", "fit", "score"}

    with (folder / "requirements.txt").open("a") as file:
        file.write("# edited\n")
    assert planned(folder) == {"simulate_intervals", "fit", "score"}

    shutil.rmtree(folder / "results")
    process = start(folder, TABLE, "-c2", NO_WARM_UP)
    while not (folder / "results/quick/logs/fit").exists() and process.poll() is None:
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert not (folder / TABLE).exists()
    snakemake(folder, TABLE, "-c2", NO_WARM_UP)
    assert (folder / TABLE).read_bytes() == expected


def test_a_fresh_clone_recomputes_the_committed_figures(tmp_path):
    plan = snakemake(folder := checkout(tmp_path), "-n", "-c1", "--config", "quick=False")
    assert all(
        f"rule {rule}:" in plan for rule in ("simulate_recovery", "fit", "figures_replication", "paper", "publish")
    )
    assert "n_seeds" in snakemake(folder, "-n", "-c1", "--config", "n_seeds=many", fails=True)


def test_shards_take_typed_options_and_watch_every_file(tmp_path):
    folder = checkout(tmp_path)
    graph = glc.paper_graph("karate-club")
    glc.simulate(graph, n_cascades=100).to_frame().to_csv(folder / "events.csv", index=False)
    glc.write_edges(graph, folder / "allowed.csv")
    options = "infer={model: ic, reciprocity: false, fdr: 0.01, candidates: allowed.csv}"
    words = "sharded", "-c2", NO_WARM_UP, "--config", "events=events.csv", "shards=2", options

    (folder / "keep.xlsx").write_text("mine")
    assert "cannot write keep.xlsx" in snakemake(folder, *words, "edges=keep.xlsx", fails=True)
    assert (folder / "keep.xlsx").read_text() == "mine"

    snakemake(folder, *words, "edges=edges.csv")
    fit = glc.infer(folder / "events.csv", "ic", reciprocity=False, fdr=0.01, candidates=folder / "allowed.csv")
    glc.write_edges(fit, folder / "expected.csv")
    assert (folder / "edges.csv").read_text() == (folder / "expected.csv").read_text()
    glc.write_edges(fit, folder / "allowed.csv")
    assert "rule shard_plan" in snakemake(folder, "-n", *words, "edges=edges.csv")


def test_text_from_the_command_line_gets_its_type():
    assert typed({"node": "007", "header": "False", "gap": "1e3"}, Reading) == {
        "node": "007",
        "header": False,
        "gap": 1000.0,
    }
    with pytest.raises(InputError, match="reciprocity must be true or false"):
        typed({"reciprocity": "maybe"}, Settings)


@pytest.mark.parametrize(
    ("owners", "cleared"),
    [([], False), (["dead@here"], True), (["dead@here", "alive@here"], False), (["dead@elsewhere"], False)],
)
def test_locks_are_cleared_only_when_surely_stale(tmp_path, monkeypatch, owners, cleared):
    (finished := subprocess.Popen(["true"])).wait()
    meaning = {"dead": finished.pid, "alive": os.getpid(), "here": socket.gethostname(), "elsewhere": "elsewhere"}
    monkeypatch.chdir(tmp_path)
    locks.LOCKS.mkdir(parents=True)
    locks.OWNERS.mkdir()
    for owner in owners:
        (locks.OWNERS / "@".join(str(meaning[word]) for word in owner.split("@"))).touch()
    locks.clear_if_stale()
    assert locks.LOCKS.exists() != cleared


@pytest.mark.parametrize("name", ["fits.ARMS", "seeds.rng_for", "scaling.scaling_trials", "job.logged"])
def test_the_released_paths_of_study_modules_still_import(name):
    assert pkgutil.resolve_name(f"glcascade.study.{name}")


def test_simulations_depend_on_no_answer_or_plot():
    files = " ".join(sources("sweeps.simulations"))
    assert "models/ic.py" in files
    assert not re.search("answers|choosing|plots", files)


def test_the_three_lists_of_dependencies_agree():
    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    wanted = set(project["dependencies"] + extras["paper"] + extras["dev"] + extras["cluster"] + extras["workers"])
    *conda, pip = yaml.safe_load(Path("environment.yml").read_text())["dependencies"]
    assert set(conda + pip["pip"]) == wanted | {f"python{project['requires-python']}", "pip"}
    pins = Path("requirements.txt").read_text() + Path("workflow/requirements-benchmark.txt").read_text()
    for need in map(Requirement, wanted | set(extras["benchmark"])):
        versions = re.findall(rf"^{need.name}==([^;\s]+)", pins, re.M)
        assert versions and all(version in need.specifier for version in versions), need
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
