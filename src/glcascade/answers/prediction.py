"""Who is next.

The answer mixes seven distributions over the nodes that have yet to fall:

    network     the model's own hazard, from every weight and the background
    similar     the nodes of those fitted cascades that share the most with this one
    popularity  how often each node was seen
    followers   those who came next in the similar cascades
    favourites  the square of that, which stresses the few who nearly always did
    near        those who have come soon after the latest nodes, in any cascade
    agreement   near times network

Edges know only single causes, and the others know who tends to take part, and in what order. Their shares are learned
on held-out cascades, so where the model is right the network takes nearly all.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from glcascade.answers.precedents import Precedents
from glcascade.cascades import Cascades
from glcascade.choosing.held_out import HeldOut
from glcascade.choosing.verdict import Checked
from glcascade.models import model_of
from glcascade.models.shared.fitted import FittedModel
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import one_blas_thread

PARTS = ("network", "similar", "popularity", "followers", "favourites", "near", "agreement")
UNTESTED_SHARES = (0.85, 0.05, 0.05, 0.02, 0.01, 0.01, 0.01)  # where there is too little to hold out
SAMPLE_QUERIES, LOG_QUERIES, EM_STEPS = 1000, 250, 100  # so few shares need no more, and a log has only two
SAMPLE_CELLS, FEWEST_QUERIES = 20_000_000, 100  # a query visits every node, so large networks get fewer


@dataclass(frozen=True, eq=False)
class Predictor:
    network: FittedModel

    def __post_init__(self) -> None:
        _ = self._precedents, self.network.theta  # built once, before any threads start

    @cached_property
    def _precedents(self) -> Precedents:
        return Precedents.of(self.network.task.cascades)

    def parts(self, node: Array, time: Array, stream: str | None = None) -> Array:
        """The distributions after these events of one cascade, which are on the model's clock."""
        model = model_of(self.network.task)
        if model.history is not None:
            node, time = node[-model.history :], time[-model.history :]
        network, lag = self.network, len(time) - np.searchsorted(time, time, "right")
        known, parts = node < network.n_nodes, np.zeros((len(PARTS), network.n_nodes))
        parts[0], parts[2] = model.next_chances(network, node, time, stream), self._precedents.seen
        if model.has_precedents:
            self._precedents.vote(node[known], lag[known], parts[1], parts[3])
            self._precedents.neighbours(node[known], parts[5])
            parts[4], parts[6] = parts[3] ** 2, parts[5] * parts[0]
        if model.falls_once:
            parts[:, node[known]] = 0
        totals = parts.sum(axis=1, keepdims=True)
        # A part with nothing to say defers to popularity.
        silent = totals[:, 0] == 0
        parts[silent], totals[silent] = parts[2], totals[2]
        return np.divide(parts, np.maximum(totals, 1e-300), out=parts)

    def predict(self, cascades: Cascades, shares: Array, top: int) -> pd.DataFrame:
        streams = _streams(cascades)

        def likeliest(c: int) -> tuple[Array, Array]:
            events = slice(cascades.start[c], cascades.start[c + 1])
            chance = shares @ self.parts(cascades.node[events], cascades.time[events], streams[c])
            least = np.partition(chance, -top)[-top] if top < len(chance) else 0.0
            best = np.flatnonzero(chance >= max(least, 1e-300))
            best = best[np.argsort(-chance[best], kind="stable")[:top]]
            return best, chance[best]

        node, chance = zip(*self.network.task.map(likeliest, range(len(cascades))), strict=True)
        cascade = cascades.labels.repeat(list(map(len, node)))
        names = self.network.task.cascades.nodes[np.concatenate(node)]
        return pd.DataFrame({"cascade": cascade, "node": names, "probability": np.concatenate(chance)})

    def learn_shares(self, heldout: Cascades) -> Array:
        """Those that make the held-out events likeliest."""
        queries = np.random.default_rng(self.network.task.settings.seed).permutation(self._queries(heldout))
        most = SAMPLE_QUERIES if model_of(self.network.task).has_precedents else LOG_QUERIES
        size = np.clip(SAMPLE_CELLS // self.network.n_nodes, FEWEST_QUERIES, most)

        streams = _streams(heldout)[heldout.cascade]

        def chances(query: Array) -> Array:
            start, first, last = query
            return self.parts(heldout.node[start:first], heldout.time[start:first], streams[start])[
                :, heldout.node[first:last]
            ]

        table = np.hstack(self.network.task.map(chances, list(queries[:size]))) + 1e-300
        shares = np.array(UNTESTED_SHARES)
        for _ in range(EM_STEPS):  # the untested shares count as one event
            shares = (shares * (table / (shares @ table)).sum(axis=1) + UNTESTED_SHARES) / (table.shape[1] + 1)
        return shares

    def ranks(self, cascades: Cascades, shares: Array) -> Array:
        """For each event that is asked about: its node's rank, by the mixture and by popularity."""
        streams = _streams(cascades)[cascades.cascade]

        def rank(query: Array) -> Array:
            start, first, last = query
            parts = self.parts(cascades.node[start:first], cascades.time[start:first], streams[start])
            chances = shares @ parts, parts[2]
            return np.array([[_rank(chance, j) for chance in chances] for j in cascades.node[first:last]])

        return np.vstack([np.zeros((0, 2)), *self.network.task.map(rank, list(self._queries(cascades)))])

    def _queries(self, cascades: Cascades) -> Array:
        """Rows of (start, first, last): events first:last are asked about, given events start:first."""
        cuts = model_of(self.network.task).turns(cascades)
        start = cascades.start[cascades.cascade[cuts[:-1]]]
        return np.column_stack([start, cuts[:-1], cuts[1:]])[cuts[:-1] > start]


@one_blas_thread()
def with_shares(checked: Checked) -> HeldOut:
    """The held-out check, with the shares that predict its cascades best."""
    if checked.latest is None:
        return HeldOut(shares=UNTESTED_SHARES)
    shares = Predictor(checked.latest.fitted).learn_shares(checked.latest.unseen.cascades)
    return checked.check._replace(shares=tuple(shares.tolist()))


def _streams(cascades: Cascades) -> Array:
    streams = cascades.streams
    return np.full(len(cascades), None) if streams is None else streams.to_numpy(object)


def _rank(chance: Array, j: int) -> float:
    """Equal chances are ranked in the order of the nodes, as `predict` lists them. An unknown node has no rank."""
    if j >= len(chance):
        return np.inf
    return 1.0 + np.count_nonzero(chance[:j] >= chance[j]) + np.count_nonzero(chance[j:] > chance[j])
