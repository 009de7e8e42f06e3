"""Edge lists: parent, child and whether the arrow is identified. A lone node has no child."""

from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from bnpcc.saving.output import write_table
from bnpcc.structure.files.lags import add_lag, is_lagged
from bnpcc.structure.marks import lag_arcs, read_structural_marks, structural_marks


def write_edge_list(dag: nx.DiGraph, path: Path) -> None:
    """Write a row per arc and per lag, and one per node that has no arc."""
    numbers = structural_marks(dag)
    rows: list[dict[str, Any]] = []
    for parent, child, marks in dag.edges(data=True):
        row = {"parent": str(parent), "child": str(child)}
        row["identified"] = "true" if marks["identified"] else "false"
        rows.append(row | {key: float(marks[key]) for key in numbers})
    rows += [{"parent": str(name)} for name in nx.isolates(dag)]
    columns = ["parent", "child", "identified", *numbers]
    table = pd.DataFrame(rows, columns=columns, dtype=object).astype(dict.fromkeys(numbers, float))
    write_table(path, [with_lags(table, dag)])


def with_lags(arcs: pd.DataFrame, dag: nx.DiGraph) -> pd.DataFrame:
    """Append any lags to a table of arcs, whose own `lag` is then 0."""
    if not (lags := lag_arcs(dag)):
        return arcs
    lagged = pd.DataFrame(lags).astype({"parent": str, "child": str})
    same_row = arcs.assign(lag=0, parent=arcs["parent"].map(str))
    same_row["child"] = arcs["child"].map(str, na_action="ignore")
    table = pd.concat([x for x in (same_row, lagged) if len(x)], ignore_index=True)
    return table.reindex(columns=list(dict.fromkeys([*same_row, *lagged])))


def read_edge_list(path: Path, names: list[str]) -> nx.DiGraph:
    """Read the arcs with their marks, and the lone nodes."""
    from bnpcc.data.edges import read_marked_edges

    graph = nx.DiGraph()
    for parent, child, is_identified, cells in read_marked_edges(path, names):
        graph.add_node(parent)
        with_points = {word: cell.replace(",", ".") for word, cell in cells.items()}
        if child and is_lagged(with_points):
            add_lag(graph, parent, child, with_points, path)
        elif child:
            numbers = read_structural_marks(with_points)
            graph.add_edge(parent, child, identified=is_identified, **numbers)
    return graph
