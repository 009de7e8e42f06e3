"""Taking in later rows with no refit, and with every check that one row allows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import listing
from bnpcc._core.notes import warn
from bnpcc.data.table.dates import dates_of
from bnpcc.data.table.notes import counted, when
from bnpcc.data.table.units import known_prices, reader_facts, to_prices
from bnpcc.margins.estimation.record import next_volatility
from bnpcc.margins.parts import Rows
from bnpcc.returns import row_checks
from bnpcc.returns.fitted import Fitted, Table
from bnpcc.returns.present.history import same

__all__ = ["known_prices", "updated"]
_OTHER_BASIS = 0.2  # the log ratio of two versions of one price, past any dividend's adjustment


def updated(fitted: Fitted, returns: Any) -> Fitted:
    """Return the model after those of the rows that are new to it."""
    table, facts, now = fitted.checked(returns), reader_facts(returns), fitted.present
    seen, differs = now.history.locate(table.frame)
    revises = differs and _is_revision(fitted, table.frame.to_numpy()[:seen])
    later = table.part(slice(seen - revises, None))
    if later.frame.empty:
        warn(f"No row is later than the model's {now.history.describe()}; nothing changes.")
        return fitted
    if not seen:
        later = _bridged(fitted, later, facts)
    forecast_state = fitted.rewound(revises).present.forecast_state
    expected = next_volatility(fitted.margins, forecast_state.margins)
    row_checks.refuse_prices(later.frame, expected, now.prices, fitted.units)
    row_checks.doubt_sizes(later.frame, fitted.margins, forecast_state.margins)
    if fitted.in_time:
        # A move over a gap is judged too: a split may lie within it.
        values, spanning = later.rows
        gaps = np.isnan(values)
        scaled = Rows(np.where(gaps, spanning, values), spanning)
        filtered, moves = (
            fitted.margins.run(scaled, forecast_state.margins),
            later.frame.where(~gaps, later.moves),
        )
        for note in row_checks.doubts(moves, filtered, expected, fitted.units):
            warn(note)
    return fitted.rewound(revises).moved_on(later, _prices(fitted, later, facts, revises))


def _is_revision(fitted: Fitted, seen: Floats) -> bool:
    """Tell a new version of the last row from other data, and say which it is."""
    history, earlier = fitted.present.history, seen[:-1][-2:]
    agrees = same(earlier, history.tail[:-1][2 - len(earlier) :])
    if agrees and fitted.present.before:
        warn(
            f"The returns of {when(history.last)} are revised, and replace those that the model "
            "saw."
        )
        return True
    advice = "Check that this is the same data, in the same units."
    warn(
        f"The returns of {when(history.last)} differ from those that the model saw, which stay. "
        + ("This model's file is too old to revise them; fit again." if agrees else advice)
    )
    return False


def _bridged(fitted: Fitted, later: Table, facts: Mapping[str, Any]) -> Table:
    """Account for the time between the model's last row and the first new one.

    Prices that start a day late lose that day's return, which the model's last prices give back.
    """
    now, dates = fitted.present, dates_of(later.frame)
    if dates is None or now.history.last is None:
        return later
    first, last = (known_prices(fitted.names, facts, f"{x}_prices") for x in ("first", "last"))
    opening = facts.get("first_date") and pd.Timestamp(facts["first_date"]).tz_localize(None)
    is_whole = opening and first is not None and last is not None
    if is_whole and np.allclose(to_prices(_totals(later), first, fitted.units), last):  # type: ignore[arg-type]
        if opening <= now.history.last:
            return later
        if now.prices is not None and later.frame.index.dtype.kind == "M":
            return _with_opening_row(fitted, later, opening, first)  # type: ignore[arg-type]
    if missed := int(now.history.skipped(dates[:1])[0]):
        _warn_of_gap(now.history.last, dates[0], missed)
    return later


def _with_opening_row(fitted: Fitted, later: Table, date: pd.Timestamp, prices: Floats) -> Table:
    now, frame = fitted.present, later.frame
    assert now.prices is not None
    move = prices - now.prices if fitted.units == "difference" else np.log(prices / now.prices)
    if missed := int(now.history.skipped(pd.DatetimeIndex([date]))[0]):
        _warn_of_gap(now.history.last, date, missed)
    periods = (
        now.history.periods_until(pd.DatetimeIndex([date]))
        + now.staleness.missed
        + frame.iloc[0].isna().to_numpy()
    )
    index = pd.DatetimeIndex([date], name=frame.index.name).tz_localize(frame.index.tz)
    row = pd.DataFrame([np.where(periods == 1, move, np.nan)], index, frame.columns)
    spans = (np.where(periods > 1, x, np.nan) for x in (move, periods))
    moves, spanned = map(np.vstack, zip(spans, later[1:3], strict=True))
    return Table(pd.concat([row, frame]), moves, spanned)


def _warn_of_gap(last: Any, following: Any, missed: int) -> None:
    warn(
        f"The model's data ends on {when(last)} and these rows start on {when(following)}, which "
        f"skips {counted(missed, 'day')}. If the market was open, add the rows between, or the "
        f"volatilities are stale. If it was closed, all is well; give {when(last)} too to show "
        "that."
    )


def _totals(table: Table) -> Floats:
    return np.asarray(np.nansum(table.frame.to_numpy(), axis=0) + np.nansum(table.moves, axis=0))


def _prices(fitted: Fitted, later: Table, facts: Mapping[str, Any], revises: bool) -> Floats | None:
    now, read = fitted.present, known_prices(fitted.names, facts, "last_prices")
    if now.prices is None:
        return read
    carried = to_prices(
        _totals(later) - revises * np.nan_to_num(now.history.tail[-1]), now.prices, fitted.units
    )
    if read is None:
        return carried if np.isfinite(carried).all() else None
    with np.errstate(all="ignore"):
        is_off = (np.abs(np.log(read / carried)) > _OTHER_BASIS) & (fitted.units != "difference")
    if is_off.any():
        warn(
            f"The prices of {listing(later.frame.columns[is_off])} are "
            f"{(read / carried)[is_off][0]:.3g} times what the model's last ones lead to, as after "
            "a split or a change of unit. The returns are taken as given, and these prices replace "
            "the model's."
        )
    return read
