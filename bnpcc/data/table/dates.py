"""The dates of a table's rows."""

import numpy as np
import pandas as pd

from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.data.table.date_arithmetic import WrittenDates, are_unix_days, to_times, unix_unit_of
from bnpcc.data.table.date_spellings import split_date

_SORT = "Sort the rows oldest first, as read_returns does."
_UNIX_SECONDS = (3e8, 5e9)  # 1979 to 2128


def dates_of(table: pd.DataFrame) -> pd.DatetimeIndex | None:
    """Return the rows' dates, if they have any; refuse those that do not rise."""
    readings = date_readings(table.index)
    if not readings:
        _warn_of_countdown(table.index)
        return None
    rising = [index for index in readings if index.is_monotonic_increasing and index.is_unique]
    if not rising:
        row = max(1 + int(np.argmin(x[1:] > x[:-1])) if len(x) > 1 else 0 for x in readings)
        raise BnpccError(
            f"The dates of returns must rise, and row {table.index[row]} does not follow the one "
            f"before it. {_SORT}"
        )
    if not rising[0].equals(rising[-1]):
        return None  # in order whether the day or the month comes first, and nothing tells which
    local = rising[0].tz_localize(None)
    return local if local.is_monotonic_increasing else rising[0].tz_convert(None)


def instants_of(table: pd.DataFrame) -> pd.DatetimeIndex | None:
    """Return the rows' instants in UTC, if their labels have a time zone."""
    index = table.index
    if not isinstance(index, pd.DatetimeIndex):
        written = split_date(str(index[0])) if len(index) else None
        if written is None or written.utc_offset is None or not (found := date_readings(index)):
            return None
        index = found[0]
    return None if index.tz is None else index.tz_convert("UTC")


def date_readings(index: pd.Index) -> list[pd.DatetimeIndex]:
    """Return each way to read all labels as dates: none, one, or day first and month first."""
    if isinstance(index, pd.MultiIndex):
        varying = [i for i in range(index.nlevels) if len(index.unique(i)) > 1]
        return date_readings(index.get_level_values(varying[0])) if len(varying) == 1 else []
    if isinstance(index, pd.CategoricalIndex) or index.dtype == object:
        index = pd.Index(index.tolist(), tupleize_cols=False)
    if isinstance(index, pd.PeriodIndex):
        return [index.to_timestamp()]
    if isinstance(index, pd.DatetimeIndex):
        return [index]
    if index.empty or index.hasnans:
        return []
    if index.dtype.kind in "iuf":
        return _from_numbers(index)
    if index.dtype.kind != "M" and index.inferred_type not in ("date", "datetime", "string"):
        return []
    texts = index.astype(str).str.strip()
    if texts.str.fullmatch("-?[0-9]{1,19}").all():
        return _from_numbers(texts.astype(float))
    if split_date(texts[0]) is None and not texts[0][:8].isdigit():
        return []
    iso = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    return _from_texts(texts) if iso.hasnans else [iso]


def _from_numbers(index: pd.Index) -> list[pd.DatetimeIndex]:
    """Read 20200131, 202001 and Unix times. Smaller numbers may only count the rows."""
    low = float(index.min())
    high = float(index.max())
    numbers = index.to_numpy(dtype=float)
    if not 1e5 <= max(-low, high) <= 9e18 or (numbers % 1).any():
        return []
    whole = pd.Index(index.to_numpy(dtype=np.int64))
    for shift, pattern in (
        (1e2, "%Y%m"),
        (1e4, "%Y%m%d"),
        (1e8, "%Y%m%d%H%M"),
        (1e10, "%Y%m%d%H%M%S"),
    ):
        if 1800 * shift < low and high < 2200 * shift:
            dates = pd.to_datetime(whole.astype(str), format=pattern, errors="coerce")
            if not dates.hasnans:
                return [dates]
    unit, per_second = unix_unit_of(numbers)
    is_recent = _UNIX_SECONDS[0] < low / per_second and high / per_second < _UNIX_SECONDS[1]
    if is_recent or are_unix_days(numbers):
        return [pd.to_datetime(whole, unit=unit)]
    return []


def _from_texts(texts: pd.Index) -> list[pd.DatetimeIndex]:
    written = [date for date in map(split_date, texts) if date]
    if len(written) < len(texts):
        return []
    dates = WrittenDates(written)
    readings = []
    for dayfirst in (True, False):
        seconds = dates.midnights(dayfirst) + dates.clock - np.nan_to_num(dates.offset)
        if not np.isnan(seconds).any():
            readings.append(pd.DatetimeIndex(to_times(seconds), tz="UTC"))
    return readings


def _warn_of_countdown(index: pd.Index) -> None:
    """Warn, and no more: a frame that was rightly reversed has such labels too."""
    if len(index) < 3 or index.nlevels > 1:
        return
    if index.inferred_type == "string" and index.str.fullmatch("[0-9]{1,15}").all():
        index = index.astype(np.int64)
    if index.dtype.kind in "iuf" and index.is_monotonic_decreasing and index.is_unique:
        text = (
            f"The rows' labels count down, from {index[0]} to {index[-1]}, as if the newest came "
            "first. Rows must run oldest first: reverse them or, if they do, reset the index."
        )
        warn(Note(text, "data.labels_count_down"))
