"""Graphs in from, and out to, other libraries and files."""

import os
from collections.abc import Hashable, Iterable, Sequence
from copy import copy
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from bnpcc._core.checks import flag, known_names
from bnpcc._core.errors import BnpccError
from bnpcc.structure.files import read_graph, write_graph
from bnpcc.structure.importing import quiet_import
from bnpcc.structure.marks import conflict_count

Arc = tuple[Hashable, Hashable]
_CARRIED = ("notes", "conflicts", "n_conflicts", "factors", "marks_lost")


def as_dag(graph: Any, names: Sequence[Hashable] | None = None) -> nx.DiGraph:
    """Return a checked networkx DAG, with the attributes of its arcs.

    An arc with no `identified` mark is taken as your knowledge, and marked True.

    Parameters
    ----------
    graph : networkx, pgmpy or causal-learn graph, (parent, child) pairs, or a path
        A file is an edge-list CSV, or DOT if it ends in .dot or .gv.
    names : sequence, optional
        The columns. Other nodes are refused, and columns without arcs are added.
    """
    if isinstance(graph, str | os.PathLike):
        graph = read_graph(Path(graph), names)
    elif type(graph).__module__.startswith("causallearn"):
        graph = _from_causal_learn(getattr(graph, "G", graph), names)
    dag = nx.DiGraph()
    dag.add_nodes_from(() if names is None else names)
    if isinstance(graph, nx.Graph):
        if not graph.is_directed() or getattr(graph, "undirected_edges", None):
            raise BnpccError("dag has undirected edges; give every edge a direction.")
        dag.add_nodes_from(graph.nodes)
        dag.add_edges_from(graph.edges(data=True))
        dag.graph.update({key: copy(graph.graph[key]) for key in _CARRIED if key in graph.graph})
    else:
        dag.add_edges_from(arc_list("dag", graph))
    for _, _, attributes in dag.edges(data=True):
        attributes["identified"] = bool(attributes.get("identified", True))
    dag.graph.update({key: list(dag.graph.get(key, ())) for key in ("notes", "conflicts")})
    dag.graph["n_conflicts"] = conflict_count(dag)
    if names is not None:
        known_names("dag", dag.nodes, names)
    refuse_cycle(dag, "dag")
    return dag


def write_dag(dag: Any, path: str | os.PathLike[str]) -> None:
    """Write the graph as DOT (.dot, .gv) or as an edge list (.csv), with its arcs' marks."""
    write_graph(as_dag(dag), Path(path))


def to_pgmpy(dag: Any, *, cpdag: bool = False) -> Any:
    """Return the graph as a `pgmpy.base.DAG`.

    With `cpdag`, as a `PDAG` in which the arcs that are not identified are undirected.
    """
    base, checked = quiet_import("pgmpy.base"), as_dag(dag)
    if flag("cpdag", cpdag):
        loose = _not_identified(checked)
        result = base.PDAG([arc for arc in checked.edges if arc not in loose], list(loose))
    else:
        result = base.DAG(list(checked.edges))
        nx.set_edge_attributes(result, nx.get_edge_attributes(checked, "identified"), "identified")
    result.add_nodes_from(checked.nodes)
    return result


def to_causal_learn(dag: Any, *, cpdag: bool = False) -> Any:
    """Return the graph as causal-learn's `GeneralGraph`.

    With `cpdag`, the arcs that are not identified are undirected.
    """
    from causallearn.graph.Edge import Edge
    from causallearn.graph.Endpoint import Endpoint
    from causallearn.graph.GeneralGraph import GeneralGraph
    from causallearn.graph.GraphNode import GraphNode

    checked = as_dag(dag)
    loose = _not_identified(checked) if flag("cpdag", cpdag) else {}
    nodes = {name: GraphNode(str(name)) for name in checked}
    result = GeneralGraph(list(nodes.values()))
    for parent, child in checked.edges:
        if (parent, child) in loose:
            result.add_edge(Edge(nodes[parent], nodes[child], Endpoint.TAIL, Endpoint.TAIL))
        else:
            result.add_directed_edge(nodes[parent], nodes[child])
    return result


def _not_identified(dag: nx.DiGraph) -> dict[Arc, None]:
    return dict.fromkeys((a, b) for a, b, mark in dag.edges(data="identified") if not mark)


def arc_list(argument: str, arcs: Any) -> list[Arc]:
    """Check (parent, child) pairs."""
    items = (
        list(arcs) if isinstance(arcs, Iterable) and not isinstance(arcs, str | dict) else [arcs]
    )
    for arc in items:
        is_pair = isinstance(arc, tuple | list | np.ndarray) and len(arc) == 2
        if not is_pair or not all(isinstance(end, Hashable) for end in arc):
            raise BnpccError(f"{argument} must hold (parent, child) pairs; got {arc!r}.")
    return [(parent, child) for parent, child in items]


def refuse_cycle(graph: nx.DiGraph, argument: str) -> None:
    """Refuse a graph with a directed cycle, and name it."""
    if not nx.is_directed_acyclic_graph(graph):
        path = [parent for parent, _ in nx.find_cycle(graph)]
        cycle = " -> ".join(map(str, [*path, path[0]]))
        raise BnpccError(f"{argument} has a cycle: {cycle}. Drop or reverse one of these arcs.")


def _from_causal_learn(graph: Any, names: Sequence[Hashable] | None) -> nx.DiGraph:
    labels = [node.get_name() for node in graph.get_nodes()]
    if names is not None:
        by_text = {str(name): name for name in names}
        unnamed = labels == [f"X{i + 1}" for i in range(len(names))] and set(labels) != set(by_text)
        labels = list(names) if unnamed else [by_text.get(label, label) for label in labels]
    marks = np.asarray(graph.graph)
    arcs = (marks == -1) & (marks.T == 1)
    if (unsettled := (marks != 0) & ~arcs & ~arcs.T).any():
        first, second = (labels[i] for i in np.argwhere(unsettled)[0])
        raise BnpccError(f"dag leaves the edge {first} - {second} undirected; give it a direction.")
    result = nx.DiGraph()
    result.add_nodes_from(labels)
    result.add_edges_from((labels[i], labels[j]) for i, j in np.argwhere(arcs))
    return result
