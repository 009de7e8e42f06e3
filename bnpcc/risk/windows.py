"""One refit of a backtest, and its forecasts until the next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core import progress
from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError, collected_warnings
from bnpcc.data.table.units import to_simple
from bnpcc.returns.fitted import Table
from bnpcc.returns.fitting.stages import copula_template, prepare
from bnpcc.returns.model import ReturnsModel
from bnpcc.returns.scenarios.simulation import Simulation
from bnpcc.risk.measures import var_and_es
from bnpcc.rivals.elliptical import GaussianCopula, StudentCopula

METHODS = ("model", "gaussian", "student", "historical")


class Window(NamedTuple):
    """The rows to fit, then those to forecast."""

    rows: pd.DataFrame
    fitted: int
    seed: tuple[int, int]


class Forecasts(NamedTuple):
    """VaR and ES, shaped (days, methods, 2), and the fit's warnings."""

    values: Floats
    notes: list[str]


@dataclass(frozen=True)
class Forecaster:
    """What all windows share."""

    template: ReturnsModel
    weights: Floats
    level: float
    draws: int
    expanding: bool

    def __call__(self, window: Window) -> Forecasts:
        """Forecast each day from the rows before it."""
        try:
            with collected_warnings() as notes, progress.listening(None):
                values = [*self._simulated(window), self._historical(window)]
        except BnpccError as error:
            last = window.rows.index[window.fitted - 1]
            raise BnpccError(f"In the window that ends at row {last}: {error}") from None
        return Forecasts(np.stack(values, axis=1), notes)

    def losses(self, returns: Floats) -> Floats:
        """Return the portfolio's loss in each row."""
        held = self.weights != 0
        gains = to_simple(returns[:, held], self.template.units) * self.weights[held]
        return np.asarray(-gains.sum(axis=1))

    def _simulated(self, window: Window) -> list[Floats]:
        table, results = Table.of(window.rows, None), []
        prepared = prepare(self.template.get_params(deep=False), table.part(slice(window.fitted)))
        for copula in (copula_template(self.template.network), GaussianCopula(), StudentCopula()):
            fitted, days = prepared.joined(copula), []
            for day in range(window.fitted, len(window.rows)):
                chunks = Simulation(fitted).chunks(self.draws, np.random.default_rng(window.seed))
                days.append(var_and_es(self.losses(np.vstack(list(chunks))[:, 0]), self.level))
                fitted = fitted.moved_on(
                    table.part(slice(day, day + 1)), None, fitted.present.history
                )
            results.append(np.array(days))
        return results

    def _historical(self, window: Window) -> Floats:
        losses = self.losses(window.rows.to_numpy())
        days = range(window.fitted, len(losses))
        pasts = (losses[0 if self.expanding else day - window.fitted : day] for day in days)
        return np.array([var_and_es(past, self.level) for past in pasts])
