"""sparse-mle under the fading model: the partial likelihood, less an l1 penalty."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logit

from glcascade.estimators.base import Estimate, relative_threshold
from glcascade.estimators.penalised import Penalty
from glcascade.estimators.posterior.pairs import Pairs
from glcascade.estimators.tuning import best_clear_constant
from glcascade.models.fading.calendar import PresenceTable
from glcascade.models.fading.estimators.base import FadingEstimator, Start, current_fit, screened, start_from
from glcascade.models.fading.fade import N_CELLS
from glcascade.models.fading.likelihood import Explained, Extras, Fitted
from glcascade.models.fading.links import Links
from glcascade.problem.split import splits
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array, kernel
from glcascade.runtime.threads import off_main_thread

ROUNDS, TUNING_ROUNDS = 60, 4  # of theta and then the rest; along the path each penalty starts from the last
MAX_SWEEPS, TOLERANCE = 2000, 1e-4  # for the last solve, with the other parameters fixed
SETTLED = 0.005  # the change in the weights' shares of their sum at which the rounds stop


class FadingSparseMLE(FadingEstimator):
    options = (*FadingEstimator.options, "threshold", "lam", "constant")

    def merge(self, task: Task, plan: Start, estimate: Estimate) -> Estimate:
        return off_main_thread(lambda: self._fit(task, plan, estimate))

    def _fit(self, task: Task, start: Start, screening: Estimate) -> Estimate:
        settings = task.settings
        penalty = (
            Penalty(settings.constant or 0.0, settings.lam) if settings.penalty_given else self._tuned(task, start)
        )
        fit = _Alternation(task, start, screening)
        settled = fit.run(penalty, ROUNDS)
        residual, kept = fit.solve(penalty, MAX_SWEEPS), fit.theta > 0
        # Only ratios of hazards matter, so the part of the shrinkage that all weights share can be undone for free.
        scale = 1 + fit.theta @ fit.penalties(penalty)[fit.pairs.target] / max(fit.theta @ fit.cox.exposure, 1e-300)
        pairs = pd.DataFrame({"source": fit.pairs.source, "target": fit.pairs.target, "theta": scale * fit.theta})[kept]
        pairs = pairs.reset_index(drop=True)
        # Relative, since the unit of theta moves with the share that the penalty gives the background.
        pairs["selected"] = pairs["theta"] > relative_threshold(task, pairs["theta"].to_numpy())
        background = fit.cox.background.parameters.scaled(scale)
        lam = fit.penalties(penalty) / np.maximum(fit.cox.draws_at_risk, 1)
        nodes = screening.nodes.assign(
            intercept=background.activity, lam=lam, residual=residual, converged=residual <= TOLERANCE
        )
        choices = {"constant": penalty.constant} if penalty.lam is None else {"lam": penalty.lam}
        return Estimate(pairs, nodes, choices, Extras(fit.cox.fade, background, start.rival, fit.cox.presence), settled)

    def _tuned(self, task: Task, whole: Start) -> Penalty:
        split = next(splits(task, purpose=1), None)
        if split is None or not all(part.infections.any() for part in split):
            return Penalty(1.0)
        training, heldout = split
        start = start_from(training, whole.shape, PresenceTable.of(training.cascades, whole.background.table.presence))
        fit = _Alternation(training, start, self.fit_nodes(training, start, np.arange(task.cascades.n_nodes)))
        no_edges = Explained(fit.fitted(), heldout.cascades).log_likelihoods()
        largest = fit.largest_constant()

        def gains_at(constant: float) -> Array:
            fit.run(Penalty(constant), TUNING_ROUNDS)
            return Explained(fit.fitted(), heldout.cascades).log_likelihoods() - no_edges

        # All the cascades pull harder on a weight than these four fifths do, so no edges takes more than `largest`.
        return Penalty(best_clear_constant(largest / 2, gains_at) or 4 * largest)


def _shares(theta: Array) -> Array:
    """The penalty shrinks all weights in each round and the unit then restores them, so only their shares settle."""
    return theta / max(theta.sum(), 1e-300)


@dataclass
class _Alternation:
    task: Task
    start: Start
    screening: Estimate

    def __post_init__(self) -> None:
        self.cox, pairs = self.start.likelihood(self.task)[0], self.screening.pairs
        self._track(Pairs(self.task, pairs["source"].to_numpy(), pairs["target"].to_numpy()), np.zeros(len(pairs)))

    def _track(self, pairs: Pairs, theta: Array) -> None:
        self.pairs, self.theta = pairs, theta
        self.cox.track(pairs.source, pairs.target)
        self.cox.expose(theta)
        self.links = Links(self.cox.sets, self.cox.rows, pairs.source, pairs.target)
        self.reach = self.links.reach(self.cox.fade.table)

    def fitted(self) -> Fitted:
        cox, pairs, kept = self.cox, self.pairs, self.theta > 0
        rest = cox.background.parameters, cox.fade, cox.has_frailty, cox.presence
        return Fitted(pairs.source[kept], pairs.target[kept], self.theta[kept], *rest)

    def penalties(self, penalty: Penalty) -> Array:
        return np.array([penalty.total(self.task, n) for n in self.cox.draws_at_risk])

    def _hazards(self) -> tuple[Array, Array]:
        """Per row: from the background, and in all."""
        outside = self.cox.row_background()
        return outside, outside + np.bincount(self.links.row, self.theta[self.links.pair] * self.reach, len(outside))

    def largest_constant(self) -> float:
        """From this C up, every weight is zero."""
        pull = np.bincount(self.links.pair, self.reach / self._hazards()[0][self.links.row], len(self.pairs))
        unit = np.maximum(self.penalties(Penalty(1.0)), 1e-9)[self.pairs.target]
        return float(np.max((pull - self.cox.exposure) / unit, initial=1e-3))

    def solve(self, penalty: Penalty, sweeps: int) -> Array:
        """Coordinate descent with the other parameters fixed. Returns each node's violation of optimality."""
        cost = np.maximum(self.cox.exposure + self.penalties(penalty)[self.pairs.target], 1e-12)
        links = self.links.first, self.links.row, self.reach
        return _descend(self.pairs.start, *links, cost, self.task.model.cap, *self._hazards(), self.theta, sweeps)

    def run(self, penalty: Penalty, rounds: int) -> bool:
        """Whether theta settled within so many rounds."""
        for k in range(rounds):
            before = _shares(self.theta)
            self.solve(penalty, 3)
            change, (outside, hazard) = np.abs(_shares(self.theta) - before).sum(), self._hazards()
            share = self.theta[self.links.pair] * self.reach / hazard[self.links.row]
            self.cox.learn_background(outside / hazard)
            self.cox.learn_fade(np.bincount(self.links.cell, share, N_CELLS))
            self.theta *= self.cox.set_baseline(self.theta)
            self.reach = self.links.reach(self.cox.fade.table, share)
            if k % 8 == 2:  # once the fade has taken shape, and now and then after that
                self._screen_again()
            elif k > 3 and change <= SETTLED:
                return True
        return False

    def _screen_again(self) -> None:
        current, kept = current_fit(self.cox, self._hazards()[1], self.start.slab), self.theta > 0
        source, target, m = self.pairs.source[kept], self.pairs.target[kept], self.task.cascades.n_nodes
        known = Pairs(self.task, source, target)
        found = screened(self.task, self.cox, current, logit(self.start.density), np.arange(m), known)
        more = np.append(source, found.source), np.append(target, found.target)
        pairs = Pairs.with_reverses(self.task, *more, np.zeros(m, bool))
        self._track(pairs, pairs.spread(source, target, self.theta[kept]))


@kernel
def _descend(
    first_pair: Array, first_link: Array, row: Array, reach: Array, cost: Array, cap: float,
    outside: Array, hazard: Array, theta: Array, sweeps: int,
) -> Array:  # fmt: skip
    """Minimise cost . theta - sum(log hazard), node by node. A step is exact for a pair with one link."""
    residual = np.zeros(len(first_pair) - 1)
    for j in range(len(residual)):
        for _ in range(sweeps):
            residual[j] = 0.0
            for pair in range(first_pair[j], first_pair[j + 1]):
                pull, bend = 0.0, 1e-300
                for link in range(first_link[pair], first_link[pair + 1]):
                    need = reach[link] / max(hazard[row[link]], outside[row[link]])
                    pull, bend = pull + need, bend + need * need
                excess = pull / cost[pair] - 1
                moved = min(max(theta[pair] + excess * pull / bend, 0.0), cap) if pull > 0 else 0.0
                if moved != theta[pair]:
                    residual[j] = max(residual[j], abs(excess))
                    for link in range(first_link[pair], first_link[pair + 1]):
                        hazard[row[link]] += (moved - theta[pair]) * reach[link]
                    theta[pair] = moved
            if residual[j] <= TOLERANCE:
                break
    return residual
