"""The rows of a table that are no positions: remarks, totals, and the lots of a position."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools
from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import counted
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.grids.cells import is_missing
from bnpcc.data.positions.cells import PositionCells
from bnpcc.data.positions.headers import AMOUNTS, SIZES
from bnpcc.data.table.notes import quoted
from bnpcc.data.values.number_spellings import looks_like_number

_TOTAL = re.compile(
    r"\b(sub|grand)?totals?\b|^(sum|summe|somme|totale|totaal)\b|^gesamt|^zwischensumme"
    r"|^net (liquidation|asset) value",
    re.I,
)
_SHORT_SECTION = re.compile(r"shorts?|short (positions?|holdings|stocks?|equit\w+|book)\W*", re.I)
_LOT = re.compile(r"(tax|open)? ?lots?|details?", re.I)


def without_remarks(cells: PositionCells) -> tuple[PositionCells, dict[str, str]]:
    """Skip the rows that have no amount. Also return where each of their texts stands."""
    columns = cells.with_role(*SIZES)
    columns = [i for i in columns if cells.holds_numbers(i)]
    kept = []
    skipped: dict[str, str] = {}
    short_section = None
    for number, row in enumerate(cells.rows):
        amounts = [row.cells[i] for i in columns if not is_missing(row.cells[i])]
        filled = [cell for cell in row.cells if not is_missing(cell)]
        is_prose = len(filled) == 1 and " " in filled[0] and not looks_like_number(filled[0])
        if (amounts and not is_prose) or not columns:
            if short_section and not any(re.search("[-(\u2212]", text) for text in amounts):
                raise BnpccError(
                    f"{short_section} heads short positions, and the amounts below it have no "
                    "minus sign. Write them as negative, or add a column headed 'side'."
                )
            kept.append(row)
            short_section = None
        elif filled:
            place = cells.place(number)
            skipped |= dict.fromkeys(filled, place)
            short_section = place if _SHORT_SECTION.fullmatch(filled[0]) else None
            text = f"{place}: skipped {quoted(' '.join(filled))}, which has no amount."
            warn(Note(text, "portfolio.row_skipped"))
    if not kept:
        raise BnpccError(f"{cells.name} has a header and no positions.")
    return replace(cells, rows=kept), skipped


def named_like_totals(cells: PositionCells, names: list[str]) -> list[bool]:
    """Say of each row whether its name, or else its text, is that of a total."""
    return [
        bool(_TOTAL.search(name or " ".join(row.cells).strip()))
        for name, row in zip(names, cells.rows, strict=True)
    ]


def sure_totals(table: pd.DataFrame, details: pd.DataFrame) -> Bools:
    """Find the rows that are totals beyond doubt.

    Total and SUM are also names of stocks. So a row with such a name stays until the model's
    columns are known, unless it is the last row or the sum of those above it.
    """
    amounts = table[list(AMOUNTS)].to_numpy()
    is_sure = np.zeros(len(table), dtype=bool)
    first_of_group = 0
    for row, (name, place) in enumerate(zip(table["asset"], details["place"], strict=True)):
        is_named_so = details["is_total"].iloc[row]
        if name and not is_named_so:
            continue
        groups = [amounts[start:row][~is_sure[start:row]] for start in (0, first_of_group)]
        least_rows = 1 if " " in name else 2
        is_sum = any(
            np.isclose(np.nansum(group, axis=0), amounts[row], rtol=1e-3).any()
            for group in groups
            if len(group) >= least_rows
        )
        is_last_word = 0 < row == len(table) - 1 and bool(_TOTAL.fullmatch(name))
        label = quoted(name) if name else "the row"
        if is_sum:
            text = f"{place}: left out {label} as the total of the rows above it."
            inform(Note(text, "portfolio.total_left_out"))
            _doubt_currency_of_values(table[:row][~is_sure[:row]], table["value"].iloc[row], place)
        elif is_last_word or (is_named_so and not name):
            text = f"{place}: left out {label} as a total, though it is not the sum of the rows."
            warn(Note(text, "portfolio.total_left_out"))
        elif name:
            continue
        else:
            raise BnpccError(f"{place} has an amount and no name. Name its asset, or delete it.")
        is_sure[row] = True
        first_of_group = row + 1
    return is_sure


def _doubt_currency_of_values(rows: pd.DataFrame, total: float, place: str) -> None:
    """Warn if a total adds up values that were read as in different currencies."""
    currencies = set(rows["currency"]) - {""}
    is_unchecked = rows["quantity"].isna().all() and not any(rows["value_currency"])
    if is_unchecked and len(currencies) > 1 and np.isclose(rows["value"].sum(), total, rtol=1e-3):
        text = (
            f"{place} adds up the values as if they were all in one currency, but each was taken "
            "in the currency of its row. If they are all in dollars, head their column "
            "'Value (USD)'."
        )
        warn(Note(text, "portfolio.total_across_currencies"))


def without_lots(cells: PositionCells) -> PositionCells:
    """Leave out the rows that are marked as lots, where the row above them is their sum."""
    names = cells.with_role("asset")
    sizes = [
        i for i in cells.with_role("quantity") + cells.with_role(*SIZES) if cells.holds_numbers(i)
    ]
    markers = [i for i, header in enumerate(cells.headers) if header.role in ("", "type")]
    is_lot = [any(_LOT.fullmatch(row.cells[i]) for i in markers) for row in cells.rows]
    if not (names and sizes and any(is_lot)):
        return cells
    assets = cells.texts(names[0])
    numbers = cells.amounts(sizes[0]).numbers
    lots_of: dict[int, list[int]] = {}
    position = None
    for row, asset in enumerate(assets):
        if not is_lot[row]:
            position = row
        elif position is not None and asset in ("", assets[position]):
            lots_of.setdefault(position, []).append(row)
    for position, lots in lots_of.items():
        if not np.isclose(numbers[lots].sum(), numbers[position], rtol=1e-3):
            raise BnpccError(
                f"{cells.place(position)}: the lots below {quoted(assets[position])} do not add up "
                "to it. Keep either the position or its lots."
            )
    left_out = {row for lots in lots_of.values() for row in lots}
    if left_out:
        text = (
            f"{cells.name}: left out {counted(len(left_out), 'lot')}, since the positions above "
            "them are their sums."
        )
        inform(Note(text, "portfolio.lots_left_out"))
    return cells.part([row for row in range(len(assets)) if row not in left_out])


def doubt_repeated_lots(table: pd.DataFrame, details: pd.DataFrame) -> None:
    """Warn of an asset whose first or last row is the sum of its others, which nothing marks."""
    sizes = table["quantity"].fillna(table["value"]).fillna(table["weight"])
    keys = [table[name].astype(str) for name in ("asset", "date") if name in table]
    for _, own in sizes[table["asset"].duplicated(keep=False)].groupby(keys):
        for row in own.index[[0, -1]] if len(own) > 2 else ():
            if own[row] and np.isclose(own.sum(), 2 * own[row], rtol=1e-6):
                text = (
                    f"{details['place'][row]} is the sum of the other rows of "
                    f"{table['asset'][row]!r}, and all were added. If the others are its lots, the "
                    "position is counted twice: delete them."
                )
                warn(Note(text, "portfolio.counted_twice", columns=[table["asset"][row]]))
                return
