"""Standardised columns, fitted under one form of volatility."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc.margins.estimation.univariate import (
    NO_PRIOR,
    Estimate,
    Prior,
    Series,
    Volatility,
    estimate,
)
from bnpcc.margins.filter import COEFFICIENTS, CONSTANT, NO_LAGS, Filter, Forecast, Lags

_ROUGH = 0.02
_SHORT = 750  # rows, too few for dynamics of an asset's own if others have many more


class Choice(NamedTuple):
    """A form, and the dynamics that assets share: all of them, or else only the short ones."""

    form: Volatility
    dynamics: Floats | None = None
    is_shared: bool = False
    prior: Prior = NO_PRIOR


@dataclass(frozen=True)
class Panel:
    """Returns with NaN for gaps, the market's moves, and which columns are factors."""

    returns: Floats
    counted: Bools
    market_moves: Floats
    is_factor: Bools
    skewed: bool
    tolerance: float = 1e-5  # of a search, in log-likelihood

    def for_trials(self, columns: Sequence[int], rows: int) -> "Panel":
        """Return some of the columns on the last rows, to be fitted roughly."""
        return replace(
            self,
            returns=self.returns[-rows:, list(columns)],
            counted=self.counted[-rows:, list(columns)],
            market_moves=self.market_moves[-rows:],
            is_factor=self.is_factor[list(columns)],
            tolerance=_ROUGH,
        )

    def series(self, column: int, pushes: Floats | None = None) -> Series:
        """Return the rows on which a column has a return."""
        rows = np.flatnonzero(~np.isnan(self.returns[:, column]))
        own = np.zeros(len(rows)) if pushes is None else pushes[rows]
        return Series(
            self.returns[rows, column], self.counted[rows, column], self.market_moves[rows], own
        )

    def fit(
        self, column: int, choice: Choice, near: Floats | None = None, pushes: Floats | None = None
    ) -> Estimate:
        """Estimate a column. A factor is unlike what it leaves of the rest, so shares nothing."""
        is_short = self.counted[:, column].sum() < min(_SHORT, len(self.counted) / 2)
        is_factor, series = self.is_factor[column], self.series(column, pushes)
        shared = choice.dynamics if (choice.is_shared or is_short) and not is_factor else None
        return estimate(
            series,
            choice.form,
            self.skewed,
            shared,
            NO_PRIOR if is_factor else choice.prior,
            near,
            self.tolerance,
        )


def filter_of(
    estimates: Sequence[Estimate], form: Volatility, market: Floats, lags: Lags = NO_LAGS
) -> tuple[Filter, Forecast]:
    """Return the filter of these estimates, and its forecast for the first row."""
    table = np.array([x.values[:COEFFICIENTS] for x in estimates])
    levels = np.array([[x.level for x in estimates]])
    return Filter(table, form.squared, market, lags), Forecast(
        table[None, :, CONSTANT], levels, 0 * levels
    )
