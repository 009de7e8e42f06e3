"""The book on each day of a backtest: one portfolio throughout, or holdings that change by date.

Dated holdings are those at the close of their date. They earn the returns of the later rows, so no
forecast knows of a trade that was made during its own day.
"""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_HORIZON
from bnpcc._core.names import name_of
from bnpcc._core.notes import Note, held_notes, inform, report, warn
from bnpcc.data.table.checking import as_table
from bnpcc.data.table.date_spellings import looks_like_date
from bnpcc.data.table.dates import date_readings, dates_of
from bnpcc.data.table.notes import when
from bnpcc.data.table.units import ColumnUnits
from bnpcc.returns.fitted import Table
from bnpcc.returns.fitting.admission import refuse_left_out
from bnpcc.risk.book import Book, Columns, is_equal, resolve_book
from bnpcc.risk.options import Calendar
from bnpcc.risk.positions import Portfolio

_NOTES_OF_ONE_DATE = ("portfolio.weights_sum", "portfolio.weights_absent")


def daily_books(
    weights: Any,
    table: Table,
    rows: Sequence[int],
    *,
    units: ColumnUnits,
    last_prices: Floats | None,
    unfit: Mapping[Hashable, str],
) -> list[Book | None]:
    """Return the book that is held over each of these rows, at the prices before the row.

    `unfit` names the columns that a fit to all rows would leave out. A day on which nothing is held
    has None.
    """
    dates = dates_of(table.frame)
    calendar = None if dates is None else Calendar(dates[-1:])
    names = list(table.frame.columns)
    columns = Columns(names, units.name, units.differenced, last_prices, calendar=calendar)
    levels_before = None
    if last_prices is not None:
        moves_to_the_end = table.marked().moves[::-1].cumsum(axis=0)[::-1]
        levels_before = units.to_levels(-moves_to_the_end, last_prices)

    def columns_before(row: int) -> Columns:
        levels = None if levels_before is None else levels_before[row]
        calendar = None if dates is None else Calendar(dates[max(row - 1, 0) :][: MAX_HORIZON + 1])
        return replace(columns, levels=levels, calendar=calendar)

    def on_its_day(book: Book | None, row: int) -> Book | None:
        if book is None or levels_before is None or not book.needs_levels:
            return book
        # Only an option reads the dates, and each book is sent to its worker.
        calendar = columns_before(row).calendar if book.has_instruments else None
        return replace(book, columns=replace(columns, levels=levels_before[row], calendar=calendar))

    weights = read_holdings(weights, names)
    books: list[Book | None]
    if (by_date := holdings_by_date(weights)) is None:
        book = resolve_book(weights, columns)
        if not is_equal(weights):
            held = [name for name, is_held in zip(book.assets, book.held, strict=True) if is_held]
            refuse_left_out("weights", held, dict(unfit))
        books = [book] * len(rows)
    else:
        books = _changing_books(by_date, dates, rows, columns_before)
    return list(map(on_its_day, books, rows))


def holdings_by_date(weights: Any) -> dict[pd.Timestamp, Any] | None:
    """Return each date's holdings, from what `read_holdings` gave; None if they never change."""
    if isinstance(weights, pd.DataFrame):
        return _weights_by_date(weights)
    return _positions_by_date(weights) if isinstance(weights, Portfolio) else None


def holdings_in_force(dates: pd.DatetimeIndex, days: pd.DatetimeIndex) -> Ints:
    """Return which of the holdings' sorted dates is held over each day, or -1 before the first."""
    if dates.is_normalized:  # a plain date stands for the end of its day
        dates = dates + pd.Timedelta(days=1) - pd.Timedelta(seconds=1)
    return np.asarray(dates.searchsorted(days, side="left") - 1)


def is_table_by_date(path: Any, names: Sequence[Hashable]) -> bool:
    """Say whether a file has a column per asset, as its first line shows."""
    from bnpcc.data.list_rows import read_short_table

    try:
        with held_notes():  # whichever reader takes the file will say the same
            header, *rows = read_short_table(path, None, None).rows
    except BnpccError:
        return False
    if len(rows) == 1 and not any(map(looks_like_date, rows[0].cells)):
        return False  # a row of names above a row of weights
    return _are_assets([name_of(cell, names) for cell in header.cells], names)


def read_table_by_date(path: Any, names: Sequence[Hashable], **options: Any) -> pd.DataFrame:
    """Read a file with a row per date and a column per asset, with the reader's `options`."""
    from bnpcc.data.reading import read_levels

    return read_levels(path, **options).rename(columns=lambda text: name_of(text, names))


def _are_assets(header: Sequence[Hashable], names: Sequence[Hashable]) -> bool:
    """Tell a header of assets from one of positions, or from a first position with no header."""
    if "asset" in (str(cell).casefold() for cell in header):
        return False
    return any(cell in names for cell in header[1:])


def read_holdings(weights: Any, names: Sequence[Hashable]) -> Any:
    """Turn a file or a frame into a Portfolio, or into a frame with a column per asset."""
    if isinstance(weights, pd.DataFrame):
        header = [weights.index.name, *weights.columns]
        return weights if _are_assets(header, names) else Portfolio(weights)
    if isinstance(weights, str | os.PathLike) and not is_equal(weights):
        if is_table_by_date(weights, names):
            return read_table_by_date(weights, names)
        return Portfolio(weights)
    return weights


def _weights_by_date(table: pd.DataFrame) -> dict[pd.Timestamp, Any]:
    """Read a row per date and a column per asset."""
    date_columns = [name for name in table.columns if str(name).strip().lower() == "date"]
    if date_columns:
        table = table.set_index(date_columns[0])
    dates = _as_dates(table.index)
    if dates.has_duplicates:
        twice = when(dates[dates.duplicated()][0])
        raise BnpccError(f"weights has two rows for {twice}. Give one row per date.")
    table = as_table(table, "weights", allow_missing=True)
    if table.isna().any(axis=None):
        columns = table.columns[table.isna().any()]
        text = (
            f"The holdings by date have {int(table.isna().sum().sum()):,} empty cells, which were "
            "taken as no position. To keep a position unchanged, repeat it, as ffill() does."
        )
        warn(Note(text, "backtest.empty_holdings", columns=columns))
    rows = table.fillna(0.0).to_dict("records")
    return {date: row if any(row.values()) else None for date, row in zip(dates, rows, strict=True)}


def _positions_by_date(portfolio: Portfolio) -> dict[pd.Timestamp, Any] | None:
    """Split a table of positions by its column of dates. With one date, it is held throughout."""
    if "date" not in portfolio.positions or portfolio.positions["date"].nunique() < 2:
        return None
    dates = _as_dates(pd.Index(portfolio.positions["date"]))
    return {date: portfolio.select(np.asarray(dates == date)) for date in dates.unique()}


def _as_dates(labels: pd.Index) -> pd.DatetimeIndex:
    readings = date_readings(labels)
    if not readings or readings[0].hasnans:
        raise BnpccError(
            "Holdings that change need a date on every row, and the labels of weights are not all "
            "dates. Make the dates its index, or name their column 'date'."
        )
    if not readings[0].equals(readings[-1]):
        raise BnpccError(
            "The dates of weights can be read with the day or with the month first. Write them as "
            "2024-03-31."
        )
    return readings[0].tz_localize(None)


def _changing_books(
    by_date: dict[pd.Timestamp, Any],
    row_dates: pd.DatetimeIndex | None,
    rows: Sequence[int],
    columns_before: Callable[[int], Columns],
) -> list[Book | None]:
    if row_dates is None:
        raise BnpccError("Holdings that change by date need returns with dates. Give their dates.")
    dates = pd.DatetimeIndex(sorted(by_date))
    in_force = holdings_in_force(dates, row_dates[list(rows)])
    if in_force[-1] < 0:
        raise BnpccError(
            f"The first holdings are those of {when(dates[0])}, and no forecast starts after that. "
            "Give earlier holdings, or later returns."
        )
    resolved = {}
    with held_notes() as log:
        for number in np.unique(in_force[in_force >= 0]).tolist():
            holdings = by_date[dates[number]]
            try:
                if holdings is not None:
                    # A date's quantities and values reconcile at that date's prices.
                    first_row = int(row_dates.searchsorted(dates[number], side="right"))
                    resolved[number] = resolve_book(holdings, columns_before(first_row))
            except BnpccError as error:
                raise BnpccError(f"In the holdings of {when(dates[number])}: {error}") from None
    # One note of each kind stands for all the dates.
    for note in {note.code: note for note in log if note.code not in _NOTES_OF_ONE_DATE}.values():
        report(note, is_serious=note in log.warnings)
    text = (
        f"The holdings change by date, from {when(dates[0])} to {when(dates[-1])}. Each date's are "
        "those at its close, and are held until the next date's."
    )
    inform(Note(text, "backtest.dated_holdings", dates=dates[[0, -1]]))
    # A book that is money on one date is money on all, however small it gets.
    in_money = any(book.in_money for book in resolved.values())
    resolved = {number: replace(book, in_money=in_money) for number, book in resolved.items()}
    return [resolved.get(number) for number in in_force.tolist()]
