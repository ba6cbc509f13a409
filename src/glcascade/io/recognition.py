"""Which kind of events file this is, and its cells."""

from dataclasses import replace
from typing import NamedTuple

from glcascade.errors import InputError
from glcascade.io import netinf, per_line
from glcascade.io.columns import header_test
from glcascade.io.later import ROLES, Earlier
from glcascade.io.sources import Source
from glcascade.io.table import Table, as_table
from glcascade.reading import Reading


class Recognised(NamedTuple):
    table: Table
    layout: str | None = None  # where the file was no table, and was made into a long one
    nodes: tuple[str, ...] = ()  # that the file declares
    names: list[str] | None = None  # of its cascades, if the table only numbers them


def recognise(opened: Source, given: Reading, earlier: Earlier | None) -> Recognised:
    columns = {role: getattr(given, role) for role in ROLES}
    layout, header = given.layout, given.header is not False
    if layout is None and header and not (given.has_cascade_column or given.node or given.time):
        if earlier is not None and (table := earlier.list_of_names(opened)) is not None:
            return Recognised(table, "long")
        # The lines of a table with no header can have the shape of these two layouts.
        if given.gap is None and not (earlier and earlier.reading.header is False):
            layout = "netinf" if netinf.looks_like(opened) else "per-line" if per_line.looks_like(opened) else None
    if layout == "netinf":
        table, nodes, names = netinf.read_events(opened)
        return Recognised(table, layout, tuple(nodes), names)
    if layout == "per-line":
        return Recognised(per_line.read_events(opened), layout)
    if earlier is None:
        return Recognised(as_table(opened, header_test(columns), header, given.delimiter))
    return _as_before(opened, given, earlier)


def _as_before(opened: Source, given: Reading, earlier: Earlier) -> Recognised:
    """After a file with no header, so is this one, unless it clearly has one."""
    columns, stored = {role: getattr(given, role) for role in ROLES}, earlier.reading

    def is_header(row: list[str]) -> bool:
        return header_test(columns)(row) or earlier.is_header(row)

    was_text = stored.layout in ("netinf", "per-line") and given.layout is None and opened.text is not None
    if (
        given.header is None
        and (stored.header is False or was_text)
        and opened.frame is None
        and opened.parquet is None
    ):
        bare = as_table(opened, is_header, False, given.delimiter, stored.delimiter)
        if not any(map(is_header, bare.cells[:20].to_numpy().tolist())):
            if was_text:
                return recognise(opened, replace(given, layout=stored.layout), earlier)
            if len(bare.names) != len(stored.heading) and not all(columns.values()):
                raise InputError(
                    f"{opened.where}: {len(bare.names)} columns and no header, where the fit's table had "
                    f"{len(stored.heading)}; add a header, or number them with --cascade, --node and --time"
                )
            return Recognised(bare)
    return Recognised(as_table(opened, is_header, given.header is not False, given.delimiter, stored.delimiter))
