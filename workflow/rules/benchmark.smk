BENCH, PUBLIC = config["benchmark"], {"folder": config.get("public_data")}
GRID = {"master_seed": SEED, "grid": BENCH}
FEW = {"master_seed": SEED, "grid": BENCH["few_cascades"], "communities": config["communities"]}
LOGS_BY_EVENTS = [[BENCH["log_nodes"][0], n_events] for n_events in BENCH["log_events"]]
LOGS_BY_NODES = [[n_nodes, BENCH["log_events"][0]] for n_nodes in BENCH["log_nodes"]]
SIZES = {"cice": BENCH["growth_nodes"], "ic": BENCH["growth_nodes"], "hawkes": LOGS_BY_EVENTS}
ON_PUBLIC_DATA = {
    "public": ("benchmark.public", "public_table", PUBLIC | {"master_seed": SEED}),
    "logs": ("benchmark.logs", "log_table", PUBLIC | {"master_seed": SEED}),
    "logs_tick": ("benchmark.tick_fits", "ranking_table", PUBLIC | {"most_seconds": BENCH["tick_seconds"]}),
    "decisions": ("benchmark.decisions", "decision_table", PUBLIC | {"master_seed": SEED}),
    "nulls": ("benchmark.nulls", "null_table", PUBLIC | {"master_seed": SEED, "n_each": BENCH["nulls"]}),
}
BENCHMARKS = {
    "peers": ("benchmark.peers", "peer_table", GRID | {"sizes": config["sizes"]}),
    "few_cascades": ("benchmark.few_cascades", "few_cascades_table", FEW),
    "release": ("benchmark.release", "release_table", PUBLIC | {"commit": BENCH["release"]}),
    "copies": ("benchmark.copies", "copies_table", PUBLIC | {"master_seed": SEED, "copies": BENCH["copies"]}),
    "tick": ("benchmark.with_tick", "tick_table", PUBLIC | {"master_seed": SEED}),
    "growth": ("benchmark.growth", "growth_table", {"master_seed": SEED, "sizes": SIZES}),
    "nodes": ("benchmark.growth", "growth_table", {"master_seed": SEED, "sizes": {"hawkes": LOGS_BY_NODES}}),
    "largest": ("benchmark.growth", "growth_table", {"master_seed": SEED, "sizes": {"ic": [BENCH["largest_nodes"]]}}),
    "stages": ("benchmark.stages", "stage_table", PUBLIC | {"master_seed": SEED, "nodes": BENCH["sharded_nodes"]}),
}


rule benchmark_table:
    """A timing takes every core so that nothing else runs meanwhile. On a cluster the profile asks for a node."""
    input:
        code=lambda w: sources(BENCHMARKS[w.name][0]),
    output:
        f"{OUT}/benchmark/{{name}}.csv",
    log:
        f"{OUT}/logs/benchmark/{{name}}.log",
    wildcard_constraints:
        name=one_of(BENCHMARKS),
    conda:
        ENVIRONMENT
    threads: lambda w: 1 if w.name == "few_cascades" else workflow.cores
    resources:
        mem_mb=doubling(24000),
        runtime=doubling(120),
    params:
        call=lambda w: BENCHMARKS[w.name],
    script:
        "../scripts/experiment.py"


rule benchmark:
    """Ratios against peers, and the growth curve. Needs glcascade[benchmark]."""
    input:
        tables=expand(f"{OUT}/benchmark/{{name}}.csv", name=BENCHMARKS),
        code=sources("benchmark.summary"),
    output:
        text=f"{OUT}/benchmark/summary.md",
        figure=f"{OUT}/benchmark/growth.png",
    log:
        f"{OUT}/logs/benchmark/summary.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=doubling(10),
    script:
        "../scripts/benchmark.py"


rule public_table:
    input:
        folder=public_files,
        code=lambda w: sources(ON_PUBLIC_DATA[w.name][0]),
    output:
        f"{OUT}/benchmark/{{name}}.csv",
    log:
        f"{OUT}/logs/benchmark/{{name}}.log",
    wildcard_constraints:
        name=one_of(ON_PUBLIC_DATA),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(9000),
        runtime=doubling(60),
    params:
        call=lambda w: ON_PUBLIC_DATA[w.name],
    script:
        "../scripts/experiment.py"


rule public:
    """The default on the public data sets, which are not in this repository, and on data with no network."""
    input:
        expand(f"{OUT}/benchmark/{{name}}.csv", name=ON_PUBLIC_DATA),
