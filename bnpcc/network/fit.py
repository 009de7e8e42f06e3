"""The method, in five steps: from rows on the copula scale to a fitted network."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.notes import Note, inform
from bnpcc.copulas.moving.estimation import can_move
from bnpcc.copulas.moving.score_driven import TimeVaryingCopula
from bnpcc.factorisation.ordering import ordered_parents, plan_within_budget
from bnpcc.factorisation.plan import Plan
from bnpcc.factorisation.translator import Orders
from bnpcc.network.background.estimation import fit_background
from bnpcc.network.construction.graph_choice import Graph, choose_graph
from bnpcc.network.construction.joint_likelihood import fit_jointly
from bnpcc.network.construction.pairs import PlanFit, fit_plan, report_pair_notes
from bnpcc.network.construction.settings import Settings, check_arcs
from bnpcc.network.fitted import FitContext, FittedPlan, LoglikParts
from bnpcc.network.hidden.market import MARKET
from bnpcc.network.runner import Runner


class FittedNetwork(NamedTuple):
    """The long-run network, the pairs that move, the columns' graph, and the log-likelihood."""

    fitted: FittedPlan
    varying_pairs: dict[int, TimeVaryingCopula]
    dag: nx.DiGraph
    loglik: float


def fit_network(settings: Settings, table: pd.DataFrame, context: FitContext) -> FittedNetwork:
    """Fit a network to checked uniforms."""
    # 1. Learn the DAG: PC on normal scores, given a hidden market where the columns share one.
    graph = choose_graph(settings, table, context)
    if settings.arc_templates is not None:
        check_arcs(settings.arc_templates, graph.dag)
    # 2. Order each variable's parents by Kendall's tau.
    orders = ordered_parents(graph.dag, table, None, graph.parent_orders, graph.tiers)
    # 3. Translate them into the conditional pair-copulas of Bauer and Czado (2016).
    plan = _translate(orders, graph, settings)
    # 4. Fit those, depth by depth, and then all at once if that is asked for.
    pairs = _fit_pairs(plan, graph, settings, table, context)
    # 5. Assemble the pairs, the market and the background into a density and a sampler.
    return _assemble(pairs, graph, settings, table, context)


def _translate(orders: Orders, graph: Graph, settings: Settings) -> Plan:
    """Return the plan, in which a hidden market is every variable's first parent."""
    fixed = graph.parent_orders or {}
    if graph.hidden:
        orders = {MARKET: []} | {child: [MARKET, *parents] for child, parents in orders.items()}
        fixed = {child: orders[child] for child in fixed}
    plan = plan_within_budget(orders, fixed, settings.open_margins)
    for note in plan.notes:
        inform(note)
    return plan


def _fit_pairs(
    plan: Plan, graph: Graph, settings: Settings, table: pd.DataFrame, context: FitContext
) -> PlanFit:
    """Fit the plan's pairs, to rows that hold a draw of any hidden market."""
    values = table.to_numpy()
    seen, weights = context.seen, context.market_weights
    if graph.hidden:
        values = np.c_[values, graph.hidden.draws]
        seen = None if seen is None else np.c_[seen, np.ones(len(seen), dtype=bool)]
        weights = None if weights is None else np.r_[weights, 0.0]
    column_of = {MARKET: table.shape[1]} | {name: i for i, name in enumerate(table.columns)}
    columns = [column_of[name] for name in plan.order]
    can_be_moving = settings.open_margins == "auxiliary" and can_move(settings.template)
    in_plan_order = replace(
        context,
        seen=None if seen is None else seen[:, columns],
        tiers=None,
        moving=context.moving and can_be_moving,
        market_weights=None if weights is None else weights[columns],
    )
    pairs = fit_plan(plan, values[:, columns], settings, in_plan_order)
    if settings.is_joint:
        pairs = fit_jointly(pairs, values[:, columns], in_plan_order.seen)
    report_pair_notes(plan, pairs.fitted.copulas)
    return pairs


def _assemble(
    pairs: PlanFit, graph: Graph, settings: Settings, table: pd.DataFrame, context: FitContext
) -> FittedNetwork:
    """Add the market and the background to the fitted pairs, and measure what each part gives."""
    fitted, varying_pairs, noises = pairs
    plan = fitted.plan
    names = list(plan.order[1:] if graph.hidden else plan.order)
    noises = noises[:, -len(names) :]
    if graph.hidden:
        fitted = replace(fitted, market=graph.hidden.in_order(names))
    if settings.has_background and len(names) > 1:
        of_pairs = [pair.dynamics for pair in varying_pairs.values()]
        fitted = replace(fitted, background=fit_background(noises, context.of_returns, of_pairs))
    runner = Runner(names, plan, fitted.pairs, settings.threads, fitted.market, fitted.background)

    logliks = np.array(fitted.term_logliks)
    is_on_market = np.array([bool(graph.hidden) and not x.given for x in plan.terms], dtype=bool)
    of_market = logliks[is_on_market].sum()
    of_background = _background_loglik(runner, noises)
    loglik = logliks.sum() + of_background
    if graph.hidden:
        # The terms take the market as seen. Its share is what is left once it is integrated out.
        values = table.to_numpy()[
            :, table.columns.get_indexer(pd.Index(names, tupleize_cols=False))
        ]
        loglik = runner.logpdf(values).sum()
        of_market -= runner.engine.logpdf(np.c_[graph.hidden.draws, values]).sum() - loglik
    parts = LoglikParts(float(of_market), float(logliks[~is_on_market].sum()), of_background)
    fitted = replace(fitted, parts=parts, search_cost=_search_cost(fitted))
    return FittedNetwork(fitted, varying_pairs, graph.dag, float(loglik))


def _search_cost(fitted: FittedPlan) -> float:
    cost = float(sum(pair.search_cost() for pair in compress(fitted.pairs, fitted.plan.is_term)))
    if cost:
        text = (
            "The pairs' terms were chosen stepwise, which flatters the log-likelihood. AIC and the "
            f"other criteria add {2 * cost:,.0f} for that search. Held-out rows are a surer judge."
        )
        inform(Note(text, "fit.search_charged", values={"search_cost": cost}))
    return cost


def _background_loglik(runner: Runner, noises: Floats) -> float:
    background = runner.engine.background
    if background is None:
        return 0.0
    sequence = background.in_order(runner.positions, len(noises), {})
    return float(sequence.observe(list(noises.T)).sum())
