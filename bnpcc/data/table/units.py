"""The units of the returns, which matter only where log returns become simple ones or prices."""

from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import one_of

UNITS = ("fraction", "percent", "difference")
# Standard deviations: a stock's is about 0.1 a month as a fraction, and 1.5 a day in percent.
_DOUBTFUL, _PERCENT, _SURELY_PERCENT, _DIFFERENCE = 0.15, 0.25, 0.4, 30.0


def reader_facts(returns: Any) -> dict[str, Any]:
    """Return what `read_returns` attached; its last prices only if the frame still ends there."""
    facts = dict(getattr(returns, "attrs", {}).get("bnpcc", {}))
    last = facts.get("last_returns", {})
    is_intact = isinstance(returns, pd.DataFrame) and all(
        last.get(name) == value for name, value in returns.iloc[-1].items()
    )
    return facts if is_intact else facts | {"last_prices": None}


def find_units(setting: str, table: pd.DataFrame, facts: dict[str, Any]) -> tuple[str, str, bool]:
    """Return the units, a note if they were guessed, and whether the guess is doubtful."""
    if one_of("units", setting, ("auto", *UNITS)) != "auto":
        return setting, "", False
    if facts.get("differences"):
        return "difference", "", False
    with np.errstate(over="ignore"):  # the margins refuse such a column
        size = float(table.std().median())
    if facts.get("last_prices") or size < _DOUBTFUL:
        return "fraction", "", False
    units = UNITS[int(size > _PERCENT) + int(size > _DIFFERENCE)]
    meaning = "plain differences" if units == "difference" else f"log returns in {units} units"
    note = (
        f"With a typical standard deviation of {size:.3g}, the values were taken as {meaning}. "
        "That affects simple returns, prices and portfolio risk; set units (--units) otherwise."
    )
    return units, note, size < _SURELY_PERCENT


def to_simple(returns: Floats, units: str) -> Floats:
    """Turn log returns into simple ones in the same units; differences stay as they are."""
    if units == "difference":
        return returns
    whole = 100.0 if units == "percent" else 1.0
    with np.errstate(over="ignore"):
        return np.asarray(whole * np.expm1(returns / whole))


def to_prices(cumulative: Floats, start: Floats, units: str) -> Floats:
    """Return the levels that cumulative returns lead to."""
    if units == "difference":
        return start + cumulative
    with np.errstate(over="ignore"):
        return np.asarray(start * np.exp(cumulative / (100.0 if units == "percent" else 1.0)))
