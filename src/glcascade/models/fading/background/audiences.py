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
from glcascade.models.fading.background.exposure import Events
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.background.rates import Rates, Tiles
from glcascade.models.shared.coins import first_state
from glcascade.runtime.blocks import Place
from glcascade.runtime.compiling import Array

FIRST_ALPHA, FIRST_BETA = 1.0, 0.3  # alpha's sum, and beta. Both are small, so that the first audiences draw apart
ALPHA_RANGE, BETA_RANGE = (1e-6, 1e3), (1e-4, 1e3)
STREAM_PRIOR = 1.0  # in cascades: the pull of a stream's mixture towards that of all
# Twice the blocks take eight times the events, since every block visits each cascade in each sweep.
EVENTS_FOR_ONE_BLOCK, MOST_BLOCKS = 7500, 16


class Audiences(Rates):
    """It keeps what belongs to cascades, and its blocks what belongs to nodes. No array is changed in place."""

    def __init__(
        self, cascades: Cascades, events: Events, first: Background, mixture: Array, seed: int, place: Place
    ) -> None:
        """From a `first` guess, or from a fit to some of the cascades."""
        n_events, n_audiences = len(events.node), first.n_audiences
        tiles = Tiles(events, 2 ** int(np.log2(np.clip(np.cbrt(n_events / EVENTS_FOR_ONE_BLOCK), 1, MOST_BLOCKS))))
        self._events = events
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
        self._owed = self._count  # the part of that which is owed to alpha. Only streams need it
        self._size = np.full(n_audiences, n_events / n_audiences)  # n_k
        self.lift = np.zeros(n_events)  # each event's pi . mu without itself, over its node's activity
        # What the latest sweeps say of the priors.
        self._better_alpha = self.alpha[0]
        self._owed_to_beta = 0.0

        rng = np.random.default_rng(seed)
        labels: Sequence[Array | None] = [None] * len(tiles.nodes)
        if first.learned is None:
            self._label = _clustered(events, n_audiences, rng)
        else:
            self._label = gibbs.draw_given(events.cascade, events.node, mixture, first.rate, rng.random(n_events))
            self._count = gibbs.counted(events.cascade, self._label, mixture.shape)
            self._size = self._count.sum(axis=0, dtype=float)
            labels = tiles.by_block(self._label)

        position = (np.arange(n_events) - events.start[events.cascade]).astype(np.int32)
        columns = tiles.block_events(events.node), tiles.by_block(position), tiles.rows(first.rate), labels
        place = place if len(tiles.nodes) > 1 else place.here  # on small data, a request takes longer than its work
        super().__init__(tiles, place.blocks(AudienceBlock, *columns), mixture, first.activity)

    def draw(self, from_edges: Array, weight: float) -> None:
        """`from_edges` is each event's hazard from edges, over g b. The draws have this `weight` in the means."""
        tiles, weight = self.tiles, weight if self._n_draws else 1.0
        self._n_draws += 1
        alpha = self._cascade_alpha.astype(np.float32, order="C")
        per_count = np.divide(self.mixture, alpha + self._count, dtype=np.float32)
        spare = self.beta * len(self.activity)
        priors = gibbs.Priors(self._events.start, alpha, per_count, np.float32(self.beta), self._size, spare)
        columns = tiles.by_block(self._label), tiles.by_block(from_edges)
        self.blocks.map(AudienceBlock.begin_sweeps, *columns, priors=priors)
        new = self._swept(priors)
        level = tiles.per_event(self.blocks.map(AudienceBlock.end_sweeps, weight=weight))

        self.lift = between(self.lift, level / self.activity[self._events.node], weight)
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

    def learn_mixtures(self, weight: Array, mass: Array, after: Array) -> None:
        """From each cascade's `weight` in each bin of age, and from `Rates.mass` and `after_falls`."""
        mixture = weight @ mass
        for run in self.tiles.runs:
            lost = self.blocks.map(AudienceBlock.lost_by_cascade, self.tiles.by_tile(after, run), cascades=run)
            x_ck = np.maximum(mixture[run] - sum(lost), 0)
            mixture[run] = (self._cascade_alpha[run] + self._count[run]) / (self.alpha[0].sum() + x_ck)
        mixture /= mixture.sum(axis=1, keepdims=True)
        self.mixture = mixture

    def expose(self, by_age: Array, by_audience: Array, after: Array) -> Array:
        """Each node's exposure, summed over the audiences. The blocks keep its terms for `learn_rates`."""
        columns = self.tiles.by_block(after), self.tiles.rows(by_age)
        parts = self.blocks.map(AudienceBlock.expose, *columns, by_audience=by_audience, mixture=self.mixture)
        return self.tiles.per_node(parts)

    def learn_rates(self, overall: Array, with_priors: bool) -> None:
        """From each node's `overall` rate. If `with_priors`, then alpha and beta too."""
        sums = self.blocks.map(AudienceBlock.learn_rates, self.tiles.rows(overall), beta=self.beta)
        *sizes, gains, losses = np.sum(sums, axis=0)
        alpha = self.alpha[0]
        factor = np.average(sizes, weights=alpha) / np.array(sizes)  # so pi alone says how much each audience matters
        if with_priors:
            alpha = self._better_alpha
            beta = (self._owed_to_beta + self.beta * (gains + 1e-9)) / (losses + 1e-9)
            self.beta = float(np.clip(beta, *BETA_RANGE))
        activities = self.blocks.map(AudienceBlock.rescale, factor=factor, share=alpha / alpha.sum())
        self.activity = self.tiles.per_node(activities)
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


def _clustered(events: Events, n_audiences: int, rng: np.random.Generator) -> Array:
    """Labels with each cascade wholly in one audience."""
    seen, largest_first = np.diff(events.node_start), np.argsort(-np.diff(events.start), kind="stable")
    prior = FIRST_BETA * seen * len(seen) / len(events.node)
    return gibbs.cluster(events.start, events.node, largest_first, prior, n_audiences, first_state(rng))[events.cascade]


def _minka(alpha: Array, draws: gibbs.CascadeDraws) -> Array:
    """A step of Minka's fixed point for the leave-one-out likelihood of a Dirichlet-multinomial."""
    owed, (owed_in_all, chances) = draws.owed.sum(axis=0, dtype=float) + 0.01, draws.sums
    total = (owed_in_all + 1e-9 * alpha.sum()) / (chances + 1e-9)
    return np.clip(total * owed / owed.sum(), *ALPHA_RANGE)
