from glcascade.study.pipeline.job import logged
from glcascade.study.store import save_records
from glcascade.study.sweeps.simulations import simulate_sweep

with logged(snakemake.log[0]):
    for path, arguments in zip(snakemake.output, snakemake.params.by_graph, strict=True):
        save_records(path, simulate_sweep(**arguments))
