"""From whatever a user passes as `weights` to a book that can be valued."""

import os
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import known_names, listing, number
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import amount
from bnpcc._core.notes import Note, inform, warn
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.fitting.admission import refuse_left_out
from bnpcc.risk import defaults
from bnpcc.risk.options import Calendar
from bnpcc.risk.positions import Portfolio, book_from
from bnpcc.risk.valuation import Book, Columns, Holdings

__all__ = ["Book", "Columns", "book_of", "columns_of", "is_equal", "read_once", "resolve_book"]


def book_of(weights: Any, fitted: Fitted) -> Book:
    """Match a portfolio to a fitted model, at its last prices."""
    return resolve_book(weights, columns_of(fitted))


def columns_of(fitted: Fitted) -> Columns:
    """Return a fitted model's columns, at its last prices."""
    return Columns(
        names=fitted.names,
        units=fitted.units,
        differenced=fitted.column_units.differenced,
        levels=fitted.present.prices,
        left_out=fitted.left_out,
        calendar=Calendar.after(fitted.present.history),
    )


def is_equal(weights: Any) -> bool:
    """Say whether the argument asks for equal weights."""
    return isinstance(weights, str) and weights == "equal"


def read_once(weights: Any) -> Any:
    """Return a file or a frame of positions as a Portfolio, and any other weights as they are."""
    is_table = isinstance(weights, str | os.PathLike | pd.DataFrame) and not is_equal(weights)
    return Portfolio(weights) if is_table else weights


def resolve_book(weights: Any, columns: Columns) -> Book:
    """Match a portfolio to the columns by name, with a note on each possible oversight."""
    if is_equal(weights):
        return _plain_book(_equal_weights(columns), columns)
    weights = read_once(weights)
    if isinstance(weights, Portfolio):
        book = book_from(weights, columns)
        assert book.positions is not None
        if book.positions["weight"].notna().any():
            _note_weights(book.positions.groupby("asset", sort=False)["weight"].sum(), columns)
        return book
    if not hasattr(weights, "items"):
        raise BnpccError(
            'weights must be "equal", a Portfolio, a file, or a dict or Series by name; '
            f"got {weights!r}."
        )
    return _plain_book(_named_weights(weights, columns), columns)


def _equal_weights(columns: Columns) -> Floats:
    if columns.left_out:
        text = (
            f"Equal weights leave out {listing(columns.left_out)}, which the model does not hold."
        )
        inform(Note(text, "portfolio.equal_leaves_out", columns=columns.left_out))
    if names := _differenced_beside_returns(columns):
        text = (
            f"Equal weights leave out {listing(names)}, since a differenced column has no return. "
            "To hold one, give a Portfolio with its dv01 or quantity."
        )
        inform(Note(text, "portfolio.equal_leaves_out", columns=names))
        return np.asarray(~columns.differenced / np.sum(~columns.differenced))
    return np.full(len(columns.names), 1 / len(columns.names))


def _named_weights(weights: Any, columns: Columns) -> Floats:
    by_name = {name: number(f"The weight of {name!r}", value) for name, value in weights.items()}
    if len(by_name) < len(weights):
        raise BnpccError("weights names an asset twice. Give it one weight.")
    held = [name for name, weight in by_name.items() if weight]
    refuse_left_out("weights", held, dict(columns.left_out))
    known_names("weights", by_name, [*columns.names, *columns.left_out])
    if not held:
        raise BnpccError("weights are all zero or missing. Give at least one position.")
    _note_weights(by_name, columns)
    return np.array([by_name.get(name, 0.0) for name in columns.names])


def _note_weights(weights: Any, columns: Columns) -> None:
    """Send a note on each thing about weights by name that may be an oversight."""
    by_name = dict(weights.items())
    if absent := [name for name in columns.names if name not in by_name]:
        text = f"The weights leave out {listing(absent)}, taken as 0."
        inform(Note(text, "portfolio.weights_absent", columns=absent))
    total = sum(by_name.values())
    if abs(total - 1) > 1e-6:
        text = f"The weights sum to {amount(total)} and are not rescaled."
        inform(Note(text, "portfolio.weights_sum", values={"sum": total}))
    if names := [name for name in _differenced_beside_returns(columns) if by_name.get(name)]:
        text = (
            f"The model differences {listing(names)}, so a weight there is the profit when the "
            "column rises by 1, and not a value. For a yield, give a Portfolio with a dv01."
        )
        warn(Note(text, "portfolio.weight_on_difference", columns=names))


def _differenced_beside_returns(columns: Columns) -> list[Hashable]:
    if columns.differenced.all():
        return []
    return [columns.names[i] for i in np.flatnonzero(columns.differenced).tolist()]


def _plain_book(weights: Floats, columns: Columns) -> Book:
    """Return the book of a weight per column, all in one currency."""
    width = len(weights)
    in_own_currency = np.zeros(width, dtype=np.int64)
    holdings = Holdings(
        asset=np.arange(width),
        source=np.arange(width),
        quantity=np.zeros(width),
        amount=np.where(columns.differenced, 0.0, weights),
        sensitivity=np.where(columns.differenced, weights, 0.0),
        currency=in_own_currency,
        amount_currency=in_own_currency,
        sensitivity_currency=in_own_currency,
        is_funded=np.ones(width, dtype=bool),
        borrowed_currency=in_own_currency,
        unit=np.ones(1),
        powers=np.zeros((1, width)),
    )
    in_money = columns.differenced.all() or np.abs(weights).sum() > defaults.MOST_LEVERAGE
    return Book(columns, list(columns.names), holdings, bool(in_money))
