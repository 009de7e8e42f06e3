"""Moves across a holiday or a suspension, which travel in a frame's attrs and not in its cells."""

import json
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats

_ROUNDING = 0.2  # a frame whose returns changed by less than this share was not rescaled


def pack_spans(returns: pd.DataFrame, values: Floats, periods: Floats) -> str:
    """Write the moves as one JSON string, which pandas can copy at no cost.

    Each asset has its moves' rows, sizes and periods. It also has the rows and sizes of ordinary
    returns beside them, which show whether the frame was rescaled since. `returns` still holds
    the rows with no one-period return, which the reader then drops. Each of these is listed with
    the last row before it that stays.
    """
    labels = _labels(returns.index)
    assets = {}
    for position, (name, column) in enumerate(returns.items()):
        rows = np.flatnonzero(~np.isnan(values[:, position]))
        if not len(rows):
            continue
        ordinary = column.to_numpy()
        moving = np.flatnonzero(np.abs(ordinary) > 0)
        nearest = np.minimum(np.searchsorted(moving, rows), len(moving) - 1)
        marks = moving[np.unique(nearest)] if len(moving) else moving
        assets[name] = {
            "rows": labels[rows].tolist(),
            "moves": values[rows, position].tolist(),
            "periods": periods[rows, position].astype(int).tolist(),
            "marks": labels[marks].tolist(),
            "marked": ordinary[marks].tolist(),
        }
    stays = returns.notna().to_numpy().any(axis=1)
    last_kept = np.maximum.accumulate(np.where(stays, np.arange(len(stays)), -1))
    is_dropped = ~stays & (last_kept >= 0) & ~np.isnan(values).all(axis=1)
    dropped = [labels[is_dropped].tolist(), labels[last_kept[is_dropped]].tolist()]
    return json.dumps({"assets": assets, "dropped": dropped}, separators=(",", ":"))


def spanning_returns(frame: Any) -> tuple[Floats, Floats]:
    """Return the moves that span several periods, and how many, as arrays shaped like the frame.

    A move stands on the row where its asset resumes or, if `read_returns` dropped that row, on
    the row before. Every other cell is NaN. Rows are matched by date and columns by name, and
    the moves of a rescaled frame are rescaled with it.
    """
    values, periods = np.full((2, *np.shape(frame)), np.nan)
    packed = _unpacked(frame)
    if packed is None:
        return values, periods
    table = pd.DataFrame(frame)
    labels = _labels(table.index)
    present = set(labels.tolist())
    homes = {row: home for row, home in zip(*packed["dropped"], strict=True) if row not in present}
    value_columns = values.reshape(table.shape)
    period_columns = periods.reshape(table.shape)
    for position, (name, column) in enumerate(table.items()):
        if (own := packed["assets"].get(name)) is None:
            continue
        ordinary = column.to_numpy(dtype=np.float64, na_value=np.nan)
        scale = _scale(ordinary / _placed(own["marks"], own["marked"], labels))
        rows = [homes.get(row, row) for row in own["rows"]]
        empty = np.isnan(ordinary)
        value_columns[empty, position] = scale * _placed(rows, own["moves"], labels)[empty]
        period_columns[empty, position] = _placed(rows, own["periods"], labels)[empty]
    return values, periods


def with_reopening_rows(returns: Any) -> Any:
    """Put back the dated rows that the reader dropped because every priced asset was reopening.

    Such a row has no one-period return, but a book makes a profit or loss on it.
    """
    packed = _unpacked(returns)
    if packed is None or not isinstance(returns.index, pd.DatetimeIndex):
        return returns
    index = returns.index
    present = set(_labels(index).tolist())
    lost = [
        row
        for row, home in zip(*packed["dropped"], strict=True)
        if home in present and row not in present
    ]
    if not lost or not (index.is_monotonic_increasing and index.is_unique):
        return returns
    dates = pd.to_datetime(lost, unit="us").as_unit(index.unit).tz_localize(index.tz)
    return returns.reindex(index.union(dates).rename(index.name))


def _unpacked(frame: Any) -> dict[str, Any] | None:
    if not isinstance(frame, pd.DataFrame | pd.Series):
        return None
    packed = frame.attrs.get("bnpcc", {}).get("spanning")
    return json.loads(packed) if packed else None


def _labels(index: pd.Index) -> Any:
    """Return microseconds for dates, and other labels as they are."""
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy().astype("datetime64[us]").astype(np.int64)
    return index.to_numpy()


def _placed(rows: list[int], numbers: list[float], labels: Any) -> Floats:
    """Return the sum of the numbers on each label, and NaN where there is none."""
    placed = pd.Series(numbers, rows, dtype=float)
    if not placed.index.is_unique:
        placed = placed.groupby(level=0).sum()
    return np.asarray(placed.reindex(labels))


def _scale(ratios: Floats) -> float:
    ratios = ratios[np.isfinite(ratios)]
    ratio = float(np.median(ratios)) if len(ratios) else 1.0
    return 1.0 if abs(ratio - 1) < _ROUNDING else ratio
