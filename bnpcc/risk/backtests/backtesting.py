"""Forecasts of value at risk and shortfall over the past, each from earlier rows alone."""

import os
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import draw_count, flag, generator, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.limits import MAX_HORIZON
from bnpcc._core.notes import as_note, warn
from bnpcc._core.tasks import run_tasks
from bnpcc.data.table.checking import as_table
from bnpcc.data.table.dates import dates_of
from bnpcc.data.table.units import find_units, reader_facts
from bnpcc.returns.fitted import Table
from bnpcc.returns.fitting.admission import MIN_ROWS, left_out
from bnpcc.returns.model import ReturnsModel
from bnpcc.risk.backtests.checkpoint import Checkpoint
from bnpcc.risk.backtests.notes import gap_notes, window_notes
from bnpcc.risk.backtests.resolving import resolved
from bnpcc.risk.backtests.result import Backtest as Backtest
from bnpcc.risk.backtests.windows import METHODS, Forecaster, Window
from bnpcc.risk.measures import checked_level
from bnpcc.risk.weights import match_weights

_USUAL_WINDOW = 1000
_OVERLAP = (
    "The horizons overlap, so breaches come in runs. The tests allow for that, and their p-values "
    "err on the high side."
)


def backtest(
    returns: Any,
    weights: Any = "equal",
    *,
    model: ReturnsModel | None = None,
    days: int | None = None,
    window: int | None = None,
    expanding: bool = False,
    refit_every: int = 50,
    level: float = 0.99,
    horizon: int = 1,
    n: int = 20_000,
    seed: Seed = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    n_jobs: int = 1,
    scheduler: Any = None,
) -> Backtest:
    """Backtest a model beside historical simulation, and Gaussian, t and DCC copulas.

    The copulas share the model's margins. Where a holding has no return (NaN), that day's forecast
    and loss are both of the other holdings.

    Parameters
    ----------
    weights : dict, Series, path or "equal"
        As for `portfolio_risk`; the portfolio returns to them at the start of each horizon.
        "equal" is over the assets that each window can fit.
    days : int, optional
        How many forecasts, up to the last row; by default all after the first window.
    window : int, optional
        Rows per fit: by default 1,000, or fewer if the table is short.
    expanding : bool
        Fit to all earlier rows; `window` then only places the first forecast.
    refit_every : int
        Days between refits. Means, volatilities, betas and dependence follow the data daily.
    horizon : int
        The days that each forecast covers. One starts on every day, so they overlap.
    checkpoint : path, optional
        A file that keeps finished windows; the same call resumes from it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to use in place of `n_jobs` processes. No result depends on either.
    """
    frame = as_table(returns, "returns", allow_missing=True)
    model = ReturnsModel() if model is None else model
    if not isinstance(model, ReturnsModel):
        raise BnpccError(f"model must be a ReturnsModel; got {model!r}.")
    dates_of(frame)
    table, horizon = Table.of(frame, returns), whole_number("horizon", horizon, 1, MAX_HORIZON)
    first, window = _period(len(frame), days, window, horizon)
    vector, notes = _book(weights, frame, flag("filter", model.filter))
    units, note, is_doubtful = find_units(model.units, frame.iloc[:first], reader_facts(returns))
    forecaster = Forecaster(
        resolved(model, list(frame.columns)).set_params(units=units),
        vector,
        checked_level(level, draw_count(n, frame.shape[1])),
        n,
        flag("expanding", expanding),
        horizon,
    )
    step, entropy = whole_number("refit_every", refit_every), int(generator(seed).integers(2**63))
    starts, windows = range(first, len(frame) - horizon + 1, step), []
    for start in starts:
        oldest = 0 if expanding else start - window
        rows = table.part(slice(oldest, start + step + horizon - 1))
        windows.append(Window(rows, start - oldest, (entropy, start)))
    record = Checkpoint(checkpoint, table, [vars(forecaster), first, window, step, entropy])
    if is_doubtful:
        warn(note)
    _run(forecaster, windows, record, n_jobs, scheduler)

    results = [record.done[number] for number in range(len(windows))]
    scored = np.concatenate([start + x.days for start, x in zip(starts, results, strict=True)])
    if not len(scored):
        raise BnpccError(
            "No day can be scored: none has a return of a holding that its window could fit. "
            "Give other weights, a shorter horizon or a longer history."
        )
    losses, shares, values = (
        np.concatenate([getattr(x, key) for x in results]) for key in ("losses", "shares", "values")
    )
    names = [f"{method}_{measure}" for method in METHODS for measure in ("var", "es")]
    # A slice keeps the index's frequency.
    index = frame.index[slice(first, starts.stop) if len(scored) == starts.stop - first else scored]
    forecasts = pd.DataFrame(values.reshape(len(values), -1), index, names)
    forecasts.insert(0, "loss", losses)
    doubts = gap_notes(shares, starts.stop - first) + window_notes([x.notes for x in results])
    if doubts:
        warn(doubts[0] + f" The notes hold {len(doubts) - 1} more." * (len(doubts) > 1))
    notes += [note] * bool(note) + doubts + [_OVERLAP] * (horizon > 1)
    return Backtest.from_forecasts(
        forecasts, level, horizon=horizon, units=units, notes=map(as_note, notes)
    )


def _period(rows: int, days: int | None, window: int | None, horizon: int) -> tuple[int, int]:
    """Return the first row to forecast, and the rows per fit."""
    covered = None if days is None else whole_number("days", days) + horizon - 1
    if window is None:
        window = max(MIN_ROWS, min(_USUAL_WINDOW, rows - (covered or rows // 2)))
    if rows < whole_number("window", window, MIN_ROWS) + (covered or horizon):
        raise BnpccError(
            f"returns has too few rows: {rows:,}, for a window of {window:,} and then "
            f"{covered or horizon:,} days. Shorten either, or give a longer history."
        )
    if 2 * horizon > window:
        raise BnpccError(
            f"A horizon of {horizon:,} needs a window of at least {2 * horizon:,} rows, and it has "
            f"{window:,}. Shorten the horizon, or lengthen the window."
        )
    return (window if covered is None else rows - covered), window


def _book(weights: Any, frame: pd.DataFrame, in_time: bool) -> tuple[Floats | None, list[str]]:
    """Return a weight per column, or None for equal ones; refuse what a fit today would."""
    if isinstance(weights, str) and weights == "equal":
        return None, []
    reasons, vector = left_out(frame, in_time), np.zeros(frame.shape[1])
    kept = ~frame.columns.isin(list(reasons))
    vector[kept], notes = match_weights(weights, list(frame.columns[kept]), reasons)
    return vector, notes


def _run(
    forecaster: Forecaster, windows: list[Window], record: Checkpoint, n_jobs: int, scheduler: Any
) -> None:
    due = [number for number in range(len(windows)) if number not in record.done]
    progress.advance("Backtesting", len(record.done), len(windows))
    work = [windows[number] for number in due]
    for position, result in run_tasks(forecaster, work, n_jobs=n_jobs, scheduler=scheduler):
        record.add(due[position], result)
        progress.advance("Backtesting", len(record.done), len(windows))
