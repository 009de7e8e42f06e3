"""Graphviz's DOT files."""

import re
from collections.abc import Hashable
from itertools import product
from pathlib import Path
from typing import Any

import networkx as nx

from bnpcc._core.errors import BnpccError
from bnpcc.saving.output import atomic_path
from bnpcc.structure.files.lags import add_lag, is_lagged, relabelled
from bnpcc.structure.importing import quiet_import
from bnpcc.structure.marks import lag_arcs, read_structural_marks, structural_marks

_MAX_DOT_BYTES = 2_000_000
_ENDS = {"forward": ("arrowhead",), "back": ("arrowtail",), "both": ("arrowhead", "arrowtail")}


def write_dot(dag: nx.DiGraph, path: Path) -> None:
    """Write a DAG; Graphviz draws a head only on the identified arcs, and dashes the lags."""
    lines = [_node_line(name) for name in dag]
    numbers = structural_marks(dag)
    for parent, child, marks in dag.edges(data=True):
        attributes = [] if marks["identified"] else ["identified=false", "arrowhead=none"]
        attributes += [f'{key}="{float(marks[key])!r}"' for key in numbers]
        line = f"{_quoted(parent)} -> {_quoted(child)}"
        lines.append(f"{line} [{', '.join(attributes)}]" if attributes else line)
    for arc in lag_arcs(dag):
        line = f"{_quoted(arc.pop('parent'))} -> {_quoted(arc.pop('child'))}"
        attributes = [f'{key}="{value!r}"' for key, value in arc.items()]
        attributes += ["style=dashed", "constraint=false", f'label="{arc["lag"]}"']
        lines.append(f"{line} [{', '.join(attributes)}]")
    with atomic_path(path) as temporary:
        body = "".join(f"  {line};\n" for line in lines)
        temporary.write_text(f"digraph {{\n{body}}}\n", encoding="utf-8")


def _node_line(name: Hashable) -> str:
    text = str(name)  # Graphviz reads HTML entities in labels
    label = f" [label={_quoted(text.replace('&', '&amp;'))}]" if "&" in text else ""
    return _quoted(text) + label


def _quoted(name: Hashable) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", str(name)) + '"'


def _unquoted(token: str) -> str:
    quoted = re.match(r'"((?:[^"\\]|\\.)*)"', token, re.S)
    return re.sub(r'\\(["\\])', r"\1", quoted[1]) if quoted else token.split(":")[0]


def read_dot(path: Path, names: list[str]) -> nx.DiGraph:
    """Read the arcs as Graphviz would draw them."""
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
    _collect(graphs[0].obj_dict, {}, result, path)
    return relabelled(result, _names_in_labels(result, names))


def _parse(text: str, path: Path) -> list[Any]:
    # pydot's own entry point prints a syntax error instead of raising it.
    grammar = quiet_import("pydot.dot_parser").GraphParser.parser
    try:
        return list(grammar.parse_string(text, parse_all=True))
    except Exception as error:
        raise BnpccError(f"{path} is not valid DOT: {str(error)[:200]}") from None


def _collect(
    graph: dict[str, Any], defaults: dict[str, str], result: nx.DiGraph, path: Path
) -> list[str]:
    """Add a graph's or subgraph's nodes and arcs; return its nodes.

    An `edge [...]` statement holds from where it stands to the end of its own braces.
    """
    statements = [
        (statement["sequence"], kind, key, statement)
        for kind in ("nodes", "edges", "subgraphs")
        for key, copies in graph[kind].items()
        for statement in copies
    ]
    nodes: list[str] = []
    for _, kind, key, statement in sorted(statements, key=lambda found: found[0]):
        own = {_unquoted(k): _unquoted(str(v)) for k, v in statement["attributes"].items()}
        if kind == "subgraphs":
            nodes += _collect(statement, defaults, result, path)
        elif kind == "edges":
            tails, heads = (
                [_unquoted(end)] if isinstance(end, str) else _collect(end, defaults, result, path)
                for end in key
            )
            for tail, head in product(tails, heads):
                _add_arc(result, tail, head, defaults | own, path)
            nodes += tails + heads
        elif key.lower() == "edge":
            defaults = defaults | own
        elif key.lower() not in ("node", "graph"):
            nodes.append(_unquoted(key))
            result.add_node(nodes[-1], **{k: v for k, v in own.items() if k == "label"})
    return nodes


def _add_arc(graph: nx.DiGraph, tail: str, head: str, style: dict[str, str], path: Path) -> None:
    way = style.get("dir", "forward").lower()
    shapes = {end: style.get(end, "normal") for end in _ENDS.get(way, ())}
    drawn = [end for end, shape in shapes.items() if shape != "none"]
    # causal-learn draws a circle at an end that it is unsure of.
    if not shapes or (way == "both" and (len(drawn) != 1 or shapes[drawn[0]] == "odot")):
        raise BnpccError(
            f"{path} sets dir={way} on {tail} -> {head}, which then points neither way or both. "
            "Give it one direction."
        )
    if (drawn or list(shapes)) == ["arrowtail"]:
        tail, head = head, tail
    if is_lagged(style):
        add_lag(graph, tail, head, style, path)
        return
    is_marked = style.get("identified", "true").lower() != "false"
    graph.add_edge(tail, head, identified=bool(drawn) and is_marked, **read_structural_marks(style))


def _names_in_labels(graph: nx.DiGraph, names: list[str]) -> dict[str, str]:
    """Rename nodes that are merely numbered, as causal-learn's are, after their labels."""
    labels = [graph.nodes.get(str(i), {}).get("label") for i in range(len(graph))]
    if None in labels or len(set(labels)) < len(labels):
        return {}
    if names and not set(labels) <= set(names):
        if labels == [f"X{i + 1}" for i in range(len(names))]:
            labels = names
        elif set(graph) <= set(names):
            return {}
    return {str(i): label for i, label in enumerate(labels)}
