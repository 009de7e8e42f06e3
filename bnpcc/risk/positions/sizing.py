"""How much each row of positions holds."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import amount
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.positions.currencies import BASE, major_unit
from bnpcc.data.positions.kinds import UNFUNDED
from bnpcc.data.values.vocabulary import is_rate
from bnpcc.risk import defaults
from bnpcc.risk.positions.assets import HeldAsset
from bnpcc.risk.positions.rates import ExchangeRates
from bnpcc.risk.positions.reconciling import PricedRow
from bnpcc.risk.valuation import BASIS_POINT, CASH, Book, Columns, Holdings

_PERCENT = 0.01  # a bond's price is in percent of its nominal


class RowSize(NamedTuple):
    """How much a row holds; see `Holdings`."""

    quantity: float = 0.0
    amount: float = 0.0
    sensitivity: float = 0.0
    amount_currency: str | None = None  # None for the book's own
    sensitivity_currency: str | None = None
    doubt: str = ""  # how the row disagrees with itself, or with the model's price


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
        # Some brokers say with a multiplier that a bond's price is in percent.
        is_priced = asset.source != CASH and not is_differenced
        if row["kind"] == "bond" and is_priced and row["multiplier"] != _PERCENT:
            quantity *= _PERCENT
        # For cash in a named currency, the row's own currency is that of its value.
        stated = row["value_currency"] or row["currency"] or (None if asset.pair else currency)
        valued = RowSize(amount=row["value"], amount_currency=None if stated == BASE else stated)
        if not math.isnan(row["weight"]):
            if is_differenced:
                return RowSize(sensitivity=row["weight"], sensitivity_currency=currency)
            code = valued.amount_currency if self.in_money else None
            return RowSize(amount=row["weight"], amount_currency=code)
        has_value = not math.isnan(row["value"])
        if not math.isnan(row["dv01"]) and (row["dv01"] or is_differenced):
            self._check_yield(row, asset, is_differenced)
            code = row["dv01_currency"] or currency
            return (valued if has_value else RowSize())._replace(
                sensitivity=-row["dv01"] / BASIS_POINT,
                sensitivity_currency=None if code == BASE else code,
            )
        if math.isnan(quantity):
            if is_differenced and row["value"]:
                raise BnpccError(
                    f"{row['place']}: the model differences {asset.name!r}, so a value does not "
                    "say how much it gains or loses. Give its dv01, or its quantity."
                )
            return valued if has_value else RowSize()
        if asset.source == CASH and not asset.pair:
            if has_value and not (quantity and asset.cash_currency):
                return valued
            return RowSize(quantity=quantity, doubt=self._cash_gap(row, asset, quantity))
        if is_differenced:
            _doubt_quantity_of_a_rate(asset)
            return RowSize(quantity=quantity)
        size = RowSize(quantity=quantity)
        if asset.pair:
            size = self._currency_trade(row, asset, quantity)
        elif is_column:
            level = self._level(asset.source)
            found = PricedRow(row, asset.name, quantity, level, currency, self.rates).reconciled()
            if found.quantity is None:
                return valued._replace(amount_currency=found.value_currency, doubt=found.doubt)
            size = RowSize(quantity=found.quantity, doubt=found.doubt)
        if quantity and asset.source != CASH:
            self._require_price(row, asset)
        return size

    def _cash_gap(self, row: dict[Any, Any], asset: HeldAsset, quantity: float) -> str:
        """Hold units of a currency against their value, in that currency or in another."""
        value = abs(row["value"])
        widest = defaults.WIDEST_PRICE_RATIO
        if math.isnan(value) or 1 / widest < value / abs(quantity) < widest:
            return ""
        worth = abs(quantity) * self.rates.level(asset.cash_currency)
        codes = {row["value_currency"], row["currency"]} - {"", BASE}
        if any(1 / widest < value * x / worth < widest for x in (1, *map(self.rates.level, codes))):
            return ""
        return f"the quantity of {amount(quantity)} was used, though its value is {amount(value)}."

    def _currency_trade(self, row: dict[Any, Any], asset: HeldAsset, quantity: float) -> RowSize:
        """Size units of a pair's first currency. A value is its notional, or its profit so far."""
        assert asset.pair is not None
        first, second = map(self.rates.level, asset.pair)
        widest = defaults.WIDEST_PRICE_RATIO
        notionals = [abs(quantity) * rate for rate in (1, first / second, first)]
        value = abs(row["value"])
        is_profit = not row["is_notional"] and value <= (widest - 1) * max(notionals)
        if (
            math.isnan(value)
            or is_profit
            or any(x / widest < value < x * widest for x in notionals)
        ):
            return RowSize(quantity=quantity)
        doubt = (
            f"the quantity of {amount(quantity)} {asset.pair[0]} was used, though its value is "
            f"{amount(row['value'])}."
        )
        return RowSize(quantity=quantity, doubt=doubt)

    def holdings(
        self,
        sizes: list[RowSize],
        assets: list[HeldAsset],
        names: list[Hashable],
        currencies: list[str],
        kinds: list[str],
    ) -> Holdings:
        """Gather the rows, and find the rate of each currency that an open position is in."""
        quantities = []
        own = []
        borrowed = []
        is_funded = []
        for size, asset, code, kind in zip(sizes, assets, currencies, kinds, strict=True):
            is_open = bool(size.quantity or size.amount or size.sensitivity)
            is_pair = asset.pair is not None
            own.append(code if is_open else "")
            is_funded.append(not is_pair and (kind not in UNFUNDED or asset.source == CASH))
            sold = asset.pair[1] if asset.pair and self.base else code
            borrowed.append(sold if is_open and not is_funded[-1] else "")
            per = self.rates.quoted_per(asset.source) if is_pair and asset.source != CASH else 1
            quantities.append(size.quantity / per)
        of_amounts = [(size.amount_currency or "") if size.amount else "" for size in sizes]
        of_dv01s = [(size.sensitivity_currency or "") if size.sensitivity else "" for size in sizes]
        used = dict.fromkeys([*own, *of_amounts, *of_dv01s, *borrowed])
        foreign = [code for code in used if code and code != self.base]
        counted = {*of_amounts, *of_dv01s, *(x for x, q in zip(own, quantities, strict=True) if q)}
        conversions: list[tuple[float, Floats]] = [(1.0, np.zeros(len(self.columns.names)))]
        conversions += [self.rates.conversion(code, code in counted) for code in foreign]
        numbers = {code: number for number, code in enumerate(foreign, start=1)}
        places = {name: number for number, name in enumerate(names)}

        def numbered(codes: list[str]) -> Ints:
            return np.array([numbers.get(code, 0) for code in codes])

        return Holdings(
            asset=np.array([places[asset.name] for asset in assets]),
            source=np.array([asset.source for asset in assets]),
            quantity=np.array(quantities),
            amount=np.array([size.amount for size in sizes]),
            sensitivity=np.array([size.sensitivity for size in sizes]),
            currency=numbered(own),
            amount_currency=numbered(of_amounts),
            sensitivity_currency=numbered(of_dv01s),
            is_funded=np.array(is_funded),
            borrowed_currency=numbered(borrowed),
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


def _doubt_quantity_of_a_rate(asset: HeldAsset) -> None:
    if is_rate(str(asset.name)):
        text = (
            f"A quantity of {asset.name!r} is the profit when that rate rises by 1, and not the "
            "face value of a bond. For a bond or a swap, give its dv01."
        )
        warn(Note(text, "portfolio.quantity_of_rate", columns=[asset.name]))


def check_book(book: Book, rows: list[dict[Any, Any]], sizes: list[RowSize]) -> None:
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
    doubts = (size.doubt or _instrument_gap(book, i, rows[i]) for i, size in enumerate(sizes))
    if gaps := {name: doubt for name, doubt in zip(names, doubts, strict=True) if doubt}:
        name, gap = next(iter(gaps.items()))
        text = (
            f"The quantities, values and prices of {listing(gaps)} do not reconcile with each "
            f"other and the model's last prices. For {name!r}, {gap} Check the date, the currency "
            "(GBp is pence), the multiplier and the type."
        )
        warn(Note(text, "portfolio.price_mismatch", columns=gaps))


def _instrument_gap(book: Book, position: int, row: dict[Any, Any]) -> str:
    """Describe a gap between an instrument's value and its row's own, or return nothing."""
    quantity = book.holdings.quantity[position]
    if book.holdings.source[position] < len(book.columns.names) or not quantity:
        return ""
    price = book.prices[position]
    # An option's price is often per share, so only its value shows a missing multiplier.
    given = row["price"] if math.isnan(row["value"]) else row["value"] / quantity
    if (
        given
        and price
        and abs(math.log(abs(given / price))) > math.log(defaults.WIDEST_INSTRUMENT_RATIO)
    ):
        return f"one unit is given as {amount(given)}, and was valued at {amount(price)}."
    return ""


def check_exchange_rates(
    header: str, rows: list[dict[Any, Any]], currencies: list[str], rates: ExchangeRates
) -> None:
    """Warn unless a file's own exchange rates are the model's, either way up."""
    names = []
    for row, code in zip(rows, currencies, strict=True):
        if row["fx_rate"] > 0 and (row["quantity"] or row["value"]):
            rate = rates.level(major_unit(code)) if code else 1.0
            gap = abs(abs(math.log(row["fx_rate"])) - abs(math.log(rate)))
            is_unconverted = rate == 1 and row["fx_rate"] != 1
            if is_unconverted or gap > math.log(defaults.WIDEST_PRICE_RATIO):
                names.append(row["asset"])
    if names:
        text = (
            f"The column {header!r} was not applied, and for {listing(dict.fromkeys(names))} it is "
            "not the rate that the model converts by. Check the currency of those rows, and the "
            "book's."
        )
        warn(Note(text, "portfolio.column_not_applied", columns=dict.fromkeys(names)))
