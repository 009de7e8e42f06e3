"""Delivered prices, merged into those that a model has seen.

The model keeps its recent rows as moves, and its last prices, so it knows each recent price. A
delivery fills or replaces cells of that table, and an empty cell erases nothing. The rows are then
marked to market again from the first one that changed. The result therefore depends on the merged
prices alone, and not on how they arrived.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import listed
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.table.notes import when
from bnpcc.data.table.units import ColumnUnits, known_prices
from bnpcc.margins.estimation.record import next_volatility
from bnpcc.returns import row_checks
from bnpcc.returns.fitted import Fitted, Table
from bnpcc.returns.present.defaults import ADJUSTED_PRICES, OTHER_BASIS

# Shares of a price. The first is the error of floating point, and the second that of a vendor who
# keeps prices in single precision: such a change is taken in, but not reported.
_ROUND_OFF = 1e-12
NOISE = 1e-6
# Apart from rounding, adjusted prices shift alike to this share, and to that share of a price.
_SAME_SHIFT = 0.1
_WIDEST_SAME_SHIFT = 0.002
_TICKS = (1e-4, 1e-3, 1e-2, 1.0)  # the steps that vendors round to
_SIGNIFICANT_DIGITS = 2e-5  # or they keep six digits
# Prices are of something else if most of so many moves change by over that many volatilities.
_OTHER_DATA_ROWS = 6
_OTHER_DATA_SIZE = 0.1


class Delivery(NamedTuple):
    """The model before the first row that changes, and the rows and last prices from there on."""

    earlier: Fitted
    rows: Table
    is_new: Bools  # which of those rows' moves the model has not seen before
    prices: Floats


def merge_prices(fitted: Fitted, levels: pd.DataFrame) -> Delivery:
    """Merge levels, which have the model's columns and NaN for no price, into its own."""
    levels = levels[levels.notna().to_numpy().any(axis=1)]
    if fitted.present.history.last is None:
        return _without_dates(fitted, levels)
    if not isinstance(levels.index, pd.DatetimeIndex):
        raise BnpccError(
            "The prices have no date, and the model's rows have. Add a column of dates."
        )
    if fitted.present.prices is None:
        fitted, levels = _with_last_prices(fitted, levels)
    levels = _within_reach(fitted, levels)
    _refuse_nonpositive(fitted, levels)
    return _Merger(fitted, levels).delivery()


def levels_behind(fitted: Fitted, table: Table, facts: Mapping[str, Any]) -> pd.DataFrame | None:
    """Return the prices that the reader made these returns from, if they are all there as read."""
    first = known_prices(fitted.names, facts, "first_prices")
    last = known_prices(fitted.names, facts, "last_prices")
    first_dates = facts.get("first_dates")
    index = table.frame.index
    if first is None or last is None or not first_dates:
        return None
    if not isinstance(index, pd.DatetimeIndex):
        return None
    moves, periods, _ = table.marked()
    with_a_return = index[(periods == 1).any(axis=1)]
    if not len(with_a_return) or str(with_a_return[-1]) != facts["last_row"]:
        return None  # the rows were given other dates
    levels = levels_before(fitted, moves, last)
    if not (np.abs(levels[0] - first) <= 1e-9 * np.abs(levels).max(axis=0)).all():
        return None
    starts = pd.DatetimeIndex([first_dates[str(name)] for name in fitted.names])
    dates = index.union(starts.unique())
    values = np.full((len(dates), len(first)), np.nan)
    values[dates.get_indexer(index)] = np.where(periods > 0, levels[1:], np.nan)
    values[dates.get_indexer(starts), np.arange(len(first))] = first
    return pd.DataFrame(values, dates, fitted.names)


def levels_before(fitted: Fitted, moves: Floats, last: Floats) -> Floats:
    """Return each asset's latest price before each row, and then its last one."""
    to_come = np.vstack([moves, np.zeros(len(last))])[::-1].cumsum(axis=0)[::-1]
    return fitted.column_units.to_levels(-to_come, last)


def price_ticks(levels: Floats) -> Floats:
    """Return the step to which each column is rounded, as three prices in a row show it, or 0."""
    ticks = np.zeros(levels.shape[1])
    differ = (levels[1:-1] != levels[:-2]) | (levels[1:-1] != levels[2:])
    for tick in _TICKS:
        # Single precision, and the way back from later returns, leave a price a little off.
        slack = np.minimum(NOISE * np.abs(levels) / tick, 0.01)
        is_round = np.abs(levels / tick - np.rint(levels / tick)) <= slack
        ticks[(is_round[:-2] & is_round[1:-1] & is_round[2:] & differ).any(axis=0)] = tick
    return ticks


def rounding_error(units: ColumnUnits, ticks: Floats, old: Floats, new: Floats) -> Floats:
    """Return by how much rounding can make two shifts differ, from old prices to adjusted ones."""
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = 1.5 * ticks * (1 / old + 1 / new) + _SIGNIFICANT_DIGITS
    absolute = 3 * ticks + _SIGNIFICANT_DIGITS * np.abs(new)
    return np.where(units.differenced, absolute, units.whole * relative)


def _with_last_prices(fitted: Fitted, levels: pd.DataFrame) -> tuple[Fitted, pd.DataFrame]:
    """Give a model that was fitted to returns the prices of its last day; return the later ones."""
    last = fitted.present.history.last
    is_later = levels.index > last
    earlier = levels[~is_later].ffill()
    if last not in earlier.index or earlier.iloc[-1].isna().any():
        raise BnpccError(
            "The model was fitted to returns, and knows no prices to set these against. Add each "
            f"asset's price of its last day, {when(last)}."
        )
    _refuse_nonpositive(fitted, earlier.iloc[-1:])
    present = fitted.present._replace(prices=earlier.to_numpy()[-1])
    return replace(fitted, present=present), levels[levels.index >= last]


def _within_reach(fitted: Fitted, levels: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows that are too old to change, and those that the fit left out for their gaps."""
    recent = fitted.present.recent
    assert recent.dates is not None
    known = recent.dates.insert(0, recent.history.last)
    last_fitted = known[max(len(known) - 1 - fitted.rows_since_fit, 0)]
    levels = levels[levels.index >= known[0]]
    is_complete = levels.notna().to_numpy().all(axis=1)
    return levels[(levels.index > last_fitted) | is_complete | levels.index.isin(known)]


def _refuse_nonpositive(fitted: Fitted, levels: pd.DataFrame) -> None:
    is_wrong = (levels.to_numpy() <= 0) & ~fitted.column_units.differenced
    if is_wrong.any():
        row, column = np.argwhere(is_wrong)[0].tolist()
        raise BnpccError(
            f"{fitted.names[column]!r} is not positive at {when(levels.index[row])}. If that marks "
            "a missing price, empty the cell. If these are returns, give them to update."
        )


def _without_dates(fitted: Fitted, levels: pd.DataFrame) -> Delivery:
    """Take the rows after the last one that repeats the model's prices, or else all of them."""
    prices = fitted.present.prices
    if prices is None:
        raise BnpccError(
            "The model has neither prices nor dates to set these prices against. Set its "
            "last_prices_, or turn them into returns with read_returns and give those to update."
        )
    _refuse_nonpositive(fitted, levels)
    repeats = np.isclose(levels.ffill().to_numpy(), prices, rtol=NOISE, atol=0).all(axis=1)
    first_new = np.flatnonzero(repeats).max(initial=-1) + 1
    values = levels.to_numpy()[first_new:]
    moves, prices = _marked_moves(fitted, prices, values)
    rows = _rows_after(fitted, None, moves, ~np.isnan(values))
    return Delivery(fitted, rows, ~np.isnan(values), prices)


def _marked_moves(fitted: Fitted, start: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Return each price's move from the one before it, or 0 for no price; and the last prices."""
    levels = np.vstack([start, levels])
    rows = np.where(np.isnan(levels), 0, np.arange(len(levels))[:, None])
    carried = np.take_along_axis(levels, np.maximum.accumulate(rows, axis=0), axis=0)
    moves = fitted.column_units.between(carried[:-1], carried[1:])
    # An unchanged price must give exactly 0, which the margins read as a day without trading.
    moves[np.abs(moves) <= _ROUND_OFF * _size_of_a_price(fitted, carried)] = 0.0
    return moves, carried[-1]


def _size_of_a_price(fitted: Fitted, levels: Floats) -> Floats:
    """Return the move that a relative change of 1 in each column's level is worth."""
    units = fitted.column_units
    return np.where(units.differenced, np.abs(levels).max(axis=0), units.whole)


def _rows_after(
    fitted: Fitted, dates: pd.DatetimeIndex | None, moves: Floats, priced: Bools
) -> Table:
    """Count the periods that each move covers, from the model's last row on."""
    now = fitted.present
    missed = np.vstack([now.staleness.missed, now.staleness.missed_after(priced, dates)])[:-1]
    own = 1 if dates is None else now.history.periods_until(dates)[:, None]
    return Table.from_marked(moves, np.where(priced, missed + own, 0), dates, fitted.names)


class _Merger:
    """The model's prices and the delivered ones on the same dates, with NaN for no price.

    Row 0 is the day before the rows that can be revised. Its prices only show an adjustment.
    """

    def __init__(self, fitted: Fitted, levels: pd.DataFrame) -> None:
        now = fitted.present
        recent = now.recent
        assert recent.dates is not None and now.prices is not None
        self.fitted = fitted
        self.units = fitted.column_units
        known_dates = recent.dates.insert(0, recent.history.last)
        self.dates = pd.DatetimeIndex(known_dates.union(levels.index))
        self.was_seen = self.dates.isin(known_dates)
        self.is_delivered = self.dates.isin(levels.index)

        carried = levels_before(fitted, recent.moves, now.prices)
        was_open = ~recent.staleness.closed[known_dates[0].day_of_week]
        priced = np.vstack([was_open & (recent.staleness.missed == 0), recent.periods > 0])
        shape = (len(self.dates), len(fitted.names))
        self.start = carried[0]
        self.known = np.full(shape, np.nan)
        self.known[self.was_seen] = np.where(priced, carried, np.nan)
        self.known_moves = np.zeros(shape)
        self.known_moves[np.flatnonzero(self.was_seen)[1:]] = recent.moves
        self.delivered = np.full(shape, np.nan)
        self.delivered[self.is_delivered] = levels.to_numpy()
        self.price_size = _size_of_a_price(fitted, carried)

    def delivery(self) -> Delivery:
        """Merge the two, report what changes, and mark the changed rows to market."""
        is_adjusted = self._match_bases()
        merged = np.where(np.isnan(self.delivered), self.known, self.delivered)[1:]
        moves, prices = _marked_moves(self.fitted, self.start, merged)
        priced = ~np.isnan(merged)
        is_filled = priced & np.isnan(self.known[1:])
        changes = np.abs(moves - self.known_moves[1:])
        is_changed = (is_filled | (changes > _ROUND_OFF * self.price_size)).any(axis=1)
        first = int(is_changed.argmax()) if is_changed.any() else len(moves)
        self._report_revisions(is_adjusted)
        self._doubt_other_data(np.where(is_filled, 0, changes))

        earlier = self.fitted.rewound(int(self.was_seen[1 + first :].sum()))
        rows = _rows_after(earlier, self.dates[1 + first :], moves[first:], priced[first:])
        if not self.was_seen.all():
            self._check_calendar()
        is_new = is_filled | ((changes > NOISE * self.price_size) & ~is_adjusted[1:])
        return Delivery(earlier, rows, is_new[first:], prices)

    def _match_bases(self) -> Bools:
        """Put both on one basis where a vendor has adjusted the past; mark the cells that moved.

        An adjustment for a dividend or a split shifts all of an asset's prices up to some day by
        one factor, and so changes none of the returns between them.
        """
        shifts = self.units.between(self.known, self.delivered)
        is_adjusted = np.zeros(shifts.shape, dtype=bool)
        adjusted = {}
        differs = (np.abs(shifts) > _ROUND_OFF * self.price_size).any(axis=0)
        rounding = rounding_error(
            self.units, price_ticks(self.delivered), self.known, self.delivered
        )
        for column in np.flatnonzero(differs).tolist():
            shift, run = self._first_run(column, shifts[:, column], rounding[:, column])
            if not len(run):
                continue
            goes_on = not np.isnan(self.delivered[run[-1] + 1 :, column]).all()
            if not self._is_adjustment(column, run, shift, goes_on):
                continue
            units = self.units.part(column)
            is_adjusted[: run[-1] + 1, column] = np.isnan(shifts[: run[-1] + 1, column])
            is_adjusted[run, column] = True
            if not goes_on and not np.isnan(self.known[run[-1] + 1 :, column]).all():
                # These are old prices on another basis, and the model's later ones stand.
                self.delivered[:, column] = units.to_levels(-shift, self.delivered[:, column])
                continue
            past = self.known[: run[-1] + 1, column]
            past[:] = units.to_levels(shift, past)
            self.start[column] = units.to_levels(shift, self.start[column])
            if abs(shift) > NOISE * self.price_size[column]:
                adjusted[column] = float(shift)
        report_other_bases(self.fitted, adjusted)
        return is_adjusted

    def _first_run(self, column: int, shifts: Floats, rounding: Floats) -> tuple[Any, Ints]:
        """Return the shift of a column's oldest prices, and the rows that share it, if any do."""
        shared = np.flatnonzero(~np.isnan(shifts))
        shifts = shifts[shared]
        size = self.price_size[column]

        def alike(shift: float) -> Bools:
            slack = min(_SAME_SHIFT * abs(shift), _WIDEST_SAME_SHIFT * size) + rounding[shared]
            is_shifted = np.abs(shifts) > _ROUND_OFF * size
            return np.asarray(is_shifted & (np.abs(shifts - shift) <= slack))

        # A price may be corrected in the very delivery that adjusts the others.
        usual = float(np.median(shifts[:ADJUSTED_PRICES]))
        if alike(usual)[:ADJUSTED_PRICES].sum() >= ADJUSTED_PRICES - 1:
            return usual, shared[alike(usual)]
        return shifts[0], shared[np.logical_and.accumulate(alike(shifts[0]))]

    def _is_adjustment(self, column: int, run: Ints, shift: float, goes_on: bool) -> bool:
        """Tell an adjusted past from corrections, by the first rows that all shift alike."""
        if run[0] == 0 or len(run) >= ADJUSTED_PRICES:
            return True
        if not goes_on:
            return False  # an adjustment comes with the day that caused it
        if self.units.differenced[column]:
            return False
        if len(run) > 1 and shift < 0:
            return True  # as a dividend lowers the past
        move = self.known_moves[run[0], column]
        return abs(shift) > OTHER_BASIS * self.units.whole and abs(move + shift) > abs(move)

    def _report_revisions(self, is_adjusted: Bools) -> None:
        shifts = np.abs(self.units.between(self.known, self.delivered))
        corrected = (shifts > NOISE * self.price_size) & ~is_adjusted
        if corrected.any():
            cells, columns, dates = self._cells(corrected)
            text = (
                f"These prices are revised, and replace those that the model saw: {cells}. If the "
                "past was only adjusted for a dividend, update with at least a week of prices."
            )
            warn(Note(text, "update.revised", columns=columns, dates=dates))
        is_past = self.dates <= self.fitted.present.history.last
        late = np.isnan(self.known) & ~np.isnan(self.delivered) & is_past[:, None]
        late[0] = False
        if late.any():
            cells, columns, dates = self._cells(late)
            text = f"These prices came late, and are taken in on their own days: {cells}."
            inform(Note(text, "update.late_price", columns=columns, dates=dates))

    def _cells(self, mask: Bools) -> tuple[str, list[Any], list[Any]]:
        """Describe some cells; return that text, their columns and their dates."""
        names = self.fitted.names
        cells = np.argwhere(mask).tolist()
        text = listed(f"{names[column]!r} on {when(self.dates[row])}" for row, column in cells)
        columns = [names[i] for i in np.flatnonzero(mask.any(axis=0)).tolist()]
        return text, columns, list(self.dates[mask.any(axis=1)])

    def _doubt_other_data(self, changes: Floats) -> None:
        shared = (~np.isnan(self.known) & ~np.isnan(self.delivered))[1:].sum(axis=0)
        if shared.max() < _OTHER_DATA_ROWS:
            return
        fitted = self.fitted
        volatility = next_volatility(fitted.margins, fitted.present.forecast_state.margins)
        changed = (changes[self.was_seen[1:]] > _OTHER_DATA_SIZE * volatility).sum(axis=0)
        is_other = (changed >= _OTHER_DATA_ROWS) & (changed > shared / 2)
        if is_other.any():
            columns = [fitted.names[i] for i in np.flatnonzero(is_other).tolist()]
            text = (
                f"Most recent returns of {listing(columns)} differ from those that the model saw. "
                "Check that this is the same data."
            )
            warn(Note(text, "update.other_data", columns=columns))

    def _check_calendar(self) -> None:
        """Hold the dates of the new rows against the spacing of the fitted ones."""
        history = self.fitted.present.recent.history
        added = np.flatnonzero(~self.was_seen)
        if row_checks.doubt_frequency(history, self.dates[added - 1], self.dates[added]):
            return
        skipped = history.skipped(self.dates[1:])
        for row in added[skipped[added - 1] > 0].tolist():
            # Two rows of one delivery show that there is none between them.
            is_shown = self.is_delivered[row - 1]
            gap = row_checks.Gap(
                self.dates[row - 1],
                self.dates[row],
                int(skipped[row - 1]),
                is_daily=bool(history.weekdays),
            )
            is_closure = bool(history.is_closure(skipped[row - 1]))
            if is_closure and not is_shown:
                row_checks.warn_of_holiday(gap)
            elif not is_closure:
                row_checks.warn_of_skipped_rows(gap, is_shown=is_shown)


def report_other_bases(fitted: Fitted, shifts: Mapping[int, float]) -> None:
    """Say which columns' prices were shifted as a whole; a large shift is a warning."""
    units = fitted.column_units
    large = {
        fitted.names[column]: float(np.exp(shift / units.whole))
        for column, shift in shifts.items()
        if abs(shift) > OTHER_BASIS * units.whole and not units.differenced[column]
    }
    if large:
        ratio = next(iter(large.values()))
        text = (
            f"The prices of {listing(large)} are {ratio:.3g} times those that the model has, as "
            "after a split or a change of unit. They replace the model's, and no return changes. "
            "Check the quantities in the book."
        )
        warn(Note(text, "update.other_basis", columns=large, values={"ratios": [*large.values()]}))
    if small := [fitted.names[column] for column in shifts if fitted.names[column] not in large]:
        text = (
            f"The past prices of {listing(small)} were all adjusted alike, as for a dividend. The "
            "returns between them stay as they were."
        )
        inform(Note(text, "update.adjusted", columns=small))
