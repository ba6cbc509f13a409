from glcascade import read_cascades, sharding
from glcascade.reading import Reading
from glcascade.settings import Settings
from glcascade.study.pipeline.job import logged
from glcascade.study.pipeline.options import typed

with logged(snakemake.log[0]):
    options = typed(snakemake.params.infer, Settings) | {"threads": snakemake.threads}
    reading = {"recurrent": options.get("model") == "voter"} | typed(
        typed(snakemake.params.read, read_cascades), Reading
    )
    sharding.plan(read_cascades(snakemake.input.events, **reading), snakemake.output[0], **options)
