# Raw simulations -> fits -> tidy tables -> figures and verdicts -> paper.


configfile: "workflow/config/full.yaml"


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/experiments.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/paper.smk"
include: "workflow/rules/review.smk"
include: "workflow/rules/benchmark.smk"
include: "workflow/rules/sharded.smk"


# Everything under results/ is asked for by name. A fresh clone has the committed figures and paper,
# and Snakemake would otherwise take those as proof that nothing is left to compute.
rule all:
    default_target: True
    input:
        tables(*TABLES),
        f"{OUT}/claims.json",
        f"{OUT}/paper.pdf",
        f"{OUT}/tour.ipynb",
        f"{OUT}/provenance.json",
        rules.publish.output if PUBLISHED else [],
