"""Who infected whom: each cause's share of the hazard under which a node fell."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glcascade.answers.network import FittedNetwork
from glcascade.cascades import Cascades
from glcascade.io.columns import GIVEN_TIME
from glcascade.io.given_times import NOT_GIVEN
from glcascade.models import model_of
from glcascade.models.shared.causes import Shares
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread

SAMPLE_EVENTS = 100_000
LISTED = 1e-3  # a less likely parent is left out, and the others share its part


def attribute(network: FittedNetwork, cascades: Cascades, time: Array | None = None) -> pd.DataFrame:
    """A row for each event and likely parent, likeliest first. `cascades` are on the model's clock.

    In a log a node has many events, which their `time` tells apart, and so has its parent. Times that were read also
    come back as given.
    """
    known = np.flatnonzero(cascades.node < network.n_nodes)
    found, outside = shares(network, network.task_on(cascades)), np.ones(cascades.n_events)
    outside[known] = found.outside
    event = np.append(known[found.event], np.arange(cascades.n_events))
    parent = np.append(known[found.cause], np.full(cascades.n_events, -1))
    chance = np.append(found.chance, outside)
    largest = np.zeros(cascades.n_events)
    np.maximum.at(largest, event, chance)
    listed = np.flatnonzero(chance >= LISTED * largest[event])
    listed = listed[np.lexsort((-chance[listed], event[listed]))]
    event, parent, chance = event[listed], parent[listed], chance[listed]
    table = pd.DataFrame(
        {
            "cascade": cascades.labels[cascades.cascade[event]],
            "node": cascades.nodes[cascades.node[event]],
            **({} if time is None else {"time": time[event]}),
            "parent": names_or_none(cascades, parent),
            "probability": chance / np.bincount(event, chance)[event],
        }
    )
    if cascades.given is not None:
        table[GIVEN_TIME] = cascades.given.of_events(event).values()
    if time is None:
        return table
    return table.assign(**time_columns(cascades, time, parent, "parent_"))


def names_or_none(cascades: Cascades, events: Array) -> pd.Series:
    """The node of each event; missing for an event of -1."""
    names = pd.Series(cascades.nodes[cascades.node[events]], dtype=None if cascades.nodes.dtype == "str" else object)
    return names.where(events >= 0, None)


def time_columns(cascades: Cascades, time: Array, events: Array, prefix: str = "") -> dict[str, Any]:
    """The `time` of these events, and their given time if they were read. Both are missing for an event of -1."""
    columns: dict[str, Any] = {f"{prefix}time": np.where(events >= 0, time[events], np.nan)}
    if cascades.given is not None:
        position = np.where(events >= 0, cascades.given.position[events], NOT_GIVEN)
        columns[prefix + GIVEN_TIME] = replace(cascades.given, position=position).values()
    return columns


def times_as_given(task: Task) -> list[str]:
    """Each event's time as the input had it, for a fit's own task or a part of it, such as `fit.task.on([c])`.

    Events from an array or a simulation, and those of a fit of format 1 or 2, have only their time since the start.
    """
    cascades = task.cascades
    unit = f" {cascades.time_unit}" if cascades.time_unit else ""
    given = [""] * cascades.n_events if cascades.given is None else cascades.given.text()
    elapsed = task.unit * cascades.time
    return [text or f"{time:.9g}{unit} after the start" for text, time in zip(given, elapsed, strict=True)]


def event_shares(network: FittedNetwork) -> dict[str, float]:
    """On large data, from an even sample of the cascades."""
    task = model_of(network.task).part(network.task, SAMPLE_EVENTS)
    is_source, outside = task.cascades.time == 0, shares(network, task).outside
    parts = {"sources": is_source, "edges": ~is_source * (1 - outside), "background": ~is_source * outside}
    return {name: float(part.sum() / max(len(part), 1)) for name, part in parts.items()}


def shares(network: FittedNetwork, task: Task) -> Shares:
    return off_main_thread(lambda: model_of(task).causes(network, task))
