"""Read and write networks."""

import io
import re
import sys
from collections.abc import Hashable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from glcascade.errors import InputError, ReadingWarning, check_choice, is_list, shown, warn
from glcascade.io import bare_edges, names, netinf
from glcascade.io.columns import describe, find_columns, header_test, match
from glcascade.io.output import atomic_compressed, format_of, write_csv
from glcascade.io.sources import Source, is_table, open_source
from glcascade.io.table import Table, as_table, choose_sheet
from glcascade.io.times import MISSING, TimeReader
from glcascade.reading import Reading

if TYPE_CHECKING:
    import networkx as nx

FORMATS = ("csv", "graphml", "netinf")
_EXTENSIONS = {"graphml": "graphml", "xml": "graphml", "txt": "netinf", "netinf": "netinf"}
_NOT_WRITTEN = ("xlsx", "xls", "parquet", "json", "gml", "gexf", "png", "pdf")
_ROLES: dict[str, str | None] = {"source": None, "target": None, "weight": None}
# The other numbers that a fit's edges have.
_EXTRA = [
    "probability",
    "weight_debiased",
    "weight_low",
    "weight_high",
    "weight_mean",
    "source_first",
    "target_first",
    "expected_by_chance",
    "tied",
    "delay",
]
WEIGHTS_NOT_USED = "pairs with a weight, which is not used: every pair counts alike"  # a note
_NETWORKX_LINE = re.compile(r"^(\S+) (\S+) \{(?:.*?'weight': (?:np\.\w+\()?([-+.\deE]+))?.*\}$", re.M)


def read_edges(source: Any, *, encoding: str | None = None) -> pd.DataFrame:
    """source, target and, if given, weight and the other columns that glcascade writes.

    From an edge list, an adjacency matrix, NetInf text or GraphML, as a path, an open file or a data frame. In an
    edge list with no such header, the columns are source, target and weight, in that order.
    """
    return _read(source, encoding, with_numbers=True)


def _read(source: Any, encoding: str | None, with_numbers: bool) -> pd.DataFrame:
    opened = open_source(source, Reading.of(encoding=encoding).encoding)
    if opened.text is not None and "<graphml" in opened.text[:1000]:
        from glcascade.io import graphml

        return graphml.read_edges(opened, ["weight", *_EXTRA])
    if opened.matrix is not None:
        return _from_array(opened, with_numbers)
    table = _edge_columns(opened)
    found = find_columns(table, _ROLES if with_numbers else dict.fromkeys(["source", "target"]), tuple(_EXTRA))
    if "source" not in found or "target" not in found:
        raise InputError(
            f"{table.where}: an edge list needs columns named source and target; {describe(table)}. An adjacency "
            "matrix needs the same names in its first row and its first column, and only numbers in between"
        )
    edges = pd.DataFrame({end: table.labels(found[end]).map(names.canonical) for end in ("source", "target")})
    if (empty := (edges == "").any(axis=1)).any():
        raise InputError(f"{table.place(empty.idxmax())}: an edge needs a source and a target")
    if with_numbers:
        _add_numbers(edges, table, found)
    elif any(match(name, "weight") for name in table.names):
        opened.found.notes[WEIGHTS_NOT_USED] = len(edges)
    for warning in opened.found.warnings:
        warn(warning, ReadingWarning)
    edges.attrs["notes"] = opened.found.counts
    return edges.reset_index(drop=True)


def _add_numbers(edges: pd.DataFrame, table: Table, found: dict[str, int]) -> None:
    numeric = {"weight": found.get("weight")} | {name: k for k, name in enumerate(table.names) if name in _EXTRA}
    for name, k in numeric.items():
        if (
            k is not None
            and (name == "weight" or k not in found.values())
            and not (blank := _is_blank(table.text(k))).all()
        ):
            edges.loc[~blank, name] = TimeReader(table.place, table.delimiter).numbers(table.text(k)[~blank])
    if "selected" in table.names:
        edges["selected"] = table.text(table.names.index("selected")).str.lower().isin(["true", "1"]).astype(bool)


def _from_array(opened: Source, with_numbers: bool) -> pd.DataFrame:
    """An adjacency matrix, or rows of source, target and maybe weight."""
    array = opened.matrix
    if array.ndim != 2 or array.dtype.kind not in "fbiuU":
        raise InputError(f"{opened.where}: an array of shape {array.shape} and type {array.dtype} is not a network")
    if (
        not sparse.issparse(array)
        and array.shape[1] in (2, 3)
        and not (array.dtype.kind in "fbiu" and _is_matrix(array))
    ):
        return _read(pd.DataFrame(array, columns=list(_ROLES)[: array.shape[1]]), None, with_numbers)
    if array.shape[0] != array.shape[1] or array.dtype.kind == "U" or not np.isfinite(array.sum()):
        raise InputError(f"{opened.where}: an adjacency matrix is square, with a finite number in every cell")
    return _listed(sparse.coo_array(array, dtype=float), None).astype({"source": str, "target": str})


def _is_blank(text: pd.Series) -> pd.Series:
    return text.str.lower().isin(MISSING).astype(bool)


def _edge_columns(opened: Source) -> Table:
    is_header = header_test(_ROLES)
    choose_sheet(opened, is_header)
    if netinf.looks_like(opened) and _declares_nodes(opened.text or ""):
        return netinf.read_edges(opened)
    if opened.text is not None:  # SNAP's edge lists open with comments; blanking them keeps the line numbers
        opened.text = re.sub(
            r"\A(?:(?:# |%[% ]|%$).*\n)+", lambda found: "\n" * found[0].count("\n"), opened.text, flags=re.M
        )
        opened.text = bare_edges.without_counts(opened.text, opened.found.notes)
        if _NETWORKX_LINE.match(opened.text.lstrip()):
            opened.text = _NETWORKX_LINE.sub("\\1\t\\2\t\\3", opened.text)
    table = as_table(opened, is_header, header=False)
    if opened.frame is None and any(map(is_header, table.cells[:20].to_numpy().tolist())):
        return as_table(opened, is_header)
    if not is_header(table.names) and (listed := _from_matrix(table, opened.frame is not None)) is not None:
        return listed
    if len(table.names) in (2, 3) and not is_header(table.names):
        if opened.frame is None and bare_edges.is_unlike_the_rest(table):
            opened.found.notes[f"line read as a header: {', '.join(map(repr, table.cells.iloc[0]))}"] = 1
            table.cells = table.cells[1:]
        if opened.frame is None:
            bare_edges.shorten_whole_numbers(table, opened.found.notes)
        table.names = list(_ROLES)[: len(table.names)]
    return table


def _from_matrix(table: Table, has_names: bool) -> Table | None:
    """The edges of an adjacency matrix, whose nodes are named along its edges or else numbered from 0."""
    if abs(len(table.cells) - len(table.names)) > 1:
        return None
    grid = np.column_stack([table.text(k).to_numpy(object) for k in range(len(table.names))])
    top, body = (np.array(table.names, object), grid) if has_names else (grid[0], grid[1:])
    if len(body) == len(top) - 1 > 1 and sorted(map(names.canonical, top[1:])) == sorted(
        map(names.canonical, body[:, 0])
    ):
        rows, columns, cells = body[:, 0], top[1:], body[:, 1:]
    elif len(body) == len(top):
        rows, columns, cells = top, top, body
    else:
        rows, columns, cells = np.arange(len(grid)), np.arange(len(grid)), grid
    mark = "," if table.delimiter == ";" else "."
    weights = pd.to_numeric([cell.replace(mark, ".") or "0" for cell in cells.ravel()], errors="coerce").reshape(
        cells.shape
    )
    labelled = cells.shape[1] < grid.shape[1]
    if np.isnan(weights).any() or not (labelled or _is_matrix(weights)):
        return None
    i, j = np.nonzero(weights)
    return Table(pd.DataFrame({0: rows[i], 1: columns[j], 2: weights[i, j]}), list(_ROLES), table.where)


def _is_matrix(array: np.ndarray) -> bool:
    """Two or three rows of whole numbers could also be a list of edges, in which the diagonal is not all zeros."""
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        return False
    fractional, hollow = bool((array[:, :2] % 1).any()), not array.diagonal().any()
    return len(array) > 3 or fractional or (hollow and (len(array) == 3 or array.max() <= 1))


def _declares_nodes(text: str) -> bool:
    """In NetInf text the second block names only ids from the first; a list with a blank row does not."""
    first, second = re.split(r"\n[ \t]*\n", text.lstrip(), maxsplit=1)
    ids = [line.partition(",")[0].strip() for line in first.split("\n") if not line.startswith("#")]
    if not second.strip():
        return all(re.fullmatch(r"(\d+),(\1|.*[^\d,.].*)", line.strip()) for line in first.split("\n"))
    return len(set(ids)) == len(ids) and second.strip().partition(",")[0].strip() in ids


def edge_table(network: Any, encoding: str | None = None) -> pd.DataFrame:
    """source, target and maybe weight, from any of the ways to hold a network. A weight of zero is no edge."""
    if isinstance(getattr(network, "edges", None), pd.DataFrame):
        return network.edges
    table = _listed(network, encoding)
    return table[table["weight"] != 0].reset_index(drop=True) if "weight" in table else table


def pair_table(network: Any, encoding: str | None = None, option: str = "edges") -> pd.DataFrame:
    """source and target of every pair that is listed, whatever its weight. Only in a matrix is a zero no pair."""
    is_fit = isinstance(getattr(network, "edges", None), pd.DataFrame)
    table = network.edges if is_fit else _listed(network, encoding, option, with_numbers=False)
    pairs = table[["source", "target"]]
    pairs.attrs["notes"] = table.attrs.get("notes", {}) | ({WEIGHTS_NOT_USED: len(table)} if "weight" in table else {})
    return pairs


def _listed(network: Any, encoding: str | None, option: str = "edges", with_numbers: bool = True) -> pd.DataFrame:
    if "networkx" in sys.modules and isinstance(network, sys.modules["networkx"].Graph):
        table = pd.DataFrame(list(network.to_directed().edges(data="weight")), columns=list(_ROLES))
        return table if table["weight"].notna().any() else table.drop(columns="weight")
    if isinstance(network, np.ndarray) and network.dtype.kind in "fbiu":
        square = network.shape == (len(network),) * 2
        network = (
            sparse.coo_array(network) if square and (network.dtype.kind in "fb" or _is_matrix(network)) else network
        )
    if sparse.issparse(network):
        return pd.DataFrame(dict(zip(_ROLES, sparse.find(network), strict=True)))
    if is_table(network):
        return _read(network, encoding, with_numbers)
    if not is_list(network):
        raise InputError(f"{option} must be pairs, a data frame, a graph, a matrix or a path, not {shown(network)}")
    rows = [_as_row(item, option) for item in network]
    if rows and {len(row) for row in rows} == {len(rows)} and len(rows) > 3 and np.asarray(rows).dtype.kind in "fbiu":
        return _listed(np.asarray(rows), encoding)
    return pd.DataFrame([row[:2] for row in rows], columns=["source", "target"])


def _as_row(item: Any, option: str) -> tuple[Any, ...]:
    """One item of a list of pairs. Whatever follows its two names is left to the caller."""
    is_network = hasattr(item, "columns") or hasattr(item, "edges")
    row = tuple(item) if is_list(item) and not is_network and not isinstance(item, Mapping) else ()
    if len(row) >= 2 and all(isinstance(name, Hashable) for name in row[:2]):
        return row
    what = f"a whole {type(item).__name__}" if is_network else shown(item)
    advice = "join them into one first" if is_network else "a single pair is [(source, target)]"
    raise InputError(
        f"{option} must be pairs, a data frame, a graph, a matrix or a path, and is a list that holds {what}; {advice}"
    )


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
        graph = network.to_networkx() if hasattr(network, "to_networkx") else to_graph(edges, nodes)
        nx.write_graphml_xml(graph, document := io.BytesIO())
        file.write(document.getvalue())
