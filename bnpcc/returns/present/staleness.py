"""How old each asset's last price is, and so how many periods its next move spans."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats
from bnpcc.data.table.dates import dates_of
from bnpcc.saving.values import State, floats, require

_RECENT = 250  # rows
_CLOSED = 0.05  # share of a weekday's rows with a price, at most


@dataclass(frozen=True, eq=False)
class Staleness:
    """By asset, the rows that it has missed since; by weekday and asset, whether it is closed."""

    missed: Floats
    closed: Bools

    @classmethod
    def before(cls, table: pd.DataFrame, in_time: bool) -> Self:
        """Return the state before these rows, with the closures that their last ones show."""
        dates = dates_of(table) if in_time else None
        seen, closed = (
            table.notna().to_numpy()[-_RECENT:],
            np.zeros((7, table.shape[1]), dtype=bool),
        )
        if dates is not None:
            for day in range(7):
                rows = seen[dates[-_RECENT:].day_of_week == day]
                closed[day] = rows.sum(axis=0) < _CLOSED * len(rows)
        return cls(np.zeros(table.shape[1]), closed)

    def after(self, quoted: Bools, dates: pd.DatetimeIndex | None) -> Self:
        """Take in rows, on each of which an asset has a price or has none."""
        is_open = (
            np.ones(quoted.shape, dtype=bool) if dates is None else ~self.closed[dates.day_of_week]
        )
        is_later = ~np.logical_or.accumulate(quoted[::-1], axis=0)[::-1]
        return replace(
            self, missed=self.missed * ~quoted.any(axis=0) + (is_open & is_later).sum(axis=0)
        )

    def to_state(self) -> State:
        """Return plain values."""
        return {"missed": self.missed.tolist(), "closed": self.closed.astype(int).tolist()}

    @classmethod
    def from_state(cls, state: State, width: int) -> Self:
        """Rebuild and verify."""
        missed = floats(state["missed"], width)
        require(missed.min() >= 0, "a price is from the future")
        return cls(missed, floats(state["closed"], 7, width) > 0)
