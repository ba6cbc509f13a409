"""Judge a fit on cascades that it has not seen."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from glcascade.cascades import Cascades
from glcascade.problem.measurements import Measurements
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array
from glcascade.solver.design import multiply
from glcascade.solver.loss import Loss

FOLDS = 5
BLOCKS, TURNS = 30, 3  # the whole span is cut into blocks with equal numbers of events, and held out in turns
CLEAR_ERRORS = 2.0  # a gain is clear from so many standard errors; with one, a sixth of all ties would pass


def clear_errors(n: int) -> float:
    """The same, when the standard error itself comes from only n values."""
    return float(special.stdtrit(max(n - 1, 1), special.ndtr(CLEAR_ERRORS)))


def is_clear(gains: Array) -> bool:
    """Whether independent gains have a mean that is clearly above zero."""
    return len(gains) > 1 and bool(
        gains.mean() > clear_errors(len(gains)) * gains.std(ddof=1) / np.sqrt(len(gains)) + 1e-9
    )


def splits(task: Task, purpose: int) -> Iterator[tuple[Task, Task]]:
    """(training, held-out) pairs; each `purpose` shuffles the cascades in its own way."""
    n = len(task.cascades)
    fold = np.random.default_rng([task.settings.seed, purpose]).permutation(n) % FOLDS
    for k in range(min(FOLDS, n) if n > 1 else 0):
        yield task.on(fold != k), task.on(fold == k)


def split_by_start(task: Task, started: Array | None, fold: int = 0) -> tuple[Task, Task]:
    """(training, held-out), where fold 0 is the latest. Cascades that `started` together are in random order."""
    n = len(task.cascades)
    shuffled = np.random.default_rng([task.settings.seed, 2]).permutation(n)
    rank = np.argsort(np.lexsort((shuffled, np.zeros(n) if started is None else started)))
    held_out = (n - 1 - rank) // max(n // FOLDS, 1) == fold
    return task.on(~held_out), task.on(held_out)


def split_in_time(task: Task, fold: int = 0) -> tuple[Task, Task]:
    """The same with each cascade cut in time, since a log may have only one stream."""
    low, high = 1 - (fold + 1) / FOLDS, 1 - fold / FOLDS
    training = time_slices(task.cascades, [(0, low), (high, 1)])
    heldout = time_slices(task.cascades, [(low, high)])
    return task.with_cascades(training), task.with_cascades(heldout)


def cascades_in_blocks(task: Task, started: Array | None, turn: int) -> tuple[Task, Task]:
    """(training, held-out), from blocks of cascades in the order in which they `started`."""
    cascades = task.cascades
    order = np.argsort(np.zeros(len(cascades)) if started is None else started, kind="stable")
    events_before = np.cumsum(cascades.sizes[order]) - cascades.sizes[order]
    held_out = np.empty(len(cascades), bool)
    held_out[order] = (BLOCKS * events_before // cascades.n_events) % TURNS == turn
    return task.on(~held_out), task.on(held_out)


def times_in_blocks(task: Task, turn: int) -> tuple[Task, Task]:
    """The same from blocks of time, which cut all streams at once."""
    cascades = task.cascades
    assert cascades.origin is not None
    times = cascades.origin[cascades.cascade] + cascades.time
    cuts = np.quantile(times, np.arange(BLOCKS + 1) / BLOCKS)
    cuts[[0, -1]] = -np.inf, np.inf
    held_out = [(cuts[k], cuts[k + 1]) for k in range(turn, BLOCKS, TURNS)]
    training = list(zip([-np.inf, *cuts[turn + 1 :: TURNS]], [*cuts[turn:BLOCKS:TURNS], np.inf], strict=True))
    return task.with_cascades(_between(cascades, training)), task.with_cascades(_between(cascades, held_out))


def _between(cascades: Cascades, parts: Sequence[tuple[float, float]]) -> Cascades:
    """These parts of the calendar. Each stream that was watched in one gives a cascade of the same name."""
    assert cascades.origin is not None and cascades.end is not None
    cascade, slices, names = cascades.cascade, [], []
    for since, until in parts:
        low, high = (np.clip(time - cascades.origin, 0, cascades.end) for time in (since, until))
        inside = ((cascades.time > low[cascade]) | (low[cascade] == 0)) & (cascades.time <= high[cascade])
        moved = replace(cascades, time=cascades.time - low[cascade], end=high - low, origin=cascades.origin + low)
        slices.append(moved.keeping(inside)[high > low])
        names.append(np.flatnonzero(high > low))
    return replace(Cascades.concatenate(slices), names=cascades.labels[np.concatenate(names)])


def time_slices(cascades: Cascades, parts: Sequence[tuple[float, float]]) -> Cascades:
    """These parts of the time for which each cascade was watched, each as a cascade of the same name."""
    assert cascades.end is not None
    end, slices = cascades.end[cascades.cascade], []
    for low, high in [(low, high) for low, high in parts if high > low + 1e-9]:
        inside = ((cascades.time > low * end) | (low < 1e-9)) & (cascades.time <= high * end)
        origin = None if cascades.origin is None else cascades.origin + low * cascades.end
        moved = replace(cascades, time=cascades.time - low * end, end=(high - low) * cascades.end, origin=origin)
        slices.append(moved.keeping(inside))
    return replace(Cascades.concatenate(slices), names=cascades.labels[np.tile(np.arange(len(cascades)), len(slices))])


def heldout_loss(task: Task, loss: Loss, data: Measurements, theta: Array, n_trained: float) -> float:
    """The total loss of `theta` on `data`.

    An outcome that the fit calls impossible gets half a count among the training measurements, so
    that one surprise does not make the loss infinite.
    """
    floor, (low, high) = 0.5 / (n_trained + 2), task.model.z_range
    z = np.clip(multiply(data.design, theta) + task.offset, low + floor, high - floor)
    return loss(z, data.hits, data.misses)[0] + float(data.exposure @ theta)


def no_edge_losses(task: Task, hits: float, n: float, hits_trained: float, n_trained: float, pooled: float) -> Array:
    """The log loss of a constant rate of infection: the node's own, that pulled towards the `pooled` rate, and that."""
    rates = np.array([(hits_trained + 0.5) / (n_trained + 1), (hits_trained + 1) / (n_trained + 1 / pooled), pooled])
    survival = -(n - hits) * np.log1p(-rates) if task.cascades.step else n * rates
    return survival - hits * np.log(rates)
