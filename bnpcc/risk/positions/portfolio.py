"""The public portfolio."""

from collections.abc import Hashable, Mapping
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from bnpcc._core.checks import listing, number, whole_number
from bnpcc._core.display import as_html, as_text, first_notes
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import counted
from bnpcc._core.notes import Note, inform, recorded_notes
from bnpcc.data.table.notes import when
from bnpcc.risk.options import Calendar
from bnpcc.risk.valuation import Book, Columns, Instrument

_SHOWN_ROWS = 20


class Portfolio:
    r"""Positions as people hold them: stocks, futures, bonds, currencies, options and cash.

    Whatever takes `weights` takes a portfolio: `portfolio_risk`, `backtest` and the report. It is
    valued at the last prices of the model that it meets, so it stays true after an update.

    Parameters
    ----------
    positions : path, DataFrame, dict or Series
        A table with a row per position, or a file of one, such as a broker's export. A dict or a
        Series holds weights by name. These columns have a meaning, in any order and letter case,
        and under their usual synonyms:

        ``asset``
            A column of the model, a currency's code or "Cash", or a key of `instruments`.
        ``quantity``, ``value``, ``weight`` or ``dv01``
            The size. A quantity is valued at the last price, times ``multiplier``. A value is in
            the row's currency. A DV01 is the loss when a differenced yield, in percent, rises by
            0.01. Weights are shares of capital, and do not mix with the others.
        ``currency``
            That of the asset's price; ``GBp`` is pence. It is converted by a column of the model
            named like ``EURUSD`` or ``USDJPY``, which moves in each scenario.
        ``side``
            "long" or "short".
        ``type``
            "future", "fx", "bond", "call", "put" or "cash"; anything else is a plain holding. An
            option also needs its ``underlying``, ``strike``, ``expiry`` and ``volatility``, which
            is a number per year or a column of the model in percent. It may have a ``rate``.

        Any other column is a label, by which `portfolio_risk` can group the positions.
    currency : str, optional
        The code of the currency to value the book in. By default it is the positions' own; where
        they have several it is USD, with a warning.
    instruments : dict, optional
        By name, a function ``(levels, days)`` that returns the value of one unit. ``levels`` is a
        DataFrame of the model's columns with a row per scenario, and ``days`` counts the periods
        that have passed. It is also called with today's levels and ``days=0``.
    nav : float, optional
        The net asset value, in the book's currency. Losses are also given as shares of it, and
        weights are shares of it. By default shares are of the positions' net value.
    columns : dict, optional
        The header of a column by its meaning, as in ``{"asset": "Symbol/ISIN"}``, where it is not
        recognised. ``"label"`` takes a header or a list of them, which then change no figure.
    decimal : {".", ","}, optional
        The decimal mark of amounts that are text, where they leave it open.
    encoding : str, optional
        The code page of a text file, as for `read_returns`.

    Attributes
    ----------
    currency : str or None
        The code that was given.
    instruments : dict
        The functions that were given.
    nav : float or None
        The net asset value that was given.
    notes : list of Note
        What each column was taken for, and which rows were skipped.

    See Also
    --------
    portfolio_risk : Value at risk and expected shortfall of a portfolio.

    Notes
    -----
    Each position is revalued in full. With :math:`q` its quantity, :math:`P` the value of one unit
    and :math:`X` the price of its currency in the book's, its profit is

    .. math:: q \, (P_1 X_1 - P_0 X_0).

    A future makes :math:`q (P_1 - P_0) X_1`, and so does a currency trade, with :math:`P` the rate
    of its pair. Both have a value of 0. A bond's price is in percent of its nominal :math:`q`. An
    option has the value of Black and Scholes, with time in calendar days over 365.

    A DV01 of :math:`D` makes :math:`-100 \, D \, (y_1 - y_0) X_1`. It is linear in the yield, and
    adds nothing to the net value. Cash earns no interest.

    References
    ----------
    Black, F. and Scholes, M. (1973). The pricing of options and corporate liabilities. Journal of
    Political Economy 81, 637-654.

    Jorion, P. (2007). Value at Risk, 3rd edition. McGraw-Hill.

    Examples
    --------
    >>> import pandas as pd
    >>> import bnpcc
    >>> positions = pd.DataFrame(
    ...     {"asset": ["AAPL", "BP"], "quantity": [100, 2000], "currency": ["USD", "GBp"]}
    ... )
    >>> book = bnpcc.Portfolio(positions, currency="USD")
    >>> start = pd.Series({"AAPL": 200.0, "BP": 400.0, "GBPUSD": 1.25})
    >>> end = pd.DataFrame({"AAPL": [190.0, 200.0], "BP": [400.0, 440.0], "GBPUSD": [1.20, 1.25]})
    >>> book.pnl(start, end).round()
         AAPL      BP
    0 -1000.0  -400.0
    1     0.0  1000.0
    """

    def __init__(
        self,
        positions: Any,
        currency: str | None = None,
        instruments: Mapping[Any, Instrument] | None = None,
        *,
        nav: float | None = None,
        columns: Mapping[str, Any] | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        from bnpcc.data.positions.reading import read_positions

        self.currency = _checked_currency(currency)
        self.instruments = _checked_instruments(instruments)
        self.nav = None if nav is None else number("nav", nav, low=0)
        with recorded_notes() as notes:
            self._listed = read_positions(
                positions,
                self.currency,
                columns=columns,
                wants_money=currency is not None or nav is not None,
                decimal=decimal,
                encoding=encoding,
            )
        self.notes: list[Note] = list(notes)

    @property
    def positions(self) -> pd.DataFrame:
        """A copy of the positions as they were read.

        The columns are ``asset``, ``quantity``, ``value``, ``weight``, ``dv01``, ``multiplier``,
        ``price``, ``currency``, ``value_currency`` and the labels. Where some row needs them there
        are also ``type``, the terms of options and ``dv01_currency``. The amounts of short
        positions are negative. A portfolio made of this table is the same portfolio.
        """
        return self._listed.table.reset_index(drop=True)

    def select(self, rows: Any) -> Self:
        """Return the portfolio of some of the positions, such as one desk's.

        Parameters
        ----------
        rows : array-like of bool
            One entry for each row of `positions`.

        Returns
        -------
        Portfolio
            The chosen rows, with the same currency, instruments and NAV.
        """
        mask = np.asarray(rows)
        count = len(self._listed.table)
        if mask.dtype != bool or mask.shape != (count,) or not mask.any():
            raise BnpccError(
                f"rows must be True or False for each of the {count:,} positions, and True for at "
                "least one."
            )
        chosen = copy(self)
        chosen._listed = self._listed.part(mask)  # noqa: SLF001
        return chosen

    def pnl(self, start: Any, end: Any, days: int = 0, *, as_of: Any = None) -> pd.DataFrame:
        """Return each position's profit or loss between two sets of levels.

        Parameters
        ----------
        start : Series or dict
            Today's prices, yields and exchange rates by name, such as a model's `last_prices_`.
        end : DataFrame, Series or dict
            The same with a row per scenario, such as ``model.sample(n, output="prices")``.
        days : int
            The periods between the two, which the instruments are told. For an option they are
            weekdays.
        as_of : date, optional
            The date of `start`, which an option needs. A model's `last_prices_` know their own.

        Returns
        -------
        DataFrame
            A row per scenario and a column per position, named by its asset. A profit is
            positive. It is in the book's currency, or for weights a fraction of capital.
        """
        first = _levels("start", start)
        if len(first) != 1:
            raise BnpccError(f"start must be one level per name; got {len(first):,} rows.")
        last = _levels("end", end)
        levels = first.to_numpy()[0]
        table = self._listed.table
        yields = {text.casefold() for text in table["asset"][table["dv01"].fillna(0) != 0]}
        is_yield = np.array([str(name).casefold() in yields for name in first.columns])
        differenced = is_yield | (levels <= 0)
        calendar = _calendar(getattr(start, "attrs", {}).get("as_of") if as_of is None else as_of)
        book = self._matched(
            Columns(list(first.columns), "fraction", differenced, levels, calendar=calendar)
        )
        later = last.reindex(columns=first.columns).to_numpy()
        is_unknown = book.reads & ~np.isfinite(later + levels).all(axis=0)
        if is_unknown.any():
            raise BnpccError(
                f"start or end lacks a level of {listing(first.columns[is_unknown])}, which the "
                "portfolio depends on. Give one in every row."
            )
        changes = (later - levels) / np.where(differenced, 1.0, levels)
        changes = np.where(book.reads, changes, 0.0)
        losses = book.revalued(book.with_instruments(changes, whole_number("days", days, 0)))
        names = [book.assets[asset] for asset in book.holdings.asset.tolist()]
        return pd.DataFrame(0.0 - losses, last.index, names)

    def __repr__(self) -> str:
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        return as_html(self._parts())

    def _parts(self) -> list[Any]:
        table = self.positions.dropna(axis=1, how="all").set_index("asset")
        if (table["multiplier"] == 1).all():
            table = table.drop(columns="multiplier")
        cells = table.iloc[:_SHOWN_ROWS].map(_cell_text)
        currency = f", valued in {self.currency}" if self.currency else ""
        lead = f"Portfolio of {counted(len(table), 'position')}{currency}."
        if len(table) > _SHOWN_ROWS:
            lead += f" The first {_SHOWN_ROWS}:"
        return [lead, cells.loc[:, (cells != "").any()], *first_notes(list(self.notes))]

    def _matched(self, columns: Columns) -> Book:
        from bnpcc.risk.positions.matching import match_positions

        for note in self.notes:
            inform(note)
        return match_positions(self._listed, columns, self.currency, self.instruments, self.nav)


def book_from(portfolio: Portfolio, columns: Columns) -> Book:
    """Match a portfolio to columns, and send its notes."""
    return portfolio._matched(columns)  # noqa: SLF001


def _checked_currency(currency: Any) -> str | None:
    from bnpcc.data.positions.currencies import currency_code

    code = currency_code(currency) if isinstance(currency, str) else None
    if currency is not None and code is None:
        raise BnpccError(f'currency must be a code such as "USD"; got {currency!r}.')
    return code


def _checked_instruments(instruments: Any) -> dict[Hashable, Instrument]:
    if instruments is None:
        return {}
    if not isinstance(instruments, Mapping) or not all(map(callable, instruments.values())):
        raise BnpccError(
            f"instruments must be a dict of functions (levels, days) by name; got {instruments!r}."
        )
    return dict(instruments)


def _calendar(as_of: Any) -> Calendar | None:
    if as_of is None:
        return None
    try:
        return Calendar(pd.DatetimeIndex([as_of]).tz_localize(None))
    except (TypeError, ValueError):
        raise BnpccError(f'as_of must be a date, such as "2024-03-15"; got {as_of!r}.') from None


def _levels(argument: str, levels: Any) -> pd.DataFrame:
    """Return levels as a frame of numbers with a row per scenario."""
    if not hasattr(levels, "items"):
        raise BnpccError(f"{argument} must hold levels by name, as a Series does; got {levels!r}.")
    frame = levels if isinstance(levels, pd.DataFrame) else pd.DataFrame([dict(levels.items())])
    if frame.columns.has_duplicates:
        raise BnpccError(f"{argument} has a name twice. Give each one level.")
    try:
        return frame.astype(float)
    except (TypeError, ValueError):
        raise BnpccError(f"{argument} must hold only numbers.") from None


def _cell_text(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, pd.Timestamp):
        return when(value)
    return f"{value:,.12g}" if isinstance(value, float) else str(value)
