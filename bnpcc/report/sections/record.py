"""The model's record: a backtest, and its density of unseen rows beside rivals'."""

from functools import partial
from typing import Any

import numpy as np

from bnpcc._core.display import bullets
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import unfitted
from bnpcc._core.notes import collected_warnings, warn
from bnpcc.comparison import compare
from bnpcc.data.table.units import to_simple
from bnpcc.report.markup import block, formatted, heading, picture, table, text
from bnpcc.report.risk_plots import plot_backtest
from bnpcc.report.sections.book import Book
from bnpcc.returns.fitting.admission import MIN_ROWS
from bnpcc.returns.model import ReturnsModel, fitted_of
from bnpcc.risk import wording
from bnpcc.risk.backtests.backtesting import backtest
from bnpcc.risk.backtests.result import Backtest, backtest_parts, backtest_scale, backtest_verdict

# Up to so many assets: the days forecast, the days between refits, and the draws a day.
_EFFORT = {10: (500, 125, 5000), 30: (500, 250, 3000), 60: (250, 250, 2000), 150: (250, 250, 1000)}
_WIDEST_COMPARED, _WIDEST_IN_FULL = 45, 8
_MOST_COMPARED_ROWS = 2000
_QUICK_RIVALS = ["mi", "mi-static", "network-gaussian", "student", "dcc"]


def backtested(book: Book, data: Any, finished: Backtest | None) -> list[str]:
    """Show a finished backtest, or run a short one."""
    try:
        result, origin = (
            (finished, "It was run apart from this page.") if finished else _run(book, data)
        )
    except BnpccError as error:
        return [heading("Backtest"), text(f"Not run. {error}")]
    notes = wording.further_notes(list(result.notes))
    if finished and (doubt := _other_book(book, data, finished)):
        warn(doubt)
        notes = [doubt, *notes]
    scale = backtest_scale(result) if finished else book.scale
    lead, cells = backtest_parts(result, scale)
    draw = partial(plot_backtest, result)
    return [
        block(
            heading("Backtest"),
            text(backtest_verdict(result)),
            picture("Losses and VaR", [draw], (8, 2.8)),
        ),
        block(text(f"{lead} {origin}"), table(cells)),
        bullets(
            notes[:4] + [f"And {len(notes) - 4} more; see `bnpcc backtest`."] * (len(notes) > 4)
        ),
    ]


def _run(book: Book, data: Any) -> tuple[Backtest, str]:
    if data is None:
        raise BnpccError("Give the report the history as well, or a finished backtest.")
    width = len(book.model.names_)
    if width > max(_EFFORT):
        raise BnpccError("At this width it is slow: run `bnpcc backtest`, and hand it in.")
    if len(data) < 4 * MIN_ROWS:
        raise BnpccError(f"It needs {4 * MIN_ROWS} rows of history.")
    days, step, n = next(effort for most, effort in _EFFORT.items() if width <= most)
    model = unfitted(book.model).set_params(units=book.model.units_)
    with collected_warnings():  # its notes hold them
        result = backtest(
            _own_columns(book.model, data),
            book.weights if _is_equal(book) else wording.positions(book.today)["weight"],
            model=model,
            days=min(days, len(data) // 2),
            refit_every=step,
            n=n,
            seed=book.rng,
        )
    result.notes[:] = [x for x in result.notes if not x.startswith("The weights leave out")]
    return (
        result,
        f"Each used earlier rows alone, with a refit every {step} days and {n:,} scenarios.",
    )


def _is_equal(book: Book) -> bool:
    return isinstance(book.weights, str) and book.weights == "equal"


def _own_columns(model: ReturnsModel, data: Any) -> Any:
    """Return the model's columns by name, with what the reader left on the frame."""
    frame = fitted_of(model).checked(data).frame
    frame.attrs = getattr(data, "attrs", {})
    return frame


def _other_book(book: Book, data: Any, result: Backtest) -> str:
    """Say if a backtest's losses are not this portfolio's, or if that cannot be told."""
    unknown = "Without its days' returns, the backtest could not be matched to this portfolio."
    if data is None:
        return unknown
    weights = wording.positions(book.today)["weight"]
    rows = _own_columns(book.model, data)[weights.index]
    totals = rows.rolling(result.horizon).sum().shift(1 - result.horizon)
    totals = totals[~totals.index.duplicated()].reindex(result.forecasts.index)
    losses = -to_simple(totals.to_numpy(), book.model.units_) @ weights.to_numpy()
    gaps = np.abs(losses - result.forecasts["loss"].to_numpy())[~np.isnan(losses)]
    if not len(gaps):
        return unknown
    is_other = np.median(gaps) > 0.01 * np.nanmean(np.abs(losses))
    return "The backtest is of another portfolio: its losses are not this one's." * bool(is_other)


def comparison(model: Any, data: Any, rivals: Any) -> list[str]:
    """Rank the named rivals, or some quick ones, on held-out rows."""
    has_margins, width = isinstance(model, ReturnsModel), len(model.names_)
    if rivals is None and width > _WIDEST_COMPARED:
        return [
            heading("Comparison"),
            text("Not run, as it is slow at this width. Name rivals (--models)."),
        ]
    is_narrowed = has_margins and model.filter and width > _WIDEST_IN_FULL
    rows = _own_columns(model, data) if has_margins else data
    if rivals is None and is_narrowed:
        rows, rivals_run = rows.iloc[-_MOST_COMPARED_ROWS:], _QUICK_RIVALS
    else:
        rivals_run = rivals
    try:
        ranking = compare(
            rows,
            rivals_run,
            margins=model if has_margins else None,
        )
    except BnpccError as error:
        if rivals is not None:
            raise
        return [heading("Comparison"), text(f"Not possible here. {error}")]
    verdicts = ranking["ties_best"].map({True: "ties", False: "behind"})
    verdicts.iloc[0] = "best"
    ranking["verdict"] = verdicts.where(ranking["reason"] == "", ranking["reason"])
    columns = {"heldout": ("held-out fit", "{:.3f}"), "gap": ("gap", "{:z.3f}")}
    columns |= {"gap_se": ("± error", "{:.3f}"), "verdict": ("verdict", "{}")}
    columns |= {"n_parameters": ("parameters", "{:,.0f}"), "aic": ("AIC", "{:,.0f}")}
    lead = (
        f"Of the last {len(rows):,} rows, each model learned from three quarters, and is scored "
        'by its log-likelihood per row on the rest; higher is better. "mi" is the default '
        'minimum-information network, and "network-" models have parametric pairs on its graph.'
    )
    return [block(heading("Comparison"), text(lead), table(formatted(ranking, "model", columns)))]
