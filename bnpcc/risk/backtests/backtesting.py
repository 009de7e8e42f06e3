"""Forecasts of value at risk and shortfall over the past, each from earlier rows alone."""

import os
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Seed
from bnpcc._core.checks import draw_count, flag, generator, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import Estimator, Kind
from bnpcc._core.limits import MAX_HORIZON
from bnpcc._core.notes import Note, inform, recorded_notes
from bnpcc._core.tasks import run_tasks
from bnpcc.data.table.checking import as_table
from bnpcc.data.table.dates import dates_of
from bnpcc.data.table.spans import with_reopening_rows
from bnpcc.data.table.units import find_column_units, known_prices, reader_facts
from bnpcc.returns.fitted import Table
from bnpcc.returns.fitting.admission import MIN_ROWS, left_out
from bnpcc.returns.model import ReturnsModel
from bnpcc.risk.backtests import defaults
from bnpcc.risk.backtests.checkpoint import Checkpoint
from bnpcc.risk.backtests.holdings import daily_books
from bnpcc.risk.backtests.notes import report_days, report_windows
from bnpcc.risk.backtests.result import Backtest
from bnpcc.risk.backtests.windows import METHODS, Forecaster, Window, WindowForecasts
from bnpcc.risk.book import is_equal
from bnpcc.risk.measures import checked_level
from bnpcc.structure.graphs import as_dag
from bnpcc.structure.vines import VINES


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
    r"""Forecast a portfolio's VaR and expected shortfall on each past day, and test the record.

    Each forecast comes from earlier rows alone. The model is refitted every `refit_every` days.
    Between refits, its means, volatilities, betas and dependence follow the data daily. Six rivals
    forecast the same losses:

    - "gaussian", "student" and "dcc" are other copulas on the model's own margins.
    - "historical" is historical simulation: today's book on the window's rows.
    - "gjr" is a GJR-GARCH with skew-t innovations of the book's own loss.
    - "fhs" is filtered historical simulation: that GARCH with its own past residuals.

    Parameters
    ----------
    returns : DataFrame or array
        Log returns, oldest first. For markets with different holidays, read the prices with
        ``read_returns(missing="keep")``: the book is then marked to market on every day.
    weights : "equal", dict, Series, path, Portfolio or DataFrame, default "equal"
        The book, as for `portfolio_risk`. Weights and values are restored at the start of each
        horizon, and quantities are valued at each day's prices. "equal" is over the assets that
        each window can fit. Holdings that change are a table with a row per date and a column per
        asset, or positions with a ``date`` column. A date's holdings are those at its close.
    model : ReturnsModel, optional
        The settings of the model to test. By default ``ReturnsModel()``.
    days : int, optional
        The number of forecasts, up to the last row. By default all after the first window.
    window : int, optional
        The rows of each fit. By default 1,000, or fewer if the table is short.
    expanding : bool, default False
        Fit to all earlier rows. `window` then only places the first forecast.
    refit_every : int, default 50
        The days between refits.
    level : float, default 0.99
        The confidence level of the VaR and the shortfall.
    horizon : int, default 1
        The rows that each forecast covers. One starts on every row, so they overlap.
    n : int, default 20000
        The scenarios behind each simulated forecast.
    seed : int or Generator, default 0
        The source of the random numbers.
    checkpoint : path, optional
        A file that keeps the finished windows. The same call resumes from it.
    n_jobs : int, default 1
        The processes that run the windows; -1 is one per core. No result depends on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to use in place of those processes.

    Returns
    -------
    Backtest
        Each day's loss and forecasts, and each method's tests.

    See Also
    --------
    portfolio_risk : The forecast for the days after the last row.
    compare : Rank dependence models by their density of unseen rows.

    Notes
    -----
    The loss comes from prices. With :math:`P_{i,t}` the last price of asset :math:`i` up to row
    :math:`t`, weights :math:`w` and a horizon :math:`h`,

    .. math::

        L_t = -\sum_i w_i \left(\frac{P_{i,t+h-1}}{P_{i,t-1}} - 1\right).

    A holding thus keeps its price while its market is closed, and books the whole move when it
    reopens. Its forecast covers the same periods.

    References
    ----------
    - Barone-Adesi, Giannopoulos and Vosper (1999), "VaR without correlations for portfolios of
      derivative securities".
    - Glosten, Jagannathan and Runkle (1993), "On the relation between the expected value and the
      volatility of the nominal excess return on stocks".

    Examples
    --------
    >>> import bnpcc
    >>> returns = bnpcc.demo_returns()[["SPX", "WTI"]][-270:]
    >>> result = bnpcc.backtest(returns, {"SPX": 0.7, "WTI": 0.3}, days=20, n=1000)
    >>> list(result.summary.index)
    ['model', 'gaussian', 'student', 'historical', 'dcc', 'fhs', 'gjr']
    >>> result.forecasts.shape
    (20, 15)
    """
    model = ReturnsModel() if model is None else model
    if not isinstance(model, ReturnsModel):
        raise BnpccError(f"model must be a ReturnsModel; got {model!r}.")
    facts = reader_facts(returns)
    returns = with_reopening_rows(returns)
    frame = as_table(returns, "returns", allow_missing=True)
    dates_of(frame)  # refuses rows that are out of order
    table = Table.of(frame, returns)
    names = list(frame.columns)
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    step = whole_number("refit_every", refit_every)
    level = checked_level(level, draw_count(n, len(names)))
    first, window = _first_row_and_window(len(frame), days, window, horizon)
    rows = range(first, len(frame) - horizon + 1)
    entropy = int(generator(seed).integers(2**63))

    with recorded_notes() as notes:
        units = find_column_units(model.units, frame.iloc[:first], facts)
        books = daily_books(
            weights,
            table,
            rows,
            units=units,
            last_prices=known_prices(names, facts, "last_prices"),
            unfit=left_out(frame, flag("filter", model.filter)),
        )
        while days is None and len(books) > 1 and books[0] is None:
            del books[0]  # by default the record starts with the holdings
            rows = rows[1:]
        forecaster = Forecaster(
            template=_settled_model(model, names).set_params(units=units.name),
            level=level,
            draws=n,
            expanding=flag("expanding", expanding),
            horizon=horizon,
            is_equal=is_equal(weights),
        )
        windows = []
        for offset in range(0, len(rows), step):
            start = rows[offset]
            oldest = 0 if expanding else start - window
            part = table.part(slice(oldest, start + step + horizon - 1))
            own_books = books[offset : offset + step]
            windows.append(Window(part, start - oldest, own_books, seed=(entropy, start)))
        settings = [vars(forecaster), rows.start, window, step, entropy]
        record = Checkpoint(checkpoint, table, books, settings)
        results = _run(forecaster, windows, record, n_jobs, scheduler)
        forecasts = _joined(results, frame, rows, step)
        if horizon > 1:
            text = (
                "The horizons overlap, so breaches come in runs. The tests allow for that, and "
                "their p-values err on the high side."
            )
            inform(Note(text, "backtest.overlap"))
    book = next(book for book in books if book)
    return Backtest.from_forecasts(
        forecasts,
        level,
        horizon=horizon,
        units=units.name,
        notes=notes,
        in_money=book.in_money,
        currency=book.currency,
    )


def _first_row_and_window(
    rows: int, days: int | None, window: int | None, horizon: int
) -> tuple[int, int]:
    """Return the first row to forecast, and the rows per fit."""
    covered = None if days is None else whole_number("days", days) + horizon - 1
    if window is None:
        available = rows - (covered or rows // 2)
        window = max(MIN_ROWS, min(defaults.WINDOW, available))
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
    first = window if covered is None else rows - covered
    return first, window


def _settled_model(model: Kind, names: Sequence[Hashable]) -> Kind:
    """Return an unfitted copy whose settings name no file, and hold no iterator.

    Every window and every worker then fits the same model.
    """
    settings = model.get_params(deep=False)
    dag = settings.get("dag")
    if dag is not None and not (isinstance(dag, str) and dag in VINES):
        settings["dag"] = as_dag(dag, names)
    return type(model)(**{name: _settled(value, names) for name, value in settings.items()})


def _settled(value: Any, names: Sequence[Hashable]) -> Any:
    if isinstance(value, Estimator):
        return _settled_model(value, names)
    if isinstance(value, dict):
        return {key: _settled(item, names) for key, item in value.items()}
    if isinstance(value, list | Iterator):
        return [_settled(item, names) for item in value]
    return value


def _run(
    forecaster: Forecaster, windows: list[Window], record: Checkpoint, n_jobs: int, scheduler: Any
) -> list[WindowForecasts]:
    """Run the windows that the checkpoint lacks, and return the results of all."""
    due = [number for number in range(len(windows)) if number not in record.done]
    progress.advance("Backtesting", len(record.done), len(windows))
    work = [windows[number] for number in due]
    for position, result in run_tasks(forecaster, work, n_jobs=n_jobs, scheduler=scheduler):
        record.add(due[position], result)
        progress.advance("Backtesting", len(record.done), len(windows))
    return [record.done[number] for number in range(len(windows))]


def _joined(
    results: list[WindowForecasts], frame: pd.DataFrame, rows: range, step: int
) -> pd.DataFrame:
    """Return the windows' forecasts as one table, and report what they left out or doubted."""
    scored = np.concatenate([step * number + x.days for number, x in enumerate(results)])
    if not len(scored):
        raise BnpccError(
            "No day can be scored: none has a return of a holding that its window could fit. "
            "Give other weights, a shorter horizon or a longer history."
        )
    asked = frame.index[rows.start : rows.stop]
    index = asked if len(scored) == len(asked) else asked[scored]  # a slice keeps its frequency
    names = [f"{method}_{measure}" for method in METHODS for measure in ("var", "es")]
    values = np.concatenate([x.values for x in results])
    forecasts = pd.DataFrame(values.reshape(len(index), -1), index, names)
    forecasts.insert(0, "loss", np.concatenate([x.losses for x in results]))
    pricing = np.concatenate([x.pricing for x in results])
    report_days(pd.DataFrame(pricing, index, frame.columns), asked)
    report_windows([x.notes for x in results])
    return forecasts
