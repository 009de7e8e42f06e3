"""How old each asset's last price is, and so how many periods its next move spans."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats
from bnpcc.data.table.dates import dates_of
from bnpcc.returns.present.defaults import CALENDAR_ROWS, CLOSED_SHARE
from bnpcc.saving.values import State, floats, require


@dataclass(frozen=True, eq=False)
class Staleness:
    """The periods that each asset has missed since its last price.

    `closed` says, by weekday and asset, when no price is due. A weekend is then no missed period
    for a stock beside a coin that trades every day.
    """

    missed: Floats
    closed: Bools

    @classmethod
    def before(cls, table: pd.DataFrame, in_time: bool) -> Self:
        """Return the state before these rows, with the closures that their last ones show."""
        closed = np.zeros((7, table.shape[1]), dtype=bool)
        dates = dates_of(table) if in_time else None
        if dates is not None:
            dates = dates[-CALENDAR_ROWS:]
            seen = table.notna().to_numpy()[-CALENDAR_ROWS:]
            # In weekly or slower rows no weekday is special.
            if (dates[1:] - dates[:-1]).median() < pd.Timedelta(days=3):
                for day in range(7):
                    rows = seen[dates.day_of_week == day]
                    closed[day] = rows.sum(axis=0) <= CLOSED_SHARE * len(rows)
        return cls(np.zeros(table.shape[1]), closed)

    def missed_after(self, priced: Bools, dates: pd.DatetimeIndex | None) -> Floats:
        """Return the periods that each asset has missed after each of these rows."""
        is_missed = ~priced
        if dates is not None:
            is_missed &= ~self.closed[dates.day_of_week]
        totals = self.missed + is_missed.cumsum(axis=0)
        return np.asarray(totals - np.maximum.accumulate(np.where(priced, totals, 0), axis=0))

    def after(self, priced: Bools, dates: pd.DatetimeIndex | None) -> Self:
        """Take in rows, on each of which an asset has a price or has none."""
        if not len(priced):
            return self
        return replace(self, missed=self.missed_after(priced, dates)[-1])

    def to_state(self) -> State:
        """Return plain values."""
        return {"missed": self.missed.tolist(), "closed": self.closed.astype(int).tolist()}

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""
        missed = floats(state["missed"], width)
        require(missed.min() >= 0, "a price is from the future")
        return cls(missed, floats(state["closed"], 7, width) > 0)
