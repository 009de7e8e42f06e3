"""From the rows that are options to the options that value them."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd

from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.data.positions.headers import OPTION_TERMS
from bnpcc.data.positions.kinds import OPTIONS
from bnpcc.data.positions.reading import PositionList
from bnpcc.data.table.notes import when
from bnpcc.risk.options import EuropeanOption
from bnpcc.risk.positions.assets import AssetFinder


def with_options(
    listed: PositionList, names: AssetFinder
) -> tuple[PositionList, dict[Hashable, EuropeanOption]]:
    """Return the positions with a name of its own for each option, and the options by name.

    A row that is named as one of the user's instruments is left to that function.
    """
    table = listed.table
    is_option = listed.details["kind"].isin(OPTIONS) & ~listed.details["is_total"]
    is_option &= ~table["asset"].isin(list(map(str, names.instruments)))
    if not is_option.any():
        return listed, {}
    rows = table[is_option].reindex(columns=["asset", *OPTION_TERMS]).join(listed.details)
    options = {label: _option(row, names) for label, row in rows.iterrows()}
    assets = table["asset"].copy()
    by_name: dict[Hashable, EuropeanOption] = {}
    for label, option in options.items():
        name = assets[label]
        if names.modelled(name) or by_name.get(name, option) != option:
            underlying = names.columns.names[option.underlying]
            name = f"{underlying} {rows.at[label, 'kind']} {option.strike:g} {when(option.expiry)}"
        while by_name.setdefault(name, option) != option:
            name += "'"
        assets[label] = name
    table = table.assign(asset=assets)
    underlyings = [str(names.columns.names[option.underlying]) for option in options.values()]
    table["underlying"] = pd.Series(underlyings, list(options)).reindex(table.index, fill_value="")
    _warn_of_expiry(by_name, names)
    return replace(listed, table=table), by_name


def _option(row: pd.Series, names: AssetFinder) -> EuropeanOption:
    place = row["place"]
    missing = [term for term in ("strike", "expiry", "volatility") if pd.isna(row[term])]
    if row["kind"] == "option":
        missing.insert(0, "type ('call' or 'put')")
    has_underlying = isinstance(row["underlying"], str) and row["underlying"]
    if not has_underlying and not names.modelled(row["asset"]):
        missing.insert(0, "underlying")
    if missing:
        raise BnpccError(
            f"{place} is an option, and lacks its {', '.join(missing)}. Give each in a column of "
            "that name, or value the option yourself with Portfolio(instruments=...)."
        )
    if names.columns.calendar is None:
        raise BnpccError(
            f"{place} is an option, and its time to expiry needs today's date. Fit the model to "
            "rows with dates; or for Portfolio.pnl, pass as_of."
        )
    underlying = _column(
        row["underlying"] if has_underlying else row["asset"], "underlying", place, names
    )
    if names.columns.differenced[underlying]:
        raise BnpccError(
            f"{place}: the model differences {names.columns.names[underlying]!r}, and Black and "
            "Scholes's formula needs a price. Value the option with Portfolio(instruments=...)."
        )
    volatility = row["volatility"]
    is_column = isinstance(volatility, str)
    if not row["strike"] > 0 or not (is_column or volatility > 0):
        raise BnpccError(f"{place}: an option's strike and volatility must be above 0.")
    return EuropeanOption(
        is_call=row["kind"] == "call",
        underlying=underlying,
        strike=float(row["strike"]),
        expiry=pd.Timestamp(row["expiry"]),
        rate=0.0 if pd.isna(row["rate"]) else float(row["rate"]),
        volatility=None if is_column else float(volatility),
        volatility_column=_column(volatility, "volatility", place, names) if is_column else None,
    )


def _column(text: Any, term: str, place: str, names: AssetFinder) -> int:
    columns = names.columns
    found = names.modelled(text)
    if found is None or found.source >= len(columns.names):
        raise BnpccError(
            f"{place}: the {term} {text!r} is no column of the model, which has "
            f"{listing(columns.names)}."
        )
    if columns.levels is None or pd.isna(columns.levels[found.source]):
        raise BnpccError(
            f"{place}: an option needs the last level of {found.name!r}, which the model does not "
            "know. Fit it to prices, or set last_prices_."
        )
    return found.source


def _warn_of_expiry(options: dict[Hashable, EuropeanOption], names: AssetFinder) -> None:
    assert names.columns.calendar is not None
    today = names.columns.calendar.date(0)
    if expired := [name for name, option in options.items() if option.expiry <= today]:
        text = (
            f"By {when(today)} these options have expired, and are valued at what exercise would "
            f"pay: {listing(expired)}. Take them out of the book once they are settled."
        )
        warn(Note(text, "portfolio.option_expired", columns=expired))
