from glcascade.study import scores
from glcascade.study.job import logged
from glcascade.study.store import save_table

with logged(snakemake.log[0]):
    files = {stage: snakemake.input[stage] for stage in ("simulations", "fits") if snakemake.input.get(stage)}
    table = getattr(scores, snakemake.params.function)(**files, **snakemake.params.arguments)
    save_table(snakemake.output[0], table)
