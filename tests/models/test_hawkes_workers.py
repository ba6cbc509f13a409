"""Logs on Dask workers."""

import numpy as np
import pandas as pd
import pytest

import glcascade as glc
from glcascade.models.hawkes.node import Node
from glcascade.study.experiments.logs import LogWorld

pytest.importorskip("distributed")


def test_workers_fit_every_node_and_give_the_same_bits(monkeypatch, tmp_path):
    world = LogWorld(nodes=12, events=4000, streams=2, groups=2, awake=0.5, storms=0.3, repeats=0.2, step=0.5)
    log = world.draw(np.random.default_rng(0))[1]
    options = {"forbid": [(0, 1)], "known": [(2, 3)]}
    expected = glc.infer(log, **options)
    assert len(expected.edges) > 0 and "presence:" in expected.summary()

    monkeypatch.delattr(Node, "fit_background")  # so this process can fit no node
    fit = glc.infer(log, workers=2, **options)
    pd.testing.assert_frame_equal(fit.pairs, expected.pairs, check_exact=True)
    pd.testing.assert_frame_equal(fit.diagnostics, expected.diagnostics, check_exact=True)
    assert fit.held_out == expected.held_out and fit.summary() == expected.summary()
    fit.save(tmp_path / "fit.glc")
