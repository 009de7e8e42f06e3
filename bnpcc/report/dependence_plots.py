"""Dependence over time, and today's beside the long run's."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bnpcc._core.errors import BnpccError
from bnpcc.report.style import BLUE, GREY, ORANGE, axes, date_ticks, plain
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.returns.summary import today_and_long_run


def plot_dependence(
    model: ReturnsModel, returns: Any, first: Hashable, second: Hashable, *, ax: Axes | None = None
) -> Axes:
    """Draw two assets' rank correlation on each row, as forecast from the rows before it.

    Parameters
    ----------
    model : ReturnsModel
        The fitted model.
    returns : DataFrame or array
        The rows to follow, with the model's columns.
    first, second : hashable
        The names of the two assets.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    bnpcc.ReturnsModel.dependence : The same figures as a Series.

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc.report import plot_dependence
    >>> returns = bnpcc.demo_returns()[["SPX", "WTI"]][-300:]
    >>> model = bnpcc.ReturnsModel().fit(returns)
    >>> plot_dependence(model, returns, "SPX", "WTI").get_title()
    'SPX and WTI'
    """
    if not isinstance(model, ReturnsModel):
        raise BnpccError(f"model must be a fitted ReturnsModel; got a {type(model).__name__}.")
    series = model.dependence(returns, first, second)
    ax = axes(ax)
    rows = series.index if series.index.dtype.kind in "Miu" else np.arange(len(series))
    ax.plot(rows, series.to_numpy(), color=BLUE, linewidth=0.9)
    ax.axhline(series.mean(), color=GREY, linestyle=":", label=f"mean {series.mean():.2f}")
    ax.plot(rows[-1:], series.iloc[-1], "o", color=ORANGE, label=f"last {series.iloc[-1]:.2f}")
    low, high = ax.get_ylim()
    ax.set(ylabel="rank correlation", ylim=(low - 0.02, high + 0.02 + 0.15 * (high - low)))
    ax.set_title(f"{plain(first, 22)} and {plain(second, 22)}", size=10)
    ax.legend(frameon=False, ncols=2, loc="upper left", borderaxespad=0)
    date_ticks(ax, rows)
    return ax


def plot_today(model: ReturnsModel, *, ax: Axes | None = None) -> Axes:
    """Draw each pair's rank correlation today against that of the long run."""
    pairs = np.triu_indices(len(model.names_), 1)
    ax = axes(ax)
    today, usual = (matrix[pairs] for matrix in today_and_long_run(fitted_of(model)))
    size = float(np.clip(40 / len(today) ** 0.5, 1.2, 5))
    ax.plot(usual, today, "o", color=BLUE, ms=size, alpha=0.6, markeredgewidth=0)
    ax.axline((usual.mean(), usual.mean()), slope=1, color=GREY, linewidth=0.8)
    ax.set(xlabel="long run", ylabel="today")
    ax.set_title("Rank correlation of each pair", size=10)
    return ax
