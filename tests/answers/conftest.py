"""Fits that the tests of the decisions share, and a way to put a hand-made network into one."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner

import glcascade as glc
from glcascade.cli import main
from glcascade.fit import Fit


@pytest.fixture(scope="session")
def tree():
    """hub -> a -> b and hub -> c, each with chance 0.6; `lone` has no edge. Cascades begin an hour apart."""
    graph = nx.DiGraph()
    graph.add_edges_from([("hub", "a"), ("a", "b"), ("hub", "c")], weight=0.6)
    graph.add_node("lone")
    events = glc.simulate(graph, "ic", n_cascades=1500, p_init=0.2).to_frame()
    events["time"] += 60 * events["cascade"]
    return glc.infer(events, "ic", check=True, threads=1)


@pytest.fixture(scope="session")
def alarm_log():
    """power -> link -> app in 8 streams, and `fan`, which fires by itself."""
    graph = nx.DiGraph()
    graph.add_edges_from([("power", "link"), ("link", "app")], weight=0.7)
    graph.add_node("fan")
    return glc.simulate(graph, "hawkes", n_cascades=8, horizon=20_000, rate=0.002, sigma=0.3).to_frame()


@pytest.fixture(scope="session")
def alarms(alarm_log):
    return glc.infer(alarm_log, "hawkes", threads=1)


@pytest.fixture(scope="session")
def with_edges():
    def with_edges(fit, thetas, **columns):
        """The fit with only these edges, which are certain unless `columns` say otherwise."""
        source, target = (fit.nodes.get_indexer(list(ends)) for ends in zip(*thetas, strict=True))
        theta = np.array(list(thetas.values()), float)
        certain = dict.fromkeys(["theta", "theta_if_edge", "theta_low", "theta_high"], theta) | {"probability": 1.0}
        # Whatever else the model keeps of a pair is as for its strongest. One that inhibits has events at risk.
        strongest = fit._estimate.pairs.nlargest(1, "theta").iloc[[0] * len(theta)]
        pairs = strongest.assign(source=source, target=target, at_risk=4.0, **certain | columns)
        edited = Fit(
            fit._setup, replace(fit._estimate, pairs=pairs.sort_values(["target", "source"], ignore_index=True))
        )
        edited.held_out = fit.held_out
        return edited

    return with_edges


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
