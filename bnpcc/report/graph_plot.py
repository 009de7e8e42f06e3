"""The DAG: width is strength, shade is stability, and only identified arcs have heads."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import listing, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc.report.graph_content import GraphContent, Link
from bnpcc.report.graph_layout import Canvas, clusters, layout
from bnpcc.report.graph_strokes import (
    INK,
    PURPLE,
    Measurer,
    add_legend,
    draw_link,
    line_width,
    link_colour,
)
from bnpcc.report.style import GREY, axes, plain
from bnpcc.saving.output import atomic_path

_MOST_NUMBERS, _MOST_LETTERS, _MOST_LAGS = 12, 16, 20
_TINTS = (
    *("#dbe9f6", "#fde8c8", "#d9f0d3", "#f9dbe3", "#e6dff4", "#fbf6c4"),
    *("#cdeeea", "#ecdccf", "#e4e6ea", "#e6f2b8", "#ffd9c7", "#cfd8fa"),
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

    Width is strength, blue if positive and orange if negative. Shade is stability. Only
    identified arcs have heads. Arcs from the day before are dashed.

    Parameters
    ----------
    model : fitted model or networkx.DiGraph
        A graph's arcs may have `strength`, `stability` and `identified`.
    max_arcs : int, optional
        Draw only this many, the strongest. By default all, unless the graph is dense.
    frequencies : DataFrame, optional
        From `arc_frequencies`; its `adjacency` is the stability.
    positions : model, graph, or dict from names to (x, y), optional
        Place the variables as in that other picture, or there.
    """
    content = GraphContent.of(model, frequencies)
    shown = content.usual_links
    if max_arcs is not None:
        most = whole_number("max_arcs", max_arcs)
        shown = shown if all(np.isnan(x.strength) for x in shown) else content.links[:most]
    lags = content.lags[: max(_MOST_LAGS, len(content.names) // 2)]
    canvas, groups = Canvas.for_nodes(len(content.names)), clusters(content.weights())
    places = _places(content, positions, canvas)
    is_new, ax = ax is None, axes(ax)
    if is_new:
        ax.figure.set_size_inches(figure_size(len(content.names)))  # type: ignore[union-attr]
    width, height = ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
    zoom = 1 if is_new else min(1.25 * width / canvas.width, 1.15 * height / canvas.height, 1)
    font = canvas.font * zoom
    labels = {}
    for name, group in zip(content.names, groups, strict=True):
        fill = _TINTS[group] if 0 <= group < len(_TINTS) and groups.max() else "white"
        fill, ink = (INK, "white") if name in content.factors else (fill, INK)
        box = {"boxstyle": "round,pad=0.3", "fc": fill, "ec": GREY, "lw": font / 16}
        (x, y), text = places[name], plain(name, _MOST_LETTERS)
        labels[name] = ax.text(x, y, text, size=font, color=ink, bbox=box, zorder=5)
        labels[name].set(ha="center", va="center_baseline")
    ax.add_artist(Measurer(list(labels.values())))
    widest = max([abs(x.strength) for x in content.links if not np.isnan(x.strength)] + [0.3])
    for link in reversed(shown):
        draw_link(
            ax, labels, link, line_width(link.strength, widest, font), link_colour(link), font
        )
        if len(shown) <= _MOST_NUMBERS and not np.isnan(link.strength):
            x, y = (places[link.parent] + places[link.child]) / 2
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none"}
            number = ax.text(x, y, f"{link.strength:z.2f}", size=0.8 * font, bbox=box, zorder=4)
            number.set(ha="center", va="center", color=INK)
    for link in lags:
        curve = {"linestyle": (0, (4, 2)), "connectionstyle": "arc3,rad=0.25"}
        draw_link(ax, labels, link, font / 10, PURPLE, font, **curve)
    ax.set_title(_title(content, shown, lags), size=11, color=INK)
    top = max([canvas.height, *(y + 0.1 for _, y in places.values())])
    ax.set(xlim=(0, canvas.width), ylim=(0, top))
    ax.set_axis_off()
    add_legend(ax, content, shown, widest, font, columns=max(int(width / 2.1), 1))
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


def _title(content: GraphContent, shown: list[Link], lags: list[Link]) -> str:
    parts = ["given the market"] * content.is_given_market
    if len(shown) < len(content.links):
        is_top = shown == content.links[: len(shown)]
        kind = "strongest of" if is_top else "main links among"
        parts.append(f"the {len(shown)} {kind} {len(content.links):,} arcs")
    if len(lags) < len(content.lags):
        parts.append(f"the {len(lags)} strongest of {len(content.lags):,} lags")
    return ", ".join(parts).capitalize()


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
