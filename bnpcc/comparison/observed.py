"""The rows that a model is checked on, on the copula scale, and the model's draws for them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.estimator import require_fit
from bnpcc._core.notes import held_notes
from bnpcc.comparison.defaults import CHECKED_DAYS
from bnpcc.data.table.checking import as_uniforms
from bnpcc.network.joint import JointCopula
from bnpcc.returns.dependence import Dependence, dependence_of
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.returns.transforms import count_seen


class ObservedRun(NamedTuple):
    """Uniforms in time order, and the state of the dependence before them."""

    u: pd.DataFrame
    state: Floats
    market_scale: Floats | None = None  # the log scale of the market after each row


class ObservedData(NamedTuple):
    """The data in runs, its "fitted" and "heldout" rows, and its Rosenblatt transform."""

    dependence: Dependence
    runs: list[ObservedRun]
    samples: dict[str, list[ObservedRun]]
    rosenblatt: Callable[[], pd.DataFrame]


def observe_returns(model: ReturnsModel, data: Any, heldout: Any) -> ObservedData:
    """Filter returns. An asset's zero-return days become gaps."""
    fitted = fitted_of(model)

    def runs_of(returns: Any) -> list[ObservedRun]:
        table = fitted.checked(returns)
        runs = []
        start = 0
        for stretch in fitted.stretches(table):
            stop = start + len(stretch.uniforms)
            u = pd.DataFrame(stretch.uniforms, table.frame.index[start:stop], table.frame.columns)
            state = stretch.forecast_state.dependence
            runs.append(ObservedRun(u, state, stretch.filtered.market_scale))
            start = stop
        return runs

    def transform() -> pd.DataFrame:
        with held_notes():  # the same rows have raised them already
            return model.rosenblatt(data)

    runs = runs_of(data)
    seen = count_seen(fitted, data)
    if fitted.in_time:
        fitted_runs = 1 if seen else 0
        samples = {"fitted": runs[:fitted_runs], "heldout": runs[fitted_runs:]}
    else:  # nothing is carried from row to row, so all came as one run
        (whole,) = runs
        parts = {"fitted": whole.u.iloc[:seen], "heldout": whole.u.iloc[seen:]}
        samples = {name: [ObservedRun(u, whole.state)] for name, u in parts.items() if len(u)}
    if heldout is not None:
        samples["heldout"] = runs_of(heldout)
    return ObservedData(fitted.dependence, runs, samples, transform)


def observe_uniforms(model: JointCopula, data: Any, heldout: Any) -> ObservedData:
    """Check uniforms. Held-out rows are taken to follow the data."""
    require_fit(model, "names_")
    dependence = dependence_of(model)
    u = as_uniforms(data, "u", model.names_, allow_missing=True)
    samples = {"fitted": [ObservedRun(u, dependence.start)]}
    if heldout is not None:
        later = as_uniforms(heldout, "heldout", model.names_, allow_missing=True)
        state = dependence.follow(u.to_numpy(), dependence.start, "nothing").following
        samples["heldout"] = [ObservedRun(later, state)]

    def transform() -> pd.DataFrame:
        values = dependence.follow(u.to_numpy(), dependence.start, "rosenblatt").values
        return pd.DataFrame(values, u.index, u.columns)

    return ObservedData(dependence, samples["fitted"], samples, transform)


def draws_for(
    dependence: Dependence, runs: list[ObservedRun], n: int, rng: np.random.Generator
) -> Floats:
    """Draw `n` complete rows, in the order of the days that they stand for."""
    if not dependence.moves:
        return np.asarray(dependence.copula.sample(n, seed=rng))
    days = _evenly(sum(len(run.u) for run in runs), CHECKED_DAYS)
    states = []
    start = 0
    for run in runs:
        stop = start + len(run.u)
        state = run.state
        reached = 0
        for day in days[(days >= start) & (days < stop)] - start:
            if day > reached:
                passed = run.u.to_numpy()[reached:day]
                scale = None if run.market_scale is None else run.market_scale[reached:day]
                state = dependence.follow(passed, state, "nothing", scale).following
                reached = day
            states.append(state)
        start = stop
    sizes = map(len, np.array_split(range(n), CHECKED_DAYS))
    by_day = zip(states, sizes, strict=True)
    return np.vstack([dependence.draw(state, size, 1, rng)[:, 0] for state, size in by_day])


def with_gaps(draws: Floats, u: pd.DataFrame) -> pd.DataFrame:
    """Hide in each draw what the row that it stands for does not show."""
    gaps = u.isna().to_numpy()[_evenly(len(u), len(draws))]
    return pd.DataFrame(np.where(gaps, np.nan, draws), columns=u.columns)


def _evenly(rows: int, count: int) -> Ints:
    """Return so many positions, spread evenly over the rows."""
    return ((np.arange(count) + 0.5) * rows / count).astype(int)
