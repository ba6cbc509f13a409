"""No check may be unable to fail: each verdict must turn when its bound or its estimator is tampered with."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from glcascade.study import claims
from glcascade.study.claims.evidence import bound_evidence
from glcascade.study.single_node import Node
from glcascade.study.theory import bounds, curvature, links, lower_bound

CLAIMS = {claim.id: claim for part in claims.PARTS.values() for claim in part}
GRID = yaml.safe_load(Path("workflow/config/quick.yaml").read_text())["theory"] | {"tail_n": 10**8}
METHODS = ["greedy", "lasso", "mle", "sparse-mle"]


def grid(**columns):
    table = pd.DataFrame(product(*columns.values(), range(5)), columns=[*columns, "seed"])
    return table.assign(noise=1e-4 * np.random.default_rng(0).normal(size=len(table)))


def made_up_tables():
    """Experiments in which every empirical claim is true."""
    main = grid(sweep=["recovery"], graph=["kronecker"], variant=["sparse", "approx"], n_cascades=[9], method=METHODS)
    main[["f1", "precision", "recall"]] = np.outer(0.5 + 0.3 * (main.method == "sparse-mle") + main.noise, [1, 1, 1])
    main["l2_error"] = main.method.map({"lasso": 1, "sparse-mle": 2}).fillna(3) + main.noise
    sources = grid(sweep=["p-init"], method=["sparse-mle"], p_init=[0.1, 0.5]).eval("f1 = 1 - p_init + noise")
    runtime = grid(axis=["cascades"], backend=["fast"], method=METHODS, n_cascades=[10, 20, 40])
    graphs = ["watts-strogatz", "barabasi-albert", "one-way", "kronecker"]
    beyond = grid(
        graph=graphs,
        variant=["sparse"],
        model=["ic"],
        n_cascades=[50, 250, 1000, 4000],
        method=["sparse-mle", "posterior"],
    )
    ours = beyond.method == "posterior"
    beyond = beyond.assign(
        f1=0.5 + 0.45 * (beyond.n_cascades >= np.where(ours, 250, 4000)) + beyond.noise,
        l2_error=2 - ours + beyond.noise,
    )
    second = grid(graph=["g"], n_cascades=[9], method=["sparse-mle", "adaptive", "refit"])
    chosen = grid(strategy=["fixed", "chosen"], p_init=[0.1], n_cascades=[10, 20, 40])
    timed = grid(graph=["g"], method=["sparse-mle", "posterior"])
    law = {"design": "inverse-s", "model": "ic", "method": "sparse-mle"}
    tables = {
        "recovery": pd.concat([main, sources]),
        "cascades": grid(graph=["g"], variant=["sparse"]).eval("share_deep = 0.01 + noise"),
        "runtime": runtime.assign(seconds=runtime.n_cascades * (1 + runtime.method.map(METHODS.index) + runtime.noise)),
        "beyond": beyond.assign(calibration_error=0.01, false_discoveries=0.1, coverage=0.9),
        "posterior_time": timed.assign(seconds=1 + (timed.method == "posterior") + timed.noise),
        "refinements": second.assign(f1=0.9 - 0.1 * (second.method == "sparse-mle") + second.noise),
        "threshold": grid(method=["sparse-mle"], n_cascades=[9]).eval("f1 = 0.95 + noise"),
        "chosen_sources": chosen.assign(
            f1=1.0 * (chosen.n_cascades >= np.where(chosen.strategy == "chosen", 20, 40)) + chosen.noise
        ),
        "rate": grid(model=["ic"], s=[2, 4], m=[8, 64], n=[10, 100])
        .eval("error = (s * log(m) / n) ** 0.5 + noise")
        .assign(gamma=1, alpha=1),
        "scaling": pd.DataFrame([law | {"n50": 100.0, "floor50": 10}] * 3),
        "scaling_fit": pd.DataFrame(
            [
                law
                | {
                    "cells": 9,
                    "exponent_s": 1,
                    "exponent_s_low": 0.9,
                    "exponent_s_high": 1.1,
                    "exponent_log_m": 1,
                    "exponent_log_m_low": 0.9,
                    "exponent_log_m_high": 1.1,
                    "error_s_log_m": 0.1,
                    "error_s2_log_m": 1,
                }
            ]
        ),
    }
    return tables | {"scaling_fit": pd.concat([tables["scaling_fit"], tables["scaling_fit"].assign(model="voter")])}


@pytest.fixture(scope="module")
def tables():
    return made_up_tables() | {
        "link_trials": links.link_trials(0, GRID),
        "score_trials": bounds.score_trials(0, GRID),
        "error_trials": bounds.error_trials(0, GRID),
        "curvature_trials": curvature.curvature_trials(0, GRID),
        "guarantee": lower_bound.guarantee_table(0, GRID),
        "exhaustive": lower_bound.exhaustive_table(0, GRID),
    }


def false_bound(table):
    return table.assign(**{end: table[end] * 1e-4 for end in ("bound", "loose_bound") if end in table})


def generous_bound(table):
    """The only way to turn a refuted claim is to weaken it until it holds."""
    weak = {end: np.maximum(table[end], 2 * table["observed"]) for end in ("bound", "loose_bound") if end in table}
    return table.assign(**weak, trivial=np.inf)


def broken(value, change, **where):
    def tamper(table):
        hit = (table[list(where)] == pd.Series(where)).all(axis=1)
        return table.assign(**{value: table[value].mask(hit, change(table))})

    return tamper


TURNS = {
    **dict.fromkeys(["glm-form-repaired", "lemma-1", "lf", "lf2-repaired"], ("link_trials", false_bound)),
    **dict.fromkeys(["lemma-2-repaired", "lemma-3-repaired"], ("score_trials", false_bound)),
    **dict.fromkeys(
        ["theorem-1", "theorem-2", "corollary-1", "corollary-1-repaired"],
        ("error_trials", lambda t: false_bound(t).assign(loose_bound=0.0)),
    ),
    **dict.fromkeys(["re-gram", "re-gram-repaired", "proposition-1-repaired"], ("curvature_trials", false_bound)),
    **dict.fromkeys(["glm-form", "lf2"], ("link_trials", generous_bound)),
    **dict.fromkeys(["lemma-2", "lemma-3"], ("score_trials", generous_bound)),
    "voter-unconstrained": ("error_trials", generous_bound),
    "proposition-1": ("curvature_trials", generous_bound),
    "rate": ("rate", lambda t: t.assign(error=t.error * t.n**0.3)),
    "theorem-3": ("guarantee", lambda t: t.assign(guarantee_met=t.trials)),
    "theorem-3-repaired": ("exhaustive", lambda t: t.assign(successes=t.trials)),
    "scaling": ("scaling_fit", lambda t: t.assign(exponent_s_low=1.9, exponent_s_high=2.1)),
    "scaling-voter": ("scaling_fit", lambda t: t.assign(exponent_s_low=1.9, exponent_s_high=2.1)),
    "beats-baselines": ("recovery", broken("f1", lambda t: t.f1 / 2, method="sparse-mle")),
    "robustness": ("recovery", broken("l2_error", lambda t: t.l2_error * 9, method="lasso")),
    "p-init": ("recovery", lambda t: t.assign(f1=1 - t.f1)),
    "shallow": ("cascades", lambda t: t.assign(share_deep=t.share_deep + 0.3)),
    "runtime-order": ("runtime", broken("seconds", lambda t: t.seconds * 9, method="greedy")),
    "runtime-linear": ("runtime", lambda t: t.assign(seconds=t.seconds**2)),
    "posterior-f1": ("beyond", broken("f1", lambda t: t.f1 - 0.1, method="posterior")),
    "posterior-half": (
        "beyond",
        lambda t: t.assign(method=t.method.map({"posterior": "sparse-mle", "sparse-mle": "posterior"})),
    ),
    "posterior-directed": ("beyond", broken("l2_error", lambda t: t.l2_error + 5, method="posterior")),
    "posterior-calibrated": ("beyond", lambda t: t.assign(coverage=0.5)),
    "posterior-time": ("posterior_time", broken("seconds", lambda t: t.seconds * 9, method="posterior")),
    "second-stage": ("refinements", broken("f1", lambda t: t.f1 / 2, method="refit")),
    "threshold-recovery": ("threshold", lambda t: t.assign(f1=t.f1 / 2)),
    "chosen-sources": (
        "chosen_sources",
        lambda t: t.assign(strategy=t.strategy.map({"fixed": "chosen", "chosen": "fixed"})),
    ),
}


@pytest.mark.parametrize("id", CLAIMS)
def test_tampering_turns_the_verdict(tables, id):
    name, tamper = TURNS[id]
    before, after = (CLAIMS[id].judge(data)["verdict"] for data in (tables, tables | {name: tamper(tables[name])}))
    if tamper is generous_bound:
        assert (before, after) == ("refuted", "supported")
    else:
        assert (before, after) == ("supported", "refuted")


@pytest.mark.parametrize("id", ["theorem-1", "theorem-2", "corollary-1"])
def test_an_estimator_that_answers_zero_refutes_the_error_bounds(monkeypatch, id):
    monkeypatch.setattr(Node, "estimate", lambda node, *_, **__: np.zeros(len(node.theta)))
    trials = bounds.error_trials(0, GRID | {"graph_nodes": 0})
    assert CLAIMS[id].judge({"error_trials": trials})["verdict"] in ("refuted", "undecided")


@pytest.mark.parametrize("id", [id for id, claim in CLAIMS.items() if claim.counterexample])
def test_counterexamples_violate_their_claims(id):
    assert CLAIMS[id].counterexample()["violated"]


@pytest.mark.parametrize(
    ("columns", "status"),
    [
        ({"bound": 2}, "supported"),
        ({"bound": 0.5}, "refuted"),
        ({"bound": 0.5, "loose_bound": 2}, "undecided"),
        ({"bound": 2, "trivial": 1.5}, "vacuous"),
        ({"bound": 0.5, "hypotheses": False}, "vacuous"),
        ({"bound": 0.5, "promised": 0.9}, "vacuous"),
    ],
)
def test_the_rules_for_a_regime(columns, status):
    trials = pd.DataFrame([{"check": "c", "regime": "r", "observed": 1} | columns] * 10)
    assert bound_evidence(trials, "c")[0]["status"] == status
