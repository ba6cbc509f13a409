"""Compare an inferred network with the true one."""

from itertools import chain
from typing import Any

from glcascade.errors import warn
from glcascade.io import names
from glcascade.io.edges import edge_table


def precision_recall(found: int, true: int, both: int) -> dict[str, float]:
    """An empty answer makes no false claim, so its precision is one; likewise recall with no true edge."""
    return {
        "precision": both / found if found else 1.0,
        "recall": both / true if true else 1.0,
        "f1": 2 * both / (found + true) if found + true else 1.0,
    }


def score(edges: Any, truth: Any, *, encoding: str | None = None) -> dict[str, float]:
    """Precision, recall and F1 of directed edges, with names compared as text.

    Each argument is a fit, a data frame, a networkx graph, a matrix, pairs or a file. `encoding` is that of the files.
    """

    def pairs(network: Any) -> set[tuple[str, str]]:
        table = edge_table(network, encoding)
        return {(i, j) for i, j in zip(map(str, table["source"]), map(str, table["target"]), strict=True) if i != j}

    found, true = pairs(edges), pairs(truth)
    ours, theirs = set(chain(*found)), set(chain(*true))
    hint = names.hint(sorted(ours - theirs), sorted(theirs - ours))
    if found and true and not ours & theirs:
        warn(f"edges and truth have no node name in common{hint}")
    elif hint:
        warn(f"edges and truth may spell some names differently{hint}")
    counts = {"found": len(found), "true": len(true), "both": len(found & true)}
    return precision_recall(**counts) | counts
