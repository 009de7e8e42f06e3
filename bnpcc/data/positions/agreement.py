"""Columns that give a position's size a second time, held against the one that is used."""

import re

import numpy as np
import pandas as pd

from bnpcc._core.checks import listing
from bnpcc._core.figures import amount
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.positions.cells import PositionCells
from bnpcc.data.positions.currencies import BASE, currency_code
from bnpcc.data.positions.headers import AMOUNTS
from bnpcc.data.positions.kinds import OPTIONS, UNFUNDED
from bnpcc.data.positions.layout import PositionLayout
from bnpcc.data.table.notes import quoted

# Two figures of one file agree if they differ by at most this share, which allows for rounding.
SAME_FIGURE = 0.02
# Weights are often rounded to whole percents.
_WEIGHT_ROUNDING = 0.005
# A multiplier has at most three digits, as in 12.5 or 37,500, and is then met this closely.
_ROUND_MULTIPLIER = 2e-4


def apply_notionals(
    table: pd.DataFrame, details: pd.DataFrame, cells: PositionCells, layout: PositionLayout
) -> None:
    """Size futures and currency trades by their notional value, since their value is about 0."""
    is_unfunded = details["kind"].isin(UNFUNDED)
    details["is_notional"] = False
    if (column := layout.roles.get("notional")) is not None and table["weight"].isna().all():
        numbers, _, signs = cells.amounts(column)
        notionals = pd.Series(numbers)
        is_given = notionals.fillna(0) != 0
        is_bond = details["kind"] == "bond"
        if column == layout.roles["value"]:
            # The notional of a bond is its nominal.
            is_nominal = is_bond & is_given & table["dv01"].isna()
            table.loc[is_nominal, "quantity"] = table["quantity"].fillna(notionals)
            table.loc[is_nominal, "value"] = np.nan
        details["is_notional"] = is_given & (is_unfunded | table["value"].isna()) & ~is_bond
        table.loc[details["is_notional"], "value"] = notionals
        for row in table.index[details["is_notional"]]:
            if code := currency_code(signs[row], table.at[row, "currency"]):
                table.loc[row, "value_currency"] = code
            elif cells.headers[column].in_base_currency:
                table.loc[row, "value_currency"] = BASE
        differs = is_given & ~np.isclose(notionals.abs(), table["value"].abs(), rtol=SAME_FIGURE)
        differs &= ~is_bond & ~details["kind"].isin(OPTIONS) & ~details["is_total"]
        if differs.any():
            text = (
                f"{cells.name}: the column {quoted(cells.headers[column].text)} differs from the "
                f"value of {listing(table['asset'][differs])}, and was not applied. If such a row "
                "is a future, write 'future' in a column headed 'type'."
            )
            warn(Note(text, "portfolio.column_not_applied", columns=table["asset"][differs]))
    _imply_multipliers(table, details)


def _imply_multipliers(table: pd.DataFrame, details: pd.DataFrame) -> None:
    """Find the multiplier of a future that has none, from its notional value and its price."""
    lacks_it = (details["kind"] == "future") & ~details["has_multiplier"]
    implied = (table["value"] / (table["quantity"] * table["price"])).abs()
    for row in table.index[lacks_it & (table["quantity"].fillna(0) != 0)]:
        rounded = float(f"{implied[row]:.3g}")
        is_round = 0 < rounded < np.inf and abs(implied[row] / rounded - 1) < _ROUND_MULTIPLIER
        # A plain value may be the future's unrealised profit, and so round only by chance.
        if is_round and (details.at[row, "is_notional"] or rounded.is_integer()):
            table.loc[row, "multiplier"] = rounded
            details.loc[row, "has_multiplier"] = True
            text = (
                f"{details.at[row, 'place']}: the value and the price of "
                f"{table.at[row, 'asset']!r} give it a multiplier of {amount(rounded, digits=3)}."
            )
            inform(Note(text, "portfolio.multiplier_implied", values={"multiplier": rounded}))
        elif details.at[row, "is_notional"]:
            table.loc[row, "value"] = np.copysign(
                table.at[row, "value"], min(table.at[row, "value"], table.at[row, "quantity"])
            )
            table.loc[row, "quantity"] = np.nan


def doubt_missing_sizes(table: pd.DataFrame, details: pd.DataFrame) -> None:
    """Warn of a row whose size is in no column that is used. A future's value is 0 anyway."""
    sizes = table[list(AMOUNTS)]
    is_worthless = details["kind"].isin(UNFUNDED) & table["quantity"].isna() & ~sizes.any(axis=1)
    lacks_size = (sizes.isna().all(axis=1) | is_worthless) & ~details["is_total"]
    if lacks_size.any():
        names = table["asset"][lacks_size]
        text = (
            f"{details['place'][lacks_size].iloc[0]}: the columns that were used give no size for "
            f"{listing(names)}, so no risk was counted. Give a quantity or a value, which for a "
            "future is its notional value."
        )
        warn(Note(text, "portfolio.no_size", columns=names))


def doubt_missing_multipliers(
    table: pd.DataFrame, details: pd.DataFrame, cells: PositionCells, layout: PositionLayout
) -> None:
    """Warn of contracts that were taken as one unit each."""
    if "quantity" not in layout.roles:
        return
    header = cells.headers[layout.roles["quantity"]].text
    counts_contracts = (
        re.search("contracts|lots", header, re.I) and "multiplier" not in layout.roles
    )
    is_contract = details["kind"].isin(["future", *OPTIONS]) | bool(counts_contracts)
    is_counted = (table["quantity"].fillna(0) != 0) & table["dv01"].isna() & ~details["is_total"]
    if names := table["asset"][is_contract & is_counted & ~details["has_multiplier"]].tolist():
        text = (
            f"{cells.name} has no multiplier for {listing(dict.fromkeys(names))}, so each contract "
            "was taken as one unit of its asset. Give it in a column headed 'multiplier'."
        )
        warn(Note(text, "portfolio.no_multiplier", columns=dict.fromkeys(names)))


def check_weights(
    table: pd.DataFrame, details: pd.DataFrame, cells: PositionCells, layout: PositionLayout
) -> None:
    """Hold weights against the money beside them, and weigh each future by its notional value."""
    if not layout.beside_weights:
        return
    money = pd.DataFrame(
        {role: cells.numbers_among_texts(i).numbers for role, i in layout.beside_weights.items()}
    ).reindex(columns=["quantity", "value", "notional"])
    weights = table["weight"]
    is_unfunded = details["kind"].isin(UNFUNDED)
    # The capital is value over weight, in each currency that the values may be in.
    currencies = table["value_currency"].mask(table["value_currency"] == "", table["currency"])
    ratios = (money["value"] / weights).abs().where(~is_unfunded & (weights != 0))
    ranked = ratios[weights.abs().sort_values(ascending=False).index].where(ratios > 0)
    capital = ranked.groupby(currencies).transform("first").sort_index()
    by_notional = (money["notional"] / capital).where(is_unfunded & (money["notional"] != 0))
    by_notional = by_notional.mask(money["quantity"] < 0, -by_notional.abs())
    table["weight"] = weights = by_notional.fillna(weights)

    expected = (
        money["notional"].where(money["notional"] != 0).fillna(money["value"]) / capital
    ).abs()
    expected = expected.mask(
        details["kind"].isin(["bond", *OPTIONS]), (money["value"] / capital).abs()
    )
    slack = SAME_FIGURE * expected + _WEIGHT_ROUNDING * weights.abs().sum()
    differs = (expected - weights.abs()).abs() > slack
    is_held = money["quantity"].fillna(0) != 0
    differs |= is_held & (weights == 0) & ~(expected > 0)
    differs |= is_unfunded & is_held & by_notional.isna()
    differs |= (
        (weights > 0)
        & (money[["quantity", "value"]] < 0).any(axis=1)
        & ("side" not in layout.roles)
    )
    differs &= ~details["is_total"] & (table["asset"] != "")
    if differs.any():
        headers = listing(cells.headers[i].text for i in layout.beside_weights.values())
        text = (
            f"{cells.name}: the weights were used, and those of {listing(table['asset'][differs])} "
            f"do not agree with {headers}. A future's weight must be that of its notional value. "
            "To use the amounts instead, give the book's currency."
        )
        warn(Note(text, "portfolio.weights_disagree", columns=table["asset"][differs]))
