"""The lines of a graph's picture, and the legend that explains them."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.legend_handler import HandlerPatch
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrow, Patch
from matplotlib.text import Text

from bnpcc._core.arrays import Floats
from bnpcc.report.graph_content import DrawnArc, GraphContent
from bnpcc.report.style import BLUE, ORANGE

INK = "#1f2937"
PURPLE = "#7b3294"
_DASHES = (0, (4, 2))
_DOTS = (0, (1, 1))
_BEND = 0.25


class Measurer(Artist):
    """Sizes the labels' boxes before the arcs, which end at them but lie beneath, are drawn."""

    zorder = 0

    def __init__(self, labels: list[Text]) -> None:
        super().__init__()
        self._labels = labels
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        """Measure; nothing is drawn."""
        for label in self._labels:
            label.update_bbox_position_size(renderer)


def line_width(strength: float, widest: float, font: float) -> float:
    """Return points, in step with the font so that small pictures stay clear."""
    return font * (0.15 if np.isnan(strength) else 0.04 + 0.5 * abs(strength) / widest)


def link_colour(link: DrawnArc) -> tuple[float, float, float]:
    """Return the sign's colour, paler for an arc that comes and goes."""
    shade = 1 if np.isnan(link.stability) else 0.15 + 0.85 * np.clip(link.stability, 0, 1) ** 2
    red, green, blue = 1 - shade * (1 - np.array(to_rgb(ORANGE if link.strength < 0 else BLUE)))
    return red, green, blue


def draw_link(
    ax: Axes,
    labels: dict[Hashable, Text],
    link: DrawnArc,
    *,
    width: float,
    colour: Any,
    font: float,
    is_lag: bool = False,
) -> None:
    """Join two labels; the line has a head only if its direction is identified."""
    tail = labels[link.parent]
    head = labels[link.child]
    style = {"color": colour, "linewidth": width, "joinstyle": "miter", "capstyle": "butt"}
    style |= {"arrowstyle": "-", "shrinkA": 0, "shrinkB": 0, "patchA": tail.get_bbox_patch()}
    if link.identified:
        style |= {"arrowstyle": "-|>", "mutation_scale": 1.3 * font + width, "shrinkB": 1}
        style |= {"patchB": head.get_bbox_patch()}
    else:  # square ends would show beside the boxes
        del style["patchA"]
    if link.added:
        style["linestyle"] = _DOTS
    if is_lag:
        style |= {"linestyle": _DASHES, "connectionstyle": f"arc3,rad={_BEND}"}
    arrow = ax.annotate("", head.get_position(), tail.get_position(), arrowprops=style)
    arrow.set(zorder=3 if link.identified else 2, in_layout=False)


def write_lags(ax: Axes, tail: Floats, head: Floats, link: DrawnArc, font: float) -> None:
    """Write on the middle of a lag's curve how many rows back it reaches."""
    across, up = head - tail
    x, y = (tail + head) / 2 + _BEND / 2 * np.array([up, -across])
    box = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none"}
    label = ax.text(x, y, ", ".join(map(str, link.lags)), size=0.8 * font, bbox=box, zorder=4)
    label.set(ha="center", va="center", color=PURPLE)


def _legend_arrow(width: float, height: float, **_: Any) -> FancyArrow:
    head: dict[str, Any] = {"head_width": 0.8 * height, "head_length": height}
    return FancyArrow(0, height / 2, width, 0, width=0.4, length_includes_head=True, **head)


def add_legend(
    ax: Axes,
    content: GraphContent,
    shown: list[DrawnArc],
    *,
    widest: float,
    font: float,
    columns: int,
) -> None:
    """Explain, under the picture, the marks that it uses."""

    def line(label: str, strength: float = np.nan, stability: float = np.nan) -> Line2D:
        colour = link_colour(DrawnArc("", "", strength, stability))
        width = line_width(strength, widest, font)
        return Line2D([], [], color=colour, lw=width, label=label, solid_capstyle="butt")

    keys: list[Artist] = []
    strengths = [link.strength for link in shown if not np.isnan(link.strength)]
    if strengths:
        ends = [max(strengths), min(strengths)]
        keys += [line(f"{content.measure} {x:.2f}", x) for x in dict.fromkeys(ends)]
    if any(not np.isnan(link.stability) for link in shown):
        keys += [line(f"in {x:.0%} of resamples", 0.5 * widest, x) for x in (1, 0.5)]
    if any(link.identified for link in shown):
        keys.append(FancyArrow(0, 0, 1, 0, color=BLUE, label="direction identified"))
    if not all(link.identified for link in shown):
        keys.append(line("no arrowhead: direction unknown"))
    if any(link.added for link in shown):
        keys.append(Line2D([], [], color=BLUE, lw=2, ls=_DOTS, label="added: PC had missed it"))
    if content.lags:
        label = "from so many rows before" if content.has_long_lags else "from the day before"
        keys.append(Line2D([], [], color=PURPLE, lw=1, ls=_DASHES, label=label))
    if content.factors:
        keys.append(Patch(color=INK, label="factor: all others load on it"))
    if keys:
        ax.legend(
            handles=keys,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=min(columns, math.ceil(len(keys) / 2)),
            frameon=False,
            fontsize=8.5,
            handler_map={FancyArrow: HandlerPatch(_legend_arrow)},
            labelcolor=INK,
        )
