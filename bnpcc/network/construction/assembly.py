"""Where a network's plan and pairs come from: its settings, or a user's own pair-copulas."""

from collections.abc import Hashable, Mapping
from copy import deepcopy
from typing import Any

import networkx as nx
import pandas as pd

from bnpcc._core.checks import one_of, options_for
from bnpcc._core.errors import BnpccError
from bnpcc.copulas.base import PairCopula
from bnpcc.copulas.foreign import ForeignCopula, PairProtocol
from bnpcc.copulas.mininfo.copula import MinInfoCopula
from bnpcc.copulas.parametric.copula import ParametricCopula
from bnpcc.structure.graphs import as_dag
from bnpcc.structure.learning import learn_dag
from bnpcc.structure.marks import unidentified
from bnpcc.structure.vines import VINES, select_vine

PAIRS = ("mi", "gaussian", "student", "parametric")


def pair_template(pair: Any) -> PairCopula:
    """Return the copula that a `pair` setting stands for."""
    if isinstance(pair, PairCopula):
        return pair
    if isinstance(pair, PairProtocol):
        return ForeignCopula(pair)
    one_of("pair, unless a pair-copula,", pair, PAIRS)
    if pair == "mi":
        return MinInfoCopula()
    return ParametricCopula(None if pair == "parametric" else pair)


def choose_graph(
    dag: Any,
    table: pd.DataFrame,
    *,
    options: Any,
    fixed: Any,
    template: PairCopula,
    threads: int,
) -> tuple[nx.DiGraph, Any]:
    """Return the graph that a `dag` setting stands for, and the parent orders that are fixed."""
    names = list(table.columns)
    if dag is None:
        return learn_dag(table, **options_for("dag_options", options, learn_dag)), fixed
    if not (isinstance(dag, str) and dag in VINES):
        if options:
            raise BnpccError("dag_options are for a graph that is learned; drop them or dag.")
        return as_dag(dag, names), fixed
    if fixed is not None:
        raise BnpccError(f"A {dag} chooses its own parent orders; drop parent_orders.")
    settings = options_for("dag_options", options, select_vine)
    orders = select_vine(table, dag, template, threads, **settings)
    arcs = [(parent, child) for child in orders for parent in orders[child]]
    return unidentified(as_dag(arcs, names)), orders


def orders_of_pairs(graph: nx.DiGraph, pairs: Any) -> dict[Hashable, list[Hashable]]:
    """Check that there is one ready copula per arc; return the parents in the order given."""
    if not isinstance(pairs, Mapping):
        raise BnpccError(f"pairs must be a dict from (child, parent) to a copula; got {pairs!r}.")
    orders: dict[Hashable, list[Hashable]] = {name: [] for name in graph}
    for key, copula in pairs.items():
        if not (isinstance(key, tuple) and len(key) == 2 and graph.has_edge(key[1], key[0])):
            raise BnpccError(f"The key {key!r} of pairs is no (child, parent) of the DAG.")
        is_unfitted = isinstance(copula, PairCopula) and not hasattr(copula, "n_parameters_")
        if is_unfitted or not isinstance(copula, PairProtocol):
            raise BnpccError(
                f"pairs[{key!r}] must be a fitted pair-copula, or one from "
                "MinInfoCopula.from_moments or ParametricCopula.from_parameters."
            )
        orders[key[0]].append(key[1])
    for parent, child in graph.edges:
        if parent not in orders[child]:
            raise BnpccError(f"pairs lacks a copula for {(child, parent)!r}. Give one per arc.")
    return orders


def own_copy(copula: PairCopula | PairProtocol) -> PairCopula:
    """Copy a ready copula, so that later changes to it leave the network alone."""
    copy = deepcopy(copula)
    return copy if isinstance(copy, PairCopula) else ForeignCopula.ready(copy)
