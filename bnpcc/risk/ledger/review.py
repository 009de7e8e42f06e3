"""What an update has to tell: each new or restated day, for people and for the ledger."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.figures import Scale, counted
from bnpcc._core.notes import Note, recorded_notes
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.present.state import Present
from bnpcc.risk.book import Book
from bnpcc.risk.ledger.days import (
    JudgedDay,
    count_changed,
    day_line,
    market_days,
    moves_line,
    restated_line,
)
from bnpcc.risk.ledger.keeping import Ledger
from bnpcc.risk.ledger.positions import GivenPositions
from bnpcc.risk.ledger.record import Row, ledger_table

_MOST_DAYS_TOLD = 10  # of more new days, only the breaches and the last get a line


class Review(NamedTuple):
    """The judged days, oldest first; the same in words; the notes; and the ledger's new rows.

    `restated` has a note for each recorded day that changed, which `lines` tell of too.
    """

    days: list[JudgedDay]
    lines: list[str]
    notes: list[Note]
    restated: list[Note]
    new_rows: pd.DataFrame


def review_days(
    before: Present,
    fitted: Fitted,
    weights: Any,
    ledger_path: Path | None,
    *,
    by: Hashable | None = None,
    restate: bool = False,
) -> Review:
    """Judge the days that are new or changed since `before`, or else the last; keep the ledger."""
    with recorded_notes() as notes:
        given = GivenPositions(weights, fitted, by)
        if ledger_path is None:
            ledger = None
            days = _without_ledger(before, fitted, given)
        else:
            ledger = Ledger(ledger_path.expanduser(), before, fitted, given)
            days = ledger.take_in(restate=restate)
    lines = ["No day can be set beside a forecast."]
    restated = []
    if days and (held := given.on(days[-1].date) or given.any_held):
        scale = held.book.scale(max(abs(day.var) for day in days))
        restated = [_restated_note(day, scale) for day in days if day.was]
        seen_until = before.history.last if not ledger and count_changed(before, fitted) else None
        lines = [*restated, *_lines(days, held.book, scale, seen_until)]
        row = ledger.rows.get(days[-1].date) if ledger else None
        if row and (line := _split_line(row, held.book.scale(row["var"]))):
            lines.insert(-1, line)
    lines += [note for note in notes if note.code == "update.nothing_held"][-_MOST_DAYS_TOLD:]
    if ledger is None:
        return Review(days, lines, list(notes), restated, ledger_table({}))
    ledger.write()
    breaches = sum(row["breached"] for row in ledger.rows.values())
    count = counted(len(ledger.rows), "day")
    lines.append(f"{ledger_path} holds {count}. Breaches among them: {breaches:,}.")
    new_rows = ledger_table({date: ledger.rows[date] for date in ledger.added})
    return Review(days, lines, list(notes), restated, new_rows)


def _without_ledger(before: Present, fitted: Fitted, given: GivenPositions) -> list[JudgedDay]:
    """Judge the new and the changed days by the given positions."""
    known = before.recent.dates
    days = []
    for day in market_days(fitted, max(count_changed(before, fitted), 1)):
        is_past = (
            known is not None and day.date in known and day.date != fitted.present.history.last
        )
        # Nobody forecast a past day that the model was fitted to.
        if not (is_past and day.is_fitted) and (held := given.on(day.date)):
            days.append(day.judge(held.book, held.groups))
    return days


def _restated_note(day: JudgedDay, scale: Scale) -> Note:
    assert day.was is not None
    values = {"loss": [day.was.loss, day.loss], "var": [day.was.var, day.var]}
    return Note(restated_line(day, scale), "update.restated", dates=[day.date], values=values)


def _lines(days: list[JudgedDay], book: Book, scale: Scale, seen_until: Any) -> list[str]:
    last = days[-1]
    days = [day for day in days if not day.was or day is last]
    lines = []
    if len(days) > _MOST_DAYS_TOLD:
        lines.append(
            f"The VaR was breached on {sum(day.breached for day in days):,} of these "
            f"{len(days):,} days, where {len(days) * (1 - last.level):.1f} are expected."
        )
        days = [day for day in days if day.breached or day is last]
    for day in days:
        is_revised = seen_until is not None and day.date and day.date <= seen_until
        line = day_line(day, scale, book.nav)
        lines.append(f"At the revised prices: {line}" if is_revised else line)
    return [*lines, moves_line(last, book)]


def _split_line(row: Row, scale: Scale) -> str | None:
    """Say why the VaR changed since the day before, if that is known."""
    if np.isnan(row["from_market"]):
        return None
    change = row["var_change"]
    return (
        f"That VaR is {scale.loss(abs(change))} {'higher' if change >= 0 else 'lower'} than the "
        f"day before's: {_signed(row['from_market'], scale)} from the market, and "
        f"{_signed(row['from_positions'], scale)} from the positions."
    )


def _signed(value: float, scale: Scale) -> str:
    text = scale.loss(value)
    return text if text.startswith("-") else f"+{text}"
