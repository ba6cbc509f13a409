"""Sweeps of messages, by turns with the background, the fade and the baseline hazard."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from glcascade.estimators.base import Estimate
from glcascade.estimators.posterior.pairs import Pairs
from glcascade.estimators.posterior.propagation import Propagation
from glcascade.estimators.posterior.slab import weakest_edge
from glcascade.models.fading.estimators.base import (
    LIMITS,
    Start,
    current_fit,
    first_screening,
    least_odds,
    screened,
    within_room,
)
from glcascade.models.fading.likelihood import Extras
from glcascade.models.fading.network import FadingNetwork
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.runtime.memory import return_freed_memory
from glcascade.runtime.spread import looked_up, partwise, replaced


class Schedule(NamedTuple):
    """In sweeps."""

    screen_after: tuple[int, ...]
    prune_after: int  # by then the last candidates have competed. With no pruning, F1 on exact draws falls by 0.006


# The first screening knows no fade and no edges. By these sweeps it has first a rough fade, then a good one.
SCREEN_AFTER = (3, 8)
AFRESH, RESUMED = Schedule(SCREEN_AFTER, 11), Schedule((1,), 4)
# The reverse of a likelier pair is tracked for its sake. With none, F1 on small data with topics falls by 0.01.
WITH_REVERSE = 0.005
# The background and the prior are learned until a sweep moves the probabilities by less than this per expected edge.
# What is left by then is a slow trade of background for weak edges, which predict alike.
LEARNED = 0.015


class Alternation:
    def __init__(self, task: Task, start: Start, screening: pd.DataFrame | None = None) -> None:
        """`screening` has the first pairs, if they have been sought already."""
        # Among mutual edges a lost event fakes a triangle, and the data that call for fading have often lost some.
        self.task = task = task.with_settings(clustering=bool(task.settings.clustering))
        return_freed_memory(task.cascades.n_events)
        self.cox, unit = start.likelihood(task)
        self.network = FadingNetwork(task, self.cox)
        pairs, theta = self._first_pairs(start, screening)
        if start.pairs is None:
            slab, log_odds = start.slab, pairs.filled(logit(start.density))
        else:
            slab, log_odds, theta = start.slab.scaled(unit), np.array(start.pairs["log_odds"]), unit * theta
        self.network.track(pairs, theta, np.zeros(0, bool), np.zeros(len(pairs), bool))
        self.propagation = Propagation(pairs, self.network, slab, log_odds)
        self.schedule = AFRESH if start.pairs is None else RESUMED
        if start.pairs is not None:
            self._set_baseline(theta, self.network.shares()[2])

    def _first_pairs(self, start: Start, screening: pd.DataFrame | None) -> tuple[Pairs, Array]:
        """With a first guess at theta."""
        if screening is None:
            found = first_screening(self.task, start, self.cox, np.arange(self.cox.n_nodes))
            return Pairs(self.task, found.source, found.target), found.theta
        # For a read-only array, the screening would be compiled again.
        source, target, theta = (np.array(screening[column]) for column in ("source", "target", "theta"))
        return self.network.placed(Pairs(self.task, source, target)), theta

    def run(self, most: int) -> bool:
        """Whether all settled within so many sweeps."""
        return self.propagation.run(most, LEARNED, self._learn_rest, self._may_stop)

    def _may_stop(self) -> bool:
        return self.propagation.sweeps > self.schedule.screen_after[-1] + 1 and self.cox.background.is_ready

    def _learn_rest(self) -> None:
        self._update_rest()
        if self.propagation.sweeps in self.schedule.screen_after:
            self._track_again(screen=True)
        elif self.propagation.sweeps == self.schedule.prune_after:
            self._track_again(screen=False)

    def polish(self, most: int) -> None:
        """Sweep on with the prior held, and with costs that let the other parameters give way to each weight.

        These costs make the probabilities truer, but a prior learned under them would creep towards a dense graph.
        Without the polish, F1 on a faint network falls by 0.02.
        """
        cox, propagation = self.cox, self.propagation
        for _ in range(most):
            share = self.network.shares()[0]
            self.network.set_costs(*cox.saturating_costs(propagation.theta, share, propagation.pairs.target))
            propagation.sweep(all_pairs=True)
            if propagation.change <= LEARNED:
                break
            self._update_rest()

    def draft(self, nodes: pd.DataFrame) -> Estimate:
        """The fit as it stands, with what it takes to resume."""
        propagation, background = self.propagation, self.cox.background.parameters
        extras = Extras(
            self.cox.fade, background, presence=self.cox.presence, prior=(propagation.slab, propagation.density)
        )
        return replace(propagation.draft(nodes.assign(intercept=background.activity)), extras=extras)

    def _update_rest(self) -> None:
        background, caused, tied = self.network.shares()
        self.cox.learn_background(background)
        self.cox.learn_fade(caused)
        self._set_baseline(self.propagation.theta, tied)

    def _set_baseline(self, theta: Array, tied_shares: Array) -> None:
        unit = self.cox.set_baseline(theta)
        self.network.refresh(tied_shares, unit, LIMITS[1])
        weakest = max(weakest_edge(self._standard_error(), at_most=1.0), LIMITS[0])
        self.propagation.rescale(unit, (weakest, LIMITS[1]), self.cox.source_exposure)

    def _standard_error(self) -> float:
        """Of theta at zero, for a pair of average nodes: the root of the target's hazard over the source's exposure."""
        cox = self.cox
        active, rows = cox.source_exposure > 0, cox.sets.of_event[cox.rows.sample]
        if not (active.any() and len(rows)):
            return 0.0
        hazard = np.median(cox.sets.draws[rows] / cox.baseline[rows]) / active.sum()
        return float(np.sqrt(hazard / cox.source_exposure[active].mean()))

    def _track_again(self, screen: bool) -> None:
        """Drop the pairs that have no chance; and if asked to `screen`, add those that the current fit lacks most."""
        tracked = self.network.placed(self._worth_tracking(screen))
        return_freed_memory(self.task.cascades.n_events)
        kept, stayed = self.propagation.pairs.in_both(tracked)
        theta = replaced(tracked.filled(0.0), stayed, self.propagation.theta[kept])
        self.network.track(tracked, theta, kept, stayed)
        self.propagation.track(tracked, kept, stayed)

    def _worth_tracking(self, screen: bool) -> Pairs:
        cox, old, pairs = self.cox, self.propagation, self.propagation.pairs
        odds, n_rows = old.log_odds + self.network.evidence, np.diff(cox.rows.first)
        kept = odds > looked_up(least_odds(n_rows), pairs.target)
        columns = [column[kept] for column in (pairs.source, pairs.target, odds, old.probability > WITH_REVERSE)]
        if screen:
            current = current_fit(cox, self.network.hazard(), old.slab)
            found = screened(self.task, cox, current, logit(old.density), np.arange(cox.n_nodes), pairs)
            new = found.source, found.target, found.log_odds, partwise(np.zeros_like, found.source, dtype=bool)
            columns = [partwise(np.append, *both) for both in zip(columns, new, strict=True)]
            del current, found, new
        source, target, odds, likely = columns
        best = partwise(within_room, target, odds, n_rows=n_rows)
        return Pairs.with_reverses(self.task, source[best], target[best], cox.draws_at_risk > 0, likely[best])
