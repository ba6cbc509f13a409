"""The top of the page, for a reader who knows the data but not the method."""

import numpy as np

from glcascade.answers.durations import Durations
from glcascade.report.summary import Summary, short

NAMED = 3


def plain_words(summary: Summary) -> list[str]:
    sentences = [_what_was_read(summary)]
    if summary.no_evidence:
        return sentences
    return [*sentences, _what_an_edge_is(summary), _what_edges_do(summary), *_who_matters(summary)]


def _what_was_read(summary: Summary) -> str:
    cascades = summary.fit.task.cascades
    kind = ("stream" if cascades.repeats else "cascade") + "s" * (len(cascades) != 1)
    meaning = "A cascade is one thing that spreads, such as a link or a disease."
    if cascades.repeats:
        meaning = "A stream is one separate record, such as a device."
    text = (
        f"The data are {cascades.counts.sum():,.0f} events of {cascades.n_nodes:,} nodes, in {len(cascades):,} {kind}."
    )
    roles = {"node": "nodes", "cascade": kind, "time": "times"}
    columns = [f"{what} from “{cascades.columns[role]}”" for role, what in roles.items() if role in cascades.columns]
    if columns:
        text += f" We read {', '.join(columns)}."
    return f"{text} {meaning}"


def _what_an_edge_is(summary: Summary) -> str:
    fit = summary.fit
    text = "An edge from A to B means that once A has happened, B is more likely to."
    if fit.task.settings.undirected:
        text = "An edge between two nodes means that once either has happened, the other is more likely to."
    if n_inhibiting := int(np.sum(fit.edges["weight"] < 0)):
        verb = "edge inhibits" if n_inhibiting == 1 else "edges inhibit"
        text += f" But {n_inhibiting:,} {verb}: there, B becomes less likely."
    return f"{text} Choose any edge below to see the evidence for it."


def _what_edges_do(summary: Summary) -> str:
    fit = summary.fit
    text = f"About {fit.event_shares['edges']:.0%} of the events were set off by another node"
    if fit.delay is not None and (median := fit.delay_quantiles([0.5])[0]) > 0:
        durations = Durations(fit.task.cascades)
        text += f", half of them within {durations.spoken(median)}"
        if not durations.unit:
            text += " of the data's units of time"
    return f"{text}. The others began a cascade or came from outside." if fit.task.model.falls_once else f"{text}."


def _who_matters(summary: Summary) -> list[str]:
    fit, sentences = summary.fit, []
    leader, seeds = fit._leaders.influence.iloc[0], fit._leaders.seeds[:NAMED]
    if leader["reach"] > 0:
        text = f"“{leader['node']}” reaches the most other nodes along edges: {short(leader['reach'])} on average."
        if len(seeds) == NAMED and (together := seeds["reach"].iloc[-1]) > leader["reach"]:
            *first, last = (f"“{name}”" for name in seeds["node"])
            text += f" A good set to start from is {', '.join(first)} and {last}, which reach {short(together)}."
        sentences.append(text)
    if "muted" in fit.reasons:
        sentences.append(f"Muted: {fit.reasons['muted']}.")
    return sentences
