"""Commands whose standard output cannot be written."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import glcascade as glc
from glcascade.cli import main

pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")

INFER = "infer events.csv --model ic --method mle -q"
PRINTING = [
    "--help",
    "--version",
    *(f"{command} --help" for command in main.commands),
    INFER,
    f"{INFER} --format graphml",
    f"{INFER} --format netinf",
    "predict fit.glc events.csv",
    "attribute fit.glc events.csv",
    "evaluate fit.glc events.csv",
    "simulate karate-club -n 3",
    "score edges.csv edges.csv",
]
CAUSES = {"full disk": "No space left on device", "closed pipe": "Broken pipe"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("printing")
    cascades = glc.simulate(glc.paper_graph("florentine-families"), n_cascades=40, p_init=0.2)
    cascades.to_frame().to_csv(folder / "events.csv", index=False)
    fit = glc.infer(folder / "events.csv", "ic", "mle")
    fit.save(folder / "fit.glc")
    glc.write_edges(fit, folder / "edges.csv")
    return folder


@pytest.fixture
def run(folder, monkeypatch):
    """In this process, which is quick. It gives the exit status."""
    monkeypatch.chdir(folder)

    def run(command, **streams):
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ended:
            for name, stream in streams.items():
                patch.setattr(sys, name, stream)
            main(command.split(), "glcascade")
        return ended.value.code

    return run


@contextmanager
def unwritable(kind):
    if kind == "full disk":
        descriptor = os.open("/dev/full", os.O_WRONLY)
    else:
        reading_end, descriptor = os.pipe()
        os.close(reading_end)
    with os.fdopen(descriptor, "w", encoding="utf-8") as stream:  # closing it fails if anything is left unwritten
        yield stream


def errors(text):
    return [line for line in text.splitlines() if not line.startswith("Note:")]


@pytest.mark.parametrize("kind", CAUSES)
@pytest.mark.parametrize("command", PRINTING)
def test_every_command_names_the_cause_in_one_line(run, capsys, command, kind):
    with unwritable(kind) as stream:
        assert run(command, stdout=stream) == 1
    assert errors(capsys.readouterr().err) == [f"Error: cannot write to standard output: {CAUSES[kind]}"]


@pytest.mark.parametrize(("command", "kind"), [("--version", "closed pipe"), ("simulate karate-club", "full disk")])
def test_python_adds_nothing_as_it_exits(command, kind):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with unwritable(kind) as stream:
        words = [sys.executable, "-m", "glcascade", *command.split()]
        done = subprocess.run(words, stdout=stream, stderr=subprocess.PIPE, env=environment, text=True)
    assert (done.returncode, done.stderr) == (1, f"Error: cannot write to standard output: {CAUSES[kind]}\n")


def test_the_other_outputs_are_written_all_the_same(run):
    for command in f"{INFER} --save kept.glc", "simulate karate-club -n 3 --truth truth.csv":
        with unwritable("closed pipe") as stream:
            assert run(command, stdout=stream) == 1
    assert len(glc.load("kept.glc").edges) and len(glc.read_edges("truth.csv"))


def test_no_standard_output_at_all_matters_only_to_a_command_that_prints(run, capsys):
    assert run("score edges.csv edges.csv", stdout=None) == 1
    assert errors(capsys.readouterr().err) == ["Error: cannot write to standard output: it is closed"]
    assert run("simulate karate-club -n 3 -o few.csv", stdout=None) == 0


def test_remarks_that_cannot_be_written_do_not_fail_the_work(run):
    with unwritable("full disk") as stream:
        assert run("simulate karate-club -n 30 -o more.csv", stderr=stream) == 0
    assert len(glc.read_cascades("more.csv"))
