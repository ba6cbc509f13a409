"""The parameters of hidden sources, and the filter that follows them through a cascade."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from glcascade.models.fading.calendar import Levels
from glcascade.models.fading.risk_sets import RiskSets
from glcascade.runtime.compiling import Array, kernel, step

MEMBERS_SHOWN = 8
Groups = tuple[tuple[int, ...], ...]  # the members of each source


class Chain(NamedTuple):
    """The Markov chain that every source follows."""

    resting_odds: float  # that a source is on, when nothing has shown it
    opening_odds: float  # the same at a cascade's first event
    duration: float  # the time in which a source forgets its state


class Members(NamedTuple):
    """An entry for each node of each source, sorted by node. Node j's are first[j]:first[j + 1]."""

    first: Array
    group: Array
    rate: Array


class Bursts(NamedTuple):
    """What the sources add to the hazards on some cascades."""

    hazard: Array  # per event
    total: Array  # per risk set
    caused: Array  # per entry of `Members`: the events that fall to it
    exposed: Array  # cells of the calendar x sources: the sum of baseline x q
    spared: Array  # per entry: the sum of that x presence, over the draws after its node fell
    on: Array  # per source: q after the last event
    log_likelihood: Array  # per cascade, of who was next


@dataclass(frozen=True, eq=False)
class HiddenSources:
    node: Array  # sorted
    group: Array
    rate: Array
    chain: Chain
    n_nodes: int

    @classmethod
    def of(cls, groups: Groups, mass: float, chain: Chain, n_nodes: int) -> Self:
        """Each source shares this `mass` evenly among its members."""
        sizes = np.array([len(group) for group in groups])
        node = np.concatenate(groups)
        order = np.argsort(node, kind="stable")
        group = np.repeat(np.arange(len(groups)), sizes)[order]
        return cls(node[order], group, mass / sizes[group], chain, n_nodes)

    @cached_property
    def members(self) -> Members:
        first = np.searchsorted(self.node, np.arange(self.n_nodes + 1))
        return Members(first, self.group, self.rate)

    @property
    def groups(self) -> Groups:
        return tuple(tuple(self.node[self.group == k].tolist()) for k in range(self.group.max() + 1))

    def scaled(self, factor: float) -> Self:
        return replace(self, rate=factor * self.rate)

    def members_presence(self, levels: Levels) -> Levels:
        """From that of all nodes. It has a row for each entry of `Members`."""
        return levels._replace(value=levels.value[self.node])

    def followed(
        self, sets: RiskSets, order: Array, levels: Levels, hazard: Array, total: Array, stride: int = 1
    ) -> Bursts:
        """`hazard` per event and `total` per risk set are those of all other causes. Ties are taken in this `order`.

        `levels` is `members_presence`. Only one cascade in every `stride` is followed.
        """
        mass = _masses(levels.value, self.group, self.rate, int(self.group.max()) + 1)
        return _follow(sets, order, levels, self.members, mass, self.chain, hazard, total, stride)

    def exposures(self, bursts: Bursts, levels: Levels) -> Array:
        """Per member: the sum of baseline x q x presence while it was at risk."""
        total = bursts.exposed.sum() + 1e-300  # single precision has no room for every unit
        by_source = levels.value @ (bursts.exposed / total).astype(np.float32)
        return total * by_source[np.arange(len(self.group)), self.group].astype(float) - bursts.spared

    def next_hazards(self, on: Array, wait: float) -> Array:
        """Each node's, so long after the sources were `on` with these chances."""
        resting = self.chain.resting_odds / (1 + self.chain.resting_odds)
        on = resting + (on - resting) * np.exp(-wait / self.chain.duration)
        return np.bincount(self.node, on[self.group] * self.rate, self.n_nodes)

    def lines(self, names: pd.Index) -> list[tuple[str, str]]:
        """For the summary: each source's members, those that it reaches most often first."""
        lines = []
        for number, k in enumerate(np.argsort(-np.bincount(self.group, self.rate), kind="stable"), 1):
            own = self.group == k
            members = names[self.node[own][np.argsort(-self.rate[own], kind="stable")]]
            shown = [repr(str(name)) for name in members[:MEMBERS_SHOWN]]
            if len(members) > MEMBERS_SHOWN:
                shown.append("...")
            lines.append((f"hidden {number}", f"reaches {len(members)} nodes at once: {', '.join(shown)}"))
        return lines

    def stored(self) -> dict[str, Array]:
        arrays = {"node": self.node, "group": self.group, "rate": self.rate, "chain": np.array(self.chain)}
        return {f"hidden/{name}": array for name, array in arrays.items()}

    @classmethod
    def restored(cls, arrays: Mapping[str, Array], n_nodes: int) -> Self | None:
        """None if there are none. The kernel trusts its indices, so they are checked."""
        if "hidden/node" not in arrays:
            return None
        node, group, rate, chain = (arrays[f"hidden/{name}"] for name in ("node", "group", "rate", "chain"))
        node, group = node.astype(np.int64), group.astype(np.int64)
        shapes_agree = node.shape == group.shape == rate.shape == (node.size,)
        if not (shapes_agree and _all_below(node, n_nodes) and _all_below(group, len(group))):
            raise ValueError("its hidden sources do not fit together")
        return cls(node, group, rate.astype(float), Chain(*map(float, chain)), n_nodes)


def _all_below(positions: Array, limit: int) -> bool:
    return len(positions) > 0 and positions.min() >= 0 and positions.max() < limit


@kernel
def _masses(level: Array, group: Array, rate: Array, n_sources: int) -> Array:
    """Sources x cells: the sum of the members' rate x presence."""
    mass = np.zeros((n_sources, level.shape[1]))
    for entry in range(len(group)):
        k, own = group[entry], rate[entry]
        for cell in range(level.shape[1]):
            mass[k, cell] += own * level[entry, cell]
    return mass


@kernel
def _follow(
    sets: RiskSets, order: Array, levels: Levels, members: Members, mass: Array, chain: Chain, hazard: Array,
    total: Array, stride: int,
) -> Bursts:  # fmt: skip
    """The forward filter. The sources are taken to be independent given the events so far."""
    n_cascades, n_sources, n_entries = len(sets.start) - 1, len(mass), len(members.rate)
    on, at_risk = np.zeros(n_sources), np.zeros(n_sources)
    if_on, if_off = np.zeros(n_sources), np.zeros(n_sources)
    exposed = np.zeros(n_sources)  # since the cascade entered its current cell
    fallen = np.empty(n_entries + 1, np.int64)  # the entries of the cascade's nodes so far
    bursts = Bursts(
        np.zeros(len(hazard)), np.zeros(len(total)), np.zeros(n_entries), np.zeros((mass.shape[1], n_sources)),
        np.zeros(n_entries), on, np.zeros(n_cascades),
    )  # fmt: skip
    resting = chain.resting_odds / (1 + chain.resting_odds)
    for c in range(0, n_cascades, stride):
        start, end, n_fallen = sets.start[c], sets.start[c + 1], 0
        for k in range(n_sources):
            on[k] = chain.opening_odds / (1 + chain.opening_odds)
        for turn in range(start, end):
            e = order[turn]
            j, s = sets.node[e], sets.of_event[e]
            cell, entries = levels.cell[s], range(members.first[j], members.first[j + 1])
            if turn == start or cell != levels.cell[sets.of_event[turn - 1]]:
                _enter_cell(cell, levels, members, fallen, n_fallen, mass, at_risk)
            if sets.draws[s] and turn == sets.first[s]:
                kept = np.exp((sets.time[s - 1] - sets.time[s]) / chain.duration)
                for k in range(n_sources):
                    on[k] = resting + (on[k] - resting) * kept
            own = in_all = 0.0
            for entry in entries:
                own += on[members.group[entry]] * members.rate[entry]
            for k in range(n_sources):
                in_all += on[k] * at_risk[k]

            if sets.draws[s]:
                bursts.hazard[e] = own
                bursts.total[s] += in_all / sets.draws[s]
                bursts.log_likelihood[c] += np.log((hazard[e] + own) / (total[s] + in_all))
                baseline = 1 / (total[s] + in_all)
                for k in range(n_sources):
                    exposed[k] += on[k] * baseline
                for entry in entries:
                    bursts.caused[entry] += on[members.group[entry]] * members.rate[entry] / (hazard[e] + own)

            # Bayes' rule, from the event's chance with the source on and with it off, up to a common factor.
            for k in range(n_sources):
                if_on[k] = total[s] + max(in_all - on[k] * at_risk[k], 0.0)
                if_off[k] = if_on[k] + at_risk[k]
            for entry in entries:
                k, rate = members.group[entry], members.rate[entry]
                if_on[k] *= 1 + rate / (hazard[e] + max(own - on[k] * rate, 0.0))
                at_risk[k] = max(at_risk[k] - rate * levels.value[entry, cell], 0.0)
                bursts.spared[entry] -= exposed[k] * levels.value[entry, cell]
                fallen[n_fallen] = entry
                n_fallen = min(n_fallen + 1, n_entries)  # even if a node is given twice
            for k in range(n_sources):
                on[k] = on[k] * if_on[k] / (on[k] * if_on[k] + (1 - on[k]) * if_off[k] + 1e-300)

            if turn + 1 == end or cell != levels.cell[sets.of_event[turn + 1]]:
                _leave_cell(cell, levels, members, fallen, n_fallen, exposed, bursts)
    return bursts


@step
def _enter_cell(
    cell: int, levels: Levels, members: Members, fallen: Array, n_fallen: int, mass: Array, at_risk: Array
) -> None:
    """Fill in each source's sum of rate x presence over its members that have not fallen."""
    for k in range(len(at_risk)):
        at_risk[k] = mass[k, cell]
    for place in range(n_fallen):
        entry = np.uint64(fallen[place])
        at_risk[np.uint64(members.group[entry])] -= members.rate[entry] * levels.value[entry, cell]
    for k in range(len(at_risk)):
        at_risk[k] = max(at_risk[k], 0.0)


@step
def _leave_cell(
    cell: int, levels: Levels, members: Members, fallen: Array, n_fallen: int, exposed: Array, bursts: Bursts
) -> None:
    """Move `exposed` into the cell's sum. Those that have fallen are spared it, less what came before their fall."""
    for place in range(n_fallen):
        entry = np.uint64(fallen[place])
        bursts.spared[entry] += exposed[np.uint64(members.group[entry])] * levels.value[entry, cell]
    for k in range(len(exposed)):
        bursts.exposed[cell, k] += exposed[k]
        exposed[k] = 0.0
