"""The checked conditions of a request for paths, by column and in the data's units."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.checks import listing, number
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import warn
from bnpcc.data.table.checking import as_table
from bnpcc.data.table.dates import dates_of
from bnpcc.margins.estimation.record import next_volatility
from bnpcc.network.conditions import by_name
from bnpcc.network.program import Role
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.fitting.admission import refuse_left_out
from bnpcc.returns.measurements import refuse_raw

_REMOTE, _OUT_OF_REACH = 1e-9, 1e-12  # tail probabilities
_UNHEARD_OF = 25  # volatilities
_HINT = "Conditions are log returns in the data's units: -0.03 for a fall of 3%."


class Bound(NamedTuple):
    """An interval (BOUND), or one value that is observed (OBSERVE) or forced (SET)."""

    low: float
    high: float
    role: Role


Bounds = dict[int, Bound]


@dataclass(frozen=True)
class Conditions:
    """Those of each day up to the last that has any, and those on the sum over the horizon."""

    days: list[Bounds]
    totals: Bounds

    def __bool__(self) -> bool:
        return bool(self.days or self.totals)

    def on(self, day: int) -> Bounds:
        """Return those of a day, counted from 0."""
        return self.days[day] if day < len(self.days) else {}


def read_conditions(
    fitted: Fitted, horizon: int, given: Any, do: Any, total: Any, path: Any
) -> Conditions:
    """Check `given`, `do`, `given_total` and `given_path`."""
    if horizon > 1:
        refuse_raw("given_total", total, fitted.names, fitted.margins)
    days, totals = _path(fitted, path, horizon), _bounds(fitted, "given_total", total, horizon)
    named = {"given": _bounds(fitted, "given", given, 1), "do": _bounds(fitted, "do", do, 1)}
    named["given_path"] = days[0] if days else {}
    if horizon == 1:
        named["given_total"], totals = totals, {}
    first: Bounds = {}
    for argument, bounds in named.items():
        if both := [i for i in bounds if i in first]:
            other = next(key for key in named if both[0] in named[key])
            raise BnpccError(
                f"{fitted.names[both[0]]!r} is in both {other} and {argument}. Keep it in one."
            )
        first |= bounds
    days = [first, *days[1:]]
    while days and not days[-1]:
        days.pop()
    if len(days) == horizon and (twice := [fitted.names[i] for i in totals if i in days[-1]]):
        raise BnpccError(
            f"given_total leaves {listing(twice)} no free last day. Drop it, or that day of "
            "given_path."
        )
    return Conditions(days, totals)


def _bounds(fitted: Fitted, argument: str, asked: Any, days: int) -> Bounds:
    refuse_left_out(
        argument, list(asked.keys()) if hasattr(asked, "keys") else [], dict(fitted.left_out)
    )
    bounds = {}
    for name, value in by_name(argument, asked, fitted.names).items():
        place, column = f"{argument}[{name!r}]", fitted.names.index(name)
        if column in fitted.margins.raw and isinstance(value, bool | np.bool_):
            value = int(value)
        if argument != "do" and isinstance(value, tuple | list):
            bounds[column] = Bound(*_interval(place, value), Role.BOUND)
        else:
            role = Role.SET if argument == "do" else Role.OBSERVE
            bounds[column] = Bound(number(place, value), float(value), role)
        if column in fitted.margins.raw:
            bounds[column] = _on_support(fitted, f"{place} = {value!r}", column, bounds[column])
        _doubt_tail(fitted, f"{place} = {value!r}", column, bounds[column], days)
    return bounds


def _path(fitted: Fitted, path: Any, horizon: int) -> list[Bounds]:
    if path is None:
        return []
    if isinstance(path, dict):
        path = pd.DataFrame(
            {name: pd.Series(values, dtype=object) for name, values in path.items()}
        )
    is_bare = not hasattr(path, "columns") and not isinstance(path, pd.Series)
    table = as_table(path, "given_path", fitted.names if is_bare else None, allow_missing=True)
    dates_of(table)  # refuses rows that run backwards
    table = table.drop(columns=[name for name in fitted.left_out if name in table.columns])
    columns: dict[Hashable, Any] = by_name("given_path", dict.fromkeys(table.columns), fitted.names)
    if len(table) > horizon:
        raise BnpccError(
            f"given_path has {len(table)} rows, and horizon is {horizon}. Set horizon={len(table)}."
        )
    places, values = [fitted.names.index(name) for name in columns], table.to_numpy()
    if np.isnan(values).all():
        raise BnpccError("given_path has no value for any of the model's columns. Give it returns.")
    sizes = np.nan_to_num(
        np.abs(values - fitted.present.forecast_state.margins.forecast.means[0, places])
    )
    row, column = np.unravel_index(
        np.argmax(
            sizes / next_volatility(fitted.margins, fitted.present.forecast_state.margins)[places]
        ),
        sizes.shape,
    )
    worst = float(values[row, column])
    if not np.isnan(worst):  # a crisis builds up, so a later day may go further than the first
        what = f"given_path[{table.columns[column]!r}] = {worst!r}"
        _doubt_tail(
            fitted, what, places[column], Bound(worst, worst, Role.OBSERVE), 9 if row else 1
        )
    return [
        {
            i: _on_support(
                fitted, f"given_path[{fitted.names[i]!r}] = {x!r}", i, Bound(x, x, Role.OBSERVE)
            )
            for i, x in zip(places, day, strict=True)
            if not np.isnan(x)
        }
        for day in values.tolist()
    ]


def _on_support(fitted: Fitted, what: str, column: int, bound: Bound) -> Bound:
    """Refuse what a margin rules out. To see a value with a mass is to see its interval."""
    if (own := fitted.margins.raw.get(column)) is None:
        return bound
    low, high = np.array([bound.low]), np.array([bound.high])
    if bound.role is Role.BOUND:
        is_possible = (own.cdf(high) - own.below(low))[0] > _OUT_OF_REACH
    else:
        is_possible = (
            np.isfinite(own.logpdf(low)[0])
            and min(own.cdf(low)[0], 1 - own.below(low)[0]) > _OUT_OF_REACH
        )
    if not is_possible:
        raise BnpccError(
            f"{what} is beyond the reach of the model, whose margin is {own.describe()}. Give a "
            "value that the column can take."
        )
    if bound.role is Role.SET or not own.mass(low)[0]:
        return bound
    return bound._replace(role=Role.BOUND)


def _interval(place: str, value: Any) -> tuple[float, float]:
    if len(value) != 2:
        raise BnpccError(f"{place} must be a value or (low, high); got {value!r}.")
    ends = zip(value, (-np.inf, np.inf), strict=True)
    low, high = (end if x is None or x == end else number(place, x) for x, end in ends)
    if not low < high:
        raise BnpccError(f"{place} is an empty interval: {value!r}. Put low below high.")
    return low, high


def _doubt_tail(fitted: Fitted, what: str, column: int, bound: Bound, days: int) -> None:
    if column in fitted.margins.raw:
        return
    now, hint = (
        fitted.present.forecast_state.margins,
        _HINT if fitted.in_time else "Check its units.",
    )
    centre = days * fitted.margins.filter.next(now.forecast)[0][0, column]
    z = (np.array(bound[:2]) - centre) / (next_volatility(fitted.margins, now)[column] * days**0.5)
    below, above = fitted.margins.innovations[column].cdf(z)
    probability = min(1 - below, above)
    if probability < _OUT_OF_REACH and (days == 1 or max(z[0], -z[1]) > _UNHEARD_OF):
        raise BnpccError(f"{what} is beyond the reach of the model. {hint}")
    if (probability < _REMOTE and days == 1) or max(z[0], -z[1]) > _UNHEARD_OF:
        warn(f"{what} lies in a tail of probability {probability:.1g}. {hint}")
