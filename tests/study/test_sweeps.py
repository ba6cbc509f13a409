import numpy as np
import pandas as pd
import pytest

import glcascade as glc
from glcascade.study.common.edges import infer_edges
from glcascade.study.sweeps.fits import ARMS, fit_sweep
from glcascade.study.sweeps.simulations import cascades_of, simulate_sweep
from glcascade.study.sweeps.together import fit_together


def test_arms_that_share_their_screening_equal_separate_fits():
    data = {"variants": ["sparse"], "model": "ic", "options": {}, "weight_scale": 1, "p_init": [0.05]}
    (record,) = simulate_sweep("test", "watts-strogatz", {"nodes": 40, "degree": 6}, 0, 1, 60, data)
    methods = ["no-reciprocity", "greedy", "posterior", "strong-only", "no-clustering", "flat-prior"]
    fitting = {"model": "ic", "cascades": [60], "methods": methods, "constants": [], "tune_thresholds": False}
    for method, (labels, arrays) in zip(methods, fit_sweep([record], fitting), strict=True):
        alone = glc.infer(cascades_of(record), "ic", **ARMS[method])
        assert labels["method"] == method
        np.testing.assert_array_equal(arrays["weight"], alone.pairs["weight"].astype(np.float32))
        np.testing.assert_array_equal(arrays["selected"], alone.pairs["selected"])


@pytest.mark.parametrize("n_cascades", [30, 1000])
def test_arms_that_share_their_measurements_equal_separate_fits(n_cascades):
    cascades = glc.simulate(glc.paper_graph("watts-strogatz", nodes=40, degree=6), n_cascades=n_cascades)
    arms = {arm: ARMS[arm] for arm in ("lasso", "sparse-mle", "mle", "greedy", "adaptive", "refit")}
    for arm, fit in fit_together(cascades, "ic", arms).items():
        alone = glc.infer(cascades, "ic", **ARMS[arm])
        assert fit.choices == alone.choices
        np.testing.assert_allclose(fit.theta.toarray(), alone.theta.toarray(), atol=1e-3)


def test_the_edges_of_an_experiment_are_those_of_infer():
    cascades = glc.simulate(glc.paper_graph("karate-club"), "fading", n_cascades=150)
    edges = infer_edges(cascades).edges
    assert len(edges) > 0
    pd.testing.assert_frame_equal(edges, glc.infer(cascades).edges)
