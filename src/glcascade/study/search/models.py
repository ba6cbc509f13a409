"""Statements about the models themselves, which need no data: each ratio is exact."""

import numpy as np
from scipy import linalg

from glcascade.models import get_model
from glcascade.runtime.compiling import Array
from glcascade.study.search.datasets import Datasets
from glcascade.study.search.instances import WHOLE_CASCADES, Instance, geometric, patterns
from glcascade.study.search.statements import Statement, Trials

ROUNDING = 1e-9  # what counts as equal
ONE_DESIGN = ("one-source",)


def glm_form(instance: Instance) -> Trials:
    """The link against the mechanism: all tosses of a coin per edge, a copied neighbour, or logistic noise."""
    x, weights = instance.x, get_model(instance.model).to_weight(instance.theta)
    if instance.model == "ic":
        chance = np.where(x, weights, 1 - weights).prod(axis=1)
        mechanism = (x @ x.T > 0) @ chance
    elif instance.model == "voter":
        mechanism = np.array([weights[row > 0].sum() for row in x])
    else:
        mechanism = 0.5 + 0.5 * np.tanh((x @ weights - instance.t) / 2)
    return Trials(np.abs(mechanism - instance.f).max(), ROUNDING)


def _excess_in_a_bin(instance: Instance) -> tuple[Array, float]:
    """Exponential clocks along the relay and into the target, solved exactly: P - f per pattern, and D eps."""
    rates, eps = instance.theta / instance.theta.max(), geometric(instance.spare[0], 0.01, 2)
    relay, fallen = geometric(instance.relay, 0.1, 10), 2**instance.m
    generator = np.zeros((fallen + 1, fallen + 1))
    for state, x in enumerate(patterns(instance.m)):
        generator[state, fallen] = x @ rates
        for k in np.flatnonzero(x[:-1] > x[1:]):
            generator[state, state | 2 << k] = relay
    generator -= np.diag(generator.sum(axis=1))
    excess = linalg.expm(eps * generator)[:fallen, fallen] - get_model("cice").link(eps * instance.x @ rates)
    return excess, eps * max(rates.sum(), relay)


def cice_form(instance: Instance) -> Trials:
    return Trials(np.abs(_excess_in_a_bin(instance)[0]).max(), ROUNDING)


def cice_form_repaired(instance: Instance) -> Trials:
    excess, reach = _excess_in_a_bin(instance)
    return Trials(max(excess.max() / (reach**2 / 2), -excess.min() / ROUNDING), 1.0)


def lemma_1(instance: Instance) -> Trials:
    other = instance.theta[::-1] * geometric(instance.spare[0], 0.1, 10)
    to_weight = get_model("ic").to_weight
    difference = np.linalg.norm(instance.theta - other)
    return Trials(np.linalg.norm(to_weight(instance.theta) - to_weight(other)), difference, None, difference > 1e-8)


def _derivative_bound(order: int, power: int) -> Statement:
    def trial(instance: Instance) -> Trials:
        # The source names no alpha for the logistic link; its derivatives allow any alpha below one.
        alpha = 1.0 if instance.model == "logistic" else instance.weights.min()
        return Trials(instance.steepest(order), alpha**-power)

    return Statement(on_instance=trial, designs=ONE_DESIGN)


def _together(instance: Instance, while_susceptible: bool) -> Array:
    """The chance that two candidates are contagious at once during a cascade."""
    total = np.zeros((instance.m, instance.m))
    for sequence, chance in zip(*instance.runs, strict=True):
        for pattern in sequence:
            total += chance * np.outer(instance.x[pattern], instance.x[pattern])
            chance *= 1 - instance.f[pattern] * while_susceptible
    return total


def gram_reading(instance: Instance) -> Trials:
    """The Gram matrix is a mean over measurements, which over many cascades is a ratio of expectations."""
    data = Datasets.expected(instance)
    rows = (data.hits + data.misses) * instance.x.any(axis=1)
    gram = data.gram(rows)[0] * instance.n / rows.sum()
    return Trials(np.abs(gram - _together(instance, False)).max(), ROUNDING)


def gram_reading_repaired(instance: Instance) -> Trials:
    data = Datasets.expected(instance)
    return Trials(np.abs(data.gram(data.hits + data.misses)[0] - _together(instance, True)).max(), ROUNDING)


STATEMENTS = {
    "glm-form": Statement(on_instance=glm_form, designs=ONE_DESIGN),
    "glm-form-cice": Statement(on_instance=cice_form, models=("ic",), designs=WHOLE_CASCADES),
    "glm-form-repaired": Statement(on_instance=cice_form_repaired, models=("ic",), designs=WHOLE_CASCADES),
    "lemma-1": Statement(on_instance=lemma_1, models=("ic",), designs=ONE_DESIGN),
    "lf": _derivative_bound(order=1, power=1),
    "lf2": _derivative_bound(order=2, power=1),
    "lf2-repaired": _derivative_bound(order=2, power=2),
    "gram-reading": Statement(on_instance=gram_reading, models=("ic",), designs=WHOLE_CASCADES),
    "gram-reading-repaired": Statement(on_instance=gram_reading_repaired, models=("ic",), designs=WHOLE_CASCADES),
}
