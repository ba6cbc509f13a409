import numpy as np

import glcascade as glc
from glcascade.study.sweeps.fits import ARMS, fit_sweep
from glcascade.study.sweeps.simulations import cascades_of, simulate_sweep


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
