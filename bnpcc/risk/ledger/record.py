"""The ledger's file: a table with a row per day, which a spreadsheet may have saved again."""

import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import Scale
from bnpcc.data.grids.cells import from_texts
from bnpcc.data.grids.decoding import decode
from bnpcc.data.table.dates import date_readings
from bnpcc.data.values.number_columns import NumberReader
from bnpcc.data.values.sheet import Column, Sheet
from bnpcc.risk.valuation import Book
from bnpcc.saving.formulas import unescape
from bnpcc.saving.output import write_table

FIGURES = ["loss", "var", "es", "level"]
SPLIT = ["var_change", "from_market", "from_positions"]
_NUMBERS = [*FIGURES, "share_worse", *SPLIT]
_TEXTS = ["not_priced", "reopened", "largest_losses", "unit", "positions", "prices"]
_COLUMNS = [*FIGURES, "breached", "share_worse", *SPLIT, *_TEXTS]
_OPTIONAL = (
    "breached",
    "largest_losses",
    "prices",
)  # one is derived, and release 0.3 had no others
_MONEY = "money"  # the unit of a book in money that names no currency
_HEADER = re.compile(r"""^(?=.*\bdate\b)(?=.*\bloss\b).*?\bvar\b["' ]*([,;\t|])""", re.I | re.M)

Row = dict[str, Any]


def read_ledger(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read and check a ledger. It has a row per date, oldest first, and the user's own columns."""
    try:
        table = (
            _csv_table(Path(path)) if Path(path).suffix.lower() == ".csv" else pd.read_parquet(path)
        )
        _require_columns(table)
        for name in _TEXTS:
            table[name] = table[name].fillna("").astype(str) if name in table else ""
        table.index = _dates(table.pop("date"), table["prices"])
        table[_NUMBERS] = table[_NUMBERS].astype(float)
        is_whole = np.isfinite(table[FIGURES]).all(axis=1)
        if not is_whole.all():
            date = table.index[~is_whole][0].date()
            raise ValueError(f"the row of {date} needs a number for each of {', '.join(FIGURES)}")
    except OSError as error:
        raise BnpccError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (ValueError, TypeError) as error:
        problem = str(error).partition("\n")[0].rstrip(".")
        raise BnpccError(
            f"{path} is no ledger from `bnpcc update --ledger`: {problem}. Repair it, or name "
            "another file."
        ) from None
    table = table.sort_index()
    table["breached"] = table["loss"] > table["var"]
    table["positions"] = table["positions"].mask(table["positions"] == "").ffill().fillna("")
    return table[[*_COLUMNS, *(name for name in table if name not in _COLUMNS)]]


def _require_columns(table: pd.DataFrame) -> None:
    if absent := [x for x in ("date", *_COLUMNS) if x not in table and x not in _OPTIONAL]:
        raise ValueError(f"it lacks the columns {', '.join(absent)}")


def _csv_table(path: Path) -> pd.DataFrame:
    """Read text in any locale's delimiter and decimal mark, without its empty rows and columns."""
    text = decode(path.name, path.read_bytes(), None)
    header = _HEADER.search(text)
    if header is None:
        raise ValueError("no line has the headers date, loss and var")
    # pandas, unlike the reader of prices, takes a cell as long as a large book's positions.
    cells = pd.read_csv(
        io.StringIO(text[header.start() :]),
        sep=header[1],
        header=None,
        dtype=str,
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    cells = cells.fillna("").map(lambda cell: unescape(cell.strip()))
    cells = cells.loc[(cells != "").any(axis=1), (cells != "").any()]
    names: list[str] = []
    for number, name in cells.iloc[0].items():
        name = (
            name.lower() if name.lower() in ("date", *_COLUMNS) else name or f"column {number + 1}"
        )
        while name in names:
            name += "'"
        names.append(name)
    table = cells[1:].set_axis(names, axis=1)
    _require_columns(table)
    decimal = "," if table["level"].str.contains(",").any() else None
    lines = table.index.to_numpy() + 1 + text.count("\n", 0, header.start())
    columns = [Column(names.index(x), (x,), from_texts(table[x].tolist())) for x in _NUMBERS]
    reader = NumberReader(Sheet(path.name, "", columns, lines, "line", header[1]), columns, decimal)
    for name, column in zip(_NUMBERS, columns, strict=True):
        numbers, in_percent = reader.read(column) if len(table) else (np.zeros(0), np.zeros(0))
        table[name] = np.where(in_percent, numbers / 100, numbers)
    return table


def _dates(written: pd.Series, prices: pd.Series) -> pd.DatetimeIndex:
    """Read the dates. If the day or the month may come first, the rows themselves tell which."""
    if written.empty:
        return pd.DatetimeIndex([], name="date")
    readings = [x.tz_localize(None) for x in date_readings(pd.Index(written)) if not x.hasnans]
    if not readings:
        wrong = next((x for x in written if not date_readings(pd.Index([x]))), written.iloc[0])
        raise ValueError(f"each row needs a date, and {wrong!r} is none")

    def doubt(dates: pd.DatetimeIndex) -> tuple[int, pd.Timedelta]:
        pairs = zip(dates, prices, strict=True)
        return sum(str(date.date()) not in text for date, text in pairs), dates.max() - dates.min()

    readings.sort(key=doubt)
    if not readings[0].equals(readings[-1]) and doubt(readings[0]) == doubt(readings[-1]):
        raise ValueError("its dates can be read with the day or the month first, unlike 2024-03-31")
    if not readings[0].is_unique:
        raise ValueError(f"it has two rows of {readings[0][readings[0].duplicated()][0].date()}")
    return readings[0].rename("date")


def ledger_table(rows: Mapping[Any, Row]) -> pd.DataFrame:
    """Return rows by date as a table, with the user's own columns last."""
    names = dict.fromkeys([*_COLUMNS, *(name for row in rows.values() for name in row)])
    dates = pd.DatetimeIndex(list(rows), name="date")
    return pd.DataFrame(list(rows.values()), dates, list(names)).sort_index()


def write_ledger(path: Path, rows: Mapping[Any, Row]) -> None:
    """Replace the file. Positions are written only on the days on which they change."""
    table = ledger_table(rows)
    positions = table["positions"]
    table["positions"] = positions.where(positions != positions.shift(), "")
    if path.suffix.lower() == ".csv":
        for name in table.columns[len(_COLUMNS) :]:
            table[name] = pd.Series(map(_own_cell, table[name]), table.index, dtype=object)
    write_table(path, [table.reset_index()])


def _own_cell(cell: Any) -> Any:
    """Keep a user's negative number from being written as text that might be a formula."""
    if not isinstance(cell, str) or not re.fullmatch(r"-[0-9]{1,15}(\.[0-9]+)?", cell):
        return cell
    return float(cell) if "." in cell else int(cell)


def unit_of(book: Book) -> str:
    """Return what a book's losses are in, as the ledger names it."""
    return (book.currency or _MONEY) if book.in_money else book.columns.units


def ledger_scale(table: pd.DataFrame) -> Scale:
    """Return how to write a ledger's figures."""
    unit = table["unit"].iloc[-1]
    typical = float(table["var"].abs().mean())
    if unit in ("fraction", "percent"):
        return Scale(unit, in_money=False, typical=typical)
    currency = None if unit == _MONEY else unit
    return Scale("fraction", in_money=True, typical=typical, currency=currency)
