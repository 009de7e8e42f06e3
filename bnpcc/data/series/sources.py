"""Paths and frames in, sheets out."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.data.grids.decoding import decode
from bnpcc.data.grids.delimited import split_text
from bnpcc.data.grids.grid import CellGrid
from bnpcc.data.grids.unpacking import File, unpack
from bnpcc.data.grids.workbooks import read_workbook
from bnpcc.data.series.body import sheet_from_grid
from bnpcc.data.series.frames import read_parquet, sheet_from_frame
from bnpcc.data.series.options import Options
from bnpcc.data.values.sheet import Sheet

PathName: TypeAlias = str | os.PathLike[str]


def as_path(source: object) -> Path:
    """Return the path of a local file, or refuse whatever else was given."""
    if not isinstance(source, str | os.PathLike) or "\0" in str(source):
        raise BnpccError(f"Expected the path of a file; got {type(source).__name__}.")
    if "://" in str(source):
        raise BnpccError(f"{source} is an address. Download the file and give its path.")
    return Path(os.path.expanduser(source))  # noqa: PTH111 - Path's raises for an unknown ~name


def as_paths(source: PathName | Sequence[PathName]) -> list[Path]:
    """Return the one or several paths that `source` names."""
    if isinstance(source, str | os.PathLike):
        return [as_path(source)]
    if not isinstance(source, list | tuple | Iterator):
        raise BnpccError(
            f"source must be a path, a list of paths or a DataFrame; got {type(source).__name__}."
        )
    paths = [as_path(item) for item in source]
    if not paths:
        raise BnpccError("source is an empty list. Name at least one file.")
    return paths


def read_grid(file: File, options: Options) -> CellGrid:
    """Read a text file or a workbook."""
    if file.format == "xlsx":
        return read_workbook(file, options.sheet)
    text = decode(file.name, file.content, options.encoding)
    if not text or text.isspace():
        raise BnpccError(f"{file.name} is empty. Download or save it again.")
    return split_text(file.name, text, options.decimal)


def read_sheets(paths: list[Path], options: Options) -> Iterator[Sheet]:
    """Yield the table of each file, and of each file in an archive."""
    workbooks = 0
    for path in paths:
        for file in unpack(path):
            workbooks += file.format == "xlsx"
            if file.format == "parquet":
                yield sheet_from_frame(read_parquet(file), file.name, file.stem)
            else:
                yield sheet_from_grid(read_grid(file, options), file.stem)
    if options.sheet is not None and not workbooks:
        text = f"sheet={options.sheet!r} had no effect: no file is a workbook."
        warn(Note(text, "settings.no_workbook"))


def frame_sheet(frame: pd.DataFrame | pd.Series) -> Sheet:
    """Return the table of a frame that the caller gave."""
    return sheet_from_frame(pd.DataFrame(frame), "The DataFrame", "asset")
