"""What each row of positions holds: a column of the model, an instrument, or cash."""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bnpcc._core.checks import known_names, listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.positions.agreement import SAME_FIGURE
from bnpcc.data.positions.currencies import (
    COMMON_CODES,
    MAJOR_CODES,
    currency_code,
    major_unit,
    names_a_currency,
)
from bnpcc.data.positions.headers import AMOUNTS
from bnpcc.data.positions.reading import PositionList, with_mapping_advice
from bnpcc.returns.fitting.admission import refuse_left_out
from bnpcc.risk.positions.rates import ExchangeRates, currency_pair
from bnpcc.risk.valuation import CASH, Columns

_CASH = re.compile(
    r"(\w{3}[\W_]+)?(cash|liquidit\w+|barbestand|kasse)([\W_].*)?|pending activity"
    r"|.*\b(money market|sweep|cash reserves?|cash balance|held in \w*cash)\b.*",
    re.I,
)
_CURRENCY_NAME = re.compile(
    r"\b(cash|currency|balance|dollars?|euros?|pounds?|sterling|yen|francs?|kron[ae]r?|pesos?)\b",
    re.I,
)
_COMPANY = re.compile(r"\b(inc|corp|ltd|limited|plc|ag|oyj|etf)\b|\.[a-z]{1,2}$", re.I)


class HeldAsset(NamedTuple):
    """What a row holds.

    Cash has the currency that its name gives, if it gives one. A currency trade has the `pair` of
    currencies that it buys and sells.
    """

    name: Hashable
    source: int
    cash_currency: str = ""
    pair: tuple[str, str] | None = None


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
        exact, folded = self._by_name
        found = exact.get(text) or (folded.get(text.casefold(), []) if any_case else [])
        return found[0] if len(found) == 1 else None

    def find(self, row: dict[Any, Any]) -> HeldAsset | None:
        """Return what a row holds, if that is known. A name that the model left out is not cash."""
        text = row["asset"]
        if text in self._left_out:
            return None
        asset = self.modelled(text, any_case=False) or self._cash(row) or self.modelled(text)
        is_instrument = asset is not None and asset.source >= len(self.columns.names)
        pair = currency_pair(text)
        is_pair = pair and (row["kind"] == "fx" or set(pair) <= COMMON_CODES)
        if not is_pair or is_instrument:
            return asset
        if asset is None:
            same = (x for x in self.columns.names if currency_pair(x) == pair)
            asset = self.modelled(str(next(same, ""))) or HeldAsset(text, CASH)
        return asset._replace(pair=pair)

    @cached_property
    def _by_name(self) -> tuple[dict[str, list[HeldAsset]], dict[str, list[HeldAsset]]]:
        exact: dict[str, list[HeldAsset]] = {}
        folded: dict[str, list[HeldAsset]] = {}
        for source, name in enumerate([*self.columns.names, *self.instruments]):
            exact.setdefault(str(name), []).append(HeldAsset(name, source))
            folded.setdefault(str(name).casefold(), []).append(HeldAsset(name, source))
        return exact, folded

    @cached_property
    def _left_out(self) -> set[str]:
        return set(map(str, self.columns.left_out))

    def _cash(self, row: dict[Any, Any]) -> HeldAsset | None:
        """Return cash if the row says so, or if its name does and nothing suggests a security."""
        text = row["asset"]
        says_so = row["kind"] == "cash" or _CASH.fullmatch(row["description"])
        if text.upper() in COMMON_CODES or text == "GBp" or self.rates.knows(text):
            code = currency_code(text) or text
            is_own = major_unit(row["currency"]) == major_unit(code)
            is_cash = (says_so or is_own or self._is_likely_cash(row, code)) and not row[
                "is_security"
            ]
            return HeldAsset(text, CASH, code) if is_cash else None
        is_named_so = _CASH.fullmatch(text) and not _COMPANY.search(text)
        is_counted = _has_a_price(row) or (row["is_security"] and row["kind"] != "cash")
        if is_counted or not (is_named_so or (says_so and not self.modelled(text))):
            return None
        if not is_named_so:
            message = f"{row['place']}: took {text!r} as cash, which has no risk, as its row says."
            inform(Note(message, "portfolio.taken_as_cash", columns=[text]))
        codes = [word for word in re.findall("[A-Za-z]+", text) if names_a_currency(word)]
        return HeldAsset(text, CASH, (currency_code(codes[0]) or "") if codes else "")

    def _is_likely_cash(self, row: dict[Any, Any], code: str) -> bool:
        """Tell a currency from a ticker of the same letters, where the row does not say."""
        description = row["description"]
        is_described = _CURRENCY_NAME.search(description) and not _COMPANY.search(description)
        if description not in ("", code) and not is_described:
            return False
        if major_unit(code) == self.rates.base:
            return not _has_a_price(row)
        is_major = major_unit(code) in MAJOR_CODES
        # A price beside a currency's code may be its exchange rate, or that of a stock.
        is_priced = row["price"] > 0 and row["price"] not in (1, 100)
        if is_described or (is_major and not is_priced):
            return True
        if not (is_major or self.rates.mentions(code)):
            return False
        text = (
            f"{row['place']}: took {code!r} as cash in that currency, though it may be a ticker. "
            "If it is cash, say so in a column headed 'type'."
        )
        warn(Note(text, "portfolio.taken_as_cash", columns=[code]))
        return True


def _has_a_price(row: dict[Any, Any]) -> bool:
    """Say whether a row's units are worth other than 1 each. Funds write cash at a price of 100."""
    unit = row["value"] / row["quantity"] if row["quantity"] else math.nan
    if not math.isnan(unit) and not row["value_currency"]:
        return not math.isclose(abs(unit), 1, rel_tol=SAME_FIGURE)
    return bool(row["price"] > 0 and row["price"] not in (1, 100))


def holdable_rows(listed: PositionList, names: AssetFinder) -> tuple[PositionList, list[HeldAsset]]:
    """Return the rows and their assets, less totals and empty holdings. Refuse an unknown one."""
    table = listed.table
    details = listed.details
    for text, place in listed.without_amount.items():
        if names.modelled(text, any_case=False) and text not in set(table["asset"]):
            problem = f"{place}: {text!r} has no amount. Fill it in; 0 is allowed."
            raise with_mapping_advice(BnpccError(problem))
    rows = listed.records()
    # Where stocks have the type "Cash" too, that is the type of their account.
    if any(x["kind"] == "cash" and names.modelled(x["asset"], any_case=False) for x in rows):
        rows = [row | {"kind": ""} if row["kind"] == "cash" else row for row in rows]
    found = [names.find(row) for row in rows]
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
        problem = (
            f"{error} A position must be a column, a row of the type 'cash', 'fx', 'call' or "
            "'put', or an instrument that you value with Portfolio(instruments=...)."
        )
        raise with_mapping_advice(BnpccError(problem)) from None
    if "date" in table and table.groupby("asset")["date"].nunique().max() > 1:
        raise BnpccError(
            f"{listed.name} lists an asset under several dates. Keep one date's positions. If "
            "those are the dates of purchase, name their column a label in columns= (--columns)."
        )
    return listed.part(~is_unknown), [asset for asset in found if asset is not None]
