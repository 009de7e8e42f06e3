"""Edge lists: parent, child and whether the arrow is identified. A lone node has no child."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc.saving.formulas import unescape
from bnpcc.saving.output import write_table
from bnpcc.structure.marks import read_structural_marks, structural_marks

_HEADER = re.compile(r'"?parent"?([,;\t])"?child"?(?:\1|\r|\n)', re.IGNORECASE)
_MAX_BYTES = 100_000_000
_MARKS = {"true": True, "1": True, "yes": True, "": True, "false": False, "0": False, "no": False}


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
    """Read a list with marks or lone nodes; any other goes to the general reader."""
    header, *rows = _own_rows(path) or [[]]
    header = [label.lower() for label in header]
    has_lone_node = any(len(row) > 1 and row[0] and not row[1] for row in rows)
    if "identified" not in header and not has_lone_node:
        from bnpcc.data.lists import read_edges

        return nx.DiGraph(read_edges(path, names))
    graph = nx.DiGraph()
    for line, row in enumerate(rows, 2):
        cells = dict(zip(header, row, strict=False))
        mark = _MARKS.get(cells.get("identified", "").lower())
        if not any(row):
            continue
        if not row[0] or len(row) < 2 or any(row[len(header) :]) or mark is None:
            raise BnpccError(
                f"{path}, line {line}: expected a parent, a child (empty for a lone node) and, "
                "under 'identified', true or false."
            )
        graph.add_node(row[0])
        if row[1]:
            graph.add_edge(row[0], row[1], identified=mark, **read_structural_marks(cells))
    return graph


def _own_rows(path: Path) -> list[list[str]]:
    """Return the cells of a UTF-8 file that begins as ours do; else nothing."""
    try:
        if not path.is_file() or path.stat().st_size > _MAX_BYTES:
            return []
        text = path.read_bytes().decode("utf-8-sig")
        if not (header := _HEADER.match(text)):
            return []
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=header[1], skipinitialspace=True)
        return [[unescape(cell.strip()) for cell in row] for row in rows]
    except (OSError, UnicodeError, csv.Error):
        return []
