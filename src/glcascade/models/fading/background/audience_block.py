"""One block's part in learning the audiences. `Audiences` calls its methods in the order in which they stand."""

import numpy as np

from glcascade.models.fading.background import gibbs
from glcascade.models.fading.background.exposure import SOURCE, BlockEvents, Weights, after_falls
from glcascade.models.fading.background.rate_block import NODE_PRIOR, NodeSums, RateBlock, Step
from glcascade.runtime.compiling import Array, kernel


class AudienceBlock(RateBlock):
    def __init__(
        self, events: BlockEvents, rate: Array, by_age: Array, activity: Array, position: Array, label: Array | None
    ) -> None:
        """Each event has a `position` in its cascade. With no labels, a node counts alike in all audiences."""
        super().__init__(events, rate, by_age, activity)
        self._position = position
        self._n_events = np.bincount(events.node, minlength=len(rate))
        self._lift: Array | float = 0.0  # each event's pi . mu without itself, over its node's activity
        self._count: Array  # n_kj. Both are means over the recent sweeps
        if label is None:
            self._count = np.outer(self._n_events, np.full(rate.shape[1], 1 / rate.shape[1])).astype(np.float32)
        else:
            self._count = gibbs.counted(events.node, label, rate.shape)

    def set_edge_hazards(self, from_edges: Array) -> None:
        self._from_edges = from_edges / self._by_age_at_events()

    def begin_sweeps(self, label: Array, priors: gibbs.Priors) -> None:
        count = gibbs.counted(self.events.node, label, self.rate.shape)
        per_count = np.divide(self.rate, priors.beta + self._count, dtype=np.float32)
        by_node = count, per_count, (priors.beta + count) * per_count, np.zeros_like(count)
        self._draws = gibbs.NodeDraws(*by_node, self._position, self._from_edges, np.zeros(len(label)))
        self._priors = priors

    def sweep(self, cascades: slice, label: Array, state: np.uint64, n_k: Array) -> tuple[Array, Array, float]:
        """Returns the labels of these cascades, the change in n_k, and the events owed to beta."""
        label, new_n_k = label.copy(), n_k.copy()
        owed = gibbs.sweep(self.events, cascades.start, cascades.stop, label, state, new_n_k, self._draws, self._priors)
        return label, new_n_k - n_k, owed

    def end_sweeps(self, weight: float) -> None:
        """The new draws have this `weight` in the means."""
        self._latest, level = self._draws.mean_n_kj, self._draws.level
        del self._draws, self._priors, self._from_edges
        self._count = between(self._count, self._latest, weight)
        self._lift = between(self._lift, level / self.activity[self.events.node], weight)

    def weigh(self, rest: Array, by_cascade: Array) -> None:
        """From the two parts of `Weights`."""
        self._after = self._if_present_at_events(after_falls(self.events, Weights(by_cascade, rest), self.by_age))

    def lost_by_cascade(self, cascades: slice) -> Array:
        """Cascades x audiences: the sum of weight x mu b, over the draws at which a node was no longer at risk."""
        return self.events.matrix(self._after, cascades, len(self.rate)) @ self.rate

    def learn_timing(self, share: Array, rest: Array, step: Step) -> NodeSums:
        self.weigh(rest, step.weight)
        self._expose(step)
        tallies, expected = self._learn_by_age(share, Weights(step.weight, rest), step)
        # Some nodes start many cascades and join few, so a source tells only which audiences its node is in.
        sources = np.bincount(self.events.node[self.events.age == SOURCE], minlength=len(expected))
        best = (sources + NODE_PRIOR) / (expected[:, SOURCE] + NODE_PRIOR)
        self.by_age[:, SOURCE] = np.sqrt(self.by_age[:, SOURCE] * best)  # half a step, since mu moves too
        self._share = share
        return NodeSums(tallies, share.sum(), self._exposure.sum())

    def _expose(self, step: Step) -> None:
        """Work out E_kj, and each node's sum of that."""
        exposure = self._if_present(self.by_age) @ step.by_audience
        exposure -= self.events.matrix(self._after, slice(0, len(step.mixture)), len(self.rate)).T @ step.mixture
        del self._after
        self._by_audience = np.maximum(exposure, 0, out=exposure)
        self._exposure = exposure @ np.ones(exposure.shape[1])

    def learn_rates(self, exposure_per_event: float, beta: float) -> Array:
        """See `learn_activity` and `_set_rates`."""
        node, (overall, own) = self.events.node, self._overall_rates(exposure_per_event)
        # The sampler left each event out of n_kj, and this leaves it out of the mu_j that n_kj is pulled towards.
        pull = beta / (beta + overall * self._exposure / self.rate.shape[1])
        self.left_out = self.left_out * self._lift * self.activity[node] * (1 - own * pull[node])
        sums = _set_rates(self._by_audience, self._count, self._latest, overall, self._n_events > 0, beta)
        self.rate = self._by_audience
        del self._by_audience, self._latest
        return sums

    def rescale(self, factor: Array, share: Array) -> None:
        """By a `factor` for each audience. The nodes' activities follow from each audience's `share`."""
        self.rate *= factor  # which no copy has yet
        self.activity = self.rate @ share


def between(old: Array | float, new: Array, weight: float) -> Array:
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
