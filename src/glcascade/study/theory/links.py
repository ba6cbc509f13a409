"""The links: do the mechanisms follow them, and do their derivatives obey the stated bounds?"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from glcascade.choosing.setup import set_up
from glcascade.graphs import paper_graph, weight_matrix
from glcascade.models import get_model
from glcascade.settings import Settings
from glcascade.simulation import simulate
from glcascade.solver.design import multiply
from glcascade.study.common.seeds import rng_for, seed_for
from glcascade.study.common.single_node import LOGISTIC_SCALE, LOGISTIC_T, Node
from glcascade.study.store import Config, Rows
from glcascade.study.theory.geometry import derivatives

TEST_LEVEL = 0.001


def link_trials(master_seed: int, grid: Config) -> pd.DataFrame:
    parts = (_frequencies(master_seed, grid), _lemma_1(master_seed, grid), _derivative_bounds(master_seed, grid))
    return pd.DataFrame([row for part in parts for row in part])


def _frequencies(master_seed: int, grid: Config) -> Rows:
    """A trial is one node under one set of contagious parents: an exact binomial test of f(z)."""
    seed = seed_for(master_seed, "glm-form")
    base = weight_matrix(paper_graph("watts-strogatz", seed=seed, nodes=12, degree=4))[0]
    cases: list[tuple[str, dict[str, Any]]] = [("ic", {}), ("voter", {}), ("logistic", {"t": LOGISTIC_T})]
    for name, options in cases + [("cice", {"eps": eps, "horizon": 2.0}) for eps in grid["eps"]]:
        model, eps = get_model(name), options.get("eps", 0.0)
        weights = model.normalise(base * (LOGISTIC_SCALE if name == "logistic" else 1))
        theta = model.to_theta(weights.toarray()) * (eps or 1)
        cascades = simulate(weights, name, grid["cascades"], 0.2, seed, **options)
        task = set_up(cascades, name, "mle", Settings()).task
        allowance = theta.sum(axis=0).max() ** 2 / 2 if eps else 0.0  # for chains inside a bin
        for j in range(len(theta)):
            data = task.measure(j, collapse=False, intercept=False, sources=np.flatnonzero(theta[:, j]))
            z, group = np.unique(multiply(data.design, theta[data.sources, j]).round(12), return_inverse=True)
            hits, trials = (np.bincount(group, counts).round() for counts in (data.hits, data.hits + data.misses))
            f = model.link(z - options.get("t", 0))
            for check, upper in (
                ("glm-form-cice" if eps else "glm-form", f),
                ("glm-form-repaired", np.minimum(f + allowance, 1)),
            ):
                tail = np.minimum(stats.binom.cdf(hits, trials, f), stats.binom.sf(hits - 1, trials, upper))
                surprise = -np.log10(np.clip(2 * tail, 1e-300, 1))
                for k in range(len(z)):
                    yield {
                        "check": check,
                        "regime": name + (f", eps {eps:g}" if eps else ""),
                        "observed": surprise[k],
                        "bound": -np.log10(TEST_LEVEL),
                        "promised": TEST_LEVEL,
                        "eps": eps,
                        "n": trials[k],
                        "bias": hits[k] / trials[k] - f[k],
                        "allowance": allowance,
                    }


def _lemma_1(master_seed: int, grid: Config) -> Rows:
    rng, ic = rng_for(master_seed, "lemma-1"), get_model("ic")
    for scale, _ in product((0.01, 1, 10), range(grid["trials"])):
        one, other = rng.exponential(scale, (2, 5)) * (rng.random((2, 5)) < 0.8)
        errors = np.linalg.norm(ic.to_weight(one) - ic.to_weight(other)), np.linalg.norm(one - other)
        yield {"check": "lemma-1", "regime": f"theta near {scale:g}", "observed": errors[0], "bound": errors[1]}


def _derivative_bounds(master_seed: int, grid: Config) -> Rows:
    """Every set of contagious parents of a random node, with alpha as the source paper gives it."""
    for name in ("ic", "voter", "logistic"):
        rng = rng_for(master_seed, "lf", name)
        for _ in range(grid["trials"]):
            node = Node.draw(name, 6, int(rng.integers(2, 7)), 0.5, rng)
            first, second = derivatives(node, node.z(node.population()))
            # The source names no alpha for the logistic link; its derivatives allow any alpha below one.
            alpha = 1.0 if name == "logistic" else node.model.to_weight(node.theta[node.support]).min()
            yield {"check": "lf", "regime": name, "observed": first.max(), "bound": 1 / alpha}
            yield {"check": "lf2", "regime": name, "observed": second.max(), "bound": 1 / alpha}
            yield {"check": "lf2-repaired", "regime": name, "observed": second.max(), "bound": 1 / alpha**2}
