"""What a model knows between two rows."""

from typing import NamedTuple

from bnpcc._core.arrays import Floats
from bnpcc.margins.state import MarginState
from bnpcc.returns.present.history import History
from bnpcc.returns.present.regression import Regression
from bnpcc.returns.present.staleness import Staleness


class ForecastState(NamedTuple):
    """All that the next row's distribution depends on."""

    margins: MarginState
    dependence: Floats


class Present(NamedTuple):
    """What the model knows after the last row; filtering, updates, paths and files pass it on."""

    forecast_state: ForecastState
    before: ForecastState | None  # the outlook on the last row itself, in case that is revised
    history: History
    prices: Floats | None
    regression: Regression | None
    staleness: Staleness
