"""How well a fit predicts cascades that it has not seen, against the same model with no edges."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from glcascade.models import model_of
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.split import CLEAR_ERRORS, clear_errors, is_clear
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread

SAMPLE_NODES, SAMPLE_INFECTIONS = 1000, 50_000  # on large data the gain is judged on a sample of nodes
GROUPS = 20  # of cascades, over which the standard error is taken where the likelihood is summed by node
# If the background is true, the likelihood ratio has mean one, and so by Markov's inequality it seldom reaches 20.
LEAST_GAIN = np.log(20)


class Validation(NamedTuple):
    """Log-likelihoods per held-out infection, with time in the data's own unit."""

    log_likelihood: float
    baseline: float  # the same model with no edges
    n_cascades: int  # of a log: blocks of time
    n_infections: int

    @property
    def gain(self) -> float:
        return self.log_likelihood - self.baseline


class HeldOut(NamedTuple):
    """All that the second fit is for."""

    validation: Validation | None = None
    standard_error: float = np.inf  # of the gain, over cascades
    shares: tuple[float, ...] = ()  # of the parts of a prediction
    by_order: bool | None = None  # whether a clear gain is clearly smaller once each cascade's nodes are shuffled
    # Whether the edges tell who is next better than audiences do. None where `validation` already asks that.
    beats_likeness: bool | None = None
    # False if the edges failed on the latest fifth. The figures above are then from other parts of the data too.
    acts_lately: bool | None = None
    changed_at: str | None = None  # about when the network changed, if it clearly did, as the input gave its times
    # Nodes are positions. See single_nodes.py.
    left_out: int | None = None  # of the figures above, since its loss hid the gain of all others
    only_into: int | None = None  # the one node whose events the edges help to predict

    @property
    def beats_baseline(self) -> bool:
        scores = self.validation
        if scores is None:
            return False
        by_chance = clear_errors(scores.n_cascades) * self.standard_error
        return bool(scores.gain > by_chance and scores.gain * scores.n_infections > LEAST_GAIN)

    @property
    def better(self) -> bool:
        """Whether there is evidence of a network."""
        return self.beats_baseline and self.beats_likeness is not False

    @property
    def chance_despite_failing(self) -> float:
        """That there is a network after all: from odds of 1 to 20, and the most that the gain can say for one."""
        errors = 0.0
        if self.validation is not None and self.standard_error > 0 and self.beats_likeness is not False:
            errors = np.clip(self.validation.gain / self.standard_error, 0, CLEAR_ERRORS)
        return float(expit(errors**2 / 2 - LEAST_GAIN))


@dataclass(eq=False)
class Trial:
    """A fit to the training part of one fold, and its scores on the rest. Each score is computed on first use."""

    fitted: FittedModel
    unseen: Task
    asked: slice  # the unseen cascades on which who is next is scored
    left_out: int | None = None  # a node whose events `scores` leaves out

    @cached_property
    def who_is_next(self) -> Array:
        """See `Model.who_is_next`."""
        return off_main_thread(lambda: model_of(self.unseen).who_is_next(self.fitted, self.unseen.cascades[self.asked]))

    @cached_property
    def scores(self) -> Array:
        """See `Model.log_likelihoods`."""
        return log_likelihoods(self.fitted, self.unseen, self.nodes, GROUPS)

    @cached_property
    def scores_out_of_order(self) -> Array | None:
        """The same once the order of the events has been spoiled, if the model has a way to do that."""
        rng = np.random.default_rng(self.unseen.settings.seed)
        spoiled = model_of(self.unseen).out_of_order(self.unseen.cascades, rng)
        if spoiled is None:
            return None
        return log_likelihoods(self.fitted, replace(self.unseen, cascades=spoiled), self.nodes, GROUPS)

    @cached_property
    def nodes(self) -> Array:
        """Those whose events are scored."""
        return self._sample if self.left_out is None else self._sample[self._sample != self.left_out]

    @cached_property
    def _sample(self) -> Array:
        """A draft that has not fitted every node says which it has."""
        table = self.fitted.estimate.nodes
        nodes = np.flatnonzero(table["is_fitted"]) if "is_fitted" in table else np.arange(self.fitted.n_nodes)
        m, infections = len(nodes), self.fitted.task.infections.sum() + self.unseen.infections.sum()
        if m <= SAMPLE_NODES or infections <= SAMPLE_INFECTIONS or not model_of(self.unseen).scores_node_by_node:
            return nodes
        size = max(SAMPLE_NODES, m * SAMPLE_INFECTIONS // infections)
        return nodes[np.random.default_rng(self.unseen.settings.seed).choice(m, size, replace=False)]


def log_likelihoods(fitted: FittedModel, task: Task, nodes: Array, n_groups: int = 1) -> Array:
    """See `Model.log_likelihoods`."""
    return off_main_thread(lambda: model_of(task).log_likelihoods(fitted, task, nodes, n_groups))


def gains_of(trials: list[Trial], without: Array | None = None) -> Array:
    """Per group of held-out events: the log-likelihood that the edges add, perhaps `without` some nodes' events.

    The nodes' gains do not add up, since the baseline is the best of several on just the nodes that are scored.
    """

    def scores(trial: Trial) -> Array:
        if without is None:
            return trial.scores
        return log_likelihoods(trial.fitted, trial.unseen, np.setdiff1d(trial.nodes, without), GROUPS)

    fitted, baseline, _ = np.vstack([scores(trial) for trial in trials]).T
    return fitted - baseline


def pooled(trials: list[Trial]) -> HeldOut:
    """The check, from one candidate's trials on some folds. It does not yet say whether the order matters."""
    fitted, baseline, infections = np.vstack([trial.scores for trial in trials]).T
    total = infections.sum()
    if not total:
        return HeldOut()
    n_cascades = sum(model_of(trial.unseen).count_held_out(trial.unseen.cascades) for trial in trials)
    validation = Validation(float(fitted.sum() / total), float(baseline.sum() / total), n_cascades, int(total))
    gains = fitted - baseline
    error = np.inf
    if np.count_nonzero(infections) > 1:
        residual = gains - validation.gain * infections
        error = np.sqrt(len(residual)) * residual.std(ddof=1) / total
    return HeldOut(validation, float(error), left_out=trials[0].left_out)


def order_matters(trials: list[Trial]) -> bool | None:
    """A likeness of any form, which the background may lack, helps as much in one order as in another."""
    scores = [trial.scores_out_of_order for trial in trials if trial.scores_out_of_order is not None]
    if not scores:
        return None
    fitted, baseline, _ = np.vstack(scores).T
    return is_clear(gains_of(trials) - (fitted - baseline))
