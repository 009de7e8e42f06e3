"""How much each row of positions holds, and whether that agrees with the model's prices."""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import amount
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.positions.currencies import (
    BASE,
    major_unit,
)
from bnpcc.data.values.vocabulary import is_rate
from bnpcc.risk import defaults
from bnpcc.risk.positions.assets import HeldAsset
from bnpcc.risk.positions.rates import ExchangeRates
from bnpcc.risk.valuation import BASIS_POINT, CASH, Book, Columns, Holdings

_LONDON = re.compile(r"\.(L|LON|LSE)$| LN( Equity)?$", re.I)


class RowSize(NamedTuple):
    """How much a row holds; see `Holdings`."""

    quantity: float = 0.0
    amount: float = 0.0
    sensitivity: float = 0.0
    amount_currency: str | None = None  # None for the book's own


@dataclass(frozen=True)
class Sizer:
    """Turns each row's quantity, value, weight or DV01 into holdings."""

    columns: Columns
    base: str | None
    rates: ExchangeRates
    in_money: bool

    def size(self, row: dict[Any, Any], asset: HeldAsset, currency: str | None) -> RowSize:
        """Size one row, whose asset is priced in `currency`."""
        is_column = 0 <= asset.source < len(self.columns.names)
        is_differenced = is_column and bool(self.columns.differenced[asset.source])
        quantity = row["quantity"] * row["multiplier"]
        # For cash in a named currency, the row's own currency is that of its value.
        stated = row["value_currency"] or row["currency"] or currency
        valued = RowSize(amount=row["value"], amount_currency=None if stated == BASE else stated)
        if not math.isnan(row["weight"]):
            if is_differenced:
                return RowSize(sensitivity=row["weight"])
            return RowSize(amount=row["weight"], amount_currency=stated if self.in_money else None)
        if not math.isnan(row["dv01"]) and (row["dv01"] or is_differenced):
            self._check_yield(row, asset, is_differenced)
            own = RowSize() if math.isnan(row["value"]) else valued
            return own._replace(sensitivity=-row["dv01"] / BASIS_POINT)
        has_value = not math.isnan(row["value"])
        if math.isnan(quantity):
            if is_differenced and row["value"]:
                raise BnpccError(
                    f"{row['place']}: the model differences {asset.name!r}, so a value does not "
                    "say how much it gains or loses. Give its dv01, or its quantity."
                )
            return valued if has_value else RowSize()
        if asset.source == CASH:
            is_counted = bool(quantity and asset.cash_currency)
            return valued if has_value and not is_counted else RowSize(quantity=quantity)
        if is_differenced:
            _doubt_quantity_of_a_rate(asset)
            return RowSize(quantity=quantity)
        # Beside a multiplier, a value may be no more than a future's unrealised profit.
        if is_column and has_value and row["value"] and row["multiplier"] == 1:
            return self._reconciled(row, asset, currency, valued)
        if quantity:
            self._require_price(row, asset)
            _doubt_pounds(row, asset, currency)
        return RowSize(quantity=quantity)

    def holdings(
        self,
        sizes: list[RowSize],
        assets: list[HeldAsset],
        names: list[Hashable],
        currencies: list[str],
    ) -> Holdings:
        """Gather the rows, and find the rate of each currency that an open position is in."""
        is_open = [bool(size.quantity or size.amount or size.sensitivity) for size in sizes]
        own = [code if held else "" for code, held in zip(currencies, is_open, strict=True)]
        of_amounts = [size.amount_currency if size.amount else "" for size in sizes]
        foreign = [x for x in dict.fromkeys([*own, *of_amounts]) if x and x != self.base]
        numbers = {code: number for number, code in enumerate(foreign, start=1)}
        conversions: list[tuple[float, Floats]] = [(1.0, np.zeros(len(self.columns.names)))]
        for code in foreign:
            is_counted = any(
                x == code and (size.quantity or size.sensitivity)
                for x, size in zip(own, sizes, strict=True)
            )
            conversions.append(self.rates.conversion(code, is_counted or code in of_amounts))
        places = {name: number for number, name in enumerate(names)}
        return Holdings(
            asset=np.array([places[asset.name] for asset in assets]),
            source=np.array([asset.source for asset in assets]),
            quantity=np.array([size.quantity for size in sizes]),
            amount=np.array([size.amount for size in sizes]),
            sensitivity=np.array([size.sensitivity for size in sizes]),
            currency=np.array([numbers.get(code, 0) for code in own]),
            amount_currency=np.array([numbers.get(code or "", 0) for code in of_amounts]),
            unit=np.array([unit for unit, _ in conversions]),
            powers=np.array([powers for _, powers in conversions]),
        )

    def _level(self, column: int) -> float:
        return math.nan if self.columns.levels is None else float(self.columns.levels[column])

    def _require_price(self, row: dict[Any, Any], asset: HeldAsset) -> None:
        is_column = asset.source < len(self.columns.names)
        if self.columns.levels is None or (is_column and math.isnan(self._level(asset.source))):
            raise BnpccError(
                f"{row['place']}: a quantity of {asset.name!r} needs its last price, which the "
                "model does not know. Fit it to prices, set last_prices_, or give a value."
            )

    def _check_yield(self, row: dict[Any, Any], asset: HeldAsset, is_differenced: bool) -> None:
        if not is_differenced:
            raise BnpccError(
                f"{row['place']}: a dv01 needs a yield that the model differences, and "
                f"{asset.name!r} is not one. Read the data with kind={{{asset.name!r}: "
                f"'difference'}} (--kind {asset.name}=difference)."
            )
        level = self._level(asset.source)
        if abs(level) > defaults.HIGHEST_YIELD:
            text = (
                f"A dv01 takes {asset.name!r} as a yield in percent, and its last level is "
                f"{amount(level)}. If it is in basis points, the risk is 100 times too large."
            )
            warn(Note(text, "portfolio.yield_unit", columns=[asset.name]))

    def _reconciled(
        self, row: dict[Any, Any], asset: HeldAsset, currency: str | None, valued: RowSize
    ) -> RowSize:
        """Take a row's value, in the currency in which it agrees with the row's quantity.

        Brokers give the value of a foreign stock in its own currency or in the account's, and
        that of a stock priced in pence in pounds, all under the same header.
        """
        price = row["price"] if row["price"] > 0 else self._level(asset.source)
        ratio = abs(row["value"] / (row["quantity"] * row["multiplier"] * price or math.nan))
        if currency is None or row["value_currency"] or math.isnan(ratio):
            return valued
        codes = list(dict.fromkeys([currency, major_unit(currency), self.base or currency]))
        rates = [self._rate(code) for code in codes]
        gaps = [abs(math.log(ratio * rate / rates[0])) for rate in rates]
        # The file's own price may be in pounds too, and then only the model's shows the unit.
        if row["price"] > 0 and abs(math.log(price / self._level(asset.source) * 100)) < 1:
            gaps = [abs(math.log(ratio * rate / rates[0] / 100)) for rate in rates]
        best = int(np.argmin(gaps))
        if not gaps[best] * defaults.BETTER_CURRENCY_FIT < gaps[0]:
            return valued
        text = (
            f"The value of {asset.name!r} was taken as in {codes[best]}, not {currency}, since "
            "that agrees with its quantity."
        )
        inform(Note(text, "portfolio.value_currency", columns=[asset.name]))
        return valued._replace(amount_currency=codes[best])

    def _rate(self, code: str) -> float:
        unit, powers = self.rates.conversion(code, needs_level=True)
        legs = [self._level(i) ** powers[i] for i in np.flatnonzero(powers).tolist()]
        return float(unit * math.prod(legs))


def _doubt_quantity_of_a_rate(asset: HeldAsset) -> None:
    if is_rate(str(asset.name)):
        text = (
            f"A quantity of {asset.name!r} is the profit when that rate rises by 1, and not the "
            "face value of a bond. For a bond or a swap, give its dv01."
        )
        warn(Note(text, "portfolio.quantity_of_rate", columns=[asset.name]))


def _doubt_pounds(row: dict[Any, Any], asset: HeldAsset, currency: str | None) -> None:
    """Warn of a London quantity in pounds, where no price in the row can show the unit."""
    if currency == "GBP" and _LONDON.search(str(asset.name)) and math.isnan(row["price"]):
        text = (
            f"{asset.name!r} is in GBP, so the model's price of it was taken as pounds. London "
            "prices are usually pence: if so write GBp, or the position is 100 times too large."
        )
        warn(Note(text, "portfolio.pounds_or_pence", columns=[asset.name]))


def check_book(book: Book, rows: list[dict[Any, Any]]) -> None:
    """Refuse what has no finite size, and note where the file and the model disagree."""
    assert book.positions is not None
    names = book.positions["asset"].tolist()
    if book.has_instruments and book.columns.levels is None:
        raise BnpccError(
            f"Valuing {listing(book.instruments)} needs the last prices, which the model does not "
            "know. Fit it to prices, or set last_prices_."
        )
    with np.errstate(divide="ignore", over="ignore"):
        is_finite = np.isfinite(book.sensitivities)
    if not is_finite.all():
        row = int(is_finite.argmin())
        raise BnpccError(
            f"{rows[row]['place']}: {names[row]!r} cannot be sized. If it is worth 0 today, give "
            "its quantity."
        )
    if repeated := book.positions["asset"][book.positions["asset"].duplicated()].tolist():
        text = (
            f"These assets are on several rows, which add up: {listing(dict.fromkeys(repeated))}."
        )
        inform(Note(text, "portfolio.rows_added", columns=dict.fromkeys(repeated)))
    gaps = {name: gap for i, name in enumerate(names) if (gap := _disagreement(book, i, rows[i]))}
    if gaps:
        name, gap = next(iter(gaps.items()))
        text = (
            f"The positions disagree with the model's last prices for {listing(gaps)}. For "
            f"{name!r}, {gap} Check the date, the currency (GBp is pence) and the multiplier."
        )
        warn(Note(text, "portfolio.price_mismatch", columns=gaps))


def _disagreement(book: Book, position: int, row: dict[Any, Any]) -> str:
    """Describe a gap between a row's value or price and the model's, or return nothing."""
    holdings = book.holdings
    source = int(holdings.source[position])
    is_instrument = source >= len(book.columns.names)
    quantity = row["quantity"] * row["multiplier"]
    if source == CASH or math.isnan(quantity) or not quantity or not math.isnan(row["dv01"]):
        return ""
    price = book.prices[position]
    if holdings.amount[position]:
        given = book.values[position] / book.rates[holdings.currency[position]]
        expected = quantity * price
        found = (
            f"the value of {amount(given)} was used, though the quantity is worth "
            f"{amount(expected)}."
        )
    else:
        # An option's price is often per share, so only its value shows a missing multiplier.
        by_value = not math.isnan(row["value"]) and (is_instrument or math.isnan(row["price"]))
        given = row["value"] / quantity if by_value else row["price"]
        expected = price
        found = f"one unit is given as {amount(given)}, and was valued at {amount(price)}."
    widest = defaults.WIDEST_INSTRUMENT_RATIO if is_instrument else defaults.WIDEST_PRICE_RATIO
    is_wide = given and expected and abs(math.log(abs(given / expected))) > math.log(widest)
    return found if is_wide else ""
