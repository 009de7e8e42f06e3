"""A user's own means and volatilities, in place of the fitted ones."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import number
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import warn
from bnpcc.margins.estimation.record import next_volatility
from bnpcc.margins.filter import BETA, CONSTANT, MARKET_DOWN, MARKET_UP, OMEGA, PHI, UP
from bnpcc.margins.parts import Margins
from bnpcc.margins.state import MarginState, from_arrays
from bnpcc.network.conditions import by_name
from bnpcc.returns.fitted import Fitted

_ADDED = [OMEGA, MARKET_UP, MARKET_DOWN]  # coefficients in the level's own units
_ODD = 10  # times the fitted volatility; a year's is 16 times a day's
_LEAST_OWN = 0.02  # share of an asset's variance that the factors leave


def with_views(fitted: Fitted, mean: Any, volatility: Any) -> Fitted:
    """Return a model whose next day and long run have these."""
    means, sizes = (
        {
            fitted.names.index(name): number(f"{key}[{name!r}]", value, low)
            for name, value in by_name(key, views, fitted.names).items()
        }
        for key, views, low in (("mean", mean, -np.inf), ("volatility", volatility, 0))
    )
    if not (means or sizes):
        raise BnpccError('Give a view, such as mean={"SPX": 0.0} or volatility={"WTI": 0.05}.')
    fitted_sizes = next_volatility(fitted.margins, fitted.present.forecast_state.margins)
    odd = [i for i, x in sizes.items() if abs(np.log(x / fitted_sizes[i])) > np.log(_ODD)]
    if odd := odd + [i for i, x in means.items() if abs(x) > fitted_sizes[i] and fitted.in_time]:
        warn(
            f"The view on {fitted.names[odd[0]]!r} is far from its fitted volatility of "
            f"{fitted_sizes[odd[0]]:.3g}. Views are per period, not per year, in the data's units."
        )
    views = _Views(fitted.margins, fitted.present.forecast_state.margins)
    # Factors first, since the others' views count what they load on.
    for change, asked in ((views.set_volatility, sizes), (views.set_mean, means)):
        for column in sorted(asked, key=lambda i: i not in fitted.margins.factors.columns):
            change(column, asked[column])
    stated = [
        f"{key} of {fitted.names[i]!r} {x:g}"
        for key, own in (("mean", means), ("volatility", sizes))
        for i, x in own.items()
    ]
    forecast_state = fitted.present.forecast_state._replace(margins=views.now)
    return replace(
        fitted,
        margins=views.margins,
        present=fitted.present._replace(forecast_state=forecast_state, before=None),
        notes=[*fitted.notes, f"Views replace the fitted values, per period: {', '.join(stated)}."],
    )


class _Views:
    """Copies of the margins and their state, changed in place."""

    def __init__(self, margins: Margins, now: MarginState) -> None:
        self.margins, self.now = deepcopy(margins), from_arrays([x.copy() for x in now.arrays])
        far = self.margins.long_run
        self._tables = [self.margins.filter.coefficients, *([far.coefficients] if far else [])]

    def _traded(self, column: int) -> float:
        zero_returns = self.margins.zero_returns
        return 1 - float(
            zero_returns.shares(self.now.zero_rates[0])[zero_returns.columns == column].sum()
        )

    def set_volatility(self, column: int, view: float) -> None:
        margins, forecast, far = self.margins, self.now.forecast, self.margins.long_run
        power, near = margins.filter.power, margins.filter.coefficients[column]
        today = view / self._traded(column) ** 0.5 / next_volatility(margins, self.now)[column]
        forecast.levels[0, column] *= today**power
        margins.factors.long_run[column] *= today
        self.now.exposure.moments[0, column, :, -1] *= today
        if far is None:
            near[OMEGA] = forecast.levels[0, column] * max(1 - near[UP] - near[BETA], 1e-4)
            return
        # Factors go back to their usual volatility, and the asset's own part makes up the rest.
        target = (next_volatility(margins, self.now)[column]) ** 2
        loaded = margins.factors.long_run[column] * far.usual[margins.factors.columns]
        later = np.sqrt(max(target - loaded @ loaded, _LEAST_OWN * target)) / far.usual[column]
        far.coefficients[column, _ADDED] *= later**power
        near[OMEGA:] = far.coefficients[column, OMEGA:]
        margins.filter.market[0, column] /= later  # the market that all answer stays as it was
        for sizes in (far.usual, far.highest, far.largest):
            sizes[column] *= later

    def set_mean(self, column: int, view: float) -> None:
        margins, forecast, factors = self.margins, self.now.forecast, self.margins.factors
        view /= self._traded(column)
        loaded = (
            factors.betas(self.now.exposure)[0, column]
            @ margins.filter.next(forecast)[0][0, factors.columns]
        )
        forecast.means[0, column], forecast.pushes[0, column] = view - loaded, 0.0
        for table in self._tables:
            drifts: Floats = table[:, CONSTANT] / (1 - table[:, PHI])
            own = view - factors.long_run[column] @ drifts[factors.columns]
            table[column, CONSTANT] = own * (1 - table[column, PHI])
