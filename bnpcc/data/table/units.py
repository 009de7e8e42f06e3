"""The units of each column, which matter only where moves become simple returns or levels.

A column's move from the level a to the level b is its log return, w log(b / a), or else the plain
difference b - a. Here w is 1 for fractions and 100 for percent.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.checks import one_of
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.table.dates import date_readings
from bnpcc.data.table.gross import gross_note

UNITS = ("fraction", "percent", "difference")
# A stock's standard deviation is about 0.1 a month as a fraction, and 1.5 a day in percent.
_PERCENT = 0.25
_SURELY_PERCENT = 0.4
_DIFFERENCE = 30.0
# Past these a fraction could be a calm asset in percent; coins have about 0.05 a day.
_DOUBTFUL_DAILY = 0.07
_DOUBTFUL_SLOWER = 0.15
# Returns this many times their size when they were read have been multiplied since.
_RESCALED = 8.0


@dataclass(frozen=True, eq=False)
class ColumnUnits:
    """How each column's moves relate to its levels. Arrays have the columns on their last axis.

    `name` is the units of the log returns, or "difference" if every column is `differenced`.
    """

    name: str
    differenced: Bools

    @classmethod
    def of(cls, name: str, width: int) -> Self:
        """Return the same units for every column."""
        return cls(name, np.full(width, name == "difference"))

    @property
    def whole(self) -> float:
        """The size of a log return of 1."""
        return 100.0 if self.name == "percent" else 1.0

    def name_of(self, column: int) -> str:
        """Return one column's own units."""
        return "difference" if self.differenced[column] else self.name

    def part(self, columns: Any) -> Self:
        """Return the units of some columns, given by position."""
        return type(self)(self.name, self.differenced[columns])

    def to_simple(self, moves: Floats) -> Floats:
        """Turn log returns into simple ones in the same units; differences stay as they are."""
        with np.errstate(over="ignore"):
            simple = self.whole * np.expm1(moves / self.whole)
        return np.where(self.differenced, moves, simple) if self.differenced.any() else simple

    def to_levels(self, cumulative: Floats, start: Floats) -> Floats:
        """Return the levels that cumulative moves lead to."""
        with np.errstate(over="ignore", invalid="ignore"):
            grown = start * np.exp(cumulative / self.whole)
        if self.differenced.any():
            return np.where(self.differenced, start + cumulative, grown)
        return np.asarray(grown)

    def between(self, start: Floats, end: Floats) -> Floats:
        """Return the moves that lead from some levels to others."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.differenced, end - start, self.whole * np.log(end / start))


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


def known_prices(names: Sequence[Hashable], facts: Mapping[str, Any], key: str) -> Floats | None:
    """Return the "first_prices" or "last_prices" that the reader saw, if it saw each asset's."""
    by_name = facts.get(key) or {}
    prices = np.array([by_name.get(name) for name in names], dtype=float)
    return prices if np.isfinite(prices).all() else None


def find_column_units(setting: str, table: pd.DataFrame, facts: Mapping[str, Any]) -> ColumnUnits:
    """Return each column's units, and report them if they were guessed or look wrong."""
    one_of("units", setting, ("auto", *UNITS))
    width = table.shape[1]
    differenced = table.columns.isin(facts.get("differenced") or ())
    if facts.get("differences") or differenced.all() or setting == "difference":
        return ColumnUnits.of("difference" if setting == "auto" else setting, width)
    name = _units_of_returns(setting, table.loc[:, ~differenced], facts)
    return ColumnUnits(name, differenced | (name == "difference"))


def _units_of_returns(setting: str, table: pd.DataFrame, facts: Mapping[str, Any]) -> str:
    if gross := gross_note(table):
        text = f"{gross} They were taken as log returns, which are near 0."
        warn(Note(text, "data.gross_returns"))
        return "fraction" if setting == "auto" else setting
    if setting != "auto":
        return setting
    if facts.get("fractions") or facts.get("last_prices"):
        return "fraction"
    return _guess_units(table, bool(facts.get("as_is")))


def _guess_units(table: pd.DataFrame, as_is: bool) -> str:
    with np.errstate(over="ignore", invalid="ignore"):  # the margins refuse such a column
        spreads = table.std()
        centres = table.mean().abs()
    if as_is and (centres > np.maximum(spreads / 3, _PERCENT)).any():
        inform(Note("The values are no returns, and keep their own units.", "data.not_returns"))
        return "difference"
    size = float(spreads.median())
    units = UNITS[int(size > _PERCENT) + int(size > _DIFFERENCE)]
    meaning = "plain differences" if units == "difference" else f"log returns in {units} units"
    guess = f"With a typical standard deviation of {size:.3g}, the values were taken as {meaning}"
    advice = (
        "That affects simple returns, prices and portfolio risk; set units (--units) otherwise."
    )
    values = {"units": units, "standard_deviation": size}
    if doubt := _doubt(units, spreads, table.index):
        warn(Note(f"{guess}, but {doubt}. {advice}", "data.units_doubtful", values=values))
    else:
        inform(Note(f"{guess}. {advice}", "data.units_guessed", values=values))
    return units


def _doubt(units: str, spreads: pd.Series, index: pd.Index) -> str:
    """Say what else the values may be, if the guess was close."""
    size = float(spreads.median())
    if _doubtful_from(index) < size < _SURELY_PERCENT:
        return "they may be " + ("in percent" if units == "fraction" else "fractions")
    if _DIFFERENCE / 1.5 < size < _DIFFERENCE * 1.5:
        return "they may be " + ("differences" if units == "percent" else "in percent")
    if units == "fraction" and spreads.max() > _SURELY_PERCENT:
        return f"{spreads.idxmax()!r} has {spreads.max():.3g} and may be in percent"
    return ""


def _doubtful_from(index: pd.Index) -> float:
    readings = date_readings(index)
    if not readings or len(index) < 2:
        return _DOUBTFUL_DAILY
    step = max(abs(dates[1:] - dates[:-1]).median() for dates in readings)
    return _DOUBTFUL_SLOWER if step >= pd.Timedelta(days=5) else _DOUBTFUL_DAILY
