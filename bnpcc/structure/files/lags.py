"""Lagged arcs in files. They stand among the others, and have a `lag` and a `coefficient`."""

import math
from collections.abc import Mapping
from pathlib import Path

import networkx as nx

from bnpcc._core.errors import BnpccError


def is_lagged(cells: Mapping[str, str]) -> bool:
    """Tell a lagged arc by its attributes. Without a coefficient, `lag` is somebody's remark."""
    return "coefficient" in cells and cells.get("lag", "") not in ("", "0", "0.0")


def add_lag(
    graph: nx.DiGraph, parent: str, child: str, cells: Mapping[str, str], path: Path
) -> None:
    """Add an arc to ``graph["lags"]``."""
    keys = ["lag", "coefficient", *(["size"] if cells.get("size") else [])]
    try:
        numbers = {key: float(cells[key]) for key in keys}
    except ValueError:
        numbers = {"lag": math.nan}
    lag = numbers["lag"]
    if not (all(map(math.isfinite, numbers.values())) and lag.is_integer() and lag > 0):
        raise BnpccError(
            f"{path}: cannot read the lagged arc {parent} -> {child}. Give it a whole number of "
            "rows as its lag, and numbers as its coefficient and any size."
        )
    graph.add_nodes_from([parent, child])
    arc = {"parent": parent, "child": child} | numbers | {"lag": int(lag)}
    graph.graph.setdefault("lags", []).append(arc)


def relabelled(graph: nx.DiGraph, names: Mapping[str, object]) -> nx.DiGraph:
    """Rename the nodes, also at the ends of the lags."""
    renamed = nx.relabel_nodes(graph, names)
    for arc in renamed.graph.get("lags", ()):
        arc.update({end: names.get(arc[end], arc[end]) for end in ("parent", "child")})
    return renamed
