"""The terms in use, on the fitted events or on others."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.errors import InputError
from glcascade.models.presence.calendar import Events, calendar_times, times_restart
from glcascade.models.presence.grid import Grid, Slots, Ticks
from glcascade.models.presence.terms import TERMS
from glcascade.models.presence.terms.base import Block, Term
from glcascade.runtime.compiling import Array

LONG_BEFORE = 2  # spans of the fitted data
_EVENTS = ("start", "origin", "node", "time", "count")  # the fields of `Cascades` that make a history
_PER_NODE = ("mean", "usual")


@dataclass(frozen=True, eq=False)
class PresenceOnGrid:
    terms: tuple[Term, ...]
    grid: Grid
    mean: Array | None = None  # per node: by which the terms' product is divided

    def __post_init__(self) -> None:
        _ = self._slots  # built once, before any threads start

    @cached_property
    def _slots(self) -> list[Slots]:
        return [self.grid.slots(term) for term in self.terms]

    def cell(self, times: Array) -> Array:
        """Of these times on the calendar, which are `Cascades.origin` plus a time within the cascade."""
        return self.grid.cell(times)

    def of_nodes(self, nodes: Array) -> Array:
        """Nodes x cells, in single precision. For many nodes, take them by `grid.in_blocks`."""
        product = np.ones((len(nodes), len(self.grid)), np.float32)
        for term, slots in zip(self.terms, self._slots, strict=True):
            product *= slots.by_cell(term.rate(self.grid.block(term, slots, nodes)))
        if self.mean is not None:
            product /= self.mean[nodes, None].astype(np.float32)
        return product

    def in_cell(self, cell: int) -> Array:
        """Of all nodes. It takes a pass over the events."""
        product = np.ones(len(self.grid.history.first) - 1, np.float32)
        for term, slots, block in zip(self.terms, self._slots, self._all_nodes, strict=True):
            product *= term.rate(replace(block, slots=slots.numbers[slots.of_cell[[cell]]]))[:, 0]
        return product if self.mean is None else product / self.mean.astype(np.float32)

    @cached_property
    def _all_nodes(self) -> list[Block]:
        """Per term."""
        nodes = np.arange(len(self.grid.history.first) - 1)
        return [self.grid.block(term, slots, nodes) for term, slots in zip(self.terms, self._slots, strict=True)]


@dataclass(frozen=True, eq=False)
class Presence:
    """Each node's has a mean of one over the fitted data. With no term it is false, and has no grid."""

    terms: tuple[Term, ...] = ()
    fitted: Cascades | None = None
    ticks: Ticks = Ticks(0.0, 0.0)
    mean: Array = field(default_factory=lambda: np.zeros(0))  # per node: of the terms' product
    usual: Array = field(default_factory=lambda: np.zeros(0))  # per node: its mean presence at its own events

    def __bool__(self) -> bool:
        return bool(self.terms)

    def on(self, cascades: Cascades) -> PresenceOnGrid:
        """In each cell, given the events of earlier cells, among these cascades and the fitted ones.

        It is one throughout if their times are not on the fit's calendar.
        """
        if not self._is_on_calendar(cascades):
            return PresenceOnGrid((), Grid.of((), cascades, self.ticks, self._fitted_events))
        grid = Grid.of(self.terms, cascades, self.ticks, self._history(cascades))
        return PresenceOnGrid(self.terms, grid, self.mean)

    def _is_on_calendar(self, cascades: Cascades) -> bool:
        """Times that count from each cascade's start, or from another zero, lie together or long before the fit's."""
        assert self.fitted is not None
        fitted_times = self._fitted_events.time
        too_early = fitted_times.min() - LONG_BEFORE * np.ptp(fitted_times)
        if cascades.n_events and calendar_times(cascades).max() < too_early:
            return False
        return cascades.repeats or not times_restart(cascades)

    @cached_property
    def _fitted_events(self) -> Events:
        assert self.fitted is not None
        return Events.of(self.fitted.node, calendar_times(self.fitted), self.fitted.n_nodes, self.fitted.counts)

    def _history(self, cascades: Cascades) -> Events:
        """An event that is in both counts once."""
        assert self.fitted is not None
        if all(getattr(cascades, name) is getattr(self.fitted, name) for name in _EVENTS):
            return self._fitted_events
        m = self.fitted.n_nodes
        is_known = cascades.node < m
        node, time = cascades.node[is_known], calendar_times(cascades)[is_known]
        fitted_times = calendar_times(self.fitted)
        is_new = ~pd.Index(self._keys(node, time)).isin(self._keys(self.fitted.node, fitted_times))
        counts = np.append(self.fitted.counts, cascades.counts[is_known][is_new])
        return Events.of(np.append(self.fitted.node, node[is_new]), np.append(fitted_times, time[is_new]), m, counts)

    def _keys(self, node: Array, time: Array) -> Array:
        return node + 1j * np.round(time - self.ticks.start + 1e-4 * np.pi, 3)

    def line(self, unit: float) -> str:
        """What it follows. `unit` is the clock's, in the user's time."""
        assert self.fitted is not None
        day, time_unit = self.fitted.day, self.fitted.time_unit

        def length(time: float) -> str:
            if day is None:
                return f"{time * unit:,.4g}"
            for name, days in (("week", 7), ("day", 1), ("hour", 1 / 24), ("minute", 1 / 1440)):
                if (count := f"{time / day / days:.3g}") == "1":
                    return f"1 {name}"
                if float(count) > 1:
                    return f"{count} {name}s"
            return f"{time * unit:.3g} {time_unit}"

        return "; ".join(dict.fromkeys(term.line(length) for term in self.terms))

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Entries of a saved fit's header, and its arrays. The fitted events are saved anyway."""
        if not self:
            return {}, {}
        arrays = {f"presence/{name}": getattr(self, name) for name in _PER_NODE}
        for k, term in enumerate(self.terms):
            arrays |= {f"presence/{k}/{name}": array for name, array in term.stored().items()}
        return {"presence": {"terms": [term.name for term in self.terms], "ticks": self.ticks}}, arrays

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, Array], cascades: Cascades) -> Self:
        """Fits before format 4 have none."""
        if "presence" not in header:
            return cls()
        kinds = {kind.name: kind for kind in TERMS}
        terms = []
        for k, name in enumerate(header["presence"]["terms"]):
            if name not in kinds:
                raise InputError(f"this fit's presence has a term {name!r}, which this copy of glcascade lacks")
            prefix = f"presence/{k}/"
            own = {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}
            terms.append(kinds[name].restored(own))
        m = cascades.n_nodes
        mean, usual = (arrays[f"presence/{name}"] for name in _PER_NODE)
        terms_fit = all(term.factor.ndim == 2 and len(term.factor) in (1, m) and term.step > 0 for term in terms)
        if cascades.origin is None or not terms_fit or not mean.shape == usual.shape == (m,):
            raise ValueError("its arrays do not fit together")
        return cls(tuple(terms), cascades, Ticks(*header["presence"]["ticks"]), mean, usual)


NO_PRESENCE = Presence()
