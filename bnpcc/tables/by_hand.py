"""A network from margins and a rank correlation or a pair-copula for each arc."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np

from bnpcc._core.checks import listing, number
from bnpcc._core.errors import BnpccError
from bnpcc.copulas.base import PairCopula
from bnpcc.copulas.foreign import PairProtocol
from bnpcc.copulas.parametric.copula import ParametricCopula
from bnpcc.network.construction import by_hand
from bnpcc.network.construction.settings import own_copy
from bnpcc.structure.graphs import as_dag
from bnpcc.tables.columns import given_variable
from bnpcc.tables.draws import Evidence, draw
from bnpcc.tables.fit import refuse_unordered
from bnpcc.tables.network import Network


def build_network(arcs: Any, margins: Any) -> Network:
    """Check the arguments of `BayesianNetwork.from_arcs`, and assemble the network."""
    if not isinstance(margins, Mapping) or not margins:
        raise BnpccError(f"margins must be a dict with one for each variable; got {margins!r}.")
    if not isinstance(arcs, Mapping) or not all(isinstance(x, tuple) and len(x) == 2 for x in arcs):
        raise BnpccError(
            "arcs must be a dict from (parent, child) to a rank correlation or a pair-copula; got "
            f"{arcs!r}."
        )
    if lacking := list(dict.fromkeys(x for arc in arcs for x in arc if x not in margins)):
        raise BnpccError(f"margins lacks {listing(lacking)}. Give one for each variable.")
    variables = [given_variable(name, margin) for name, margin in margins.items()]
    refuse_unordered([x for x in variables if any(x.name in arc for arc in arcs)], "Fit a table")
    graph: nx.DiGraph = as_dag(list(arcs), list(margins))
    orders: dict[Hashable, list[Hashable]] = {name: [] for name in graph}
    for parent, child in arcs:
        orders[child].append(parent)
    copulas = {arc[::-1]: _copula(arc, asked) for arc, asked in arcs.items()}
    fitted = by_hand.with_auxiliary_pairs(graph, orders, copulas)
    network = Network(variables, graph, fitted)
    is_continuous = not any(variable.margin.has_masses for variable in variables)
    if fitted.plan.auxiliary and not (is_continuous and by_hand.is_gaussian(copulas)):
        gaps = _margin_gaps(network)
        by_hand.report_gaps(fitted.plan, np.array([gaps[name] for name in fitted.plan.order]))
    return network


def _copula(arc: tuple[Hashable, Hashable], asked: Any) -> PairCopula:
    if isinstance(asked, Real):
        rank_correlation = number(f"arcs[{arc!r}]", asked, -1, 1)
        rho = 2 * np.sin(np.pi * rank_correlation / 6)  # Pearson (1907)
        return ParametricCopula.from_parameters("gaussian", [rho])
    is_unfitted = isinstance(asked, PairCopula) and not hasattr(asked, "n_parameters_")
    if is_unfitted or not isinstance(asked, PairProtocol):
        raise BnpccError(
            f"arcs[{arc!r}] must be a rank correlation, a fitted pair-copula, or one from "
            "MinInfoCopula.from_moments or ParametricCopula.from_parameters."
        )
    return own_copy(asked)


def _margin_gaps(network: Network) -> dict[Hashable, float]:
    """Return the largest gap between each margin and the distribution function of its draws."""
    draws, _ = draw(network, by_hand.CHECK_DRAWS, Evidence(), np.random.default_rng(0))
    gaps = {}
    for variable, column in zip(network.variables, np.sort(draws.T), strict=True):
        shares = np.searchsorted(column, column, "right") / len(column)
        gaps[variable.name] = float(abs(shares - variable.margin.cdf(column)).max())
    return gaps
