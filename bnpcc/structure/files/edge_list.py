"""Edge lists: parent, child and whether the arrow is identified. A lone node has no child."""

from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from bnpcc.saving.output import write_table
from bnpcc.structure.marks import read_structural_marks, structural_marks


def write_edge_list(dag: nx.DiGraph, path: Path) -> None:
    """Write a row per arc, and one per node that has none."""
    numbers = structural_marks(dag)
    rows: list[dict[str, Any]] = []
    for parent, child, marks in dag.edges(data=True):
        row = {"parent": str(parent), "child": str(child)}
        row["identified"] = "true" if marks["identified"] else "false"
        rows.append(row | {key: float(marks[key]) for key in numbers})
    rows += [{"parent": str(name)} for name in nx.isolates(dag)]
    table = pd.DataFrame(rows, columns=["parent", "child", "identified", *numbers], dtype=object)
    write_table(path, [table.astype(dict.fromkeys(numbers, float))])


def read_edge_list(path: Path, names: list[str]) -> nx.DiGraph:
    """Read the arcs with their marks, and the lone nodes."""
    from bnpcc.data.edges import read_marked_edges

    graph = nx.DiGraph()
    for parent, child, is_identified, cells in read_marked_edges(path, names):
        graph.add_node(parent)
        if child:
            with_points = {word: cell.replace(",", ".") for word, cell in cells.items()}
            numbers = read_structural_marks(with_points)
            graph.add_edge(parent, child, identified=is_identified, **numbers)
    return graph
