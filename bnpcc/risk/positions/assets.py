"""What each row of positions holds: a column of the model, an instrument, or cash."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bnpcc._core.checks import known_names, listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.data.positions.currencies import (
    COMMON_CODES,
    currency_code,
    names_a_currency,
)
from bnpcc.data.positions.headers import AMOUNTS
from bnpcc.data.positions.reading import PositionList
from bnpcc.returns.fitting.admission import refuse_left_out
from bnpcc.risk.positions.rates import ExchangeRates
from bnpcc.risk.valuation import CASH, Columns

_CASH = re.compile(r"(\w{3}[\W_]+)?(cash|liquidit\w+|barbestand|kasse)([\W_].*)?", re.I)


class HeldAsset(NamedTuple):
    """What a row holds. Cash has the currency that its name gives, if it gives one."""

    name: Hashable
    source: int
    cash_currency: str = ""


@dataclass(frozen=True)
class AssetFinder:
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

    def modelled(self, text: str, any_case: bool = True) -> HeldAsset | None:
        """Return the column or the instrument of this name, if there is one."""
        names = [*self.columns.names, *self.instruments]
        found = [i for i, name in enumerate(names) if str(name) == text]
        if any_case and not found:
            found = [i for i, name in enumerate(names) if str(name).casefold() == text.casefold()]
        return HeldAsset(names[found[0]], found[0]) if len(found) == 1 else None

    def cash(self, text: str) -> HeldAsset | None:
        """Return the cash of this name, such as "EUR" or "Cash (EUR)", if it is one."""
        if text.upper() in COMMON_CODES or text == "GBp" or self.rates.knows(text):
            return HeldAsset(text, CASH, currency_code(text) or text)
        if not _CASH.fullmatch(text):
            return None
        codes = [word for word in re.findall("[A-Za-z]+", text) if names_a_currency(word)]
        return HeldAsset(text, CASH, (currency_code(codes[0]) or "") if codes else "")

    def known(self, text: str) -> HeldAsset | None:
        """Return whatever has this name. One that the model left out is not cash."""
        if text in map(str, self.columns.left_out):
            return None
        return self.modelled(text, any_case=False) or self.cash(text) or self.modelled(text)

    def find(self, text: str) -> HeldAsset:
        """Return whatever has this name, which must be known."""
        asset = self.known(text)
        assert asset is not None
        return asset


def holdable_rows(listed: PositionList, names: AssetFinder) -> PositionList:
    """Leave out totals and empty holdings of unknown assets. Refuse what cannot be valued."""
    table = listed.table
    details = listed.details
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
