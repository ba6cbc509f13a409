"""The experiments that go beyond the source paper."""

from typing import Any

import seaborn as sns
from matplotlib.figure import Figure

from glcascade.study.plots.style import (
    BLUE,
    COLUMN,
    GREY,
    PAGE,
    YELLOW,
    canvas,
    curve,
    curves,
    facets,
    finished,
    look,
    ticks_at,
)
from glcascade.study.store import Tables


def posterior_f1(tables: Tables) -> Figure:
    fits = tables["beyond"].query("variant == 'sparse' and model == 'ic'")
    figure, graphs = facets(fits, "graph", 2.2, sharey=True)
    for graph, rows, (axes,) in graphs:
        curves(axes, rows, "n_cascades", "f1_tuned")
        axes.set_title(graph)
        axes.margins(x=0.15)
    return finished(figure, fontsize=7)


def calibration(tables: Tables) -> Figure:
    figure, panels = canvas(PAGE, 2.1, 1, 3, sharey=True)
    bins = tables["calibration"]
    cases = {
        "the right model, all graphs": bins.query("variant == 'sparse' and model != 'logistic'"),
        "weak edges, counted as false": bins.query("variant == 'approx'"),
        "logistic cascades fitted as ic": bins.query("model == 'logistic'"),
    }
    for axes, (title, rows) in zip(panels, cases.items(), strict=True):
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
        for method, fits in rows.groupby("method"):
            sums = fits[["predicted", "observed"]].mul(fits["pairs"], axis=0).assign(pairs=fits["pairs"])
            for (_, model), total in (
                sums.groupby([fits["graph"], fits["model"], fits["bin"]]).sum().groupby(level=[0, 1])
            ):
                shares = total.div(total["pairs"], axis=0)
                exact_times = {"label": "posterior, cice with exact times"} | look("cice-posterior")
                style = exact_times if model == "cice" else {"label": method} | look(method)
                axes.plot(shares["predicted"], shares["observed"], **style)
        axes.set(title=title, xlabel="posterior probability", ylabel="share that are edges")
    return finished(figure)


def refinements(tables: Tables) -> Figure:
    labels = {"f1": "change in F1", "l2_error": r"change in $\ell_2$ error"}
    figure, graphs = facets(tables["refinements"], "graph", 3.2, 2, sharex=True)
    for graph, rows, column in graphs:
        fits = rows.set_index(["method", "n_cascades", "seed"]).sort_index()
        for axes, (y, label) in zip(column, labels.items(), strict=True):
            for method in ("adaptive", "refit"):
                change = (fits.loc[method, y] - fits.loc["sparse-mle", y]).reset_index()
                curve(axes, change, "n_cascades", y, label=method, **look(method))
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.set(title=graph if y == "f1" else "", ylabel=label)
            ticks_at(axes, rows["n_cascades"])
    figure.align_ylabels()
    return finished(figure)


def intervals(tables: Tables) -> Figure:
    figure, panels = canvas(COLUMN, 2.15, 1, 2, sharey=True)
    titles = {"coverage": "true edges found", "coverage_of_reported": "all edges reported"}
    for axes, (y, title) in zip(panels, titles.items(), strict=True):
        graphs = tables["intervals"].groupby("graph", sort=False)
        for colour, (graph, rows) in zip(sns.color_palette("viridis", len(graphs)), graphs, strict=True):
            curve(axes, rows, "n_cascades", y, color=colour, marker="o", label=graph)
        axes.axhline(0.9, color=GREY, linestyle=":")
        axes.set(title=title, ylabel="coverage")
    return finished(figure, columns=2)


def threshold_model(tables: Tables) -> Figure:
    figure, (left, right) = canvas(COLUMN, 1.95, 1, 2)
    curves(left, tables["threshold"], "n_cascades", "f1")
    curves(right, tables["threshold"], "n_cascades", "l2_error")
    right.set_ylabel(r"$\ell_2$ error of $\theta / t_0$")
    return finished(figure, columns=2)


def certified_edges(tables: Tables) -> Figure:
    plain = tables["recovery"].query("sweep == 'recovery' and variant == 'sparse' and method == 'mle'")
    figure, graphs = facets(tables["certified"], "graph", 1.65, sharex=True, sharey=True)
    for graph, rows, (axes,) in graphs:
        mle = plain[plain["graph"] == graph]
        curve(axes, mle, "n_cascades", "f1", label="F1 of mle", **look("mle"))
        curve(axes, rows, "n_cascades", "f1", label="F1 of the certified edges", color=BLUE)
        curve(axes, mle.assign(false=1 - mle["precision"]), "n_cascades", "false", **_false_share("mle", YELLOW))
        curve(axes, rows, "n_cascades", "false_share", **_false_share("the certified edges", BLUE))
        axes.axhline(rows["fdr"].max(), color=GREY, linewidth=0.8, label="its bound")
        axes.set(title=graph, ylabel="", ylim=(-0.03, 1.03))
        axes.set_xticks([100, 1000, 10000], ["100", "1,000", "10,000"])
    figure.axes[0].set_ylabel("F1, or false share")
    return finished(figure, fontsize=7)


def _false_share(name: str, colour: object) -> dict[str, Any]:
    return {"label": f"false share of {name}", "color": colour, "linestyle": ":"}


def chosen_sources(tables: Tables) -> Figure:
    fits = tables["chosen_sources"]
    figure, panels = canvas(COLUMN, 2.15, 1, 2, sharey=True)
    colours = sns.color_palette("viridis", fits["p_init"].nunique())
    for axes, (strategy, rows) in zip(panels, fits.groupby("strategy", sort=False), strict=True):
        for colour, (p_init, points) in zip(colours, rows.groupby("p_init"), strict=True):
            curve(axes, points, "n_cascades", "f1", color=colour, marker="o", label=f"$q$ = {p_init:g}")
        axes.axhline(0.9, color=GREY, linestyle=":")
        axes.set(title=f"{strategy} sources", ylim=(0.4, 1.02))
    return finished(figure, columns=2)
