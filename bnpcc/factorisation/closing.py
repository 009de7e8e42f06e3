"""Arcs and parent orders that leave no margin open."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import networkx as nx

from bnpcc.factorisation.ordering import ordered_parents
from bnpcc.factorisation.separation import Separation
from bnpcc.factorisation.translator import translate
from bnpcc.structure.bitsets import bits, members
from bnpcc.structure.graphs import as_dag

_MAX_STEPS = 2_000  # in the search for one order


def close_margins(
    dag: Any, u: Any = None, *, taus: Any = None
) -> tuple[nx.DiGraph, dict[Hashable, list[Hashable]]]:
    """Reorder parents, and add arcs where no order will do, until no margin is open.

    The network then needs neither integration nor auxiliary pair-copulas. The search is greedy: it
    adds few arcs, though not always the fewest.

    Parameters
    ----------
    dag : graph, (parent, child) pairs, or path
        Anything that `as_dag` accepts.
    u : DataFrame or array, optional
        The data from which Kendall's taus are computed, to order each node's parents.
    taus : dict by pair of names, or square DataFrame, optional
        Kendall's taus, in place of data. With neither, parents go by name.

    Returns
    -------
    dag : networkx.DiGraph
        The graph with the added arcs, which are marked as not identified.
    parent_orders : dict
        Each child's parents in order. Pass it with the graph to `CopulaNetwork` or `factorise`.

    See Also
    --------
    needs_integration : Tell whether any margin is open.

    Examples
    --------
    >>> import bnpcc
    >>> diamond = [("A", "B"), ("A", "C"), ("B", "D"), ("C", "D")]
    >>> dag, orders = bnpcc.close_margins(diamond)
    >>> set(dag.edges) - set(diamond)
    {('A', 'D')}
    >>> bnpcc.needs_integration(dag, parent_orders=orders)
    False
    """
    orders = ordered_parents(dag, u, taus, None)
    if translate(orders, None).open_margins:
        names = list(orders)
        closer = _Closer([[names.index(parent) for parent in orders[name]] for name in names])
        orders = {name: [names[i] for i in closer.close(node)] for node, name in enumerate(names)}
    closed = nx.DiGraph()
    closed.add_nodes_from(orders)
    arcs = [(parent, child) for child in orders for parent in orders[child]]
    closed.add_edges_from(arcs, identified=False)  # an added arc says nothing of direction
    closed.add_edges_from(as_dag(dag).edges(data=True))
    return closed, orders


class _Closer:
    """Closes nodes in topological order; a node's new parents change no earlier margin."""

    def __init__(self, parents: list[list[int]]) -> None:
        self._parents = parents
        self._yielded = [{0} for _ in parents]  # by variable, the sets that terms condition it on
        self._ancestors: list[int] = []

    def close(self, node: int) -> list[int]:
        self._separation = Separation(self._parents)
        # Parents that the node's children share go first: those children need such margins.
        families = [parents for parents in self._parents if node in parents]
        own = sorted(self._parents[node], key=lambda x: -sum(x in family for family in families))
        ancestors = bits(own)
        for parent in own:
            ancestors |= self._ancestors[parent]
        self._ancestors.append(ancestors)
        order = self._find_order(own)
        if order is None:
            order = self._widened(own, list(members(ancestors)))
        self._parents[node] = order
        for j, parent in enumerate(order):
            self._yielded[node].add(bits(order[: j + 1]))
            self._yielded[parent].add(bits([*order[:j], node]))
        return order

    def _widened(self, own: list[int], ancestors: list[int]) -> list[int]:
        extras = [x for x in reversed(ancestors) if x not in own]
        for extra in extras:
            if (order := self._find_order([*own, extra])) is not None:
                return order
        order = ancestors  # in topological order each has its own parents before it: always closed
        for extra in reversed(extras):
            order = self._find_order([x for x in order if x != extra]) or order
        return order

    def _find_order(self, parents: Sequence[int]) -> list[int] | None:
        tried: set[int] = set()

        def extend(order: list[int], mask: int) -> Iterator[list[int]]:
            if len(order) == len(parents):
                yield order
            for parent in parents:
                wider = mask | 1 << parent
                if wider == mask or wider in tried or len(tried) > _MAX_STEPS:
                    continue
                if self._separation.relevant(parent, mask) in self._yielded[parent]:
                    tried.add(wider)
                    yield from extend([*order, parent], wider)

        return next(extend([], 0), None)
