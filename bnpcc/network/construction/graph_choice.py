"""A network's graph and hidden market, from its settings and its rows."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import options_for
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, as_note, held_notes, inform
from bnpcc.data.table.checking import name_order, normal_scores
from bnpcc.network.construction.added_arcs import (
    with_affordable_arcs,
    with_refined_arcs,
    with_strong_arcs,
)
from bnpcc.network.construction.settings import Settings
from bnpcc.network.fitted import FitContext
from bnpcc.network.hidden.market import MARKET, Market
from bnpcc.structure import marks
from bnpcc.structure.graphs import as_dag
from bnpcc.structure.learning import learn_dag
from bnpcc.structure.model_graph import learn_model_graph
from bnpcc.structure.vines import VINES, select_vine

_ORDERING_RULES = {"required", "forbidden", "tiers"}
_LEAST_MARKET_COLUMNS = 3  # two cannot tell a market from an arc


class HiddenMarket(NamedTuple):
    """The market of some columns, and a draw of it for each row."""

    market: Market
    names: list[Hashable]
    draws: Floats

    @classmethod
    def of(cls, table: pd.DataFrame) -> "HiddenMarket":
        """Estimate it from the columns in the order of their names."""
        by_name = name_order(list(table.columns))
        market, draws = Market.of(normal_scores(table.to_numpy()[:, by_name]))
        return cls(market, list(table.columns[by_name]), draws)

    def in_order(self, names: list[Hashable]) -> Market:
        """Return the market with its loadings in this order."""
        loading_of = dict(zip(self.names, self.market.loadings, strict=True))
        return replace(self.market, loadings=np.array([loading_of[name] for name in names]))


class Graph(NamedTuple):
    """The DAG of the columns, any hidden market beside it, and what is fixed of the order."""

    dag: nx.DiGraph
    hidden: HiddenMarket | None
    parent_orders: Any = None
    tiers: Mapping[Hashable, int] | None = None


def choose_graph(settings: Settings, table: pd.DataFrame, context: FitContext) -> Graph:
    """Learn the graph, or take the one that the settings give."""
    obstacle = _market_obstacle(settings, table)
    if settings.hidden_market and obstacle:
        raise BnpccError(f"hidden_market=True {obstacle}. Change that, or leave it out.")
    if settings.is_left_to_model:
        graph = _models_own(settings, table, context, False if obstacle else settings.hidden_market)
    else:
        dag, orders = _users_own(settings, table, context)
        has_market = settings.hidden_market
        if has_market is None and dag.graph.get("factors") == marks.MARKET:
            # Such a graph leaves out all that the market explains.
            has_market = not obstacle
            if obstacle:
                text = f"The network has no hidden market, since that {obstacle}."
                inform(Note(text, "settings.no_hidden_market"))
        graph = Graph(dag, HiddenMarket.of(table) if has_market else None, orders)
    for note in graph.dag.graph.get("notes", ()):
        inform(as_note(note))  # a user's own graph may hold plain texts
    return graph


def _models_own(
    settings: Settings, table: pd.DataFrame, context: FitContext, market: bool | None
) -> Graph:
    """Return PC's graph, with the arcs that it has missed."""
    rules = _with_tiers(settings.dag_options, table, context)
    shown = table if context.seen is None else table.where(context.seen)
    dag, _, is_curved = learn_model_graph(
        shown, rules, context.of_returns, market, settings.threads
    )
    has_market = market or dag.graph.get("factors") == marks.MARKET
    hidden = HiddenMarket.of(table) if has_market else None
    if is_curved:
        with held_notes():
            dag = with_refined_arcs(dag, table, rules)
    else:
        dag = with_affordable_arcs(dag, rules)
        dag = with_strong_arcs(dag, table, hidden and hidden.draws, rules)
        # The summary says so, and the network has the market that its graph leaves out.
        dag.graph["notes"] = [x for x in dag.graph["notes"] if x.code != "graph.market_left_out"]
    if context.tiers is None or rules == (settings.dag_options or {}):
        return Graph(dag, hidden)
    tiers = dict(zip(table.columns, context.tiers.tolist(), strict=True))
    for parent, child, arc in dag.edges(data=True):
        if 0 <= tiers[parent] < tiers[child]:  # a longer history is no evidence of cause
            arc["identified"] = False
    return Graph(dag, hidden, tiers=tiers)


def _users_own(
    settings: Settings, table: pd.DataFrame, context: FitContext
) -> tuple[nx.DiGraph, Any]:
    """Return the graph that `dag` or `dag_options` stands for, and any fixed parent orders."""
    names = list(table.columns)
    if settings.dag is None:
        options = _with_tiers(settings.dag_options, table, context)
        # A column of that name would be taken for the factor.
        if settings.hidden_market and marks.MARKET not in names:
            options.setdefault("factors", marks.MARKET)
        return learn_dag(table, **options), settings.parent_orders
    if not (isinstance(settings.dag, str) and settings.dag in VINES):
        if settings.dag_options:
            raise BnpccError("dag_options are for a graph that is learned; drop them or dag.")
        return as_dag(settings.dag, names), settings.parent_orders
    if settings.parent_orders is not None:
        raise BnpccError(f"A {settings.dag} chooses its own parent orders; drop parent_orders.")
    options = options_for("dag_options", settings.dag_options, select_vine)
    orders = select_vine(table, settings.dag, settings.template, settings.threads, **options)
    arcs = [(parent, child) for child in orders for parent in orders[child]]
    return marks.unidentified(as_dag(arcs, names)), orders


def _with_tiers(
    dag_options: Mapping[str, Any] | None, table: pd.DataFrame, context: FitContext
) -> dict[str, Any]:
    """Return the learner's options, with the context's tiers unless the user orders the columns."""
    options = options_for("dag_options", dag_options, learn_dag)
    tiers = context.tiers
    if tiers is not None and np.ptp(tiers) and not _ORDERING_RULES & set(options):
        options["tiers"] = [list(table.columns[tiers == tier]) for tier in np.unique(tiers)]
    return options


def _market_obstacle(settings: Settings, table: pd.DataFrame) -> str | None:
    if table.shape[1] < _LEAST_MARKET_COLUMNS:
        return f"needs at least {_LEAST_MARKET_COLUMNS} columns"
    if MARKET in table.columns:
        return f"needs a table with no column named {MARKET!r}"
    if settings.is_joint:
        return 'needs estimation="sequential"'
    if settings.open_margins != "auxiliary":
        return 'needs open_margins="auxiliary"'
    return None
