"""What a model knows between two rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc.margins.state import MarginState
from bnpcc.returns.present.history import History
from bnpcc.returns.present.regression import Regression
from bnpcc.returns.present.staleness import Staleness
from bnpcc.returns.present.trends import Trends


class ForecastState(NamedTuple):
    """All that the next row's distribution depends on."""

    margins: MarginState
    dependence: Floats


class RecentRows(NamedTuple):
    """The last rows, marked to market, and the state before the first of them.

    A late or corrected price is taken in by filtering these rows again from that state. Where an
    asset has no price, its move and its periods are both 0.
    """

    forecast_state: ForecastState
    history: History
    staleness: Staleness
    dates: pd.DatetimeIndex | None
    moves: Floats
    periods: Floats

    @classmethod
    def none_after(cls, present: "Present") -> "RecentRows":
        """Return a record that starts at the present, and has no row yet."""
        empty = np.zeros((0, len(present.staleness.missed)))
        return cls(
            forecast_state=present.forecast_state,
            history=present.history,
            staleness=present.staleness,
            dates=None if present.history.last is None else pd.DatetimeIndex([]),
            moves=empty,
            periods=empty,
        )

    def extended(
        self, dates: pd.DatetimeIndex | None, moves: Floats, periods: Floats
    ) -> "RecentRows":
        """Add later rows. Rows without dates leave the whole record without them."""
        if self.dates is None or dates is None:
            dates = None
        elif len(self.dates):
            dates = pd.DatetimeIndex(self.dates.append(dates))
        return self._replace(
            dates=dates,
            moves=np.vstack([self.moves, moves]),
            periods=np.vstack([self.periods, periods]),
        )


class Present(NamedTuple):
    """What the model knows after the last row; filtering, updates, paths and files pass it on."""

    forecast_state: ForecastState
    before: RecentRows | None  # None if no earlier row can be revised, as after a view
    history: History
    prices: Floats | None
    regression: Regression | None
    staleness: Staleness
    trends: Trends | None  # None if the rows are no time series, and in formats 1 to 3

    @property
    def recent(self) -> RecentRows:
        """The rows that can be revised, which may be none."""
        return RecentRows.none_after(self) if self.before is None else self.before
