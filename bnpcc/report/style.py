"""What the pictures share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from bnpcc._core.checks import printable
from bnpcc._core.errors import BnpccError
from bnpcc.network.model import CopulaNetwork

BLUE = "#1f5fa8"
ORANGE = "#c8551b"
GREY = "#6b7280"


def axes(ax: Axes | None) -> Axes:
    """Return the caller's axes, or new ones."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise BnpccError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def date_ticks(ax: Axes, rows: Any) -> None:
    """Label the horizontal axis briefly, if the rows are dates."""
    if rows.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]


def plain(name: Any, most: int = 60) -> str:
    """Return a name as text that matplotlib will not read as mathematics."""
    text = printable(str(name)).replace("\n", " ")
    return (text if len(text) <= most else f"{text[: most - 1]}…").replace("$", r"\$")


def network_of(model: Any) -> CopulaNetwork:
    """Return the fitted network that a model is or holds."""
    network = getattr(model, "network_", model)
    if not (isinstance(network, CopulaNetwork) and hasattr(network, "pairs_")):
        raise BnpccError(f"model must be or hold a fitted CopulaNetwork; got {model!r}.")
    return network
