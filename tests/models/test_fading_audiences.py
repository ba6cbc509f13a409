"""The audiences in blocks of nodes, against direct sums and exhaustive enumeration."""

import itertools
from operator import attrgetter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammaln

import glcascade as glc
from glcascade.models.fading.background import gibbs, tiles
from glcascade.models.fading.background.exposure import summed_weights
from glcascade.models.fading.background.learning import BackgroundFit
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.risk_sets import build_risk_sets
from glcascade.models.shared.coins import first_state

N, M, K = 9, 7, 3  # cascades, nodes and audiences


@given(st.integers(0, 10**6), st.sampled_from([0.01, 2, 7500]))
def test_sums_over_blocks_are_the_direct_sums_over_risk_sets(seed, events_for_one_block):
    rng = np.random.default_rng(seed)
    cascades = glc.Cascades.from_times(np.where(rng.random((N, M)) < 0.7, rng.exponential(1, (N, M)), np.nan))
    first = Background(rng.random((M, K)), rng.random((M, 4)), np.array([0.5, 1.0]), np.ones((1, K)))
    sets, mixture = build_risk_sets(cascades), rng.dirichlet(np.ones(K), N)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiles, "EVENTS_FOR_ONE_BLOCK", events_for_one_block)
        fit = BackgroundFit(cascades, sets, first, mixture)

    # With no ties, each event has a risk set of its own.
    cascade, weight = cascades.cascade, rng.random(cascades.n_events)
    fell = [cascades.node[cascades.start[c] : e] for e, c in enumerate(cascade)]
    b = np.array([~np.isin(np.arange(M), nodes) for nodes in fell]) * first.by_age[:, fit.rates.age].T
    np.testing.assert_allclose(fit.at_risk, np.einsum("ej,jk,ek->e", b, first.rate, mixture[cascade]), atol=1e-12)
    np.testing.assert_array_equal(fit.parameters.rate, first.rate)

    overlap = rng.uniform(0.5, 2, M)
    fit.rates.set_overlaps(overlap)
    b = b * overlap
    at_risk = np.einsum("ej,jk,ek->e", b, first.rate, mixture[cascade])
    np.testing.assert_allclose(fit.rates.refreshed(), at_risk, atol=1e-12)

    weights, other = summed_weights(sets, fit.rates.age, weight, 4), fit.copy().rates
    other._learn_timing(np.ones(len(weight)), weights)
    np.testing.assert_allclose(other.blocks.interleaved(attrgetter("_exposure")), weight @ b, atol=1e-12)

    fit.rates.learn_mixtures(weights)
    x_ck = (cascade == np.arange(N)[:, None]) * weight @ b @ first.rate
    expected = 1 / (K + x_ck)
    np.testing.assert_allclose(fit.rates.mixture, expected / expected.sum(axis=1, keepdims=True))


def test_sweeps_over_tiles_draw_from_the_posterior_of_the_labels():
    cascades = glc.Cascades.from_times([[1, 0, np.nan], [0, 1, 2]])
    rng, alpha, beta = np.random.default_rng(0), np.array([0.7, 0.3], np.float32), np.float32(0.5)
    pi_per_count, mu_per_count = rng.uniform(0.5, 1.5, (2, 2)), rng.uniform(0.5, 1.5, (3, 2))

    def log_weight(label):
        n_ck, n_kj = gibbs.counted(cascades.cascade, label, (2, 2)), gibbs.counted(cascades.node, label, (3, 2))
        by_cascade = gammaln(alpha + n_ck) + n_ck * np.log(pi_per_count)
        return by_cascade.sum() + np.sum(gammaln(beta + n_kj) + n_kj * np.log(mu_per_count))

    labels = np.array(list(itertools.product([0, 1], repeat=5)))
    chance = np.exp([log_weight(label) for label in labels])

    unthinned = np.zeros(2), 1e12
    priors = gibbs.Priors(cascades.start, np.tile(alpha, (2, 1)), pi_per_count.astype(np.float32), beta, *unthinned)
    two, label, seen = tiles.Tiles(build_risk_sets(cascades), 2), np.zeros(5, np.int8), np.zeros(len(labels))
    position = (np.arange(5) - cascades.start[cascades.cascade]).astype(np.int32)
    blocks = []
    for own, places, per_count in zip(
        two.block_events(cascades.node, np.zeros(5, np.uint8)),
        two.by_block(position),
        two.rows(mu_per_count),
        strict=True,
    ):
        per_count = per_count.astype(np.float32)
        n_kj = gibbs.counted(own.node, np.zeros(len(places), int), per_count.shape)
        by_node = n_kj, per_count, (beta + n_kj) * per_count, np.zeros_like(n_kj)
        blocks.append((own, gibbs.NodeDraws(*by_node, places, np.zeros(len(places)), np.zeros(len(places)))))
    assert len(blocks) == 2
    for _ in range(8000):
        for (own, nodes), run in itertools.product(blocks, two.runs):
            gibbs.sweep(own, run.start, run.stop, label[two.span(run)], first_state(rng), np.zeros(2), nodes, priors)
        seen[label @ 2 ** np.arange(5)[::-1]] += 1
    assert np.abs(seen / seen.sum() - chance / chance.sum()).sum() / 2 < 0.05
