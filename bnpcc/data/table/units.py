"""The units of the returns, which matter only where log returns become simple ones or prices."""

from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import one_of

UNITS = ("fraction", "percent", "difference")
# Standard deviations: a stock's is about 0.1 a month as a fraction, and 1.5 a day in percent.
_DOUBTFUL, _PERCENT, _SURELY_PERCENT, _DIFFERENCE = 0.15, 0.25, 0.4, 30.0
_RESCALED = 8.0


def reader_facts(returns: Any) -> dict[str, Any]:
    """Return what `read_returns` attached, less what no longer holds.

    "last_prices" needs the frame to end where it did, and "fractions" that it was not rescaled.
    """
    facts = dict(getattr(returns, "attrs", {}).get("bnpcc", {}))
    if not facts or not isinstance(returns, pd.DataFrame | pd.Series) or returns.empty:
        return facts | {"last_prices": None, "fractions": False}
    frame = pd.DataFrame(returns)
    if not _ends_as_read(frame, facts):
        facts["last_prices"] = None
    facts["fractions"] = bool(facts.get("fractions")) and _has_sizes(frame, facts["sizes"])
    return facts


def _ends_as_read(frame: pd.DataFrame, facts: dict[str, Any]) -> bool:
    read = facts.get("last_returns", {})
    last = {name: None if pd.isna(value) else value for name, value in frame.iloc[-1].items()}
    if not all(name in read and read[name] == value for name, value in last.items()):
        return False
    # A row of gaps and zeros could be any row.
    return any(last.values()) or facts.get("last_row") in (None, str(frame.index[-1]))


def _has_sizes(frame: pd.DataFrame, sizes: dict[str, float]) -> bool:
    """Tell a part of the returns, which may be calmer or wilder, from a multiple of them."""
    now = frame.select_dtypes("number").abs().mean()
    usual = float(np.median(list(sizes.values())))  # stands in for a renamed column
    ratios = [
        size / then for name, size in now.dropna().items() if (then := sizes.get(name, usual))
    ]
    return not ratios or float(np.median(ratios)) < _RESCALED


def find_units(setting: str, table: pd.DataFrame, facts: dict[str, Any]) -> tuple[str, str, bool]:
    """Return the units, a note if they were guessed, and whether the guess is doubtful."""
    if one_of("units", setting, ("auto", *UNITS)) != "auto":
        return setting, "", False
    if facts.get("differences"):
        return "difference", "", False
    with np.errstate(over="ignore"):  # the margins refuse such a column
        size = float(table.std().median())
    if facts.get("fractions") or facts.get("last_prices") or size < _DOUBTFUL:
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
