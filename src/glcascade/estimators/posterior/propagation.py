"""Sweeps of messages over a whole network, with the prior learned between them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from glcascade.estimators.base import Estimate
from glcascade.estimators.posterior.messages import DAMPING, NODE_TOLERANCE
from glcascade.estimators.posterior.network import Graph
from glcascade.estimators.posterior.pairs import Beliefs, Learned, Pairs, density
from glcascade.estimators.posterior.prior import learned_odds
from glcascade.estimators.posterior.selection import expected_errors, select
from glcascade.estimators.posterior.slab import Slab
from glcascade.runtime.compiling import Array
from glcascade.runtime.spread import looked_up, partwise, placed_like, replaced, sums_by
from glcascade.runtime.threads import with_bar

MAX_SWEEPS = 100  # several times what the study's graphs take
DRAFT_SWEEPS = 20  # for a fit that is only to predict
UNDAMPED_SWEEPS = 20  # damping after these saves a fifth of the sweeps on few cice cascades
TOLERANCE = 5e-3  # on the change in probabilities per expected edge: below what F1's second digit shows
# Most pairs are far from being edges, and so is most of the work. A pair whose log odds are below UNLIKELY (2%),
# or whose node has settled, is updated in one sweep out of REST.
UNLIKELY, REST = -4.0, 5
INTERVAL_FLOOR = 0.05  # less likely pairs get no interval, unless they are selected
INTERVAL_POINTS = 4  # an interval's ends need a grid so many times finer than the messages do


class Propagation:
    """The one loop of every posterior. A model brings its `Graph`, and whatever else it learns between sweeps.

    If the pairs are spread over workers, then so is every array over them.
    """

    def __init__(self, pairs: Pairs, network: Graph, slab: Slab, log_odds: Array) -> None:
        self.network = network
        self.slab = slab
        self.sweeps = 0
        self.untracked = 0.0  # the expected number of edges among all other pairs
        self._begin(pairs, placed_like(pairs.source, log_odds), pairs.filled(0.0))

    def _begin(self, pairs: Pairs, log_odds: Array, probability: Array) -> None:
        self.pairs = pairs
        self.log_odds = log_odds
        self.probability = probability
        self.residual = np.ones(len(pairs.start) - 1)
        self.change = np.inf  # in the last sweep, per expected edge
        self._counts = np.zeros(len(self.slab.theta))  # of expected edges at each weight, in the last sweep
        self._learned: Learned = {}
        self._kept: dict[str, Array] = {}
        turn = np.random.default_rng(pairs.task.settings.seed).integers(REST, size=len(pairs), dtype=np.int8)
        self._turn = placed_like(pairs.source, turn)

    @property
    def density(self) -> float:
        return density(self.probability, self.pairs.possible[1].sum(), self.untracked)

    @property
    def theta(self) -> Array:
        """Each pair's posterior mean."""
        return self.probability * self.network.mean

    def run(
        self,
        most: int,
        tolerance: float = TOLERANCE,
        learn_rest: Callable[[], None] | None = None,
        may_stop: Callable[[], bool] = lambda: True,
    ) -> bool:
        """Sweep, learn the prior, and learn the rest of the model, by turns. Returns whether that settled."""
        for _ in with_bar(range(most), most, "posterior" if self.pairs.task.settings.progress else None):
            self.sweep()
            if self.change <= tolerance and may_stop():
                break
            self._learn_prior()
            if learn_rest is not None:
                learn_rest()
        return bool(self.change <= tolerance)

    def track(self, pairs: Pairs, kept: Array, stayed: Array) -> None:
        """Go on with other pairs. The old ones that are `kept` are the new ones that `stayed`."""
        log_odds = replaced(pairs.filled(logit(self.density)), stayed, self.log_odds[kept])
        probability = replaced(pairs.filled(0.0), stayed, self.probability[kept])
        self._begin(pairs, log_odds, probability)

    def rescale(self, unit: float, limits: tuple[float, float], exposure: Array) -> None:
        """Theta has a new unit and new limits, and each node a new `exposure` as a source.

        A node that was seldom infected had few chances to show its edges, so some of its untracked pairs are edges.
        """
        self.slab = replace(self.slab.scaled(unit), limits=limits)
        others = np.maximum(self.pairs.possible[0] - self.pairs.n_from, 0)
        never_fired = [others @ np.exp(-theta * exposure) for theta in self.slab.theta]
        self.untracked = float(self.density * (self.slab.mass @ never_fired))

    def sweep(self, all_pairs: bool = False) -> None:
        target, m = self.pairs.target, len(self.residual)
        self.sweeps += 1
        is_likely = self.log_odds + self.network.evidence > UNLIKELY
        awake = is_likely & looked_up(self.residual > 2 * TOLERANCE, target) | (all_pairs or np.isinf(self.change))
        due = partwise(np.where, awake, np.uint8(1), np.uint8(REST) * (self._turn == self.sweeps % REST))
        self._counts = self.network.sweep(self.slab, self.log_odds, due, DAMPING * (self.sweeps > UNDAMPED_SWEEPS))

        before, self.probability = self.probability, expit(self.log_odds + self.network.evidence)
        change = np.abs(self.probability - before)
        self.residual = sums_by(target, change, m) / np.maximum(sums_by(target, self.probability, m), 1)
        self.change = change.sum() / max(self.probability.sum(), 1)

    def _learn_prior(self) -> None:
        self.slab = self.slab.updated(self._counts)
        evidence = self.network.evidence
        beliefs = Beliefs(self.probability, evidence, self.untracked, self._learned, self.sweeps, self._kept)
        self.log_odds, self._learned = learned_odds(self.pairs, beliefs)

    def draft(self, nodes: pd.DataFrame) -> Estimate:
        """The beliefs as they stand, with no intervals, and with the prior odds from which to resume."""
        columns = {"source": self.pairs.source, "target": self.pairs.target, "theta": self.theta}
        columns |= {"log_odds": self.log_odds, "selected": self.probability > 0.5}
        return Estimate(_table(columns), nodes)

    def estimate(self, nodes: pd.DataFrame, settled: bool = True) -> Estimate:
        """Finish the nodes that are still moving, under the prior as it stands, and choose the edges."""
        task = self.pairs.task
        self.probability, self.residual = self.network.settle(self.slab, self.log_odds, self.probability, self.residual)
        threshold, fdr = (task.settings.threshold or 0.0) * task.theta_unit, task.settings.fdr
        wanted = select(self.probability, fdr, self.untracked) | (self.probability > INTERVAL_FLOOR)
        mean, low, high, strong = self.network.summarise(self.slab.refined(INTERVAL_POINTS), wanted, threshold)
        probability = self.probability * strong if threshold else self.probability
        selected = select(probability, fdr, self.untracked) & wanted
        pairs = {"source": self.pairs.source, "target": self.pairs.target, "theta": self.probability * mean}
        pairs |= {"theta_if_edge": mean, "theta_low": low, "theta_high": high}
        choices = expected_errors(probability, selected, self.untracked)
        choices |= {"reciprocity": 0.0} | self._learned | {"sweeps": self.sweeps}
        nodes = nodes.assign(residual=self.residual, converged=self.residual <= NODE_TOLERANCE)
        table = _table(pairs | {"probability": probability, "selected": selected})
        return Estimate(table, nodes, choices, settled=bool(settled))


def _table(columns: dict[str, Array]) -> pd.DataFrame:
    return pd.DataFrame({name: np.asarray(column) for name, column in columns.items()}, copy=False)
