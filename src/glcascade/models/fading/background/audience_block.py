"""One block's part in learning the audiences. `Audiences` calls its methods in the order in which they stand."""

import numpy as np

from glcascade.models.fading.background import gibbs
from glcascade.models.fading.background.rates import BlockEvents, RateBlock
from glcascade.runtime.compiling import Array, kernel


class AudienceBlock(RateBlock):
    def __init__(self, events: BlockEvents, position: Array, rate: Array, label: Array | None) -> None:
        """Each event has a `position` in its cascade. With no labels, a node counts alike in all audiences."""
        super().__init__(events, rate)
        self._position = position
        self._n_events = np.bincount(events.node, minlength=len(rate))
        self._count: Array  # n_kj, as a mean over the recent sweeps
        if label is None:
            self._count = np.outer(self._n_events, np.full(rate.shape[1], 1 / rate.shape[1])).astype(np.float32)
        else:
            self._count = gibbs.counted(events.node, label, rate.shape)

    def begin_sweeps(self, label: Array, from_edges: Array, priors: gibbs.Priors) -> None:
        count = gibbs.counted(self.events.node, label, self.rate.shape)
        per_count = np.divide(self.rate, priors.beta + self._count, dtype=np.float32)
        by_node = count, per_count, (priors.beta + count) * per_count, np.zeros_like(count)
        self._draws = gibbs.NodeDraws(*by_node, self._position, from_edges, np.zeros(len(label)))
        self._priors = priors

    def sweep(self, cascades: slice, label: Array, state: np.uint64, n_k: Array) -> tuple[Array, Array, float]:
        """Returns the labels of these cascades, the change in n_k, and the events owed to beta."""
        label, new_n_k = label.copy(), n_k.copy()
        owed = gibbs.sweep(self.events, cascades.start, cascades.stop, label, state, new_n_k, self._draws, self._priors)
        return label, new_n_k - n_k, owed

    def end_sweeps(self, weight: float) -> Array:
        """The new draws have this `weight` in the mean. Returns each event's pi . mu without itself."""
        self._latest, level = self._draws.mean_n_kj, self._draws.level
        del self._draws, self._priors
        self._count = between(self._count, self._latest, weight)
        return level

    def lost_by_cascade(self, after: Array, cascades: slice) -> Array:
        """Cascades x audiences: the sum of weight x mu b, over the draws at which a node was no longer at risk."""
        return self.events.matrix(after, cascades, len(self.rate)) @ self.rate

    def expose(self, after: Array, by_age: Array, by_audience: Array, mixture: Array) -> Array:
        """Work out E_kj, and return each node's sum of that."""
        exposure = by_age @ by_audience
        exposure -= self.events.matrix(after, slice(0, len(mixture)), len(self.rate)).T @ mixture
        self._exposure = np.maximum(exposure, 0, out=exposure)
        return exposure @ np.ones(exposure.shape[1])

    def learn_rates(self, overall: Array, beta: float) -> Array:
        """See `_set_rates`."""
        sums = _set_rates(self._exposure, self._count, self._latest, overall, self._n_events > 0, beta)
        self.rate = self._exposure
        del self._exposure, self._latest
        return sums

    def rescale(self, factor: Array, share: Array) -> Array:
        """By a `factor` for each audience. Returns the nodes' activities, given each audience's `share`."""
        self.rate *= factor  # which no copy has yet
        return self.rate @ share


def between(old: Array, new: Array, weight: float) -> Array:
    result = new - old
    result *= weight
    result += old
    return result


@kernel
def _set_rates(exposure: Array, counts: Array, latest: Array, overall: Array, seen: Array, beta: float) -> Array:
    """Turn E_kj into mu_kj. Returns each audience's sum of that, then the two sums of Minka's fixed point for beta."""
    sums, gains, losses = np.zeros(exposure.shape[1] + 2), 0.0, 0.0
    for j in range(len(overall)):
        for k in range(exposure.shape[1]):
            expected = overall[j] * exposure[j, k]
            inverse = 1 / (beta + expected)
            gains += expected * inverse**2 * latest[j, k]
            losses += latest[j, k] * inverse + (expected * inverse) ** 2
            # A node that is listed but has no event here will have one elsewhere, and nothing says in which audience.
            exposure[j, k] = overall[j] * ((beta + counts[j, k]) * inverse if seen[j] else 1.0)
            sums[k] += exposure[j, k]
    sums[-2], sums[-1] = gains, losses
    return sums
