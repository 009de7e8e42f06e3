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
from bnpcc.network.model import fitted_plan
from bnpcc.network.summary import share_text
from bnpcc.report.style import network_of
from bnpcc.structure.bootstrap import adjacency_shares
from bnpcc.structure.marks import MARKET, is_added, is_identified, lag_arcs, named_factors


class DrawnArc(NamedTuple):
    """An arc; NaN is a strength or a stability that is not known."""

    parent: Hashable
    child: Hashable
    strength: float
    stability: float = np.nan
    identified: bool = True
    added: bool = False
    lags: tuple[int, ...] = ()  # how many rows back a lagged arc reaches


@dataclass(frozen=True)
class GraphContent:
    """Names in an order of their own, and links: the strongest first, and added ones last."""

    names: list[Hashable]
    links: list[DrawnArc]
    lags: list[DrawnArc]
    factors: list[Hashable]
    hidden_factors: int
    measure: str
    shares: str  # of a model's fit, by its parts

    @classmethod
    def of(cls, model: Any, frequencies: Any = None) -> "GraphContent":
        """Read a networkx DAG, a fitted network, or a model that holds one."""
        if isinstance(model, nx.DiGraph):
            dag = model
            shares = ""
            measure = "partial correlation" if "n_conflicts" in dag.graph else "strength"
            strengths = nx.get_edge_attributes(model, "strength")
        else:
            network = network_of(model)
            dag = network.dag_
            shares = share_text(fitted_plan(network))
            measure = "Kendall's tau"
            strengths = {(t.parent, t.child): pair.tau for t, pair in network.pairs_.items()}
        names = list(dag)
        names = [names[i] for i in name_order(names)]
        stabilities = _stabilities(dag, frequencies)
        given = named_factors(dag)  # their arcs to all the others would hide the rest
        links = [
            DrawnArc(
                parent,
                child,
                strength=_known(strengths, parent, child),
                stability=_known(stabilities, parent, child),
                identified=is_identified(dag, parent, child),
                added=is_added(dag, parent, child),
            )
            for parent, child in dag.edges
            if parent not in given or child in given
        ]
        loaded_on = getattr(model, "factors_", None) or ()
        return cls(
            names=names,
            links=sorted(_strongest(links), key=lambda link: link.added),
            lags=_strongest(_lags(model)),
            factors=[name for name in names if name in given or name in loaded_on],
            hidden_factors=dag.graph.get(
                "n_hidden_factors", int(dag.graph.get("factors") == MARKET)
            ),
            measure=measure,
            shares=shares,
        )

    @property
    def has_long_lags(self) -> bool:
        """Whether any arc reaches back more than one row."""
        return any(link.lags != (1,) for link in self.lags)

    @cached_property
    def usual_links(self) -> list[DrawnArc]:
        """All links; or of a tangle the strongest, with those that keep it in one piece."""
        is_ranked = not all(np.isnan(link.strength) for link in self.links)
        if not is_ranked or len(self.links) <= max(40, 2 * len(self.names)):
            return self.links
        pieces = nx.utils.UnionFind()
        spare = max(10, len(self.names) // 2)
        chosen = []
        for link in self.links:
            is_needed = pieces[link.parent] != pieces[link.child]
            if is_needed or spare:
                if not is_needed:
                    spare -= 1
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


def _lags(model: Any) -> list[DrawnArc]:
    """Return one arc for each variable that leads another, with the size of its largest lag."""
    if isinstance(model, nx.DiGraph):
        rows = lag_arcs(model)
    elif (table := getattr(model, "lags_", None)) is not None:
        rows = table.to_dict("records")
    else:
        rows = []
    sizes: dict[tuple[Hashable, Hashable], dict[int, float]] = {}
    for row in rows:
        by_lag = sizes.setdefault((row["parent"], row["child"]), {})
        by_lag[row.get("lag", 1)] = float(row.get("size", row["coefficient"]))
    return [
        DrawnArc(parent, child, max(by_lag.values(), key=abs), lags=tuple(sorted(by_lag)))
        for (parent, child), by_lag in sizes.items()
        if parent != child
    ]


def _strongest(links: list[DrawnArc]) -> list[DrawnArc]:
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
