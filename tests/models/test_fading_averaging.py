"""The mean of several runs, and weights as chances of transmission."""

import numpy as np
import pytest

import glcascade as glc
from glcascade.models.fading.estimators.averaging import Run, agree
from glcascade.models.fading.estimators.weights import Chances
from glcascade.study.benchmark.public import listed_again


def run_with(probabilities):
    return Run(None, 0.0, np.arange(len(probabilities)), np.array(probabilities), None, None, None)


def test_runs_agree_only_if_each_lists_what_the_other_is_sure_of():
    assert agree([run_with([0.99, 0.7, 0.1]), run_with([0.6, 0.1, 0.7])])
    assert not agree([run_with([0.99, 0.1]), run_with([0.99, 0.95])])
    assert not agree([run_with([0.99, 0.99]), run_with([0.99])])


def test_sure_edges_survive_another_seed_where_the_audiences_are_open():
    """Twelve groups and only eight audiences, so each run explains other groups by edges."""
    rng = np.random.default_rng(0)
    chance = np.where(np.equal.outer(rng.integers(12, size=600), np.arange(60) // 5), 0.8, 0.03)
    times = np.where(rng.random(chance.shape) < chance, rng.exponential(100, chance.shape), np.nan)
    times[:, 1::10] = np.fmin(times[:, 1::10], np.roll(times[:, ::10], 1, axis=1) + rng.exponential(1, (600, 6)))
    cascades = glc.Cascades.from_times(times)
    fit, other = (glc.infer(cascades, "fading", audiences=8, seed=seed) for seed in (0, 1))
    assert fit.choices["runs averaged"] == 3
    assert listed_again(fit, other) >= 0.9 and listed_again(other, fit) >= 0.9


@pytest.fixture(scope="module")
def quick_pairs():
    """In cascades of very unequal sizes, ten nodes are each followed at once by another, with known chances."""
    rng = np.random.default_rng(0)
    n, chances = 1500, np.linspace(0.2, 0.9, 10)
    reach = np.minimum(0.05 * rng.lognormal(0, 1.2, (n, 1)), 0.9)
    times = np.where(rng.random((n, 60)) < reach, rng.exponential(1000, (n, 60)), np.nan)
    caused = np.where(rng.random((n, 10)) < chances, times[:, :10] + rng.exponential(1, (n, 10)), np.nan)
    times[:, 10:20] = np.fmin(times[:, 10:20], caused)
    return glc.Cascades.from_times(times), chances


def test_weights_are_the_chances_though_hazards_are_far_above_the_background(quick_pairs):
    cascades, chances = quick_pairs
    edges = glc.infer(cascades, "fading").edges.set_index(["source", "target"]).loc[[(k, k + 10) for k in range(10)]]
    np.testing.assert_allclose(edges["weight"], chances, atol=0.13)  # three standard errors
    assert np.sum((edges["weight_low"] < chances) & (chances < edges["weight_high"])) >= 6


def test_a_threshold_applies_to_the_weights_as_they_are_listed(quick_pairs):
    edges = glc.infer(quick_pairs[0], "fading", threshold=-np.log(1 - 0.55)).edges
    assert 3 <= len(edges) <= 7 and edges["weight"].min() > 0.5


def test_the_prior_of_the_chances_is_learned():
    rng = np.random.default_rng(0)
    transmissions = rng.binomial(20, rng.beta(3, 9, 2000))
    chances = Chances.of(transmissions, 20 - transmissions, np.ones(2000))
    assert (chances.a - transmissions)[0] == pytest.approx(3, rel=0.2)
    assert (chances.b - 20 + transmissions)[0] == pytest.approx(9, rel=0.2)


def test_a_few_transmissions_and_no_failure_give_no_certainty():
    assert Chances.of(np.full(5, 4.0), np.zeros(5), np.ones(5)).mean.max() < 0.98
