import subprocess
import sys

import pytest
from click.testing import CliRunner

from glcascade.cli import main
from glcascade.io.output import atomic


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def f1(result):
    return float(dict(line.split() for line in result.stdout.splitlines())["f1"])


def test_simulate_infer_score(run, tmp_path):
    assert run("simulate", "karate-club", "-o", "events.csv", "--truth", "truth.csv").exit_code == 0
    result = run("infer", "events.csv", "-o", "edges.csv", "--plot")
    assert result.stdout == ""
    assert all(word in result.stderr for word in ("34 nodes", "ic (", "held-out"))
    assert (tmp_path / "edges.png").read_bytes().startswith(b"\x89PNG")
    assert f1(run("score", "edges.csv", "truth.csv")) > 0.95


@pytest.mark.parametrize("edges", ["edges.graphml", "edges.txt"])
def test_other_formats_of_edges_are_written_and_scored(run, tmp_path, edges):
    run("simulate", "karate-club", "-o", "events.csv", "--truth", "truth.csv")
    assert run("infer", "events.csv", "-o", edges, "--plot", "--model", "ic", "-q").exit_code == 0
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


def test_from_events_to_page_prediction_parents_and_forecast(run, tmp_path):
    run("simulate", "karate-club", "-n", 300, "-o", "events.csv")
    (tmp_path / "partial.csv").write_text("cascade,node,time\n=new,16,0\n=new,stranger,0\n")
    assert run("infer", "events.csv", "-o", "edges.csv", "--save", "fit.glc", "--report", "page.html").exit_code == 0
    assert "There is evidence of a network" in (tmp_path / "page.html").read_text()
    result = run("predict", "fit.glc", "partial.csv", "--top", 2)
    assert {line.split(",")[1] for line in result.stdout.split()[1:]} == {"5", "6"}  # the only friends of 16
    assert result.stdout.split()[1].startswith("'=new,") and "'stranger'" in result.stderr
    assert run("attribute", "fit.glc", "partial.csv").stdout.split()[1:] == ["'=new,16,,1,0", "'=new,stranger,,1,0"]
    scores = dict(line.split() for line in run("evaluate", "fit.glc", "events.csv").stdout.splitlines())
    assert float(scores["hits@10"]) > float(scores["popularity_hits@10"])
    assert "'=new#4,16,0" in run("simulate", "fit.glc", "--from", "partial.csv", "-n", 5).stdout
    assert "not a saved fit" in run("predict", "events.csv", "partial.csv").stderr
    assert "also reads" in run("predict", "fit.glc", "partial.csv", "-o", "partial.csv").stderr


def test_score_takes_an_encoding(run, tmp_path):
    (tmp_path / "edges.csv").write_bytes("source,target\n张伟,王芳\n".encode("gbk"))
    assert "--encoding" in run("score", "edges.csv", "edges.csv").stderr
    assert f1(run("score", "edges.csv", "edges.csv", "--encoding", "gbk")) == 1
