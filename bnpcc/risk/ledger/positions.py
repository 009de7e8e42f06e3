"""The positions of each day: those that an update is given, and those that the ledger keeps."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.names import name_of
from bnpcc._core.notes import Note, held_notes, inform, warn
from bnpcc.data.positions.headers import AMOUNTS, OPTION_TERMS
from bnpcc.data.positions.kinds import OPTIONS
from bnpcc.data.table.notes import when
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.present.defaults import OTHER_BASIS
from bnpcc.risk.backtests.holdings import holdings_by_date, holdings_in_force, read_holdings
from bnpcc.risk.book import Book, columns_of, is_equal, resolve_book
from bnpcc.risk.ledger.prices import PriceHistory
from bnpcc.risk.portfolio import group_labels, natural_label
from bnpcc.risk.positions import Portfolio
from bnpcc.risk.valuation import CASH, Instrument

_KEPT = ("asset", *AMOUNTS, "currency", "value_currency", "dv01_currency", "type", *OPTION_TERMS)
# A quantity follows an adjustment if it undoes all but this share of it, which rounding leaves.
_UNDONE = 0.01


class Held(NamedTuple):
    """A book, each position's group if it has groups, and the two as the ledger writes them."""

    book: Book
    groups: pd.Series | None
    spelled: str


class GivenPositions:
    """The `weights` of an update: one book for all its days, or holdings by date."""

    def __init__(self, weights: Any, fitted: Fitted, by: Hashable | None) -> None:
        self._fitted = fitted
        self._by = by
        self._weights = read_holdings(weights, fitted.names)
        self._by_date = (
            None if _has_dates_of_purchase(self._weights) else holdings_by_date(self._weights)
        )
        self._resolved: dict[Any, Held] = {}
        if self._by_date is None:
            self._resolved[None] = self._resolve(self._weights, None)
        elif fitted.present.history.last is None:
            raise BnpccError("Holdings that change by date need a model whose rows have dates.")

    @property
    def instruments(self) -> Mapping[Hashable, Instrument]:
        """The user's functions, which also value the positions of earlier days."""
        return self._weights.instruments if isinstance(self._weights, Portfolio) else {}

    @property
    def any_held(self) -> Held | None:
        """One of the books that have been asked for, which shows how figures are written."""
        return next(iter(self._resolved.values()), None)

    def on(self, date: pd.Timestamp | None) -> Held | None:
        """Return what was held over a day, or None if nothing was."""
        if self._by_date is None:
            return self._resolved[None]
        dates = pd.DatetimeIndex(sorted(self._by_date))
        number = int(holdings_in_force(dates, pd.DatetimeIndex([date]))[0])
        if number < 0 or self._by_date[dates[number]] is None:
            text = f"Nothing was held over {when(date)}, so that day is not judged."
            inform(Note(text, "update.nothing_held", dates=[date]))
            return None
        key = dates[number]
        if key not in self._resolved:
            try:
                self._resolved[key] = self._resolve(self._by_date[key], key)
            except BnpccError as error:
                raise BnpccError(f"In the holdings of {when(key)}: {error}") from None
        return self._resolved[key]

    def _resolve(self, weights: Any, date: pd.Timestamp | None) -> Held:
        columns = columns_of(self._fitted)
        if date is not None and columns.levels is not None and columns.calendar is not None:
            # A date's quantities and values reconcile at that date's prices.
            levels = PriceHistory.of(self._fitted, self._fitted.present).as_of(date)
            calendar = columns.calendar._replace(dates=pd.DatetimeIndex([date]))
            columns = replace(columns, levels=levels, calendar=calendar)
        book = resolve_book(weights, columns)
        label = natural_label(book) if self._by is None else self._by
        groups = None if label is None else group_labels(book, label)
        return Held(book, groups, _spelled(weights, book, groups))


def _has_dates_of_purchase(weights: Any) -> bool:
    """Say whether a table has several dates and no asset under two of them, and warn if so."""
    table = weights.positions if isinstance(weights, Portfolio) else pd.DataFrame()
    if "date" not in table or table["date"].nunique() < 2:
        return False
    if table.groupby("asset")["date"].nunique().max() > 1:
        return False
    text = (
        "The positions have several dates, and no asset is under two of them. They were taken as "
        "one book with its dates of purchase. For holdings by date, list each asset on each date, "
        "with 0 where it is not held."
    )
    warn(Note(text, "update.dates_of_purchase"))
    return True


def _spelled(weights: Any, book: Book, groups: pd.Series | None) -> str:
    """Write "equal", weights by name, or a table of positions as they were sized, as JSON."""
    content: Any = weights
    if book.positions is not None:
        table = book.positions.reindex(columns=_KEPT).astype(object)
        table["asset"] = table["asset"].map(str)
        # A bond's quantity is in whole prices by now, so it is a plain holding.
        kinds = table["type"].where(table["type"].isin(["future", "fx", *OPTIONS]), "")
        is_cash = (book.holdings.source == CASH) & book.holdings.is_funded
        table["type"] = kinds.mask(is_cash, "cash")
        table = table.where(table.notna() & (table != ""), None).dropna(axis=1, how="all")
        content = {"currency": book.currency, "table": table.to_dict("list")}
        if groups is not None:
            content["groups"] = {str(groups.name): groups.tolist()}
    elif not is_equal(weights):
        content = {"weights": {str(name): float(weight) for name, weight in weights.items()}}
    return json.dumps(content, separators=(",", ":"), default=str)


def unspelled(text: str, fitted: Fitted, instruments: Mapping[Hashable, Instrument]) -> Held | None:
    """Return the positions that a row holds, or None if this model cannot value them."""
    groups = None
    try:
        with held_notes():  # they were reported when these positions were given
            weights = content = json.loads(text)
            if not is_equal(content) and "table" in content:
                weights = Portfolio(
                    _sized_table(content["table"]), content["currency"], instruments
                )
                for name, labels in content.get("groups", {}).items():
                    groups = pd.Series(labels, weights.positions.index, name=name)
            elif not is_equal(content):
                pairs = dict(content["weights"]).items()
                weights = {name_of(name, fitted.names): weight for name, weight in pairs}
            return Held(resolve_book(weights, columns_of(fitted)), groups, text)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return None


def _sized_table(columns: dict[str, list[Any]]) -> pd.DataFrame:
    """Return a row's positions. Release 0.3 kept them as they were read, and preferred a value."""
    table = pd.DataFrame(columns)
    if {"quantity", "value", "multiplier"} <= set(columns):
        is_valued = (table["value"].fillna(0) != 0) & (table["multiplier"] == 1)
        table["quantity"] = table["quantity"].mask(is_valued)
    return table


def carried_levels(old: Book, old_levels: Floats, new: Book, new_levels: Floats) -> Floats:
    """Return the prices at which an earlier book is what it would be now, had nobody traded.

    The two sets of levels are of one date, before and after any adjustment. A dividend leaves the
    quantity as it is, so the new price holds. A split changes the quantity, so the old price does.
    """
    before, after = (column_quantities(book) for book in (old, new))
    with np.errstate(divide="ignore", invalid="ignore"):
        shifts = np.where(old.columns.differenced, 0.0, np.log(new_levels / old_levels))
        follows = np.abs(np.log(after / before) + shifts) < _UNDONE * np.abs(shifts)
        levels = np.where(np.abs(shifts) > OTHER_BASIS, old_levels, new_levels)
        return np.where(follows, new_levels * after / before, levels)


def column_quantities(book: Book) -> Floats:
    """Return the quantity that a book holds of each column."""
    return book.by_asset(book.holdings.quantity)[: len(book.columns.names)]
