from glcascade import read_cascades, sharding
from glcascade.study.job import logged

with logged(snakemake.log[0]):
    cascades = read_cascades(snakemake.input.events, **snakemake.params.read)
    sharding.plan(cascades, snakemake.output[0], **snakemake.params.infer | {"threads": snakemake.threads})
