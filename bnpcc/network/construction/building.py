"""From a network's settings and its rows to a graph, a plan and fitted pairs.

The settings decide which of three kinds of network is fitted:

- with a hidden market as every variable's first parent, beside a dense graph or a chosen one;
- for moving pairs, a learned graph with further arcs that leave no margin open;
- otherwise the given or learned graph as it is.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import one_of
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_PAIRS
from bnpcc._core.notes import Note, as_note, held_notes, inform
from bnpcc._core.threads import thread_count
from bnpcc.copulas.base import PairCopula, batch_fitter
from bnpcc.copulas.mininfo.copula import MinInfoCopula
from bnpcc.copulas.moving.estimation import can_move
from bnpcc.copulas.moving.score_driven import TimeVaryingCopula
from bnpcc.data.table.checking import name_order, normal_scores
from bnpcc.factorisation.closing import close_margins
from bnpcc.factorisation.dense_orders import complete_orders, orders_given_market
from bnpcc.factorisation.ordering import OPEN_MARGINS, make_plan
from bnpcc.factorisation.plan import Plan
from bnpcc.factorisation.translator import Orders, translate
from bnpcc.network import defaults
from bnpcc.network.construction import assembly
from bnpcc.network.construction.pairs import fit_plan
from bnpcc.network.fitted import FitContext, FittedPlan
from bnpcc.network.hidden.market import MARKET, Market
from bnpcc.structure import marks

_KNOWLEDGE = {"required", "forbidden", "tiers"}  # options of learn_dag that order the variables
_LEAST_MARKET_COLUMNS = 3  # two cannot tell a market from an arc


class Built(NamedTuple):
    """The long-run pairs, those of them that move, and the graph of the table's columns."""

    fitted: FittedPlan
    varying_pairs: dict[int, TimeVaryingCopula]
    graph: nx.DiGraph


def build(settings: Mapping[str, Any], table: pd.DataFrame, context: FitContext) -> Built:
    """Fit a network with these settings to checked uniforms."""
    return _Builder(settings, table, context).build()


class _Builder:
    def __init__(self, settings: Mapping[str, Any], table: pd.DataFrame, context: FitContext):
        self._settings = settings
        self._table = table
        self._open_margins = one_of("open_margins", settings["open_margins"], OPEN_MARGINS)
        self._template: PairCopula = assembly.pair_template(settings["pair"])
        self._threads = thread_count(settings["n_jobs"])
        batch_fitter(self._template, self._threads)  # checks the settings before any work
        can_be_moving = self._open_margins == "auxiliary" and can_move(self._template)
        self._context = replace(context, moving=context.moving and can_be_moving)
        self._tiers = np.zeros(table.shape[1], int) if context.tiers is None else context.tiers
        self._by_name = name_order(list(table.columns))
        # Whether the user leaves the graph wholly to the model.
        self._is_free = (
            settings["dag"] is None
            and settings["parent_orders"] is None
            and not settings["dag_options"]
        )
        self._hidden_market = self._checked_hidden_market()

    def build(self) -> Built:
        if self._is_free and (market := self._market_of_free_graph()):
            return self._fit_dense(market)
        graph, orders = assembly.choose_graph(
            self._settings["dag"],
            self._table,
            options=self._dag_options(),
            fixed=self._settings["parent_orders"],
            template=self._template,
            threads=self._threads,
        )
        context = self._context
        if context.moving and self._is_free and (closed := self._closed(graph)):
            with held_notes() as notes:
                built = self._fit(*closed, context)
            if built.varying_pairs:
                notes.pass_on()
                return built
            context = replace(context, moving=False)
        plan = make_plan(graph, self._table, None, orders, self._open_margins)
        if not self._is_free and self._wants_market_beside(graph):
            for note in plan.notes:
                inform(note)
            return self._fit_under_market(graph, plan.parents, Market.of(self._scores()))
        return self._fit(graph, plan, context)

    def _checked_hidden_market(self) -> bool | None:
        """Return the setting, with None for "auto"."""
        setting = self._settings["hidden_market"]
        if isinstance(setting, str) and setting == "auto":
            return None
        if not isinstance(setting, bool | np.bool_):
            raise BnpccError(f'hidden_market must be "auto", True or False; got {setting!r}.')
        if setting and (obstacle := self._market_obstacle()):
            raise BnpccError(f"hidden_market=True {obstacle}. Change that, or leave it out.")
        return bool(setting)

    def _market_obstacle(self) -> str | None:
        if self._table.shape[1] < _LEAST_MARKET_COLUMNS:
            return f"needs at least {_LEAST_MARKET_COLUMNS} columns"
        if MARKET in self._table.columns:
            return f"needs a table with no column named {MARKET!r}"
        if self._open_margins != "auxiliary":
            return 'needs open_margins="auxiliary"'
        return None

    def _is_wide(self) -> bool:
        if isinstance(self._template, MinInfoCopula):
            return bool(self._table.shape[1] >= defaults.HIDDEN_MARKET_COLUMNS)
        return bool(self._table.shape[1] >= defaults.PARAMETRIC_HIDDEN_MARKET_COLUMNS)

    def _market_of_free_graph(self) -> tuple[Market, Floats] | None:
        """Return the hidden market and a draw of it for each row, if the network is to have one."""
        if self._hidden_market:
            return Market.of(self._scores())
        if self._hidden_market is False or not self._is_wide():
            return None
        if obstacle := self._market_obstacle():
            self._note_no_market(f"a hidden market {obstacle}")
            return None
        market, draws = Market.of(self._scores())
        if not market.is_clear:
            self._note_no_market("its columns share too little; hidden_market=True would add one")
            return None
        text = f"The table is wide, so every variable's first parent is a hidden {MARKET}."
        inform(Note(text, "graph.hidden_market"))
        return market, draws

    def _wants_market_beside(self, graph: nx.DiGraph) -> bool:
        """Say whether a graph that the user gave, or had learned, gets a hidden market too."""
        if self._hidden_market is not None:
            return self._hidden_market
        if graph.graph.get("factors") == marks.MARKET:
            # Such a graph leaves out all that the market explains.
            if obstacle := self._market_obstacle():
                self._note_no_market(f"a hidden market {obstacle}")
            return obstacle is None
        if self._is_wide():
            chosen = next(
                name
                for name in ("dag", "dag_options", "parent_orders")
                if self._settings[name] is not None
            )
            self._note_no_market(f"{chosen} is set; hidden_market=True would add one")
        return False

    def _note_no_market(self, reason: str) -> None:
        text = f"The network of these {self._table.shape[1]:,} columns has no hidden market, since "
        inform(Note(f"{text}{reason}.", "settings.no_hidden_market"))

    def _dag_options(self) -> Any:
        """Return the options of a learned graph, with the context's tiers and the hidden market."""
        options = self._settings["dag_options"]
        if self._settings["dag"] is not None or not isinstance(options, Mapping | None):
            return options
        options = dict(options or {})
        if np.ptp(self._tiers) and not _KNOWLEDGE & set(options):
            columns = self._table.columns
            options["tiers"] = [list(columns[self._tiers == x]) for x in np.unique(self._tiers)]
        # A column of that name would be taken for the factor.
        if self._hidden_market and marks.MARKET not in self._table.columns:
            options.setdefault("factors", marks.MARKET)
        return options

    def _scores(self) -> Floats:
        """Return the normal scores, with the columns in the order of their names."""
        return normal_scores(self._table.to_numpy()[:, self._by_name])

    def _sorted_names(self) -> list[Hashable]:
        names = list(self._table.columns)
        return [names[i] for i in self._by_name]

    def _named(self, orders: Mapping[int, list[int]]) -> Orders:
        names = self._sorted_names()
        return {names[child]: [names[i] for i in parents] for child, parents in orders.items()}

    def _dense_graph(self, orders: Orders, notes: list[Note]) -> nx.DiGraph:
        graph = nx.DiGraph(conflicts=[], notes=notes)
        graph.add_nodes_from(self._table.columns)
        graph.add_edges_from((parent, child) for child in orders for parent in orders[child])
        return marks.unidentified(graph)

    def _closed(self, learned: nx.DiGraph) -> tuple[nx.DiGraph, Plan] | None:
        """Return a graph like the learned one with no open margin, which may then move freely."""
        width = len(learned)
        possible_arcs = width * (width - 1) / 2
        if width > 1 and learned.number_of_edges() >= defaults.NEARLY_COMPLETE * possible_arcs:
            correlation = np.asarray(np.corrcoef(self._scores().T))
            orders = self._named(complete_orders(correlation, self._tiers[self._by_name]))
            return self._dense_graph(orders, []), translate(orders, 0)
        if width > defaults.MOST_CLOSED_COLUMNS:
            return None
        closed, orders = close_margins(learned, self._table)
        graph = learned.copy()
        graph.add_edges_from((x for x in closed.edges if x not in learned.edges), identified=False)
        return graph, translate(orders, 0)

    def _fit_dense(self, found: tuple[Market, Floats]) -> Built:
        """Fit the dense graph that goes with a hidden market."""
        market, _ = found
        correlation = np.asarray(np.corrcoef(self._scores().T))
        with held_notes() as notes:
            numbered = orders_given_market(correlation, market.loadings, self._tiers[self._by_name])
        orders = self._named(numbered)
        return self._fit_under_market(self._dense_graph(orders, list(notes)), orders, found)

    def _fit_under_market(
        self, graph: nx.DiGraph, orders: Orders, found: tuple[Market, Floats]
    ) -> Built:
        market, draws = found
        with_market: dict[Hashable, list[Hashable]] = {MARKET: []}
        with_market |= {child: [MARKET, *parents] for child, parents in orders.items()}
        terms = sum(map(len, with_market.values()))
        plan = translate(with_market, max_auxiliary=max(MAX_PAIRS - terms, 0))
        built = self._fit(graph, plan, self._context, draws)
        loading_of = dict(zip(self._sorted_names(), market.loadings, strict=True))
        market = replace(market, loadings=np.array([loading_of[name] for name in orders]))
        return built._replace(fitted=replace(built.fitted, market=market))

    def _fit(
        self, graph: nx.DiGraph, plan: Plan, context: FitContext, market: Floats | None = None
    ) -> Built:
        for note in (*graph.graph.get("notes", ()), *plan.notes):
            inform(as_note(note))  # a user's own graph may hold plain texts
        column_of = {name: i for i, name in enumerate(self._table.columns)}
        shown = plan.order if market is None else plan.order[1:]
        columns = [column_of[name] for name in shown]
        values = self._table.to_numpy()[:, columns]
        seen = None if context.seen is None else context.seen[:, columns]
        weights = None if context.market_weights is None else context.market_weights[columns]
        if market is not None:
            values = np.c_[market, values]
            seen = None if seen is None else np.c_[np.ones(len(seen), dtype=bool), seen]
            weights = None if weights is None else np.r_[0.0, weights]
        in_plan_order = replace(context, seen=seen, tiers=None, market_weights=weights)
        fitted, varying_pairs = fit_plan(plan, values, self._template, self._threads, in_plan_order)
        return Built(fitted, varying_pairs, graph)
