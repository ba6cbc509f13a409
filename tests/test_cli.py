import subprocess
import sys

import pytest
from click.testing import CliRunner

import glcascade as glc
from glcascade.cli import main
from glcascade.io.output import atomic


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def f1(result):
    return float(dict(line.split() for line in result.stdout.splitlines())["f1"])


@pytest.mark.parametrize("edges", ["edges.csv", "edges.graphml", "edges.txt"])
def test_simulate_infer_score(run, tmp_path, edges):
    assert run("simulate", "karate-club", "-o", "events.csv", "--truth", "truth.csv").exit_code == 0
    result = run("infer", "events.csv", "-o", edges, "--plot")
    assert result.stdout == ""
    assert all(word in result.stderr for word in ("34 nodes", "ic (", "held-out"))
    assert (tmp_path / "edges.png").read_bytes().startswith(b"\x89PNG")
    assert f1(run("score", edges, "truth.csv")) > 0.95


def test_simulate_reads_an_edge_list_with_no_header(run, tmp_path):
    (tmp_path / "graph.csv").write_text("a,b,1\nb,c,1\n")
    run("simulate", "graph.csv", "-o", "events.csv", "--p-init", 0.3)
    lines = run("infer", "events.csv", "--method", "mle", "-q").stdout.split()
    assert lines == ["source,target,weight", "a,b,0.999", "b,c,0.999"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.csv", "-o", "old.csv"], "missing.csv: No such file"),
        (["events.csv", "-o", "old.csv", "--lam", "-1"], "lam"),
        (["events.csv", "-o", "old.csv", "--time", "when"], "--time 'when' is not a column"),
        (["events.csv", "-o", "old.csv", "--plot", "x.gif"], "--plot"),
        (["events.csv", "-o", "events.csv"], "also reads"),
        (["events.csv", "-o", "no/edges.csv"], "does not exist"),
        (["events.csv", "-o", "edges.xlsx"], "use .csv"),
    ],
)
def test_a_failed_run_says_why_and_changes_nothing(run, tmp_path, words, message):
    files = {"old.csv": "precious", "events.csv": "cascade,node,time\nc,x,0\nc,y,1\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = run("infer", *words)
    assert result.exit_code == 1
    assert message in result.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "old").write_text("precious")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "old") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_help_imports_no_numerical_library():
    code = "import sys, glcascade.cli; print(sorted({'numpy', 'pandas', 'numba'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_netinf_example(run, public_data):
    run("infer", public_data / "netinf-cascades.txt", "-o", "edges.csv")
    assert f1(run("score", "edges.csv", public_data / "netinf-network.txt")) >= 0.81


def test_state_policies_beat_the_no_edge_baseline(public_data):
    cascades = glc.read_cascades(public_data / "spid-policies.csv")
    assert (cascades.n_events, len(cascades), cascades.n_nodes) == (17_835, 728, 50)
    assert glc.infer(cascades).validation.gain > 0
