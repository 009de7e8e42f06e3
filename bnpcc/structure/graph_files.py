"""Graphs in DOT and edge-list files."""

import re
import warnings
from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc.data.lists import read_edges
from bnpcc.saving.output import atomic_path, write_table

_DOT_SUFFIXES = (".dot", ".gv")
_MAX_DOT_BYTES = 2_000_000


def read_graph(path: Path, names: Sequence[Hashable] | None) -> nx.DiGraph:
    """Read a graph; its nodes become the columns that are spelled alike."""
    by_text = {str(name): name for name in names or ()}
    if path.suffix.lower() in _DOT_SUFFIXES:
        graph = _read_dot(path)
    else:
        graph = nx.DiGraph(read_edges(path, list(by_text)))
    return nx.relabel_nodes(graph, by_text)


def write_graph(dag: nx.DiGraph, path: Path) -> None:
    """Write a graph in the format that the suffix names."""
    if path.suffix.lower() == ".csv":
        arcs = [(str(parent), str(child)) for parent, child in dag.edges]
        write_table(path, [pd.DataFrame(arcs, columns=["parent", "child"], dtype=object)])
    elif path.suffix.lower() in _DOT_SUFFIXES:
        lines = [_node_line(name) for name in dag]
        lines += [f"{_quoted(parent)} -> {_quoted(child)}" for parent, child in dag.edges]
        with atomic_path(path) as temporary:
            body = "".join(f"  {line};\n" for line in lines)
            temporary.write_text(f"digraph {{\n{body}}}\n", encoding="utf-8")
    else:
        raise BnpccError(f"Cannot write {path}: the name must end in .dot, .gv or .csv.")


def _node_line(name: Hashable) -> str:
    text = str(name)  # Graphviz reads HTML entities in labels
    label = f" [label={_quoted(text.replace('&', '&amp;'))}]" if "&" in text else ""
    return _quoted(text) + label


def _quoted(name: Hashable) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", str(name)) + '"'


def _unquoted(token: str) -> str:
    quoted = re.match(r'"((?:[^"\\]|\\.)*)"', token, re.S)
    return re.sub(r'\\(["\\])', r"\1", quoted[1]) if quoted else token.split(":")[0]


def _read_dot(path: Path) -> nx.DiGraph:
    try:
        if path.stat().st_size > _MAX_DOT_BYTES:
            raise BnpccError(f"{path} passes {_MAX_DOT_BYTES:,} bytes; use an edge-list CSV.")
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise BnpccError(f"Cannot read {path}: {error}. Give a UTF-8 DOT file.") from None
    graphs = _parse(text, path)
    if len(graphs) != 1 or graphs[0].get_type() != "digraph":
        raise BnpccError(f"{path} must hold one digraph, with arcs written as A -> B.")
    result = nx.DiGraph()
    _collect(graphs[0].obj_dict, result, path)
    return result


def _parse(text: str, path: Path) -> list[Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from pydot import dot_parser

        # pydot's own entry point prints a syntax error instead of raising it.
        grammar = dot_parser.GraphParser.parser
        try:
            return list(grammar.parse_string(text, parse_all=True))
        except Exception as error:
            raise BnpccError(f"{path} is not valid DOT: {str(error)[:200]}") from None


def _collect(graph: dict[str, Any], result: nx.DiGraph, path: Path) -> list[str]:
    """Add a graph's or subgraph's nodes and arcs; return its nodes."""

    def ends(end: Any) -> Iterator[str]:
        yield from [_unquoted(end)] if isinstance(end, str) else _collect(end, result, path)

    nodes = [_unquoted(name) for name in graph["nodes"] if name not in ("node", "edge", "graph")]
    result.add_nodes_from(nodes)
    for (tail, head), copies in graph["edges"].items():
        if any(_unquoted(c["attributes"].get("dir", "forward")) != "forward" for c in copies):
            raise BnpccError(f"{path} sets dir= on {tail} -> {head}. Write the arc as it points.")
        arcs = list(product(ends(tail), ends(head)))
        result.add_edges_from(arcs)
        nodes += [end for arc in arcs for end in arc]
    for subgraphs in graph["subgraphs"].values():
        nodes += [node for subgraph in subgraphs for node in _collect(subgraph, result, path)]
    return nodes
