"""The commands. Numerical libraries load inside them, so that --help is immediate."""

import pkgutil
import warnings
from pathlib import Path
from typing import Any

import click

import glcascade as glc
from glcascade._console import (
    Commands,
    check_outputs,
    check_table_output,
    print_notes,
    print_scores,
    reading_options,
    say,
    table_output,
    write_each,
)
from glcascade.errors import ConvergenceWarning, InputError, ReadingWarning
from glcascade.io.findings import LONE_SOURCES, TIES
from glcascade.io.output import atomic, format_of, write_csv
from glcascade.reading import take_flags

# Each model has a file or a folder of its name. Importing them would make --help wait for the numerical libraries.
_MODELS = {module.name for module in pkgutil.iter_modules([str(Path(__file__).parent / "models")])} - {"base", "shared"}
MODEL_HELP = f"One of {', '.join(sorted(_MODELS))}."
_PAIR_LISTS = ("candidates", "forbid", "known")
PICTURES = ("png", "pdf", "svg")


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(glc.__version__)
def main() -> None:
    """Infer who influences whom from the times at which nodes were infected."""


@main.command()
@click.argument("events")
@click.option(
    "-o",
    "--output",
    default="-",
    metavar="FILE",
    help=".csv, .tsv, .graphml or .txt (NetInf). Default: standard output.",
)
@click.option("--format", help="csv, graphml or netinf, whatever the extension.")
@click.option(
    "--plot",
    metavar="[FILE]",
    is_flag=False,
    flag_value="",
    help="Also draw the network, as .png, .pdf or .svg. With no FILE: the name of -o with .png, or else network.png.",
)
@click.option("--save", metavar="FILE", help="Keep the fit, for all commands that take a FIT.")
@click.option("--report", metavar="FILE", help="Write one HTML page on which to explore the network.")
@click.option("--model", help=f"{MODEL_HELP} Default: chosen from the data.")
@click.option("--method", help="posterior (default for ic, cice, fading and hawkes), sparse-mle, mle, lasso or greedy.")
@click.option("--fdr", type=float, metavar="Q", help="Keep the expected share of false edges at Q, not the best F1.")
@click.option("--threshold", type=float, help="Count only edges with theta above this.")
@click.option("--lam", type=float, help="The l1 penalty of sparse-mle or lasso. Default: tuned on held-out cascades.")
@click.option("--refine", help="A second stage for sparse-mle: adaptive or refit.")
@click.option("--intervals", is_flag=True, help="sparse-mle or mle: add debiased weights and their 90% intervals.")
@click.option("--delay", help="fading: learned (default), exponential, rayleigh, power-law, log-normal or none.")
@click.option("--max-delay", type=float, help="hawkes: the longest time that an edge may take. Dates count in days.")
@click.option("--audiences", type=int, metavar="K", help="fading: groups of like nodes in the background; 1 for none.")
@click.option("--eps", type=float, help="The length of a time step; 0 for exact times. Dates count in days.")
@click.option("--window", type=float, help="How long each cascade was observed, from its first event.")
@click.option("--background/--no-background", default=None, help="Fit a rate of infection from outside the network.")
@click.option("--candidates", metavar="FILE", help="An edge list; no other edge is considered.")
@click.option("--forbid", metavar="FILE", help="An edge list of pairs that cannot be edges.")
@click.option("--known", metavar="FILE", help="An edge list of ties that make an edge likelier; how much is learned.")
@click.option("--undirected", is_flag=True, help="One row per pair, with the evidence of both directions pooled.")
@click.option("--nodes", metavar="FILE", help="A list of nodes, to add those never infected.")
@reading_options
@click.option("--sum-to-one", is_flag=True, help="voter: make each node's incoming weights sum to one.")
@click.option("--backend", default="fast", help="fast or cvxpy.")
@click.option("--threads", type=int, help="Default: all cores. The result does not depend on it.")
@click.option(
    "--workers",
    type=lambda text: int(text) if text.lstrip("-").isdecimal() else text,
    metavar="N|ADDRESS",
    help="fading, hawkes: fit on Dask workers, started here or found at a scheduler. The result is the same.",
)
@click.option("--seed", type=int, default=0, help="For the held-out split and the samples of nodes.")
@click.option("-q", "--quiet", is_flag=True, help="No summary or progress bar.")
def infer(
    events: str, output: str, format: str | None, plot: str | None, save: str | None, report: str | None,
    quiet: bool, **options: Any,
) -> None:  # fmt: skip
    """Infer a network from EVENTS: CSV, TSV, JSON, xlsx, Parquet or a cascade per line, gzipped or not."""
    if plot == "":
        plot = "network.png" if output == "-" else str(Path(output).with_suffix(".png"))
    _check_picture(plot)
    check_outputs([output, plot, save, report], inputs=[events, *(options[name] for name in (*_PAIR_LISTS, "nodes"))])
    from glcascade.choosing.setup import read_for
    from glcascade.io.edges import output_format
    from glcascade.runtime.compiling import announce_compilation
    from glcascade.runtime.memory import share_freed_memory
    from glcascade.settings import Settings

    share_freed_memory()
    format = output_format(output, format)
    is_log = False  # until the file is read
    announce_compilation(lambda: _compiling(quiet, options["threads"], is_log))
    for name in [name for name in _PAIR_LISTS if options[name] is not None]:
        options[name] = _read_pairs(options[name], options["encoding"])
    with warnings.catch_warnings():
        for kind in [] if quiet else [ReadingWarning, ConvergenceWarning]:
            warnings.simplefilter("ignore", kind)  # the summary says them
        model, method, flags = (
            options.pop("model"),
            options.pop("method"),
            take_flags(options) | {"nodes": options.pop("nodes")},
        )
        cascades = read_for(events, model, method, Settings.of(**options), **flags)
        is_log = cascades.repeats
        fit = glc.infer(cascades, model, method, progress=not quiet, check=not quiet, **options)
    if quiet:
        print_notes(
            events, {what: n for what, n in fit.task.cascades.notes.items() if what not in (TIES, LONE_SOURCES)}
        )
    summary = None if quiet else fit.summary()
    if plot is not None:
        from glcascade.report.picture import draw_network
        from glcascade.report.summary import Summary

        draw_network(fit._arrows, plot, Summary(fit, None).result, fit._emphasis)
    write_each((output, lambda path: glc.write_edges(fit, path, format)), (save, fit.save), (report, fit.report))
    if summary is not None:
        say(summary)


@main.command()
@click.argument("events")
@table_output
@click.option("--p-init", type=float, help="Required: the chance with which each node was made a source.")
@click.option("--fdr", type=float, default=0.05, show_default=True, help="The bound on the mean share of false edges.")
@click.option("--model", default="ic", show_default=True, help="No other model can be certified.")
@click.option("--nodes", metavar="FILE", help="A list of nodes, to add those never infected.")
@click.option("--seed", type=int, default=0, help="For the order in which the cascades are taken.")
@reading_options
def certify(events: str, output: str, p_init: float | None, fdr: float, model: str, seed: int, **flags: Any) -> None:
    """List edges with a proved bound on the share of false ones, for EVENTS whose sources were drawn at random."""
    check_table_output(output, inputs=[events, flags["nodes"]])
    cascades = glc.read_cascades(events, **flags)
    print_notes(events, {what: n for what, n in cascades.notes.items() if what not in (TIES, LONE_SOURCES)})
    edges = glc.certify(cascades, p_init, fdr, model=model, seed=seed)
    write_csv(edges, output, text_columns=["source", "target"], digits=6)
    say(f"Certified edges: {len(edges):,}. The expected share of false ones is at most {100 * fdr:g}%.")


@main.command()
@click.argument("fit")
@click.argument("events", metavar="PARTIAL")
@table_output
@click.option("--top", type=int, default=100, show_default=True, help="How many nodes to list for each cascade.")
@reading_options
def predict(fit: str, events: str, output: str, top: int, **options: Any) -> None:
    """Who is next in each cascade of PARTIAL, by a saved FIT."""
    check_table_output(output, inputs=[fit, events])
    loaded, cascades = _fit_and_cascades(fit, events, options)
    write_csv(loaded.predict(cascades, top), output, text_columns=["cascade", "node"], digits=6)


@main.command()
@click.argument("fit")
@click.argument("events")
@table_output
@reading_options
def attribute(fit: str, events: str, output: str, **options: Any) -> None:
    """Who infected whom in EVENTS, by a saved FIT. An empty parent means from outside, and given_time is the time
    as EVENTS has it."""
    check_table_output(output, inputs=[fit, events])
    loaded, cascades = _fit_and_cascades(fit, events, options)
    write_csv(_with_times_as_text(loaded.attribute(cascades)), output, ["cascade", "node", "parent"], digits=9)


@main.command()
@click.argument("fit")
@click.argument("source")
@click.argument("target")
@click.option("--plot", metavar="FILE", help="Also draw the evidence, as .png, .pdf or .svg.")
def explain(fit: str, source: str, target: str, plot: str | None) -> None:
    """Why SOURCE -> TARGET is an edge of a saved FIT, or why it is not."""
    _check_picture(plot)
    check_outputs([plot], inputs=[fit])
    explanation = glc.load(fit).explain(source, target)
    if plot is not None:
        from matplotlib.figure import Figure

        from glcascade.report.pair_picture import SIZE
        from glcascade.report.picture import write_figure

        write_figure(explanation.plot(Figure(figsize=SIZE, layout="constrained")), plot)
    with atomic("-") as output:
        output.write(f"{explanation}\n".encode(errors="replace"))


@main.command()
@click.argument("fit")
@click.argument("events", metavar="LOG")
@table_output
@click.option("--roots", is_flag=True, help="Only each incident's root, and the largest incidents first.")
@reading_options
def incidents(fit: str, events: str, output: str, roots: bool, **options: Any) -> None:
    """Group the events of LOG into incidents, each with its likely root, by a saved FIT."""
    check_table_output(output, inputs=[fit, events])
    loaded, cascades = _fit_and_cascades(fit, events, options)
    table = loaded.incidents(cascades)
    counts = table.attrs
    if roots:
        table = table[table["is_root"]].sort_values("incident_size", ascending=False, kind="stable")
    write_csv(_with_times_as_text(table), output, ["cascade", "node", "root", "parent"], digits=6)
    share = counts["consequences"] / max(counts["events"], 1)
    say(
        f"{counts['events']:,} events in {counts['incidents']:,} incidents. "
        f"{counts['consequences']:,} ({share:.0%}) are consequences of another event."
    )


@main.command()
@click.argument("fit")
@click.argument("events")
@reading_options
def evaluate(fit: str, events: str, **options: Any) -> None:
    """Log-likelihood and Hits@k of a saved FIT on new EVENTS, beside no edges and popularity; and the error
    and coverage of its forecasts of size."""
    loaded, cascades = _fit_and_cascades(fit, events, options)
    print_scores(loaded.evaluate(cascades))


@main.command()
@click.argument("fit")
@click.argument("events", metavar="PARTIAL")
@table_output
@click.option("--now", metavar="TIME", help="A time as PARTIAL has them, or an ISO date. Default: the last event.")
@click.option("--horizon", type=float, help="How far beyond now. Dates count in days. Default for cascades: no end.")
@click.option("--level", type=float, default=0.9, show_default=True, help="Of the interval.")
@reading_options
def forecast(
    fit: str, events: str, output: str, now: str | None, horizon: float | None, level: float, **options: Any
) -> None:
    """How big each cascade of PARTIAL will get, by a saved FIT. For a log: each node's events within the horizon."""
    check_table_output(output, inputs=[fit, events])
    loaded, cascades = _fit_and_cascades(fit, events, options)
    table = loaded.forecast(cascades, now, horizon, level)
    write_csv(table, output, text_columns=[name for name in ("cascade", "node") if name in table], digits=6)
    if horizon is None and "horizon" in table.attrs:
        unit = cascades.time_unit or "in the fit's unit of time"
        say(f"Note: the horizon is {table.attrs['horizon']:.6g} {unit}; --horizon changes it")


@main.command()
@click.argument("fit")
@table_output
def influence(fit: str, output: str) -> None:
    """How many others each node reaches along the edges of a saved FIT, with a 90% interval."""
    check_table_output(output, inputs=[fit])
    write_csv(glc.load(fit).influence(), output, text_columns=["node"], digits=6)


@main.command()
@click.argument("fit")
@click.argument("k", type=int)
@table_output
def seeds(fit: str, k: int, output: str) -> None:
    """The K nodes that together reach the most others, by a saved FIT. A row's reach includes the rows above it."""
    check_table_output(output, inputs=[fit])
    write_csv(glc.load(fit).seeds(k), output, text_columns=["node"], digits=6)


@main.command()
@click.argument("fit")
@click.argument("nodes", nargs=-1, required=True)
@click.option("-o", "--output", default="-", metavar="FILE", help="The edges that are left. Default: standard output.")
@click.option("--save", metavar="FILE", help="Keep the new fit, for all commands that take a FIT.")
def without(fit: str, nodes: tuple[str, ...], output: str, save: str | None) -> None:
    """What muting NODES would do to a saved FIT: they can still be infected, but infect nobody."""
    check_outputs([output, save], inputs=[fit])
    from glcascade.io.edges import output_format

    format = output_format(output)
    muted = glc.load(fit).without(list(nodes))
    write_each((output, lambda path: glc.write_edges(muted, path, format)), (save, muted.save))
    say(f"Muted: {muted.reasons['muted']}. Edges left: {len(muted.edges):,}.")


@main.command()
@click.argument("graph", default="watts-strogatz")
@click.option("-o", "--output", default="-", metavar="FILE", help="The events, as CSV. Default: standard output.")
@click.option("--truth", metavar="FILE", help="Also write the weighted graph that was used.")
@click.option("--model", default="ic", show_default=True, help=MODEL_HELP)
@click.option("-n", "--cascades", "--n-cascades", "n_cascades", type=int, default=1000, show_default=True)
@click.option("--p-init", type=float, help="The chance that a node is a source. Default: 0.05, or a fit's own sources.")
@click.option("--from", "partial", metavar="FILE", help="With a fit: continue each of these cascades, -n times.")
@click.option(
    "--horizon", type=float, help="When to stop. Default: 10 steps for voter, time 5 for cice, 100 for hawkes."
)
@click.option("--eps", type=float, help="cice: round times up to bins of this width.")
@click.option("--t", type=float, help="logistic and threshold: the threshold.")
@click.option("--seed", type=int, default=0, show_default=True)
@reading_options
def simulate(graph: str, output: str, truth: str | None, seed: int, **options: Any) -> None:
    """Simulate cascades on GRAPH: a saved fit, an edge list, or one of barabasi-albert, watts-strogatz (the default),
    watts-strogatz-30, holme-kim, kronecker, one-way, karate-club, les-miserables, florentine-families.
    Missing weights are drawn from [0.2, 0.7]. The reading options are for --from; --encoding also for an edge list."""
    flags = {name: value for name, value in take_flags(options).items() if value is not None}
    if options["partial"] is None and (unused := sorted(set(flags) - {"encoding"})):
        raise InputError(f"--{unused[0].replace('_', '-')} says how to read --from, which was not given")
    check_outputs([output, truth], inputs=[graph, options["partial"]])
    from glcascade.answers.saving import is_saved_fit
    from glcascade.graphs import FAMILIES
    from glcascade.io.edges import output_format, to_graph
    from glcascade.io.events import write_cascades

    if format_of(output) not in ("", "csv", "tsv"):
        raise InputError(f"cannot write {output}: events are written as .csv or .tsv")
    output_format(truth or "-")
    network: Any
    if graph in FAMILIES:
        network = glc.paper_graph(graph, seed=seed)
    elif Path(graph).is_file() and is_saved_fit(graph):
        network = glc.load(graph)
        if options["eps"] is not None or options["t"] is not None:
            raise InputError("--eps and --t do not apply to a saved fit, which has its own")
        if (partial := options["partial"]) is not None:
            options["partial"] = network.read(partial, **flags)
            print_notes(partial, options["partial"].notes)
    elif graph == "-" or Path(graph).exists():
        edges = _read_edges(graph, flags.get("encoding"))
        network = to_graph(edges, []) if "weight" in edges else glc.weighted(to_graph(edges, []), seed=seed)
    else:
        raise InputError(f"{graph} is neither a file nor one of {', '.join(FAMILIES)}")
    if options["horizon"] is not None and options["horizon"].is_integer():
        options["horizon"] = int(options["horizon"])
    cascades = glc.simulate(network, seed=seed, **{name: value for name, value in options.items() if value is not None})
    write_each(
        (output, lambda path: write_cascades(cascades, path)),
        (truth, lambda path: glc.write_edges(network, path)),
    )
    empty = int((cascades.sizes == 0).sum())
    counts = f"{cascades.n_events:,} events, {len(cascades) - empty:,} cascades, {cascades.n_nodes:,} nodes"
    say(counts + f"; {empty:,} more cascades drew no source" * bool(empty))


@main.command()
@click.argument("edges")
@click.argument("truth")
@click.option("--encoding", help="Of both files; for example gbk.")
def score(edges: str, truth: str, encoding: str | None) -> None:
    """Precision, recall and F1 of the directed EDGES against TRUTH."""
    tables = [_read_edges(path, encoding) for path in (edges, truth)]
    print_scores(glc.score(*(list(zip(table["source"], table["target"], strict=True)) for table in tables)))


def _compiling(quiet: bool, threads: int | None, is_log: bool) -> None:
    from glcascade._precompile import start_helper

    if not quiet:
        say("Compiling the numerical kernels. This takes some seconds, and only the first time.")
    start_helper(threads, is_log)


def _check_picture(path: str | None) -> None:
    if path is not None and format_of(path) not in PICTURES:
        raise InputError(f"--plot {path}: the name must end in .png, .pdf or .svg")


def _with_times_as_text(table: Any) -> Any:
    """A time names an event, so it keeps all its digits."""
    from glcascade.io.columns import GIVEN_TIME
    from glcascade.io.given_times import for_csv

    texts = {}
    for name in table:
        if name.endswith(GIVEN_TIME):
            texts[name] = for_csv(table[name].to_frame(GIVEN_TIME))[GIVEN_TIME]
        elif name.endswith("time"):
            texts[name] = table[name].map("{:.15g}".format, na_action="ignore")
    return table.assign(**texts)


def _read_edges(path: str, encoding: str | None) -> Any:
    from glcascade.io.edges import edge_table

    table = edge_table(path, encoding)
    print_notes(path, table.attrs.get("notes", {}))
    return table


def _read_pairs(path: str, encoding: str | None) -> Any:
    from glcascade.io.edges import pair_table

    table = pair_table(path, encoding)
    print_notes(path, table.attrs["notes"])
    return table


def _fit_and_cascades(fit: str, events: str, flags: dict[str, Any]) -> tuple["glc.Fit", "glc.Cascades"]:
    loaded = glc.load(fit)
    cascades = loaded.read(events, **flags)
    print_notes(events, cascades.notes)
    return loaded, cascades
