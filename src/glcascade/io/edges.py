"""Read and write networks."""

import io
import re
import sys
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.errors import InputError, check_choice
from glcascade.io import names, netinf
from glcascade.io.columns import describe, find_columns, header_test
from glcascade.io.output import atomic_compressed, format_of, write_csv
from glcascade.io.table import Source, Table, open_source
from glcascade.io.times import TimeReader

if TYPE_CHECKING:
    import networkx as nx

FORMATS = ("csv", "graphml", "netinf")
_EXTENSIONS = {"graphml": "graphml", "xml": "graphml", "txt": "netinf", "netinf": "netinf"}
_NOT_WRITTEN = ("xlsx", "xls", "parquet", "json", "gml", "gexf", "png", "pdf")
_ROLES: dict[str, str | None] = {"source": None, "target": None, "weight": None}


def read_edges(source: str | PathLike[str] | pd.DataFrame) -> pd.DataFrame:
    """source, target and, if given, weight; from a table, NetInf text or GraphML.

    In a table with no such header, the columns are source, target and weight, in that order.
    """
    opened = open_source(source)
    if opened.text is not None and "<graphml" in opened.text[:1000]:
        return _read_graphml(opened)
    table = _edge_columns(opened)
    found = find_columns(table, _ROLES)
    if "source" not in found or "target" not in found:
        raise InputError(f"{table.where}: an edge list needs columns named source and target; {describe(table)}")
    edges = pd.DataFrame({end: table.text(found[end]).map(names.canonical) for end in ("source", "target")})
    if (empty := (edges == "").any(axis=1)).any():
        raise InputError(f"{table.place(empty.idxmax())}: an edge needs a source and a target")
    if "weight" in found and ((weights := table.text(found["weight"])) != "").any():
        edges["weight"] = TimeReader(table.place, table.delimiter).numbers(weights)
    return edges.reset_index(drop=True)


def _edge_columns(opened: Source) -> Table:
    is_header = header_test(_ROLES)
    if netinf.looks_like(opened) and _declares_nodes(opened.text or ""):
        return netinf.read_edges(opened)
    if opened.text is not None:  # SNAP's edge lists open with comments; blanking them keeps the line numbers
        opened.text = re.sub(r"\A(?:# .*\n)+", lambda found: "\n" * found[0].count("\n"), opened.text)
    table = opened.table(is_header, header=False)
    if opened.frame is None and any(map(is_header, table.cells[:20].to_numpy().tolist())):
        return opened.table(is_header)
    if len(table.names) in (2, 3) and not is_header(table.names):
        numeric = table.cells.astype(str).map(lambda cell: cell.replace(".", "", 1).isdecimal())
        if opened.frame is None and len(numeric) > 1 and not numeric.iloc[0].any() and numeric[1:].all().any():
            table.cells = table.cells[1:]  # words above a column of numbers are a header
        table.names = list(_ROLES)[: len(table.names)]
    return table


def _declares_nodes(text: str) -> bool:
    """In NetInf text the second block names only ids from the first; a list with a blank row does not."""
    first, second = re.split(r"\n[ \t]*\n", text.lstrip(), maxsplit=1)
    ids = [line.partition(",")[0].strip() for line in first.split("\n") if not line.startswith("#")]
    if not second.strip():
        return all(re.fullmatch(r"(\d+),(\1|.*[^\d,.].*)", line.strip()) for line in first.split("\n"))
    return len(set(ids)) == len(ids) and second.strip().partition(",")[0].strip() in ids


def _read_graphml(opened: Source) -> pd.DataFrame:
    from xml.etree.ElementTree import ParseError

    import networkx as nx

    try:
        return edge_table(nx.parse_graphml(opened.text))
    except (nx.NetworkXError, ParseError, ValueError, KeyError) as error:
        raise InputError(f"{opened.where}: not readable GraphML ({error})") from None


def edge_table(network: Any) -> pd.DataFrame:
    """source, target and maybe weight, from any of the ways to hold a network."""
    if "networkx" in sys.modules and isinstance(network, sys.modules["networkx"].Graph):
        table = pd.DataFrame(list(network.to_directed().edges(data="weight")), columns=list(_ROLES))
        return table if table["weight"].notna().any() else table.drop(columns="weight")
    if isinstance(getattr(network, "edges", None), pd.DataFrame):
        return network.edges
    if isinstance(network, str | PathLike | pd.DataFrame):
        return read_edges(network)
    is_matrix = isinstance(network, np.ndarray) and network.dtype.kind in "fb" and network.shape == (len(network),) * 2
    if is_matrix or sparse.issparse(network):
        return pd.DataFrame(dict(zip(_ROLES, sparse.find(network), strict=True)))
    try:
        return pd.DataFrame([(i, j) for i, j, *_ in network], columns=["source", "target"])
    except (TypeError, ValueError):
        raise InputError("edges must be pairs, a DataFrame, a graph, a sparse matrix or a path") from None


def candidate_matrix(candidates: Any, nodes: pd.Index) -> tuple[sparse.csc_array, int]:
    """The allowed edges as a 0/1 matrix, and how many candidates named an unknown node."""
    table, known = edge_table(candidates), pd.Index(list(map(str, nodes)))
    i, j = (known.get_indexer(list(map(str, table[end]))) for end in ("source", "target"))
    usable = (i >= 0) & (j >= 0)
    if not usable.any():
        raise InputError("candidates holds no edge between nodes of these cascades")
    kept = usable & (i != j)
    matrix = sparse.csc_array((np.ones(kept.sum(), bool), (i[kept], j[kept])), shape=(len(nodes),) * 2)
    return matrix, int(np.sum(~usable))


def to_graph(edges: pd.DataFrame, nodes: Any) -> "nx.DiGraph":
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(nodes)
    attributes = edges.drop(columns=["source", "target"]).to_dict("records") or [{}] * len(edges)
    graph.add_edges_from(zip(edges["source"].tolist(), edges["target"].tolist(), attributes, strict=True))
    return graph


def output_format(path: str | PathLike[str], format: str | None = None) -> str:
    if format is None and format_of(path) in _NOT_WRITTEN:
        raise InputError(f"cannot write {path}: use .csv, .tsv, .graphml or .txt (NetInf), or give --format")
    format = format or _EXTENSIONS.get(format_of(path), "csv")
    check_choice("format", format, FORMATS)
    return format


def write_edges(network: Any, path: str | PathLike[str], format: str | None = None) -> None:
    """Write a fit or a graph atomically, as csv, graphml or netinf; by default as the extension says."""
    format, edges = (output_format(path, format), network if isinstance(network, pd.DataFrame) else edge_table(network))
    nodes = pd.Index(list(getattr(network, "nodes", pd.unique(edges[["source", "target"]].to_numpy().ravel()))))
    if format == "csv":
        write_csv(edges, path, text_columns=["source", "target"], digits=6)
        return
    with atomic_compressed(path) as file:
        if format == "netinf":
            weighted = edges if "weight" in edges else edges.assign(weight=1.0)
            file.write("".join(netinf.format_network(weighted, nodes)).encode())
            return
        import networkx as nx

        for name in map(str, nodes):
            if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", name):
                raise InputError(f"node {name!r} has a control character, which GraphML cannot hold; write CSV")
        nx.write_graphml_xml(to_graph(edges, nodes), document := io.BytesIO())
        file.write(document.getvalue())
