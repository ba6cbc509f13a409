from glcascade.study.fits import fit_sweep
from glcascade.study.job import logged
from glcascade.study.store import load_records, save_records

with logged(snakemake.log[0]):
    simulations = load_records(snakemake.input.simulations)
    save_records(snakemake.output[0], fit_sweep(simulations, snakemake.params.fitting))
