"""Which rows a model has seen, so that later rows continue its filter and earlier ones do not."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import whole_number
from bnpcc._core.notes import warn
from bnpcc.data.table.dates import dates_of, instants_of
from bnpcc.data.table.notes import when
from bnpcc.saving.values import State, floats, require

_MARK_ROWS = 3  # kept from each end, to recognise the data by
_RECENT = 250  # rows that show on which weekdays the table has one
_NEARBY = 2  # rows by which another time zone's dates may be off


@dataclass(frozen=True, eq=False)
class History:
    """The count, dates and outermost values of the rows seen."""

    rows: int
    first: pd.Timestamp | None
    last: pd.Timestamp | None
    head: Floats
    tail: Floats
    last_instant: pd.Timestamp | None = None  # in UTC, if the rows had a time zone
    weekdays: tuple[int, ...] = ()  # on which a row is due, if rows are daily

    @classmethod
    def of(cls, table: pd.DataFrame, ordered: bool) -> Self:
        """Describe the fitted rows."""
        dates, values = dates_of(table) if ordered else None, table.to_numpy()
        marks = values[:_MARK_ROWS].copy(), values[-_MARK_ROWS:].copy()
        if dates is None:
            return cls(len(table), None, None, *marks)
        return cls(len(table), dates[0], dates[-1], *marks, _last_instant(table), _weekdays(dates))

    def extended(self, later: pd.DataFrame, replaced: int = 0) -> Self:
        """Add rows that follow the last one, or that begin with a new version of it."""
        dates = dates_of(later)
        dated = dates is not None and self.last is not None
        kept = self.tail[: len(self.tail) - replaced]
        return replace(
            self,
            rows=self.rows + len(later) - replaced,
            first=self.first if dated else None,
            last=dates[-1] if dated and dates is not None else None,
            tail=np.vstack([kept, later.to_numpy()])[-_MARK_ROWS:],
            last_instant=_last_instant(later) if dated else None,
        )

    def locate(self, table: pd.DataFrame) -> tuple[int, bool]:
        """Return how many leading rows are not after the last row seen, and if that one differs."""
        dates, values = dates_of(table), table.to_numpy()
        if dates is None or self.last is None:
            return self._count_by_values(values), False
        instants, last = instants_of(table), self.last
        if instants is not None and self.last_instant is not None:
            dates, last = instants.tz_localize(None), self.last_instant
        count = int(dates.searchsorted(last, side="right"))
        is_there = bool(count and dates[count - 1] == last)
        if is_there and same(values[count - 1], self.tail[-1]):
            return count, False
        for end in range(max(count - _NEARBY, 1), min(count + _NEARBY, len(values)) + 1):
            if abs(dates[end - 1] - last) <= pd.Timedelta(days=1) and self._ends_here(values, end):
                warn(
                    f"The model's last row, of {when(self.last)}, is labelled "
                    f"{when(table.index[end - 1])} here, as in another time zone. It is not "
                    "counted twice."
                )
                return end, False
        return count, is_there

    def changed(self, row: pd.Series) -> list[Hashable]:
        """Return the columns in which a version of the last row differs from the one seen."""
        agrees = np.isclose(row.to_numpy(), self.tail[-1], 1e-6, 1e-300, equal_nan=True)
        return list(row.index[~agrees])

    def starts(self, values: Floats) -> bool:
        """Say whether these rows begin with the first fitted row."""
        return same(values[:_MARK_ROWS], self.head[: len(values)])

    def days_between(self, following: pd.Timestamp) -> int:
        """Return how many rows were due after the last one and before this date."""
        assert self.first is not None and self.last is not None
        if self.weekdays:
            mask = [day in self.weekdays for day in range(7)]
            after = (self.last + pd.Timedelta(days=1)).date()
            return max(int(np.busday_count(after, following.date(), weekmask=mask)), 0)
        return round((following - self.last) / self._step) - 1 if self.is_far(following) else 0

    def periods_until(self, following: pd.Timestamp) -> float:
        """Return how many a move to this date spans. A short gap is a closure, as in any table."""
        return 1.0 + self.days_between(following) * self.is_far(following)

    def is_far(self, following: pd.Timestamp) -> bool:
        """Say whether a date lies further after the last one than any holiday explains."""
        return self.last is not None and following - self.last > max(
            pd.Timedelta(days=6), 1.6 * self._step
        )

    def describe(self) -> str:
        """Give the count and the period."""
        period = "" if self.first is None else f" from {when(self.first)} to {when(self.last)}"
        return f"{self.rows:,} rows{period}"

    @property
    def _step(self) -> pd.Timedelta:
        assert self.first is not None and self.last is not None
        return max((self.last - self.first) / max(self.rows - 1, 1), pd.Timedelta(seconds=1))

    def _ends_here(self, values: Floats, end: int) -> bool:
        marks = self.tail[-min(end, len(self.tail)) :]
        # One matching row of zeros is a coincidence; one of other values is not.
        return same(values[end - len(marks) : end], marks) and bool(np.nan_to_num(marks).any())

    def _count_by_values(self, values: Floats) -> int:
        close = np.isclose(values, self.tail[-1], rtol=1e-6, atol=0, equal_nan=True).all(axis=1)
        for end in (np.flatnonzero(close)[::-1] + 1).tolist():
            if self._ends_here(values, end):
                return int(end)
        begins = self.starts(values) and np.nan_to_num(values[:_MARK_ROWS]).any()
        return min(len(values), self.rows) if begins else 0

    def to_state(self) -> State:
        """Return plain values."""
        dates = [str(x) for x in (self.first, self.last, self.last_instant) if x is not None]
        head, tail = (np.where(np.isnan(x), None, x).tolist() for x in (self.head, self.tail))  # type: ignore[call-overload]
        return {
            "rows": self.rows,
            "dates": dates,
            "head": head,
            "tail": tail,
            "weekdays": self.weekdays,
        }

    @classmethod
    def from_state(cls, state: State, columns: int) -> Self:
        """Rebuild and verify."""
        dates = [pd.Timestamp(str(text)) for text in state["dates"]]
        valid = (
            len(dates) in (2, 3)
            and all(x.tz is None and x == x for x in dates)
            and dates[0] <= dates[1]
        )
        require(valid or not dates, "the dates are out of order")
        first, last, instant = [*dates, None, None, None][:3]
        head, tail = (_with_gaps(state[key], columns) for key in ("head", "tail"))
        weekdays = tuple(whole_number("weekday", x, 0, 6) for x in state["weekdays"])
        return cls(
            whole_number("rows", state["rows"], 1, 10**12),
            first,
            last,
            head,
            tail,
            instant,
            weekdays,
        )


def same(first: Floats, second: Floats) -> bool:
    """Say whether two sets of rows agree, gaps too, as far as files keep digits."""
    close = first.shape == second.shape and np.allclose(first, second, 1e-6, 1e-300, equal_nan=True)
    return bool(close)


def _with_gaps(rows: list[list[float | None]], columns: int) -> Floats:
    values = np.array(rows, dtype=float)
    floats(np.where(np.isnan(values), 0, values), _MARK_ROWS, columns)
    return values


def _last_instant(table: pd.DataFrame) -> pd.Timestamp | None:
    instants = instants_of(table)
    return None if instants is None else instants[-1].tz_localize(None)


def _weekdays(dates: pd.DatetimeIndex) -> tuple[int, ...]:
    recent = dates[-_RECENT:]
    if not pd.Timedelta(hours=20) < (recent[1:] - recent[:-1]).median() < pd.Timedelta(hours=28):
        return ()
    counts = np.bincount(recent.day_of_week, minlength=7)
    return tuple(np.flatnonzero(counts > counts.max() / 2).tolist())
