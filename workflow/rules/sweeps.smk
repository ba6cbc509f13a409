# A job for each sweep and not for each graph, since starting one takes longer than simulating most graphs.
for sweep in SWEEPS:

    rule:
        name:
            f"simulate_{sweep.replace('-', '_')}"
        input:
            code=sources("sweeps.simulations"),
        output:
            sweep_files("simulations", sweep=sweep),
        log:
            f"{OUT}/logs/simulate/{sweep}.log",
        priority: 2
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=doubling(800),
            runtime=doubling(10),
        params:
            by_graph=[simulation_arguments(sweep, graph) for graph in SWEEPS[sweep]["graphs"]],
        script:
            "../scripts/simulate.py"


rule fit:
    input:
        simulations=f"{OUT}/simulations/{{sweep}}/{{graph}}.npz",
        code=sources("sweeps.fits"),
    output:
        f"{OUT}/fits/{{sweep}}/{{graph}}.npz",
    log:
        f"{OUT}/logs/fit/{{sweep}}/{{graph}}.log",
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(30),
    params:
        fitting=fit_arguments,
    script:
        "../scripts/fit.py"


rule score:
    input:
        simulations=lambda w: sweep_files("simulations", w.table),
        fits=lambda w: sweep_files("fits", w.table),
        code=sources("sweeps.scores"),
    output:
        f"{OUT}/tables/{{table}}.csv",
    log:
        f"{OUT}/logs/tables/{{table}}.log",
    wildcard_constraints:
        table=one_of(SWEEP_TABLES),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(10),
    params:
        function="score_table",
        arguments=lambda w: {"symmetrise": w.table == "beyond"},
    script:
        "../scripts/score.py"


rule cascade_shapes:
    input:
        simulations=sweep_files("simulations", sweep="recovery"),
        code=sources("sweeps.scores"),
    output:
        f"{OUT}/tables/cascades.csv",
    log:
        f"{OUT}/logs/tables/cascades.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(10),
    params:
        function="cascade_table",
        arguments={},
    script:
        "../scripts/score.py"


rule calibration:
    input:
        simulations=sweep_files("simulations", "beyond"),
        fits=sweep_files("fits", "beyond"),
        code=sources("sweeps.scores"),
    output:
        f"{OUT}/tables/calibration.csv",
    log:
        f"{OUT}/logs/tables/calibration.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(10),
    params:
        function="calibration_table",
        arguments={},
    script:
        "../scripts/score.py"


rule precision_recall:
    input:
        simulations=ranked_files("simulations"),
        fits=ranked_files("fits"),
        code=sources("sweeps.scores"),
    output:
        f"{OUT}/tables/curves.csv",
    log:
        f"{OUT}/logs/tables/curves.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(10),
    params:
        function="curve_table",
        arguments={},
    script:
        "../scripts/score.py"


rule recovered_edges:
    input:
        simulations=sweep_files("simulations", "topologies"),
        fits=sweep_files("fits", "topologies"),
        code=sources("sweeps.scores"),
    output:
        f"{OUT}/tables/picture.csv",
    log:
        f"{OUT}/logs/tables/picture.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(10),
    params:
        function="edge_table",
        arguments=config["picture"],
    script:
        "../scripts/score.py"
