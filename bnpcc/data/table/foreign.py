"""Frames of other libraries, such as polars and Arrow, as pandas frames with the same names."""

from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc.data.table.dates import date_readings

_PLAIN = (pd.DataFrame, pd.Series, pd.Index, list, tuple, dict, str, bytes, int, float)


def from_foreign(data: Any, argument: str) -> pd.DataFrame | None:
    """Return another library's frame, or a record array, in pandas; None for anything else."""
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data) if data.dtype.names and data.ndim == 1 else None
    if isinstance(data, _PLAIN) or not any(hasattr(type(data), x) for x in ("columns", "schema")):
        return None
    import narwhals as nw

    try:
        frame = nw.from_native(data, pass_through=True)
        if isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        if isinstance(frame, nw.DataFrame):
            return frame.to_pandas()
        if hasattr(data, "__arrow_c_stream__"):
            import pyarrow as pa

            return pa.table(data).to_pandas()
    except Exception as error:  # a lazy frame runs its query here, and each library has its errors
        raise BnpccError(f"{argument} cannot be read as a table: {error}") from error
    return None


def with_date_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Make the first column of dates the index, for libraries that have none."""
    for position, (name, column) in enumerate(frame.items()):
        may_be_dates = column.dtype.kind not in "fiub" or str(name).casefold() in (
            "date",
            "timestamp",
            "time",
        )
        if may_be_dates and date_readings(index := pd.Index(column)):
            if index.inferred_type == "date":
                index = pd.DatetimeIndex(index.tolist(), name=name)
            return frame.iloc[:, np.arange(frame.shape[1]) != position].set_axis(index)
    return frame
