import itertools

import numpy as np
import pytest
from scipy.special import expit, logit

import glcascade as glc
from glcascade.estimators.posterior import prior
from glcascade.estimators.posterior.messages import build_factors, sweep
from glcascade.estimators.posterior.selection import select
from glcascade.measurements import Measurements
from glcascade.solver.design import pack

THETA, SLAB = np.geomspace(0.15, 1.2, 4), np.array([0.2, 0.3, 0.3, 0.2])
DENSITY, BACKGROUND = 0.3, 0.02


def enumerated(rows, exposure, in_steps):
    """Each candidate's probability and mean theta, summed over every assignment of weights."""
    values, mass = np.append(0, THETA), np.append(1 - DENSITY, DENSITY * SLAB)
    states = np.array(list(itertools.product(range(5), repeat=len(exposure))))
    theta = values[states]
    z = theta @ rows.T + BACKGROUND
    weight = mass[states].prod(axis=1) * np.exp(-theta @ exposure) * (1 - np.exp(-z) if in_steps else z).prod(axis=1)
    return weight @ (theta > 0) / weight.sum(), weight @ theta / weight.sum()


def propagated(rows, exposure, in_steps):
    k, ends = len(exposure), np.cumsum(rows.sum(axis=1))
    slot = np.arange(1, k + 1, dtype=np.uint32)
    design = pack(rows.nonzero()[1].astype(np.uint32), ends - rows.sum(axis=1), ends, slot, k, False)
    factors = build_factors([Measurements(np.arange(k), design, None, None, exposure, None, None, 0)], np.full(k, 0.1))
    odds = np.full(k, logit(DENSITY))
    for _ in range(60):
        sweep(factors, THETA, np.log(SLAB), odds, np.ones(k), np.array([BACKGROUND]), in_steps, 0.2, -1.0)
    probability = expit(odds + factors.evidence)
    return probability, probability * factors.mean


@pytest.mark.parametrize("in_steps", [True, False])
def test_messages_are_exact_on_a_tree(in_steps):
    rows = np.array([[1, 1, 0, 0, 0], [0, 1, 1, 1, 0], [0, 0, 0, 1, 1], [1, 0, 0, 0, 0]], bool)
    exposure = np.array([2.0, 1.0, 0.0, 3.0, 5.0])
    np.testing.assert_allclose(propagated(rows, exposure, in_steps), enumerated(rows, exposure, in_steps), atol=1e-4)


@pytest.mark.parametrize("in_steps", [True, False])
def test_messages_are_close_to_enumeration_with_cycles(in_steps):
    errors = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x = rng.random((25, 6)) < 0.3
        theta = rng.choice(THETA, 6, p=SLAB) * (rng.random(6) < DENSITY)
        hit = rng.random(25) < 1 - np.exp(-(x @ theta) - BACKGROUND)
        case = x[hit], x[~hit].sum(axis=0) + 0.5 * x[hit].sum(axis=0) * (not in_steps), in_steps
        errors.append(np.abs(propagated(*case)[0] - enumerated(*case)[0]))
    assert np.mean(errors) < 0.02
    assert np.quantile(errors, 0.95) < 0.1


def test_reciprocal_odds_match_the_joint_prior_of_a_pair():
    chance, evidence = (np.tile([0.1, 0.3], 40), np.concatenate([np.tile([4.0, 3.0], 10), np.tile([-3.0, -1.0], 30)]))
    log_odds, r = prior.reciprocal_odds(chance, evidence, np.arange(80) ^ 1)
    joint = (1 - r) * np.outer([0.9, 0.1], [0.7, 0.3]) + r * np.diag([0.8, 0.2])
    absent, present = joint @ [1, np.exp(3.0)]
    assert r > 0.5
    assert log_odds[0] == pytest.approx(np.log(present / absent))


def test_selection():
    probability = np.array([0.2, 0.99, 0.6, 0.9, 0.01])
    assert select(probability).tolist() == [False, True, True, True, False]
    assert select(probability, fdr=0.1).tolist() == [False, True, False, True, False]
    assert not select(np.array([0.01, 0.02])).any()


@pytest.mark.parametrize(("family", "low", "high"), [("watts-strogatz", 0.9, 1), ("one-way", 0, 0.05)])
def test_reciprocity_is_learned_and_probabilities_are_honest(family, low, high):
    graph = glc.paper_graph(family, nodes=150, **({"degree": 10} if low else {"edges": 1500}))
    fit = glc.infer(glc.simulate(graph, n_cascades=200), "ic", fdr=0.1)
    assert fit.converged
    assert low <= fit.choices["reciprocity"] <= high
    assert glc.score(fit, graph)["precision"] == pytest.approx(0.9, abs=0.04)
    true = [
        (graph[e.source][e.target]["weight"], e) for e in fit.edges.itertuples() if graph.has_edge(e.source, e.target)
    ]
    assert 0.8 < np.mean([e.weight_low <= weight <= e.weight_high for weight, e in true]) < 0.97


def test_a_threshold_asks_for_strong_edges_only():
    cascades = glc.Cascades.from_times([[0, 1, np.nan]] * 500 + [[0, np.nan, 1]] * 50 + [[0, np.nan, np.nan]] * 450)
    assert glc.infer(cascades, "ic").edges["target"].tolist() == [1, 2]
    assert glc.infer(cascades, "ic", threshold=0.1).edges["target"].tolist() == [1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", ["ic", "cice"])
def test_independent_nodes_give_a_warning_and_few_confident_edges(model, seed):
    times = np.random.default_rng(seed).exponential(10, (300, 30))
    times[times > 20] = np.nan
    fit = glc.infer(glc.Cascades.from_times(np.ceil(times)), model)
    assert (fit.edges["probability"] > 0.9).sum() < 0.01 * 30 * 29
    assert "WARNING" in fit.summary()
