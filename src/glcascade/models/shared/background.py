"""Whether a model with a constant background rate per node gets one."""

from glcascade.errors import InputError
from glcascade.estimators import METHODS
from glcascade.problem.task import Task


def with_intercept(task: Task, method: str) -> tuple[Task, dict[str, str]]:
    settings = task.settings
    if task.model.has_threshold:
        if settings.background:
            raise InputError(f"background does not apply to model {task.model.name}, which has a threshold")
        return task.with_intercept(settings.t is None), {}
    orphans = task.causes.orphans
    if settings.background is not None:
        wanted, why = settings.background, "as given"
        if orphans and not wanted:
            raise InputError(f"background cannot be off: {orphans:,} infections follow no contagious node")
    elif orphans:
        wanted, why = True, f"{orphans:,} infections follow no contagious node"
    elif task.allowed is not None:
        wanted, why = True, "the candidates may not explain every infection"
    else:
        # In ic, a background would have left infections with no cause; in cice it leaves no such trace.
        # A fixed penalty asks for the source paper's program, which has no background term.
        tuned = "lam" in METHODS[method].options and not settings.penalty_given
        wanted = method == "posterior" or (task.model.lasting and tuned)
        why = "by default"
    if wanted and settings.sum_to_one:
        raise InputError(f"sum_to_one leaves no room for a background rate, which is needed ({why})")
    return task.with_intercept(wanted), {"background": f"{'a rate per node' if wanted else 'none'} ({why})"}
