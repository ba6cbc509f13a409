"""A picture of the evidence for one pair."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

SIZE = (10, 8.5)
TEXT_WIDTH = 125  # letters on a line
BLUE, GREY = "#0072b2", "#b8b8b8"


def draw_pair(
    figure: Figure, source: str, target: str, text: str, delays: pd.DataFrame, calendar: pd.DataFrame, is_log: bool
) -> None:
    figure.suptitle(textwrap.fill(text, TEXT_WIDTH), x=0.01, ha="left", fontsize=10, parse_math=False)
    above, below = figure.subplots(2)

    place = np.arange(len(delays))
    observed, by_chance, counted = delays["observed"], delays["by_chance"], "pairs of events"
    if is_log:  # its counts grow with the width of a bin, which would hide the short delays
        observed = observed / by_chance.where(by_chance > 0)
        by_chance, counted = np.ones(len(delays)), "times as often as by chance"
    above.bar(place, observed, color=BLUE, label="observed")
    above.plot(place, by_chance, "o-", color="black", markersize=4, linewidth=1, label="by chance")
    above.axvline(len(delays) // 2, color="black", linewidth=0.5, linestyle=":")
    _finish(above, f"When “{target}” came, before and after “{source}”", delays["delay"], counted)

    place = np.arange(len(calendar))
    below.bar(place - 0.2, calendar["source_events"], 0.4, color=GREY, label="events of the source")
    below.bar(place + 0.2, calendar["followed"], 0.4, color=BLUE, label="events of the target that follow one")
    below.plot(place + 0.2, calendar["caused"], "D", color="black", markersize=4, label="credited to this pair")
    _finish(
        below,
        "When it acted, in periods with equal numbers of events",
        calendar.get("date", calendar["since"]),
        "events",
    )


def _finish(axes: Axes, title: str, labels: pd.Series, counted: str) -> None:
    axes.set_title(title, loc="left", fontweight="bold", fontsize=11, parse_math=False)
    axes.set_xticks(range(len(labels)), labels, rotation=35, ha="right", fontsize=8, parse_math=False)
    axes.set_ylabel(counted)
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])  # room for the legend
    axes.legend(frameon=False, ncols=3, loc="upper left", fontsize=9)
    axes.spines[["top", "right"]].set_visible(False)
