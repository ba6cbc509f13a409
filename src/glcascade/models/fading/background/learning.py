"""The background on the cascades that it is being fitted to."""

from typing import Self

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.models.fading.background.audiences import FIRST_BETA, Audiences
from glcascade.models.fading.background.exposure import (
    SOURCE,
    Events,
    Weights,
    after_falls,
    lost_by_node,
    sum_at_risk,
    summed_weights,
)
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.background.rates import Rates
from glcascade.models.fading.background.timing import Tallies, Timing
from glcascade.models.fading.calendar import PresenceTable
from glcascade.models.fading.risk_sets import RiskSets
from glcascade.runtime.blocks import ONE_THREAD, Place
from glcascade.runtime.bulky import Bulky
from glcascade.runtime.compiling import Array

# The gamma priors of a node's overall rate and of a cascade's frailty count as so many infections. One is the
# exponential law, which lets either vary by orders of magnitude.
NODE_PRIOR, CASCADE_PRIOR = 1.0, 1.0
# In steps: alpha and beta are learned once the audiences have formed, and the sampler's draws are averaged after that.
# Learning them from the first step costs 0.003 of F1 where friends share topics.
FORMING, BURN_IN, AVERAGED = 4, 12, 8
OVERLAP_EVERY = 10  # steps. The nodes' overlaps change slowly, and cost nodes x cells


class BackgroundFit(Bulky):
    """`hazard` is each event's from the background, as it would be without that event.

    Otherwise a rare node, or a small cascade, would explain its own infections.
    """

    def __init__(
        self, cascades: Cascades, sets: RiskSets, first: Background, mixture: Array, seed: int = 0,
        table: PresenceTable | None = None, place: Place = ONE_THREAD,
    ) -> None:  # fmt: skip
        """From a `first` guess, or from a fit to some of the cascades."""
        self.sets = sets
        self._place = place
        self.threads = place.here
        self.table = PresenceTable.of(cascades) if table is None else table
        self.explained = sets.draws[sets.of_event] > 0
        self.age = first.age_bins(sets)
        self.events = events = Events.of(cascades, self.age[sets.of_event])
        self.events_by_node = np.diff(events.node_start)
        self._cascade_blocks, self._node_blocks = events.cascade_blocks(), events.node_blocks()
        self._streams = pd.Index([]) if cascades.streams is None else pd.factorize(cascades.streams)[1]

        self.rates: Rates
        if first.n_audiences == 1:
            self.rates = Rates.of_one_audience(events, first.activity, place)
        else:
            self.rates = Audiences(cascades, events, first, mixture, seed, place)
        self.ages, self.by_age = first.ages, first.by_age
        self.timing = Timing.first(len(first.ages) + 1) if first.learned is None else first.learned[1]
        self.frailty = np.ones(len(cascades))
        self._overlap = np.ones(cascades.n_nodes)  # see `PresenceTable.node_overlaps`
        self._unit = 1.0  # of `rates`, `level` and `at_risk`, so that a change of unit copies no rate
        self.formed = first.learned is not None
        self.steps = 0  # of the sampler, since the last start
        self._calls = 0  # of `_learn_overlaps`
        self._refresh()
        self.hazard = self.plain_hazard

    def _refresh(self) -> None:
        """After a change in mu, b or the overlaps."""
        self._mass = self.rates.mass(self._if_present(self.by_age))
        self._sum_at_risk()

    def _if_present(self, by_age: Array) -> Array:
        """In sums over risk sets, a node counts by its overlap."""
        return by_age * self._overlap[:, None] if self.table else by_age

    def _sum_at_risk(self) -> None:
        """`level` is each event's pi . mu, and `at_risk` the total over each risk set, before the frailty."""
        self.level, self.at_risk = self.rates.levels(), np.empty(len(self.age))
        present = self.level * self._overlap[self.events.node]

        def fill(run: slice) -> None:
            whole = self.rates.mixture[run] @ self._mass.T
            sum_at_risk(self.sets, self.age, run.start, run.stop, present, self.by_age, whole, self.at_risk)

        self.threads.map(fill, self._cascade_blocks)

    def _learn_overlaps(self, rivals: Array) -> None:
        if self.table and self._calls % OVERLAP_EVERY == 0:
            self._overlap = self.table.node_overlaps(self.sets, self.sets.draws / (self.at_risk + rivals))
            self._refresh()
        self._calls += 1

    def copy(self) -> Self:
        """With its arrays at hand. None is ever changed in place, so the two can share them."""
        other = self.at_hand()
        other.rates = other.rates.copy()
        return other

    def restarted(self) -> Self:
        """A copy that is to meet edges, so its draws so far will be forgotten."""
        other = self.copy()
        other.steps = 0
        return other

    @property
    def parameters(self) -> Background:
        """They are put away."""
        alpha, beta = np.ones((1 + len(self._streams), 1)), FIRST_BETA
        if isinstance(self.rates, Audiences):
            alpha, beta = self.rates.alpha, self.rates.beta
        rate = self.rates.gathered(self._unit)
        return Background(rate, self.by_age, self.ages, alpha, self._streams, (beta, self.timing)).put_away(self._place)

    @property
    def is_ready(self) -> bool:
        """Whether enough draws have been averaged."""
        return not isinstance(self.rates, Audiences) or self.steps >= BURN_IN + AVERAGED

    @property
    def total(self) -> Array:
        """Per risk set."""
        return (self._unit * self.frailty)[self.sets.cascade] * self.at_risk

    @property
    def plain_hazard(self) -> Array:
        """Each event's, with the event left in."""
        return self.level * self._factors()

    def _factors(self) -> Array:
        """Each event's g b."""
        events = self.events
        return (self._unit * self.frailty)[events.cascade] * self.by_age[events.node, events.age]

    def scale(self, factor: float) -> None:
        self._unit, self.hazard = factor * self._unit, factor * self.hazard

    def learn(self, share: Array, from_edges: Array | float, frailty: bool = True) -> None:
        """One step, from the part of each event that the background explains, and the edges' total per risk set.

        pi, b, mu and g are updated in turn. Were they updated at once, each would correct the same error.
        """
        # The sources are a draw too, from the background alone.
        rivals = (self.age != SOURCE) * from_edges / (self._unit * self.frailty)[self.sets.cascade]
        if not isinstance(self.rates, Audiences):
            self._learn_overlaps(rivals)
            self._learn_one_audience(share, self._weights(rivals))
        elif not self.is_ready:  # after that the sampler would wander for ever, so its mean is held
            self.steps += 1
            self._learn_overlaps(rivals)
            self._learn_mixtures(self.rates, share, self._weights(rivals))
            self._learn_audiences(self.rates, share, self._weights(rivals))
        self.hazard = self._unit * self._left_out
        if frailty:
            self._learn_frailty(share * self.explained, from_edges)

    def _weights(self, rivals: Array) -> Weights:
        weight = np.diff(self.sets.first) / (self.at_risk + rivals)
        return summed_weights(self.sets, self.age, weight, self.by_age.shape[1])

    def _after_falls(self, weights: Weights) -> Array:
        def of_some(run: slice) -> Array:
            return after_falls(self.events, weights, run.start, run.stop, self.by_age)

        return np.concatenate(self.threads.map(of_some, self._cascade_blocks)) * self._overlap[self.events.node]

    def _learn_timing(self, share: Array, weights: Weights, by_audience: Array) -> tuple[Array, Array, Array]:
        """The new b; each node's events in each bin, if b were one; and each event's b without itself."""
        events, expected = self.events, self.rates.expected(by_audience)
        by_age, left_out = self.by_age.copy(), np.ones(len(share))

        def learn(nodes: slice) -> Tallies | None:
            lost = lost_by_node(events, weights, nodes.start, nodes.stop, self.level)
            expected[nodes] = np.maximum(expected[nodes] - lost, 0) * self._overlap[nodes, None]
            if not len(self.ages):
                return None
            own = events.by_node[events.node_start[nodes.start] : events.node_start[nodes.stop]]
            rows = own[self.explained[own]]
            seen = events.node[rows].astype(np.int64) - nodes.start, events.age[rows] - 1, share[rows]
            tallies, by_age[nodes, 1:], left_out[rows] = self.timing.of_nodes(expected[nodes, 1:], *seen)
            return tallies

        tallies = self.threads.map(learn, self._node_blocks)
        if len(self.ages):
            self.timing = Timing.of([each for each in tallies if each])
        return by_age, expected, left_out

    def _overall_rates(self, share: Array, exposure: Array) -> tuple[Array, Array]:
        """mu_j; and for each event, the part of its node's that it makes up itself."""
        count = np.bincount(self.events.node, share, len(exposure)) + NODE_PRIOR
        rate = count / (exposure + NODE_PRIOR * (exposure.sum() + 1e-300) / (share.sum() + 1))
        return rate, share / count[self.events.node]

    def _learn_one_audience(self, share: Array, weights: Weights) -> None:
        self.by_age, expected, left_out = self._learn_timing(share, weights, weights.by_cascade.T @ self.rates.mixture)
        exposure = np.einsum("ja,ja->j", expected[:, 1:], self.by_age[:, 1:]) / self.rates.activity
        rate, own = self._overall_rates(share * self.explained, exposure)
        self.rates.set_activity(rate)
        self._left_out = left_out * (1 - own) * rate[self.events.node]
        self._refresh()

    def _learn_mixtures(self, audiences: Audiences, share: Array, weights: Weights) -> None:
        from_edges = self.hazard * (1 / np.maximum(share, 1e-12) - 1) / self._factors()
        audiences.draw(from_edges, 1 / max(2, self.steps - BURN_IN))
        audiences.learn_mixtures(weights.by_cascade, self._mass, self._after_falls(weights))
        self._sum_at_risk()

    def _learn_audiences(self, audiences: Audiences, share: Array, weights: Weights) -> None:
        node, by_audience = self.events.node, weights.by_cascade.T @ audiences.mixture
        exposure = audiences.expose(self._if_present(self.by_age), by_audience, self._after_falls(weights))
        self.by_age, expected, left_out = self._learn_timing(share, weights, by_audience)
        # Some nodes start many cascades and join few, so a source tells only which audiences its node is in.
        sources = np.bincount(node[~self.explained], minlength=len(expected))
        best = (sources + NODE_PRIOR) / (expected[:, SOURCE] + NODE_PRIOR)
        self.by_age[:, SOURCE] = np.sqrt(self.by_age[:, SOURCE] * best)  # half a step, since mu moves too

        overall, own = self._overall_rates(share, exposure)
        # The sampler left each event out of n_kj, and this leaves it out of the mu_j that n_kj is pulled towards.
        pull = audiences.beta / (audiences.beta + overall * exposure / by_audience.shape[1])
        self._left_out = left_out * audiences.lift * audiences.activity[node] * (1 - own * pull[node])
        self.formed = self.formed or self.steps > FORMING
        audiences.learn_rates(overall, with_priors=self.formed)
        self._refresh()

    def _learn_frailty(self, share: Array, from_edges: Array | float) -> None:
        """Only the contrast with the edges tells of g: the score of log g is the sum of share - expected share."""
        sets, n, cascade, total = self.sets, len(self.frailty), self.events.cascade, self.total
        expected = (total / (total + from_edges))[sets.of_event] * self.explained
        score = share - expected
        information = np.bincount(cascade, score**2, n)
        count = np.bincount(cascade, share, n) + CASCADE_PRIOR
        frailty = count / (np.bincount(cascade, expected, n) / self.frailty + CASCADE_PRIOR)
        # Only g mu is identified. The prior's mean is one, and holding g to it keeps the two from drifting apart.
        self.frailty = frailty / frailty.mean()
        self.scale(frailty.mean())
        # One Newton step takes each event out. Its count alone would not do, since its exposure follows g too.
        others = information[cascade] - score**2 + CASCADE_PRIOR
        self.hazard = self.hazard * self.frailty[cascade] * np.exp(-score / others)
