"""From a table of positions and a model's columns to a book in one currency."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, inform, report, warn
from bnpcc.data.positions.currencies import BASE, major_unit
from bnpcc.data.positions.reading import PositionList
from bnpcc.risk import defaults
from bnpcc.risk.options import EuropeanOption
from bnpcc.risk.positions.assets import AssetFinder, HeldAsset, holdable_rows
from bnpcc.risk.positions.option_rows import with_options
from bnpcc.risk.positions.rates import ExchangeRates
from bnpcc.risk.positions.sizing import RowSize, Sizer, check_book, check_exchange_rates
from bnpcc.risk.valuation import CASH, Book, Columns, Instrument


def match_positions(
    listed: PositionList,
    columns: Columns,
    currency: str | None,
    instruments: Mapping[Hashable, Instrument],
    nav: float | None,
) -> Book:
    """Return the book of these positions, at the columns' levels."""
    written = {str(name) for name in listed.table["asset"]}
    own = {name: function for name, function in instruments.items() if str(name) in written}
    rates = ExchangeRates(columns, currency)
    listed, options = with_options(listed, AssetFinder(columns, list(own), rates))
    used: dict[Hashable, Instrument | EuropeanOption] = {**own, **options}
    listed, assets = holdable_rows(listed, AssetFinder(columns, list(used), rates))
    _note_other_case(listed.table["asset"].tolist(), assets)
    if columns.differenced.all():
        listed = replace(listed, table=_values_as_weights(listed.table, assets, columns))
    table = listed.table.copy()
    table["asset"] = pd.Series([asset.name for asset in assets], table.index, dtype=object)
    table["currency"] = [
        asset.cash_currency or stated
        for asset, stated in zip(assets, table["currency"], strict=True)
    ]
    base = currency or _base_currency(listed, table, assets)
    if base:
        table["currency"] = [
            _currency_of_pair(asset) or stated
            for asset, stated in zip(assets, table["currency"], strict=True)
        ]
    else:
        # In a book without currencies, a weight or a value of a rate earns that column's return.
        assets = [asset._replace(pair=None) for asset in assets]
    _note_unstated_currencies(table, assets, base)
    table["currency"] = table["currency"].replace("", base or "")

    rows = listed.records()
    has_weights = table["weight"].notna().any()
    is_large = table["weight"].abs().sum() > defaults.MOST_LEVERAGE
    in_money = bool(not has_weights or is_large or columns.differenced.all())
    if nav is not None:
        _doubt_percent_weights(table["weight"].sum())
    if nav is not None and not in_money:
        rows = [row | {"weight": row["weight"] * nav, "value_currency": BASE} for row in rows]
        in_money = True
    rates = ExchangeRates(columns, base)
    sizer = Sizer(columns, base, rates, in_money)
    currencies = table["currency"].tolist()
    sizes = [
        sizer.size(row, asset, own or None)
        for row, asset, own in zip(rows, assets, currencies, strict=True)
    ]
    every_asset = list(dict.fromkeys([*columns.names, *table["asset"]]))
    holdings = sizer.holdings(sizes, assets, every_asset, currencies, [x["kind"] for x in rows])
    table = _as_sized(table.reset_index(drop=True), sizes, base)
    book = Book(columns, every_asset, holdings, in_money, base, used, table, nav)
    check_book(book, rows, sizes)
    if "fx_rate" in listed.headers:
        check_exchange_rates(listed.headers["fx_rate"], rows, currencies, rates)
    return book


def _currency_of_pair(asset: HeldAsset) -> str | None:
    """Return the currency of a currency trade: that of its rate, or else that which it buys."""
    if asset.pair is None:
        return None
    return asset.pair[0] if asset.source == CASH else asset.pair[1]


def _as_sized(table: pd.DataFrame, sizes: list[RowSize], base: str | None) -> pd.DataFrame:
    """Keep of each row only the size that was used, so that it needs no reconciling again."""
    found = pd.DataFrame(sizes)
    has_weight = table["weight"].notna()
    is_valued = found["amount"] != 0
    is_counted = (found["quantity"] != 0) | ~(has_weight | is_valued | table["dv01"].notna())
    return table.assign(
        quantity=found["quantity"].where(is_counted),
        value=found["amount"].where(is_valued & ~has_weight),
        weight=(found["amount"] + found["sensitivity"]).where(has_weight),
        multiplier=1.0,
        price=np.nan,
        value_currency=found["amount_currency"].fillna(base or "").where(is_valued, ""),
    )


def _doubt_percent_weights(total: float) -> None:
    if abs(total / 100 - 1) < 0.1:
        text = (
            f"The weights sum to {total:.4g}, and were taken as money, not as shares of the NAV. "
            "If they are in percent, head them 'weight (%)'."
        )
        warn(Note(text, "portfolio.weights_in_percent"))


def _values_as_weights(
    table: pd.DataFrame, assets: list[HeldAsset], columns: Columns
) -> pd.DataFrame:
    """Take a lone value of a column as its weight, as a model of differences always has."""
    is_column = np.array([0 <= asset.source < len(columns.names) for asset in assets])
    has_no_other = table[["quantity", "weight", "dv01"]].isna().all(axis=1)
    is_lone = has_no_other & is_column & (table["value"].abs() > 0)
    if not is_lone.any():
        return table
    text = (
        "The model differences every column, so each value was taken as a quantity: the profit "
        "when its column rises by 1. If the values are money, the risk is wrong. Give each "
        "position's dv01, or name the column quantity."
    )
    warn(Note(text, "portfolio.value_as_quantity"))
    return table.assign(
        weight=table["weight"].mask(is_lone, table["value"]), value=table["value"].mask(is_lone)
    )


def _note_other_case(written: list[str], assets: list[HeldAsset]) -> None:
    pairs = zip(written, assets, strict=True)
    if names := list(
        dict.fromkeys(x.name for text, x in pairs if text != str(x.name) and not x.pair)
    ):
        text = f"The positions write {listing(names)} in another letter case."
        inform(Note(text, "portfolio.letter_case", columns=names))


def _base_currency(
    listed: PositionList, table: pd.DataFrame, assets: list[HeldAsset]
) -> str | None:
    """Choose the book's currency where the user named none."""
    is_pair = np.array([asset.pair is not None for asset in assets])
    written = set(table["currency"][~is_pair]) - {""}
    if not written:  # a currency trade does not say which of its two sides is the book's
        needs_one = table["quantity"].notna() | (table["currency"] != "")
        for asset, needs in zip(assets, needs_one, strict=True):
            if asset.pair and (needs or asset.source == CASH):
                written |= set(asset.pair)
    codes = sorted(set(map(major_unit, written)))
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


def _note_unstated_currencies(
    table: pd.DataFrame, assets: list[HeldAsset], base: str | None
) -> None:
    is_blank = (table["currency"] == "").to_numpy()
    names = [x.name for x, blank in zip(assets, is_blank, strict=True) if blank]
    if names and base:
        text = f"No currency is given for {listing(dict.fromkeys(names))}, so {base} was taken."
        has_foreign = not table["currency"].isin(["", base]).all()
        report(
            Note(text, "portfolio.currency_assumed", columns=names, values={"currency": base}),
            is_serious=has_foreign,
        )
