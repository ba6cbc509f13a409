from glcascade.study.job import logged
from glcascade.study.simulations import simulate_sweep
from glcascade.study.store import save_records

with logged(snakemake.log[0]):
    save_records(snakemake.output[0], simulate_sweep(**snakemake.params.arguments))
