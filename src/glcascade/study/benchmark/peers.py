"""Our time and a peer's, on the same data, on one thread each, after both have compiled."""

import array
import warnings
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, sparse
from threadpoolctl import threadpool_limits

from glcascade.cascades import Cascades
from glcascade.choosing.setup import set_up
from glcascade.estimators.penalised import SPARSE_MLE, Penalty
from glcascade.estimators.program import NodeProgram
from glcascade.graphs import paper_graph, weight_matrix
from glcascade.inference import infer
from glcascade.problem.task import Task
from glcascade.settings import Settings
from glcascade.simulation import simulate
from glcascade.solver.newton import Program
from glcascade.study.common.seeds import seed_for
from glcascade.study.experiments.timing import seconds
from glcascade.study.store import Config, Rows

CONSTANT = 0.01  # about what tuning chooses on these graphs
ACCURACY = 1e-6  # on the objective
REPEATS = 5
PENALTY = Penalty(CONSTANT)


def peer_table(master_seed: int, sizes: Config, grid: Config) -> pd.DataFrame:
    rows = []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for graph, n in product(grid["graphs"], grid["cascades"]):
            seed = seed_for(master_seed, "benchmark", graph)
            weights = weight_matrix(paper_graph(graph, seed=seed, **sizes.get(graph, {})))[0]
            nodes = np.linspace(0, weights.shape[0], 2 * grid["nodes_timed"] + 1)[1::2].astype(int)
            cascades = simulate(weights, "ic", n, seed=seed)
            # Scaled so that a step's sources press on a typical node about as hard as its threshold.
            logistic = simulate(weights * (80 * weights.shape[0] / weights.nnz), "logistic", n, seed=seed, t=4.0)
            results = (
                _ic_solvers(cascades, nodes),
                _skglm(logistic, nodes),
                _cynetdiff(weights, cascades),
                _threads(cascades),
            )
            rows += [{"graph": graph, "n_cascades": n} | row for result in results for row in result]
    return pd.DataFrame(rows)


def _ours(cascades: Cascades, model: str, nodes: np.ndarray) -> tuple[Task, dict[str, float], list[float]]:
    """Seconds per node from raw events: measuring, solving, and its share of the common preparation."""
    prepare = partial(set_up, cascades, model, "sparse-mle", Settings(constant=CONSTANT, threads=1))
    task, shared = prepare().task, seconds(prepare, 3) / cascades.n_nodes
    tasks = {tolerance: task.with_settings(tolerance=tolerance) for tolerance in 10.0 ** -np.arange(1, 8)}

    def fit(j: int, tolerance: float) -> float:
        return SPARSE_MLE.fit_node(tasks[tolerance], PENALTY, j).objective

    objectives = [fit(j, min(tasks)) for j in nodes]
    equal = [
        _at_equal_accuracy(partial(fit, j), best, list(tasks))[0] for j, best in zip(nodes, objectives, strict=True)
    ]
    default = [seconds(partial(SPARSE_MLE.fit_node, task, PENALTY, j), REPEATS) for j in nodes]
    return task, {"ours": shared + np.mean(equal), "ours_by_default": shared + np.mean(default)}, objectives


def _ic_solvers(cascades: Cascades, nodes: np.ndarray) -> Rows:
    task, ours, objectives = _ours(cascades, "ic", nodes)
    slow, times, gaps = (
        task.with_settings(backend="cvxpy"),
        {"cvxpy": 0.0, "l-bfgs-b": 0.0},
        {"cvxpy": 0.0, "l-bfgs-b": 0.0},
    )
    infer(cascades[:10], "ic", "sparse-mle", 0.1, 1, backend="cvxpy", candidates=[(0, 1)])  # imports cvxpy
    for j, objective in zip(nodes, objectives, strict=True):
        fits: list[Any] = []
        times["cvxpy"] += seconds(lambda j=j, fits=fits: fits.append(SPARSE_MLE.fit_node(slow, PENALTY, j)))  # type: ignore[misc]
        gaps["cvxpy"] = max(gaps["cvxpy"], abs(fits[0].objective - objective))

        data = task.measure(j)
        work = partial(
            _l_bfgs_b,
            data.design.to_sparse().tocsr(),
            NodeProgram(task, data).build(PENALTY.total(task, data.n)),
            data.n,
        )
        took, gap = _at_equal_accuracy(work, objective, 10.0 ** -np.arange(5, 14))
        times["l-bfgs-b"], gaps["l-bfgs-b"] = times["l-bfgs-b"] + took, max(gaps["l-bfgs-b"], gap)
    for peer, total in times.items():
        yield ours | {"peer": peer, "theirs": total / len(nodes), "objective_gap": gaps[peer]}

    # The floor: one product with the node's collapsed matrix, in the plain sparse form.
    matrices = [task.measure(j).design.to_sparse().tocsr() for j in nodes]
    one_pass = seconds(lambda: [x @ np.ones(x.shape[1]) for x in matrices], 7) / len(nodes)
    yield ours | {"peer": "one pass", "theirs": one_pass}


def _at_equal_accuracy(work: Any, objective: float, tolerances: Any) -> tuple[float, float]:
    """A solver's time at the loosest tolerance that brings it within ACCURACY of the optimum."""
    for tolerance in tolerances:
        if (gap := work(tolerance) - objective) <= ACCURACY:
            break
    return seconds(partial(work, tolerance), REPEATS), abs(gap)


def _l_bfgs_b(x: sparse.csr_array, program: Program, n: float, tolerance: float) -> float:
    transposed = x.T

    def objective(theta: np.ndarray) -> tuple[float, np.ndarray]:
        f = -np.expm1(-(x @ theta))
        return (program.linear @ theta - np.log(f).sum()) / n, (program.linear - transposed @ (1 / f - 1)) / n

    start = np.full(x.shape[1], x.shape[0] / program.scale.sum())
    bounds, options = (optimize.Bounds(np.full(len(start), 1e-10), program.upper), {"ftol": tolerance, "gtol": 0})
    return optimize.minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).fun


def _skglm(cascades: Cascades, nodes: np.ndarray) -> Rows:
    """skglm gets the faster of a dense and a sparse matrix, ready made."""
    from skglm import datafits, penalties, solvers

    task, ours, objectives = _ours(cascades, "logistic", nodes)

    def fit(x: Any, y: np.ndarray, lam: float, tolerance: float) -> float:
        solver = solvers.ProxNewton(tol=tolerance, fit_intercept=True, max_iter=100)
        w = solver.solve(x, y, datafits.Logistic(), penalties.L1(lam, positive=True))[0]
        return np.logaddexp(0, -y * (x @ w[:-1] + w[-1])).mean() + lam * w[:-1].sum()

    results = []
    for j, objective in zip(nodes, objectives, strict=True):
        data = task.measure(j, intercept=False)
        x, rest = (
            sparse.csc_matrix(data.design.to_sparse()),
            (2 * data.hits - 1, PENALTY.total(task, data.n) / data.n),
        )
        works = (partial(fit, form, *rest) for form in (x, x.toarray(order="F")))
        results.append(min(_at_equal_accuracy(work, objective, 10.0 ** -np.arange(2, 9)) for work in works))
    took, gaps = zip(*results, strict=True)
    yield ours | {"peer": "skglm", "theirs": np.mean(took), "objective_gap": max(gaps)}


def _cynetdiff(weights: sparse.csr_array, cascades: Cascades) -> Rows:
    """Both record each infection's step. CyNetDiff's graph and sources are prepared outside its time."""
    from cynetdiff.models import IndependentCascadeModel

    starts, edges = array.array("I", weights.indptr[:-1].tolist()), array.array("I", weights.indices.tolist())
    model = IndependentCascadeModel(starts, edges, activation_probs=array.array("f", weights.data.tolist()), rng=0)
    sources = [one.node[one.time == 0].tolist() for one in (cascades[c] for c in range(len(cascades)))]

    def theirs() -> list[list[list[int]]]:
        runs: list[list[list[int]]] = []
        for seeds in sources:
            model.set_seeds(seeds)
            runs.append(steps := [])
            while fresh := list(model.get_newly_activated_nodes()):
                steps.append(fresh)
                model.advance_model()
        return runs

    events = sum(len(step) for run in theirs() for step in run)
    ours = seconds(lambda: simulate(weights, "ic", len(cascades)), 5)
    yield {"peer": "cynetdiff", "ours": ours, "theirs": seconds(theirs, 5), "events_ratio": events / cascades.n_events}


def _threads(cascades: Cascades) -> Rows:
    one, two = (seconds(partial(infer, cascades, "ic", constant=CONSTANT, threads=threads), 5) for threads in (1, 2))
    yield {"peer": "one thread", "ours": two, "theirs": one}
