"""A fitted model of returns as plain values, and back."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from bnpcc._core.checks import flag, one_of, whole_number
from bnpcc._core.notes import Note, warn
from bnpcc.data.table.units import UNITS
from bnpcc.margins.estimation.record import Record
from bnpcc.margins.parts import Margins
from bnpcc.network.joint import JointCopula
from bnpcc.network.model import CopulaNetwork
from bnpcc.returns.dependence import Dependence, dependence_of
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.measurements import count_parameters_of, has_masses
from bnpcc.returns.present.history import History
from bnpcc.returns.present.regression import Regression
from bnpcc.returns.present.staleness import Staleness
from bnpcc.returns.present.state import ForecastState, Present, RecentRows
from bnpcc.returns.present.trends import Trends
from bnpcc.saving.encoding import decode, encode, from_saved, to_saved
from bnpcc.saving.notes import notes_from_state, notes_to_state
from bnpcc.saving.values import State, floats, packed, require, texts
from bnpcc.tables.network import Network


def to_state(fitted: Fitted) -> State:
    """Return plain values."""
    now = fitted.present
    return {
        "network": to_saved(fitted.dependence.copula),
        "paces": fitted.dependence.saved_dynamics(),
        "margins": fitted.margins.to_state(),
        "record": fitted.record.to_state(),
        "start": _saved_forecast_state(fitted.start),
        "now": _saved_forecast_state(now.forecast_state),
        "recent": None if now.before is None else _saved_rows(now.before),
        "history": now.history.to_state(),
        "last_prices": None if now.prices is None else now.prices.tolist(),
        "regression": now.regression and now.regression.to_state(),
        "staleness": now.staleness.to_state(),
        "trends": now.trends and now.trends.to_state(),
        "coverage": None if fitted.coverage is None else fitted.coverage.to_dict("list"),
        "left_out": encode(dict(fitted.left_out)),
        "in_time": fitted.in_time,
        "units": fitted.units,
        "differenced": [fitted.names.index(name) for name in fitted.differenced],
        "sources": fitted.sources,
        "notes": notes_to_state(fitted.notes),
    } | (
        {"discrete": fitted.discrete and fitted.discrete.to_state()}
        if has_masses(fitted.margins)
        else {}
    )


def _saved_forecast_state(state: ForecastState) -> State:
    return {"margins": state.margins.to_state(), "dependence": packed(state.dependence)}


def _saved_rows(recent: RecentRows) -> State:
    return {
        "start": _saved_forecast_state(recent.forecast_state),
        "history": recent.history.to_state(),
        "missed": recent.staleness.missed.tolist(),
        "dates": None if recent.dates is None else [str(date) for date in recent.dates],
        "moves": packed(recent.moves),
        "periods": packed(recent.periods),
    }


def from_state(state: State) -> Fitted:
    """Rebuild and verify."""
    copula = from_saved(state["network"], JointCopula)  # type: ignore[type-abstract]
    names = list(copula.names_)
    width = len(names)
    margins = Margins.from_state(state["margins"], width)
    dependence = dependence_of(copula, state["paces"])
    left_out = dict(decode(state["left_out"]))
    texts(list(left_out.values()))
    require(not set(left_out) & set(names), "a column is in and out")
    differenced = [whole_number("column", x, 0, width - 1) for x in state.get("differenced", ())]
    discrete = Network.from_state(state["discrete"]) if state.get("discrete") else None
    require(discrete is None or discrete.names == names, "the network has other columns")
    if discrete and isinstance(copula, CopulaNetwork):
        count_parameters_of(discrete, copula)
    notes = notes_from_state(state["notes"])
    if has_masses(margins) and isinstance(copula, CopulaNetwork) and "discrete" not in state:
        text = (
            "This model has discrete columns and is from an earlier release, in which their "
            "children read a hidden continuous value. It keeps its numbers, but those under do= "
            "and given= may be wrong. Refit it."
        )
        notes.append(Note(text, "fit.latent_discrete"))
        warn(notes[-1])
    return Fitted(
        names=names,
        margins=margins,
        dependence=dependence,
        start=_forecast_state(state["start"], margins, dependence),
        present=_present(state, margins, dependence, width),
        in_time=flag("in_time", state["in_time"]),
        units=one_of("units", state["units"], UNITS),
        record=Record.from_state(state["record"], width),
        coverage=_coverage(state["coverage"], names),
        left_out=left_out,
        sources=texts(state["sources"]),
        notes=notes,
        discrete=discrete,
        differenced=tuple(names[column] for column in differenced),
    )


def _forecast_state(saved: State, margins: Margins, dependence: Dependence) -> ForecastState:
    return ForecastState(margins.restore(saved["margins"]), dependence.restore(saved["dependence"]))


def _present(state: State, margins: Margins, dependence: Dependence, width: int) -> Present:
    prices = state["last_prices"]
    regression = state["regression"]
    trends = state.get("trends")
    present = Present(
        forecast_state=_forecast_state(state["now"], margins, dependence),
        before=None,
        history=History.from_state(state["history"], width),
        prices=None if prices is None else floats(prices, width),
        regression=None if regression is None else Regression.from_state(regression, width),
        staleness=Staleness.from_state(state["staleness"], width),
        trends=None if trends is None else Trends.from_state(trends, width),
    )
    if (recent := state.get("recent")) is not None:
        start = _forecast_state(recent["start"], margins, dependence)
        return present._replace(before=_recent_rows(recent, start, present, width))
    if (before := state.get("before")) is not None:
        start = _forecast_state(before, margins, dependence)
        return present._replace(before=_last_row_of_format_2(start, present))
    return present


def _recent_rows(saved: State, start: ForecastState, present: Present, width: int) -> RecentRows:
    history = History.from_state(saved["history"], width)
    moves = floats(saved["moves"], None, width)
    periods = floats(saved["periods"], len(moves), width)
    missed = floats(saved["missed"], width)
    require(history.rows + len(moves) == present.history.rows, "the recent rows do not add up")
    require((periods >= 0).all() and (missed >= 0).all(), "a price is from the future")
    require(not moves[periods == 0].any(), "an asset moves without a price")
    require((saved["dates"] is None) == (present.history.last is None), "some rows have no date")
    dates = None
    if saved["dates"] is not None:
        require(history.last is not None, "some rows have no date")
        dates = pd.DatetimeIndex(texts(saved["dates"]))
        every = dates.insert(0, history.last)
        is_rising = every.is_monotonic_increasing and every.is_unique
        is_complete = len(dates) == len(moves) and every[-1] == present.history.last
        require(is_rising and is_complete, "the dates are out of order")
    staleness = replace(present.staleness, missed=missed)
    return RecentRows(start, history, staleness, dates=dates, moves=moves, periods=periods)


def _last_row_of_format_2(start: ForecastState, present: Present) -> RecentRows | None:
    """Rebuild the one row that format 2 could revise, unless a move over a gap lay in it."""
    history = present.history
    row = history.tail[-1:]
    if np.isnan(row).any() or history.rows < 2:
        return None
    dates = None
    day_before = None
    if history.last is not None:
        dates = pd.DatetimeIndex([history.last])
        # The date of the row before was not kept, so take the one on which it was due.
        step = history.usual_spacing or pd.Timedelta(seconds=1)
        day_before = history.last - step
        while history.weekdays and day_before.day_of_week not in history.weekdays:
            day_before -= step
    earlier = np.vstack([np.full(row.shape, np.nan), history.tail[:-1]])
    return RecentRows(
        forecast_state=start,
        history=history.cut(history.rows - 1, day_before, earlier),
        staleness=present.staleness,
        dates=dates,
        moves=row,
        periods=np.ones(row.shape),
    )


def _coverage(saved: State | None, names: list[Hashable]) -> pd.DataFrame | None:
    if saved is None:
        return None
    columns = {
        "first": texts(saved["first"]),
        "last": texts(saved["last"]),
        "rows": np.array([whole_number("rows", x, 0, 10**12) for x in saved["rows"]]),
    }
    return pd.DataFrame(columns, names)
