import nbformat
from nbclient import NotebookClient

from glcascade.study.job import logged
from glcascade.study.store import save_text

with logged(snakemake.log[0]):
    notebook = nbformat.read(snakemake.input.notebook, as_version=4)
    NotebookClient(notebook, record_timing=False).execute()
    save_text(snakemake.output[0], nbformat.writes(notebook))
