"""Match each row of a table of positions to a column, an instrument or cash, and size it."""

import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import known_names, listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import MOST_LEVERAGE, amount
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.positions.currencies import (
    BASE,
    COMMON_CODES,
    currency_code,
    major_unit,
    names_a_currency,
)
from bnpcc.data.positions.headers import AMOUNTS
from bnpcc.data.positions.reading import PositionList
from bnpcc.returns.fitting.admission import refuse_left_out
from bnpcc.risk.positions.rates import ExchangeRates
from bnpcc.risk.valuation import BASIS_POINT, CASH, Book, Columns, Holdings, Instrument

_CASH = re.compile(r"(\w{3}[\W_]+)?(cash|liquidit\w+|barbestand|kasse)([\W_].*)?", re.I)
# Prices move between an export and the model's last row. A wider gap than this is more likely a
# wrong unit, a split or a missing multiplier.
_PRICE_GAP = math.log(1.15)
_INSTRUMENT_GAP = math.log(3.0)  # a user's formula may be far from the broker's mark
# A value is taken as in another currency only if that explains its size this many times better.
_BETTER_FIT = 5.0
_HIGHEST_YIELD = 60.0  # in percent; a higher level is more likely in basis points


class _Asset(NamedTuple):
    """What a row holds. Cash has the currency that its name gives, if it gives one."""

    name: Hashable
    source: int
    cash_currency: str = ""


class _Size(NamedTuple):
    """How much a row holds; see `Holdings`."""

    quantity: float = 0.0
    amount: float = 0.0
    sensitivity: float = 0.0
    amount_currency: str | None = None  # None for the book's own


def match_positions(
    listed: PositionList,
    columns: Columns,
    currency: str | None,
    instruments: Mapping[Hashable, Instrument],
) -> Book:
    """Return the book of these positions, at the columns' levels."""
    written = {str(name) for name in listed.table["asset"]}
    used = {name: function for name, function in instruments.items() if str(name) in written}
    names = _Names(columns, list(used), ExchangeRates(columns, currency))
    listed = _holdable_rows(listed, names)
    assets = [names.find(text) for text in listed.table["asset"]]
    _note_other_case(listed.table["asset"].tolist(), assets)
    table = listed.table.copy()
    table["asset"] = pd.Series([asset.name for asset in assets], table.index, dtype=object)
    table["currency"] = [
        asset.cash_currency or stated
        for asset, stated in zip(assets, table["currency"], strict=True)
    ]
    base = currency or _base_currency(listed, table)
    _note_unstated_currencies(table, assets, base)
    table["currency"] = table["currency"].replace("", base or "")

    has_weights = table["weight"].notna().any()
    is_large = table["weight"].abs().sum() > MOST_LEVERAGE
    in_money = bool(not has_weights or is_large or columns.differenced.all())
    sizer = _Sizer(columns, base, ExchangeRates(columns, base), in_money)
    sized = listed.table[[*AMOUNTS, "multiplier", "price", "currency", "value_currency"]]
    rows = sized.join(listed.details).to_dict("records")
    sizes = [
        sizer.size(row, asset, own or None)
        for row, asset, own in zip(rows, assets, table["currency"], strict=True)
    ]
    every_asset = list(dict.fromkeys([*columns.names, *table["asset"]]))
    holdings = sizer.holdings(sizes, assets, every_asset, table["currency"].tolist())
    book = Book(columns, every_asset, holdings, in_money, base, used, table.reset_index(drop=True))
    _check_book(book, rows)
    return book


@dataclass(frozen=True)
class _Names:
    """Finds what a name stands for. A column or an instrument goes before cash of that name."""

    columns: Columns
    instruments: list[Hashable]
    rates: ExchangeRates

    def __post_init__(self) -> None:
        if both := [name for name in self.instruments if name in self.columns.names]:
            raise BnpccError(
                f"{listing(both)} is both an instrument and a column of the model. Give the "
                "instrument another name."
            )

    def modelled(self, text: str, any_case: bool = True) -> _Asset | None:
        """Return the column or the instrument of this name, if there is one."""
        names = [*self.columns.names, *self.instruments]
        found = [i for i, name in enumerate(names) if str(name) == text]
        if any_case and not found:
            found = [i for i, name in enumerate(names) if str(name).casefold() == text.casefold()]
        return _Asset(names[found[0]], found[0]) if len(found) == 1 else None

    def cash(self, text: str) -> _Asset | None:
        """Return the cash of this name, such as "EUR" or "Cash (EUR)", if it is one."""
        if text.upper() in COMMON_CODES or text == "GBp" or self.rates.knows(text):
            return _Asset(text, CASH, currency_code(text) or text)
        if not _CASH.fullmatch(text):
            return None
        codes = [word for word in re.findall("[A-Za-z]+", text) if names_a_currency(word)]
        return _Asset(text, CASH, (currency_code(codes[0]) or "") if codes else "")

    def known(self, text: str) -> _Asset | None:
        """Return whatever has this name. One that the model left out is not cash."""
        if text in map(str, self.columns.left_out):
            return None
        return self.modelled(text, any_case=False) or self.cash(text) or self.modelled(text)

    def find(self, text: str) -> _Asset:
        """Return whatever has this name, which must be known."""
        asset = self.known(text)
        assert asset is not None
        return asset


def _holdable_rows(listed: PositionList, names: _Names) -> PositionList:
    """Leave out totals and empty holdings of unknown assets. Refuse what cannot be valued."""
    table, details = listed.table, listed.details
    for text, place in listed.without_amount.items():
        if names.modelled(text, any_case=False) and text not in set(table["asset"]):
            raise BnpccError(f"{place}: {text!r} has no amount. Fill it in; 0 is allowed.")
    found = [names.known(text) for text in table["asset"]]
    is_unknown = np.array([asset is None for asset in found])
    is_total = is_unknown & details["is_total"].to_numpy()
    for text, place in zip(table["asset"][is_total], details["place"][is_total], strict=True):
        warn(Note(f"{place}: left out {text!r} as a total.", "portfolio.total_left_out"))
    is_open = (table[list(AMOUNTS)].fillna(0) != 0).any(axis=1)
    if not (is_open & ~is_total).any():
        raise BnpccError(f"{listed.name}: the amounts are all zero. Give at least one position.")
    reasons: dict[Hashable, str] = {str(name): why for name, why in names.columns.left_out.items()}
    refuse_left_out(listed.name, table["asset"][is_unknown & is_open].tolist(), reasons)
    unknown = [x for x in table["asset"][is_unknown & ~is_total] if x not in reasons]
    try:
        known_names(listed.name, dict.fromkeys(unknown), names.columns.names)
    except BnpccError as error:
        raise BnpccError(
            f"{error} A position must be a column, cash, or an instrument that you value with "
            "Portfolio(instruments=...)."
        ) from None
    for asset, is_option, place in zip(found, details["is_option"], details["place"], strict=True):
        if is_option and asset and 0 <= asset.source < len(names.columns.names):
            raise BnpccError(
                f"{place} is an option, and would be valued as {asset.name!r} itself. Give it a "
                "name of its own, and its value with Portfolio(instruments=...)."
            )
    if "date" in table and table.groupby("asset")["date"].nunique().max() > 1:
        raise BnpccError(
            f"{listed.name} lists an asset under several dates. Keep one date's positions, or "
            "rename that column if it holds the dates of purchase."
        )
    return listed.part(~is_unknown)


def _note_other_case(written: list[str], assets: list[_Asset]) -> None:
    pairs = zip(written, assets, strict=True)
    if names := list(dict.fromkeys(x.name for text, x in pairs if text != str(x.name))):
        text = f"The positions write {listing(names)} in another letter case."
        inform(Note(text, "portfolio.letter_case", columns=names))


def _base_currency(listed: PositionList, table: pd.DataFrame) -> str | None:
    """Choose the book's currency where the user named none."""
    codes = sorted({major_unit(code) for code in table["currency"] if code})
    if len(codes) < 2:
        return codes[0] if codes else None
    stated = set(table["value_currency"]) - {""}
    base = stated.pop() if len(stated) == 1 and BASE not in stated else "USD"
    option = 'Portfolio(currency="EUR") or --currency EUR'
    if base not in codes:
        raise BnpccError(
            f"{listed.name} has the currencies {', '.join(codes)}. Name the one to value the book "
            f"in, as with {option}."
        )
    text = (
        f"{listed.name} has the currencies {', '.join(codes)}, and is valued in {base}. To choose "
        f"another, write for instance {option}."
    )
    warn(Note(text, "portfolio.currency_assumed", values={"currency": base}))
    return str(base)


def _note_unstated_currencies(table: pd.DataFrame, assets: list[_Asset], base: str | None) -> None:
    is_blank = (table["currency"] == "").to_numpy()
    names = [x.name for x, blank in zip(assets, is_blank, strict=True) if blank]
    if names and base:
        text = f"No currency is given for {listing(dict.fromkeys(names))}, so {base} was taken."
        has_foreign = not table["currency"].isin(["", base]).all()
        send = warn if has_foreign else inform
        send(Note(text, "portfolio.currency_assumed", columns=names, values={"currency": base}))


@dataclass(frozen=True)
class _Sizer:
    """Turns each row's quantity, value, weight or DV01 into holdings."""

    columns: Columns
    base: str | None
    rates: ExchangeRates
    in_money: bool

    def size(self, row: dict[Any, Any], asset: _Asset, currency: str | None) -> _Size:
        """Size one row, whose asset is priced in `currency`."""
        is_column = 0 <= asset.source < len(self.columns.names)
        is_differenced = is_column and bool(self.columns.differenced[asset.source])
        quantity = row["quantity"] * row["multiplier"]
        # For cash in a named currency, the row's own currency is that of its value.
        stated = row["value_currency"] or row["currency"] or currency
        valued = _Size(amount=row["value"], amount_currency=None if stated == BASE else stated)
        if not math.isnan(row["weight"]):
            if is_differenced:
                return _Size(sensitivity=row["weight"])
            return _Size(amount=row["weight"], amount_currency=stated if self.in_money else None)
        if not math.isnan(row["dv01"]) and (row["dv01"] or is_differenced):
            self._check_yield(row, asset, is_differenced)
            own = _Size() if math.isnan(row["value"]) else valued
            return own._replace(sensitivity=-row["dv01"] / BASIS_POINT)
        has_value = not math.isnan(row["value"])
        if math.isnan(quantity):
            if is_differenced and row["value"]:
                raise BnpccError(
                    f"{row['place']}: the model differences {asset.name!r}, so a value does not "
                    "say how much it gains or loses. Give its dv01, or its quantity."
                )
            return valued if has_value else _Size()
        if asset.source == CASH:
            is_counted = bool(quantity and asset.cash_currency)
            return valued if has_value and not is_counted else _Size(quantity=quantity)
        if is_column and not is_differenced and has_value and row["value"]:
            return self._reconciled(row, asset, currency, valued)
        if quantity and not is_differenced:
            self._require_price(row, asset)
        return _Size(quantity=quantity)

    def holdings(
        self, sizes: list[_Size], assets: list[_Asset], names: list[Hashable], currencies: list[str]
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

    def _require_price(self, row: dict[Any, Any], asset: _Asset) -> None:
        is_column = asset.source < len(self.columns.names)
        if self.columns.levels is None or (is_column and math.isnan(self._level(asset.source))):
            raise BnpccError(
                f"{row['place']}: a quantity of {asset.name!r} needs its last price, which the "
                "model does not know. Fit it to prices, set last_prices_, or give a value."
            )

    def _check_yield(self, row: dict[Any, Any], asset: _Asset, is_differenced: bool) -> None:
        if not is_differenced:
            raise BnpccError(
                f"{row['place']}: a dv01 needs a yield that the model differences, and "
                f"{asset.name!r} is not one. Read the data with kind={{{asset.name!r}: "
                f"'difference'}} (--kind {asset.name}=difference)."
            )
        level = self._level(asset.source)
        if abs(level) > _HIGHEST_YIELD:
            text = (
                f"A dv01 takes {asset.name!r} as a yield in percent, and its last level is "
                f"{amount(level)}. If it is in basis points, the risk is 100 times too large."
            )
            warn(Note(text, "portfolio.yield_unit", columns=[asset.name]))

    def _reconciled(
        self, row: dict[Any, Any], asset: _Asset, currency: str | None, valued: _Size
    ) -> _Size:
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
        if not gaps[best] * _BETTER_FIT < gaps[0]:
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


def _check_book(book: Book, rows: list[dict[Any, Any]]) -> None:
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
    rate = book.rates[holdings.currency[position]]
    if holdings.amount[position]:
        given = book.values[position] / rate
        found = f"the value is {amount(given)} and the quantity is worth {amount(quantity * price)}"
        found += ". The value was used."
        ratio = given / (quantity * price)
    else:
        given = row["price"] if row["price"] > 0 else row["value"] / quantity
        given = row["value"] / quantity if is_instrument and row["value"] == row["value"] else given
        found = f"one unit is given as {amount(given)} and valued at {amount(price)}."
        ratio = given / price if price else math.nan
    widest = _INSTRUMENT_GAP if is_instrument else _PRICE_GAP
    return found if ratio and abs(math.log(abs(ratio))) > widest else ""
