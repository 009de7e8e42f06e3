"""The units of the returns, which matter only where log returns become simple ones or prices."""

from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import one_of
from bnpcc.data.table.dates import date_readings
from bnpcc.data.table.gross import gross_note

UNITS = ("fraction", "percent", "difference")
# Standard deviations: a stock's is about 0.1 a month as a fraction, and 1.5 a day in percent.
_PERCENT, _SURELY_PERCENT, _DIFFERENCE = 0.25, 0.4, 30.0
# Past these a fraction could be a calm asset in percent; coins have about 0.05 a day.
_DOUBTFUL_DAILY, _DOUBTFUL_SLOWER = 0.07, 0.15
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
    """Return the units, a note if they were guessed or look wrong, and whether to warn of it."""
    one_of("units", setting, ("auto", *UNITS))
    if facts.get("differences") or setting == "difference":
        return "difference" if setting == "auto" else setting, "", False
    if gross := gross_note(table):
        note = f"{gross} They were taken as log returns, which are near 0."
        return "fraction" if setting == "auto" else setting, note, True
    if setting != "auto":
        return setting, "", False
    if facts.get("fractions") or facts.get("last_prices"):
        return "fraction", "", False
    return _guess_units(table, bool(facts.get("as_is")))


def _guess_units(table: pd.DataFrame, as_is: bool) -> tuple[str, str, bool]:
    with np.errstate(over="ignore", invalid="ignore"):  # the margins refuse such a column
        spreads, centres = table.std(), table.mean().abs()
    if as_is and (centres > np.maximum(spreads / 3, _PERCENT)).any():
        return "difference", "The values are no returns, and keep their own units.", False
    size = float(spreads.median())
    units = UNITS[int(size > _PERCENT) + int(size > _DIFFERENCE)]
    meaning = "plain differences" if units == "difference" else f"log returns in {units} units"
    note = f"With a typical standard deviation of {size:.3g}, the values were taken as {meaning}"
    doubt = ""
    if _doubtful_from(table.index) < size < _SURELY_PERCENT:
        doubt = ", but they may be " + ("in percent" if units == "fraction" else "fractions")
    elif _DIFFERENCE / 1.5 < size < _DIFFERENCE * 1.5:
        doubt = ", but they may be " + ("differences" if units == "percent" else "in percent")
    elif units == "fraction" and spreads.max() > _SURELY_PERCENT:
        doubt = f", but {spreads.idxmax()!r} has {spreads.max():.3g} and may be in percent"
    advice = (
        "That affects simple returns, prices and portfolio risk; set units (--units) otherwise."
    )
    return units, f"{note}{doubt}. {advice}", bool(doubt)


def _doubtful_from(index: pd.Index) -> float:
    readings = date_readings(index)
    if not readings or len(index) < 2:
        return _DOUBTFUL_DAILY
    step = max(abs(dates[1:] - dates[:-1]).median() for dates in readings)
    return _DOUBTFUL_SLOWER if step >= pd.Timedelta(days=5) else _DOUBTFUL_DAILY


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
