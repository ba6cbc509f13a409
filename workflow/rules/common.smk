import hashlib
import os
import shlex
import sys
from pathlib import Path

import yaml
from snakemake.utils import validate

from glcascade.errors import InputError
from glcascade.study.pipeline import dependencies, locks

# Snakemake starts each job through a shell, and does not quote the interpreter. Jobs start in this folder, so the
# path from here avoids whatever is in the names of the folders above it.
if shlex.quote(sys.executable) != sys.executable:
    sys.executable = os.path.relpath(sys.executable)
    if shlex.quote(sys.executable) != sys.executable:
        raise WorkflowError(f"Snakemake cannot start jobs with {sys.executable}; use ./run, or a plainer path")

SETTINGS = Path(workflow.basedir) / "workflow/config"
DEFAULTS = yaml.safe_load((SETTINGS / "full.yaml").read_text())
validate(config, str(SETTINGS / "schema.yaml"), set_default=False)

SEED, N_SEEDS, SWEEPS = config["seed"], config["n_seeds"], config["sweeps"]
OUT = "results/quick" if config.get("quick") else "results"
OUT = OUT if SEED == DEFAULTS["seed"] else f"{OUT}/seed-{SEED}"
PUBLISHED = OUT == "results"
ENVIRONMENT = str(Path(workflow.basedir) / "environment.yml")

SWEEP_DEFAULTS = {"variants": ["sparse"], "model": "ic", "options": {}, "weight_scale": 1, "p_init": [0.05]}
SWEEP_TABLES = sorted({sweep["table"] for sweep in SWEEPS.values()})

# Tables that one function computes from the config alone: name -> (module, function, arguments).
SEEDED = {"master_seed": SEED, "n_seeds": N_SEEDS}
THEORY = {"master_seed": SEED, "grid": config["theory"]}
ANY_GRAPH = {"master_seed": SEED, "grid": config["any_graph"], "sizes": config["sizes"]}
WHOLE = {"master_seed": SEED, "grid": config["whole_cascades"]}
CERTIFIED = {"grid": config["certified"]}
IN_WORLDS = {"master_seed": SEED, "n_seeds": config["world_seeds"]}
COMPARED = {name: {key: config[name][key] for key in ("size", "worlds")} for name in ("worlds", "confounding")}
EXPERIMENTS = {
    "link_trials": ("theory.links", "link_trials", THEORY),
    "score_trials": ("theory.bounds", "score_trials", THEORY),
    "error_trials": ("theory.bounds", "error_trials", THEORY),
    "curvature_trials": ("theory.curvature", "curvature_trials", THEORY),
    "worst_cases": ("search.worst_case", "worst_case_table", {"master_seed": SEED, "grid": config["worst_cases"]}),
    "error_curves": ("search.curves", "error_curves", {"master_seed": SEED, "grid": config["error_curves"]}),
    "first_rows": ("theory.curvature", "first_rows_table", SEEDED | {"grid": config["first_rows"]}),
    "guarantee": ("theory.lower_bound", "guarantee_table", THEORY),
    "exhaustive": ("theory.lower_bound", "exhaustive_table", THEORY),
    "gamma": ("theory.curvature", "gamma_table", SEEDED | {"grid": config["gamma"]}),
    "rate": ("theory.curvature", "rate_table", SEEDED | {"grid": config["rate"]}),
    "worlds": ("experiments.worlds", "world_table", IN_WORLDS | {"grid": config["worlds"]}),
    "confounding": ("experiments.confounding", "confounding_table", IN_WORLDS | {"grid": config["confounding"]}),
    "baselines": ("experiments.baselines", "baseline_table", IN_WORLDS | {"grids": COMPARED}),
    "logs": ("experiments.logs", "log_table", SEEDED | {"grid": config["logs"]}),
    "any_graph": ("experiments.any_graph", "any_graph_table", ANY_GRAPH),
    "log_baselines": ("experiments.baselines", "log_baseline_table", SEEDED | {"grid": config["logs"]}),
    "whole_cascades": ("experiments.whole_cascades", "whole_cascade_table", WHOLE),
    "certified": ("experiments.certified", "power_table", SEEDED | CERTIFIED | {"sizes": config["sizes"]}),
    "certified_nulls": ("experiments.certified", "null_table", {"master_seed": SEED} | CERTIFIED),
    "communities": ("experiments.communities", "community_table", SEEDED | {"grid": config["communities"]}),
    "chosen_sources": (
        "experiments.chosen_sources",
        "chosen_sources_table",
        SEEDED | {"grid": config["chosen_sources"]},
    ),
} | {
    f"search_{name}": ("experiments.scaling", "scaling_trials", {"master_seed": SEED, "grid": grid})
    for name, grid in config["scaling"].items()
}
# These start before the sweeps, so that the run does not end with one core waiting for them.
SLOWEST = ["worlds", "confounding", "baselines", "worst_cases", "logs"]
SLOWEST += ["search_cascades", "chosen_sources", "any_graph", "certified"]
TIMED = {"master_seed": SEED, "n_seeds": config["timed_seeds"]}
SIZED = {"sizes": config["sizes"], "cascades": config["posterior_time"]}
TIMINGS = {
    "runtime": ("experiments.timing", "runtime_table", TIMED | {"grid": config["runtime"]}),
    "posterior_time": ("experiments.timing", "posterior_time_table", TIMED | SIZED),
}
SEARCHES = [name for name in EXPERIMENTS if name.startswith("search_")]
TABLES = [
    *SWEEP_TABLES,
    "cascades",
    "calibration",
    "curves",
    "picture",
    *EXPERIMENTS,
    *TIMINGS,
    "scaling",
    "scaling_fit",
]

FIGURE_GROUPS = yaml.safe_load((SETTINGS / "figures.yaml").read_text())
FIGURES = {name: used for group in FIGURE_GROUPS.values() for name, used in group.items()}


onstart:
    locks.sign()
    # Under a limit on jobs per second, each finished job leaves a timer that wakes the scheduler every second from then
    # on, until it takes much of a core. No flag lifts the default limit, which jobs on one machine never come near.
    limiter = workflow.scheduler.job_rate_limiter
    if workflow.local_exec and limiter and limiter.max_jobs >= 100 * limiter.timespan:
        workflow.scheduler.job_rate_limiter = None
    shell("{sys.executable:q} -m glcascade.study.pipeline.warmup")


def sources(*modules):
    """What a job's result depends on besides its data: its code, and the pinned packages."""
    return [*dependencies.sources(*modules), "requirements.txt"]


def doubling(amount):
    """A retry gets twice as much, since a job that was killed most likely ran out."""
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def tables(*names):
    return [f"{OUT}/tables/{name}.csv" for name in names]


def figure_files(folder, formats=("pdf", "png")):
    return [f"{folder}/{name}.{extension}" for name in FIGURES for extension in formats]


def one_of(names):
    return "|".join(names)


def simulation_arguments(name, graph):
    sweep = SWEEP_DEFAULTS | SWEEPS[name]
    return SEEDED | {
        "sweep": name,
        "graph": graph,
        "size": sweep.get("size", config["sizes"].get(graph, {})),
        "n_cascades": max(sweep["cascades"]),
        "data": {key: sweep[key] for key in SWEEP_DEFAULTS},
    }


def fit_arguments(wildcards):
    sweep = SWEEP_DEFAULTS | SWEEPS[wildcards.sweep]
    chosen = {"model": sweep.get("fitted_model", sweep["model"]), "constants": sweep.get("constants", [])}
    chosen |= {"master_seed": SEED, "tune_thresholds": sweep.get("tune_thresholds", False)}
    return chosen | {"cascades": sweep["cascades"], "methods": sweep["methods"], "up_to": sweep.get("up_to", {})}


def sweep_files(stage, table=None, sweep=None):
    """The simulations or the fits of one sweep, or of all that feed one table."""
    names = [name for name in SWEEPS if name == sweep or SWEEPS[name]["table"] == table]
    return [f"{OUT}/{stage}/{name}/{graph}.npz" for name in names for graph in SWEEPS[name]["graphs"]]


def ranked_files(stage):
    return sweep_files(stage, "lambda") + sweep_files(stage, sweep="directed")


def shard_folder():
    """Scratch for one input file, so that runs on different files do not share shards."""
    digest = hashlib.sha256(config.get("events", "").encode()).hexdigest()
    return f"{OUT}/sharded/{digest[:12]}"


def users_events(wildcards):
    if "events" not in config:
        raise WorkflowError("the target `sharded` needs a cascade file: --config events=FILE")
    return config["events"]


def users_other_files(wildcards):
    named = [*map(config.get("infer", {}).get, ("candidates", "forbid", "known")), config.get("read", {}).get("nodes")]
    return [path for path in named if isinstance(path, str)]


def users_edges():
    """Checked before any job runs, and marked so that Snakemake keeps an older file until the new one is written."""
    if "edges" not in config:
        return f"{shard_folder()}/edges.csv"
    from glcascade.io.edges import output_format

    try:
        output_format(config["edges"])
    except InputError as error:
        raise WorkflowError(str(error)) from None
    return update(config["edges"])


def public_files(wildcards):
    if "public_data" not in config:
        raise WorkflowError("the target `public` needs the data sets' folder: --config public_data=FOLDER")
    return config["public_data"]
