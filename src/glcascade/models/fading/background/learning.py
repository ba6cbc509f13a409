"""The background on the cascades that it is being fitted to."""

import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.cascades import Cascades
from glcascade.models.fading.background import audiences
from glcascade.models.fading.background.parameters import SOURCE, Background, levels, sum_at_risk, time_not_at_risk
from glcascade.models.fading.background.timing import Timing, age_bins
from glcascade.models.fading.risk_sets import RiskSets
from glcascade.runtime.compiling import Array

# The gamma priors of a node's overall rate and of a cascade's frailty count as so many infections. One is the
# exponential law, which lets either vary by orders of magnitude.
NODE_PRIOR, CASCADE_PRIOR = 1.0, 1.0
# The frailty's prior is cut off at its first percentile. Only ratios of hazards count, so in a cascade of rare nodes
# the frailty and their edges' probabilities could otherwise sink together without end.
LEAST_FRAILTY = 0.01
# In steps: alpha and beta are learned once the audiences have formed, and the sampler's draws are averaged after that.
FORMING, BURN_IN, AVERAGED = 4, 12, 8


class _Exposures(NamedTuple):
    """Sums of baseline x frailty over the risk sets, as if every node stayed at risk; and what infections took off."""

    by_cascade: Array  # cascades x bins of age
    by_audience: Array  # bins x audiences, weighted by pi
    lost: sparse.csr_array  # cascades x nodes, weighted by b
    lost_by_age: Array  # nodes x bins, weighted by pi . mu


class BackgroundFit:
    """`hazard` is each event's from the background, as it would be without that event.

    Otherwise a rare node, or a small cascade, would explain its own infections.
    """

    def __init__(
        self, cascades: Cascades, sets: RiskSets, n_audiences: int = 1, early_birds: bool = False, seed: int = 0
    ) -> None:
        m, n, self.sets = cascades.n_nodes, len(cascades), sets
        self.cascade, self.node = cascades.cascade, cascades.node
        self.explained = sets.draws[sets.of_event] > 0
        ages = age_bins(cascades.time[self.explained]) if early_birds else np.zeros(0)
        seen = np.bincount(self.node, minlength=m) + 1.0
        self.stream: Array | None = None
        streams = pd.Index([])
        if cascades.streams is not None:
            self.stream, streams = pd.factorize(cascades.streams)
        alpha = np.full((1 + len(streams), n_audiences), audiences.FIRST_ALPHA / n_audiences)
        rate = np.repeat(seen[:, None] / seen.sum(), n_audiences, axis=1)
        self.parameters = Background(rate, np.ones((m, len(ages) + 2)), ages, alpha, streams)

        self.age, self.timing = self.parameters.age_bins(sets), Timing.first(len(ages) + 1)
        self.frailty, self.mixture = np.ones(n), np.full((n, n_audiences), 1 / n_audiences)
        self.alpha, self.beta = self.parameters.priors(cascades), audiences.FIRST_BETA
        self.steps, self.formed = 0, False
        if n_audiences > 1:
            self.sampler = audiences.Sampler.first(self.cascade, self.node, (n, m, n_audiences), seed)
        self._refresh()
        self.hazard = self.level

    def _refresh(self) -> None:
        """`at_risk` is the background's total over each risk set, before the frailty."""
        parameters = self.parameters
        self.level = levels(self.cascade, self.node, self.mixture, parameters.rate)
        self.at_risk = sum_at_risk(self.sets, self.age, self.level, parameters.by_age, self.mixture @ parameters.mass.T)

    def restarted(self) -> Self:
        """A copy that is to meet edges, so its draws so far will be forgotten. No array is ever changed in place."""
        other = copy.copy(self)
        other.steps = 0
        return other

    @property
    def is_ready(self) -> bool:
        """Whether enough draws have been averaged."""
        return self.parameters.n_audiences == 1 or self.steps >= BURN_IN + AVERAGED

    @property
    def total(self) -> Array:
        """Per risk set."""
        return self.frailty[self.sets.cascade] * self.at_risk

    @property
    def plain_hazard(self) -> Array:
        """Each event's, with the event left in."""
        return self.level * self._factors()

    def _factors(self) -> Array:
        """Each event's g b."""
        return self.frailty[self.cascade] * self.parameters.by_age[self.node, self.age[self.sets.of_event]]

    def scale(self, factor: float) -> None:
        self.parameters = self.parameters.scaled(factor)
        self.level, self.at_risk, self.hazard = factor * self.level, factor * self.at_risk, factor * self.hazard

    def learn(self, share: Array, from_edges: Array | float, frailty: bool = True) -> None:
        """One step, from the part of each event that the background explains, and the edges' total per risk set.

        pi, b, mu and g are updated in turn. Were they updated at once, each would correct the same error.
        """
        if self.parameters.n_audiences == 1:
            self._learn_one_audience(share, self._exposures(from_edges))
        elif self.is_ready:  # the sampler would wander for ever, so its mean is now held while the edges settle
            self.hazard = self._left_out * self.level
        else:
            self.steps += 1
            self._learn_mixtures(share, self._exposures(from_edges))
            self._learn_audiences(share, self._exposures(from_edges))
            self._left_out: Array = self.hazard / self.level
        if frailty:
            self._learn_frailty(share * self.explained, self.sets.draws / (self.total + from_edges))

    def _exposures(self, from_edges: Array | float) -> _Exposures:
        sets, (m, n_bins), n = self.sets, self.parameters.by_age.shape, len(self.frailty)
        # The sources are a draw too, from the background alone.
        competing = self.at_risk + (self.age != SOURCE) * from_edges / self.frailty[sets.cascade]
        weight = np.diff(sets.first) / competing
        by_cascade = np.bincount(sets.cascade * np.int64(n_bins) + self.age, weight, n * n_bins).reshape(n, n_bins)
        lost, lost_by_age = time_not_at_risk(sets, self.age, weight, self.level, self.parameters.by_age)
        lost = sparse.csr_array((lost, self.node, sets.start), (n, m))
        return _Exposures(by_cascade, by_cascade.T @ self.mixture, lost, lost_by_age)

    def _learn_timing(self, share: Array, exposures: _Exposures) -> tuple[Array, Array]:
        """The new b, and the events that each node would have in each bin if b were one. `hazard` becomes b."""
        old, rows, self.hazard = self.parameters, self.explained, np.ones(len(share))
        by_age, expected = old.by_age.copy(), np.maximum(old.rate @ exposures.by_audience.T - exposures.lost_by_age, 0)
        if len(old.ages):
            events = self.node[rows].astype(np.int64), self.age[self.sets.of_event[rows]] - 1, share[rows]
            self.timing, by_age[:, 1:], self.hazard[rows] = self.timing.updated(expected[:, 1:], *events)
        return by_age, expected

    def _overall_rates(self, share: Array, exposure: Array) -> tuple[Array, Array]:
        """mu_j; and for each event, the part of its node's that is left without it."""
        count = np.bincount(self.node, share, len(exposure)) + NODE_PRIOR
        rate = count / (exposure + NODE_PRIOR * (exposure.sum() + 1e-300) / (share.sum() + 1))
        return rate, 1 - share / count[self.node]

    def _learn_one_audience(self, share: Array, exposures: _Exposures) -> None:
        by_age, expected = self._learn_timing(share, exposures)
        exposure = (expected * by_age)[:, 1:].sum(axis=1) / self.parameters.rate[:, 0]
        rate, left = self._overall_rates(share * self.explained, exposure)
        self.parameters = replace(self.parameters, rate=rate[:, None], by_age=by_age)
        self.hazard *= left * rate[self.node]
        self._refresh()

    def _learn_mixtures(self, share: Array, exposures: _Exposures) -> None:
        old = self.parameters
        from_edges = self.hazard * (1 / np.maximum(share, 1e-12) - 1) / self._factors()
        weight = 1 / max(2, self.steps - BURN_IN)
        self.sampler = self.sampler.swept(
            from_edges, self.alpha, self.mixture, self.beta, old.rate, old.activity, weight
        )
        x_ck = np.maximum(exposures.by_cascade @ old.mass - exposures.lost @ old.rate, 0)
        mixture = (self.alpha + self.sampler.mean.by_cascade) / (old.alpha[0].sum() + x_ck)
        self.mixture = mixture / mixture.sum(axis=1, keepdims=True)
        self._refresh()

    def _learn_audiences(self, share: Array, exposures: _Exposures) -> None:
        old, draws = self.parameters, self.sampler.mean
        by_age, expected = self._learn_timing(share, exposures)
        # Some nodes start many cascades and join few, so a source tells only which audiences its node is in.
        sources = np.bincount(self.node[~self.explained], minlength=len(by_age))
        best = (sources + NODE_PRIOR) / (expected[:, SOURCE] + NODE_PRIOR)
        by_age[:, SOURCE] = np.sqrt(by_age[:, SOURCE] * best)  # half a step, since mu moves too

        e_kj = np.maximum(old.by_age @ exposures.by_audience - exposures.lost.T @ self.mixture, 0)
        overall, left = self._overall_rates(share, e_kj.sum(axis=1))
        rate = (self.beta + draws.by_node) / (self.beta / overall[:, None] + e_kj)
        # A node that is listed but has no event here will have one elsewhere, and nothing says in which audience.
        rate = np.where(np.bincount(self.node, minlength=len(rate))[:, None] > 0, rate, overall[:, None])
        sizes = rate.sum(axis=0)
        rate *= np.average(sizes, weights=old.alpha[0]) / sizes  # so pi alone says how much each audience matters
        # The sampler left each event out of n_kj, and this leaves it out of the mu_j that n_kj is pulled towards.
        pull = self.beta / (self.beta + overall * e_kj.mean(axis=1))
        self.hazard *= draws.level * old.activity[self.node] * (1 - (1 - left) * pull[self.node])

        alpha, self.formed = old.alpha[0], self.formed or self.steps > FORMING
        if self.formed:
            alpha = self.sampler.improved_alpha(alpha)
            self.beta = self.sampler.improved_beta(self.beta, overall[:, None] * e_kj)
        by_stream, self.alpha = np.zeros((0, len(alpha))), np.tile(alpha, (len(self.frailty), 1))
        if self.stream is not None:
            by_stream, self.alpha = self.sampler.stream_priors(alpha, self.stream, len(old.streams))
        self.parameters = replace(old, rate=rate, by_age=by_age, alpha=np.vstack([alpha, by_stream]))
        self._refresh()

    def _learn_frailty(self, share: Array, baseline: Array) -> None:
        """Only the contrast with the edges tells of g: the score of log g is the sum of share - expected share."""
        sets, n = self.sets, len(self.frailty)
        expected = (baseline * self.total / np.maximum(sets.draws, 1))[sets.of_event]
        score = share - expected
        information = np.bincount(self.cascade, score**2, n)
        count = np.bincount(self.cascade, share, n) + CASCADE_PRIOR
        frailty = count / (np.bincount(self.cascade, expected, n) / self.frailty + CASCADE_PRIOR)
        # Only g mu is identified. The prior's mean is one, and holding g to it keeps the two from drifting apart.
        self.frailty = np.maximum(frailty / frailty.mean(), LEAST_FRAILTY)
        self.scale(frailty.mean())
        # One Newton step takes each event out. Its count alone would not do, since its exposure follows g too.
        others = information[self.cascade] - score**2 + CASCADE_PRIOR
        self.hazard = self.hazard * self.frailty[self.cascade] * np.exp(-score / others)
