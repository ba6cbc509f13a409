from glcascade import read_cascades, sharding
from glcascade.choosing.setup import read_for
from glcascade.reading import Reading
from glcascade.settings import Settings
from glcascade.study.pipeline.job import logged
from glcascade.study.pipeline.options import typed

with logged(snakemake.log[0]):
    options = typed(snakemake.params.infer, Settings) | {"threads": snakemake.threads}
    reading, settings = typed(typed(snakemake.params.read, read_cascades), Reading), options.copy()
    model, method = settings.pop("model", None), settings.pop("method", None)
    cascades = read_for(snakemake.input.events, model, method, Settings.of(**settings), **reading)
    sharding.plan(cascades, snakemake.output[0], **options)
