"""The summary of forecasts given as arrays, until `bnpcc report` reads them by `read_backtest`."""

import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc.risk.backtests import statistics
from bnpcc.risk.backtests.windows import METHODS


def summarise(losses: Floats, values: Floats, level: float, horizon: int) -> pd.DataFrame:
    """Return a row per method, from VaR and ES shaped (days, methods, 2)."""
    names = [f"{method}_{measure}" for method in METHODS for measure in ("var", "es")]
    forecasts = pd.DataFrame(values.reshape(len(values), -1), columns=names)
    return statistics.summarise(forecasts.assign(loss=losses), level, horizon)
