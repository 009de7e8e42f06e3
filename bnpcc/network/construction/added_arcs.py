"""Arcs that PC has missed, and those that are too many to fit.

PC drops a link as soon as one conditioning set hides it, and so loses some strong ones. They would
be left to the background, which has no shapes of its own and moves slowly. So a variable takes a
further parent wherever their partial correlation is large, given the parents that it has.
"""

import heapq
from collections.abc import Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import ndtri

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.notes import Note, inform
from bnpcc.data.table.checking import name_order, normal_scores
from bnpcc.network import defaults
from bnpcc.structure.learning import learn_dag
from bnpcc.structure.search.knowledge import Knowledge


class _Candidate(NamedTuple):
    """A child's best further parent. The strongest sorts first."""

    minus_size: float
    parent: int
    child: int
    strength: float


def with_strong_arcs(
    dag: nx.DiGraph, u: pd.DataFrame, market: Floats | None, rules: Mapping[str, Any]
) -> nx.DiGraph:
    """Return the graph with further arcs that follow its order, given any draws of the market."""
    names = [u.columns[i] for i in name_order(list(u.columns))]
    values = u[names].to_numpy()
    if market is not None:
        values = np.c_[values, market]
    correlation = np.atleast_2d(np.corrcoef(normal_scores(values).T))
    is_market = np.arange(len(correlation)) >= len(names)
    knowledge = Knowledge(names, **rules)
    # Where PC's arrows leave a choice, early tiers and central variables go first.
    barred = knowledge.backward.sum(axis=1)
    centrality = [(_partials(correlation, i, is_market) ** 2).sum() for i in range(len(names))]
    priority = dict(zip(names, zip(barred, -np.round(centrality, 12), strict=True), strict=True))
    order = nx.lexicographical_topological_sort(dag, priority.get)
    place = {name: i for i, name in enumerate(order)}
    places = np.array([place[name] for name in names])
    allowed = knowledge.allowed & (places[:, None] < places)
    # An arc must also pass PC's own test, which a short table's chance correlations do not.
    passing = np.tanh(-ndtri(1 / (len(u) * len(names) ** 2)) / np.sqrt(len(u)))
    least = max(defaults.STRONG_PARTIAL_CORRELATION, passing)
    is_parent = np.tile(is_market, (len(names), 1))
    is_parent[:, : len(names)] = nx.to_numpy_array(dag, names, dtype=bool, weight=None).T

    def best_parent(child: int) -> _Candidate:
        strengths = _partials(correlation, child, is_parent[child])[: len(names)]
        sizes = np.abs(strengths * allowed[:, child]).round(12)
        parent = int(sizes.argmax())
        return _Candidate(-sizes[parent], parent, child, float(strengths[parent]))

    graph = dag.copy()
    budget = defaults.PAIRS_PER_COLUMN * len(names)
    budget -= _pairs_for(np.array([count for _, count in dag.in_degree]))
    queue = sorted(map(best_parent, range(len(names))))
    most_arcs = dag.number_of_edges() + defaults.MOST_ADDED_ARCS
    while queue and graph.number_of_edges() < most_arcs and -queue[0].minus_size >= least:
        _, parent, child, strength = heapq.heappop(queue)
        if (cost := graph.in_degree(names[child]) + 1) <= budget:
            budget -= cost
            is_parent[child, parent] = True
            marks = {"identified": False, "strength": round(strength, 4), "added": True}
            graph.add_edge(names[parent], names[child], **marks)
            heapq.heappush(queue, best_parent(child))
    return graph


def with_affordable_arcs(dag: nx.DiGraph, rules: Mapping[str, Any]) -> nx.DiGraph:
    """Return the graph with as many of each variable's strongest parents as can be fitted.

    PC cannot thin out a large group that has a hidden factor of its own. The background holds it.
    """
    counts = np.array([count for _, count in dag.in_degree])
    most = int(counts.max())
    while most > 1 and _pairs_for(counts.clip(max=most)) > defaults.MOST_PAIRS_OF_PC:
        most -= 1
    if most == counts.max():
        return dag
    names = list(dag)
    required = {(names[i], names[j]) for i, j in np.argwhere(Knowledge(names, **rules).required)}
    graph = dag.copy()
    for child in names:
        arcs = sorted(dag.in_edges(child), key=lambda arc: -abs(dag.edges[arc]["strength"]))
        graph.remove_edges_from(arc for arc in arcs[most:] if arc not in required)
    text = (
        f"PC's {dag.number_of_edges():,} arcs are too many to fit, so each variable keeps its "
        f"{most} strongest parents. If large groups move together, give their indices as factors."
    )
    inform(Note(text, "graph.parents_bounded", values={"parents": most}))
    return graph


def _pairs_for(counts: Ints) -> int:
    """Count the pairs that so many parents need: the k-th takes a term, and about k - 1 others."""
    return int((counts * (counts + 1) // 2).sum())


def with_refined_arcs(dag: nx.DiGraph, u: pd.DataFrame, rules: Mapping[str, Any]) -> nx.DiGraph:
    """Return the graph in PC's order that held-out rows favour, with its further arcs marked."""
    refined = learn_dag(u, refine=True, **rules)
    for parent, child, marks in refined.edges(data=True):
        if not (dag.has_edge(parent, child) or dag.has_edge(child, parent)):
            marks["added"] = True
    return refined


def _partials(correlation: Floats, child: int, is_parent: Bools) -> Floats:
    """Return each variable's correlation with the child, given the child's parents."""
    with_parents = correlation[is_parent]
    slopes = np.linalg.solve(with_parents[:, is_parent], with_parents)
    variances = (1 - (slopes * with_parents).sum(axis=0)).clip(1e-12)
    covariances = correlation[child] - slopes[:, child] @ with_parents
    return np.where(is_parent, 0.0, covariances / np.sqrt(variances * variances[child]))
