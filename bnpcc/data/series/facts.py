"""What the reader attaches to its frame, as plain values that JSON can hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bnpcc.data.series.kinds import LEVELS


def describe(
    table: pd.DataFrame, returns: pd.DataFrame, kind_of: Mapping[str, str]
) -> dict[str, Any]:
    """Describe the returns, and the values as read that they were made from."""
    kinds = {name: kind_of[name] for name in returns.columns}
    differenced = [name for name, kind in kinds.items() if kind == "difference"]
    are_all_differenced = len(differenced) == len(kinds)
    # Values that were taken as they are may be in any units.
    in_fractions = not are_all_differenced and "log" not in kinds.values()
    levels = table[[name for name, kind in kinds.items() if kind in LEVELS]]
    return {
        "differenced": differenced,
        "differences": are_all_differenced,
        "fractions": in_fractions,
        # These three show whether a frame that still carries the facts was rescaled, or cut short.
        "sizes": _by_name(returns.abs().mean()) if in_fractions else None,
        "last_returns": _by_name(returns.iloc[-1]),
        "last_row": str(returns.index[-1]),
        **_describe_levels(levels),
    }


def _describe_levels(levels: pd.DataFrame) -> dict[str, Any]:
    facts: dict[str, Any] = dict.fromkeys(
        ["first_date", "first_dates", "first_prices", "last_prices"]
    )
    if levels.empty:
        return facts
    facts["first_prices"] = _by_name(levels.bfill().iloc[0])
    facts["last_prices"] = _by_name(levels.ffill().iloc[-1])
    if isinstance(levels.index, pd.DatetimeIndex):
        facts["first_date"] = _iso(levels.index[0])
        facts["first_dates"] = {name: _iso(date) for name, date in levels.notna().idxmax().items()}
    return facts


def _by_name(row: pd.Series) -> dict[str, float | None]:
    return {str(name): None if np.isnan(value) else float(value) for name, value in row.items()}


def _iso(stamp: pd.Timestamp) -> str:
    return str(stamp.isoformat()).removesuffix("T00:00:00")
