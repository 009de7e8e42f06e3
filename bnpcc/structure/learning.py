"""From a table to a DAG."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.checks import flag, known_names, number, one_of, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc.data.table.checking import name_order, normal_scores
from bnpcc.structure import refinement
from bnpcc.structure.marks import MARKET
from bnpcc.structure.search import market
from bnpcc.structure.search.evidence import Evidence, learnable_table, partial_correlations
from bnpcc.structure.search.identification import compelled_arcs
from bnpcc.structure.search.knowledge import Knowledge
from bnpcc.structure.search.methods import METHODS, Learner
from bnpcc.structure.search.ragged import filled_scores

_FILLED = "To refine the graph, gaps were filled with draws; the pairs' fits do not see those."


def learn_dag(
    u: Any,
    alpha: float | str = 0.05,
    refine: bool | None = None,
    max_depth: int | None = 3,
    *,
    method: str = "pc",
    test: str = "fisherz",
    factors: Any = None,
    required: Any = (),
    forbidden: Any = (),
    nonadjacent: Any = (),
    tiers: Iterable[Iterable[Hashable]] = (),
) -> nx.DiGraph:
    """Learn a DAG over the columns of `u`. Its arrows are no proof of cause.

    Parameters
    ----------
    u : DataFrame or array
        Values in [0, 1]. With the default method and test, NaN is a gap.
    alpha : float or "auto"
        The level of PC's tests. "auto" is 1 / (rows x pairs of columns), which keeps chance arcs
        out of a wide table and faint ones out of a long one.
    refine : bool, optional
        Keep the order found, and add and drop parents as held-out rows favour. Where a common
        factor drives the columns this gives a dense graph; False gives the learner's own. By
        default True, unless there are `factors`.
    max_depth : int or None
        PC's largest conditioning set; None is no limit.
    method : {"pc", "causal-learn-pc", "ges", "hill-climb"}
    test : str
        "fisherz" or "copula" for "pc"; "fisherz", "kci", "fastkci" or "rcit" for
        "causal-learn-pc". Refinement keeps every arc of a test other than Fisher's.
    factors : list of names, or "market"
        Learn what is left given these columns, which become parents of all the others. "market",
        unless a column is so named, is one hidden factor; it gets no node.
    required, forbidden : (parent, child) pairs
    nonadjacent : pairs of names
        No arc in either direction.
    tiers : lists of names, earliest first
        No arc runs from a later tier to an earlier one.

    Returns
    -------
    networkx.DiGraph
        Each arc has `identified`, False where it could as well point the other way, and
        `strength`, a partial correlation. ``graph["n_conflicts"]`` counts the orientations
        settled, ``graph["conflicts"]`` lists the first, and ``graph["notes"]`` the bounds met.
    """
    one_of(f"With method={method!r}, test", test, METHODS[one_of("method", method, METHODS)])
    max_depth = None if max_depth is None else whole_number("max_depth", max_depth, 0)
    table = learnable_table(u)
    columns = list(table.columns)
    by_name = name_order(columns)
    names = [columns[i] for i in by_name]
    named, is_hidden = _factor_names(factors, names)
    refine = not (named or is_hidden) if refine is None else flag("refine", refine)
    rows = float(table.count().median())
    learner = Learner(method, test, _level(alpha, rows, len(names) - len(named)), max_depth)
    learner.refuse_unsuited(table, bool(named), is_hidden)
    knowledge = Knowledge(names, required, forbidden, nonadjacent, tiers, named)
    dag = nx.DiGraph(conflicts=[], n_conflicts=0, notes=[])
    dag.add_nodes_from(table.columns)
    if len(names) == 1:
        return dag

    whole = left = Evidence.of(normal_scores(table.to_numpy()[:, by_name]))
    notes = list(whole.notes)
    if is_hidden:
        scout = Learner("pc", "fisherz", _level("auto", rows, len(names)), 3)
        loadings = market.market_loadings(
            whole.correlation,
            rows,
            lambda trial: scout.search(whole.given_hidden(trial), whole.scores, knowledge).arcs,
        )
        left = whole.given_hidden(loadings)
        if not refine:  # which would put the market back
            dag.graph["factors"] = MARKET
            notes += market.market_notes(loadings, names)
    elif named:
        left, dag.graph["factors"] = whole.given_columns(knowledge.is_factor), named
    found = learner.search(left, whole.scores, knowledge.beside_factors())
    arcs, identified = found.arcs | knowledge.required, found.identified
    notes += found.notes
    if refine:
        kept = knowledge.required if test == "fisherz" else arcs
        order = _order(arcs, knowledge, left.centrality)
        z = filled_scores(whole.scores, whole.correlation)
        arcs, bounds = refinement.refine(z, order, arcs, kept, knowledge.allowed)
        notes += bounds + [_FILLED] * bool(np.isnan(whole.scores).any())
        # A new arc can shield the collider that gave an old one its direction.
        identified = identified & compelled_arcs(arcs, knowledge.directed)
    knowledge.verify(arcs)
    identified = identified | knowledge.directed
    strength = partial_correlations((left if is_hidden and not refine else whole).correlation, arcs)
    for arc in map(tuple, np.argwhere(arcs)):
        marks = {"identified": bool(identified[arc]), "strength": round(float(strength[arc]), 4)}
        dag.add_edge(names[arc[0]], names[arc[1]], **marks)
    dag.graph.update(conflicts=found.conflicts, n_conflicts=found.n_conflicts, notes=notes)
    return dag


def _factor_names(factors: Any, names: Sequence[Hashable]) -> tuple[list[Hashable], bool]:
    """Return the columns that are factors, and whether the factor is the hidden market."""
    if isinstance(factors, str) and factors == MARKET and MARKET not in names:
        if len(names) < market.MIN_COLUMNS:
            raise BnpccError(
                f"factors='market' needs at least {market.MIN_COLUMNS} columns to tell the market "
                f"from their own links; got {len(names)}. Name a column, or drop factors."
            )
        return [], True
    if factors is None:
        return [], False
    is_one = isinstance(factors, str) or not isinstance(factors, Iterable)
    listed = [factors] if is_one else list(factors)
    if not all(isinstance(x, Hashable) and not isinstance(x, bool) for x in listed):
        raise BnpccError(f"factors must be a list of column names, or 'market'; got {factors!r}.")
    known_names("factors, unless just 'market',", listed, names)
    if len(set(listed)) == len(names):
        raise BnpccError("factors names every column, so nothing is left to learn. Name fewer.")
    return [name for name in names if name in listed], False


def _level(alpha: Any, rows: float, columns: int) -> float:
    if isinstance(alpha, str) and alpha == "auto":
        # About the extended BIC's bar (Foygel and Drton 2010), which a true arc passes in the end.
        return min(0.05, 1 / (rows * max(columns * (columns - 1) / 2, 1)))
    return number("alpha, unless 'auto',", alpha, 0, 1)


def _order(arcs: Bools, knowledge: Knowledge, centrality: Floats) -> list[int]:
    """Sort parents before children; where that leaves a choice, early tiers and hubs go first."""
    graph = nx.from_numpy_array(arcs, create_using=nx.DiGraph)
    barred = knowledge.backward.sum(axis=1)
    return list(nx.lexicographical_topological_sort(graph, lambda i: (barred[i], -centrality[i])))
