"""European options, valued by Black and Scholes (1973).

With S the underlying, K the strike, r the rate, v the volatility and t the calendar days to expiry
over 365, and with w = 1 for a call and -1 for a put, the value is

    w S N(w d) - w K exp(-r t) N(w (d - v sqrt(t))),
    d = (log(S / K) + r t) / (v sqrt(t)) + v sqrt(t) / 2.

At and after the expiry it is max(w (S - K), 0).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc.returns.present.history import History

_DAYS_PER_YEAR = 365
_WEEKDAYS = (0, 1, 2, 3, 4)


class Calendar(NamedTuple):
    """Today and any later rows' dates. Past those, rows fall on the weekdays or at the spacing."""

    dates: pd.DatetimeIndex
    weekdays: tuple[int, ...] = _WEEKDAYS
    spacing: pd.Timedelta | None = None

    @classmethod
    def after(cls, history: History) -> Self | None:
        """Return the calendar from a model's last row on, if its rows have dates."""
        if history.last is None:
            return None
        today = pd.DatetimeIndex([history.last])
        if history.weekdays:
            return cls(today, history.weekdays)
        return cls(today, spacing=history.usual_spacing)

    def date(self, periods: int) -> pd.Timestamp:
        """Return the date so many periods from today."""
        beyond = periods + 1 - len(self.dates)
        if beyond <= 0:
            return self.dates[periods]
        if self.spacing is not None:
            return self.dates[-1] + beyond * self.spacing
        mask = [day in self.weekdays for day in range(7)]
        return pd.Timestamp(np.busday_offset(self.dates[-1].date(), beyond, "backward", mask))


@dataclass(frozen=True)
class EuropeanOption:
    """An option on a column. Its volatility is a number per year, or else a column in percent."""

    is_call: bool
    underlying: int
    strike: float
    expiry: pd.Timestamp
    rate: float
    volatility: float | None
    volatility_column: int | None

    @property
    def columns(self) -> list[int]:
        """The columns that the value depends on."""
        return [x for x in (self.underlying, self.volatility_column) if x is not None]

    def value(self, levels: Floats, date: pd.Timestamp) -> Floats:
        """Return the value on a date, in each row of levels."""
        from scipy.special import ndtr

        years = max((self.expiry - date.normalize()).days, 0) / _DAYS_PER_YEAR
        sign = 1.0 if self.is_call else -1.0
        spot = levels[:, self.underlying]
        strike = self.strike * np.exp(-self.rate * years)
        column = self.volatility_column
        volatility = self.volatility if column is None else levels[:, column] / 100
        spread = np.asarray(volatility) * np.sqrt(years)
        with np.errstate(divide="ignore", invalid="ignore"):  # where the spread is 0
            d = np.log(spot / strike) / spread + spread / 2
            value = sign * (spot * ndtr(sign * d) - strike * ndtr(sign * (d - spread)))
        return np.asarray(np.where(spread <= 0, np.maximum(sign * (spot - strike), 0), value))
