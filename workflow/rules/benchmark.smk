BENCHMARKS = {
    "peers": (
        "benchmark.peers",
        "peer_table",
        {"master_seed": SEED, "sizes": config["sizes"], "grid": config["benchmark"]},
    ),
    "growth": ("benchmark.growth", "growth_table", {"master_seed": SEED, "grid": config["benchmark"]}),
}


rule benchmark_table:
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
    threads: workflow.cores
    resources:
        mem_mb=4000,
        runtime=60,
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
        mem_mb=500,
        runtime=10,
    script:
        "../scripts/benchmark.py"
