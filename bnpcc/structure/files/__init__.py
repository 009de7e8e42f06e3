"""Graphs in DOT and edge-list files."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from pathlib import Path

import networkx as nx

from bnpcc._core.errors import BnpccError
from bnpcc.structure.files.dot import read_dot, write_dot
from bnpcc.structure.files.edge_list import read_edge_list, write_edge_list
from bnpcc.structure.files.lags import relabelled

_DOT_SUFFIXES = (".dot", ".gv")


def read_graph(path: Path, names: Sequence[Hashable] | None) -> nx.DiGraph:
    """Read a graph; its nodes become the columns that are spelled alike."""
    by_text = {str(name): name for name in names or ()}
    read = read_dot if path.suffix.lower() in _DOT_SUFFIXES else read_edge_list
    with suppress(RuntimeError):  # no such user, so the tilde is part of the name
        path = path.expanduser()
    return relabelled(read(path, list(by_text)), by_text)


def write_graph(dag: nx.DiGraph, path: Path) -> None:
    """Write a graph in the format that the suffix names."""
    write = write_edge_list if graph_suffix(path) == ".csv" else write_dot
    write(dag, path)


def graph_suffix(path: Path) -> str:
    """Return the suffix of a graph's file, if it is of a format that can be written."""
    if (suffix := path.suffix.lower()) not in (".csv", *_DOT_SUFFIXES):
        raise BnpccError(f"Cannot write {path}: the name must end in .dot, .gv or .csv.")
    return suffix
