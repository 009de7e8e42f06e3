"""One refit of a backtest, and its forecasts until the next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import collected_warnings
from bnpcc._core.threads import single_blas_thread
from bnpcc.data.table.notes import when
from bnpcc.data.table.units import to_simple
from bnpcc.network.joint import JointCopula
from bnpcc.returns.fitted import Table
from bnpcc.returns.fitting.stages import Prepared, copula_template, prepare
from bnpcc.returns.model import ReturnsModel
from bnpcc.risk.backtests.historical import past_losses
from bnpcc.risk.backtests.outcomes import horizon_returns, losses_of
from bnpcc.risk.backtests.rolling import Rolling
from bnpcc.risk.measures import var_and_es
from bnpcc.rivals.by_name import on_columns, rival

METHODS = ("model", "gaussian", "student", "historical", "dcc")


class Window(NamedTuple):
    """The rows to fit, then those that the forecasts cover."""

    table: Table
    fitted: int
    seed: tuple[int, int]


class Forecasts(NamedTuple):
    """The days that could be scored, and the fit's warnings."""

    days: Ints  # counted from the first row after the fit
    losses: Floats
    shares: Floats  # of the book's gross weight that was scored
    values: Floats  # VaR and ES, shaped (days, methods, 2)
    notes: list[str]


@dataclass(frozen=True)
class Forecaster:
    """What all windows share. With no weights, each holds its model's assets equally."""

    template: ReturnsModel
    weights: Floats | None
    level: float
    draws: int
    expanding: bool
    horizon: int

    def __call__(self, window: Window) -> Forecasts:
        """Forecast each day from the rows before it."""
        try:
            with collected_warnings() as notes, progress.listening(None), single_blas_thread():
                found = self._forecasts(window)
        except BnpccError as error:
            last = when(window.table.frame.index[window.fitted - 1]).removeprefix("row ")
            raise BnpccError(f"In the window that ends at row {last}: {error}") from None
        return found._replace(notes=list(dict.fromkeys(notes)))

    def _forecasts(self, window: Window) -> Forecasts:
        first, settings = window.fitted, self.template.get_params(deep=False)
        prepared = prepare(settings, window.table.part(slice(first)))
        modelled = ~window.table.frame.columns.isin(list(prepared.left_out))
        table = window.table.part(slice(None), modelled)
        book = modelled / modelled.sum() if self.weights is None else self.weights
        simple = to_simple(horizon_returns(table, self.horizon), self.template.units)

        # Forecast and outcome are both of the holdings whose return over the horizon is known.
        books = np.where(np.isnan(simple[first:]), 0.0, book[modelled])
        past = self._historical(simple, first, books)
        days = np.array(list(past), dtype=np.int64)
        values = np.empty((len(days), len(METHODS), 2))
        for place, method in enumerate(METHODS if len(days) else ()):
            if method == "historical":
                values[:, place] = list(past.values())
            else:
                rolling = self._rolling(method, prepared, table, window)
                values[:, place] = [self._risk(rolling, day, books[day]) for day in days]
        losses = np.array([losses_of(simple[[first + day]], books[day])[0] for day in days])
        if not (np.isfinite(values).all() and np.isfinite(losses).all()):
            raise BnpccError("The losses overflow. Check the units, or shorten the horizon.")
        missed = np.abs(book[~modelled]).sum() + np.abs(book[modelled] - books[days]).sum(axis=1)
        return Forecasts(days, losses, 1 - missed / np.abs(book).sum(), values, [])

    def _historical(
        self, simple: Floats, first: int, books: Floats
    ) -> dict[int, tuple[float, float]]:
        """Return VaR and ES by day, for the days that show a holding which the past shows too."""
        found = {}
        for day in np.flatnonzero(books.any(axis=1)).tolist():
            ended = simple[0 if self.expanding else day : first + day + 1 - self.horizon]
            if len(losses := past_losses(ended, books[day])):
                found[day] = var_and_es(losses, self.level)
        return found

    def _rolling(self, method: str, prepared: Prepared, table: Table, window: Window) -> Rolling:
        copula: JointCopula = (
            copula_template(self.template.network) if method == "model" else rival(method)
        )
        fitted = prepared.joined(on_columns(copula, prepared.left_out))
        later = table.rows.part(slice(window.fitted, None))
        return Rolling(fitted, later, self.horizon, self.draws, window.seed)

    def _risk(self, rolling: Rolling, day: int, book: Floats) -> tuple[float, float]:
        losses = [losses_of(chunk, book) for chunk in rolling.scenarios(day)]
        return var_and_es(np.concatenate(losses), self.level)
