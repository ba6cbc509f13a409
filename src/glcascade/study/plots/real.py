"""The model for real cascades, and the clustering prior."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glcascade.study.common.statistics import mean_interval
from glcascade.study.plots.style import COLUMN, GREY, PAGE, canvas, curves, finished, look, ticks_at
from glcascade.study.store import Tables

MAIN = ("default", "cice-posterior")
FEWEST_PAIRS = 20  # in a bin of probability that is drawn


def _dots(axes: Axes, fits: pd.DataFrame, y: str) -> None:
    """A column for each world, and in it each method's mean with its 95% interval."""
    worlds, methods = list(dict.fromkeys(fits["world"])), fits.groupby("method", sort=False)
    for shift, (method, rows) in zip(np.linspace(-0.3, 0.3, len(methods)), methods, strict=True):
        groups = rows.groupby("world", sort=False)[y]
        half = groups.agg(lambda values: mean_interval(values)[1]) - groups.mean()
        style: dict[str, Any] = look(method) | {"linestyle": "", "label": method, "markersize": 4, "elinewidth": 0.7}
        axes.errorbar(half.index.map(worlds.index) + shift, groups.mean(), half, **style)
        if y == "f1" and "f1_told" in rows and rows["f1_told"].notna().any():
            told = rows.groupby("world", sort=False)["f1_told"].mean()
            axes.plot(told.index.map(worlds.index) + shift, told, "_", color=style["color"], markersize=6)
    axes.set_xticks(range(len(worlds)), [world.replace("no-edges-", "").removesuffix("-only") for world in worlds])
    axes.set_xlim(-0.5, len(worlds) - 0.5)
    axes.grid(False, axis="x")


def _with_and_without(fits: pd.DataFrame, empty: pd.Series, width_ratios: list[int]) -> Figure:
    figure, (left, right) = canvas(PAGE, 2.2, 1, 2, width_ratios=width_ratios)
    _dots(left, fits[~empty], "f1")
    _dots(right, fits[empty], "edges")
    left.set(title="with a network", ylabel="F1", ylim=(0, 1.02))
    right.set_yscale("symlog", linthresh=1)
    right.set(title="with none", ylabel="edges reported", ylim=(-0.3, None))
    return finished(figure)


def worlds(tables: Tables) -> Figure:
    fits = pd.concat([tables["worlds"].query("method in @MAIN"), tables["baselines"].query("table == 'worlds'")])
    return _with_and_without(fits, fits["world"].str.startswith("no-edges"), [4, 1])


def confounding(tables: Tables) -> Figure:
    fits = pd.concat([tables["confounding"], tables["baselines"].query("table == 'confounding'")])
    return _with_and_without(fits, ~fits["has_network"], [7, 4])


def confounding_calibration(tables: Tables) -> Figure:
    fits = tables["confounding"].query("has_network")
    figure, panels = canvas(COLUMN, 2.2, 1, 2, sharey=True)
    colours = dict(zip(fits["world"].unique(), sns.color_palette("colorblind"), strict=False))
    for axes, method in zip(panels, ("default", "no-audiences"), strict=True):
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
        for world, rows in fits[fits["method"] == method].groupby("world", sort=False):
            pairs, predicted, observed = (
                rows.filter(regex=rf"^{name}_\d").sum().to_numpy() for name in ("pairs", "predicted", "observed")
            )
            shown = pairs >= FEWEST_PAIRS
            shares = predicted[shown] / pairs[shown], observed[shown] / pairs[shown]
            axes.plot(*shares, marker="o", color=colours[world], label=world)
        axes.set(title=method, xlabel="posterior probability", ylabel="share that are edges")
    return finished(figure, columns=3)


def ablation(tables: Tables) -> Figure:
    fits = tables["worlds"][~tables["worlds"]["method"].isin(MAIN[1:])]
    ablated = fits.loc[fits["method"] != "default", "world"]
    figure, axes = canvas(COLUMN, 2.3)
    _dots(axes, fits[fits["world"].isin(ablated)], "f1")
    axes.set_ylabel("F1")
    return finished(figure, columns=3)


def communities(tables: Tables) -> Figure:
    figure, (left, right) = canvas(COLUMN, 2.0, 1, 2)
    fits = tables["communities"].rename(columns={"f1": "F1"})
    curves(left, fits, "n_cascades", "F1")
    fits["excess false share"] = fits["false_share"] - fits["expected_false_share"]
    curves(right, fits, "n_cascades", "excess false share")
    for axes in (left, right):
        ticks_at(axes, fits["n_cascades"])
    return finished(figure)
