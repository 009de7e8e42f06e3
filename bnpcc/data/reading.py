"""Files and frames in, log returns out."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc.data.series.alignment import common_rows, join_blocks, note_long_gaps, without_void_rows
from bnpcc.data.series.blocks import Block
from bnpcc.data.series.facts import describe
from bnpcc.data.series.kinds import LEVELS, doubt_kind, find_kind, note_rates, to_returns
from bnpcc.data.series.layouts import read_blocks
from bnpcc.data.series.options import Options
from bnpcc.data.series.ragged import note_missing, periods_spanned, set_aside_spans
from bnpcc.data.series.sources import PathName, as_paths, frame_sheet, read_sheets
from bnpcc.data.table.foreign import from_foreign
from bnpcc.data.table.notes import Notes, listed
from bnpcc.data.table.oddities import find_oddities
from bnpcc.data.table.spans import pack_spans
from bnpcc.data.values.sheet import Sheet


def read_returns(
    source: PathName | Sequence[PathName] | pd.DataFrame | Any,
    *,
    kind: str = "auto",
    columns: Sequence[str] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: str = "drop",
) -> pd.DataFrame:
    """Read prices or returns, as vendors and spreadsheets write them, into log returns.

    Parameters
    ----------
    source : path, list of paths or DataFrame
        CSV, TSV, xlsx or Parquet, plain, gzipped or zipped. Several files are joined by date.
        A frame may be of pandas, polars, Arrow or any other library that narwhals knows.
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
    missing : {"drop", "keep"}
        "drop" keeps only the dates that all assets share. "keep" leaves NaN where an asset has
        no return over one period: outside its history, in a gap, and on the day it resumes.

    Returns
    -------
    DataFrame
        A float64 column per asset and a row per period, oldest first.
        ``attrs["bnpcc"]["notes"]`` lists what was dropped, assumed or found odd.

    Raises
    ------
    BnpccError
        If the input is damaged, ambiguous or past the limits.
    """
    options = Options(kind, _as_names(columns), dayfirst, decimal, encoding, sheet, missing)
    return _returns_of(_read(source, options))


def read_variables(source: Any, **options: Any) -> pd.DataFrame:
    """Read as `read_returns` does, but take a table with no dates and no `kind` as it is.

    ``attrs["bnpcc"]["as_is"]`` says whether that happened.
    """
    raw = _read(source, _options(**options, as_is=options.get("kind", "auto") == "auto"))
    if raw.is_dated or not raw.options.as_is:
        return _returns_of(raw)
    table = _usable_rows(raw, 1).reset_index(drop=True)
    note_missing(table, raw.notes)
    raw.notes.add("The table has no dates, and its values were taken as they are.")
    return raw.labelled(table, **describe(table, table, "log"), as_is=True)


def read_levels(source: Any, **options: Any) -> pd.DataFrame:
    """Return the values as written, lined up by date, with NaN for gaps; one row is enough.

    The options are those of `read_returns`; `missing` has no effect.
    """
    raw = _read(source, _options(**options))
    table = without_void_rows(raw.table, raw.notes)
    return raw.labelled(table if raw.is_dated else table.reset_index(drop=True))


class _Raw(NamedTuple):
    """The values as written, lined up by date, and what was learned in reading them."""

    table: pd.DataFrame
    options: Options
    notes: Notes
    sources: list[str]
    in_percent: set[str]
    says_percent: bool
    rates: set[str]

    @property
    def is_dated(self) -> bool:
        return isinstance(self.table.index, pd.DatetimeIndex)

    def labelled(self, frame: pd.DataFrame, **facts: Any) -> pd.DataFrame:
        """Attach the notes and facts, and raise the warnings."""
        frame.attrs["bnpcc"] = {"notes": self.notes.lines, "sources": self.sources, **facts}
        self.notes.raise_warnings()
        return frame


def _read(source: Any, options: Options) -> _Raw:
    notes = Notes()
    if (foreign := from_foreign(source, "source")) is not None:
        source = foreign
    is_frame = isinstance(source, pd.DataFrame | pd.Series)
    paths = [] if is_frame else as_paths(source)
    sheets = [frame_sheet(source)] if is_frame else read_sheets(paths, options, notes)
    blocks, says_percent = _read_all(sheets, options, notes)
    table = join_blocks(blocks, notes)
    if options.columns is not None:
        table = table[[name for name in options.columns if name in table.columns]]
    if isinstance(table.index, pd.DatetimeIndex):
        table.index.name = "Date"
    in_percent = {name for block in blocks for name in block.in_percent}
    rates = {name for block in blocks for name in block.rates}
    sources = [path.name for path in paths]
    return _Raw(table, options, notes, sources, in_percent, says_percent, rates)


def _returns_of(raw: _Raw) -> pd.DataFrame:
    kind, notes = raw.options.kind, raw.notes
    if not raw.is_dated:
        origin = raw.sources[0] if raw.sources else "The DataFrame"
        notes.add(f"{origin} has no dates; its rows were taken as oldest first.")
    with np.errstate(over="ignore", invalid="ignore"):  # absurd magnitudes are refused below
        if kind == "auto":
            kind = find_kind(raw.table, raw.in_percent, raw.says_percent, notes)
        table = _usable_rows(raw, 2 if kind in LEVELS else 1)
        doubt_kind(table, kind, notes)
        returns = to_returns(table, kind, raw.in_percent)
    if len(overflowed := returns.columns[np.isinf(returns).any()]):
        raise BnpccError(
            f"The values of {overflowed[0]!r} are too large to subtract. Rescale them."
        )
    if kind == "prices":
        note_rates(table, raw.rates, raw.options.kind == "auto", notes)
    note_long_gaps(table.index, notes)
    spans = None
    if kind in LEVELS and raw.options.missing == "keep":
        returns, *spans = set_aside_spans(returns, periods_spanned(table), notes)
    note_missing(returns, notes)
    if not raw.is_dated:
        returns = returns.reset_index(drop=True)
    for oddity in find_oddities(returns, is_ratio=kind != "difference"):
        notes.add(oddity, serious=True)
    spanning = pack_spans(returns, *spans) if spans else None
    return raw.labelled(returns, **describe(table, returns, kind), as_is=False, spanning=spanning)


def _usable_rows(raw: _Raw, needed: int) -> pd.DataFrame:
    table = without_void_rows(raw.table, raw.notes)
    if raw.options.missing == "keep" and len(table) >= needed:
        return table
    return common_rows(table, needed, raw.notes)


def _options(columns: object = None, **others: Any) -> Options:
    return Options(columns=_as_names(columns), **others)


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
