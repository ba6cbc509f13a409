"""Small fits that the report's tests share."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import glcascade as glc
from glcascade.fit import Fit


@pytest.fixture(scope="session")
def star():
    """A hub with 19 children, of which 3 are its parents too. Names are numbers, and some are parts of others."""
    graph = nx.DiGraph()
    children = [str(name) for name in (1005, *range(10050, 10068))]
    graph.add_edges_from((("77", child) for child in children), weight=0.4)
    graph.add_edges_from(((child, "77") for child in children[:3]), weight=0.4)
    events = glc.simulate(graph, n_cascades=300, p_init=0.1).to_frame()
    events["time"] += 1_284_967_588 + 1000 * events["cascade"]
    return glc.infer(events, threads=1)


@pytest.fixture(scope="session")
def signed(star):
    """The star with a delay on each edge, and one edge that inhibits."""
    pairs = star._estimate.pairs.assign(delay=2.0)
    row = (pairs["source"] == star.nodes.get_loc("77")) & (pairs["target"] == star.nodes.get_loc("10053"))
    pairs.loc[row, ["theta", "theta_if_edge", "theta_low", "theta_high", "delay"]] = -0.3, -0.3, -0.4, -0.2, 7.0
    fit = Fit(star._setup, replace(star._estimate, pairs=pairs))
    fit.held_out = star.held_out
    return fit


@pytest.fixture(scope="session")
def withheld():
    """One candidate, which fails the check: the second node may just be slower."""
    return glc.infer(glc.Cascades.from_times(np.tile([0, 1], (50, 1)), ["early", "late"]), threads=1)


@pytest.fixture(scope="session")
def one_cascade():
    return glc.infer([("only", "a", 0), ("only", "b", 1.5), ("only", "c", 2.2)], threads=1)
