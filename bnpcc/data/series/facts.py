"""What the reader attaches to its frame, as plain values that JSON can hold."""

from typing import Any

import numpy as np
import pandas as pd

from bnpcc.data.series.kinds import LEVELS


def describe(table: pd.DataFrame, returns: pd.DataFrame, kind: str) -> dict[str, Any]:
    """Describe the returns, and the values as read that they were made from."""
    levels = table[returns.columns] if kind in LEVELS else None
    is_dated = isinstance(table.index, pd.DatetimeIndex)
    in_fractions = kind in ("prices", "simple", "percent")
    return {
        "differences": kind == "difference",
        "fractions": in_fractions,
        # These show whether a frame that still carries the facts was rescaled, or cut short.
        "sizes": _by_name(returns.abs().mean()) if in_fractions else None,
        "last_returns": _by_name(returns.iloc[-1]),
        "last_row": str(returns.index[-1]),
        "first_date": _iso(table.index[0]) if levels is not None and is_dated else None,
        "first_prices": None if levels is None else _first_known(levels),
        "last_prices": None if levels is None else _first_known(levels.iloc[::-1]),
    }


def _first_known(table: pd.DataFrame) -> dict[str, float | None]:
    values = table.to_numpy()
    first = values[np.isnan(values).argmin(axis=0), np.arange(values.shape[1])]
    return _by_name(pd.Series(first, table.columns))


def _by_name(row: pd.Series) -> dict[str, float | None]:
    return {str(name): None if np.isnan(value) else float(value) for name, value in row.items()}


def _iso(stamp: pd.Timestamp) -> str:
    return str(stamp.isoformat()).removesuffix("T00:00:00")
