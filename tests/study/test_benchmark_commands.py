import subprocess

import pytest

from glcascade.study.benchmark.commands import with_children


def test_a_command_under_its_cap_finishes():
    took = with_children("--version", cap_mb=2000)
    assert took["finished"]
    assert took["peak_mb"] < 2000


def test_a_command_over_its_cap_is_stopped_and_says_so(tmp_path):
    took = with_children("simulate", "karate-club", "-o", tmp_path / "events.csv", cap_mb=20)
    assert not took["finished"]
    assert took["peak_mb"] > 20
    assert not (tmp_path / "events.csv").exists()


def test_a_command_that_fails_is_not_timed():
    with pytest.raises(subprocess.CalledProcessError):
        with_children("--no-such-flag")
