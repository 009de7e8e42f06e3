"""The profit and loss of a book. Risk, stresses, updates, backtests and reports all use this one.

A position is worth V in the book's currency. Over the horizon its asset changes by c, and its
own currency gains the simple return g against the book's. Its profit is

    s c (1 + g) + V (g - f),

where c and the sensitivity s depend on what is held:

    holding                          c                           s
    a column of log returns          its simple return           V
    a differenced column             its difference              the quantity, or -100 DV01
    an option or an instrument       the change in its value     the quantity
    cash                             0                           0

A holding that was paid for has f = 0. A future or a currency trade costs nothing, as if V were
borrowed in some currency, and f is that currency's gain. V is then its notional value, and its
value is 0. A future borrows its own currency, so that only its profit is converted.

This is full revaluation (Jorion 2007), with no rebalancing within the horizon.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats, Ints
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import Scale
from bnpcc.risk.options import Calendar, EuropeanOption

Instrument = Callable[[pd.DataFrame, int], Any]
CASH = -1  # the source of a position that no column moves
BASIS_POINT = 0.01  # of a yield in percent


@dataclass(frozen=True, eq=False)
class Columns:
    """What a book needs to know of a model's columns, or of a table's."""

    names: Sequence[Hashable]
    units: str  # of the columns that are not differenced
    differenced: Bools
    levels: Floats | None
    left_out: Mapping[Hashable, str] = field(default_factory=dict)
    calendar: Calendar | None = None  # from the day of the levels on

    @property
    def whole(self) -> float:
        """The return that is 100%."""
        return 100.0 if self.units == "percent" else 1.0

    def changes(self, moves: Floats, chosen: Bools) -> Floats:
        """Return simple returns as fractions, or differences; 0 for the columns not chosen."""
        moves = np.asarray(moves if chosen.all() else np.where(chosen, moves, 0.0), dtype=float)
        with np.errstate(over="ignore"):  # the callers refuse an overflow
            simple = np.expm1(moves / self.whole)
        simple[:, self.differenced] = moves[:, self.differenced]
        return np.asarray(simple)

    def moves(self, changes: Floats) -> Floats:
        """Undo `changes`."""
        with np.errstate(divide="ignore", invalid="ignore"):  # a difference may be below -1
            return np.where(self.differenced, changes, self.whole * np.log1p(changes))

    def levels_after(self, changes: Floats) -> Floats:
        """Return the levels that these changes lead to."""
        assert self.levels is not None
        return self.levels + changes * np.where(self.differenced, 1.0, self.levels)


class Holdings(NamedTuple):
    """A book's positions, apart from any day's prices. Most arrays have an entry per position.

    One unit of a currency is worth its `unit` times the product of the columns' levels, each
    raised to its entry in `powers`. Currency 0 is the book's own.
    """

    asset: Ints  # among the book's assets
    source: Ints  # a column, the number of columns plus an instrument's number, or CASH
    quantity: Floats  # times the multiplier
    amount: Floats  # a value that was given as such
    sensitivity: Floats  # the profit when a differenced column rises by 1, if given as such
    currency: Ints  # of the asset's price
    amount_currency: Ints
    sensitivity_currency: Ints
    is_funded: Bools  # False for a future or a currency trade
    borrowed_currency: Ints  # 0 if it is funded
    unit: Floats  # by currency
    powers: Floats  # by currency and column

    def netted(self, groups: Ints) -> tuple[Self, Ints]:
        """Add up the positions that differ only in size. Also return the group of each sum."""
        sizes = ("quantity", "amount", "sensitivity")
        keys = [name for name in self._fields if name not in (*sizes, "unit", "powers")]
        table = np.column_stack([groups, *(getattr(self, name) for name in keys)])
        _, first, sums = np.unique(table, axis=0, return_index=True, return_inverse=True)
        fields = {name: getattr(self, name)[first] for name in keys}
        fields |= {name: np.bincount(sums.ravel(), getattr(self, name)) for name in sizes}
        return self._replace(**fields), groups[first]


@dataclass(frozen=True, eq=False)
class Book:
    """Positions matched to columns, at one day's prices.

    `assets` are the columns' names, and then the cash and the instruments. The losses of a book
    in money are money. Those of a book of weights are in the units of the returns.
    """

    columns: Columns
    assets: list[Hashable]
    holdings: Holdings
    in_money: bool
    currency: str | None = None
    instruments: Mapping[Hashable, Instrument | EuropeanOption] = field(default_factory=dict)
    positions: pd.DataFrame | None = None  # the rows of a Portfolio as sized, with their labels
    nav: float | None = None

    def at(self, levels: Floats | None, dates: pd.DatetimeIndex | None = None) -> Self:
        """Return the same holdings at another day's prices. `dates` are that day and later ones."""
        calendar = self.columns.calendar
        if calendar is not None and dates is not None:
            calendar = calendar._replace(dates=dates)
        return replace(self, columns=replace(self.columns, levels=levels, calendar=calendar))

    def netted(self, groups: Ints | None = None) -> tuple[Self, Ints]:
        """Return a book of the same losses with fewer rows, and the group of each of those."""
        count = len(self.holdings.asset)
        groups = np.zeros(count, dtype=np.int64) if groups is None else groups
        if np.bincount(self.holdings.asset).max() == 1:
            return self, groups
        holdings, groups = self.holdings.netted(groups)
        return replace(self, holdings=holdings, positions=None), groups

    def losses(self, moves: Floats, days: int = 1) -> Floats:
        """Return the book's loss in each row of moves: log returns or differences over `days`."""
        changes = self.columns.changes(moves, self.reads)
        if self.has_instruments or self.rate_columns.any():
            netted, _ = self.netted()
            return np.asarray(netted.revalued(self.with_instruments(changes, days)).sum(axis=1))
        return np.asarray(-np.einsum("ij,j->i", changes, self.exposures * self.loss_unit))

    def losses_by_position(self, moves: Floats) -> Floats:
        """Return each position's loss in one row of moves over one period."""
        changes = self.columns.changes(moves[None], self.reads)
        return np.asarray(self.revalued(self.with_instruments(changes, 1))[0])

    def with_instruments(self, changes: Floats, days: int) -> Floats:
        """Append the changes of the instruments' values to the columns', and a 0 for cash."""
        parts = [changes]
        if self.has_instruments:
            values = self._instrument_values(self.columns.levels_after(changes), days)
            parts.append(values - self._instrument_prices)
        return np.hstack([*parts, np.zeros((len(changes), 1))])

    def revalued(self, changes: Floats) -> Floats:
        """Return each position's loss in each row of what `with_instruments` gave."""
        with np.errstate(invalid="ignore", over="ignore"):  # the callers refuse an overflow
            profits = changes[:, self.holdings.source] * self.sensitivities
            profits[:, ~self._is_open] = 0.0
            if self.rate_columns.any():
                gains = self._currency_gains(changes)
                profits += (profits + self._worth) * gains[:, self.holdings.currency]
                if self.holdings.borrowed_currency.any():
                    profits -= self._worth * gains[:, self.holdings.borrowed_currency]
        profits *= -self.loss_unit
        return np.asarray(profits)

    def unit_book(self) -> Self:
        """Return the book that holds one unit of each asset, in the way that this one does.

        The unit is money. For a differenced column it is a DV01 or a quantity: see `is_yield`.
        For an instrument that is worth nothing today, it is a quantity.
        """
        holdings = self.holdings
        width = len(self.columns.names)
        source = np.arange(len(self.assets))
        source[holdings.asset] = holdings.source
        zeros = np.zeros(len(self.assets), dtype=np.int64)
        currency, borrowed = zeros.copy(), zeros.copy()
        currency[holdings.asset[self._is_open]] = holdings.currency[self._is_open]
        borrowed[holdings.asset[self._is_open]] = holdings.borrowed_currency[self._is_open]
        differenced = np.zeros(len(self.assets), dtype=bool)
        differenced[:width] = self.columns.differenced
        currency[differenced] = borrowed[differenced] = 0
        is_free = np.zeros(len(self.assets), dtype=bool)
        is_free[holdings.asset] = (holdings.source >= width) & (self.prices == 0)
        unit = holdings._replace(
            asset=np.arange(len(self.assets)),
            source=source,
            quantity=is_free.astype(float),
            amount=np.where(differenced | is_free, 0.0, 1.0),
            sensitivity=np.where(self.is_yield, -1 / BASIS_POINT, differenced),
            currency=currency,
            amount_currency=zeros,
            sensitivity_currency=zeros,
            is_funded=borrowed == 0,
            borrowed_currency=borrowed,
        )
        return replace(self, holdings=unit, positions=None)

    def by_asset(self, by_position: Floats) -> Floats:
        """Sum an array over the positions in each asset, which are on its last axis."""
        asset = self.holdings.asset
        if np.array_equal(asset, np.arange(len(self.assets))):
            return by_position
        sums = np.zeros((len(self.assets), *by_position.shape[:-1]))
        np.add.at(sums, asset, by_position.T)
        return sums.T

    @cached_property
    def values(self) -> Floats:
        """Each position's value, in the book's currency."""
        return np.where(self.holdings.is_funded, self._worth, 0.0)

    @cached_property
    def notionals(self) -> Floats:
        """The notional value of each future and currency trade, and 0 for other positions."""
        return np.where(self.holdings.is_funded, 0.0, self._worth)

    @cached_property
    def _worth(self) -> Floats:
        holdings = self.holdings
        # A quantity of a differenced column has a risk even where its level is unknown.
        prices = np.where(self._is_differenced, np.nan_to_num(self.prices), self.prices)
        priced = np.where(holdings.quantity != 0, holdings.quantity * prices, 0.0)
        given = _converted(holdings.amount, self.rates[holdings.amount_currency])
        return given + _converted(priced, self.rates[holdings.currency])

    @cached_property
    def sensitivities(self) -> Floats:
        """Each position's profit per unit of its asset's change, in the book's currency."""
        holdings = self.holdings
        direct = _converted(holdings.quantity, self.rates[holdings.currency])
        direct += _converted(holdings.sensitivity, self.rates[holdings.sensitivity_currency])
        is_instrument = holdings.source >= len(self.columns.names)
        by_value = is_instrument & (holdings.amount != 0)
        direct[by_value] = self._worth[by_value] / self.prices[by_value]
        return np.where(is_instrument | self._is_differenced, direct, self._worth)

    @cached_property
    def sizes(self) -> Floats:
        """Each position's value. A plain weight on a differenced column counts as it was given."""
        is_plain = self.positions is None or self.positions["weight"].notna().any()
        return self.values + self.holdings.sensitivity if is_plain else self.values

    @cached_property
    def weights(self) -> Floats:
        """The sizes, by asset."""
        return self.by_asset(self.sizes)

    @cached_property
    def held(self) -> Bools:
        """Whether the book has a position in each asset."""
        return self.by_asset(self._is_open.astype(float)) > 0

    @cached_property
    def is_yield(self) -> Bools:
        """Whether each asset is counted in DV01.

        A differenced column is, if the book holds it so. One that the book does not hold is too,
        unless all columns are differenced and the book has no DV01 at all.
        """
        width = len(self.columns.names)
        has_dv01 = np.zeros(len(self.assets), dtype=bool)
        if self.positions is not None:
            has_dv01[self.holdings.asset[self.positions["dv01"].notna().to_numpy()]] = True
        by_default = self.in_money and (has_dv01.any() or not self.columns.differenced.all())
        found = np.where(self.held, has_dv01, by_default)
        found[:width] &= self.columns.differenced
        found[width:] = False
        return found

    @cached_property
    def reads(self) -> Bools:
        """Whether the book's loss depends on each column. An instrument may read any."""
        reads = self.held[: len(self.columns.names)] | self.rate_columns
        for instrument in self.instruments.values():
            reads[instrument.columns if isinstance(instrument, EuropeanOption) else ...] = True
        return reads

    @cached_property
    def exposures(self) -> Floats:
        """The profit per unit of each column's change, to first order and without instruments."""
        holdings = self.holdings
        direct = self.by_asset(self.sensitivities)[: len(self.columns.names)]
        count = len(holdings.unit)
        by_currency = np.bincount(holdings.currency, self._worth, count)
        by_currency -= np.bincount(holdings.borrowed_currency, self._worth, count)
        return np.asarray(direct + by_currency @ holdings.powers)

    @property
    def has_instruments(self) -> bool:
        """Whether any position is an option, or is valued by a function of the user's."""
        return bool(self.instruments)

    @property
    def needs_levels(self) -> bool:
        """Whether the book's value depends on the day's prices."""
        is_priced = self.holdings.quantity.any() or self.rate_columns.any()
        return bool(is_priced or self.has_instruments)

    @property
    def loss_unit(self) -> float:
        """The loss of a whole position of 1: 100 for weights under returns in percent, else 1."""
        return 1.0 if self.in_money else self.columns.whole

    def scale(self, typical: float) -> Scale:
        """Return how to write this book's figures, of which one is typical."""
        return Scale(self.columns.units, self.in_money, abs(typical), self.currency)

    @cached_property
    def _is_open(self) -> Bools:
        holdings = self.holdings
        return np.asarray(
            (holdings.quantity != 0) | (holdings.amount != 0) | (holdings.sensitivity != 0)
        )

    @cached_property
    def _is_differenced(self) -> Bools:
        others = np.zeros(len(self.instruments) + 1, dtype=bool)
        return np.asarray(np.concatenate([self.columns.differenced, others])[self.holdings.source])

    @cached_property
    def rate_columns(self) -> Bools:
        """Whether each column is an exchange rate that converts some position."""
        return np.asarray(self.holdings.powers.any(axis=0))

    @cached_property
    def _levels(self) -> Floats:
        levels = self.columns.levels
        return np.full(len(self.columns.names), np.nan) if levels is None else levels

    @cached_property
    def rates(self) -> Floats:
        """The value of one unit of each currency."""
        used = self.rate_columns
        legs = self._levels[used] ** self.holdings.powers[:, used]
        return np.asarray(self.holdings.unit * legs.prod(axis=1))

    @cached_property
    def _instrument_prices(self) -> Floats:
        return np.asarray(self._instrument_values(self._levels[None], days=0)[0])

    @cached_property
    def prices(self) -> Floats:
        """The price of one unit of each position, in its own currency."""
        by_source = np.concatenate([self._levels, self._instrument_prices, [1.0]])
        return np.asarray(by_source[self.holdings.source])

    def _currency_gains(self, changes: Floats) -> Floats:
        used = np.flatnonzero(self.rate_columns)
        return np.asarray(np.expm1(np.log1p(changes[:, used]) @ self.holdings.powers[:, used].T))

    def _instrument_values(self, levels: Floats, days: int) -> Floats:
        values = np.empty((len(levels), len(self.instruments)))
        for number, (name, function) in enumerate(self.instruments.items()):
            if isinstance(function, EuropeanOption):
                assert self.columns.calendar is not None
                values[:, number] = function.value(levels, self.columns.calendar.date(days))
                continue
            # Each function gets its own copy, which it may change.
            frame = pd.DataFrame(levels, columns=list(self.columns.names), copy=True)
            values[:, number] = _instrument_value(name, function, frame, days)
            is_bad = ~np.isfinite(values[:, number]) & np.isfinite(levels).all(axis=1)
            if is_bad.any():
                raise BnpccError(
                    f"The instrument {name!r} has no finite value in {is_bad.sum():,} of "
                    f"{len(levels):,} scenarios, with days={days}. Make its function handle every "
                    "level, and the days at and after its expiry."
                )
        return values


def _converted(amounts: Floats, rates: Floats) -> Floats:
    """Convert amounts; one of 0 needs no rate."""
    return np.where(amounts != 0, amounts * rates, 0.0)


def _instrument_value(
    name: Hashable, function: Instrument, levels: pd.DataFrame, days: int
) -> Floats:
    scenarios = len(levels)
    try:
        values = np.asarray(function(levels, days), dtype=float)
    except Exception as error:
        raise BnpccError(
            f"The function of the instrument {name!r} failed with {error!r}. It is called as "
            "function(levels, days), where levels is a DataFrame with a row per scenario and the "
            "model's columns."
        ) from error
    if values.shape not in ((), (scenarios,), (scenarios, 1)):
        raise BnpccError(
            f"The function of the instrument {name!r} must return one value for each of the "
            f"{scenarios:,} rows of levels; got the shape {values.shape}."
        )
    return values.reshape(-1)
