"""Which audiences each cascade reaches, and which nodes are in each.

This is latent Dirichlet allocation with exposures:

    pi_ck  is proportional to  (alpha_k + n_ck) / (sum of alpha + X_ck)
    mu_kj  is proportional to  (beta + n_kj) / (beta / mu_j + E_kj)

n counts the events of audience k, X and E are exposures, and mu_j is the node's overall rate. The counts come from a
collapsed Gibbs sampler, and alpha and beta from its draws. Soft assignments would be simpler, but they confirm each
other, and then alpha and beta fall towards zero even on noise.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.models.fading.background import gibbs
from glcascade.models.fading.background.audience_block import AudienceBlock, between
from glcascade.models.fading.background.exposure import Weights
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.background.rates import Rates
from glcascade.models.fading.background.tiles import Tiles
from glcascade.models.fading.risk_sets import RiskSets
from glcascade.models.shared.coins import first_state
from glcascade.runtime.blocks import Place
from glcascade.runtime.compiling import Array

FIRST_ALPHA, FIRST_BETA = 1.0, 0.3  # alpha's sum, and beta. Both are small, so that the first audiences draw apart
ALPHA_RANGE, BETA_RANGE = (1e-6, 1e3), (1e-4, 1e3)
STREAM_PRIOR = 1.0  # in cascades: the pull of a stream's mixture towards that of all


class Audiences(Rates):
    """It keeps what belongs to cascades, and its blocks what belongs to nodes. No array is changed in place."""

    def __init__(
        self, cascades: Cascades, sets: RiskSets, first: Background, mixture: Array, seed: int, place: Place
    ) -> None:
        """From a `first` guess, or from a fit to some of the cascades."""
        n_events, n_audiences, tiles = cascades.n_events, first.n_audiences, Tiles(sets)
        self._n_nodes = cascades.n_nodes
        self._seed = seed
        self._n_draws = 0
        self.beta = FIRST_BETA if first.learned is None else first.learned[0]
        self.alpha = first.alpha[:1]  # as in `Background`
        self._cascade_alpha = np.broadcast_to(self.alpha, mixture.shape)
        self._stream: Array | None = None
        if cascades.streams is not None:
            self._stream, streams = pd.factorize(cascades.streams)
            self.alpha = np.repeat(self.alpha, 1 + len(streams), axis=0)
            self._cascade_alpha = first.priors(cascades)

        # Means over the recent sweeps.
        self._count = np.zeros(mixture.shape, np.float32)  # n_ck
        self._owed: Array | float = 0.0  # the part of that which is owed to alpha. Only streams need it
        self._size = np.full(n_audiences, n_events / n_audiences)  # n_k
        # What the latest sweeps say of the priors.
        self._better_alpha = self.alpha[0]
        self._owed_to_beta = 0.0

        rng = np.random.default_rng(seed)
        labels: Sequence[Array | None] = [None] * len(tiles)
        label_type = np.min_scalar_type(-n_audiences)  # the labels go to the blocks and back in each turn
        if first.learned is None:
            self._label = _clustered(cascades, n_audiences, rng).astype(label_type)
        else:
            drawn = gibbs.draw_given(cascades.cascade, cascades.node, mixture, first.rate, rng.random(n_events))
            self._label = drawn.astype(label_type)
            self._count = gibbs.counted(cascades.cascade, self._label, mixture.shape)
            self._size = self._count.sum(axis=0, dtype=float)
            labels = tiles.by_block(self._label)

        position = (np.arange(n_events) - np.repeat(cascades.start[:-1], cascades.sizes)).astype(np.int32)
        super().__init__(sets, tiles, first, mixture, place, AudienceBlock, tiles.by_block(position), labels)

    def begin_draws(self, from_edges: Array) -> None:
        """From each event's hazard from edges, over g."""
        self.blocks.map(AudienceBlock.set_edge_hazards, self.tiles.by_block(from_edges))

    def draw(self, weight: float) -> None:
        """The draws have this `weight` in the means."""
        weight = weight if self._n_draws else 1.0
        self._n_draws += 1
        alpha = self._cascade_alpha.astype(np.float32, order="C")
        per_count = np.divide(self.mixture, alpha + self._count, dtype=np.float32)
        spare = self.beta * self._n_nodes
        priors = gibbs.Priors(self.sets.start, alpha, per_count, np.float32(self.beta), self._size, spare)
        self.blocks.map(AudienceBlock.begin_sweeps, self.tiles.by_block(self._label), priors=priors)
        new = self._swept(priors)
        self.blocks.map(AudienceBlock.end_sweeps, weight=weight)

        self._count = between(self._count, new.n_ck, weight)
        self._size = self._count.sum(axis=0, dtype=float)
        if self._stream is not None:
            self._owed = between(self._owed, new.owed, weight)
        self._better_alpha = _minka(self.alpha[0], new)

    def _swept(self, priors: gibbs.Priors) -> gibbs.CascadeDraws:
        """In each turn every block sweeps another run of cascades, so that no two share a node or a cascade."""
        rng, runs = np.random.default_rng([self._seed, self._n_draws]), self.tiles.runs
        self._label = label = self._label.copy()
        n_k = np.bincount(label[label >= 0], minlength=len(self._size)).astype(float)
        draws, self._owed_to_beta = gibbs.CascadeDraws.zeros(self._count.shape), 0.0
        for _ in range(gibbs.SWEEPS):
            for turn in range(len(runs)):
                own_runs = runs[turn:] + runs[:turn]
                labels = [label[self.tiles.span(run)] for run in own_runs]
                states = [first_state(rng) for _ in runs]
                results = self.blocks.map(AudienceBlock.sweep, own_runs, labels, states, n_k=n_k)
                for old, (new, grown, owed) in zip(labels, results, strict=True):
                    old[:] = new
                    n_k = n_k + grown
                    self._owed_to_beta += owed
            gibbs.add_sweep(priors, label, draws)
        return draws

    def learn_mixtures(self, weights: Weights) -> None:
        self.blocks.map(AudienceBlock.weigh, self.tiles.by_block(weights.rest), by_cascade=weights.by_cascade)
        mixture = weights.by_cascade @ self.mass
        for run in self.tiles.runs:
            lost = self.blocks.map(AudienceBlock.lost_by_cascade, cascades=run)
            x_ck = np.maximum(mixture[run] - sum(lost), 0)
            mixture[run] = (self._cascade_alpha[run] + self._count[run]) / (self.alpha[0].sum() + x_ck)
        mixture /= mixture.sum(axis=1, keepdims=True)
        self.mixture = mixture

    def learn_nodes(self, share: Array, weights: Weights, with_priors: bool = False) -> None:
        """If `with_priors`, then alpha and beta too."""
        exposure_per_event = self._learn_timing(share, weights)
        sums = self.blocks.map(AudienceBlock.learn_rates, exposure_per_event=exposure_per_event, beta=self.beta)
        *sizes, gains, losses = np.sum(sums, axis=0)
        alpha = self.alpha[0]
        factor = np.average(sizes, weights=alpha) / np.array(sizes)  # so pi alone says how much each audience matters
        if with_priors:
            alpha = self._better_alpha
            beta = (self._owed_to_beta + self.beta * (gains + 1e-9)) / (losses + 1e-9)
            self.beta = float(np.clip(beta, *BETA_RANGE))
        self.blocks.map(AudienceBlock.rescale, factor=factor, share=alpha / alpha.sum())
        self._set_alpha(alpha)

    def _set_alpha(self, alpha: Array) -> None:
        """Cascades that were cut from one stream share its mixture."""
        if self._stream is None:
            self.alpha, self._cascade_alpha = alpha[None], np.broadcast_to(alpha, self._count.shape)
            return
        totals = np.zeros_like(self.alpha[1:])
        np.add.at(totals, self._stream, self._owed)

        def prior(events: Array) -> Array:
            events = np.maximum(events, 0) + STREAM_PRIOR * alpha / alpha.sum()
            return alpha.sum() * events / events.sum(axis=1, keepdims=True)

        self.alpha = np.vstack([alpha, prior(totals)])
        self._cascade_alpha = prior(totals[self._stream] - self._owed)


def _clustered(cascades: Cascades, n_audiences: int, rng: np.random.Generator) -> Array:
    """Labels with each cascade wholly in one audience."""
    seen = np.bincount(cascades.node, minlength=cascades.n_nodes)
    prior = FIRST_BETA * seen * len(seen) / cascades.n_events
    largest_first = np.argsort(-cascades.sizes, kind="stable")
    label = gibbs.cluster(cascades.start, cascades.node, largest_first, prior, n_audiences, first_state(rng))
    return np.repeat(label, cascades.sizes)


def _minka(alpha: Array, draws: gibbs.CascadeDraws) -> Array:
    """A step of Minka's fixed point for the leave-one-out likelihood of a Dirichlet-multinomial."""
    owed, (owed_in_all, chances) = draws.owed.sum(axis=0, dtype=float) + 0.01, draws.sums
    total = (owed_in_all + 1e-9 * alpha.sum()) / (chances + 1e-9)
    return np.clip(total * owed / owed.sum(), *ALPHA_RANGE)
