"""The picture of `--plot` and `fit.plot`."""

import matplotlib
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from glcascade.cli import main


@pytest.mark.parametrize(("fit", "reason"), [("withheld", "candidate edge"), ("one_cascade", "one cascade cannot")])
def test_a_plot_with_no_edges_says_why(request, fit, reason):
    (text,) = request.getfixturevalue(fit).plot(Figure().add_subplot()).texts
    words = text.get_text().replace("\n", " ")
    assert words.startswith("No evidence of a network") and reason in words


@pytest.fixture
def infer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "events.csv").write_text("cascade,node,time\nonly,a,0\nonly,b,1.5\nonly,c,2.2\n")
    return lambda *flags: CliRunner().invoke(main, ["infer", "events.csv", *flags], catch_exceptions=False)


def test_the_file_says_why_too(infer, tmp_path):
    with matplotlib.rc_context({"svg.fonttype": "none"}):  # text stays text
        infer("--quiet", "--plot", "why.svg")
    assert "No evidence of a network: one cascade" in (tmp_path / "why.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "pictures"),
    [(["-o", "edges.csv"], []), (["-o", "edges.csv", "--plot"], ["edges.png"]), (["--plot"], ["network.png"])],
)
def test_a_picture_is_written_where_the_help_says(infer, tmp_path, flags, pictures):
    assert infer(*flags).exit_code == 0
    assert [path.name for path in tmp_path.glob("*.png")] == pictures
