"""What the picture of a graph shows, read from a model or from a bare DAG."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import known_names, number
from bnpcc._core.errors import BnpccError
from bnpcc.data.table.checking import name_order
from bnpcc.report.style import network_of
from bnpcc.structure.bootstrap import adjacency_shares
from bnpcc.structure.marks import MARKET, is_identified, named_factors


class Link(NamedTuple):
    """An arc; NaN is a strength or a stability that is not known."""

    parent: Hashable
    child: Hashable
    strength: float
    stability: float = np.nan
    identified: bool = True


@dataclass(frozen=True)
class GraphContent:
    """Names in an order of their own, and links with the strongest first."""

    names: list[Hashable]
    links: list[Link]
    lags: list[Link]
    factors: list[Hashable]
    is_given_market: bool
    measure: str

    @classmethod
    def of(cls, model: Any, frequencies: Any = None) -> "GraphContent":
        """Read a networkx DAG, a fitted network, or a model that holds one."""
        if isinstance(model, nx.DiGraph):
            dag, strengths = model, nx.get_edge_attributes(model, "strength")
            measure = "partial correlation" if "n_conflicts" in dag.graph else "strength"
        else:
            network = network_of(model)
            dag, measure = network.dag_, "Kendall's tau"
            strengths = {(t.parent, t.child): pair.tau for t, pair in network.pairs_.items()}
        names = list(dag)
        names = [names[i] for i in name_order(names)]
        stabilities = _stabilities(dag, frequencies)
        given = named_factors(dag)  # their arcs to all the others would hide the rest
        links = [
            Link(a, b, _known(strengths, a, b), _known(stabilities, a, b), is_identified(dag, a, b))
            for a, b in dag.edges
            if a not in given or b in given
        ]
        table = getattr(model, "lags_", None)
        rows = (
            [] if table is None or table.empty else table[["parent", "child", "coefficient"]].values
        )
        lags = [
            Link(parent, child, float(value)) for parent, child, value in rows if parent != child
        ]
        loaded_on = getattr(model, "factors_", None) or ()
        factors = [name for name in names if name in given or name in loaded_on]
        is_given_market = dag.graph.get("factors") == MARKET
        return cls(names, _strongest(links), _strongest(lags), factors, is_given_market, measure)

    @cached_property
    def usual_links(self) -> list[Link]:
        """All links; or of a tangle the strongest, with those that keep it in one piece."""
        is_ranked = not all(np.isnan(link.strength) for link in self.links)
        if not is_ranked or len(self.links) <= max(40, 2 * len(self.names)):
            return self.links
        pieces, spare, chosen = nx.utils.UnionFind(), max(10, len(self.names) // 2), []
        for link in self.links:
            is_needed = pieces[link.parent] != pieces[link.child]
            if is_needed or spare:
                spare -= not is_needed
                pieces.union(link.parent, link.child)
                chosen.append(link)
        return chosen

    def weights(self) -> Floats:
        """Return the symmetric weights that the layout follows."""
        place = {name: i for i, name in enumerate(self.names)}
        weights = np.zeros((len(place), len(place)))
        for link in self.usual_links:
            size = 1 if np.isnan(link.strength) else abs(link.strength) + 1e-3
            weights[place[link.parent], place[link.child]] = round(size, 3)
        np.fill_diagonal(weights, 0)
        return np.maximum(weights, weights.T)


def _strongest(links: list[Link]) -> list[Link]:
    return sorted(links, key=lambda x: (-np.nan_to_num(abs(x.strength)), str(x[0]), str(x[1])))


def _known(values: dict[Any, Any], parent: Hashable, child: Hashable) -> float:
    value = values.get((parent, child))
    if value is None or pd.isna(value) is True:
        return np.nan
    return number(f"The strength or stability of {parent} -> {child}", value)


def _stabilities(dag: nx.DiGraph, frequencies: Any) -> dict[Any, Any]:
    if frequencies is None:
        return dict(nx.get_edge_attributes(dag, "stability"))
    needed = ["parent", "child", "adjacency"]
    if not isinstance(frequencies, pd.DataFrame) or not set(needed) <= set(frequencies.columns):
        raise BnpccError("frequencies must be a table from arc_frequencies.")
    known_names("frequencies", dict.fromkeys([*frequencies["parent"], *frequencies["child"]]), dag)
    return adjacency_shares(dag, frequencies)
