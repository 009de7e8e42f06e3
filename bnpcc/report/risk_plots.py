"""Scenario fans and backtests."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bnpcc._core.arrays import Seed
from bnpcc._core.checks import draw_count, generator, one_of
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import Scale, amount
from bnpcc.data.table.units import to_simple
from bnpcc.report.style import BLUE, GREY, ORANGE, axes, date_ticks
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.returns.scenarios.simulation import Simulation
from bnpcc.risk.backtests.result import Backtest, backtest_scale
from bnpcc.risk.weights import match_weights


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
    """Draw quantiles of a portfolio's result over time; ``{"SPX": 1}`` gives one asset's."""
    if not isinstance(model, ReturnsModel):
        raise BnpccError(f"A fan needs a fitted ReturnsModel; got a {type(model).__name__}.")
    simulation = Simulation(fitted_of(model), horizon, given=given, do=do)
    vector, _ = match_weights(weights, model.names_, model.left_out_)
    chunks = simulation.chunks(draw_count(n, horizon), generator(seed))
    paths = np.vstack([to_simple(x.cumsum(axis=1), model.units_) @ vector for x in chunks])
    paths, days, ax = np.pad(paths, ((0, 0), (1, 0))), np.arange(horizon + 1), axes(ax)
    for share, alpha in ((0.98, 0.15), (0.9, 0.25), (0.5, 0.45)):
        low, high = np.quantile(paths, [(1 - share) / 2, (1 + share) / 2], axis=0)
        ax.fill_between(days, low, high, color=BLUE, alpha=alpha, linewidth=0, label=f"{share:.0%}")
    ax.plot(days, np.median(paths, axis=0), color="black", linewidth=1, label="median")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    scale = Scale.of(model.units_, np.abs(vector).sum(), 0)
    _loss_ticks(ax, scale)
    label = "profit or loss" if scale.in_money else "cumulative return"
    ax.set(xlabel="periods ahead", ylabel=label, xlim=(0, horizon))
    ax.legend(frameon=False, loc="lower left", ncols=2, fontsize=9)
    return ax


def plot_backtest(result: Backtest, method: str = "model", *, ax: Axes | None = None) -> Axes:
    """Draw the daily losses, one method's value at risk and its breaches."""
    var = result.forecasts[f"{one_of('method', method, list(result.summary.index))}_var"]
    ax, loss = axes(ax), result.forecasts["loss"]
    breaches = loss[loss > var]
    ax.plot(loss.index, loss, ".", color=GREY, ms=2, label="loss")
    ax.plot(var.index, var, color=BLUE, linewidth=1, label=f"{result.level * 100:g}% VaR, {method}")
    label = f"breaches: {len(breaches)}, expected {len(loss) * (1 - result.level):.1f}"
    ax.plot(breaches.index, breaches, "o", color=ORANGE, ms=4, label=label)
    date_ticks(ax, loss.index)
    _loss_ticks(ax, backtest_scale(result))
    ax.set_ylabel("loss")
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, fontsize=9)
    return ax


def _loss_ticks(ax: Axes, scale: Scale) -> None:
    if not scale.in_money:
        ax.yaxis.set_major_formatter(PercentFormatter(scale.whole))
        return

    def write(value: float, _: float) -> str:
        return amount(value / scale.whole, float(np.ptp(ax.get_ylim())) / scale.whole, digits=3)

    ax.yaxis.set_major_formatter(write)
