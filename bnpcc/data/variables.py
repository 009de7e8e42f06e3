"""Reading a plain table of variables, whose columns may hold text."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from bnpcc._core.checks import known_names
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, inform
from bnpcc.data.grids.cells import is_missing
from bnpcc.data.grids.unpacking import unpack
from bnpcc.data.series.frames import read_parquet
from bnpcc.data.series.options import Options
from bnpcc.data.series.sources import PathName, as_path, read_grid
from bnpcc.data.values.number_columns import NumberReader
from bnpcc.data.values.number_spellings import looks_like_number
from bnpcc.data.values.sheet import Column, Sheet
from bnpcc.saving.formulas import unescape

# Among categories, words such as "none" and "nil" are answers, and not gaps.
_GAPS = {"", "?", "NA", "N/A", "#N/A", "NaN", "nan", "<NA>", "NULL", "null"}
_DATE = re.compile(r"\d{1,4}[-/. ](\d{1,2}|[^\W\d]{3,9})[-/., ]+\d{1,4}|\d{4}-(\d\d|Q\d)$")


def read_variables(path: PathName, options: Options, texts: Collection[str] = ()) -> pd.DataFrame:
    """Return a file's rows under its first line's names; the columns in `texts` stay as written.

    Any other column holds numbers if most of its cells are, and then all of them must be.
    """
    file, *others = unpack(as_path(path))
    if others:
        raise BnpccError(f"{path} holds several files. Unpack it and name the one to read.")
    if file.format == "parquet":
        frame = read_parquet(file).reset_index(drop=True)
        known_names("columns", options.columns or (), list(frame.columns))
        return frame[list(options.columns or frame.columns)]
    grid = read_grid(file, options)
    names = [unescape(name).strip() for name in grid.row(0)]
    rows = np.arange(1, len(grid))
    if (is_long := grid.widths[rows] > len(names)).any():
        line = grid.lines[rows[is_long][0]]
        raise BnpccError(f"{file.name}, line {line} has more cells than the first line has names.")
    known_names("columns", options.columns or (), names)
    columns = [
        Column(place, (name,), grid.column(place, rows))
        for place, name in enumerate(names)
        if name in (options.columns or names)
    ]
    sheet = Sheet(file.name, file.stem, columns, grid.lines[rows], "line", grid.delimiter)
    found = list(_read_columns(sheet, options, texts))
    if not found:
        raise BnpccError(f"{file.name} names no column in its first line. Add a header.")
    return pd.concat(found, axis=1)


def _read_columns(sheet: Sheet, options: Options, texts: Collection[str]) -> Iterator[pd.Series]:
    numeric = [x for x in sheet.columns if x.labels[0] not in texts and _is_numeric(x)]
    reader = NumberReader(sheet, numeric, options.decimal)
    for column in sheet.columns:
        (name,) = column.labels
        if not name:
            text = f"{sheet.name}, {column.title} has no name, and was passed over."
            inform(Note(text, "data.unnamed_column"))
        elif column in numeric:
            yield pd.Series(reader.read(column)[0], name=name)
        else:
            cells = (unescape(cell).strip() for cell in column.text.to_pylist())
            yield pd.Series([None if x in _GAPS else x for x in cells], name=name, dtype=object)


def _is_numeric(column: Column) -> bool:
    cells = [cell for cell in column.text.to_pylist() if not is_missing(cell)]
    return 2 * sum(map(looks_like_number, cells)) >= len(cells)


def text_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns that hold neither numbers nor dates."""
    return [name for name, x in frame.items() if x.dtype.kind not in "fiuM" and not _holds_dates(x)]


def has_dates(frame: pd.DataFrame) -> bool:
    """Say whether any column holds dates."""
    return any(_holds_dates(column) for _, column in frame.items())


def _holds_dates(column: pd.Series) -> bool:
    first = column.dropna()[:20]
    return column.dtype.kind not in "fiub" and any(_DATE.match(str(cell)) for cell in first)
