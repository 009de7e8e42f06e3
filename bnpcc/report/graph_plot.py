"""The DAG: width is strength, shade is stability, and only identified arcs have heads."""

from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import listing, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc.report.graph_content import DrawnArc, GraphContent
from bnpcc.report.graph_layout import Canvas, clusters, layout
from bnpcc.report.graph_strokes import (
    INK,
    PURPLE,
    Measurer,
    add_legend,
    draw_link,
    line_width,
    link_colour,
    write_lags,
)
from bnpcc.report.style import GREY, axes, plain
from bnpcc.saving.output import atomic_path

_MOST_NUMBERS = 12  # arcs; with more, their strengths are not written on them
_MOST_LETTERS = 16
_MOST_LAGS = 20
_GLOW = "#fde68a"
_TINTS = (
    "#dbe9f6",
    "#fde8c8",
    "#d9f0d3",
    "#f9dbe3",
    "#e6dff4",
    "#fbf6c4",
    "#cdeeea",
    "#ecdccf",
    "#e4e6ea",
    "#e6f2b8",
    "#ffd9c7",
    "#cfd8fa",
)


def plot_dag(
    model: Any,
    *,
    max_arcs: int | None = None,
    frequencies: Any = None,
    positions: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a graph by its structure, with closely linked variables together and tinted alike.

    An arc's width is its strength, and it is blue if positive and orange if negative. Its shade is
    its stability. Only identified arcs have heads. Arcs that a fit added to PC's are dotted, and
    those from earlier rows are dashed.

    Parameters
    ----------
    model : fitted model or networkx.DiGraph
        What to draw. A graph's arcs may have ``strength``, ``stability`` and ``identified``.
    max_arcs : int, optional
        Draw only this many arcs, the strongest. By default all are drawn, unless they are dense.
    frequencies : DataFrame, optional
        A table from `arc_frequencies`, whose ``adjacency`` is the stability.
    positions : model, graph, or dict from names to (x, y), optional
        Place the variables as in that other picture, or at those points.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure, of a size that suits the graph.

    Returns
    -------
    matplotlib.axes.Axes
        The axes. Save the picture with ``ax.figure.savefig``.

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc.report import plot_dag
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns().dropna().tail(500))
    >>> ax = plot_dag(bnpcc.learn_dag(u, refine=False))
    >>> ax.figure.savefig("graph.png")
    """
    return draw_graph(GraphContent.of(model, frequencies), max_arcs, positions, ax)


def draw_graph(
    content: GraphContent,
    max_arcs: int | None,
    positions: Any,
    ax: Axes | None,
    *,
    full_width: float = 0.3,
    marked: Iterable[tuple[Hashable, Hashable]] = (),
) -> Axes:
    """Draw a graph. The widest line means at least `full_width`, and `marked` pairs glow."""
    shown = content.usual_links
    if max_arcs is not None:
        most = whole_number("max_arcs", max_arcs)
        if not all(np.isnan(link.strength) for link in shown):
            shown = content.links[:most]
    lags = content.lags[: max(_MOST_LAGS, len(content.names) // 2)]
    canvas = Canvas.for_nodes(len(content.names))
    places = _places(content, positions, canvas)
    is_new = ax is None
    ax = axes(ax)
    if is_new:
        ax.figure.set_size_inches(figure_size(len(content.names)))  # type: ignore[union-attr]
    width = ax.bbox.width / ax.figure.dpi
    height = ax.bbox.height / ax.figure.dpi
    zoom = 1 if is_new else min(1.25 * width / canvas.width, 1.15 * height / canvas.height, 1)
    font = canvas.font * zoom
    labels = _draw_labels(ax, content, places, font)
    widest = max(
        [abs(x.strength) for x in content.links if not np.isnan(x.strength)] + [full_width]
    )
    for first, second in marked:
        ax.plot(*np.transpose([places[first], places[second]]), color=_GLOW, lw=font, zorder=1)
    for link in reversed(shown):
        thickness = line_width(link.strength, widest, font)
        draw_link(ax, labels, link, width=thickness, colour=link_colour(link), font=font)
        if len(shown) <= _MOST_NUMBERS and not np.isnan(link.strength):
            x, y = (places[link.parent] + places[link.child]) / 2
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none"}
            number = ax.text(x, y, f"{link.strength:z.2f}", size=0.8 * font, bbox=box, zorder=4)
            number.set(ha="center", va="center", color=INK)
    for link in lags:
        thickness = font * (0.05 + 0.13 * abs(link.strength) / (abs(lags[0].strength) or 1))
        draw_link(ax, labels, link, width=thickness, colour=PURPLE, font=font, is_lag=True)
        if content.has_long_lags:
            write_lags(ax, places[link.parent], places[link.child], link, font)
    ax.set_title(_title(content, shown, lags), size=11, color=INK)
    top = max([canvas.height, *(y + 0.1 for _, y in places.values())])
    ax.set(xlim=(0, canvas.width), ylim=(0, top))
    ax.set_axis_off()
    add_legend(ax, content, shown, widest=widest, font=font, columns=max(int(width / 2.1), 1))
    return ax


def save_dag_picture(model: Any, path: Path) -> None:
    """Write the picture at its natural size, in the format that the suffix names."""
    figure = Figure(figure_size(len(GraphContent.of(model).names)), layout="constrained")
    plot_dag(model, ax=figure.subplots())
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=min(200, 4000 / figure.get_figwidth()))


def figure_size(nodes: int) -> tuple[float, float]:
    """Return the inches in which a graph of this many nodes is legible, with its legend."""
    canvas = Canvas.for_nodes(nodes)
    return canvas.width + 0.2, canvas.height + 1.0


def _draw_labels(
    ax: Axes, content: GraphContent, places: dict[Hashable, Floats], font: float
) -> dict[Hashable, Text]:
    groups = clusters(content.weights())
    labels = {}
    for name, group in zip(content.names, groups, strict=True):
        is_factor = name in content.factors
        if is_factor:
            fill = INK
        elif 0 <= group < len(_TINTS) and groups.max() > 0:
            fill = _TINTS[group]
        else:
            fill = "white"
        box = {"boxstyle": "round,pad=0.3", "fc": fill, "ec": GREY, "lw": font / 16}
        x, y = places[name]
        labels[name] = ax.text(x, y, plain(name, _MOST_LETTERS), size=font, bbox=box, zorder=5)
        labels[name].set(ha="center", va="center_baseline", color="white" if is_factor else INK)
    ax.add_artist(Measurer(list(labels.values())))
    return labels


def _title(content: GraphContent, shown: list[DrawnArc], lags: list[DrawnArc]) -> str:
    hidden = content.hidden_factors
    given = "the market" if hidden == 1 else f"{hidden} hidden factors"
    parts = [f"given {given}"] if hidden else []
    if len(shown) < len(content.links):
        is_top = shown == content.links[: len(shown)]
        kind = "strongest of" if is_top else "main links among"
        parts.append(f"the {len(shown)} {kind} {len(content.links):,} arcs")
    if len(lags) < len(content.lags):
        parts.append(f"the {len(lags)} strongest of {len(content.lags):,} lags")
    lines = [", ".join(parts).capitalize(), content.shares and f"Fit: {content.shares}"]
    return "\n".join(filter(None, lines))


def _places(content: GraphContent, positions: Any, canvas: Canvas) -> dict[Hashable, Floats]:
    if positions is None:
        weights = content.weights()
        letters = np.array([len(plain(name, _MOST_LETTERS)) for name in content.names])
        points = layout(weights, clusters(weights), letters, canvas)
        return dict(zip(content.names, points, strict=True))
    is_typed = isinstance(positions, Mapping)
    known = positions
    if not is_typed:
        other = GraphContent.of(positions)
        theirs = Canvas.for_nodes(len(other.names))
        scale = canvas.width / theirs.width
        known = {name: scale * xy for name, xy in _places(other, None, theirs).items()}
    if missing := [name for name in content.names if name not in known]:
        raise BnpccError(f"positions lacks {listing(missing)}. Give every variable a place.")
    try:
        points = np.array([known[name] for name in content.names], float).reshape(-1, 2)
    except (TypeError, ValueError):
        points = np.empty((0, 2))
    if len(points) != len(content.names) or not np.isfinite(points).all():
        raise BnpccError("positions must give each variable two finite numbers, x and y.")
    if is_typed:
        span = np.ptp(points, axis=0)
        centred = (points - points.min(axis=0) - span / 2) / np.where(span > 0, span, 1)
        points = (0.5 + 0.85 * centred) * canvas[:2]
    return dict(zip(content.names, points, strict=True))
