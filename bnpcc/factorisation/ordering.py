"""The order of each node's parents, and the plan that follows from it."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import networkx as nx
import pandas as pd

from bnpcc._core.checks import known_names, listing, number, one_of
from bnpcc._core.errors import BnpccError
from bnpcc._core.kendall import RankedColumn, kendall_tau
from bnpcc._core.limits import MAX_PAIRS
from bnpcc._core.notes import Note
from bnpcc.data.table.checking import as_table, name_order
from bnpcc.factorisation.plan import Plan
from bnpcc.factorisation.result import Factorisation
from bnpcc.factorisation.translator import Orders, TooManyAuxiliaryError, translate
from bnpcc.structure.defaults import PAIR_BUDGET
from bnpcc.structure.graphs import as_dag

OPEN_MARGINS = ("auxiliary", "integrate")
_AUXILIARY_BUDGET = 1_200  # or as many as there are terms; enough for any graph on 20 variables
_LEADING = (8, 4, 2, 1, 0)  # parents that keep their place by tau, once the budget bites


def factorise(
    dag: Any,
    u: Any = None,
    *,
    taus: Any = None,
    parent_orders: Mapping[Hashable, Sequence[Hashable]] | None = None,
    open_margins: str = "auxiliary",
) -> Factorisation:
    r"""Write the density of a DAG as a product of pair-copulas, without fitting them.

    Each node's parents go by falling absolute Kendall's tau, and ties by name. Where that needs
    too many auxiliary pairs, only the first few do, and the result's ``notes`` say so.

    Parameters
    ----------
    dag : graph, (parent, child) pairs, or path
        Anything that `as_dag` accepts.
    u : DataFrame or array, optional
        The data from which Kendall's taus are computed, to order each node's parents.
    taus : dict by pair of names, or square DataFrame, optional
        Kendall's taus, in place of data. With neither, parents go by name.
    parent_orders : dict, optional
        For any child, all its parents in the order to use.
    open_margins : {"auxiliary", "integrate"}, default "auxiliary"
        How to obtain a conditional margin that no term yields: from auxiliary pair-copulas, or by
        numerical integration.

    Returns
    -------
    Factorisation
        The ``terms``, the ``open_margins`` and the ``auxiliary`` pairs, with the variables'
        ``order`` and ``parents``. Print it to see where each term takes its two inputs from.

    See Also
    --------
    close_margins : Add arcs until no margin is open.

    Notes
    -----
    With :math:`S` the parents of :math:`v` that come before its parent :math:`w`,

    .. math:: c(u) = \prod_v \prod_{w \in pa(v)} c_{vw|S}\bigl(F(u_v | u_S), F(u_w | u_S)\bigr).

    The first input always follows from the term before. The second is an open margin if no term of
    the product yields it.

    References
    ----------
    - Bauer and Czado (2016). Pair-copula Bayesian networks. Journal of Computational and Graphical
      Statistics 25.

    Examples
    --------
    >>> import bnpcc
    >>> diamond = [("A", "B"), ("A", "C"), ("B", "D"), ("C", "D")]
    >>> factorisation = bnpcc.factorise(diamond)
    >>> [str(term) for term in factorisation.terms]
    ['c(B,A)', 'c(C,A)', 'c(D,B)', 'c(D,C|B)']
    >>> [str(margin) for margin in factorisation.open_margins]
    ['F(C|B)']
    """
    return Factorisation(make_plan(dag, u, taus, parent_orders, open_margins))


def make_plan(dag: Any, u: Any, taus: Any, parent_orders: Any, open_margins: str) -> Plan:
    """Do the work of `factorise`."""
    one_of("open_margins", open_margins, OPEN_MARGINS)
    orders = ordered_parents(dag, u, taus, parent_orders)
    return plan_within_budget(orders, parent_orders or {}, open_margins)


def plan_within_budget(orders: Orders, fixed: Orders, open_margins: str) -> Plan:
    """Translate ordered parents. Past the budget of pairs, orders that are not `fixed` change."""
    terms = sum(map(len, orders.values()))
    if terms > MAX_PAIRS:
        raise BnpccError(f"dag has {terms:,} arcs; the limit is {MAX_PAIRS:,}. Use a sparser one.")
    if open_margins == "integrate":
        return translate(orders, None)
    budget = max(_AUXILIARY_BUDGET, min(terms, PAIR_BUDGET - terms))
    for limit in (min(budget, MAX_PAIRS - terms), MAX_PAIRS - terms):
        with suppress(TooManyAuxiliaryError):
            return translate(orders, limit)
        for leading in _LEADING:
            with suppress(TooManyAuxiliaryError):
                plan = translate(_sharing(orders, leading, fixed), limit)
                which = f"Past each node's first {leading}, parents" if leading else "Parents"
                note = Note(
                    f"{which} follow the graph's order: ordering all by tau needs more than "
                    f"{limit:,} auxiliary pairs.",
                    "graph.parent_order",
                    values={"leading": leading, "limit": limit},
                )
                return replace(plan, notes=(note,))
    return translate(orders, MAX_PAIRS - terms)


def needs_integration(
    dag: Any,
    u: Any = None,
    *,
    taus: Any = None,
    parent_orders: Mapping[Hashable, Sequence[Hashable]] | None = None,
) -> bool:
    """Tell whether a DAG's density needs a conditional margin that none of its terms yields.

    Such an open margin must be integrated numerically, or approximated by auxiliary pair-copulas.

    Parameters
    ----------
    dag : graph, (parent, child) pairs, or path
        Anything that `as_dag` accepts.
    u : DataFrame or array, optional
        The data from which Kendall's taus are computed, to order each node's parents.
    taus : dict by pair of names, or square DataFrame, optional
        Kendall's taus, in place of data. With neither, parents go by name.
    parent_orders : dict, optional
        For any child, all its parents in the order to use.

    Returns
    -------
    bool
        True if any margin is open.

    See Also
    --------
    factorise : List the terms and the open margins.
    close_margins : Add arcs until no margin is open.

    Examples
    --------
    >>> import bnpcc
    >>> bnpcc.needs_integration([("A", "B"), ("B", "C")])
    False
    >>> bnpcc.needs_integration([("A", "B"), ("A", "C"), ("B", "D"), ("C", "D")])
    True
    """
    return bool(translate(ordered_parents(dag, u, taus, parent_orders), None).open_margins)


def ordered_parents(
    dag: Any, u: Any, taus: Any, fixed: Any, tiers: Mapping[Hashable, int] | None = None
) -> dict[Hashable, list[Hashable]]:
    """Return each node's parents by falling tau, for the nodes in topological order.

    Where that leaves a choice, the nodes go by their `tiers`, and then by name.
    """
    if u is not None and taus is not None:
        raise BnpccError("Give u or taus, not both.")
    table = None if u is None else as_table(u, "u")
    graph = as_dag(dag, None if table is None else list(table.columns))
    names = list(graph)
    rank = {names[i]: place for place, i in enumerate(name_order(names))}
    orders = _checked_orders(graph, {} if fixed is None else fixed)
    columns = (
        {}
        if table is None
        else dict(zip(names, map(RankedColumn, table.to_numpy().T), strict=True))
    )

    def strength(child: Hashable, parent: Hashable) -> float:
        if columns:
            return round(abs(kendall_tau(columns[child], columns[parent])), 12)
        return 0.0 if taus is None else abs(_stated_tau(taus, child, parent))

    for child in names:
        if child not in orders:
            parents = sorted(graph.predecessors(child), key=rank.__getitem__)
            if len(parents) > 1:
                parents.sort(key=lambda parent: -strength(child, parent))
            orders[child] = parents
    priority = {name: (tiers[name] if tiers else 0, rank[name]) for name in names}
    return {name: orders[name] for name in nx.lexicographical_topological_sort(graph, priority.get)}


def _stated_tau(taus: Any, child: Hashable, parent: Hashable) -> float:
    for a, b in ((child, parent), (parent, child)):
        if isinstance(taus, pd.DataFrame) and a in taus.index and b in taus.columns:
            return number(f"The tau of {a!r} and {b!r}", taus.loc[a, b], -1.000001, 1.000001)
        if isinstance(taus, Mapping) and (a, b) in taus:
            return number(f"The tau of {a!r} and {b!r}", taus[a, b], -1.000001, 1.000001)
    raise BnpccError(f"taus lacks the pair ({child!r}, {parent!r}). Give one for each arc.")


def _checked_orders(graph: nx.DiGraph, fixed: Any) -> dict[Hashable, list[Hashable]]:
    if not isinstance(fixed, Mapping):
        raise BnpccError(f"parent_orders must be a dict from child to parents; got {fixed!r}.")
    known_names("parent_orders", fixed, graph)
    for child, order in fixed.items():
        parents = list(graph.predecessors(child))
        is_list = isinstance(order, list | tuple) and len(order) == len(parents)
        if not is_list or any(parent not in order for parent in parents):
            raise BnpccError(
                f"parent_orders[{child!r}] must list each of its parents once "
                f"({listing(parents) or 'it has none'}); got {order!r}."
            )
    return {child: list(order) for child, order in fixed.items()}


def _sharing(orders: Orders, leading: int, fixed: Orders) -> Orders:
    """Put all but the leading parents in one common order, so that nodes share their margins."""
    position = {name: i for i, name in enumerate(orders)}
    return {
        child: fixed.get(child)
        or [*parents[:leading], *sorted(parents[leading:], key=position.__getitem__)]
        for child, parents in orders.items()
    }
