"""Whether the network changed, and about when.

The span is cut into blocks with equal numbers of events. If the network stands still, each edge causes as many events
per event of its source in one block as in another. The change is put at the cut where two rates per edge, before
and after, beat one rate by most. Blocks in a random order say how much they would by chance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from glcascade.models import model_of
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

BLOCKS = 40
SHUFFLES = 200  # of the blocks, all of which the true order must beat
MOST_EDGES, MOST_EVENTS = 500, 300_000  # the edges that cause most, and the size of a sample of many cascades
# The share of transmissions that the network must lose or gain. Real data always drift, and enough of them show it.
LEAST_CHANGE = 0.5


class Counts(NamedTuple):
    """Blocks x edges."""

    caused: Array
    exposure: Array  # the source's events, while the target was about

    def on_each_side(self) -> tuple["Counts", "Counts"]:
        """Cuts x edges: the sums before and after each cut between two blocks."""
        before = Counts(*(np.cumsum(part, axis=0)[:-1] for part in self))
        after = Counts(*(np.cumsum(part[::-1], axis=0)[::-1][1:] for part in self))
        return before, after

    @property
    def rate(self) -> Array:
        return self.caused / np.maximum(self.exposure, 1)


def time_of_change(fitted: FittedModel) -> str | None:
    """As the input would have it, if the listed edges clearly changed."""
    fitted, task = _sample(fitted)
    time = _calendar_times(task)
    cuts = np.unique(np.quantile(time, np.arange(1, BLOCKS) / BLOCKS, method="lower"))
    if len(cuts) < 2:  # the cascades have no order
        return None
    counts = _counts(fitted, task, np.searchsorted(cuts, time))
    scores = _log_likelihoods(counts)
    cut = int(np.argmax(scores))
    if _changed_share(counts, cut) < LEAST_CHANGE:
        return None
    rng = np.random.default_rng([task.settings.seed, 5])
    for _ in range(SHUFFLES):
        order = rng.permutation(len(cuts) + 1)
        if _log_likelihoods(Counts(counts.caused[order], counts.exposure[order])).max() >= scores[cut] - 1e-6:
            return None
    return _as_given(task, int(np.argmax(time == cuts[cut])))


def _sample(fitted: FittedModel) -> tuple[FittedModel, Task]:
    """Evenly spaced cascades. A log may have only one stream, so it is sampled by target."""
    task = fitted.task
    if task.cascades.repeats:
        return _into_busiest_targets(fitted), task
    if task.cascades.n_events <= MOST_EVENTS:
        return fitted, task
    return fitted, task.on(slice(None, None, 1 + task.cascades.n_events // MOST_EVENTS))


def _into_busiest_targets(fitted: FittedModel) -> FittedModel:
    """With only the pairs that share a target with one of the edges that are expected to cause most."""
    pairs = fitted.estimate.pairs
    edges = pairs[pairs["selected"]]
    expected = edges["theta"] * fitted.task.cascades.totals[edges["source"]]
    targets = edges.loc[expected.nlargest(MOST_EDGES).index, "target"]
    return FittedModel(fitted.task, replace(fitted.estimate, pairs=pairs[pairs["target"].isin(targets)]))


def _calendar_times(task: Task) -> Array:
    """Per event, on the model's clock. All events of a cascade count as at its start."""
    cascades = task.cascades
    assert cascades.origin is not None
    began = cascades.origin[cascades.cascade]
    return began + cascades.time if cascades.repeats else began


def _counts(fitted: FittedModel, task: Task, block: Array) -> Counts:
    node, m, n_blocks = task.cascades.node.astype(np.int64), fitted.n_nodes, block.max() + 1
    links = model_of(task).causes(fitted, task)
    listed = (fitted.column("target").astype(np.int64) * m + fitted.column("source"))[fitted.column("selected")]
    keys = node[links.event] * m + node[links.cause]
    is_listed = np.isin(keys, listed)
    edges, edge = np.unique(keys[is_listed], return_inverse=True)
    cell = block[links.cause[is_listed]] * len(edges) + edge
    caused = np.bincount(cell, links.chance[is_listed], n_blocks * len(edges)).reshape(n_blocks, len(edges))
    busiest = np.argsort(-caused.sum(axis=0), kind="stable")[:MOST_EDGES]
    target, source = np.divmod(edges[busiest], m)

    events = np.bincount(block * m + node, minlength=n_blocks * m).reshape(n_blocks, m)
    is_about = _between_first_and_last(events[:, target])
    return Counts(caused[:, busiest] * is_about, events[:, source] * is_about)


def _between_first_and_last(events: Array) -> Array:
    """Blocks x nodes. That a node has yet to come, or has left, is no change in its edges."""
    has_come = np.cumsum(events, axis=0) > 0
    has_more = np.cumsum(events[::-1], axis=0)[::-1] > 0
    return has_come & has_more


def _log_likelihoods(counts: Counts) -> Array:
    """Per cut: of Poisson counts with a rate for each edge and side, up to a constant."""
    before, after = counts.on_each_side()
    return np.sum(xlogy(before.caused, before.rate) + xlogy(after.caused, after.rate), axis=1)


def _changed_share(counts: Counts, cut: int) -> float:
    """One less the overlap of the two sides' rates. Each edge counts by its exposure on the side that has less."""
    before, after = counts.on_each_side()
    weight = np.minimum(before.exposure[cut], after.exposure[cut])
    lower, higher = np.sort([before.rate[cut], after.rate[cut]], axis=0)
    return float(weight @ (higher - lower) / max(weight @ higher, 1e-300))


def _as_given(task: Task, event: int) -> str:
    cascades = task.cascades
    if cascades.given is not None and (text := cascades.given.of_events(np.array([event])).text()[0]):
        return text
    return f"{task.unit * _calendar_times(task)[event]:.10g}"
