"""The dates of a table's rows."""

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError


def dates_of(table: pd.DataFrame) -> pd.DatetimeIndex | None:
    """Return the rows' dates, if they have any; refuse those that do not rise."""
    index = table.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime", "string"):
        index = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=True)
        if index.isna().any() or table.index.astype(str).str.len().min() < 7:
            return None
    if not isinstance(index, pd.DatetimeIndex):
        return None
    if not (index.is_monotonic_increasing and index.is_unique):
        row = 1 + int(np.argmin(index[1:] > index[:-1])) if len(index) > 1 else 0
        raise BnpccError(
            f"The dates of returns must rise, and row {table.index[row]} does not follow the one "
            "before it. Sort the rows oldest first, as read_returns does."
        )
    local = index.tz_localize(None)
    return local if local.is_monotonic_increasing else index.tz_convert(None)
