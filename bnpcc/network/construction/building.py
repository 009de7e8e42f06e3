"""From a network's settings and its rows to a graph, a plan and fitted pairs."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import one_of
from bnpcc._core.threads import thread_count
from bnpcc.copulas.base import PairCopula, batch_fitter
from bnpcc.copulas.mininfo.copula import MinInfoCopula
from bnpcc.copulas.moving.estimation import can_move
from bnpcc.data.table.checking import name_order, normal_scores
from bnpcc.factorisation.closing import close_margins
from bnpcc.factorisation.dense_orders import complete_orders, market_orders
from bnpcc.factorisation.ordering import OPEN_MARGINS, make_plan
from bnpcc.factorisation.plan import Plan
from bnpcc.factorisation.translator import translate
from bnpcc.network.construction import assembly
from bnpcc.network.construction.pairs import Fit, fit_plan
from bnpcc.network.fitted import FitContext
from bnpcc.network.hidden.market import MARKET, Market
from bnpcc.structure.marks import unidentified

# Columns from which the market is a hidden parent: for pairs on a grid, and for the slower others.
_WIDE, _VERY_WIDE = 40, 156
_MOST_CLOSED = 40  # columns of a sparse graph whose margins are closed before it moves
_NEARLY_COMPLETE = 0.5  # of all arcs: such a graph is completed before it moves
_KNOWLEDGE = {"required", "forbidden", "tiers"}


class Built(NamedTuple):
    """A fit, and the graph of its variables."""

    fit: Fit
    graph: nx.DiGraph


def build(settings: Mapping[str, Any], table: pd.DataFrame, known: FitContext) -> Built:
    """Fit a network with these settings to checked uniforms."""
    return _Builder(settings, table, known).build()


class _Builder:
    def __init__(self, settings: Mapping[str, Any], table: pd.DataFrame, known: FitContext):
        self._settings, self._table, self._seen = settings, table, known.seen
        self._open = one_of("open_margins", settings["open_margins"], OPEN_MARGINS)
        self._template: PairCopula = assembly.pair_template(settings["pair"])
        self._threads = thread_count(settings["n_jobs"])
        batch_fitter(self._template, self._threads)  # checks the settings before any work
        self._tiers = np.zeros(table.shape[1], int) if known.tiers is None else known.tiers
        self._moving = known.moving and self._open == "auxiliary" and can_move(self._template)
        chosen = (settings[key] for key in ("dag", "parent_orders"))
        self._is_free = all(x is None for x in chosen) and not settings["dag_options"]
        self._by_name = name_order(list(table.columns))

    def build(self) -> Built:
        least = _WIDE if isinstance(self._template, MinInfoCopula) else _VERY_WIDE
        is_wide = self._table.shape[1] >= least and MARKET not in self._table.columns
        if is_wide and self._is_free and self._open == "auxiliary" and (built := self._on_market()):
            return built
        graph, orders = assembly.choose_graph(
            self._settings["dag"],
            self._dag_options(),
            self._settings["parent_orders"],
            self._table,
            self._template,
            self._threads,
        )
        if self._moving and self._is_free and (closed := self._closed(graph)):
            if (built := self._fit(*closed, self._moving)).fit.varying_pairs:
                return built
            self._moving = False
        plan = make_plan(graph, self._table, None, orders, self._open)
        return self._fit(graph, plan, self._moving)

    def _dag_options(self) -> Any:
        options = self._settings["dag_options"]
        is_open = options is None or (
            isinstance(options, Mapping) and not _KNOWLEDGE & set(options)
        )
        if self._settings["dag"] is not None or not is_open or not np.ptp(self._tiers):
            return options
        tiers = [list(self._table.columns[self._tiers == x]) for x in np.unique(self._tiers)]
        return {**(options or {}), "tiers": tiers}

    def _scores(self) -> Floats:
        return normal_scores(self._table.to_numpy()[:, self._by_name])

    def _named(self, orders: Mapping[int, list[int]]) -> dict[Hashable, list[Hashable]]:
        names = [list(self._table.columns)[i] for i in self._by_name]
        return {names[child]: [names[i] for i in parents] for child, parents in orders.items()}

    def _graph(self, orders: Mapping[Hashable, list[Hashable]], notes: list[str]) -> nx.DiGraph:
        graph = nx.DiGraph(conflicts=[], notes=notes)
        graph.add_nodes_from(self._table.columns)
        graph.add_edges_from((parent, child) for child in orders for parent in orders[child])
        return unidentified(graph)

    def _closed(self, learned: nx.DiGraph) -> tuple[nx.DiGraph, Plan] | None:
        """Return a graph like the learned one with no open margin, which may then move freely."""
        width = len(learned)
        # A pair that is independent in the long run need not be on each day.
        if width > 1 and learned.number_of_edges() >= _NEARLY_COMPLETE * width * (width - 1) / 2:
            correlation = np.asarray(np.corrcoef(self._scores().T))
            orders = self._named(complete_orders(correlation, self._tiers[self._by_name]))
            return self._graph(orders, []), translate(orders, 0)
        if width > _MOST_CLOSED:
            return None
        closed, orders = close_margins(learned, self._table)
        graph = learned.copy()
        graph.add_edges_from((x for x in closed.edges if x not in learned.edges), identified=False)
        return graph, translate(orders, 0)

    def _on_market(self) -> Built | None:
        z = self._scores()
        if (found := Market.find(z)) is None:
            return None
        (market, draws), tiers = found, self._tiers[self._by_name]
        numbered, notes = market_orders(np.asarray(np.corrcoef(z.T)), market.loadings, tiers)
        orders = self._named(numbered)
        plan = translate({MARKET: [], **{x: [MARKET, *orders[x]] for x in orders}}, 0)
        notes.insert(
            0, f"The table is wide, so every variable's first parent is a hidden {MARKET}."
        )
        fit, graph = self._fit(self._graph(orders, notes), plan, self._moving, draws)
        in_order = replace(market, loadings=market.loadings[list(numbered)])
        return Built(fit._replace(fitted=replace(fit.fitted, market=in_order)), graph)

    def _fit(
        self, graph: nx.DiGraph, plan: Plan, moving: bool, market: Floats | None = None
    ) -> Built:
        place = {name: i for i, name in enumerate(self._table.columns)}
        columns = [place[name] for name in plan.order[market is not None :]]
        values = self._table.to_numpy()[:, columns]
        seen = None if self._seen is None else self._seen[:, columns]
        if market is not None:
            values = np.c_[market, values]
            seen = None if seen is None else np.c_[np.ones(len(seen), dtype=bool), seen]
        fit = fit_plan(plan, values, self._template, self._threads, seen, moving)
        notes = [*graph.graph.get("notes", ()), *plan.notes, *fit.notes]
        return Built(fit._replace(notes=notes), graph)
