"""A pandas frame or a Parquet file in, a sheet out."""

import io
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core import limits
from bnpcc._core.errors import BnpccError
from bnpcc.data.grids.cells import from_texts
from bnpcc.data.grids.grid import check_size
from bnpcc.data.grids.unpacking import File
from bnpcc.data.table.date_spellings import looks_like_date
from bnpcc.data.table.dates import date_readings
from bnpcc.data.table.notes import quoted
from bnpcc.data.values.sheet import Column, Sheet


def read_parquet(file: File) -> pd.DataFrame:
    """Read a Parquet file whose stated size is within the limits."""
    import pyarrow.parquet as pq

    try:
        parquet = pq.ParquetFile(io.BytesIO(file.content), page_checksum_verification=True)
        facts = parquet.metadata
        check_size(file.name, facts.num_rows, facts.num_columns)
        unpacked = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        if max(unpacked, 8 * facts.num_rows * facts.num_columns) > limits.MAX_FILE_BYTES:
            raise BnpccError(
                f"{file.name} is over the limit of {limits.MAX_FILE_BYTES:,} bytes once unpacked. "
                "Keep only the rows and columns that you need."
            )
        table = parquet.read(use_threads=False)
        table.validate(full=True)
        return table.to_pandas(use_threads=False)
    except BnpccError:
        raise
    except Exception as error:  # damaged pandas metadata fails in many ways
        raise BnpccError(
            f"{file.name} is not a readable Parquet file ({quoted(str(error))}). Write it again."
        ) from error


def sheet_from_frame(frame: pd.DataFrame, name: str, stem: str) -> Sheet:
    """Make columns of a frame's index, unless it only counts rows, and of its columns."""
    check_size(name, *frame.shape)
    if frame.empty:
        raise BnpccError(f"{name} is empty: it has {len(frame)} rows and {frame.shape[1]} columns.")
    depth = frame.columns.nlevels
    labelled: list[tuple[tuple[object, ...], Any]] = []
    for level in range(frame.index.nlevels):
        index = frame.index.get_level_values(level)
        if frame.index.nlevels > 1 or not _only_numbers_rows(index):
            label = "" if index.name is None else index.name
            blanks = ("",) * (depth - 1)
            labelled.append(((*blanks, label), index.to_series()))
    labelled += [(label if depth > 1 else (label,), values) for label, values in frame.items()]
    columns = [
        _column(position, tuple(str(label).strip() for label in labels), values)
        for position, (labels, values) in enumerate(labelled)
    ]
    return Sheet(name, stem, columns, np.arange(len(frame), dtype=np.int64))


def _only_numbers_rows(index: pd.Index) -> bool:
    if index.dtype.kind not in "iuf":
        return False
    name = str(index.name).strip().casefold()
    named_date = name in ("date", "year", "timestamp") or (name == "time" and date_readings(index))
    return not (named_date or looks_like_date(str(index[0])))


def _column(position: int, labels: tuple[str, ...], values: pd.Series) -> Column:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    values = values.infer_objects()
    if values.dtype.kind in "iuf":
        return Column(position, labels, numbers=values.to_numpy(np.float64, na_value=np.nan))
    if values.dtype.kind == "M":
        texts = values.astype("string").fillna("").tolist()
    else:
        texts = [_as_text(value) for value in values.astype(object).where(values.notna(), "")]
    return Column(position, labels, cells=from_texts(texts))


def _as_text(value: object) -> str:
    text = str(value).strip().encode(errors="replace").decode()
    # A fourth decimal keeps the number 1.234 from being taken for a thousand and more.
    is_number = not isinstance(value, str) and text[-4:-3] == "." and text[-3:].isdigit()
    return text + "0" if is_number else text
