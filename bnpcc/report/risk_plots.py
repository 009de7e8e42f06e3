"""Scenario fans and backtests."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bnpcc._core.arrays import Seed
from bnpcc._core.checks import draw_count, generator, one_of
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import Scale, amount, level_text, period_name
from bnpcc.report.style import BLUE, GREY, ORANGE, axes, date_ticks
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.returns.scenarios.simulation import Simulation
from bnpcc.risk.backtests.result import Backtest, backtest_scale
from bnpcc.risk.book import book_of

_BANDS = {0.98: 0.15, 0.9: 0.25, 0.5: 0.45}  # each share of the scenarios, and its opacity


def plot_fan(
    model: ReturnsModel,
    weights: Any = "equal",
    *,
    horizon: int = 20,
    n: int = 10_000,
    seed: Seed = 0,
    given: Any = None,
    do: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the quantiles of a portfolio's profit or loss over the periods ahead.

    The bands hold 50%, 90% and 98% of the scenarios, so the lowest edge is the 99% value at risk.

    Parameters
    ----------
    model : ReturnsModel
        A fitted model.
    weights : Portfolio, path, dict, Series or "equal"
        As for `portfolio_risk`. ``{"SPX": 1}`` gives one asset's simple return.
    horizon : int
        The number of periods.
    n : int
        The number of paths.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same picture.
    given : dict, optional
        Values or intervals of the first period's moves, as in `ReturnsModel.sample`.
    do : dict, optional
        Moves that are forced on the first period.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc import report
    >>> from matplotlib.figure import Figure
    >>> model = bnpcc.ReturnsModel().fit(bnpcc.demo_returns()[-400:])
    >>> ax = report.plot_fan(model, {"SPX": 1}, horizon=5, n=1000, ax=Figure().subplots())
    >>> ax.get_xlabel()
    'days ahead'
    """
    if not isinstance(model, ReturnsModel):
        raise BnpccError(f"A fan needs a fitted ReturnsModel; got a {type(model).__name__}.")
    fitted = fitted_of(model)
    simulation = Simulation(fitted, horizon, given=given, do=do)
    book = book_of(weights, fitted)
    days = np.arange(horizon + 1)
    chunks = []
    for paths in simulation.chunks(draw_count(n, horizon), generator(seed)):
        totals = paths.cumsum(axis=1)
        losses = [book.losses(totals[:, day], day + 1) for day in range(horizon)]
        chunks.append(-np.column_stack([np.zeros(len(paths)), *losses]))
    profits = np.vstack(chunks)
    ax = axes(ax)
    for share, alpha in _BANDS.items():
        low, high = np.quantile(profits, [(1 - share) / 2, (1 + share) / 2], axis=0)
        ax.fill_between(days, low, high, color=BLUE, alpha=alpha, linewidth=0, label=f"{share:.0%}")
    ax.plot(days, np.median(profits, axis=0), color="black", linewidth=1, label="median")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _loss_ticks(ax, book.scale(0))
    label = "profit or loss" if book.in_money else "cumulative return"
    if book.in_money and book.currency:
        label += f", {book.currency}"
    period = period_name(fitted.present.history.usual_spacing)
    ax.set(xlabel=f"{period}s ahead", ylabel=label, xlim=(0, horizon))
    _legend_above(ax, columns=4)
    return ax


def plot_backtest(result: Backtest, method: str = "model", *, ax: Axes | None = None) -> Axes:
    """Draw a backtest's losses, one method's value at risk, and its breaches.

    Parameters
    ----------
    result : Backtest
        The result of `backtest`.
    method : str
        A row of the result's ``summary``, such as "model" or "historical".
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bnpcc
    >>> from bnpcc import report
    >>> from matplotlib.figure import Figure
    >>> returns = bnpcc.demo_returns()[["SPX", "WTI"]][-400:]
    >>> result = bnpcc.backtest(returns, days=30, refit_every=30, n=1000, seed=1)
    >>> report.plot_backtest(result, ax=Figure().subplots()).get_ylabel()
    'loss'
    """
    if not isinstance(result, Backtest):
        raise BnpccError(f"result must be that of bnpcc.backtest; got a {type(result).__name__}.")
    one_of("method", method, list(result.summary.index))
    var = result.forecasts[f"{method}_var"]
    loss = result.forecasts["loss"]
    breaches = loss[loss > var]
    ax = axes(ax)
    ax.plot(loss.index, loss, ".", color=GREY, ms=2, label="loss")
    label = f"{level_text(result.level)} VaR, {method}"
    ax.plot(var.index, var, color=BLUE, linewidth=1, label=label)
    label = f"breaches: {len(breaches)}, expected {len(loss) * (1 - result.level):.1f}"
    ax.plot(breaches.index, breaches, "o", color=ORANGE, ms=4, label=label)
    date_ticks(ax, loss.index)
    _loss_ticks(ax, backtest_scale(result))
    ax.set_ylabel("loss")
    _legend_above(ax, columns=3)
    return ax


def _legend_above(ax: Axes, columns: int) -> None:
    """Put the legend outside the axes, where it can cover nothing."""
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, fontsize=9)


def _loss_ticks(ax: Axes, scale: Scale) -> None:
    if not scale.in_money:
        ax.yaxis.set_major_formatter(PercentFormatter(scale.whole))
        return

    def write(value: float, _: float) -> str:
        return amount(value, float(np.ptp(ax.get_ylim())), digits=3)

    ax.yaxis.set_major_formatter(write)
