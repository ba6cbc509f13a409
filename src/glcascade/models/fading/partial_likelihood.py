"""The partial likelihood at given background, frailties and fade. An estimator alternates between these and theta."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from glcascade.models.fading.background.hidden.learning import AnyFit
from glcascade.models.fading.background.rate_block import NODE_PRIOR
from glcascade.models.fading.cooccurrences import CascadeBlock
from glcascade.models.fading.fade import N_CELLS, N_LAGS, Fade
from glcascade.models.fading.links import Rows
from glcascade.models.fading.present_edges import OutPairs, pair_overlaps, present_edge_hazards
from glcascade.models.fading.risk_sets import MEMORY, TIE_CHANCE, RiskSets, draws_at_risk
from glcascade.models.presence import Presence
from glcascade.runtime.blocks import ONE_THREAD, Place, Threads, even_runs, spans
from glcascade.runtime.compiling import Array
from glcascade.runtime.spread import consecutive, cut, looked_up, placed_like, sums_by

OVERLAP_EVERY = 6  # sweeps. The pairs' overlaps follow the fade, which changes fast only while pairs are screened
LEAST_OTHERS = 0.01  # the share of a total hazard that is left without any one pair
LEAST_WEIGHT = 0.01  # with which a node counts in the unit of theta, so that there is a unit even with no edge


@dataclass(eq=False)
class Edges:
    """The tracked pairs on some cascades, and their sums over risk sets. Arrays over pairs may be on workers."""

    sets: RiskSets
    fade: Fade
    n_nodes: int
    place: Place = field(default=ONE_THREAD, kw_only=True)

    def __post_init__(self) -> None:
        self.rows = Rows.of(self.sets, self.n_nodes)
        self.shared_sets = self.place.share(self.sets)
        sets = self.sets
        work = np.bincount(sets.cascade[sets.of_event], 8 + sets.horizon - sets.of_event, len(sets.start) - 1)
        runs = even_runs(work, len(sets.node))
        self._risk_sets = spans(np.searchsorted(sets.first, sets.start), runs)
        self._blocks = self.place.blocks(CascadeBlock, runs, sets=self.shared_sets)
        self.track(np.zeros(0, np.int64), np.zeros(0, np.int64))

    @cached_property
    def draws_at_risk(self) -> Array:
        return draws_at_risk(self.sets, self.n_nodes)

    @cached_property
    def targets(self) -> list[slice]:
        """The runs of nodes whose pairs are screened, and kept, together."""
        sets, rows = self.sets, self.rows
        earlier = np.minimum(rows.event - sets.start[sets.cascade[sets.of_event[rows.event]]], MEMORY)
        return even_runs(rows.by_node(MEMORY // 4 + earlier), len(sets.node))

    @cached_property
    def _nodes(self) -> Array:
        """Each event's, where its cascade's block is."""
        return self._blocks.joined(CascadeBlock.nodes)

    def track(self, source: Array, target: Array) -> OutPairs:
        """From now on theta is an array over these pairs."""
        self.source = source
        out = OutPairs.of(np.asarray(source), np.asarray(target), self.n_nodes)
        common = {"first_out": out.first, "out_pair": out.pair, "out_target": out.target}
        self._met, n_met = self._blocks.joined(CascadeBlock.track, **common)
        self._met_by_block = consecutive(np.asarray(n_met).tolist())
        return out

    def _by_block(self, theta: Array) -> list[Array]:
        return cut(looked_up(theta, self._met), self._met_by_block)

    def out_weight(self, theta: Array) -> Array:
        return sums_by(self.source, theta, self.n_nodes)

    def edge_hazards(self, theta: Array) -> Array:
        """Per risk set: the edges' part of its total hazard."""
        common = {"out_weight": self.out_weight(theta), "fade": self.fade.table}
        return np.concatenate(self._blocks.map(CascadeBlock.edge_hazards, self._by_block(theta), **common))

    def exposures(self, theta: Array, fade: Array, baseline: Array) -> tuple[Array, Array, Array, Array]:
        """Sums of baseline x fade: per event, per node as a source, and per pair. And of baseline x theta, per cell."""
        own = self._by_block(theta), cut(baseline, self._risk_sets)
        common = {"out_weight": self.out_weight(theta), "fade": fade}
        by_event, spared, by_cell = self._blocks.joined(CascadeBlock.exposures, *own, **common)
        del own  # which is several times the size of theta
        by_source = sums_by(self._nodes, by_event, self.n_nodes)
        by_pair = looked_up(by_source, self.source) - sums_by(self._met, spared, len(theta))
        return by_event, by_source, np.maximum(by_pair, 0), np.asarray(by_cell).reshape(-1, N_CELLS).sum(axis=0)


@dataclass(eq=False)
class PartialLikelihood(Edges):
    """The same with the background and the baseline hazard, which are being learned."""

    background: AnyFit
    has_frailty: bool = True
    baseline: Array = field(init=False)  # s, by Breslow's estimate: a risk set's events over its total hazard
    from_edges: Array = field(init=False)  # the edges' part of that total
    whole: Array = field(init=False)  # exposures: per event,
    source_exposure: Array = field(init=False)  # per node,
    exposure: Array = field(init=False)  # and per pair

    def track(self, source: Array, target: Array) -> OutPairs:
        out = super().track(source, target)
        if self.background.table:  # nothing else needs all the pairs in this process
            self._out = out
        self._overlap: Array | float = 1.0  # per pair: see `pair_overlaps`
        self._correction: Array | float = 1.0  # per risk set: the edges' exact total over that of the mean field
        self._calls = 0  # of `expose`, with these pairs
        return out

    @property
    def _threads(self) -> Threads:
        return self.background.threads

    @property
    def presence(self) -> Presence:
        return self.background.table.presence

    @property
    def outside(self) -> Array:
        """Each row's hazard from the background, with the row's own event left out."""
        return self.background.hazard[self.rows.event]

    def row_background(self) -> Array:
        """The same with it left in."""
        return self.background.plain_hazard[self.rows.event]

    def learn_background(self, share: Array) -> None:
        """One step, from the part of each row that the background explains."""
        by_event = np.ones(len(self.sets.node))
        by_event[self.rows.event] = share
        self.background.learn(by_event, self.from_edges, self.has_frailty)

    def learn_fade(self, caused: Array) -> None:
        """From the infections that the edges caused in each cell."""
        fade = self.fade.updated(caused, self._by_cell)
        # Scaling the fade and the background together changes nothing, so they would drift if not held.
        scale = 1 / np.average(fade.by_delay, weights=fade.caused + 1e-100)
        self.fade = replace(fade, by_delay=scale * fade.by_delay)
        self.background.scale(scale)

    def set_baseline(self, theta: Array) -> float:
        """The baseline hazard for this theta, then each pair's exposure. Returns a factor by which to rescale theta.

        Only ratios of hazards matter, so the unit is ours to choose: it makes an infected node's exposure one,
        on average over the weight of all edges. Then 1 - exp(-theta) is a chance of transmission.
        """
        sets = self.sets
        from_edges = self._edge_totals(theta) if len(theta) else np.zeros(len(sets.time))
        self.baseline = sets.draws / (self.background.total + from_edges)
        self.expose(theta)
        weight = self.out_weight(theta) + LEAST_WEIGHT
        exposure = weight @ self.source_exposure
        if self.background.table:
            exposure += self.out_weight(theta * (self._overlap - 1)) @ self.source_exposure
        unit = float(exposure / (weight @ self.background.events_by_node)) or 1.0
        self.background.scale(unit)
        self.baseline, self.from_edges = self.baseline / unit, from_edges * unit
        self.whole, self.source_exposure = self.whole / unit, self.source_exposure / unit
        self.exposure = self.exposure / unit
        return unit

    def _edge_totals(self, theta: Array) -> Array:
        """Without the correction, edges into sleeping nodes would seem to compete with those who are awake."""
        table, mean_field = self.background.table, self.edge_hazards(theta * self._overlap)
        if table and self._calls % OVERLAP_EVERY == 1:  # the overlaps are new
            pairs = self._out, np.asarray(theta)
            exact = present_edge_hazards(self.sets, table.levels, *pairs, self.fade.table, self._threads)
            self._correction = np.divide(exact, mean_field, out=np.ones(len(exact)), where=mean_field > 0)
        return mean_field * self._correction

    def saturating_costs(self, theta: Array, share: Array, target: Array) -> tuple[Array, Array]:
        """For each pair (E, x), such that a weight of theta costs about E log(1 + x theta) / x in log-likelihood.

        The cost is less than linear, because two things give way to a weight: the baseline hazard, and the target's
        background. With those held as they are, a pair that is believed in would stay so, and so would one that is not.
        E x is the second derivative that they take off. `share` is the part of each row that the background explains.
        """
        squares = self.fade.table**2
        squares[:N_LAGS] *= TIE_CHANCE  # a tied cause counts by its chance of coming first, which is squared too
        second_moment = self.exposures(theta, squares, self.baseline**2 / np.maximum(self.sets.draws, 1))[2]
        by_baseline = second_moment * self._overlap**2 / np.maximum(self.exposure, 1e-9)
        # The background's part is taken at its expectation. The links seen would favour whichever pair was lucky.
        events, first, second = np.diff(self.rows.first), self.rows.by_node(share), self.rows.by_node(share**2)
        give = (first / np.maximum(events, 1)) ** 2 / (second + NODE_PRIOR)
        # It acts on what the baseline leaves. In a plain sum the two could take off more than all, and undo an edge.
        x = by_baseline + self.exposure * looked_up(give, target) * np.maximum(1 - theta * by_baseline, 0)
        others = np.maximum(1 - theta * x, LEAST_OTHERS)  # both are wanted as they would be without the pair
        return self.exposure / others, x / others

    def expose(self, theta: Array) -> Array:
        """Each pair's exposure at the current baseline hazard."""
        table, fade = self.background.table, self.fade.table
        if table and self._calls % OVERLAP_EVERY == 0:
            overlap = pair_overlaps(self.sets, table.levels, self._out, fade, self.baseline, self._threads)
            self._overlap = placed_like(self.source, overlap)
        self._calls += 1
        self.whole, self.source_exposure, exposure, self._by_cell = self.exposures(
            theta * self._overlap, fade, self.baseline
        )
        self.exposure = exposure * self._overlap
        return self.exposure
