"""New rows, judged against the model's own forecast, its last prices and its calendar."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import counted, listed
from bnpcc._core.notes import Note, warn
from bnpcc.data.table.notes import when
from bnpcc.data.table.oddities import SPLIT_RATIOS, UNIT_RATIOS
from bnpcc.data.table.units import ColumnUnits
from bnpcc.margins.defaults import BREAK_SIZE
from bnpcc.margins.estimation.record import next_volatility
from bnpcc.margins.parts import Margins
from bnpcc.margins.state import MarginState
from bnpcc.returns.present.history import History

_WILD = 1e100  # in volatilities: past this, squares overflow
_OTHER_UNITS = 15  # how many times larger or smaller than expected the rows must be
_SURPRISE = 12  # in volatilities
_SPLIT_SURPRISE = 5  # enough for a move that also has the size of a split
# A split of three for two is too like a bad day for the reader, which has no forecast to go by.
_SPLITS = np.array([1.5, *SPLIT_RATIOS, *UNIT_RATIOS])
_CHECK_UNITS = "Check that these rows are in the same units as the fitted ones."
# Rows are of another frequency if their spacing is under or over these multiples of the fitted
# one. Holidays shorten a week by up to two days, and stretch the step between two days to four.
_CLOSER = 0.7
_FURTHER = 2.5
_LONG_WEEKEND = pd.Timedelta(days=4.5)

# The warnings that say that new rows may be wrong. The others only describe what was taken in.
DOUBTS = frozenset(
    {
        "data.other_units",
        "update.absent_column",
        "update.jump",
        "update.other_basis",
        "update.other_data",
        "update.other_frequency",
        "update.repeated_prices",
        "update.shifted_dates",
        "update.skipped_rows",
    }
)


class NewRows(NamedTuple):
    """Moves, and their distances from the forecast in volatilities; NaN where there is none."""

    index: pd.Index
    names: Sequence[Hashable]
    moves: Floats
    surprises: Floats

    def first(self, rows: Bools) -> Any:
        """Return the label of the first of some rows."""
        return self.index[int(rows.argmax())]


class Gap(NamedTuple):
    """Two rows that follow each other, and how many were due between them."""

    before: pd.Timestamp
    after: pd.Timestamp
    skipped: int
    is_daily: bool

    def describe(self) -> str:
        """Say so in a sentence."""
        count = counted(self.skipped, "day" if self.is_daily else "period")
        return f"The row of {when(self.after)} follows {when(self.before)}, which skips {count}."


def doubt_sizes(table: pd.DataFrame, margins: Margins, now: MarginState) -> None:
    """Refuse values that no return can have, and warn of a table in other units."""
    expected = next_volatility(margins, now)
    values = table.to_numpy().copy()
    for column, own in margins.raw.items():
        values[:, column] -= own.centre
    sizes = np.abs(values - now.forecast.means) / expected
    if (sizes > _WILD).any():
        row, column = np.argwhere(sizes > _WILD)[0]
        raise BnpccError(
            f"Column {table.columns[column]!r}, row {table.index[row]} of returns is too large to "
            "be a return. Repair it."
        )
    moved = np.abs(values) > 0
    if moved.sum() >= 10:
        from_zero = np.quantile((np.abs(values) / expected)[moved], 0.7)
        if np.quantile(sizes[moved], 0.7) > _OTHER_UNITS or from_zero < 1 / _OTHER_UNITS:
            text = f"These rows are far larger or smaller than those fitted. {_CHECK_UNITS}"
            warn(Note(text, "data.other_units"))


def refuse_prices(table: pd.DataFrame, expected: Floats, prices: Floats | None, units: str) -> None:
    """Refuse a row of levels in place of returns."""
    values = table.to_numpy()
    with np.errstate(all="ignore"):
        is_level = (values > 0) & (values > _SURPRISE * expected)
        if prices is not None:
            is_level &= np.abs(np.log(values / prices)) < 0.5
        else:  # only a gain that no asset makes tells
            is_level &= values > {"fraction": 4.0, "percent": 400.0}.get(units, np.inf)
    rows = np.flatnonzero(is_level.sum(axis=1) > (~np.isnan(values)).sum(axis=1) / 2)
    if len(rows):
        raise BnpccError(
            f"The values of {when(table.index[rows[0]])} look like prices, not returns. Give "
            "prices to update_prices. If the model was fitted to returns, add its last day's."
        )


def doubt_rows(rows: NewRows, units: ColumnUnits) -> None:
    """Warn of each row, and each single move, that the forecast all but rules out."""
    judged = ~np.isnan(rows.surprises)
    is_loud = (rows.surprises > _SURPRISE).sum(axis=1) > np.maximum(judged.sum(axis=1) / 2, 1)
    if is_loud.any():
        typical = float(np.nanmedian(rows.surprises[is_loud.argmax()]))
        text = (
            f"On {when(rows.first(is_loud))} most returns are far larger than forecast, typically "
            f"{typical:.0f} volatilities, as after a change of units. {_CHECK_UNITS}"
        )
        values = {"volatilities": typical}
        warn(Note(text, "data.other_units", dates=rows.index[is_loud], values=values))
    shown = (~np.isnan(rows.moves)).sum(axis=1)
    is_repeated = ((rows.moves == 0) & judged).sum(axis=1) >= np.maximum(shown, 2)
    if is_repeated.any():
        text = (
            f"On {when(rows.first(is_repeated))} no asset moved, as if the day before's prices "
            "were repeated. Leave such rows out."
        )
        warn(Note(text, "update.repeated_prices", dates=rows.index[is_repeated]))
    suspects = np.argwhere((rows.surprises > _SPLIT_SURPRISE) & ~is_loud[:, None]).tolist()
    jumps = {(row, i): jump for row, i in suspects if (jump := _jump(rows, row, i, units))}
    if jumps:
        text = (
            f"Far beyond the forecast: {listed(jumps.values())}. Risk figures will jump, and a "
            f"move of over {BREAK_SIZE:g} volatilities is taken for a break. If it is no true "
            "return, correct it and update again."
        )
        columns = dict.fromkeys(rows.names[column] for _, column in jumps)
        dates = dict.fromkeys(rows.index[row] for row, _ in jumps)
        warn(Note(text, "update.jump", columns=columns, dates=dates))


def doubt_small_rows(rows: NewRows, expected: Floats) -> None:
    """Warn of a row of returns that is too small for the model's units."""
    shown = (~np.isnan(rows.moves)).sum(axis=1)
    is_tiny = (np.abs(rows.moves) < expected / 25) & (rows.moves != 0)
    is_quiet = is_tiny.sum(axis=1) >= np.maximum(0.8 * shown, 3)
    if is_quiet.any():
        text = (
            f"On {when(rows.first(is_quiet))} the returns are far smaller than forecast, as "
            f"fractions beside percent would be. {_CHECK_UNITS}"
        )
        warn(Note(text, "data.other_units", dates=rows.index[is_quiet]))


def _jump(rows: NewRows, row: int, column: int, units: ColumnUnits) -> str | None:
    """Describe a move, if it has the size of a split or is too large for any other reason."""
    move = float(rows.moves[row, column])
    surprise = float(rows.surprises[row, column])
    cell = f"{rows.names[column]!r} on {when(rows.index[row])}"
    size = f"{move:.3g}, or {surprise:.0f} volatilities"
    if not units.differenced[column]:
        with np.errstate(over="ignore"):
            size = f"{np.expm1(move / units.whole):+.1%}, or {surprise:.0f} volatilities"
        log_ratio = abs(move) / units.whole
        distances = np.abs(log_ratio - np.log(_SPLITS))
        ratio = _SPLITS[distances.argmin()]
        slack = np.clip(3 * log_ratio / surprise, 0.02, 0.12)  # the day's own return
        # A third lost in a day is rare, but far less rare than a half.
        if distances.min() < slack and (ratio > 1.5 or surprise > 8):
            cause = (
                "a change of unit, such as pence to pounds," if ratio in UNIT_RATIOS else "a split"
            )
            return f"{cell} ({size}, as {cause} by {ratio:g} would give)"
    return f"{cell} ({size})" if surprise > _SURPRISE else None


def doubt_frequency(history: History, previous: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> bool:
    """Warn if new rows follow the rows before them at another spacing than the fitted ones."""
    usual = history.usual_spacing
    if not usual:
        return False
    steps = (dates - previous).sort_values()
    typical = steps[(len(steps) - 1) // 2]
    widest = _LONG_WEEKEND if history.weekdays else _FURTHER * usual
    # One long step is a gap, and says nothing of the frequency.
    if typical >= _CLOSER * usual and (typical <= widest or len(steps) < 2):
        return False
    text = (
        f"The new rows are {_duration(typical)} apart, and the model's are {_duration(usual)} "
        "apart. Its volatilities hold only at its own frequency, so give rows at that frequency, "
        "or fit a model to these."
    )
    values = {"seconds": typical.total_seconds(), "fitted_seconds": usual.total_seconds()}
    warn(Note(text, "update.other_frequency", dates=dates[:1], values=values))
    return True


def _duration(step: pd.Timedelta) -> str:
    seconds = step.total_seconds()
    for unit, length in (("day", 86_400), ("hour", 3_600), ("minute", 60)):
        if seconds >= 0.9 * length:
            return counted(round(seconds / length), unit)
    return counted(round(seconds), "second")


def warn_of_holiday(gap: Gap) -> None:
    """Warn of a gap between prices that is short enough to be a holiday, and is taken for one."""
    text = (
        f"{gap.describe()} The market is taken to have had a holiday. If it was closed, all is "
        "well; if it was open, give the missing prices in any later update."
    )
    warn(Note(text, "update.holiday", dates=[gap.after], values={"skipped": gap.skipped}))


def warn_of_skipped_rows(gap: Gap, *, is_shown: bool) -> None:
    """Warn of a gap that may be a mistake, unless the data `is_shown` to have no row there."""
    text = gap.describe()
    values = {"skipped": gap.skipped}
    if is_shown:
        text += " That is longer than any holiday in the fitted rows. Check that none is missing."
        warn(Note(text, "update.long_gap", dates=[gap.after], values=values))
        return
    text += (
        " If the market was open, add the rows between, or the volatilities are stale. If it was "
        f"closed, all is well; give {when(gap.before)} too to show that."
    )
    warn(Note(text, "update.skipped_rows", dates=[gap.after], values=values))
