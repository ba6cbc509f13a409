"""Real files, which are not in the repository. `./run public` measures the larger ones."""

import numpy as np

import glcascade as glc
from glcascade.study.benchmark.public import shuffled


def test_netinfs_example(public_data):
    fit = glc.infer(public_data / "netinf-cascades.txt")
    assert glc.score(fit, public_data / "netinf-network.txt")["f1"] >= 0.92


def test_the_shuffled_policies_have_no_network(public_data):
    null = glc.infer(shuffled(glc.read_cascades(public_data / "spid-policies.csv"), np.random.default_rng(0)))
    assert null.edges.empty and "No evidence of a network" in null.summary()
