"""Moves across a holiday or a suspension, which travel in a frame's attrs and not in its cells."""

import json
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats


def pack_spans(returns: pd.DataFrame, values: Floats, periods: Floats) -> str:
    """Write the moves as one JSON string, which pandas can copy at no cost.

    Each asset has five lists: its moves' rows, sizes and periods, and the rows and sizes of
    ordinary returns beside them, which show whether the frame was rescaled since.
    """
    labels, assets = _labels(returns.index), {}
    for position, (name, column) in enumerate(returns.items()):
        if len(rows := np.flatnonzero(~np.isnan(values[:, position]))):
            ordinary = column.to_numpy()
            moving = np.flatnonzero(np.abs(ordinary) > 0)
            nearest = np.minimum(np.searchsorted(moving, rows), len(moving) - 1)
            marks = moving[np.unique(nearest)] if len(moving) else moving
            lists = labels[rows], values[rows, position], periods[rows, position].astype(int)
            assets[name] = [part.tolist() for part in (*lists, labels[marks], ordinary[marks])]
    return json.dumps(assets, separators=(",", ":"))


def spanning_returns(frame: Any) -> tuple[Floats, Floats]:
    """Return the moves that span several periods, and how many, as arrays shaped like the frame.

    A move stands on the row where its asset resumes or, if `read_returns` dropped that row, on
    the row before. Every other cell is NaN. Rows are matched by date and columns by name, and
    the moves of a rescaled frame are rescaled with it.
    """
    values, periods = np.full((2, *np.shape(frame)), np.nan)
    packed = getattr(frame, "attrs", {}).get("bnpcc", {}).get("spanning")
    if not packed or not isinstance(frame, pd.DataFrame | pd.Series):
        return values, periods
    table, assets = pd.DataFrame(frame), json.loads(packed)
    labels = _labels(table.index)
    value_columns, period_columns = (x.reshape(table.shape) for x in (values, periods))
    for position, (name, column) in enumerate(table.items()):
        if name in assets:
            rows, moves, spans, marks, marked = assets[name]
            ordinary = column.to_numpy(dtype=np.float64, na_value=np.nan)
            scale = _scale(ordinary / _placed(marks, marked, labels))
            empty = np.isnan(ordinary)
            value_columns[empty, position] = scale * _placed(rows, moves, labels)[empty]
            period_columns[empty, position] = _placed(rows, spans, labels)[empty]
    return values, periods


def _labels(index: pd.Index) -> Any:
    """Return microseconds for dates, and other labels as they are."""
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy().astype("datetime64[us]").astype(np.int64)
    return index.to_numpy()


def _placed(rows: list[int], numbers: list[float], labels: Any) -> Floats:
    return np.asarray(pd.Series(numbers, rows, dtype=float).reindex(labels))


def _scale(ratios: Floats) -> float:
    ratios = ratios[np.isfinite(ratios)]
    ratio = float(np.median(ratios)) if len(ratios) else 1.0
    return 1.0 if abs(ratio - 1) < 0.2 else ratio  # rounding is no rescaling
