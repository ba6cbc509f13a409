"""Later cascades, brought onto a fit's nodes, unit and clock."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from glcascade.cascades import Cascades, node_index
from glcascade.errors import InputError, ReadingWarning, warn
from glcascade.io import names
from glcascade.io.events import as_cascades
from glcascade.io.findings import Findings
from glcascade.io.later import Earlier
from glcascade.io.units import Times, conversion
from glcascade.models import get_model
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.clock import elapsed, on_clock
from glcascade.problem.task import Task


@dataclass(frozen=True, eq=False)
class FittedNetwork(FittedModel):
    """A fitted model that can take in other cascades."""

    @cached_property
    def _earlier(self) -> Earlier:
        fitted = self.task.cascades
        return Earlier.of(replace(fitted, time=self.task.unit * fitted.time))

    def read(self, source: Any, **flags: Any) -> Cascades:
        """Cascades in the fit's unit of time, on the fit's nodes followed by any that it does not know."""
        known = self.task.cascades
        cascades = as_cascades(source, recurrent=known.recurrent, repeats=known.repeats, like=self._earlier, **flags)
        cascades = self._in_own_unit(cascades) if isinstance(source, Cascades) else cascades
        if cascades.recurrent != known.recurrent:
            raise InputError("the fit and these cascades must both be of state sequences, or both of infection times")
        position = self._earlier.nodes.get_indexer(list(map(str, cascades.nodes)))
        new = (position < 0) & (np.bincount(cascades.node, minlength=cascades.n_nodes) > 0)
        position[new] = known.n_nodes + np.arange(new.sum())
        notes = {
            "nodes that the fit does not know": int(new.sum()),
            "events of those nodes": int(new[cascades.node].sum()),
        }
        if new.any():
            unknown = list(map(str, cascades.nodes[new]))
            hint = names.hint(unknown, self._earlier.nodes)
            warn(f"{new.sum():,} nodes, such as {unknown[0]!r}, are not in the fit and have no edges{hint}")
        if (window := self.task.settings.window) is not None:
            notes["events after the fit's window, left out"] = int(np.sum(elapsed(cascades) > window * (1 + 1e-9)))
        return replace(
            cascades,
            nodes=node_index([*known.nodes, *cascades.nodes[new]]),
            node=position[cascades.node].astype(np.uint32),
            notes=cascades.notes | {what: count for what, count in notes.items() if count},
        )

    def _in_own_unit(self, cascades: Cascades) -> Cascades:
        """For cascades that were read without the fit."""
        own, found = self._earlier.times, Findings()
        assert own is not None
        if cascades.reading.time_form is None and cascades.time_unit is None:
            return cascades  # from an array, whose unit is the caller's affair
        scale = conversion(Times.of(cascades), own, None, "cascades", found)
        for warning in found.warnings:
            warn(warning, ReadingWarning)
        return replace(
            cascades,
            time=scale * cascades.time,
            end=None if cascades.end is None else scale * cascades.end,
            time_unit=own.unit,
            given=None if cascades.given is None else cascades.given.scaled(scale),
            notes=cascades.notes | found.counts,
            reading=replace(cascades.reading, time_form=own.form, typical_time=own.typical),
        )

    def on_clock(self, cascades: Cascades) -> Cascades:
        task = self.task
        eps = task.unit if task.cascades.step else task.settings.eps or 0.0
        return on_clock(cascades, get_model(task.model.name), eps, task.settings.window, task.unit).cascades

    def task_on(self, clocked: Cascades) -> Task:
        """For the events of the nodes that the fit knows."""
        known = replace(clocked.keeping(clocked.node < self.n_nodes), nodes=self.task.cascades.nodes)
        return replace(self.task, cascades=known, allowed=None, forbidden=None, known=None)
