rule notebook:
    input:
        notebook="workflow/notebooks/tour.ipynb",
        code=sources("glcascade.inference", "glcascade.metrics", "glcascade.simulation", "theory.bounds"),
    output:
        report(f"{OUT}/tour.ipynb", caption="../report/tour.rst", category="Paper"),
    log:
        f"{OUT}/logs/notebook.log",
    priority: -2  # last, beside the paper, which nothing else can overlap
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(10),
    script:
        "../scripts/notebook.py"


rule provenance:
    input:
        paper=f"{OUT}/paper.pdf",
        code=sources("pipeline.provenance"),
    output:
        report(f"{OUT}/provenance.json", caption="../report/provenance.rst", category="Paper"),
    log:
        f"{OUT}/logs/provenance.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(300),
        runtime=doubling(2),
    params:
        config={key: config[key] for key in DEFAULTS},
    script:
        "../scripts/provenance.py"


rule update_reference:
    """Make the full run's results the ones that `./run verify` compares with."""
    input:
        tables=[f"results/tables/{name}.csv" for name in TABLES],
        claims="results/claims.json",
    log:
        "results/logs/update_reference.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=doubling(2),
    params:
        folder="workflow/reference",
    script:
        "../scripts/update_reference.py"
