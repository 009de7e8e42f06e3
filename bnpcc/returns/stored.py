"""A fitted model of returns as plain values, and back."""

import numpy as np
import pandas as pd

from bnpcc._core.checks import flag, one_of, whole_number
from bnpcc.data.table.units import UNITS
from bnpcc.margins.estimation.record import Record
from bnpcc.margins.parts import Margins
from bnpcc.network.joint import JointCopula
from bnpcc.returns.dependence import dependence_of
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.present.history import History
from bnpcc.returns.present.regression import Regression
from bnpcc.returns.present.staleness import Staleness
from bnpcc.returns.present.state import ForecastState, Present
from bnpcc.saving.encoding import decode, encode, from_saved, to_saved
from bnpcc.saving.values import State, floats, packed, require, texts


def to_state(fitted: Fitted) -> State:
    """Return plain values."""
    now, coverage = fitted.present, fitted.coverage

    def forecast_state(own: ForecastState | None) -> State | None:
        return own and {"margins": own.margins.to_state(), "dependence": packed(own.dependence)}

    return {
        "network": to_saved(fitted.dependence.copula),
        "paces": fitted.dependence.paces(),
        "margins": fitted.margins.to_state(),
        "record": fitted.record.to_state(),
        **{
            "start": forecast_state(fitted.start),
            "before": forecast_state(now.before),
            "now": forecast_state(now.forecast_state),
        },
        "history": now.history.to_state(),
        "last_prices": None if now.prices is None else now.prices.tolist(),
        "regression": now.regression and now.regression.to_state(),
        "staleness": now.staleness.to_state(),
        "coverage": None if coverage is None else coverage.to_dict("list"),
        "left_out": encode(dict(fitted.left_out)),
        **{"in_time": fitted.in_time, "units": fitted.units},
        **{"sources": fitted.sources, "notes": fitted.notes},
    }


def from_state(state: State) -> Fitted:
    """Rebuild and verify."""
    copula = from_saved(state["network"], JointCopula)  # type: ignore[type-abstract]
    names, width = list(copula.names_), len(copula.names_)
    margins, dependence = (
        Margins.from_state(state["margins"], width),
        dependence_of(copula, state["paces"]),
    )

    def forecast_state(own: State) -> ForecastState:
        return ForecastState(margins.restore(own["margins"]), dependence.restore(own["dependence"]))

    present = Present(
        forecast_state(state["now"]),
        None if state["before"] is None else forecast_state(state["before"]),
        History.from_state(state["history"], width),
        None if state["last_prices"] is None else floats(state["last_prices"], width),
        None if state["regression"] is None else Regression.from_state(state["regression"], width),
        Staleness.from_state(state["staleness"], width),
    )
    coverage, left_out = state["coverage"], dict(decode(state["left_out"]))
    if coverage is not None:
        rows = np.array([whole_number("rows", x, 0, 10**12) for x in coverage["rows"]])
        coverage = pd.DataFrame(
            {key: texts(coverage[key]) for key in ("first", "last")} | {"rows": rows}, names
        )
    require(
        texts(list(left_out.values())) == [] or not set(left_out) & set(names),
        "a column is in and out",
    )
    return Fitted(
        names,
        margins,
        dependence,
        forecast_state(state["start"]),
        present,
        flag("in_time", state["in_time"]),
        one_of("units", state["units"], UNITS),
        Record.from_state(state["record"], width),
        coverage,
        left_out,
        texts(state["sources"]),
        texts(state["notes"]),
    )
