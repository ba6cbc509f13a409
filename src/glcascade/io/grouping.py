"""Which column groups the rows into cascades or streams, where none is named like a cascade."""

from glcascade.io.columns import match
from glcascade.io.findings import Findings
from glcascade.io.outcomes import looks_like_outcome
from glcascade.io.table import Table, as_text, fits
from glcascade.io.times import are_dates
from glcascade.reading import NONE

MOSTLY = 0.5  # the share of the rows that must have a cell, and have it in common with another row
FEW_REPEATS = 0.01  # of the rows; with no more repeats of a node than this, the groups are plainly cascades
_MEASURE = r"[+-]?\d*[.,]\d*[1-9]\d*"  # a number with a fraction
_YES_OR_NO = "(?i:true|false|yes|no)"


def guess_cascade(table: Table, node: int, free: list[int], may_be_one_stream: bool, found: Findings) -> int | None:
    """The one free column that could be it, or the one of those that is named like a stream.

    A column that could not be it, such as a line number or a note, has no bearing on the choice.
    """
    possible = [k for k in free if _could_group(table, k, node)]
    named = [k for k in possible if match(table.names[k], "stream")]
    best = named or possible
    if len(best) > 1 and may_be_one_stream:
        choices = " or ".join(repr(table.names[k]) for k in best[:5])
        found.warnings.append(
            f"{table.where}: all rows were read as one stream. If {choices} tells streams or cascades apart, "
            f"name it with --cascade; if not, give --cascade {NONE}."
        )
    if len(best) != 1:
        return None
    [chosen] = best
    if len(possible) > 1 or (may_be_one_stream and not named and _nodes_repeat(table, chosen, node)):
        found.warnings.append(
            f"{table.where}: column {table.names[chosen]!r} was taken to tell streams or cascades apart. Confirm that "
            f"with --cascade {table.names[chosen]!r}, name another column, or give --cascade {NONE} for one stream."
        )
    return chosen


def _could_group(table: Table, k: int, node: int) -> bool:
    name, sample = table.names[k], as_text(table.head(k, 200))
    is_named = bool(match(name, "stream"))
    if match(name, "end") or (match(name, "remark") and not is_named) or looks_like_outcome(name, sample):
        return False
    if are_dates(sample).any() or fits(sample, f"{_MEASURE}|{_YES_OR_NO}").mean() > MOSTLY:
        return False
    text = table.text(k)
    if is_named:
        return bool((text != "").mean() > MOSTLY and (len(text) == 1 or not text.is_unique))
    shared = text.duplicated(keep=False) & (text != "")
    # A column that has one value for each node, such as its country, describes the nodes. So does a constant.
    varies_within_nodes = text.groupby(table.text(node)).nunique().max() > 1
    return bool(shared.mean() > MOSTLY and varies_within_nodes)


def _nodes_repeat(table: Table, cascade: int, node: int) -> bool:
    rows = table.text(cascade).to_frame("cascade").assign(node=table.text(node))
    return bool(rows.duplicated().mean() > FEW_REPEATS)
