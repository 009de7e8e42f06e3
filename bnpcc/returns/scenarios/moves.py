"""Moves as people write them: -10% is a simple return, and +50bp the change of a yield."""

import math
import re
import sys
from typing import Any

from bnpcc._core.checks import number
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.margins.estimation.record import next_volatility
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.scenarios import defaults

_WITH_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(%|bps?)\s*", re.IGNORECASE)
_BASIS_POINT = 0.01  # of a yield in percent


def read_move(fitted: Fitted, column: int, place: str, value: Any) -> float:
    """Return a move in the column's own units. A bare number is in those already."""
    if not isinstance(value, str):
        return number(place, value)
    match = _WITH_UNIT.fullmatch(value.replace("\u2212", "-"))
    if match is None:
        raise BnpccError(
            f'{place} must be a finite number, or a text with a unit such as "-10%" or "+50bp"; '
            f"got {value!r}."
        )
    size = number(place, float(match[1]))
    if match[2] == "%":
        return _log_return(fitted, column, f"{place} = {value!r}", size / 100)
    return _change_of_yield(fitted, column, f"{place} = {value!r}", size)


def _log_return(fitted: Fitted, column: int, stated: str, simple: float) -> float:
    units = fitted.column_units
    if units.differenced[column]:
        raise BnpccError(
            f"{stated} is a simple return, but the model holds plain differences of that column. "
            "Write a change of a yield in basis points, such as +50bp, or give the difference as "
            "a bare number."
        )
    if simple < -1:
        raise BnpccError(f"{stated} is a simple return below -100%, which no price can have.")
    # A total loss has no finite log return, so it leaves the price at a rounding error of zero.
    return units.whole * math.log1p(max(simple, sys.float_info.epsilon - 1))


def _change_of_yield(fitted: Fitted, column: int, stated: str, basis_points: float) -> float:
    name = fitted.names[column]
    if not fitted.column_units.differenced[column]:
        raise BnpccError(
            f"{stated} is the change of a yield, but the model holds log returns of that column. "
            f"Write a return in percent, or refit with kind={{{name!r}: 'difference'}} "
            f"(--kind '{name}=difference')."
        )
    change = basis_points * _BASIS_POINT
    if quotation := _other_quotation(fitted, column):
        text = (
            f"{stated} was taken as a change of {change:g}, as for a yield in percent. But "
            f"{name!r} looks as if it is quoted {quotation}. If so, give its change as a bare "
            "number."
        )
        warn(Note(text, "scenario.basis_points", columns=[name], values={"change": change}))
    return change


def _other_quotation(fitted: Fitted, column: int) -> str | None:
    """Say how a column seems to be quoted, if that is not as a yield in percent."""
    volatility = next_volatility(fitted.margins, fitted.present.forecast_state.margins)[column]
    prices = fitted.present.prices
    level = 0.0 if prices is None else abs(prices[column])
    if volatility > defaults.VOLATILITY_IN_BASIS_POINTS or level > defaults.LEVEL_IN_BASIS_POINTS:
        return "in basis points or as a price"
    if volatility < defaults.VOLATILITY_AS_FRACTION and level < defaults.LEVEL_AS_FRACTION:
        return "as a fraction"
    return None
