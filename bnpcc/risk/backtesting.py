"""One-day value-at-risk forecasts over the past, each from earlier rows alone."""

import os
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Seed
from bnpcc._core.checks import draw_count, flag, generator, whole_number
from bnpcc._core.errors import BnpccError, warn
from bnpcc._core.tasks import run_tasks
from bnpcc.data.table.checking import as_table
from bnpcc.data.table.dates import dates_of
from bnpcc.data.table.units import find_units, reader_facts
from bnpcc.returns.fitting.admission import MIN_ROWS
from bnpcc.returns.model import ReturnsModel
from bnpcc.risk.checkpoint import Checkpoint
from bnpcc.risk.coverage import assess
from bnpcc.risk.measures import checked_level
from bnpcc.risk.resolving import resolved
from bnpcc.risk.weights import match_weights
from bnpcc.risk.windows import METHODS, Forecaster, Window

_USUAL_WINDOW = 1000


@dataclass(frozen=True)
class Backtest:
    """The result of `backtest`, for "model", "gaussian", "student" and "historical".

    Attributes
    ----------
    summary : DataFrame
        By method: breaches and their expected number; p-values of Kupiec's test, and of
        Christoffersen's for independence and for both together; the Basel zone of the last 250
        days; the mean pinball loss, where lower is better; and the mean VaR.
    forecasts : DataFrame
        By day: the `loss`, and each method's `<method>_var` and `<method>_es`.
    level : float
    notes : list of str
    """

    summary: pd.DataFrame
    forecasts: pd.DataFrame
    level: float
    notes: list[str]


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
    n: int = 20_000,
    seed: Seed = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    n_jobs: int = 1,
    scheduler: Any = None,
) -> Backtest:
    """Backtest a model beside historical simulation, and Gaussian and t copulas on its margins.

    Parameters
    ----------
    weights : dict, Series, path or "equal"
        As for `portfolio_risk`; the portfolio returns to them each day.
    days : int, optional
        How many of the last rows to forecast; by default all after the first window.
    window : int, optional
        Rows per fit: by default 1,000, or fewer if the table is short.
    expanding : bool
        Fit to all earlier rows; `window` then only places the first forecast.
    refit_every : int
        Days between refits. Means and volatilities follow the data daily.
    checkpoint : path, optional
        A file that keeps finished windows; the same call resumes from it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to use in place of `n_jobs` processes. No result depends on either.
    """
    table, model = as_table(returns, "returns"), ReturnsModel() if model is None else model
    if not isinstance(model, ReturnsModel):
        raise BnpccError(f"model must be a ReturnsModel; got {model!r}.")
    dates_of(table)
    vector, notes = match_weights(weights, list(table.columns))
    first, window = _period(len(table), days, window)
    units, note, _ = find_units(model.units, table.iloc[:first], reader_facts(returns))
    forecaster = Forecaster(
        resolved(model, list(table.columns)).set_params(units=units),
        vector,
        checked_level(level, draw_count(n, table.shape[1])),
        n,
        flag("expanding", expanding),
    )
    step, entropy = whole_number("refit_every", refit_every), int(generator(seed).integers(2**63))
    windows = []
    for start in range(first, len(table), step):
        oldest = 0 if expanding else start - window
        windows.append(Window(table.iloc[oldest : start + step], start - oldest, (entropy, start)))
    settings = [vars(forecaster), first, window, step, entropy]
    record = Checkpoint(checkpoint, table, settings)
    _run(forecaster, windows, record, n_jobs, scheduler)

    results = [record.done[number] for number in range(len(windows))]
    values = np.concatenate([result.values for result in results])
    losses = forecaster.losses(table.to_numpy()[first:])
    names = [f"{method}_{measure}" for method in METHODS for measure in ("var", "es")]
    forecasts = pd.DataFrame(values.reshape(len(values), -1), table.index[first:], names)
    forecasts.insert(0, "loss", losses)
    summary = [assess(losses, values[:, i, 0], level) for i in range(len(METHODS))]
    warned = Counter(text for result in results for text in set(result.notes))
    doubts = [f"In {warned[text]} of {len(windows)} windows: {text}" for text in sorted(warned)]
    if doubts:
        warn(doubts[0] + f" The notes hold {len(doubts) - 1} more." * (len(doubts) > 1))
    by_method = pd.DataFrame(summary, pd.Index(METHODS, name="method"))
    return Backtest(by_method, forecasts, level, [*notes, *[note] * bool(note), *doubts])


def _period(rows: int, days: int | None, window: int | None) -> tuple[int, int]:
    """Return the first row to forecast, and the rows per fit."""
    days = None if days is None else whole_number("days", days)
    if window is None:
        window = max(MIN_ROWS, min(_USUAL_WINDOW, rows - (days or rows // 2)))
    if rows < whole_number("window", window, MIN_ROWS) + (days or 1):
        raise BnpccError(
            f"returns has too few rows: {rows:,}, for a window of {window:,} and then "
            f"{days or 1:,} days. Shorten either, or give a longer history."
        )
    return (window if days is None else rows - days), window


def _run(
    forecaster: Forecaster, windows: list[Window], record: Checkpoint, n_jobs: int, scheduler: Any
) -> None:
    due = [number for number in range(len(windows)) if number not in record.done]
    progress.advance("Backtesting", len(record.done), len(windows))
    work = [windows[number] for number in due]
    for position, result in run_tasks(forecaster, work, n_jobs=n_jobs, scheduler=scheduler):
        record.add(due[position], result)
        progress.advance("Backtesting", len(record.done), len(windows))
