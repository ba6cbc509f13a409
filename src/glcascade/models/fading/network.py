"""The factor graphs of all nodes under the fading model."""

from typing import Any

import numpy as np

from glcascade.estimators.posterior.messages import Factors, new_factors
from glcascade.estimators.posterior.network import Block, Network
from glcascade.estimators.posterior.pairs import Pairs
from glcascade.models.fading.fade import N_CELLS, N_LAGS
from glcascade.models.fading.links import Rows, Ties, find_possible_causes
from glcascade.models.fading.partial_likelihood import PartialLikelihood
from glcascade.models.fading.risk_sets import TIE_CHANCE, RiskSets
from glcascade.problem.task import Task
from glcascade.runtime.blocks import concatenated, spans
from glcascade.runtime.compiling import Array, kernel
from glcascade.runtime.spread import cut


class FadingBlock(Block):
    """Each of its links also has a cell of the fade."""

    def __init__(self, rows: Rows, sets: RiskSets, n_nodes: int) -> None:
        self.rows = rows
        self.sets = sets
        self.n_nodes = n_nodes
        none = np.zeros(0, int)
        super().__init__(new_factors(none, none, none, none, 0), np.zeros_like(rows.first), rows.first)

    def track(
        self, first_pair: Array, kept: Array, source: Array, theta: Array, stayed: Array, exposure: Array,
        outside: Array, fade: Array,
    ) -> tuple[Array, Array]:  # fmt: skip
        """The old pairs that are `kept` are the new ones that `stayed`. Returns the two events of each tied link."""
        old, links = self.factors, find_possible_causes(self.sets, self.rows, first_pair, source, self.n_nodes)
        n_links, reach = np.diff(links.first), fade[links.cell]
        self.first_pair, self.cell, self.tied = first_pair, links.cell, np.flatnonzero(links.cell == 0)
        reach[self.tied] *= TIE_CHANCE
        self.factors = new_factors(exposure.copy(), n_links, links.row, theta, len(outside))._replace(reach=reach)
        self.factors.message[:] *= reach
        self.factors.background[:] = outside
        # A pair that stays has the same links in the same order, so its messages carry over.
        before, after = np.repeat(kept, np.diff(old.first_link)), np.repeat(stayed, n_links)
        self.factors.message[after], reach[after] = old.message[before], old.reach[before]
        return links.cause[self.tied], self.rows.event[links.row[self.tied]]

    def shares(self) -> tuple[Array, Array, Array]:
        """The background's part of each row; the rows' parts that fall to each cell; and each tied link's part."""
        factors, tied = self.factors, self.tied
        hazard = np.maximum(factors.state, factors.background)
        caused = _caused(factors, self.cell, 1 / hazard)
        return factors.background / hazard, caused, factors.message[tied] / hazard[factors.row[tied]]

    def hazard(self) -> Array:
        factors = self.factors
        return factors.background + np.bincount(factors.row, factors.message, len(factors.background))

    def transmissions(self, still_to_come: Array) -> tuple[Array, Array]:
        """Per pair, if it is an edge: the infections that it caused; and the target's later ones that were no failure.

        An edge that another cause forestalled has not failed, by the share of delays that were `still_to_come`.
        """
        factors, n_pairs = self.factors, len(self.factors.mean)
        pair = np.repeat(np.arange(n_pairs), np.diff(factors.first_link))
        own = factors.mean[pair] * factors.reach
        others = np.maximum(self.hazard()[factors.row] - factors.message, factors.background[factors.row])
        caused = own / np.maximum(own + others, 1e-300)
        no_failure = caused + (1 - caused) * still_to_come[self.cell // N_LAGS]
        no_failure[self.tied] = 0
        return np.bincount(pair, caused, n_pairs), np.bincount(pair, no_failure, n_pairs)

    def refresh(self, chances: Array, exposure: Array, outside: Array, fade: Array, unit: float, cap: float) -> None:
        factors, reach = self.factors, fade[self.cell]
        reach[self.tied] *= chances
        # A pair at rest keeps these for some sweeps, in which a changing unit must not carry them past the limit.
        theta = np.minimum(factors.message / np.maximum(factors.reach, 1e-30) * np.float32(unit), cap)
        factors.message[:], factors.mean[:] = theta * reach, np.minimum(factors.mean * unit, cap)
        factors.reach[:], factors.exposure[:], factors.background[:] = reach, exposure, outside

    def set_costs(self, exposure: Array, saturation: Array) -> None:
        self.factors = self.factors._replace(exposure=exposure.copy(), saturation=saturation.copy())


@kernel
def _caused(factors: Factors, cell: Array, need: Array) -> Array:
    """Per cell: the sum of each of its links' message over its row's hazard, which is 1 / need."""
    caused = np.zeros(N_CELLS)
    for link in range(len(cell)):
        caused[cell[link]] += factors.message[link] * need[factors.row[link]]
    return caused


class FadingNetwork(Network):
    """Its pairs change as the fit goes on, and it tells the rest of the model what the messages explain."""

    def __init__(self, task: Task, cox: PartialLikelihood) -> None:
        self.cox = cox
        rows, nodes = cox.rows, cox.targets
        self._rows = spans(rows.first, nodes)
        own_rows = [rows.of_nodes(run) for run in nodes]
        blocks = cox.place.blocks(FadingBlock, own_rows, sets=cox.shared_sets, n_nodes=cox.n_nodes)
        super().__init__(task, blocks, nodes, [slice(0, 0)] * len(nodes))

    def placed(self, pairs: Pairs) -> Pairs:
        """The same pairs, each with its target's block."""
        parts, place = spans(pairs.start, self.nodes), self.cox.place
        return Pairs(pairs.task, place.spread(pairs.source, parts), place.spread(pairs.target, parts))

    def track(self, pairs: Pairs, theta: Array, kept: Array, stayed: Array) -> None:
        """See `FadingBlock.track`. `theta` is each pair's first message."""
        cox, kept_parts = self.cox, cut(kept, self.pairs)
        cox.track(pairs.source, pairs.target)
        self._set_pairs(spans(pairs.start, self.nodes))
        first_pair = [pairs.start[nodes.start : nodes.stop + 1] - pairs.start[nodes.start] for nodes in self.nodes]
        per_pair = self.by_block(pairs.source.astype(np.uint32), theta, stayed, cox.expose(theta))
        columns: Any = first_pair, kept_parts, *per_pair, cut(cox.outside, self._rows)
        causes, events = zip(*self.blocks.map(FadingBlock.track, *columns, fade=self._fade), strict=True)
        self._ties = Ties.of(np.concatenate(causes), np.concatenate(events))
        self._first_tied = np.cumsum(list(map(len, causes)))

    @property
    def _fade(self) -> Array:
        return self.cox.fade.table.astype(np.float32)

    def shares(self) -> tuple[Array, Array, Array]:
        """See `FadingBlock.shares`."""
        background, caused, tied = zip(*self.blocks.map(FadingBlock.shares), strict=True)
        return np.concatenate(background), np.sum(caused, axis=0), np.concatenate(tied)

    def hazard(self) -> Array:
        """Per row."""
        return self.blocks.joined(FadingBlock.hazard)

    def transmissions(self) -> tuple[Array, Array]:
        """See `FadingBlock.transmissions`."""
        by_delay = self.cox.fade.caused / max(self.cox.fade.caused.sum(), 1e-300)
        still_to_come = 1 - np.cumsum(by_delay) + by_delay / 2
        return concatenated(self.blocks.map(FadingBlock.transmissions, still_to_come=still_to_come))

    def refresh(self, tied_shares: Array, unit: float, cap: float) -> None:
        """Take over the rest of the model as it now is. Theta has a new `unit`, and stays below `cap`."""
        chances = np.split(self._ties.chances(tied_shares), self._first_tied[:-1])
        columns = chances, *self.by_block(self.cox.exposure), cut(self.cox.outside, self._rows)
        self.blocks.map(FadingBlock.refresh, *columns, fade=self._fade, unit=unit, cap=cap)
        self.mean = np.minimum(self.mean * unit, cap)

    def set_costs(self, exposure: Array, saturation: Array) -> None:
        self.blocks.map(FadingBlock.set_costs, *self.by_block(exposure, saturation))
