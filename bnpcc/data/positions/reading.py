"""A file or a frame of positions in, a tidy table out."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.grids.cells import is_missing
from bnpcc.data.list_rows import Row, ShortTable, read_short_table
from bnpcc.data.lists import weights_in
from bnpcc.data.positions.cells import PositionCells
from bnpcc.data.positions.currencies import BASE, currency_code
from bnpcc.data.positions.headers import AMOUNTS, UNCLEAR, read_header
from bnpcc.data.positions.layout import PositionLayout, find_layout, warn_of_unclear_column
from bnpcc.data.table.notes import quoted
from bnpcc.data.values.number_spellings import looks_like_number, only_decimal_mark

_TOTAL = re.compile(
    r"\b(sub|grand)?totals?\b|^(sum|summe|somme|totale|totaal)\b|^gesamt|^zwischensumme"
    r"|^net (liquidation|asset) value",
    re.I,
)
_OPTION = re.compile(r"(equity |index |stock )?(options?|opt|puts?|calls?)", re.I)
_SHORT_SECTION = re.compile(r"shorts?|short (positions?|holdings|stocks?|equit\w+|book)\W*", re.I)


@dataclass(frozen=True, eq=False)
class PositionList:
    """A row per position, in two frames with one index.

    `table` has the asset, the signed amounts, the multiplier, the price, the currency, the
    `value_currency` where the source states one, and the labels. `details` has each row's `place`
    for messages, and whether it `is_option` or is named like a total (`is_total`).
    `without_amount` gives the place of each name that was skipped for having no amount.
    """

    name: str
    table: pd.DataFrame
    details: pd.DataFrame
    without_amount: Mapping[str, str]

    def part(self, rows: Any) -> "PositionList":
        """Return the rows of a mask."""
        return replace(self, table=self.table[rows], details=self.details[rows])


def read_positions(
    source: Any, base: str | None, decimal: str | None, encoding: str | None
) -> PositionList:
    """Read a file, a frame, or weights by name. `base` is the book's currency, if it was given."""
    frame = _as_frame(source) if hasattr(source, "items") else None
    if frame is None:
        cells = _file_cells(read_short_table(source, decimal, encoding), decimal)
    else:
        cells = _frame_cells(frame, "The table of positions", decimal)
    cells, without_amount = _without_remarks(cells)
    layout = find_layout(cells, wants_money=base is not None)
    table, details = _tidy(cells, layout, base)
    for column in layout.labels:
        label = cells.headers[column].text
        while label in table:
            label += "'"
        table[label] = _labels(cells, column, frame)
    if "date" in layout.roles:
        table["date"] = _labels(cells, layout.roles["date"], frame)
    listed = PositionList(cells.name, table, details, without_amount)
    return listed.part(~_sure_totals(table, details))


def _as_frame(source: Any) -> pd.DataFrame:
    """Return a frame in which the assets are a column."""
    if not isinstance(source, pd.DataFrame):
        if any(isinstance(value, list | tuple | np.ndarray) for _, value in source.items()):
            raise BnpccError("positions is a dict of columns. Make a pandas DataFrame of it.")
        label = str(getattr(source, "name", ""))
        label = label if read_header(label).role in AMOUNTS else "weight"
        return pd.DataFrame(list(source.items()), columns=["asset", label])
    has_names = any(read_header(str(label)).role == "asset" for label in source.columns)
    is_named = any(name is not None for name in source.index.names)
    if is_named and not set(source.index.names) & set(source.columns):
        return source.reset_index()
    if has_names or isinstance(source.index, pd.RangeIndex):
        return source
    return source.rename_axis("asset").reset_index()


def _frame_cells(frame: pd.DataFrame, name: str, decimal: str | None) -> PositionCells:
    headers = [read_header(str(label).strip()) for label in frame.columns]
    # In a frame, a column headed exactly "asset" is meant as that.
    headers = [x._replace(rank=-1) if x.text == "asset" else x for x in headers]
    rows = [
        Row(number, [_cell_text(value, decimal) for value in values])
        for number, values in enumerate(frame.itertuples(index=False, name=None))
    ]
    return PositionCells(name, headers, rows, None, decimal, line_word="row")


def _cell_text(value: Any, decimal: str | None) -> str:
    if pd.isna(value) is True:
        return ""
    if not isinstance(value, float | np.floating):
        return str(value).strip()
    text = repr(float(value)).removesuffix(".0")
    if "." in text and not only_decimal_mark(text):
        text += "0"  # so that 1.234 is not taken for a thousand and more
    return text.replace(".", decimal or ".")


def _file_cells(table: ShortTable, decimal: str | None) -> PositionCells:
    """Find the header. A list without a known one holds plain weights."""
    if _is_across(table) or not any(_is_header(row.cells) for row in table.top):
        label, weights = weights_in(table, decimal)
        if label and read_header(label).role != "weight":
            warn_of_unclear_column(table.name, label)
        return replace(_frame_cells(_as_frame(weights), table.name, None), has_own_header=False)
    table = table.from_header(_is_header)
    header, *rows = table.rows
    rows = [row for row in rows if row.cells != header.cells]  # as on each page of a statement
    last_named = max(i for i, text in enumerate(header.cells) if text)
    table.refuse_unheaded(after=last_named)
    headers = [read_header(text) for text in header.cells]
    return PositionCells(table.name, headers, rows, table.delimiter, decimal)


def _is_header(cells: list[str]) -> bool:
    roles = [read_header(cell).role for cell in cells]
    has_amount = any(role in (*AMOUNTS, UNCLEAR) for role in roles)
    if not has_amount or any(map(looks_like_number, cells)):
        return False
    # A remark such as "Currency,USD" is no header.
    return "asset" in roles or not any(len(cell) == 3 and cell.isupper() for cell in cells)


def _is_across(table: ShortTable) -> bool:
    """Tell a row of names above a row of weights, though an asset may be named like a header."""
    return len(table.rows) == 2 and all(map(looks_like_number, table.rows[1].cells))


def _without_remarks(cells: PositionCells) -> tuple[PositionCells, dict[str, str]]:
    """Skip the rows that have no amount. Also return where each of their texts stands."""
    columns = [i for i, x in enumerate(cells.headers) if x.role in (*AMOUNTS, UNCLEAR)]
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


def _tidy(
    cells: PositionCells, layout: PositionLayout, base: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    roles = layout.roles
    count = len(cells.rows)
    table = pd.DataFrame({"asset": _names(cells, layout)}, dtype=object)
    details = pd.DataFrame({"place": [cells.place(row) for row in range(count)]})
    details["is_total"] = _named_like_totals(cells, table["asset"].tolist())
    details["is_option"] = _options(cells, layout)
    for role in AMOUNTS:
        table[role] = np.nan
    written = [""] * count
    for role in (role for role in AMOUNTS if role in roles):
        numbers, in_percent, signs = cells.amounts(roles[role])
        if role in layout.shorts:
            numbers = _netted(numbers, cells, layout, role)
        if in_percent.any():
            _require_percent_throughout(cells, role, numbers, in_percent)
            table["weight"] = numbers / 100
        else:
            table[role] = numbers
            written = [old or new for old, new in zip(written, signs, strict=True)]
    table["multiplier"] = _multipliers(cells, roles.get("multiplier"))
    table["price"] = _prices(cells, roles.get("price"))
    table["currency"], table["value_currency"] = _currencies(cells, roles, written, base)
    if "side" in roles:
        _apply_sides(table, cells, roles["side"])
    # Some brokers sign only the quantity of a short position.
    table.loc[table["quantity"] < 0, "value"] = -table["value"].abs()
    return table, details


def _currencies(
    cells: PositionCells, roles: dict[str, int], signs: list[str], base: str | None
) -> tuple[list[str], list[str]]:
    """Return the currency of each row's price, and that of its value where one is stated."""
    blank = [""] * len(signs)
    stated = cells.currencies(roles["currency"], base) if "currency" in roles else blank
    if "value_currency" in roles:
        of_values = cells.currencies(roles["value_currency"], base)
    else:
        of_values = [
            currency_code(sign, own, base) or "" for sign, own in zip(signs, stated, strict=True)
        ]
    of_prices = [
        own or other.removeprefix(BASE) for own, other in zip(stated, of_values, strict=True)
    ]
    if "value" in roles and cells.headers[roles["value"]].in_base_currency:
        of_values = [code or BASE for code in of_values]
    return of_prices, of_values


def _names(cells: PositionCells, layout: PositionLayout) -> list[str]:
    """Name each row by the best column that it fills, since cash often has no ticker."""
    names = []
    for row in cells.rows:
        texts = (row.cells[column] for column in layout.names)
        # NA is also a ticker.
        names.append(next((text for text in texts if text == "NA" or not is_missing(text)), ""))
    return names


def _named_like_totals(cells: PositionCells, names: list[str]) -> list[bool]:
    return [
        bool(_TOTAL.search(name or " ".join(row.cells).strip()))
        for name, row in zip(names, cells.rows, strict=True)
    ]


def _sure_totals(table: pd.DataFrame, details: pd.DataFrame) -> Bools:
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


def _options(cells: PositionCells, layout: PositionLayout) -> Bools:
    """Find the rows that have a strike, or whose type is that of an option."""
    found = np.zeros(len(cells.rows), dtype=bool)
    for column in layout.labels:
        header = cells.headers[column]
        texts = cells.texts(column)
        if header.role == "option":
            found |= [bool(text.strip("0.,")) for text in texts]
        elif re.search("type|class|category|kind", header.text, re.I):
            found |= [bool(_OPTION.fullmatch(text)) for text in texts]
    return found


def _prices(cells: PositionCells, column: int | None) -> Floats:
    """Read the prices. They serve only as a check, so a cell that is no number is passed over."""
    if column is None:
        return np.full(len(cells.rows), np.nan)
    rows = []
    for line, texts in cells.rows:
        price = texts[column] if looks_like_number(texts[column]) else ""
        rows.append(Row(line, [*texts[:column], price, *texts[column + 1 :]]))
    return replace(cells, rows=rows).amounts(column).numbers


def _multipliers(cells: PositionCells, column: int | None) -> Floats:
    if column is None:
        return np.ones(len(cells.rows))
    numbers = np.nan_to_num(cells.amounts(column).numbers, nan=1.0)
    if (numbers <= 0).any():
        place = cells.place(int(np.argmax(numbers <= 0)))
        raise BnpccError(f"{place}: a multiplier must be above 0. Leave it empty for 1.")
    return numbers


def _netted(longs: Floats, cells: PositionCells, layout: PositionLayout, role: str) -> Floats:
    """Take a column of short amounts from the column of long ones, if there is one."""
    shorts = np.abs(cells.amounts(layout.shorts[role]).numbers)
    if layout.shorts[role] == layout.roles[role]:
        return -shorts
    net = np.nan_to_num(longs) - np.nan_to_num(shorts)
    return np.where(np.isnan(longs) & np.isnan(shorts), np.nan, net)


def _require_percent_throughout(
    cells: PositionCells, role: str, numbers: Floats, in_percent: Bools
) -> None:
    if role in ("quantity", "dv01"):
        place = cells.place(int(in_percent.argmax()))
        raise BnpccError(f"{place}: a {role} has a percent sign. Head a column of shares 'weight'.")
    lacks_sign = ~in_percent & (np.nan_to_num(numbers) != 0)
    if lacks_sign.any():
        place = cells.place(int(lacks_sign.argmax()))
        raise BnpccError(f"{place}: only some weights have a percent sign. Write them alike.")


def _apply_sides(table: pd.DataFrame, cells: PositionCells, column: int) -> None:
    """Make the amounts of the short rows negative, whether or not they were written so."""
    sides = cells.sides(column)
    if None in sides:
        row = sides.index(None)
        raise BnpccError(
            f"{cells.place(row)}: {quoted(cells.rows[row].cells[column])} is not a side. "
            "Write 'long' or 'short'."
        )
    table["side"] = sides
    amounts = list(AMOUNTS)
    is_contrary = (table["side"] == "long") & (table[amounts] < 0).any(axis=1)
    for row in np.flatnonzero(is_contrary).tolist():
        text = f"{cells.place(row)} is marked long and has a negative amount, which was kept."
        warn(Note(text, "portfolio.side_and_sign"))
    is_short = table["side"] == "short"
    table.loc[is_short, amounts] = -table.loc[is_short, amounts].abs()


def _labels(cells: PositionCells, column: int, frame: pd.DataFrame | None) -> Any:
    """Return a column as it stands: a frame's own values, or a file's texts."""
    if frame is None:
        return [unicodedata.normalize("NFC", row.cells[column]) for row in cells.rows]
    return frame.iloc[[row.line for row in cells.rows], column].to_numpy()
