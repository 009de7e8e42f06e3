"""From a table to a DAG."""

from collections.abc import Hashable, Iterable
from typing import Any

import networkx as nx
import numpy as np
from scipy.special import ndtr

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.checks import flag, number, one_of, whole_number
from bnpcc.data.table.checking import name_order, normal_scores, training_uniforms
from bnpcc.structure import libraries, refinement
from bnpcc.structure.copula_test import copula_skeleton
from bnpcc.structure.fisher_z import fisher_z_skeleton
from bnpcc.structure.knowledge import Knowledge
from bnpcc.structure.orientation import Orienter

# The tests that each method takes; the searches by score use none.
METHODS = {
    "pc": ("fisherz", "copula"),
    "causal-learn-pc": libraries.CAUSAL_LEARN_TESTS,
    "ges": ("fisherz",),
    "hill-climb": ("fisherz",),
}


def learn_dag(
    u: Any,
    alpha: float = 0.05,
    refine: bool = True,
    max_depth: int | None = 3,
    *,
    method: str = "pc",
    test: str = "fisherz",
    required: Any = (),
    forbidden: Any = (),
    nonadjacent: Any = (),
    tiers: Iterable[Iterable[Hashable]] = (),
) -> nx.DiGraph:
    """Learn a DAG over the columns of `u`. Its arrows are no proof of cause.

    Parameters
    ----------
    u : DataFrame or array
        Values in [0, 1].
    alpha : float
        The level of PC's tests.
    refine : bool
        Keep the order found, and add and drop parents as held-out rows favour. Where a common
        factor drives the columns this gives a dense graph; False gives the learner's own.
    max_depth : int or None
        PC's largest conditioning set; None is no limit.
    method : {"pc", "causal-learn-pc", "ges", "hill-climb"}
    test : str
        "fisherz" or "copula" for "pc"; "fisherz", "kci", "fastkci" or "rcit" for
        "causal-learn-pc". Refinement keeps every arc of a test other than Fisher's.
    required, forbidden : (parent, child) pairs
    nonadjacent : pairs of names
        No arc in either direction.
    tiers : lists of names, earliest first
        No arc runs from a later tier to an earlier one.

    Returns
    -------
    networkx.DiGraph
        ``graph["conflicts"]`` lists the orientations settled, ``graph["notes"]`` the bounds met.
    """
    one_of(f"With method={method!r}, test", test, METHODS[one_of("method", method, METHODS)])
    alpha, refine = number("alpha", alpha, 0, 1), flag("refine", refine)
    max_depth = None if max_depth is None else whole_number("max_depth", max_depth, 0)
    table = training_uniforms(u)
    by_name = name_order(list(table.columns))
    names = [list(table.columns)[i] for i in by_name]
    knowledge = Knowledge(names, required, forbidden, nonadjacent, tiers)
    dag = nx.DiGraph(conflicts=[], notes=[])
    dag.add_nodes_from(table.columns)
    if len(names) == 1:
        return dag
    z = normal_scores(table.to_numpy()[:, by_name])
    centrality = (np.corrcoef(z, rowvar=False) ** 2).sum(axis=0).round(12)
    orienter, notes = _search(z, method, test, alpha, max_depth, knowledge, centrality)
    arcs = orienter.finish()
    if refine:
        kept = knowledge.required if test == "fisherz" else arcs
        order = _order(arcs, knowledge, centrality)
        arcs, bounds = refinement.refine(z, order, arcs, kept, knowledge.allowed)
        notes += bounds
    knowledge.verify(arcs)
    dag.add_edges_from((names[parent], names[child]) for parent, child in np.argwhere(arcs))
    dag.graph.update(conflicts=orienter.conflicts, notes=notes)
    return dag


def _search(
    z: Floats,
    method: str,
    test: str,
    alpha: float,
    max_depth: int | None,
    knowledge: Knowledge,
    centrality: Floats,
) -> tuple[Orienter, list[str]]:
    if method == "pc":
        start = knowledge.allowed | knowledge.allowed.T
        kept = knowledge.required | knowledge.required.T
        if test == "copula":
            skeleton = copula_skeleton(ndtr(z), alpha, max_depth, start, kept)
        else:
            correlation = np.asarray(np.corrcoef(z.T))
            skeleton = fisher_z_skeleton(correlation, len(z), alpha, max_depth, start, kept)
        orienter = Orienter(skeleton.adjacent, knowledge, centrality)
        orienter.add_colliders(skeleton)
        return orienter, skeleton.notes
    if method == "causal-learn-pc":
        adjacent, arcs = libraries.causal_learn_pc(z, alpha, max_depth, test)
    else:
        adjacent, arcs = libraries.ges(z) if method == "ges" else libraries.hill_climb(z, knowledge)
    orienter = Orienter(adjacent, knowledge, centrality)
    orienter.add_arcs(arcs)
    return orienter, []


def _order(arcs: Bools, knowledge: Knowledge, centrality: Floats) -> list[int]:
    """Sort parents before children; where that leaves a choice, early tiers and hubs go first."""
    graph = nx.from_numpy_array(arcs, create_using=nx.DiGraph)
    barred = knowledge.backward.sum(axis=1)
    return list(nx.lexicographical_topological_sort(graph, lambda i: (barred[i], -centrality[i])))
