"""Rows of bits are a shortcut, so they must give exactly the measurements that the list of events does."""

import networkx as nx
import numpy as np
import pytest

import glcascade as glc
from glcascade.choosing.setup import set_up
from glcascade.problem.bit_rows import spell_bits
from glcascade.problem.measurements import measure
from glcascade.settings import Settings


def timeline_of(cascades, model):
    return set_up(cascades, model, "mle", Settings()).task.timeline


@pytest.mark.parametrize(("model", "m"), [("ic", 64), ("ic", 130), ("voter", 70), ("logistic", 100)])
@pytest.mark.parametrize("intercept", [False, True])
def test_both_routes_measure_the_same(model, m, intercept):
    cascades = glc.simulate(glc.weighted(nx.gnp_random_graph(m, 0.3, seed=m)), model, 500, 0.2, seed=m)
    line = timeline_of(cascades, model)
    assert (bits := spell_bits(line)) is not None
    for j, sources in [(0, None), (63, None), (m - 1, None), (5, np.array([m - 1, 0, 62])), (5, np.array([], int))]:
        for collapse in {False, model == "ic"}:
            options = {"collapse": collapse, "intercept": intercept, "sources": sources}
            plain, quick = measure(line, j, **options), measure(line, j, bits=bits, **options)
            np.testing.assert_array_equal(quick.design.to_sparse().toarray(), plain.design.to_sparse().toarray())
            np.testing.assert_equal(tuple(quick._replace(design=None)), tuple(plain._replace(design=None)))


def test_small_cascades_on_a_large_graph_keep_the_list():
    cascades = glc.simulate(glc.weighted(nx.path_graph(2000)), "ic", 5000, 0.002)
    assert spell_bits(timeline_of(cascades, "ic")) is None
