"""How a network's graph is learned when that is left to the model.

It is PC on normal scores, at a strict level, and given a hidden market if the columns share one.
Normal scores see only monotone dependence. That is nearly all that returns have, but measurements
often hang together in curves and clusters. Their graph is refined, and may become complete.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander

from bnpcc._core.arrays import Floats
from bnpcc._core.notes import held_notes
from bnpcc._core.threads import thread_map
from bnpcc.data.table.checking import name_order, normal_scores, pseudo_observations
from bnpcc.structure import defaults
from bnpcc.structure.learning import learn_dag
from bnpcc.structure.marks import MARKET
from bnpcc.structure.search.market import robust_loadings
from bnpcc.structure.search.normal_scores import NormalScores
from bnpcc.structure.search.ragged import filled_scores

RULES = ("required", "forbidden", "nonadjacent", "tiers")  # the user's knowledge, in `learn_dag`
_DEGREE = 4  # of the polynomials that look for curved dependence


class ModelGraph(NamedTuple):
    """PC's graph, the arguments of `learn_dag` that gave it, and whether it should be refined."""

    dag: nx.DiGraph
    options: dict[str, Any]
    is_curved: bool


def leaves_graph_to_model(settings: Mapping[str, Any]) -> bool:
    """Say whether a network's settings, at most, lay down rules for its arcs."""
    options = settings["dag_options"] or {}
    is_learned = settings["dag"] is None and settings["parent_orders"] is None
    has_only_rules = isinstance(options, Mapping) and set(options) <= set(RULES)
    integrates = settings["open_margins"] != "auxiliary" or settings["estimation"] == "joint"
    return is_learned and has_only_rules and not integrates


def learn_model_graph(
    u: pd.DataFrame,
    rules: Mapping[str, Any],
    of_returns: bool,
    market: bool | None = None,
    threads: int = 1,
) -> ModelGraph:
    """Learn from uniforms that may have gaps. With `market` None, the data say if there is one."""
    names = [u.columns[i] for i in name_order(list(u.columns))]
    if len(names) == 1:
        return ModelGraph(learn_dag(u), {"alpha": "auto", "factors": None}, is_curved=False)
    with held_notes():
        scores = NormalScores.of(normal_scores(u[names].to_numpy()))
    is_curved = not (of_returns or market) and _is_curved(scores)
    choices: list[str | None] = [None]
    if market is None and not is_curved and len(names) >= defaults.FEWEST_FOR_MARKET:
        choices = [None, MARKET]
    elif market and len(names) >= defaults.MIN_COLUMNS_FOR_MARKET and MARKET not in names:
        choices = [MARKET]

    def learn(factors: str | None) -> ModelGraph:
        options: dict[str, Any] = {"alpha": 0.05 if is_curved else "auto", "factors": factors}
        with held_notes():  # the graph keeps its own notes
            return ModelGraph(learn_dag(u, refine=False, **options, **rules), options, is_curved)

    found = thread_map(learn, choices, threads)
    if len(found) == 1:
        return found[0]
    return min(found, key=lambda graph: _gaussian_bic(graph.dag, names, scores))


def _gaussian_bic(dag: nx.DiGraph, names: list[Any], scores: NormalScores) -> float:
    """Return the BIC of the Gaussian network on a graph, with its hidden market if it has one."""
    correlation = scores.correlation
    rows = float(np.median(scores.rows))
    has_market = dag.graph.get("factors") == MARKET
    loadings = robust_loadings(correlation, rows) if has_market else np.zeros(len(names))
    left = correlation - np.outer(loadings, loadings)
    to_noises = np.eye(len(names))
    for child, is_parent in enumerate(nx.to_numpy_array(dag, names, dtype=bool, weight=None).T):
        among_parents = left[np.ix_(is_parent, is_parent)]
        to_noises[child, is_parent] = -np.linalg.solve(among_parents, left[is_parent, child])
    # That map has a determinant of 1, so the noises' likelihood is the variables'.
    observed = to_noises @ correlation @ to_noises.T
    shared = to_noises @ loadings
    implied = np.diag(np.diag(observed) - shared**2) + np.outer(shared, shared)
    deviance = np.linalg.slogdet(implied)[1] + np.trace(np.linalg.solve(implied, observed))
    parameters = dag.number_of_edges() + has_market * len(names)
    return float(rows * deviance + parameters * np.log(rows))


def _is_curved(scores: NormalScores) -> bool:
    """Say whether the columns share much that neither correlation nor common volatility explains.

    With the correlations taken out, each product of two Legendre polynomials has a mean m, which is
    worth about m^2 / 2 of log-likelihood per row. A Student-t copula explains the products of two
    even degrees, so those do not count.
    """
    z = filled_scores(scores.scores, scores.correlation)
    rows, width = z.shape
    uncorrelated = np.linalg.qr(z - z.mean(axis=0))[0]
    levels = 2 * pseudo_observations(uncorrelated) - 1
    basis: Floats = legvander(levels, _DEGREE) * np.sqrt(2 * np.arange(_DEGREE + 1) + 1)
    degrees = range(1, _DEGREE + 1)
    products = [(i, j) for i in degrees for j in degrees if (i % 2 or j % 2) and i + j > 2]
    below = np.tril_indices(width, -1)
    means = np.array([(basis[..., i].T @ basis[..., j])[below] / rows for i, j in products])
    gain = (means**2 - 1 / rows).sum(axis=0).mean() / 2
    error = np.sqrt(len(products) / 2 / len(below[0])) / rows
    return bool(gain > defaults.CURVED_GAIN + 2 * error)
