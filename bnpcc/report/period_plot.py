"""The graphs of several periods side by side, with the same positions and the same widths."""

import math
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bnpcc._core.errors import BnpccError
from bnpcc.comparison.periods.result import CHANGES, GraphComparison
from bnpcc.report.graph_content import GraphContent
from bnpcc.report.graph_plot import draw_graph, figure_size
from bnpcc.report.graph_strokes import INK
from bnpcc.report.style import plain
from bnpcc.saving.output import atomic_path

_MOST_ACROSS = 3


def plot_graph_comparison(found: GraphComparison, *, ax: Any = None) -> list[Axes]:
    """Draw each period's graph, with every variable in the same place and one scale of widths.

    A yellow band marks each pair whose link came, went or changed beyond chance.

    Parameters
    ----------
    found : GraphComparison
        The result of `compare_graphs`.
    ax : sequence of matplotlib.axes.Axes, optional
        One for each period. By default a new figure, of a size that suits the graphs.

    Returns
    -------
    list of matplotlib.axes.Axes
        The axes, in the order of time. Save the picture with ``axes[0].figure.savefig``.

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc.report import plot_graph_comparison
    >>> returns = bnpcc.demo_returns().dropna()[-600:].reset_index(drop=True)
    >>> found = bnpcc.compare_graphs(returns, {"early": (0, 299), "late": (300, None)}, n=99)
    >>> plot_graph_comparison(found)[0].figure.savefig("periods.png")
    """
    if not isinstance(found, GraphComparison):
        raise BnpccError(f"found must be a result of compare_graphs; got a {type(found).__name__}.")
    if ax is None:
        from matplotlib import pyplot

        ax = _panels(pyplot.figure(layout="constrained"), found)
    panels = list(np.ravel(ax))
    if len(panels) != len(found.graphs):
        raise BnpccError(f"ax must hold {len(found.graphs)} Axes, one for each period.")
    contents = [GraphContent.of(graph) for graph in found.graphs.values()]
    links = sorted(
        (x for content in contents for x in content.links), key=lambda x: abs(x.strength)
    )
    together = nx.empty_graph(contents[0].names, nx.DiGraph)
    for link in links:  # the strongest comes last, and stays
        together.add_edge(*sorted(link[:2], key=contents[0].names.index), strength=link.strength)
    changed = found.links[found.links["change"].isin(CHANGES)]
    marked = list(zip(changed["first"], changed["second"], strict=True))
    widest = abs(links[-1].strength) if links else 1.0
    for name, content, panel in zip(found.graphs, contents, panels, strict=True):
        draw_graph(content, None, together, panel, full_width=widest, marked=marked)
        parts = [plain(name), panel.get_title().lower(), "yellow marks a change" if marked else ""]
        panel.set_title(", ".join(filter(None, parts)), size=11, color=INK)
    return panels


def save_comparison_picture(found: GraphComparison, path: Path) -> None:
    """Write the picture at its natural size, in the format that the suffix names."""
    figure = Figure(layout="constrained")
    plot_graph_comparison(found, ax=_panels(figure, found))
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=min(200, 4000 / figure.get_figwidth()))


def _panels(figure: Figure, found: GraphComparison) -> list[Axes]:
    count = len(found.graphs)
    across = min(count, _MOST_ACROSS)
    down = math.ceil(count / across)
    width, height = figure_size(len(next(iter(found.graphs.values()))))
    figure.set_size_inches(across * width, down * height)
    return [figure.add_subplot(down, across, i + 1) for i in range(count)]
