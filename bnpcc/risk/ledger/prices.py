"""The prices that a day of the ledger was booked at, and whether they have since been corrected.

A row keeps three prices of each column that its book depends on: one of a week earlier, the day
before's, and the day's own. Its quantities are on the basis of those prices, whatever a vendor
does to the past later. Set against the model's present prices of the same dates, they shift by

    (0, 0, 0)   if nothing has changed
    (f, f, f)   after a later split or dividend, up to the rounding of the adjusted prices
    (f, f, 0)   after a dividend of the row's own day, for which the past was adjusted late
    (f, f, e)   if the day's price was corrected, with or without an adjustment f
    (f, e, f)   if the day before's was

So the shift of the basis is 0 if any price is as it was, and otherwise the median of the three.
"""

import json
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc.data.table.notes import when
from bnpcc.data.table.units import ColumnUnits
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.present.defaults import OTHER_BASIS
from bnpcc.returns.present.state import Present
from bnpcc.returns.prices import NOISE, levels_before, price_ticks, rounding_error

_WEEK = pd.Timedelta(days=7)  # prices that shift alike for so long were adjusted, not corrected
_DIGITS = 13  # which drop the noise of rebuilding a price from later returns


@dataclass(frozen=True, eq=False)
class PriceHistory:
    """A model's latest price of each column on each of its recent dates."""

    names: list[Hashable]
    units: ColumnUnits
    dates: pd.DatetimeIndex
    levels: Floats

    @classmethod
    def of(cls, fitted: Fitted, present: Present) -> Self:
        """Return the prices of one state. A model of returns alone gets an index that ends at 1."""
        recent = present.recent
        assert recent.dates is not None
        last = np.ones(len(fitted.names)) if present.prices is None else present.prices
        dates = recent.dates.insert(0, recent.history.last)
        levels = levels_before(fitted, recent.moves, last)
        return cls(list(fitted.names), fitted.column_units, dates, levels)

    def has_move(self, date: pd.Timestamp) -> bool:
        """Say whether both a date's prices and those before them are known."""
        return bool(date in self.dates and date > self.dates[0])

    def as_of(self, date: pd.Timestamp) -> Floats:
        """Return the latest prices on a date, or else the oldest that are known."""
        return np.asarray(self.levels[max(self.dates.searchsorted(date, side="right") - 1, 0)])

    def record(self, date: pd.Timestamp, reads: Bools) -> "DayPrices":
        """Return what a row of this date keeps, for a book that reads these columns."""
        row = self.dates.get_loc(date)
        week_before = self.dates.searchsorted(date - _WEEK, side="right") - 1
        rows = [max(min(week_before, row - 2), 0), row - 1, row]
        columns = np.flatnonzero(reads)
        levels = self.levels[rows][:, columns]
        return DayPrices(self, self.dates[rows], columns, levels, np.zeros(len(columns)))

    def parse(self, text: str) -> "DayPrices | None":
        """Read a row's prices of this model's columns; None if there are none, or if damaged."""
        try:
            content = json.loads(text)
            places = self._places
            known = {
                places[x]: [*row, 0][:4] for x, row in content["levels"].items() if x in places
            }
            numbers = np.array(list(known.values()), dtype=float).reshape(len(known), 4).T
            anchor, before, own = map(pd.Timestamp, content["dates"])
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            return None
        dates = pd.DatetimeIndex([anchor, before, own])
        return DayPrices(
            self, dates, np.array(list(known), dtype=np.int64), numbers[:3], numbers[3]
        )

    @cached_property
    def ticks(self) -> Floats:
        """The step to which each column's prices are rounded."""
        return price_ticks(self.levels)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {str(name): column for column, name in enumerate(self.names)}


class Revision(NamedTuple):
    """A row's prices as they should now be, on the row's own basis, which `shifts` lead from."""

    prices: "DayPrices"
    is_corrected: bool
    shifts: Floats


@dataclass(frozen=True, eq=False)
class DayPrices:
    """Three dates' prices of some of a history's columns, as the module describes.

    `late` is the shift of an adjustment for the row's own day that came after it was booked.
    """

    history: PriceHistory
    dates: pd.DatetimeIndex
    columns: Ints
    levels: Floats
    late: Floats

    def spelled(self) -> str:
        """Write the prices as JSON."""
        rows = np.vstack([self.levels, self.late]).T.tolist()
        levels = {
            str(self.history.names[column]): [
                float(f"{x:.{_DIGITS}g}") for x in row[: 3 + bool(row[3])]
            ]
            for column, row in zip(self.columns.tolist(), rows, strict=True)
        }
        content = {"dates": list(map(when, self.dates)), "levels": levels}
        return json.dumps(content, separators=(",", ":"))

    @property
    def before(self) -> Floats:
        """Every column's price before the day; the model's own for those that are not kept."""
        return self._of_all_columns(1)

    @property
    def after(self) -> Floats:
        """The same on the day."""
        return self._of_all_columns(2)

    @property
    def moves(self) -> Floats:
        """Every column's move over the day."""
        return self.history.units.between(self.before, self.after)

    def rebased(self, other: "DayPrices", shifts: Floats) -> Self:
        """Put the model's prices on the basis of another row, whose `Revision` has these shifts."""
        by_column = np.zeros(len(self.history.names))
        by_column[other.columns] = shifts
        return replace(self, levels=self._units.to_levels(-by_column[self.columns], self.levels))

    def revised(self, was_traded: bool) -> Revision:
        """Hold these prices against the model's.

        A split that was booked as a fall, and adjusted only later, is a wrong price. The row's
        quantities are taken as those before the split, unless its book `was_traded` that day.
        """
        history = self.history
        units = self._units
        rows = history.dates.get_indexer(self.dates)
        now = np.where(rows[:, None] >= 0, history.levels[rows][:, self.columns], np.nan)
        known = np.vstack([self.late, self.late, np.zeros(len(self.columns))])
        shifts = _filled(units.between(self.levels, now) - known)
        size = np.where(units.differenced, np.abs(self.levels).max(axis=0), units.whole)
        is_same = np.abs(shifts) <= NOISE * size
        ticks = np.maximum(history.ticks[self.columns], price_ticks(self.levels))
        rounding = rounding_error(units, ticks, self.levels[2], now[2])

        is_late = (
            is_same[2] & ~is_same[:2].any(axis=0) & (np.abs(shifts[0] - shifts[1]) <= rounding)
        )
        is_split = is_late & ~units.differenced & (np.abs(shifts[1]) > OTHER_BASIS * units.whole)
        is_late &= ~is_split
        is_adjusted = ~is_same.any(axis=0) | (is_split & (not was_traded))
        basis = np.where(is_adjusted, np.median(shifts, axis=0), 0.0)
        differs = np.abs(shifts - basis) > np.where(is_adjusted, rounding, NOISE * size)
        differs &= ~is_late
        levels = np.where(differs, units.to_levels(shifts - basis, self.levels), self.levels)
        dates = self.dates
        previous = history.dates[rows[2] - 1]
        if previous > dates[1]:  # a day that was skipped has come since
            levels[1] = units.to_levels(-basis - self.late, history.as_of(previous)[self.columns])
            dates = pd.DatetimeIndex([dates[0], previous, dates[2]])
        late = self.late + np.where(is_late, shifts[1], 0.0)
        is_corrected = bool(differs[1:].any() or previous > self.dates[1])
        return Revision(replace(self, dates=dates, levels=levels, late=late), is_corrected, basis)

    @property
    def _units(self) -> ColumnUnits:
        return self.history.units.part(self.columns)

    def _of_all_columns(self, row: int) -> Floats:
        levels = self.history.as_of(self.dates[row]).copy()
        levels[self.columns] = self.levels[row]
        return levels


def _filled(shifts: Floats) -> Floats:
    """Take the price of a date that the model no longer has as shifted with its neighbours."""
    oldest, before, own = shifts
    before = np.where(np.isnan(before), np.where(np.isnan(oldest), own, oldest), before)
    # Of two shifts the smaller is the basis, which is 0 unless the past was adjusted.
    smaller = np.where(np.abs(before) < np.abs(own), before, own)
    return np.vstack([np.where(np.isnan(oldest), smaller, oldest), before, own])
