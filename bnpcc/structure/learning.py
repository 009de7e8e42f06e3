"""From a table on the copula scale to a DAG."""

from collections.abc import Hashable, Iterable
from typing import Any

import networkx as nx
import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.checks import flag, number, one_of, whole_number
from bnpcc._core.notes import Note, held_notes, inform, recorded_notes
from bnpcc.data.table.checking import name_order, normal_scores
from bnpcc.structure import refinement
from bnpcc.structure.marks import MARKET
from bnpcc.structure.search import market, market_and_graph
from bnpcc.structure.search.identification import compelled_arcs
from bnpcc.structure.search.knowledge import Knowledge, factor_names
from bnpcc.structure.search.methods import METHODS, Learner, Oriented, boss_score
from bnpcc.structure.search.normal_scores import NormalScores, learnable_table
from bnpcc.structure.search.ragged import filled_scores
from bnpcc.structure.search.strength import link_strengths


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
    r"""Learn a DAG over the columns of a table, from their conditional independences.

    Independences fix a graph only up to its Markov equivalence class, so each arc says whether its
    direction is identified. Even an identified arrow is no proof of cause.

    Parameters
    ----------
    u : DataFrame or array
        Values in [0, 1], such as those of `ReturnsModel.uniforms`. NaN is a gap, which "boss" and
        the default method and test accept.
    alpha : float or "auto", default 0.05
        The level of PC's tests. "auto" is 1 / (rows x pairs of columns), which keeps chance arcs
        out of a wide table and faint ones out of a long one.
    refine : bool, optional
        Whether to keep only the order that the learner found, and add and drop parents as held-out
        rows favour. That gives a graph to fit, which is dense where a market drives the columns.
        False gives the learner's own graph. By default True, unless there are `factors`.
    max_depth : int or None, default 3
        The size of PC's largest conditioning set. None is no limit.
    method : {"pc", "boss", "causal-learn-pc", "ges", "hill-climb"}, default "pc"
        The learner: PC-stable, the best order score search, causal-learn's PC, causal-learn's
        greedy equivalence search, or pgmpy's hill climbing. All read the normal scores.
    test : str, default "fisherz"
        The test of conditional independence: "fisherz" or "copula" for "pc", and "fisherz", "kci",
        "fastkci" or "rcit" for "causal-learn-pc". Refinement keeps every arc that a test other than
        Fisher's has found.
    factors : list of names, or "market", optional
        Common causes, given which the graph is learned. Named columns become parents of all the
        others. "market", unless a column is so named, is one hidden factor, which gets no node.
    required : (parent, child) pairs, optional
        Arcs that the graph must have.
    forbidden : (parent, child) pairs, optional
        Arcs that the graph must not have. Their reverses stay possible.
    nonadjacent : pairs of names, optional
        Pairs with no arc in either direction.
    tiers : lists of names, optional
        Groups of columns, earliest first. No arc runs from a later tier to an earlier one.

    Returns
    -------
    networkx.DiGraph
        Each arc has ``identified``, which is False where it could as well point the other way, and
        ``strength``, the partial correlation of its ends given the child's other parents. Where
        directions are not identified, it is given all that may be parents, of either end.
        ``graph["n_conflicts"]`` counts the contradictory orientations that were settled, and
        ``graph["conflicts"]`` lists the first of them. ``graph["notes"]`` holds the notes.

    See Also
    --------
    learn_structural_dag : Identify more arrows, from the shape of the returns' shocks.
    arc_frequencies : How often each arc returns when the rows are resampled.

    Notes
    -----
    Fisher's test takes two columns to be independent given a set :math:`S` if

    .. math:: \sqrt{n - |S| - 3} \, |\operatorname{artanh} r| < \Phi^{-1}(1 - \alpha / 2),

    where :math:`r` is the partial correlation of their normal scores. BOSS maximises the Gaussian
    log-likelihood of the normal scores, less :math:`\log n` per arc.

    References
    ----------
    - Colombo and Maathuis (2014). Order-independent constraint-based causal structure learning.
      Journal of Machine Learning Research 15.
    - Bauer and Czado (2016). Pair-copula Bayesian networks. Journal of Computational and Graphical
      Statistics 25.
    - Andrews, Ramsey, Sanchez-Romero, Camchong and Kummerfeld (2023). Fast scalable and accurate
      discovery of DAGs using the best order score search and grow-shrink trees. NeurIPS 36.

    Examples
    --------
    >>> import bnpcc
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns().dropna().tail(500))
    >>> dag = bnpcc.learn_dag(u, factors=["SPX"], alpha="auto")
    >>> sorted(dag.successors("SPX"))
    ['NASDAQ', 'VIX', 'WTI']
    >>> dag.edges["SPX", "VIX"]["strength"] < 0
    True
    """
    one_of("method", method, METHODS)
    one_of(f"With method={method!r}, test", test, METHODS[method])
    if max_depth is not None:
        max_depth = whole_number("max_depth", max_depth, 0)
    table = learnable_table(u)
    columns = list(table.columns)
    by_name = name_order(columns)
    names = [columns[i] for i in by_name]
    named, is_hidden = factor_names(factors, names)
    refine = not (named or is_hidden) if refine is None else flag("refine", refine)
    rows = float(table.count().median())
    learner = Learner(method, test, _level(alpha, rows, len(names) - len(named)), max_depth)
    learner.refuse_unsuited(table, has_named=bool(named), has_hidden=is_hidden)
    knowledge = Knowledge(
        names,
        required=required,
        forbidden=forbidden,
        nonadjacent=nonadjacent,
        tiers=tiers,
        factors=named,
    )
    dag = nx.DiGraph(conflicts=[], n_conflicts=0, notes=[])
    dag.add_nodes_from(table.columns)
    if len(names) == 1:
        return dag

    leaves_market_out = is_hidden and not refine  # refinement puts the market's arcs back
    with recorded_notes() as notes:
        whole = NormalScores.of(normal_scores(table.to_numpy()[:, by_name]))
        given_factors = whole
        if is_hidden:
            loadings = _market_loadings(whole, rows, method, knowledge)
            given_factors = whole.given_hidden(loadings)
        elif named:
            given_factors = whole.given_columns(knowledge.is_factor)
            dag.graph["factors"] = named
        if leaves_market_out:
            dag.graph["factors"] = MARKET
            market.report_market(loadings, names)
        found = learner.search(given_factors, whole.scores, knowledge.beside_factors())
        found = found._replace(arcs=found.arcs | knowledge.required)
        if refine:
            kept = knowledge.required if test == "fisherz" else found.arcs
            order = _order(found.arcs, knowledge, given_factors.centrality)
            found = _refined(found, whole, order, kept, knowledge)
    knowledge.verify(found.arcs)
    identified = found.identified | knowledge.directed
    measured = given_factors if leaves_market_out else whole
    strength = link_strengths(measured.correlation, found.arcs, identified, rows)
    for parent, child in np.argwhere(found.arcs):
        dag.add_edge(
            names[parent],
            names[child],
            identified=bool(identified[parent, child]),
            strength=round(float(strength[parent, child]), 4),
        )
    dag.graph.update(conflicts=found.conflicts, n_conflicts=found.n_conflicts, notes=list(notes))
    return dag


def _level(alpha: Any, rows: float, columns: int) -> float:
    if isinstance(alpha, str) and alpha == "auto":
        # About the extended BIC's bar (Foygel and Drton 2010), which a true arc passes in the end.
        return min(0.05, 1 / (rows * max(columns * (columns - 1) / 2, 1)))
    return number("alpha, unless 'auto',", alpha, 0, 1)


def _market_loadings(whole: NormalScores, rows: float, method: str, knowledge: Knowledge) -> Floats:
    """Fit the hidden market together with a graph: BOSS's own, or else that of a strict PC."""
    if method == "boss":
        return market_and_graph.market_fits(boss_score(whole, knowledge))[0].loadings
    strict = Learner("pc", "fisherz", _level("auto", rows, len(knowledge.names)), max_depth=3)

    def arcs_given(loadings: Floats) -> Bools:
        with held_notes():
            return strict.search(whole.given_hidden(loadings), whole.scores, knowledge).arcs

    return market.market_loadings(whole.correlation, rows, arcs_given)


def _order(arcs: Bools, knowledge: Knowledge, centrality: Floats) -> list[int]:
    """Sort parents before children; where that leaves a choice, early tiers and hubs go first."""
    graph = nx.from_numpy_array(arcs, create_using=nx.DiGraph)
    barred = knowledge.backward.sum(axis=1)
    return list(nx.lexicographical_topological_sort(graph, lambda i: (barred[i], -centrality[i])))


def _refined(
    found: Oriented, whole: NormalScores, order: list[int], kept: Bools, knowledge: Knowledge
) -> Oriented:
    scores = filled_scores(whole.scores, whole.correlation)
    arcs = refinement.refine(scores, order, found.arcs, kept=kept, allowed=knowledge.allowed)
    if np.isnan(whole.scores).any():
        text = "To refine the graph, gaps were filled with draws. The pairs' fits do not see those."
        inform(Note(text, "graph.gaps_filled"))
    # A new arc can shield the collider that gave an old one its direction.
    identified = found.identified & compelled_arcs(arcs, knowledge.directed)
    return found._replace(arcs=arcs, identified=identified)
