"""Files and frames in, log returns out."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc.data.series.alignment import common_rows, join_blocks, note_long_gaps
from bnpcc.data.series.blocks import Block
from bnpcc.data.series.kinds import LEVELS, doubt_kind, find_kind, to_returns
from bnpcc.data.series.layouts import read_blocks
from bnpcc.data.series.options import Options
from bnpcc.data.series.sources import PathName, as_paths, frame_sheet, read_sheets
from bnpcc.data.table.notes import Notes, listed
from bnpcc.data.table.oddities import find_oddities
from bnpcc.data.values.sheet import Sheet


def read_returns(
    source: PathName | Sequence[PathName] | pd.DataFrame,
    *,
    kind: str = "auto",
    columns: Sequence[str] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read prices or returns, as vendors and spreadsheets write them, into log returns.

    Parameters
    ----------
    source : path, list of paths or DataFrame
        CSV, TSV, xlsx or Parquet, plain, gzipped or zipped. Several files are joined by date.
    kind : {"auto", "prices", "log", "simple", "percent", "difference"}
        What the values are. "log" takes them as they are; "percent" means simple returns in
        percent; "difference" takes levels and returns their plain differences.
    columns : list of str, optional
        The assets to keep, in this order. They are chosen before dates are aligned.
    dayfirst : bool, optional
        Whether 03/04/2024 is 3 April. Needed only where no date in the file tells.
    decimal : {".", ","}, optional
        The decimal mark. Needed only where no number in the file tells.
    encoding : str, optional
        The code page of a text file that is neither Unicode nor Windows-1252.
    sheet : str, optional
        The name of the worksheet, where several hold a table.

    Returns
    -------
    DataFrame
        A float64 column per asset and a row per period, oldest first, with no missing value.
        ``attrs["bnpcc"]["notes"]`` lists what was dropped, assumed or found odd.

    Raises
    ------
    BnpccError
        If the input is damaged, ambiguous or past the limits.
    """
    options = Options(kind, _as_names(columns), dayfirst, decimal, encoding, sheet)
    notes = Notes()
    is_frame = isinstance(source, pd.DataFrame | pd.Series)
    paths = [] if is_frame else as_paths(source)
    sheets = [frame_sheet(source)] if is_frame else read_sheets(paths, options, notes)
    blocks, says_percent = _read_all(sheets, options, notes)
    table = join_blocks(blocks, notes)
    if options.columns is not None:
        table = table[[name for name in options.columns if name in table.columns]]
    in_percent = {name for block in blocks for name in block.in_percent}
    with np.errstate(over="ignore", invalid="ignore"):  # absurd magnitudes are refused below
        if kind == "auto":
            kind = find_kind(table, in_percent, says_percent, notes)
        table = common_rows(table, 2 if kind in LEVELS else 1, notes)
        doubt_kind(table, kind, notes)
        returns = to_returns(table, kind, in_percent)
    if len(overflowed := returns.columns[~np.isfinite(returns).all()]):
        raise BnpccError(
            f"The values of {overflowed[0]!r} are too large to subtract. Rescale them."
        )
    note_long_gaps(table.index, notes)
    if isinstance(returns.index, pd.DatetimeIndex):
        returns.index.name = "Date"
    else:
        returns = returns.reset_index(drop=True)
    for oddity in find_oddities(returns, is_ratio=kind != "difference"):
        notes.add(oddity, serious=True)
    returns.attrs["bnpcc"] = {
        "notes": notes.lines,
        "sources": [path.name for path in paths],
        "differences": kind == "difference",
        "last_prices": _last_row(table) if kind in LEVELS else None,
        "last_returns": _last_row(returns),
    }
    notes.raise_warnings()
    return returns


def _as_names(columns: object) -> tuple[str, ...] | None:
    if columns is None:
        return None
    if isinstance(columns, str):
        return (columns.strip(),)
    if not isinstance(columns, Iterable):
        raise BnpccError(f"columns must be a list of asset names; got {columns!r}.")
    return tuple(str(name).strip() for name in columns)


def _read_all(sheets: Iterable[Sheet], options: Options, notes: Notes) -> tuple[list[Block], bool]:
    """Return the series asked for, and whether any title or header mentions percent."""
    blocks: list[Block] = []
    names: list[str] = []
    says_percent = False
    for sheet in sheets:
        sheet_blocks, sheet_names = read_blocks(sheet, options, notes)
        blocks += sheet_blocks
        names += sheet_names
        mention = re.search(r"\bper ?cent|prozent|(?<![0-9])(?<![0-9] )%", sheet.preamble, re.I)
        says_percent |= mention is not None
    if unknown := [name for name in options.columns or () if name not in names]:
        raise BnpccError(
            f"columns names {listed(map(repr, unknown))}, which the data does not have. "
            f"Its assets are {listed(map(repr, names), 30)}."
        )
    if not blocks:
        raise BnpccError("The data names no asset. Give each column, or each row, its name.")
    return blocks, says_percent


def _last_row(table: pd.DataFrame) -> dict[str, float]:
    return {str(name): float(value) for name, value in table.iloc[-1].items()}
