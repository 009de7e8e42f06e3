"""Which rows a model has seen, so that later rows continue its filter and earlier ones do not."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import whole_number
from bnpcc._core.errors import warn
from bnpcc.data.table.dates import dates_of
from bnpcc.data.table.notes import when
from bnpcc.saving.values import State, floats, require

_MARK_ROWS = 3  # kept from each end, to recognise the data by


@dataclass(frozen=True, eq=False)
class History:
    """The count, dates and outermost values of the rows seen."""

    rows: int
    first: pd.Timestamp | None
    last: pd.Timestamp | None
    head: Floats
    tail: Floats

    @classmethod
    def of(cls, table: pd.DataFrame, ordered: bool) -> "History":
        """Describe the fitted rows."""
        dates, values = dates_of(table) if ordered else None, table.to_numpy()
        first, last = (None, None) if dates is None else (dates[0], dates[-1])
        return cls(len(table), first, last, values[:_MARK_ROWS].copy(), values[-_MARK_ROWS:].copy())

    def extended(self, later: pd.DataFrame) -> "History":
        """Add rows that follow the last one."""
        dates = dates_of(later)
        dated = dates is not None and self.last is not None
        return replace(
            self,
            rows=self.rows + len(later),
            first=self.first if dated else None,
            last=dates[-1] if dated and dates is not None else None,
            tail=np.vstack([self.tail, later.to_numpy()])[-_MARK_ROWS:],
        )

    def count_seen(self, table: pd.DataFrame) -> int:
        """Return how many leading rows of the table are not after the last row seen."""
        dates, values = dates_of(table), table.to_numpy()
        if dates is None or self.last is None:
            return self._count_by_values(values)
        count = int(dates.searchsorted(self.last, side="right"))
        if count and dates[count - 1] == self.last and not _same(values[count - 1], self.tail[-1]):
            warn(
                f"The returns of {when(self.last)} differ from those that the model saw. Check "
                "that this is the same data, in the same units."
            )
        if not count:
            self._warn_of_gap(dates[0])
        return count

    def starts(self, values: Floats) -> bool:
        """Say whether these rows begin with the first fitted row."""
        return _same(values[:_MARK_ROWS], self.head[: len(values)])

    def describe(self) -> str:
        """Give the count and the period."""
        period = "" if self.first is None else f" from {when(self.first)} to {when(self.last)}"
        return f"{self.rows:,} rows{period}"

    def _count_by_values(self, values: Floats) -> int:
        close = np.isclose(values, self.tail[-1], rtol=1e-6, atol=0).all(axis=1)
        for end in np.flatnonzero(close)[::-1] + 1:
            marks = min(int(end), len(self.tail))
            # One matching row of zeros is a coincidence; one of other values is not.
            if _same(values[end - marks : end], self.tail[-marks:]) and self.tail[-marks:].any():
                return int(end)
        begins = self.starts(values) and values[:_MARK_ROWS].any()
        return min(len(values), self.rows) if begins else 0

    def _warn_of_gap(self, following: pd.Timestamp) -> None:
        assert self.first is not None and self.last is not None
        step = (self.last - self.first) / max(self.rows - 1, 1)
        if following - self.last > max(pd.Timedelta(days=6), 1.6 * step):
            warn(
                f"The model's data ends on {when(self.last)} and these rows start on "
                f"{when(following)}. Their first volatilities are stale; add the rows between."
            )

    def to_state(self) -> State:
        """Return plain values."""
        dates = [] if self.first is None else [str(self.first), str(self.last)]
        head, tail = self.head.tolist(), self.tail.tolist()
        return {"rows": self.rows, "dates": dates, "head": head, "tail": tail}

    @classmethod
    def from_state(cls, state: State, columns: int) -> "History":
        """Rebuild and verify."""
        first, last = [pd.Timestamp(str(text)) for text in state["dates"]] or (None, None)
        valid = first is None or (first.tz is None and first <= last)
        require(valid, "the dates are out of order")
        head, tail = (floats(state[key], _MARK_ROWS, columns) for key in ("head", "tail"))
        return cls(whole_number("rows", state["rows"], 1, 10**12), first, last, head, tail)


def _same(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and bool(np.allclose(first, second, rtol=1e-6, atol=1e-300))
