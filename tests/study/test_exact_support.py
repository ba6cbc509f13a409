"""The theorem on whole cascades, against closed forms and against the estimator itself."""

import re
from dataclasses import replace
from pathlib import Path
from string import ascii_uppercase

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glcascade as glc
from glcascade.study.claims.counterexamples import flat_logistic
from glcascade.study.common.names import OURS
from glcascade.study.search import support
from glcascade.study.search.datasets import Datasets
from glcascade.study.search.instances import Instance
from glcascade.study.search.worst_case import STATEMENTS, confirm
from glcascade.study.theory.exact_support import Trials, margins

RELAY = Instance("ic", "relay", np.array([0.7, 0.3, 0, 0]), 2, p_init=0.2, relay=0.5, delta=0.1)


def test_first_steps_have_the_chances_of_the_closed_form():
    trials = support.trials_of(replace(RELAY, design="independent"))
    np.testing.assert_allclose([trials.pi, trials.iota], [[0.2] * 4, [0.8, 0.8, 0.64, 0.64]])
    assert trials.enough(0.1) == pytest.approx(10 * np.log(80) / (RELAY.weights.min() * 0.2 * 0.44**2))


def test_chances_from_simulated_cascades_agree_with_enumeration():
    weights = np.eye(5, k=1) * 0.5
    weights[:4, 4] = [*RELAY.weights, 0, 0]
    sources = [np.flatnonzero(row).tolist() for row in np.random.default_rng(0).random((40_000, 4)) < 0.2]
    some = [each for each in sources if each]
    found = Trials.of(glc.simulate(weights, "ic", sources=some), 4, np.arange(2), RELAY.weights)
    np.testing.assert_allclose(found.chance * len(some) / len(sources), support.trials_of(RELAY).chance, atol=0.008)


def test_all_margins_at_once_are_those_of_each_target():
    weights = 0.4 * nx.to_numpy_array(nx.gnm_random_graph(12, 30, 0, directed=True))
    cascades, targets = glc.simulate(weights, "ic", 500, 0.1), np.flatnonzero(weights.any(axis=0))
    each = [Trials.of(cascades, j, np.flatnonzero(weights[:, j]), weights[weights[:, j] > 0, j]) for j in targets]
    np.testing.assert_allclose(margins(cascades, weights > 0)[targets], [trials.margin for trials in each], atol=1e-6)


@pytest.mark.parametrize("onward", [0.2, 0.7])
def test_cascades_along_a_chain_meet_the_hypothesis_at_the_stated_rate_of_sources(onward):
    q = (1 - onward**2) / (4 * 2)
    trials = support.trials_of(replace(RELAY, p_init=q, relay=onward))
    assert trials.margin >= 1 / 2 and q <= trials.pi.min() * (1 + 1e-9) and trials.pi.max() <= q / (1 - onward)
    stated = 160 * 2 * np.log(80) / (RELAY.weights.min() * (1 - onward) * (1 - onward**2))
    assert trials.enough_for_all_penalties(0.1) <= stated


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.003, 0.1]))
def test_the_signs_of_the_sums_settle_the_support(seed, lam):
    instance, c = replace(RELAY, n=80), 0.6
    data, x = Datasets.sample(instance, 3, np.random.default_rng(seed)), instance.x
    sole = data.hits @ (x * (x[:, :2].sum(axis=1) == 1)[:, None])
    parents = sole[:, :2] / instance.weights > c * ((sole + data.misses @ x)[:, :2] + 80 * lam)
    others = (data.hits / np.maximum(instance.f, 1e-9)) @ x < c * ((data.hits + data.misses) @ x + 80 * lam)
    certified = parents.all(axis=1) & others[:, 2:].all(axis=1)
    assert ((data.fit(lam)[certified] > 0) == instance.support).all()


def test_the_check_passes_at_chernoffs_size_and_fails_at_a_tenth_of_it():
    trials, statement = support.trials_of(RELAY), STATEMENTS["whole-cascades-chernoff"]
    n = trials.enough_by_chernoff(RELAY.delta)
    assert n < trials.enough(RELAY.delta) / 5
    ratios = [confirm(statement, replace(RELAY, n=int(k)), 100, np.random.default_rng(0))["ratio"] for k in (n, n / 10)]
    assert ratios[0] < 1 < ratios[1]


def test_the_counterexample_fails_as_often_as_its_proposition_says():
    n = 1000
    delta = 1 - np.log(4 * np.log(2) / (0.09 * 0.999)) / np.log(n)  # makes lambda 0.3
    assert flat_logistic(9.01, n, delta)["observed"] >= 1 - 4 * np.exp(-n / 200)


def test_figures_and_tables_use_the_papers_names():
    def text(name):
        source = path.read_text() if (path := Path("paper", f"{name}.tex")).exists() else ""
        return re.sub(r"\\input\{(\w+)\}", lambda found: text(found[1]), source)

    statement = re.compile(r"\\begin\{(theorem|corollary|lemma|proposition)\}\\label\{(.*?)\}")
    main, supplement = map(statement.findall, text("paper").split("\\appendix"))
    names = {label: f"{kind.title()} {ascii_uppercase[k]}" for k, (kind, label) in enumerate(main)}
    names |= {label: f"{kind.title()} S{k}" for k, (kind, label) in enumerate(supplement, 1)}
    assert [name.partition(",")[0] for _, name in OURS.values()] == [names[label] for label, _ in OURS.values()]
