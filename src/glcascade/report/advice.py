"""What to try when a fit finds no evidence of a network. Code is in backticks."""

from typing import TYPE_CHECKING

from glcascade.problem.clock import group_ties

if TYPE_CHECKING:
    from glcascade.fit import Fit

MANY_TIES = 0.2  # the share of events at the time of the one before, from which finer times are worth asking for


def what_to_try(fit: "Fit") -> list[str]:
    """Only the steps that apply to these data and this fit."""
    cascades = fit.task.cascades
    steps = ["Check what was read, below. A wrong column of nodes, cascades or times hides any network."]
    if cascades.repeats:
        steps.append("Use a longer log, or more streams.")
    elif len(cascades) == 1:
        steps.append(
            "If the file holds several cascades, name their column with `--cascade`, "
            "or cut it at long pauses with `--gap`."
        )
        return steps
    else:
        steps.append("Add cascades. An edge shows only when its two nodes meet in several.")

    n_moments = len(group_ties(cascades)[0]) - 1
    tied = 1 - n_moments / max(cascades.n_events, 1)
    if tied >= MANY_TIES:
        steps.append(
            f"Use finer times, if you have them. {tied:.0%} of the events are at the same time as the one before, "
            "and a tie does not say who came first."
        )
    if fit.task.allowed is None:
        steps.append("If only some pairs can be edges, list them with `--candidates`. Fewer pairs need less data.")
    if fit.method == "posterior":
        if fit.task.known is None:
            steps.append("If you know of links, such as borders or friendships, give them with `--known`.")
        if not fit.task.settings.undirected:
            steps.append("If direction does not matter, `--undirected` pools the evidence of both directions.")
    return steps
