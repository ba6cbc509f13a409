"""What earlier releases offered and the library no longer uses. `_aliases` gives these their old paths."""

import numpy as np

from glcascade.answers.prediction import with_shares
from glcascade.cascades import Cascades
from glcascade.choosing import model
from glcascade.choosing.held_out import HeldOut, Validation
from glcascade.choosing.setup import Setup
from glcascade.choosing.verdict import checked
from glcascade.estimators.base import Estimator
from glcascade.estimators.program import NodeProgram
from glcascade.estimators.tuning import HELD_OUT_INFECTIONS, SAMPLE_NODES, TOLERANCE, unit_penalty
from glcascade.models import MODELS, model_of
from glcascade.problem.split import splits
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.settings import Settings

AGES = np.concatenate([[0], 2.0 ** np.arange(0, 12), [np.inf]])  # bins, in steps or median gaps
BACKGROUND, BUSY, TIED, FIRST_AGE = range(4)  # the columns of the regression
# By chance the gain is about half a nat for each freedom, and is above CHANCE once in a thousand times. On large
# data it must also reach PER_INFECTION, below which the simpler model finds the same edges.
CHANCE, PER_INFECTION = 18.0, 0.02
# Two children of a parent that the fit has missed fall together, as if one caused the other. On simulated cice that
# gains up to this much per node, however many infections the node has.
UNKNOWN_PARENTS = 2.0
EM_STEPS = 200
MIN_UNBROKEN, CLEAR_WIN, TIE, ROUGH_TUNING = 0.5, 0.05, 0.05, 800


def choose_model(cascades: Cascades, method: str | None, settings: Settings) -> tuple[str, str]:
    chosen = model.choose_model(cascades, method, settings, MODELS)
    return chosen.model, chosen.reason


def hold_out(task: Task, estimator: Estimator, started: Array | None = None) -> HeldOut:
    method = next(name for name, each in model_of(task).estimators.items() if each is estimator)
    return with_shares(checked(Setup(task, method, {}, started)))


def validate(task: Task, estimator: Estimator) -> Validation | None:
    return hold_out(task, estimator).validation


def departs(task: Task, constant: float) -> bool:
    """Whether held-out cascades depart from ic or cice, by fading, by causes within a step, or by bursts.

    `constant` is the penalty's, as tuned for this task.
    """
    task = task.with_settings(tolerance=TOLERANCE)
    nodes, rows, exposure = task.sample_nodes(SAMPLE_NODES, 2 * HELD_OUT_INFECTIONS), [], np.zeros(1)
    for training, heldout in splits(task, purpose=3):
        for hits, at_risk in training.map(lambda j: _node(training, heldout, constant, j), nodes):  # noqa: B023
            rows.append(hits)
            exposure = exposure + at_risk
        if sum(map(len, rows)) >= HELD_OUT_INFECTIONS / 3:
            break
    if not sum(map(len, rows)):
        return False
    hits, own = np.vstack(rows), np.zeros((FIRST_AGE + len(AGES) - 1, 2))
    own[BACKGROUND, 0], own[FIRST_AGE : None if task.model.lasting else FIRST_AGE + 1, 1] = 1, 1
    exposure, untied = np.asarray(exposure), np.arange(len(own)) != TIED
    as_fitted = _best_likelihood(task, hits @ own, exposure @ own)
    without_ties, free = (_best_likelihood(task, hits * used, exposure * used) for used in (untied, True))
    per_node = np.average(task.infections, weights=task.infections)
    clear = CHANCE + PER_INFECTION * len(hits)
    return without_ties - as_fitted > clear or free - without_ties > clear + UNKNOWN_PARENTS * len(hits) / per_node


def _node(training: Task, heldout: Task, constant: float, j: int) -> tuple[Array, Array]:
    """On the held-out cascades: a row for each infection of j, and each column's sum while j was at risk."""
    data, line = training.measure(j), heldout.timeline
    theta = NodeProgram(training, data).solve(constant * unit_penalty(training, data.n)).theta[: len(data.sources)]
    parents, theta = data.sources[theta > 0], theta[theta > 0]
    own = line.by_node[line.node_start[j] : line.node_start[j + 1]]
    until, row = line.end.copy(), np.full(len(line.end), -1)
    until[line.cascade[own]], infected = line.time[own], line.cascade[own[line.time[own] > 0]]
    row[infected] = np.arange(len(infected))

    hits, at_risk = np.zeros((len(infected), FIRST_AGE + len(AGES) - 1)), np.zeros(FIRST_AGE + len(AGES) - 1)
    rate, busy = (training.infections[j] + 0.5) / (data.n + 1), np.diff(line.start) / np.maximum(line.end, 1e-9)
    hits[:, BACKGROUND], at_risk[BACKGROUND] = rate, rate * until.sum()
    hits[:, BUSY], at_risk[BUSY] = rate * busy[infected], rate * until @ busy

    events = [line.by_node[line.node_start[i] : line.node_start[i + 1]] for i in parents]
    cause, weight = np.concatenate([own[:0], *events]), np.repeat(theta, list(map(len, events)))
    age, hit_row = until[line.cascade[cause]] - line.time[cause], row[line.cascade[cause]]
    at_risk[FIRST_AGE:] = weight @ (age[:, None] - AGES[:-1]).clip(0, np.diff(AGES))
    acts = (age > 0) | (age == 0) & (line.time[cause] > 0) & bool(line.tick)
    at_risk[TIED] = weight @ (acts & (line.time[cause] > 0)) * line.tick
    hit = acts & (hit_row >= 0)
    np.add.at(hits, (hit_row[hit], TIED + np.searchsorted(AGES, age[hit])), weight[hit])
    return hits, at_risk


def _best_likelihood(task: Task, hits: Array, at_risk: Array) -> float:
    """Over a non-negative factor for each column, by EM."""
    factors, at_risk = np.ones(len(at_risk)), at_risk + 1e-12
    for _ in range(EM_STEPS):
        factors *= (1 / task.model.link(hits @ factors)) @ hits / at_risk
    z = hits @ factors
    return float(np.log(task.model.link(z)).sum() - at_risk @ factors + z.sum() * task.timeline.tick)
