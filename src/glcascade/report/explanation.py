"""Why a pair is an edge, or why not: in words, tables and a picture."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glcascade.answers.attribution import shares
from glcascade.answers.evidence import OUTSIDE, Evidence, PairEvidence
from glcascade.answers.muting import is_muted
from glcascade.choosing.verdict import WITHHELD
from glcascade.io.table import as_text
from glcascade.io.units import Times
from glcascade.models import model_of
from glcascade.reading import SECONDS_IN
from glcascade.report.summary import WIDTH, short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from glcascade.fit import Fit

CLEAR = 3.0  # standard deviations of a Poisson count, from which it is called more or less than chance gives
OUTSIDE_NAME = "(the background)"
Columns = dict[str, list[Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """What `Fit.explain` returns. Printing it gives the text and the tables."""

    source: Any
    target: Any
    listed: bool
    text: str
    delays: pd.DataFrame  # delay, low, high, observed, by_chance; a negative delay means that the target came first
    calendar: pd.DataFrame  # since, source_events, followed, caused; and date, if times count from 1970
    examples: pd.DataFrame  # cascade, source_time, target_time, delay, probability
    rivals: pd.DataFrame  # parent, events, share; a missing parent means from outside
    _is_log: bool

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        parents = self.rivals["parent"].astype(object).where(self.rivals["parent"].notna(), OUTSIDE_NAME)
        tables = {
            "Delays": self.delays.drop(columns=["low", "high"]),
            "When it acted": self.calendar,
            "Examples": self.examples,
            "Who is credited with the events that follow": self.rivals.assign(parent=parents),
        }
        return {title: table for title, table in tables.items() if len(table)}

    def __repr__(self) -> str:
        tables = [f"{title}\n{rows.to_string(index=False, float_format=_cell)}" for title, rows in self._tables.items()]
        return "\n\n".join([textwrap.fill(self.text, WIDTH), *tables])

    def _repr_html_(self) -> str:
        tables = [
            f"<h4>{title}</h4>{rows.to_html(index=False, float_format=_cell)}" for title, rows in self._tables.items()
        ]
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(self.text)}</p>{"".join(tables)}</div>'

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """The delays against chance, and the calendar, on a new matplotlib figure unless given one."""
        from glcascade.report.pair_picture import SIZE, draw_pair

        if figure is None:
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=SIZE, layout="constrained")
        draw_pair(figure, str(self.source), str(self.target), self.text, self.delays, self.calendar, self._is_log)
        return figure


def _cell(value: float) -> str:
    return short(value) if abs(value) >= 0.01 else f"{round(value, 4):g}"


class Explainer:
    """What the explanations of all pairs share. A pair's `row` is that of `Fit.pairs`, or empty if it has none."""

    def __init__(self, fit: "Fit") -> None:
        self.fit = fit
        self.evidence = Evidence(fit.network, shares(fit.network, fit.task))
        self.spoken = self.evidence.durations.spoken
        self.names = list(map(str, fit.nodes))

    def explain(self, source: int, target: int) -> Explanation:
        row = self._row(source, target)
        found = self.evidence_for(source, target, row)
        ends = self.fit.task.unit * found.bin_ends
        ends = np.append(-ends[::-1], ends) + 0.0
        bins = {"delay": self.bin_labels(found), "low": ends[:-1], "high": ends[1:]}
        counts = {"source_events": found.source_events.astype(int), "followed": found.followed.astype(int)}
        dates = {"date": self.period_dates} if self.period_dates else {}
        parents = [None if node == OUTSIDE else self.fit.nodes[node] for node in found.rivals]
        share = found.rival_events / max(found.followed.sum(), 1)
        return Explanation(
            self.fit.nodes[source],
            self.fit.nodes[target],
            bool(row.get("selected")),
            self.text(source, target, row, found),
            pd.DataFrame(bins | {"observed": found.observed.astype(int), "by_chance": found.by_chance}),
            pd.DataFrame({"since": self.period_labels, **dates, **counts, "caused": found.caused}),
            pd.DataFrame(self.examples(found)),
            pd.DataFrame({"parent": pd.Series(parents, dtype=object), "events": found.rival_events, "share": share}),
            self.fit.task.cascades.repeats,
        )

    def _row(self, source: int, target: int) -> dict[str, Any]:
        pairs, nodes = self.fit.pairs, self.fit.nodes
        sources, targets = nodes.get_indexer(pairs["source"]), nodes.get_indexer(pairs["target"])
        rows = pairs[(sources == source) & (targets == target)]
        if rows.empty and self.fit.task.settings.undirected:  # the counts are those of the other direction
            rows = pairs[(sources == target) & (targets == source)].drop(columns="expected_by_chance", errors="ignore")
        return {} if rows.empty else rows.iloc[0].to_dict()

    def evidence_for(self, source: int, target: int, row: Mapping[str, Any]) -> PairEvidence:
        delay = row.get("delay", np.nan) / self.fit.task.unit
        return self.evidence.of(source, target, delay, row.get("expected_by_chance", np.nan))

    def delay(self, row: Mapping[str, Any], found: PairEvidence) -> float:
        """The pair's median, in the user's unit: the model's own, or else that of the events credited to it."""
        own = row.get("delay", np.nan)
        return self.fit.task.unit * found.median_delay if np.isnan(own) else own

    def bin_labels(self, found: PairEvidence) -> list[str]:
        unit = self.fit.task.unit
        spans = []
        for low, high in pairwise(found.bin_ends):
            if np.isinf(high):
                spans.append(f"over {self.spoken(unit * low)}" if low else "any time")
            elif self.fit.task.cascades.step and high == low + 1:
                spans.append(self.spoken(unit * high))
            else:
                spans.append(f"{self.spoken(unit * low)} to {self.spoken(unit * high)}")
        return [*(f"{span} before" for span in spans[::-1]), "same time", *(f"{span} after" for span in spans)]

    @cached_property
    def period_labels(self) -> list[str]:
        _, first_events, is_dated = self.evidence.periods
        if is_dated:
            return self._times(first_events)
        return [f"cascade {name}" for name in self._cascade_names(first_events)]

    @cached_property
    def period_dates(self) -> list[str] | None:
        """If the times are numbers since 1970, which nobody can read."""
        cascades, (_, first_events, is_dated) = self.fit.task.cascades, self.evidence.periods
        unit = Times.of(cascades).epoch_unit
        if not is_dated or unit is None or cascades.origin is None:
            return None
        times = self.fit.task.unit * (cascades.origin[cascades.cascade] + cascades.time)[first_events]
        dates = pd.to_datetime(times * SECONDS_IN[unit], unit="s", errors="coerce")
        return None if dates.hasnans else dates.strftime("%Y-%m-%d %H:%M UTC").tolist()

    def examples(self, found: PairEvidence) -> Columns:
        time, causes, effects = self.fit.task.cascades.time, found.example_causes, found.example_effects
        return {
            "cascade": self._cascade_names(effects),
            "source_time": self._times(causes),
            "target_time": self._times(effects),
            "delay": (self.fit.task.unit * (time[effects] - time[causes])).tolist(),
            "probability": found.example_chances.tolist(),
        }

    def _cascade_names(self, events: np.ndarray) -> list[Any]:
        cascades = self.fit.task.cascades
        return [cascades.labels[c] for c in np.searchsorted(cascades.start, events, "right") - 1]

    @cached_property
    def _cells(self) -> np.ndarray:
        return as_text(pd.Series(self.fit.task.cascades.given.cells)).to_numpy()

    def _times(self, events: np.ndarray) -> list[str]:
        """As the input had them. Events that were not read from a table have only a number."""
        cascades, unit = self.fit.task.cascades, self.fit.task.unit
        position = np.full(len(events), -1) if cascades.given is None else cascades.given.position[events]
        times = []
        for event, cell in zip(events, position, strict=True):
            if cell >= 0:
                times.append(self._cells[cell])
            elif cascades.origin is None:
                times.append(f"{unit * cascades.time[event]:.9g} after the start")
            else:
                origin = cascades.origin[np.searchsorted(cascades.start, event, "right") - 1]
                times.append(f"{unit * (origin + cascades.time[event]):.12g}")
        return times

    def text(self, source: int, target: int, row: Mapping[str, Any], found: PairEvidence) -> str:
        one, other = (f"“{self.names[node]}”" for node in (source, target))
        if row.get("selected"):
            sentences = self._as_an_edge(one, other, row, found)
        else:
            sentences = [f"{one} → {other} is not listed, because {self._why_not(source, target, row, found)}."]
        sentences.append(self._counts(one, other, found))
        if row.get("weight", 0) >= 0 and (n_followed := found.followed.sum()):
            sentences.append(self._credit(source, other, found, n_followed))
        return " ".join(sentences)

    def _as_an_edge(self, one: str, other: str, row: Mapping[str, Any], found: PairEvidence) -> list[str]:
        effect = f"{one} makes {other} more likely"
        if row["weight"] < 0:
            effect = f"{one} inhibits {other}: it makes it less likely"
        elif self.fit.task.settings.undirected:
            effect = f"{one} and {other} make each other more likely"
        if (delay := self.delay(row, found)) == 0:
            effect += ", typically at the same recorded time"
        elif delay > 0:
            effect += f", typically after {'a time of ' * (not self.evidence.durations.unit)}{self.spoken(delay)}"
        weight = f"Its weight is {row['weight']:.3g}"
        if np.isfinite(row.get("weight_low", np.nan)):
            weight += f" (90% interval {row['weight_low']:.3g} to {row['weight_high']:.3g})"
        exists = (
            f"The edge exists with probability {_probability(row['probability'])}. " if "probability" in row else ""
        )
        return [f"{effect}.", f"{exists}{weight}.", f"A weight is {model_of(self.fit.task).weight_is}."]

    def _why_not(self, source: int, target: int, row: Mapping[str, Any], found: PairEvidence) -> str:
        fit = self.fit
        if source in fit.network.column("source")[is_muted(fit.network.estimate)]:
            return "its source was muted"
        if not fit.task.permits(np.array([source]), target)[0]:
            return "the pair was forbidden, or was not among the candidates"
        if WITHHELD in fit.choices and np.isfinite(row.get("source_first", np.nan)):
            return "the network as a whole did not help to predict unseen data; it is only a candidate"
        after, expected, _ = _near(found)
        stands_out = after - expected >= CLEAR * np.sqrt(max(expected, 1))
        if not after:
            reason = "the target never follows the source"
        elif not stands_out:
            reason = "the target does not follow the source clearly more often than chance would have it"
        elif found.rivals[0] == source:
            reason = "the evidence is too weak"
        elif found.rivals[0] == OUTSIDE:
            reason = "the background explains the target's events as well, as it would if both had a common cause"
        else:
            reason = f"“{self.names[found.rivals[0]]}” explains the target's events better"
        if "probability" in row:
            return f"{reason}. Its probability is {_probability(row['probability'])}"
        if row:
            return f"{reason}. Its weight, {row['weight']:.3g}, is below the threshold"
        if found.rivals[0] == OUTSIDE and stands_out:  # a saved fit does not keep those lists
            return f"{reason}. The fit gives it no weight, which is also so for a pair that was ruled out"
        return f"{reason}. The fit gives it no weight"

    def _counts(self, one: str, other: str, found: PairEvidence) -> str:
        after, expected, before = _near(found)
        tied = found.observed[len(found.observed) // 2]
        by_chance = "under 0.01" if expected < 0.01 else short(expected)
        if self.fit.task.model.falls_once:
            return (
                f"{other} came after {one} in {_counted(after, 'cascade')}, where chance would give {by_chance}. "
                f"It came first in {before:,.0f}, and at the same time in {tied:,.0f}."
            )
        window = self.spoken(self.fit.task.unit * found.bin_ends[found.n_near])
        return (
            f"{other} came up to {window} after {one} on {_counted(after, 'occasion')}, where random times would give "
            f"{by_chance}. It came that soon before it on {before:,.0f}, and at the same time on {tied:,.0f}."
        )

    def _credit(self, source: int, other: str, found: PairEvidence, n_followed: float) -> str:
        share = dict(zip(found.rivals.tolist(), found.rival_events / n_followed, strict=True))
        to_others = max(1 - share[source] - share[OUTSIDE], 0)
        return (
            f"Of the {_counted(n_followed, 'event')} of {other} that follow it, the fit credits {share[source]:.0%} to "
            f"this pair, {to_others:.0%} to other parents and {share[OUTSIDE]:.0%} to the background."
        )


def _near(found: PairEvidence) -> tuple[float, float, float]:
    """How often the target came soon after the source, how often chance would have it so, and how often soon before."""
    tie = len(found.observed) // 2
    after, before = slice(tie + 1, tie + 1 + found.n_near), slice(tie - found.n_near, tie)
    return found.observed[after].sum(), found.by_chance[after].sum(), found.observed[before].sum()


def _probability(value: float) -> str:
    if value > 0.999:
        return "over 0.999"
    return "under 0.001" if value < 0.001 else f"{value:.3g}"


def _counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}" + ("" if number == 1 else "s")
