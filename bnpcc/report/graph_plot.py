"""The DAG, with the strength of its arcs."""

from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes

from bnpcc._core.checks import whole_number
from bnpcc.report.style import BLUE, GREY, ORANGE, axes, network_of, plain
from bnpcc.structure.graphs import Arc

_MOST_LABELS = 12


def plot_dag(model: Any, *, max_arcs: int = 40, ax: Axes | None = None) -> Axes:
    """Draw a network's strongest arcs, wider for a larger conditional Kendall's tau.

    Blue is positive dependence, and orange negative. `model` may also be a networkx DAG.
    """
    if isinstance(model, nx.DiGraph):
        names, taus = list(model), dict.fromkeys(model.edges, np.nan)
        max_arcs = len(taus) + 1
    else:
        network = network_of(model)
        names = network.names_
        taus = {(term.parent, term.child): pair.tau for term, pair in network.pairs_.items()}
    shown = sorted(taus, key=lambda arc: -abs(taus[arc]))[: whole_number("max_arcs", max_arcs)]
    ax, places = axes(ax), _on_a_circle(names, shown)
    size = 10 if len(names) <= 12 else 8 if len(names) <= 40 else 5
    style = {"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": GREY}
    labels = {
        name: ax.text(x, y, plain(name, 16), ha="center", va="center", size=size, bbox=style)
        for name, (x, y) in places.items()
    }
    for parent, child in reversed(shown):
        tau = taus[parent, child]
        strength = 0.3 if np.isnan(tau) else abs(tau)
        arrow = {
            **{"arrowstyle": "-|>", "mutation_scale": 14, "color": ORANGE if tau < 0 else BLUE},
            **{"linewidth": 0.5 + 5 * strength, "alpha": min(0.3 + 1.5 * strength, 1)},
            **{"patchA": labels[parent].get_bbox_patch(), "patchB": labels[child].get_bbox_patch()},
        }
        ax.annotate("", places[child], places[parent], arrowprops=arrow, zorder=4)
        if len(shown) <= _MOST_LABELS and not np.isnan(tau):
            x, y = 0.62 * places[parent] + 0.38 * places[child]
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            ax.text(x, y, f"{tau:.2f}", ha="center", va="center", size=9, bbox=box, zorder=5)
    title = f"The {len(shown)} strongest of {len(taus):,} arcs" if len(shown) < len(taus) else ""
    ax.set(xlim=(-1.2, 1.2), ylim=(-1.12, 1.12), title=title)
    ax.set_axis_off()
    return ax


def _on_a_circle(names: list[Hashable], strongest_first: list[Arc]) -> dict[Hashable, Any]:
    """Walk the strongest spanning tree, so that close variables stand together."""
    graph = nx.Graph()
    graph.add_nodes_from(names)
    graph.add_weighted_edges_from((*arc, rank) for rank, arc in enumerate(strongest_first))
    order = list(nx.dfs_preorder_nodes(nx.minimum_spanning_tree(graph)))
    angles = 2 * np.pi * np.arange(len(order)) / len(order)
    return dict(zip(order, np.c_[np.sin(angles), np.cos(angles)], strict=True))
