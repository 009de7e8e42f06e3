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
from bnpcc._core.iterators import reusable
from bnpcc.structure.files import read_graph, write_graph
from bnpcc.structure.importing import quiet_import
from bnpcc.structure.marks import STRUCTURAL_MARKS, conflict_count

Arc = tuple[Hashable, Hashable]
_CARRIED = (
    "notes",
    "conflicts",
    "n_conflicts",
    "factors",
    "n_hidden_factors",
    "lags",
    "marks_lost",
)


def as_dag(graph: Any, names: Sequence[Hashable] | None = None) -> nx.DiGraph:
    """Return any supported form of a graph as a checked networkx DAG.

    Every argument called ``dag`` passes through this function. The attributes of the arcs are
    kept. An arc with no ``identified`` mark is taken as your knowledge, and is marked True.

    Parameters
    ----------
    graph : networkx, pgmpy or causal-learn graph, (parent, child) pairs, or path
        The graph. A file is read as DOT if its name ends in .dot or .gv, and else as an edge list.
    names : sequence, optional
        The columns of your table. Other nodes are refused, and columns without arcs are added.

    Returns
    -------
    networkx.DiGraph
        A new graph, with no cycle and no undirected edge.

    See Also
    --------
    write_dag : Write a graph to a file.

    Examples
    --------
    >>> import bnpcc
    >>> dag = bnpcc.as_dag([("SPX", "VIX")], names=["SPX", "VIX", "WTI"])
    >>> list(dag.nodes), list(dag.edges(data="identified"))
    (['SPX', 'VIX', 'WTI'], [('SPX', 'VIX', True)])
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
    for key in ("notes", "conflicts"):
        dag.graph[key] = list(dag.graph.get(key, ()))
    dag.graph["n_conflicts"] = conflict_count(dag)
    if names is not None:
        known_names("dag", dag.nodes, names)
    refuse_cycle(dag, "dag")
    return dag


def write_dag(dag: Any, path: str | os.PathLike[str]) -> None:
    """Write a graph as a DOT file or as an edge list.

    The file says which arrows are identified. For a graph from `learn_structural_dag`, it also has
    each arc's coefficient and evidence, and the lags. `as_dag` reads it back.

    Parameters
    ----------
    dag : graph, (parent, child) pairs, or path
        Anything that `as_dag` accepts.
    path : str or Path
        The file to write. Its name ends in .dot or .gv for Graphviz, or in .csv for an edge list.

    See Also
    --------
    as_dag : Read a graph.

    Examples
    --------
    >>> import bnpcc
    >>> bnpcc.write_dag([("SPX", "VIX")], "graph.csv")
    >>> list(bnpcc.as_dag("graph.csv").edges(data="identified"))
    [('SPX', 'VIX', True)]
    """
    write_graph(as_dag(dag), Path(path))


def to_pgmpy(dag: Any, *, cpdag: bool = False) -> Any:
    """Return a graph as one of pgmpy's.

    Parameters
    ----------
    dag : graph, (parent, child) pairs, or path
        Anything that `as_dag` accepts.
    cpdag : bool, default False
        Whether to leave undirected the arcs whose direction is not identified.

    Returns
    -------
    pgmpy.base.DAG or pgmpy.base.PDAG
        A DAG, whose arcs keep ``identified`` and any ``coefficient`` and ``evidence``. With
        `cpdag`, a partially directed graph.

    See Also
    --------
    to_causal_learn : The same for causal-learn.

    Examples
    --------
    >>> import bnpcc
    >>> graph = bnpcc.to_pgmpy([("SPX", "VIX"), ("SPX", "NASDAQ")])
    >>> graph.is_dconnected("VIX", "NASDAQ", observed=["SPX"])
    False
    """
    base = quiet_import("pgmpy.base")
    checked = as_dag(dag)
    if flag("cpdag", cpdag):
        undirected = _not_identified(checked)
        directed = [arc for arc in checked.edges if arc not in undirected]
        result = base.PDAG(directed, list(undirected))
    else:
        result = base.DAG(list(checked.edges))
        for key in ("identified", *STRUCTURAL_MARKS):
            nx.set_edge_attributes(result, nx.get_edge_attributes(checked, key), key)
    result.add_nodes_from(checked.nodes)
    return result


def to_causal_learn(dag: Any, *, cpdag: bool = False) -> Any:
    """Return a graph as one of causal-learn's.

    Parameters
    ----------
    dag : graph, (parent, child) pairs, or path
        Anything that `as_dag` accepts.
    cpdag : bool, default False
        Whether to leave undirected the arcs whose direction is not identified.

    Returns
    -------
    causallearn.graph.GeneralGraph.GeneralGraph
        The graph, with each node named by the text of its name.

    See Also
    --------
    to_pgmpy : The same for pgmpy.

    Examples
    --------
    >>> import bnpcc
    >>> graph = bnpcc.to_causal_learn([("SPX", "VIX")])
    >>> [str(edge) for edge in graph.get_graph_edges()]
    ['SPX --> VIX']
    """
    from causallearn.graph.Edge import Edge
    from causallearn.graph.Endpoint import Endpoint
    from causallearn.graph.GeneralGraph import GeneralGraph
    from causallearn.graph.GraphNode import GraphNode

    checked = as_dag(dag)
    undirected = _not_identified(checked) if flag("cpdag", cpdag) else {}
    nodes = {name: GraphNode(str(name)) for name in checked}
    result = GeneralGraph(list(nodes.values()))
    for parent, child in checked.edges:
        if (parent, child) in undirected:
            result.add_edge(Edge(nodes[parent], nodes[child], Endpoint.TAIL, Endpoint.TAIL))
        else:
            result.add_directed_edge(nodes[parent], nodes[child])
    return result


def _not_identified(dag: nx.DiGraph) -> dict[Arc, None]:
    return dict.fromkeys((a, b) for a, b, mark in dag.edges(data="identified") if not mark)


def arc_list(argument: str, arcs: Any) -> list[Arc]:
    """Check (parent, child) pairs."""
    arcs = reusable(argument, arcs)
    is_collection = isinstance(arcs, Iterable) and not isinstance(arcs, str | dict)
    items = list(arcs) if is_collection else [arcs]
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
