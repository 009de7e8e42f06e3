"""The desk's own record: the forecasts that each morning's update held against the next prices."""

import os
from functools import partial

import pandas as pd

from bnpcc._core.display import bullets
from bnpcc._core.figures import Scale, counted
from bnpcc.data.table.notes import when
from bnpcc.report.markup import block, formatted, heading, picture, subheading, table, text
from bnpcc.report.risk_plots import plot_backtest
from bnpcc.risk.backtests.result import Backtest, backtest_parts, backtest_verdict
from bnpcc.risk.ledger.record import ledger_scale, read_ledger

_TITLE = "The daily record"
_LAST_DAYS = 10
_FEWEST_TESTED = 20  # days; fewer say nothing of a rate of 1%


def ledger_section(path: str | os.PathLike[str], as_of: pd.Timestamp | None) -> list[str]:
    """Show a ledger's tests, its picture, and its last days and breaches."""
    days = read_ledger(path)
    if days.empty:
        return [heading(_TITLE), text("The ledger has no day yet.")]
    scale = ledger_scale(days)
    lead = (
        f"The ledger holds {counted(len(days), 'day')}, each with the positions held on it and "
        f"the forecast from the day before. Figures are {scale.meaning}."
    )
    if as_of is not None and days.index[-1] != as_of:
        lead += f" It ends on {when(days.index[-1])}, and the model's data on {when(as_of)}."
    parts = [block(heading(_TITLE), text(lead)), *_tests(days, scale)]
    parts.append(block(subheading("The last days"), table(_cells(days[-_LAST_DAYS:], scale))))
    earlier = days[:-_LAST_DAYS]
    if earlier["breached"].any():
        breaches = earlier[earlier["breached"]]
        parts.append(block(subheading("Earlier breaches"), table(_cells(breaches, scale))))
    sources = days["largest_losses"][days["breached"] & (days["largest_losses"] != "")]
    if len(sources):
        lines = bullets(f"{when(date)}: {losses}." for date, losses in sources.items())
        parts.append(block(subheading("The largest losses of each breach"), lines))
    return parts


def _tests(days: pd.DataFrame, scale: Scale) -> list[str]:
    # A day on which no holding has a price can be no breach, and would flatter the record.
    priced = days[days["share_worse"].notna()]
    if len(priced) < _FEWEST_TESTED:
        return [text(f"Its forecasts are tested once it has {_FEWEST_TESTED} days with a price.")]
    forecasts = priced[["loss", "var", "es"]].set_axis(["loss", "model_var", "model_es"], axis=1)
    result = Backtest.from_forecasts(
        forecasts,
        float(priced["level"].iloc[-1]),
        units=scale.units,
        in_money=scale.in_money,
        currency=scale.currency,
    )
    lead, cells = backtest_parts(result, scale)
    chart = picture("Daily losses and VaR", [partial(plot_backtest, result)], (8, 2.8))
    return [block(text(backtest_verdict(result)), chart), block(text(lead), table(cells))]


def _cells(days: pd.DataFrame, scale: Scale) -> pd.DataFrame:
    shown = days.assign(profit=-days["loss"]).set_axis(list(map(when, days.index)))
    columns = {
        "profit": ("profit or loss", scale.loss),
        "var": ("VaR", scale.loss),
        "breached": ("breach", lambda breached: "yes" if breached else ""),
        "var_change": ("change in VaR", scale.loss),
        "from_market": ("from the market", scale.loss),
        "from_positions": ("from the positions", scale.loss),
    }
    return formatted(shown, "day", columns)
