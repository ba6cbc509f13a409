"""A fit in words, for the terminal and for the report."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glcascade.choosing.held_out import HeldOut
from glcascade.choosing.verdict import WITHHELD
from glcascade.models import model_of
from glcascade.problem.split import CLEAR_ERRORS

if TYPE_CHECKING:
    from glcascade.fit import Fit

FEW_INFECTIONS, AUDIENCES_SHOWN = 5, 8
KOLMOGOROV = 1.63  # the 99th percentile of its law
CLEAR_MISFIT = 0.05  # a Kolmogorov distance. Presence and ties alone can give a smaller one
COMMON_CAUSE = "these data cannot separate a common cause from edges"
LABEL_WIDTH, WIDTH = 17, 118
Line = tuple[str, str]  # a label and its text


@dataclass(frozen=True)
class Summary:
    fit: "Fit"
    check: HeldOut | None  # None if the held-out fit was not asked for

    def __str__(self) -> str:
        lines = [("result", self.result), *self.reading, *self.choices, *self.checks]
        lines += [("WARNING", warning) for warning in self.warnings]
        return "\n".join(
            f"{label + ':' if label else '':<{LABEL_WIDTH}}{_wrapped(label, text)}" for label, text in lines
        )

    @property
    def unseen(self) -> str:
        """What is held out."""
        return model_of(self.fit.task).held_out_units

    @property
    def no_evidence(self) -> bool:
        """Whether no edge is listed, or those listed failed the held-out check."""
        failed = self.check is not None and self.check.validation is not None and not self.check.better
        return failed or self.fit.edges.empty

    @property
    def result(self) -> str:
        n, false = len(self.fit.edges), self.fit.choices.get("expected to be false")
        if not n:
            return f"No evidence of a network: {self._why_none}"
        edges = f"{n:,} edge{'s' * (n != 1)}" + ("" if false is None else f", of which about {false:,.0f} may be false")
        if self.check is None or self.check.validation is None:
            sentences = [f"Found {edges}.", *self._too_sure, f"They were not checked on unseen {self.unseen}."]
        elif self.check.better:
            predict = f"They predict unseen {self.unseen} better than no edges do."
            sentences = [f"There is evidence of a network: {edges}.", predict, *self._too_sure]
            sentences += self._reservations(self.check)
        else:
            return f"No evidence of a network: the {n:,} found do not clearly help to predict unseen {self.unseen}."
        return " ".join(sentences)

    @property
    def _too_sure(self) -> list[str]:
        """A sentence, if the count of false edges rests on a model that does not fit."""
        if "expected to be false" not in self.fit.choices:
            return []
        why = model_of(self.fit.task).misfit(self.fit.network)
        distance, by_chance = self._gaps_distance or (0, 0)
        if why is None and distance > max(CLEAR_MISFIT, 2 * by_chance):
            why = "the gaps between events clearly do not follow the model"
        return [] if why is None else [f"The count of false edges is likely too low: {why}."]

    @property
    def _gaps_distance(self) -> tuple[float, float] | None:
        """The Kolmogorov distance of the rescaled gaps from the exponential law, and what chance alone gives."""
        if self.fit.rescaled_gaps is None or not len(gaps := np.sort(self.fit.rescaled_gaps)):
            return None
        distance = np.abs(-np.expm1(-gaps) - (np.arange(len(gaps)) + 0.5) / len(gaps)).max() + 0.5 / len(gaps)
        return distance, KOLMOGOROV / np.sqrt(len(gaps))

    def _reservations(self, check: HeldOut) -> list[str]:
        sentences = []
        if check.only_into is not None:
            name = str(self.fit.nodes[check.only_into])
            sentences.append(f"Only the edges into {name!r} do that, so no other is listed.")
        if check.changed_at is not None:
            sentences.append(f"The network changed at about {check.changed_at}, and the list is of the whole span.")
        elif check.acts_lately is False:
            sentences.append("That is not clear in the latest fifth alone.")
        if check.by_order is False:
            sentences.append(f"But the order of events does not clearly matter to that, so {COMMON_CAUSE}.")
        return sentences

    @property
    def _why_none(self) -> str:
        fit, withheld = self.fit, self.fit.choices.get(WITHHELD)
        if len(fit.task.cascades) == 1 and not model_of(fit.task).can_hold_out(fit.task.cascades):
            return "one cascade cannot give a network, since any order of its events fits many. That takes several."
        if withheld and fit.network.estimate.ranks_contacts:
            return f"the edges that stand out do not clearly help to predict unseen {self.unseen}. {self._why_withheld}"
        if withheld:
            why = (
                f"{withheld:,} candidate edges do not clearly help to predict unseen {self.unseen}, so none is listed."
            )
            return f"{why} {self._why_withheld}"
        likeness = model_of(fit.task).background_found(fit.network)
        if likeness is None:
            return "no edge was found."
        return f"no edge was found. The background explains the events, with {likeness}."

    @property
    def _why_withheld(self) -> str:
        check = self.check
        if check is None or check.validation is None:
            return "The summary says why."
        if not np.isfinite(check.standard_error):
            return "Too little could be held out to tell."
        if check.validation.gain < -CLEAR_ERRORS * check.standard_error:
            return "They predict clearly worse than no edges do, so they fit chance, or a pattern that did not last."
        return f"Mere likeness between the nodes predicts them as well, so {COMMON_CAUSE}."

    @property
    def reading(self) -> list[Line]:
        cascades = self.fit.task.cascades
        kind = "stream" + "s" * (len(cascades) != 1) if cascades.repeats else "cascades"
        counts = f"{cascades.counts.sum():,.0f} events, {len(cascades):,} {kind}, {cascades.n_nodes:,} nodes"
        lines = [("data", counts + (f"; times in {cascades.time_unit}" if cascades.time_unit else ""))]
        lines += [("", f"{count:,} {what}") for what, count in cascades.notes.items() if count]
        if cascades.columns:
            lines.append(("columns", ", ".join(f"{role} = {name!r}" for role, name in cascades.columns.items())))
        return lines

    @property
    def choices(self) -> list[Line]:
        fit, lines = self.fit, list(self.fit.reasons.items())
        learned = ", ".join(f"{name} {short(value)}" for name, value in fit.choices.items())
        learned = learned.replace("constant", "penalty constant C =")
        lines.append(("edges", f"{len(fit.edges):,}" + (f" ({learned})" if learned else "")))
        if fit.delay is not None and len(fit.edges):
            low, median, high = (short(value) for value in fit.delay_quantiles([0.1, 0.5, 0.9]))
            unit = fit.task.cascades.time_unit or "in the data's unit"
            lines.append(("delay", f"median {median} {unit}; four fifths of transmissions take {low} to {high}"))
        if len(fit.edges):
            shares = fit.event_shares
            lines.append(
                (
                    "events",
                    "{edges:.0%} from edges, {background:.0%} from the background, {sources:.0%} sources".format(
                        **shares
                    ),
                )
            )
        if presence := model_of(fit.task).presence(fit.network):
            lines.append(("presence", f"follows {presence.line(fit.task.unit)}"))
        if likeness := model_of(fit.task).background_found(fit.network):
            lines.append(("likeness", f"the background allows for {likeness}"))
        lines += model_of(fit.task).summary_lines(fit.network)
        if fit.audiences is not None:
            audiences = list(fit.audiences.groupby("audience"))
            for number, rows in audiences[:AUDIENCES_SHOWN]:
                leading = ", ".join(repr(str(name)) for name in rows["node"][:5])
                lines.append((f"audience {number}", f"{rows['share'].iloc[0]:.0%} of the background: {leading}"))
            if len(audiences) > AUDIENCES_SHOWN:
                lines.append(("", f"and {len(audiences) - AUDIENCES_SHOWN} more, in fit.audiences"))
        return lines

    @property
    def checks(self) -> list[Line]:
        fit, lines = self.fit, []
        if self.check is not None and (scores := self.check.validation):
            verdict = "better" if self.check.beats_baseline and len(fit.edges) else "NOT clearly better"
            if self.check.beats_baseline and not self.check.better:
                verdict = "better, but NOT clearly better than popularity and audiences at telling who is next"
            text = (
                f"log-likelihood {scores.log_likelihood:.3f} per infection against {scores.baseline:.3f} with no edges"
            )
            error = ""
            if np.isfinite(self.check.standard_error):
                error = f"standard error {self.check.standard_error:.3f}, "
            lines.append(("held-out", f"{text}: {verdict} ({error}{scores.n_cascades:,} {self.unseen})"))
            if self.check.left_out is not None:
                name = str(fit.nodes[self.check.left_out])
                lines.append(("", f"without the events of {name!r}, which the edges predict far worse"))
        elif self.check is not None:
            lines.append(("held-out", "log-likelihood not available for this little data, or for this model"))
        if self._gaps_distance is not None:
            distance, by_chance = self._gaps_distance[0], f"chance alone gives up to {self._gaps_distance[1]:.3f}"
            lines.append(("goodness of fit", f"rescaled gaps are {distance:.3f} from the exponential law; {by_chance}"))
        if len(thin := fit.nodes[fit.task.infections < FEW_INFECTIONS]):
            lines.append(
                ("too little data", f"under {FEW_INFECTIONS} infections, other than as a source, for {some(thin)}")
            )
        return [*lines, ("converged", "yes" if fit.converged else f"NO, not {fit.unconverged}")]

    @property
    def warnings(self) -> list[str]:
        found = list(self.fit.task.cascades.warnings)
        if self.check is not None and self.check.validation and not self.check.better and len(self.fit.edges):
            found.append(
                "these edges do not predict unseen cascades, so do not trust them or their probabilities. "
                "The data may be too few, or the model wrong."
            )
        return found


def _wrapped(label: str, text: str) -> str:
    """Only prose is wrapped, so that every other line can be found whole by a script."""
    prose = label in ("result", "WARNING")
    return ("\n" + " " * LABEL_WIDTH).join(textwrap.wrap(text, WIDTH - LABEL_WIDTH)) if prose else text


def short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def some(nodes: pd.Index) -> str:
    shown = ", ".join(repr(str(name)) for name in nodes[:5]) + (", ..." if len(nodes) > 5 else "")
    return f"{len(nodes):,} node{'s' * (len(nodes) != 1)} ({shown})"
