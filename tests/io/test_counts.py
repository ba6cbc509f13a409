"""Logs whose rows stand for several events."""

import zipfile
from dataclasses import replace

import numpy as np
import pytest

import glcascade as glc
from glcascade.models import get_model
from glcascade.problem.clock import on_clock
from glcascade.problem.split import time_slices


@pytest.fixture
def log():
    return glc.Cascades.from_events([1, 0, 0, 0], [0, 1, 0, 0], [2, 9, 5, 1], ["a", "b"], 2, count=[7, 4, 3, 2])


def test_counts_stay_with_their_rows(log):
    assert log.repeats
    assert log.n_events == 4
    assert log.to_frame()["count"].tolist() == [2, 3, 4, 7]
    assert log[::-1].count.tolist() == [7, 2, 3, 4]
    assert log.keeping(log.node == 0).count.tolist() == [2, 3, 7]
    assert glc.Cascades.concatenate([replace(log[0], count=None), log[1]]).count.tolist() == [1, 1, 1, 7]
    clocked = on_clock(log, get_model("hawkes"), None, 5.0).cascades
    assert clocked.count.tolist() == [2, 3, 7]
    assert time_slices(clocked, [(0.5, 1)]).count.tolist() == [3]


def test_first_events_have_no_counts(log):
    first = log.first_events()
    assert first.count is None
    assert first.counts.tolist() == [1.0, 1.0, 1.0]
    assert "count" not in first.to_frame()


@pytest.mark.parametrize("count", [[1], [1, 0], [1, -2], [1, 1.5], [1, np.nan], [1, np.inf], ["1", "2"]])
def test_from_events_refuses_what_is_no_count(count):
    with pytest.raises(glc.InputError, match="count must hold"):
        glc.Cascades.from_events([0, 0], [0, 1], [0, 1], ["a", "b"], 1, count=count)


def test_a_saved_fit_keeps_counts_and_checks_them(tmp_path):
    rng = np.random.default_rng(0)
    events = np.zeros(300, int), rng.integers(3, size=300), rng.random(300)
    counted = glc.Cascades.from_events(*events, list("abc"), 1, count=rng.integers(1, 5, 300))
    glc.infer(counted, model="hawkes", method="mle", threads=1, check=False).save(tmp_path / "fit.glc")
    assert glc.load(tmp_path / "fit.glc").task.cascades.count.tolist() == counted.count.tolist()
    for damaged in (counted.count[1:], -counted.count):
        with zipfile.ZipFile(tmp_path / "fit.glc") as old, zipfile.ZipFile(tmp_path / "bad.glc", "w") as new:
            for name in set(old.namelist()) - {"events/count.npy"}:
                new.writestr(name, old.read(name))
            with new.open("events/count.npy", "w") as entry:
                np.save(entry, damaged)
        with pytest.raises(glc.InputError, match="damaged"):
            glc.load(tmp_path / "bad.glc")
