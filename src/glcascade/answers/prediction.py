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

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from glcascade.answers.precedents import Precedents
from glcascade.cascades import Cascades
from glcascade.choosing.held_out import HeldOut
from glcascade.choosing.verdict import Checked
from glcascade.models import model_of
from glcascade.models.presence.calendar import calendar_times
from glcascade.models.shared.fitted import FittedModel
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import one_blas_thread

PARTS = ("network", "similar", "popularity", "followers", "favourites", "near", "agreement")
UNTESTED_SHARES = (0.85, 0.05, 0.05, 0.02, 0.01, 0.01, 0.01)  # where there is too little to hold out
SAMPLE_QUERIES, LOG_QUERIES, EM_STEPS = 1000, 100, 100  # so few shares need no more, and a log has only two
SAMPLE_CELLS, FEWEST_QUERIES = 20_000_000, 100  # a query visits every node, so large networks get fewer
CELLS_KEPT = 256  # of the calendar, with each node's presence in them


@dataclass(frozen=True, eq=False)
class Predictor:
    network: FittedModel

    def __post_init__(self) -> None:
        _ = self._precedents, self.network.theta  # built once, before any threads start

    @cached_property
    def _precedents(self) -> Precedents:
        return Precedents.of(self.network.task.cascades)

    def parts(
        self,
        node: Array,
        time: Array,
        stream: str | None = None,
        presence: Array | None = None,
        count: Array | None = None,
    ) -> Array:
        """The distributions after these events of one cascade, which are on the model's clock."""
        model = model_of(self.network.task)
        if model.history is not None:
            node, time = node[-model.history :], time[-model.history :]
        network, lag = self.network, len(time) - np.searchsorted(time, time, "right")
        known, parts = node < network.n_nodes, np.zeros((len(PARTS), network.n_nodes))
        if count is None:
            parts[0] = model.next_chances(network, node, time, stream, presence)
        else:
            parts[0] = model.next_after_counts(network, node, time, count[len(count) - len(node) :], stream, presence)
        parts[2] = self._precedents.seen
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

    def _asker(self, cascades: Cascades) -> Callable[[int, int], Array]:
        """A function that gives the `parts` of a cascade, from its position and the first event that is not given."""
        streams = cascades.streams
        presence_at = self._presence_at(cascades)

        def ask(c: int, stop: int) -> Array:
            given = slice(cascades.start[c], stop)
            presence = presence_at(stop - 1) if stop > cascades.start[c] else None
            stream = None if streams is None else streams[c]
            count = None if cascades.count is None else cascades.count[given]
            return self.parts(cascades.node[given], cascades.time[given], stream, presence, count)

        return ask

    def _presence_at(self, cascades: Cascades) -> Callable[[int], Array | None]:
        """A function that gives each node's presence at an event, given the events before that."""
        presence = model_of(self.network.task).presence(self.network)
        if not presence or not cascades.n_events:
            return lambda event: None
        on_grid = presence.on(cascades)
        cell = on_grid.cell(calendar_times(cascades))
        in_cell = lru_cache(CELLS_KEPT)(on_grid.in_cell)
        return lambda event: in_cell(int(cell[event]))

    def predict(self, cascades: Cascades, shares: Array, top: int) -> pd.DataFrame:
        ask = self._asker(cascades)

        def likeliest(c: int) -> tuple[Array, Array]:
            chance = shares @ ask(c, cascades.start[c + 1])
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

        ask = self._asker(heldout)

        def chances(query: Array) -> Array:
            c, first, last = query
            return ask(c, first)[:, heldout.node[first:last]]

        table = np.hstack(self.network.task.map(chances, list(queries[:size]))) + 1e-300
        shares = np.array(UNTESTED_SHARES)
        for _ in range(EM_STEPS):  # the untested shares count as one event
            shares = (shares * (table / (shares @ table)).sum(axis=1) + UNTESTED_SHARES) / (table.shape[1] + 1)
        return shares

    def ranks(self, cascades: Cascades, shares: Array) -> Array:
        """For each event that is asked about: its node's rank, by the mixture and by popularity."""
        ask = self._asker(cascades)

        def rank(query: Array) -> Array:
            c, first, last = query
            parts = ask(c, first)
            chances = shares @ parts, parts[2]
            return np.array([[_rank(chance, j) for chance in chances] for j in cascades.node[first:last]])

        return np.vstack([np.zeros((0, 2)), *self.network.task.map(rank, list(self._queries(cascades)))])

    def _queries(self, cascades: Cascades) -> Array:
        """Rows of (cascade, first, last): events first:last are asked about, given the cascade's earlier ones."""
        cuts = model_of(self.network.task).turns(cascades)
        cascade = cascades.cascade[cuts[:-1]]
        return np.column_stack([cascade, cuts[:-1], cuts[1:]])[cuts[:-1] > cascades.start[cascade]]


@one_blas_thread()
def with_shares(checked: Checked) -> HeldOut:
    """The held-out check, with the shares that predict its cascades best."""
    if checked.latest is None:
        return HeldOut(shares=UNTESTED_SHARES)
    fitted, unseen = checked.latest.fitted, checked.latest.unseen
    shares = Predictor(model_of(unseen).at_hand(fitted)).learn_shares(unseen.cascades)
    return checked.check._replace(shares=tuple(shares.tolist()))


def _rank(chance: Array, j: int) -> float:
    """Equal chances are ranked in the order of the nodes, as `predict` lists them. An unknown node has no rank."""
    if j >= len(chance):
        return np.inf
    return 1.0 + np.count_nonzero(chance[:j] >= chance[j]) + np.count_nonzero(chance[j:] > chance[j])
