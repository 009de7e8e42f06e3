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
from bnpcc._core.notes import Note, warn
from bnpcc.data.grids.cells import is_missing
from bnpcc.data.list_rows import Row, ShortTable, read_short_table
from bnpcc.data.lists import weights_in
from bnpcc.data.positions.agreement import (
    apply_notionals,
    check_weights,
    doubt_missing_multipliers,
    doubt_missing_sizes,
)
from bnpcc.data.positions.cells import PositionCells, is_error
from bnpcc.data.positions.currencies import BASE, currency_code
from bnpcc.data.positions.headers import AMOUNTS, SIZES, checked_mapping, read_header, read_headers
from bnpcc.data.positions.kinds import OPTIONS, Kinds, read_kinds
from bnpcc.data.positions.layout import (
    PositionLayout,
    describe,
    find_layout,
    warn_of_unclear_column,
)
from bnpcc.data.positions.rows import (
    doubt_repeated_lots,
    named_like_totals,
    sure_totals,
    without_lots,
    without_remarks,
)
from bnpcc.data.positions.tables import find_table, require_mapped
from bnpcc.data.table.notes import quoted
from bnpcc.data.values.number_spellings import looks_like_number, only_decimal_mark

_MAPPING_ADVICE = (
    "If a column was not recognised, name it, as in columns={'quantity': 'Held'} "
    "(--columns 'quantity=Held')."
)
# An error in one of these columns leaves a position's size or its sign unknown.
_DECISIVE = (*SIZES, "multiplier", "side", "currency", "value_currency", "dv01_currency")


@dataclass(frozen=True, eq=False)
class PositionList:
    """A row per position, in two frames with one index.

    `table` has the asset, the signed amounts, the multiplier, the price, the currency, the
    `value_currency` where the source states one, and the labels. Where some row needs them it also
    has the `type`, an option's terms and the `dv01_currency`.

    `details` has each row's `place` for messages, its `kind`, its `description`, the file's
    `fx_rate`, whether it is named like a total (`is_total`), whether its type `is_security`,
    whether it `has_multiplier`, and whether its value `is_notional`.

    `without_amount` gives the place of each name that was skipped for having no amount.
    """

    name: str
    table: pd.DataFrame
    details: pd.DataFrame
    without_amount: Mapping[str, str]
    headers: Mapping[str, str]  # by role

    def part(self, rows: Any) -> "PositionList":
        """Return the rows of a mask."""
        return replace(self, table=self.table[rows], details=self.details[rows])

    def records(self) -> list[dict[Any, Any]]:
        """Return each row's figures and details, without its labels."""
        names = ["asset", *AMOUNTS, "multiplier", "price", "currency", "value_currency"]
        table = self.table[names].assign(dv01_currency=self.table.get("dv01_currency", ""))
        return list(table.join(self.details).to_dict("records"))


def read_positions(
    source: Any,
    base: str | None,
    *,
    columns: Any = None,
    wants_money: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
) -> PositionList:
    """Read a file, a frame, or weights by name. `base` is the book's currency, if it was given."""
    mapping = checked_mapping(columns)
    frame = _as_frame(source, mapping) if hasattr(source, "items") else None
    table = read_short_table(source, decimal, encoding) if frame is None else None
    try:
        if table is None:
            cells = _frame_cells(frame, "The table of positions", decimal, mapping)
        else:
            cells = _file_cells(table, decimal, mapping)
        return _listed(cells, frame, base, wants_money)
    except BnpccError as error:
        raise with_mapping_advice(error) from None


def with_mapping_advice(error: BnpccError) -> BnpccError:
    """Return a refusal that also says how to name the columns, so that it is no dead end."""
    return error if "--columns" in str(error) else BnpccError(f"{error} {_MAPPING_ADVICE}")


def _listed(
    cells: PositionCells, frame: pd.DataFrame | None, base: str | None, wants_money: bool
) -> PositionList:
    _refuse_errors(cells)
    cells, without_amount = without_remarks(cells)
    cells = without_lots(cells)
    layout = find_layout(cells, wants_money)
    kinds = read_kinds(cells, layout)
    if cells.has_own_header:
        describe(cells, layout, kinds.columns)
    table, details = _tidy(cells, layout, kinds, base)
    for column in layout.labels:
        label = cells.headers[column].text
        if label in kinds.table and column in kinds.columns.values():
            continue
        while label in table:
            label += "'"
        table[label] = _labels(cells, column, frame)
    if "date" in layout.roles:
        table["date"] = _labels(cells, layout.roles["date"], frame)
    headers = {role: cells.headers[column].text for role, column in layout.roles.items()}
    listed = PositionList(cells.name, table, details, without_amount, headers)
    listed = listed.part(~sure_totals(table, details))
    doubt_missing_sizes(listed.table, listed.details)
    doubt_repeated_lots(listed.table, listed.details)
    return listed


def _refuse_errors(cells: PositionCells) -> None:
    """Refuse a failed formula where an empty cell would stand for a default."""
    for column, header in enumerate(cells.headers):
        rows = [i for i, row in enumerate(cells.rows) if is_error(row.cells[column])]
        if not rows or header.role not in (*_DECISIVE, "type", "price"):
            continue
        found = (
            f"{cells.place(rows[0])}: the column {quoted(header.text)} holds the error "
            f"{quoted(cells.rows[rows[0]].cells[column])}"
        )
        if header.role != "price":
            raise BnpccError(
                f"{found}. Correct the cell. To do without that column, pass "
                f"columns={{'label': {header.text!r}}} (--columns 'label={header.text}')."
            )
        warn(Note(f"{found}, so that price checks nothing.", "portfolio.error_cell"))


def _as_frame(source: Any, mapping: Mapping[str, str]) -> pd.DataFrame:
    """Return a frame in which the assets are a column."""
    if not isinstance(source, pd.DataFrame):
        if any(isinstance(value, list | tuple | np.ndarray) for _, value in source.items()):
            raise BnpccError("positions is a dict of columns. Make a pandas DataFrame of it.")
        label = str(getattr(source, "name", ""))
        label = label if read_header(label).role in AMOUNTS else "weight"
        return pd.DataFrame(list(source.items()), columns=["asset", label])
    headers = read_headers([str(label) for label in source.columns], mapping)
    has_names = any(header.role == "asset" for header in headers)
    is_named = any(name is not None for name in source.index.names)
    if is_named and not set(source.index.names) & set(source.columns):
        return source.reset_index()
    if has_names or isinstance(source.index, pd.RangeIndex):
        return source
    return source.rename_axis("asset").reset_index()


def _frame_cells(
    frame: pd.DataFrame, name: str, decimal: str | None, mapping: Mapping[str, str]
) -> PositionCells:
    texts = [str(label).strip() for label in frame.columns]
    require_mapped(name, texts, mapping)
    # In a frame, a column that is headed exactly as a role is meant as that.
    headers = [
        x._replace(rank=-1) if x.text == x.role and not x.is_mapped else x
        for x in read_headers(texts, mapping)
    ]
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


def _file_cells(
    table: ShortTable, decimal: str | None, mapping: Mapping[str, str]
) -> PositionCells:
    """Find the table of positions. A list without a known header holds plain weights."""
    if (mapping or not _is_across(table)) and (cells := find_table(table, decimal, mapping)):
        return cells
    label, weights = weights_in(table, decimal)
    if label and read_header(label).role != "weight":
        warn_of_unclear_column(table.name, label)
    cells = _frame_cells(_as_frame(weights, {}), table.name, None, {})
    return replace(cells, has_own_header=False)


def _is_across(table: ShortTable) -> bool:
    """Tell a row of names above a row of weights, though an asset may be named like a header."""
    return len(table.rows) == 2 and all(map(looks_like_number, table.rows[1].cells))


def _tidy(
    cells: PositionCells, layout: PositionLayout, kinds: Kinds, base: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    roles = layout.roles
    count = len(cells.rows)
    table = pd.DataFrame({"asset": _names(cells, layout)}, dtype=object)
    if "underlying" in kinds.table:
        table["asset"] = table["asset"].mask(table["asset"] == "", kinds.table["underlying"])
    details = pd.DataFrame({"place": [cells.place(row) for row in range(count)]})
    details["is_total"] = named_like_totals(cells, table["asset"].tolist())
    details["kind"] = kinds.kinds
    details["is_security"] = kinds.is_security
    details["description"] = _descriptions(cells, layout)
    details["fx_rate"] = _checks(cells, roles.get("fx_rate"))
    for role in AMOUNTS:
        table[role] = np.nan
    signs = {role: [""] * count for role in AMOUNTS}
    for role in (role for role in AMOUNTS if role in roles):
        numbers, in_percent, signs[role] = cells.amounts(roles[role])
        if role in layout.shorts:
            numbers = _netted(numbers, cells, layout, role)
        if in_percent.any():
            _require_percent_throughout(cells, role, numbers, in_percent)
            table["weight"] = numbers / 100
        else:
            table[role] = numbers
    table["multiplier"], details["has_multiplier"] = _multipliers(cells, roles.get("multiplier"))
    table["price"] = _checks(cells, roles.get("price"))
    _add_currencies(table, cells, roles, signs, base)
    for name, column in kinds.table.items():
        table[name] = column
    apply_notionals(table, details, cells, layout)
    check_weights(table, details, cells, layout)
    doubt_missing_multipliers(table, details, cells, layout)
    if "side" in roles:
        _apply_sides(table, cells, roles["side"])
    # Some brokers sign only the quantity of a short position, or only the value of a sold option.
    table.loc[table["quantity"] < 0, "value"] = -table["value"].abs()
    is_sold = details["kind"].isin(OPTIONS) & (table["value"] < 0)
    table.loc[is_sold, "quantity"] = -table["quantity"].abs()
    return table, details


def _add_currencies(
    table: pd.DataFrame,
    cells: PositionCells,
    roles: dict[str, int],
    signs: dict[str, list[str]],
    base: str | None,
) -> None:
    """Add the currency of each row's price, and those of its value and its DV01 where stated.

    `signs` are the currencies that each role's amounts are written with.
    """
    blank = [""] * len(table)
    stated = cells.currencies(roles["currency"], base) if "currency" in roles else blank

    def currencies_of(role: str, written: list[str]) -> list[str]:
        if f"{role}_currency" in roles:
            return cells.currencies(roles[f"{role}_currency"], base)
        in_base = role in roles and cells.headers[roles[role]].in_base_currency
        return [
            currency_code(sign, own, base) or (BASE if in_base else "")
            for sign, own in zip(written, stated, strict=True)
        ]

    others = zip(signs["value"], signs["weight"], signs["quantity"], strict=True)
    of_values = currencies_of("value", [next(filter(None, row), "") for row in others])
    of_dv01s = currencies_of("dv01", signs["dv01"])
    table["currency"] = [
        own or value.removeprefix(BASE) or dv01.removeprefix(BASE)
        for own, value, dv01 in zip(stated, of_values, of_dv01s, strict=True)
    ]
    table["value_currency"] = of_values
    if any(of_dv01s):
        table["dv01_currency"] = of_dv01s


def _descriptions(cells: PositionCells, layout: PositionLayout) -> list[str]:
    """Return each row's longest name, if it has one beside the one that it goes by."""
    columns = [cells.texts(column) for column in layout.names]
    others = ([text for text in texts if text][1:] for texts in zip(*columns, strict=True))
    return [max(texts, key=len, default="") for texts in others]


def _names(cells: PositionCells, layout: PositionLayout) -> list[str]:
    """Name each row by the best column that it fills, since cash often has no ticker."""
    names = []
    for row in cells.rows:
        texts = (row.cells[column] for column in layout.names)
        # NA is also a ticker.
        names.append(next((text for text in texts if text == "NA" or not is_missing(text)), ""))
    return names


def _checks(cells: PositionCells, column: int | None) -> Floats:
    """Read prices or rates. They serve only as a check, so any other cell is passed over."""
    if column is None:
        return np.full(len(cells.rows), np.nan)
    return cells.numbers_among_texts(column).numbers


def _multipliers(cells: PositionCells, column: int | None) -> tuple[Floats, Bools]:
    """Return each row's multiplier, and whether it was given."""
    numbers = np.full(len(cells.rows), np.nan) if column is None else cells.amounts(column).numbers
    if (numbers <= 0).any():
        place = cells.place(int(np.argmax(numbers <= 0)))
        raise BnpccError(f"{place}: a multiplier must be above 0. Leave it empty for 1.")
    if column is not None:
        _doubt_unknown_cells(cells, column, "1")
    return np.nan_to_num(numbers, nan=1.0), ~np.isnan(numbers)


def _doubt_unknown_cells(cells: PositionCells, column: int, default: str) -> None:
    """Warn of a cell such as N/A, which may stand for a failed lookup as well as for a blank."""
    for number, row in enumerate(cells.rows):
        text = row.cells[column]
        if is_missing(text) and re.search(r"[\w?]", text):
            message = (
                f"{cells.place(number)}: {quoted(text)} in the column "
                f"{quoted(cells.headers[column].text)} was taken as {default}. If that is right, "
                "leave such cells empty."
            )
            warn(Note(message, "portfolio.error_cell"))
            return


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
    _doubt_unknown_cells(cells, column, "no side")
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
