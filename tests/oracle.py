"""The estimators' programs written out from their definitions, sharing no code with the library."""

import cvxpy as cp
import networkx as nx
import numpy as np

import glcascade as glc

CAP = {"ic": -np.log(0.001), "cice": -np.log(0.001), "voter": 1.0, "logistic": 20.0}


def small_case(model, seed=0, n_cascades=60, **options):
    graph = glc.weighted(nx.gnm_random_graph(9, 16, seed), seed=seed)
    defaults = {"cice": {"eps": 0.5, "horizon": 3}, "logistic": {"t": 1.5}, "voter": {"horizon": 4}}
    return glc.simulate(graph, model, n_cascades, 0.25, seed, **defaults.get(model, {}) | options)


def dense_measurements(cascades, model, j):
    """One row per step at which j is susceptible and some node is contagious."""
    rows, outcomes, step = [], [], cascades.step or 1
    for c in range(len(cascades)):
        one = cascades[c]
        if not one.n_events:
            continue
        steps = np.round(one.time / step).astype(int)
        for now in range(steps.max() + 1 if one.end is None else round(one.end[0] / step)):
            if model != "voter" and j in one.node[steps <= now]:
                break
            x = np.zeros(cascades.n_nodes)
            x[one.node[steps <= now if model == "cice" else steps == now]] = 1
            rows.append(x)
            outcomes.append(j in one.node[steps == now + 1])
    return np.reshape(rows, (-1, cascades.n_nodes)), np.array(outcomes, bool)


def optimum(cascades, model, j, lam, t=None, sum_to_one=False, background=False):
    x, y = dense_measurements(cascades, model, j)
    eps = cascades.step if model == "cice" else 1
    theta, extra = cp.Variable(cascades.n_nodes, nonneg=True), cp.Variable()
    z, limits = eps * x @ theta, [theta[j] == 0, eps * theta <= CAP[model]]
    if background:
        z, limits = z + extra, [*limits, extra >= 0, extra <= CAP[model]]
    if model == "logistic":
        z = z - t if t is not None else z + extra
        loss, limits = cp.sum(cp.logistic(z)) - y @ z, [*limits, cp.abs(extra) <= CAP[model]]
    elif model == "voter":
        loss = -cp.sum(cp.log(z[y])) - cp.sum(cp.log(1 - z[~y]))
        limits += [cp.sum(theta) == 1] * sum_to_one
    else:
        loss = (~y) @ z - (cp.sum(cp.log(1 - cp.exp(-z[y]))) if y.any() else 0)
    return cp.Problem(cp.Minimize(loss / len(y) + lam * cp.sum(theta)), limits).solve(cp.CLARABEL)


def exact_time_optimum(cascades, j, lam):
    """NetRate's exponential likelihood, over the node's time at risk."""
    theta, loss, at_risk = cp.Variable(cascades.n_nodes, nonneg=True), 0, 0
    for times, end in zip(cascades.to_times(), cascades.end, strict=True):
        until = end if np.isnan(times[j]) else times[j]
        before = times < until
        at_risk += until
        loss += np.where(before, until - times, 0) @ theta
        if times[j] > 0:
            loss -= cp.log(before @ theta)
    return cp.Problem(cp.Minimize(loss / at_risk + lam * cp.sum(theta))).solve(cp.CLARABEL)
