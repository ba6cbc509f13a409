"""The edges that `infer` lists, for experiments that predict nothing."""

from dataclasses import replace
from typing import Any

from glcascade.cascades import Cascades
from glcascade.choosing.setup import set_up
from glcascade.choosing.verdict import checked
from glcascade.fit import Fit
from glcascade.inference import concluded
from glcascade.runtime.threads import off_main_thread, one_blas_thread
from glcascade.settings import Settings


@one_blas_thread()
def infer_edges(cascades: Cascades, model: str | None = None, judged: bool = True, **options: Any) -> Fit:
    """As `infer`, which would spend a fifth of its time on learning how to mix its predictions.

    Unless it is `judged`, the fit lists its edges whatever the held-out check says.
    """
    setup = set_up(cascades, model, options.pop("method", None), Settings(threads=1, **options))
    setup = replace(setup, needs_evidence=setup.needs_evidence and judged)
    if setup.needs_evidence or setup.estimator.resumes:
        check, latest = checked(setup)
        setup = replace(setup, task=setup.task.resuming(latest and latest.fitted.estimate), check=check)
    return concluded(setup, off_main_thread(lambda: setup.estimator.run(setup.task)))
