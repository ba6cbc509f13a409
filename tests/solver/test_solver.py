import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glcascade as glc
from glcascade import solver
from glcascade.models import MODELS
from glcascade.solver import design, newton, vectormath

NAN = np.nan
FOUR = ["ic", "voter", "cice", "logistic"]


@pytest.mark.parametrize("lam", [0, 0.01])
@pytest.mark.parametrize("model", FOUR)
def test_objective_matches_an_independent_cvxpy_program(model, lam):
    cascades = oracle.small_case(model)
    fit = glc.infer(cascades, model, "sparse-mle", lam)
    assert fit.converged
    for j in range(0, 9, 2):
        assert fit.diagnostics["n_measurements"][j] == len(oracle.dense_measurements(cascades, model, j)[1])
        assert fit.diagnostics["objective"][j] == pytest.approx(oracle.optimum(cascades, model, j, lam), abs=1e-6)


@pytest.mark.parametrize(
    ("model", "options"), [("logistic", {"t": 1.5}), ("voter", {"sum_to_one": True}), ("ic", {"background": True})]
)
def test_variants_of_the_program_match_cvxpy(model, options):
    cascades = oracle.small_case(model, seed=1)
    fit = glc.infer(cascades, model, "sparse-mle", 0.01, **options)
    assert fit.converged
    for j in (0, 5):
        expected = oracle.optimum(cascades, model, j, 0.01, **options)
        assert fit.diagnostics["objective"][j] == pytest.approx(expected, abs=1e-6)
    if model == "voter":
        assert fit.theta.sum(axis=0) == pytest.approx(1)


def test_exact_times_match_the_exponential_likelihood():
    cascades = oracle.small_case("cice", eps=0)
    fit = glc.infer(cascades, "cice", "sparse-mle", 0.02)
    for j in (0, 4):
        assert fit.diagnostics["objective"][j] == pytest.approx(oracle.exact_time_optimum(cascades, j, 0.02), abs=1e-6)


@pytest.mark.parametrize("method", ["sparse-mle", "lasso"])
@pytest.mark.parametrize("model", FOUR)
def test_the_backends_agree(model, method):
    cascades = oracle.small_case(model, seed=2, n_cascades=150)
    fast, slow = (glc.infer(cascades, model, method, 0.005, backend=backend) for backend in solver.BACKENDS)
    assert slow.converged
    np.testing.assert_allclose(fast.diagnostics["objective"], slow.diagnostics["objective"], atol=1e-6)


@pytest.mark.parametrize("backend", solver.BACKENDS)
@pytest.mark.parametrize("lam", [0, 0.02])
@pytest.mark.parametrize("model", ["ic", "cice", "logistic"])
def test_edge_cases_match_cvxpy(model, lam, backend):
    # 0 is always a source; 1 and 2 are identical; 3 never fails to infect 4; 5 is never infected.
    times = [[0, 0, 0, NAN, 1, NAN], [0, 0, 0, NAN, NAN, NAN], [0, 1, 1, NAN, 2, NAN], [0, NAN, NAN, 0, 1, NAN]]
    cascades = glc.Cascades.from_times([*times, [0, NAN, NAN, 1, 2, NAN], [0] + [NAN] * 5])
    cascades = glc.Cascades(**vars(cascades) | {"step": 1.0})
    fit = glc.infer(cascades, model, "sparse-mle", lam, backend=backend)
    assert fit.theta[:, [0, 5]].nnz == 0
    assert fit.diagnostics["n_measurements"][0] == 0
    for j in range(1, 6):
        assert fit.diagnostics["objective"][j] == pytest.approx(oracle.optimum(cascades, model, j, lam), abs=1e-6)


def test_voter_edge_cases_match_cvxpy():
    # 0 is always blue, which takes a background rate; 1 and 2 are identical; 3 follows 1; 4 is never blue.
    steps = [[0, 1, 2], [0, 3], [0], [0, 1, 2], [0, 1, 2, 3], [0, 3]]
    time, node = np.transpose([(now, j) for now, blue in enumerate(steps) for j in blue])
    cascades = glc.Cascades.from_events(0 * time, node, time, range(5), 1, end=np.array([5.0]), recurrent=True)
    fit = glc.infer(cascades, "voter", "sparse-mle", 0.01)
    for j in range(1, 4):
        assert fit.diagnostics["objective"][j] == pytest.approx(
            oracle.optimum(cascades, "voter", j, 0.01, background=True), abs=1e-6
        )
    assert fit.theta[:, [4]].nnz == 0


@pytest.mark.parametrize("method", ["sparse-mle", "lasso"])
@pytest.mark.parametrize("model", FOUR)
def test_a_gradient_in_single_precision_reaches_the_same_optimum(model, method):
    cascades = oracle.small_case(model)
    rough, exact = (glc.infer(cascades, model, method, 0.005, tolerance=each) for each in (newton.ROUGH, 1e-9))
    assert rough.converged
    np.testing.assert_allclose(rough.diagnostics["objective"], exact.diagnostics["objective"], atol=1e-7)


def test_one_parent_has_the_closed_form():
    cascades = glc.Cascades.from_times([[0, 1]] * 3 + [[0, NAN]] * 7)
    assert glc.infer(cascades, "ic", "mle").edges["weight"][0] == pytest.approx(0.3)
    assert glc.infer(cascades, "ic", "sparse-mle", 0.2).edges["weight"][0] == pytest.approx(3 / (10 + 10 * 0.2))
    assert glc.infer(cascades[:3], "ic", "mle").edges["weight"][0] == pytest.approx(0.999)


@pytest.mark.parametrize("model", ["ic", "cice", "voter"])
def test_lasso_is_stationary_by_finite_differences(model):
    cascades, lam = oracle.small_case(model, seed=3, n_cascades=200), 0.003
    theta = glc.infer(cascades, model, "lasso", lam).theta.toarray()[:, 2]
    x, y = oracle.dense_measurements(cascades, model, 2)

    def objective(theta):
        z = x @ theta * cascades.step
        return np.mean(((z if model == "voter" else 1 - np.exp(-z)) - y) ** 2) + lam * theta.sum()

    slope = np.array([(objective(theta + h) - objective(theta - h)) / 2e-6 for h in 1e-6 * np.eye(9)])
    assert theta.any()
    assert np.abs(slope[theta > 0]).max() < 1e-6
    assert np.delete(slope, 2).min() > -1e-6


def test_a_solver_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 1)
    with pytest.warns(glc.ConvergenceWarning, match="did not converge"):
        fit = glc.infer(oracle.small_case("ic"), "ic", "mle")
    assert fit.diagnostics["residual"].max() > 1e-7
    assert "NO" in fit.summary(heldout=False)


@given(st.integers(0, 10**6), st.integers(0, 200), st.integers(1, 150), st.booleans())
def test_packed_designs_behave_like_dense_ones(seed, n, m, ones):
    rng = np.random.default_rng(seed)
    x = rng.random((n, m)) < rng.random() ** 4
    kept = np.flatnonzero(rng.random(m) < 0.8)
    slot = np.zeros(m, np.uint32)
    slot[kept] = np.arange(1, len(kept) + 1)
    ends = np.cumsum(x.sum(axis=1))
    packed = design.pack(x.nonzero()[1].astype(np.uint32), ends - x.sum(axis=1), ends, slot, len(kept), ones)
    dense = np.hstack([x[:, kept], np.ones((n, int(ones)))])
    theta, values = rng.normal(size=dense.shape[1]), rng.normal(size=n)
    np.testing.assert_array_equal(packed.to_sparse().toarray(), dense)
    np.testing.assert_allclose(design.multiply(packed, theta), dense @ theta, atol=1e-12)
    np.testing.assert_allclose(design.column_sums(packed, values), values @ dense, atol=1e-12)


@given(st.floats(1e-200, 250))
def test_vector_maths_is_accurate(z):
    np.testing.assert_allclose(vectormath.decay(z), (np.exp(-z), -np.expm1(-z)), rtol=1e-13)
    np.testing.assert_allclose(vectormath.log(z), np.log(z), rtol=1e-14, atol=1e-16)


@pytest.mark.parametrize("kind", ["log_loss", "squared_loss"])
@pytest.mark.parametrize("model", [*MODELS.values(), MODELS["cice"].exact_times], ids=lambda model: model.name)
def test_each_loss_states_its_own_derivatives(model, kind):
    loss, counts, h = getattr(model, kind), (np.array([1.0]), np.array([2.0])), 1e-4
    below, (value, slope, curvature), above = (loss(np.array([0.4 + k * h]), *counts) for k in (-1, 0, 1))
    assert slope[0] == pytest.approx((above[0] - below[0]) / (2 * h), abs=1e-6)
    assert curvature[0] == pytest.approx((above[0] - 2 * value + below[0]) / h**2, abs=1e-4)


def test_cvxpy_copes_with_a_hub_whose_rows_are_saturated():
    cascades = glc.simulate(glc.paper_graph("barabasi-albert"), n_cascades=1500)
    parents = [(i, 31) for i in range(300)]
    options = {"constant": 0.01, "candidates": parents, "background": False}
    fast, slow = (glc.infer(cascades, "ic", backend=backend, **options) for backend in solver.BACKENDS)
    assert slow.diagnostics["objective"][31] == pytest.approx(fast.diagnostics["objective"][31], abs=1e-6)
