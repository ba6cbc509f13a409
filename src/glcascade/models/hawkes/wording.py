"""The summary's lines on a fit to a log."""

import numpy as np

from glcascade.models.hawkes.links import links_of
from glcascade.models.hawkes.network import CONFOUNDED, UNSURE
from glcascade.models.shared.fitted import FittedModel

NODES_SHOWN = 5
CLEAR_EFFECT = 0.05  # of a node on itself, from which it is named
OVERDISPERSED = 1.5  # from which that is said


def summary_lines(fitted: FittedModel) -> list[tuple[str, str]]:
    lines = {
        "contacts": _contacts(fitted),
        "sign": _sign(fitted),
        "direction": _direction(fitted),
        "shared input": _shared_input(fitted),
        "on itself": _on_itself(fitted),
        "dispersion": _dispersion(fitted),
    }
    return [(label, text) for label, text in lines.items() if text]


def misfit(fitted: FittedModel) -> str | None:
    if CONFOUNDED not in fitted.estimate.choices:
        return None
    return "some pairs come as often in the other order, which points to hidden causes"


def _contacts(fitted: FittedModel) -> str | None:
    if not fitted.estimate.ranks_contacts:
        return None
    return "no finding, but fit.pairs ranks the pairs as if there were many faint ties"


def _sign(fitted: FittedModel) -> str | None:
    selected = fitted.column("selected")
    n_inhibiting = np.sum(selected & (fitted.column("theta") < 0))
    if not n_inhibiting:
        return None
    low, high = (fitted.task.unit * end for end in fitted.estimate.extras.rates.curves.blocking)
    counts = f"{selected.sum() - n_inhibiting:,} of the edges excite, and {n_inhibiting:,} inhibit"
    return f"{counts}. Those have negative weights, and act at delays from {low:.3g} to {high:.3g}"


def _direction(fitted: FittedModel) -> str | None:
    n_unsure = fitted.estimate.choices.get(UNSURE)
    if not (n_unsure and fitted.column("selected").any()):
        return None
    return f"not clear for {n_unsure:,} of the edges, whose nodes come within one step. Finer times could tell"


def _shared_input(fitted: FittedModel) -> str | None:
    n_coupled = links_of(fitted).couplings.any(axis=1).sum()
    if not n_coupled:
        return None
    return f"{n_coupled:,} pairs also go together more slowly, and in either order. That is not counted as edges"


def _on_itself(fitted: FittedModel) -> str | None:
    if "on_itself" not in fitted.estimate.nodes:  # before format 5
        return None
    effect, names = fitted.estimate.nodes["on_itself"].to_numpy(), fitted.task.cascades.nodes
    largest = [j for j in np.argsort(-effect, kind="stable")[:NODES_SHOWN] if effect[j] >= CLEAR_EFFECT]
    text = f"an event brings {np.median(effect):.2f} more of its own node, at the median"
    if largest:
        text += "; most for " + ", ".join(f"{str(names[j])!r} {effect[j]:.2f}" for j in largest)
    return text + ". fit.diagnostics has every node"


def _dispersion(fitted: FittedModel) -> str | None:
    dispersion = np.median(fitted.estimate.nodes.get("dispersion", 1))
    if dispersion < OVERDISPERSED:
        return None
    return f"a typical node's counts vary {dispersion:.3g} times as much as Poisson counts, and weigh that much less"
