"""The search and the floors, against examples worked by hand and against enumeration."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from glcascade.models import MODELS
from glcascade.study.claims.counterexamples import rare_infection
from glcascade.study.claims.evidence import search_evidence
from glcascade.study.common.single_node import Node
from glcascade.study.search.datasets import Datasets
from glcascade.study.search.instances import Instance
from glcascade.study.search.statements import Statement, Trials
from glcascade.study.search.worst_case import STATEMENTS, confirm, worst_case
from glcascade.study.theory import floors

GRID = {"bands": 3, "population": 12, "generations": 6, "draws": 50}


def two_parents(t, n, delta):
    return Instance("logistic", "one-source", np.array([t, t], float), 2, t=float(t), n=n, delta=delta)


@pytest.mark.parametrize("design", ["one-source", "independent", "relay"])
def test_the_data_sets_are_all_there(design):
    instance = Instance("ic", design, np.array([0.7, 0.0]), 1, p_init=0.3, relay=0.4, n=3)
    assert special.logsumexp(Datasets.every(instance).log_chance) == pytest.approx(0, abs=1e-9)


def test_the_fit_is_the_closed_form():
    instance, lam = two_parents(3.0, 500, 0.5), 0.05
    data = Datasets.sample(instance, 5, np.random.default_rng(0))
    hits, rows = data.hits[:, 1:3], (data.hits + data.misses)[:, 1:3]
    np.testing.assert_allclose(data.fit(lam), 3 + special.logit((hits - 500 * lam) / rows), rtol=1e-6)


@pytest.mark.parametrize(
    ("check", "instance", "rate"),
    [("theorem-1", two_parents(10, 2000, 0.5), 0.77), ("theorem-2", two_parents(4, 2000, 0.5), 1.0)],
)
def test_two_logistic_parents_break_the_sources_bounds(check, instance, rate):
    found = confirm(STATEMENTS[check], instance, 400, np.random.default_rng(0))
    assert found["failures"] / 400 == pytest.approx(rate, abs=0.07)


def test_theorem_2_misses_the_shrinkage_of_equal_weak_parents():
    instance = Instance("ic", "one-source", np.full(4, 1e-5), 1, n=10**12, delta=0.01)
    found = confirm(STATEMENTS["theorem-2"], instance, 50, np.random.default_rng(0))
    assert found["failures"] == 50 and found["ratio"] == pytest.approx(4 / 3, rel=0.02)


@pytest.mark.parametrize(("promised", "least", "most"), [(0.5, 0, 4), (0.35, 40, 40)])
def test_a_promise_that_is_kept_exactly_is_seldom_broken_and_a_false_one_always_is(promised, least, most):
    """The number of infections is odd half of the time."""
    instance = Instance("ic", "one-source", np.array([np.log(2), 0, 0, 0]), 1, n=10**6)
    odd = Statement(lambda _, data: Trials(2.0 * (data.hits.sum(axis=1) % 2), 1.0), lambda _: np.log(promised))
    rows = [confirm(odd, instance, 400, np.random.default_rng(seed)) for seed in range(40)]
    table = pd.DataFrame(rows).assign(check="odd", model="ic", design="one-source", instances=1)
    statuses = [regime["status"] for regime in search_evidence(table, "odd")]
    assert statuses == ["refuted" if ratio > 1 else "supported" for ratio in table["ratio"]]
    assert least <= statuses.count("refuted") <= most


def test_theorem_1_fails_for_ic_when_a_nearly_impossible_infection_happens():
    found = rare_infection()
    assert found["log10_failure"] > -13 and found["log10_promised"] == pytest.approx(-100 * np.log10(2))


def test_the_search_finds_a_counterexample_unaided_and_none_to_the_repair():
    assert worst_case(STATEMENTS["theorem-1"], "logistic", "one-source", np.random.default_rng(0), GRID)["ratio"] > 1
    repaired = worst_case(STATEMENTS["theorem-1-repaired"], "ic", "relay", np.random.default_rng(0), GRID)
    assert repaired["held_informatively"] > 0 and repaired["ratio"] < 1


@pytest.mark.parametrize(("m", "n"), [(3, 2), (4, 3), (8, 1)])
def test_the_ceiling_is_above_the_best_decoder(m, n):
    p, q = 0.6, 0.4
    node = Node(MODELS["ic"], np.array([-np.log1p(-p)]), q)
    ceiling = floors.Ceiling(*floors.one_measurement(node, np.zeros(1), np.ones(1)))(n, m)
    x = np.array(list(product((0, 1), repeat=m * n))).reshape(-1, n, m)
    of_x = stats.bernoulli.pmf(x, q).prod(axis=(1, 2))
    best = sum(
        of_x @ stats.bernoulli.pmf(np.array(y)[:, None], p * x).prod(axis=1).max(axis=1) / m
        for y in product((0, 1), repeat=n)
    )
    assert best <= ceiling <= 1.5 * best
