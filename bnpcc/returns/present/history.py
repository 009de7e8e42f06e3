"""Which rows a model has seen, so that later rows continue its filter and earlier ones do not."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.checks import number, whole_number
from bnpcc._core.notes import Note, warn
from bnpcc.data.table.dates import dates_of, instants_of
from bnpcc.data.table.notes import when
from bnpcc.returns.present.defaults import CALENDAR_ROWS, LONGEST_CLOSURE, USUAL_CLOSURE
from bnpcc.saving.values import State, floats, require

_MARK_ROWS = 3  # kept from each end, to recognise the data by
_NEARBY = 2  # rows by which another time zone's dates may be off
_DAY = pd.Timedelta(days=1)
_LONG_WEEKEND = pd.Timedelta(days=6)  # from the last day before it to the first day after it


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
    longest_closure: int = 0  # the most weekdays that the fitted rows skip for a holiday
    spacing: pd.Timedelta | None = None  # the median time between two fitted rows

    @classmethod
    def of(cls, table: pd.DataFrame, ordered: bool) -> Self:
        """Describe the fitted rows."""
        values = table.to_numpy()
        head = values[:_MARK_ROWS].copy()
        tail = values[-_MARK_ROWS:].copy()
        dates = dates_of(table) if ordered else None
        if dates is None:
            return cls(len(table), first=None, last=None, head=head, tail=tail)
        recent = dates[-CALENDAR_ROWS:]
        spacing = (recent[1:] - recent[:-1]).median()
        weekdays = _weekdays(recent) if _is_a_day(spacing) else ()
        return cls(
            rows=len(table),
            first=dates[0],
            last=dates[-1],
            head=head,
            tail=tail,
            last_instant=_last_instant(table),
            weekdays=weekdays,
            longest_closure=_longest_closure(weekdays, dates),
            spacing=spacing,
        )

    def extended(self, later: pd.DataFrame, dates: pd.DatetimeIndex | None) -> Self:
        """Add rows that follow the last one. Rows without `dates` leave the history without."""
        tail = np.vstack([self.tail, later.to_numpy()])[-_MARK_ROWS:]
        longer = replace(self, rows=self.rows + len(later), tail=tail)
        if dates is None or self.last is None:
            return replace(longer, first=None, last=None, last_instant=None)
        return replace(longer, last=dates[-1], last_instant=_last_instant(later))

    def cut(self, rows: int, last: pd.Timestamp | None, values: Floats) -> Self:
        """Return the history of just the first `rows`, which end on that date in those values."""
        tail = values[-_MARK_ROWS:].copy()
        return replace(self, rows=rows, last=last, tail=tail, last_instant=None)

    def locate(self, table: pd.DataFrame) -> tuple[int, bool]:
        """Return how many leading rows are not after the last row seen, and if that one differs."""
        dates = dates_of(table)
        values = table.to_numpy()
        if dates is None or self.last is None:
            return self._count_by_values(values), False
        last = self.last
        instants = instants_of(table)
        if instants is not None and self.last_instant is not None:
            dates = instants.tz_localize(None)
            last = self.last_instant
        count = int(dates.searchsorted(last, side="right"))
        is_there = bool(count and dates[count - 1] == last)
        if is_there and same(values[count - 1], self.tail[-1]):
            return count, False
        for end in range(max(count - _NEARBY, 1), min(count + _NEARBY, len(values)) + 1):
            if abs(dates[end - 1] - last) <= _DAY and self._ends_here(values, end):
                text = (
                    f"The model's last row, of {when(self.last)}, is labelled "
                    f"{when(table.index[end - 1])} here, as in another time zone. It is not "
                    "counted twice."
                )
                warn(Note(text, "update.shifted_dates", dates=[table.index[end - 1]]))
                return end, False
        return count, is_there

    def changed(self, row: pd.Series) -> list[Hashable]:
        """Return the columns in which a version of the last row differs from the one seen."""
        agrees = np.isclose(row.to_numpy(), self.tail[-1], 1e-6, 1e-300, equal_nan=True)
        return list(row.index[~agrees])

    def starts(self, values: Floats) -> bool:
        """Say whether these rows begin with the first fitted row."""
        return same(values[:_MARK_ROWS], self.head[: len(values)])

    def skipped(self, dates: pd.DatetimeIndex) -> Ints:
        """Return how many rows were due before each of these later dates, and are not there."""
        assert self.last is not None
        dates = dates.insert(0, self.last)
        if self.weekdays:
            return _days_due(self.weekdays, dates)
        gaps = dates[1:] - dates[:-1]
        counts = np.rint(gaps / self._step).astype(np.int64) - 1
        return np.where(gaps > self._far, counts, 0)

    def periods_until(self, dates: pd.DatetimeIndex) -> Ints:
        """Return the periods that each of these later rows spans; a closure is one period."""
        assert self.last is not None
        skipped = self.skipped(dates)
        gaps = dates - dates.insert(0, self.last)[:-1]
        return 1 + np.where((gaps > self._far) & ~self.is_closure(skipped), skipped, 0)

    def is_closure(self, skipped: Ints) -> Bools:
        """Say whether a holiday explains so many skipped rows, as far as the fitted rows tell."""
        longest = max(self.longest_closure, USUAL_CLOSURE) if self.weekdays else 0
        return skipped <= longest

    def is_far(self, following: pd.Timestamp) -> bool:
        """Say whether a date lies further after the last one than a holiday usually explains."""
        return self.last is not None and following - self.last > self._far

    @property
    def usual_spacing(self) -> pd.Timedelta | None:
        """The time between two rows, if that is known. Formats 1 and 2 did not keep it."""
        if self.last is None:
            return None
        if self.spacing is not None:
            return self.spacing
        if self.weekdays:
            return _DAY
        return self._step if self._step > _LONG_WEEKEND else None

    def describe(self) -> str:
        """Give the count and the period."""
        period = "" if self.first is None else f" from {when(self.first)} to {when(self.last)}"
        return f"{self.rows:,} rows{period}"

    @property
    def _step(self) -> pd.Timedelta:
        """The mean time from one row to the next, nights and weekends included."""
        assert self.first is not None and self.last is not None
        return max((self.last - self.first) / max(self.rows - 1, 1), pd.Timedelta(seconds=1))

    @property
    def _far(self) -> pd.Timedelta:
        return max(_LONG_WEEKEND, 1.6 * self._step)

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
        return {
            "rows": self.rows,
            "dates": dates,
            "head": _with_nulls(self.head),
            "tail": _with_nulls(self.tail),
            "weekdays": self.weekdays,
            "longest_closure": self.longest_closure,
            "spacing": None if self.spacing is None else self.spacing.total_seconds(),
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
        spacing = state.get("spacing")
        if spacing is not None:
            spacing = pd.Timedelta(seconds=number("spacing", spacing, -1, 9e9))
        return cls(
            rows=whole_number("rows", state["rows"], 1, 10**12),
            first=first,
            last=last,
            head=_with_gaps(state["head"], columns),
            tail=_with_gaps(state["tail"], columns),
            last_instant=instant,
            weekdays=tuple(whole_number("weekday", x, 0, 6) for x in state["weekdays"]),
            longest_closure=whole_number("closure", state.get("longest_closure", 0), 0, 10**6),
            spacing=spacing,
        )


def same(first: Floats, second: Floats) -> bool:
    """Say whether two sets of rows agree, gaps too, as far as files keep digits."""
    close = first.shape == second.shape and np.allclose(first, second, 1e-6, 1e-300, equal_nan=True)
    return bool(close)


def _with_nulls(values: Floats) -> list[list[float | None]]:
    return [[None if np.isnan(x) else x for x in row] for row in values.tolist()]


def _with_gaps(rows: list[list[float | None]], columns: int) -> Floats:
    values = np.array(rows, dtype=float)
    floats(np.where(np.isnan(values), 0, values), _MARK_ROWS, columns)
    return values


def _last_instant(table: pd.DataFrame) -> pd.Timestamp | None:
    instants = instants_of(table)
    return None if instants is None else instants[-1].tz_localize(None)


def _is_a_day(spacing: pd.Timedelta) -> bool:
    return bool(pd.Timedelta(hours=20) < spacing < pd.Timedelta(hours=28))


def _weekdays(dates: pd.DatetimeIndex) -> tuple[int, ...]:
    counts = np.bincount(dates.day_of_week, minlength=7)
    return tuple(np.flatnonzero(counts > counts.max() / 2).tolist())


def _longest_closure(weekdays: tuple[int, ...], dates: pd.DatetimeIndex) -> int:
    """Return the longest gap that a holiday can explain; a longer one is a hole in the data."""
    if not weekdays:
        return 0
    gaps = _days_due(weekdays, dates)
    return int(gaps[gaps <= LONGEST_CLOSURE].max(initial=0))


def _days_due(weekdays: tuple[int, ...], dates: pd.DatetimeIndex) -> Ints:
    """Count those weekdays between each date and the next."""
    days = dates.to_numpy().astype("datetime64[D]")
    mask = [day in weekdays for day in range(7)]
    following = days[:-1] + np.timedelta64(1, "D")
    return np.asarray(np.busday_count(following, days[1:], weekmask=mask).clip(0))
