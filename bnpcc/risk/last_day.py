"""How a model's last row stood against the forecast made the day before."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.figures import Scale, level_text, percent
from bnpcc.data.table.notes import listed, when
from bnpcc.data.table.units import to_simple
from bnpcc.margins.estimation.record import next_volatility
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.returns.scenarios.simulation import Simulation
from bnpcc.risk.measures import var_and_es
from bnpcc.risk.weights import match_weights

REFIT_ROWS = 50  # as the backtest refits by default
_LEVEL, _DRAWS, _LISTED = 0.99, 20_000, 3


@dataclass(frozen=True)
class LastDay:
    """The loss of the holdings that had a return, and their forecast.

    `share_worse` is the forecast's probability of a larger loss. `moves` holds each asset's
    `return` and its distance from the forecast in `volatilities`, the furthest first.
    """

    date: pd.Timestamp | None
    loss: float
    var: float
    level: float
    breached: bool
    share_worse: float
    moves: pd.DataFrame
    without_return: list[Any]


def judge_last_day(model: ReturnsModel, weights: Any) -> tuple[LastDay | None, list[str]]:
    """Return the verdict, if a holding has both a return and a forecast, and say it in words."""
    fitted = fitted_of(model)
    now, vector = fitted.present, match_weights(weights, fitted.names, fitted.left_out)[0]
    row = now.history.tail[-1]
    held = np.flatnonzero((vector != 0) & ~np.isnan(row))
    if now.before is None or not len(held):
        return None, [
            "No holding has a one-period return on the last row to set beside a forecast."
        ]
    before = fitted.rewound(1).present.forecast_state
    simulation = Simulation(replace(fitted, present=now._replace(forecast_state=before)))
    draws = np.vstack([x[:, 0] for x in simulation.chunks(_DRAWS, np.random.default_rng(0))])
    losses = -to_simple(draws[:, held], fitted.units) @ vector[held]
    loss = -float(to_simple(row[held], fitted.units) @ vector[held])
    sizes = (row - draws.mean(axis=0)) / next_volatility(fitted.margins, before.margins)
    moves = pd.DataFrame({"return": row, "volatilities": sizes}, fitted.names).dropna()
    var = var_and_es(losses, _LEVEL)[0]
    day = LastDay(
        *(now.history.last, loss, var, _LEVEL, loss > var, float(np.mean(losses > loss))),
        moves.sort_values("volatilities", key=abs, ascending=False).rename_axis("asset"),
        [fitted.names[i] for i in np.flatnonzero((vector != 0) & np.isnan(row))],
    )
    return day, _lines(day, Scale.of(fitted.units, np.abs(vector).sum(), var))


def rows_since_fit(model: ReturnsModel) -> int:
    """Return how many rows were taken in without a refit."""
    return int(fitted_of(model).present.history.rows - model.network_.n_rows_)


def refit_line(model: ReturnsModel) -> str:
    """Say when a refit is due."""
    later = rows_since_fit(model)
    due = "now" if later >= REFIT_ROWS else f"after {REFIT_ROWS - later} more"
    return f"Rows taken in since the fit: {later:,}. A refit is due {due}."


def _lines(day: LastDay, scale: Scale) -> list[str]:
    date = "the last row" if day.date is None else when(day.date)
    moves = ", ".join(
        f"{name} {scale.move(move)} ({size:+.1f} volatilities)"
        for name, move, size in day.moves[:_LISTED].itertuples()
    )
    absent = f" Holdings with no return, left out of both: {listed(day.without_return)}."
    return [
        f"On {date} the portfolio {'lost' if day.loss > 0 else 'gained'} "
        f"{scale.loss(abs(day.loss))}, against a forecast {level_text(day.level)} VaR of "
        f"{scale.loss(day.var)}: {'A BREACH' if day.breached else 'no breach'}. "
        f"{percent(day.share_worse, 1)} of the forecast's scenarios were worse."
        + absent
        * bool(day.without_return),
        f"Furthest from the forecast: {moves}.",
    ]
