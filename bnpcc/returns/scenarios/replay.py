"""The rows of a replay, marked to market.

While its market is closed an asset books no move, and on reopening it books the whole move. The
other assets respond as if that move had come in equal parts over the days that it spans.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.checks import known_names, listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, inform
from bnpcc.data.table.checking import as_table
from bnpcc.data.table.dates import dates_of
from bnpcc.data.table.spans import spanning_returns
from bnpcc.data.table.units import reader_facts
from bnpcc.returns.fitted import Fitted, Table

_LONGEST_CLOSURE = 31  # days after a replay's end, in which a reopening is looked for
_SHARED_HOLIDAYS = 1  # weekdays of a closure on which no market was open, and so no row counts
_SATURDAY = 5


class Replay(NamedTuple):
    """A row per replayed day and a column per asset of the model, with NaN for what is drawn."""

    booked: Floats  # what the paths show
    observed: Floats  # what the other assets respond to


def read_replay(fitted: Fitted, path: Any, horizon: int) -> Replay:
    """Check `given_path`, and mark it to market if it was read from prices."""
    table = _checked_table(fitted, path)
    if len(table.frame) > horizon:
        raise BnpccError(
            f"given_path has {len(table.frame)} rows, and horizon is {horizon}. "
            f"Set horizon={len(table.frame)}."
        )
    columns = [fitted.names.index(name) for name in table.frame.columns]
    returns = table.frame.to_numpy()
    observed = np.where(np.isnan(returns), table.moves, returns)
    booked = observed.copy()
    closed = _closed_without_reopening(fitted, table, path, columns)
    for day, position in np.argwhere(~np.isnan(table.moves)):
        priced_before = np.flatnonzero(~np.isnan(booked[:day, position]))
        start = priced_before[-1] + 1 if len(priced_before) else 0
        observed[start : day + 1, position] = booked[day, position] / (day + 1 - start)
        closed[start:day, position] = True
    booked[closed] = 0.0
    if np.isnan(booked).all():
        raise BnpccError("given_path has no value for any of the model's columns. Give it returns.")
    _report_closures(table.frame, closed | ~np.isnan(table.moves))
    _report_gaps(table.frame, np.isnan(booked))
    replay = Replay(*np.full((2, len(booked), len(fitted.names)), np.nan))
    replay.booked[:, columns] = booked
    replay.observed[:, columns] = observed
    return replay


def _checked_table(fitted: Fitted, path: Any) -> Table:
    frame = path
    if isinstance(path, dict):
        frame = pd.DataFrame({name: pd.Series(x, dtype=object) for name, x in path.items()})
    is_bare = not hasattr(frame, "columns") and not isinstance(frame, pd.Series)
    frame = as_table(frame, "given_path", fitted.names if is_bare else None, allow_missing=True)
    dates_of(frame)  # refuses rows that run backwards
    frame = frame.drop(columns=[name for name in fitted.left_out if name in frame.columns])
    known_names("given_path", frame.columns, fitted.names)
    return Table.of(frame, path)


def _closed_without_reopening(fitted: Fitted, table: Table, path: Any, columns: list[int]) -> Bools:
    """Mark the weekends, and a closure that outlasts the replay.

    Any other gap was left by the user, or lies outside the asset's history, and is drawn.
    """
    gaps = np.isnan(table.frame.to_numpy()) & np.isnan(table.moves)
    dates = dates_of(table.frame)
    if not table.from_prices or dates is None or not gaps.any():
        return np.zeros(gaps.shape, dtype=bool)
    weekdays = dates.day_of_week.to_numpy()
    closed_weekly = fitted.present.staleness.closed[weekdays][:, columns]
    closed = gaps & (closed_weekly | (weekdays >= _SATURDAY)[:, None]) & ~gaps.all(axis=0)
    at_the_end = np.logical_and.accumulate(gaps[::-1])[::-1]
    if reader_facts(path)["last_prices"]:  # the replay ends where the prices do
        return np.asarray(closed | (at_the_end & ~gaps.all(axis=0)))
    later = pd.date_range(dates[-1], periods=_LONGEST_CLOSURE + 1)[1:]
    extended = table.frame.set_axis(dates).reindex(dates.append(later))
    extended.attrs = path.attrs
    spans = spanning_returns(extended)[1][len(dates) :]
    for position in np.flatnonzero(at_the_end[-1] & ~np.isnan(spans).all(axis=0)):
        reopening = np.flatnonzero(~np.isnan(spans[:, position]))[0]
        first_gap = dates[at_the_end[:, position].argmax()]
        days_closed = np.busday_count(first_gap.date(), later[reopening].date())
        if days_closed < spans[reopening, position] + _SHARED_HOLIDAYS:
            closed[:, position] |= at_the_end[:, position]
    return np.asarray(closed)


def _report_closures(frame: pd.DataFrame, affected: Bools) -> None:
    names: list[Hashable] = list(frame.columns[affected.any(axis=0)])
    if names:
        text = (
            f"The replay holds days without a price for {listing(names)}. Each keeps its last "
            "price while its market is closed, and books the whole move when it reopens."
        )
        dates = frame.index[affected.any(axis=1)]
        inform(Note(text, "scenario.replay_closures", columns=names, dates=dates))


def _report_gaps(frame: pd.DataFrame, is_drawn: Bools) -> None:
    names: list[Hashable] = list(frame.columns[is_drawn.any(axis=0)])
    if names:
        text = (
            f"On some days of the replay the move of {listing(names)} is not known. There it is "
            "drawn, given the others."
        )
        dates = frame.index[is_drawn.any(axis=1)]
        inform(Note(text, "scenario.replay_gaps", columns=names, dates=dates))
