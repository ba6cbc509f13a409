"""The sums over earlier events against direct ones, and what a node of a large log is spared."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import glcascade as glc
from glcascade.choosing.options import task_by_default
from glcascade.estimators.posterior.slab import Slab
from glcascade.models.hawkes.audiences import find_members
from glcascade.models.hawkes.bins import Bins
from glcascade.models.hawkes.dips import N_CELLS, running_counts
from glcascade.models.hawkes.echoes import LEVELS, no_members
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.mirror import both_ways
from glcascade.models.hawkes.mixture import Weights
from glcascade.models.hawkes.poisson import Profile, maximise
from glcascade.runtime.blocks import ONE_THREAD
from glcascade.settings import Settings

M = 8
EDGES = np.array([0, 0.5, 2, 3, 7])


def task_of(node, time, n_nodes, **more):
    log = glc.Cascades.from_events(0 * node, node, time, range(n_nodes), 1, repeats=True, **more)
    return task_by_default(log, "hawkes", Settings())


def random_log(seed):
    """With rows x events x bins: the count of each event that came so long before each row of node 0."""
    rng = np.random.default_rng(seed)
    node = np.append([0, 0], rng.integers(M - 1, size=40))  # the last node has no event
    task = task_of(node, rng.uniform(0, 100, len(node)), M, count=rng.integers(1, 4, len(node)))
    log = Log(task.cascades, Bins(EDGES, 1000), no_members(M))
    rows = log.rows(0)
    delay = (log.cascades.time[rows, None] - log.cascades.time)[..., None]
    before = log.count[:, None] * ((delay > EDGES[:-1]) & (delay <= EDGES[1:]))
    by_node = np.einsum("reb,em->rmb", before, np.eye(M)[log.cascades.node])
    return task, log, rows, by_node, rng


@given(st.integers(0, 10**6))
def test_columns_and_correlograms_by_direct_sums(seed):
    _, log, rows, before, rng = random_log(seed)
    sources = rng.integers(M, size=6)  # some are named twice
    curves = rng.random((6, 4)) * (rng.random((6, 4)) < 0.6)
    direct = np.einsum("rkb,kb->kr", before[:, sources], curves)
    np.testing.assert_allclose(log.columns(log.moments(rows), sources, curves), direct, rtol=1e-5)
    np.testing.assert_allclose(log.total(log.moments(rows), sources, curves), direct.sum(axis=0), rtol=1e-5)
    distinct = rng.permutation(M)[:4]
    direct = np.einsum("r,rkb->bk", log.count[rows], before[:, distinct])
    np.testing.assert_allclose(log.correlogram(rows, distinct, EDGES), direct)


@given(st.integers(0, 10**6), st.integers(1, 50))
def test_the_recent_events_in_each_bin_by_a_direct_sum(seed, memory):
    task, _, rows, *_ = random_log(seed)
    edges = 15 * EDGES
    log = Log(task.cascades, Bins(edges * task.cascades.time.max() / 100, memory), no_members(M))
    delay = (log.cascades.time[rows, None] - log.cascades.time)[..., None]
    is_remembered = rows[:, None] - np.arange(log.cascades.n_events) <= memory
    in_bin = (delay > log.bins.edges[:-1]) & (delay <= log.bins.edges[1:]) & is_remembered[..., None]
    is_own = log.cascades.node == 0
    direct = np.einsum("ce,reb->cbr", log.count * [is_own, ~is_own], in_bin)
    np.testing.assert_allclose(log.recent(0, log.moments(rows))[:2], direct)


@given(st.integers(0, 10**6))
def test_a_pair_and_its_mirror_image_by_direct_sums(seed):
    _, log, _, _, rng = random_log(seed)
    source, target = rng.integers(M, size=(2, 12))  # some are named twice, and some both ways
    curves = rng.random((12, 4)) * (rng.random((12, 4)) < 0.6)
    found = both_ways(log, source, target, curves, ONE_THREAD)
    for sums, (earlier, later) in zip(found, [(source, target), (target, source)], strict=True):
        counts = [log.correlogram(log.rows(j), [i], EDGES)[:, 0] for i, j in zip(earlier, later, strict=True)]
        np.testing.assert_allclose(sums.T, [np.sum(counts * curves**power, axis=1) for power in (1, 2)])


@given(st.integers(0, 10**6))
def test_the_time_in_each_bin_by_a_direct_sum(seed):
    task, *_, rng = random_log(seed)
    members = rng.integers(LEVELS + 1, size=(M, 2), dtype=np.uint8)
    log = Log(task.cascades, Bins(EDGES, 1000), members)
    left = task.cascades.end[0] - task.cascades.time
    spent = log.count[:, None] * np.diff(np.minimum(EDGES, left[:, None]))
    node = task.cascades.node
    np.testing.assert_allclose(log.exposures.by_node, np.eye(M)[node].T @ spent)
    np.testing.assert_allclose(log.exposures.by_stream[0], spent.sum(axis=0))
    np.testing.assert_allclose(log.exposures.by_loading[0, 1:], members[node].T / LEVELS @ spent)


@given(st.integers(0, 10**6))
def test_screening_names_just_the_sources_that_are_met(seed):
    _, log, rows, before, rng = random_log(seed)
    curves, weight = rng.random((2, 4)) * [[1, 1, 0, 0], [0, 0, 1, 0]], rng.random(len(rows))
    sources, sums, squares = log.by_source(log.moments(rows), curves, weight, log.count[rows])
    x = np.einsum("r,rmb,kb->kmr", weight, before, curves)
    assert sorted(sources) == np.flatnonzero(x.any(axis=(0, 2))).tolist()
    np.testing.assert_allclose(sums, x[:, sources] @ log.count[rows])
    np.testing.assert_allclose(squares, x[:, sources] ** 2 @ log.count[rows])


@given(st.integers(0, 10**6))
def test_correlograms_at_all_scales_at_once_are_those_of_each(seed):
    task, log, rows, *_ = random_log(seed)
    cells = np.pi / 60 * np.array([1, 2, 8])
    is_source = log.cascades.node == 3
    delays = log.cascades.time[rows, None] - log.cascades.time[is_source]
    counts = np.outer(log.count[rows], log.count[is_source])
    for cell, so_far in zip(cells, running_counts(task, log, np.array([0, 3]), cells), strict=True):
        direct = np.histogram(delays, cell * np.arange(N_CELLS + 1), weights=counts)[0]
        np.testing.assert_allclose(np.diff(so_far[N_CELLS:, 0, 1]), direct)


@given(st.integers(0, 10**6))
def test_a_profile_has_the_curvature_that_the_inverse_hessian_gives(seed):
    rng = np.random.default_rng(seed)
    table = np.vstack([np.ones(400), rng.exponential(size=(3, 400)) * (rng.random((3, 400)) < 0.3)])
    count, truth = np.ones(400), rng.uniform(0.5, 1, 4)
    exposure = table @ (1 / (truth @ table))  # which makes `truth` the best fit
    x = maximise(table, count, exposure, truth)
    hessian = (table / (x @ table) ** 2) @ table.T
    events, chance, _ = Profile.of(table, count, exposure, x)
    assert events / (chance + x) ** 2 == pytest.approx(1 / np.diag(np.linalg.inv(hessian)), rel=1e-2)


@given(st.integers(0, 10**6))
def test_the_marginal_likelihood_of_an_edge_by_a_direct_sum(seed):
    rng = np.random.default_rng(seed)
    weights = Weights.of(Profile(*rng.lognormal([[2], [-3], [5]], 1, (3, 20))), weakest=0.01)
    slab = Slab.lognormal(rng.normal(-2), 0.5, (1e-3, np.inf))
    joint = weights.log_likelihood + slab.log_density(weights.log_theta)
    log_marginal, mass = weights.if_edge(slab)
    np.testing.assert_allclose(log_marginal, special.logsumexp(joint, axis=1), atol=1e-8)
    np.testing.assert_allclose(mass, special.softmax(joint, axis=1), atol=1e-10)
    probability = rng.random(20)
    mean, counts = weights.mean_and_counts(slab, mass, probability)
    np.testing.assert_allclose(mean, np.sum(mass * np.exp(weights.log_theta), axis=1))
    nearest = np.abs(weights.log_theta[..., None] - np.log(slab.theta)).argmin(axis=2)
    direct = np.bincount(nearest.ravel(), (probability[:, None] * mass).ravel(), len(slab.theta))
    np.testing.assert_allclose(counts, direct)


def test_audiences_are_found_among_any_number_of_nodes():
    rng = np.random.default_rng(0)
    m, n_storms = 5000, 300
    node = np.append(rng.permuted(np.tile(np.arange(8), (n_storms, 1)), axis=1), np.arange(8, m))
    onset = rng.uniform(0, 10_000, (n_storms, 1))
    time = np.append(onset + rng.random((n_storms, 8)), rng.uniform(0, 10_000, m - 8))
    task = task_of(node, time, m)
    log = Log(task.cascades, Bins(np.array([0, 1 / task.unit]), 1000), no_members(m))
    alike = np.flatnonzero(find_members(task, log, np.ones(1)).any(axis=1))
    assert len(alike) >= 4 and alike.max() < 8
