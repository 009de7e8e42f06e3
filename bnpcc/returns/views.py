"""A user's own means and volatilities, in place of the fitted ones."""

from collections.abc import Hashable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.checks import number
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import Note, warn
from bnpcc.margins.estimation.record import next_volatility
from bnpcc.margins.factors import Factors
from bnpcc.margins.innovations import Innovations
from bnpcc.margins.state import from_arrays
from bnpcc.margins.volatility.garch import GarchFamily
from bnpcc.margins.volatility.process import CONSTANT, PHI
from bnpcc.network.conditions import by_name
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.measurements import rescaled
from bnpcc.returns.present.trends import Trends

_ODD = 10  # times the fitted volatility; a year's is 16 times a day's
_LEAST_OWN = 0.02  # share of an asset's variance that the factors leave


def with_views(fitted: Fitted, mean: Any, volatility: Any) -> Fitted:
    """Return a model whose next day and long run have these."""
    names = fitted.names
    means = _by_column("mean", mean, names, low=-np.inf)
    volatilities = _by_column("volatility", volatility, names, low=0)
    if not (means or volatilities):
        raise BnpccError('Give a view, such as mean={"SPX": 0.0} or volatility={"WTI": 0.05}.')
    views = _Views(fitted, columns=[*means, *volatilities])
    fitted_sizes = views.next_volatility()
    odd = [i for i, x in volatilities.items() if not 1 / _ODD <= x / fitted_sizes[i] <= _ODD]
    if fitted.in_time:
        odd += [i for i, x in means.items() if abs(x) > fitted_sizes[i]]
    if odd:
        text = (
            f"The view on {names[odd[0]]!r} is far from its fitted volatility of "
            f"{fitted_sizes[odd[0]]:.3g}. Views are per period, not per year, in the data's units."
        )
        warn(Note(text, "settings.odd_view", columns=[names[i] for i in dict.fromkeys(odd)]))

    def factors_first(columns: dict[int, float]) -> list[int]:
        """Order views so, since those on the other assets count what they load on."""
        return sorted(columns, key=lambda i: i not in fitted.margins.factors.columns)

    for column in factors_first(volatilities):
        views.set_volatility(column, volatilities[column])
    for column in factors_first(means):
        views.set_mean(column, means[column])

    stated = [f"mean of {names[i]!r} {x:g}" for i, x in means.items()]
    stated += [f"volatility of {names[i]!r} {x:g}" for i, x in volatilities.items()]
    note = Note(
        f"Views replace the fitted values, per period: {', '.join(stated)}.",
        "settings.views",
        columns=[names[i] for i in means | volatilities],
        values={
            "mean": [means.get(i) for i in means | volatilities],
            "volatility": [volatilities.get(i) for i in means | volatilities],
        },
    )
    forecast_state = fitted.present.forecast_state._replace(margins=views.now)
    # No earlier row can be revised, since that would filter it again without the views.
    present = fitted.present._replace(forecast_state=forecast_state, before=None)
    if present.trends:
        trends = _viewed_trends(present.trends, views.margins.factors, means, volatilities)
        present = present._replace(trends=trends)
    if fitted.discrete:
        old_means, old_sizes = fitted.margins.filter.next(
            fitted.present.forecast_state.margins.forecast
        )
        new_means, new_sizes = views.margins.filter.next(views.now.forecast)
        factors = new_sizes[0] / old_sizes[0]
        network = rescaled(fitted.discrete, new_means[0] - factors * old_means[0], factors)
        fitted = replace(fitted, discrete=network)
    return replace(fitted, margins=views.margins, present=present, notes=[*fitted.notes, note])


def _viewed_trends(
    trends: Trends, factors: Factors, means: dict[int, float], volatilities: dict[int, float]
) -> Trends:
    """Take out the drift that views replace, of the assets themselves and through their betas."""
    has_view = np.isin(np.arange(len(trends.drift)), list(means))
    through_factors = factors.long_run @ (has_view * trends.drift)[factors.columns]
    volatility = trends.volatility.copy()
    volatility[list(volatilities)] = list(volatilities.values())
    return trends._replace(
        volatility=volatility,
        drift=np.where(has_view, 0.0, trends.drift - through_factors),
        drift_error=np.where(has_view, 0.0, trends.drift_error),
    )


def _by_column(key: str, views: Any, names: Sequence[Hashable], low: float) -> dict[int, float]:
    return {
        names.index(name): number(f"{key}[{name!r}]", value, low)
        for name, value in by_name(key, views, names).items()
    }


class _Views:
    """Copies of the margins and their state, changed in place."""

    def __init__(self, fitted: Fitted, columns: Sequence[int]) -> None:
        state = fitted.present.forecast_state
        margins = deepcopy(fitted.margins)
        # In older files, kernel and empirical innovations have a mean that would add to a view.
        innovations = [
            margin.centred() if i in columns and isinstance(margin, Innovations) else margin
            for i, margin in enumerate(margins.innovations)
        ]
        self.margins = replace(margins, innovations=innovations)
        self.now = from_arrays([array.copy() for array in state.margins.arrays])
        width = len(innovations)
        self._traded = 1 - margins.zero_returns.shares_by_column(self.now.zero_rates, width)
        self._correlation: Floats = np.eye(width)
        self._long_run_correlation: Floats = np.eye(width)
        if len(margins.factors.columns):
            self._correlation = fitted.dependence.correlation(state.dependence)
            self._long_run_correlation = fitted.dependence.correlation(fitted.dependence.start)

    def next_volatility(self) -> Floats:
        """Return each asset's, on a day that it trades."""
        return next_volatility(self.margins, self.now, self._correlation)

    def set_volatility(self, column: int, view: float) -> None:
        """Stretch an asset's whole return, and make the view its long-run volatility too."""
        process = self.margins.filter
        far = self.margins.long_run
        target = view / self._traded[column] ** 0.5
        self.now.forecast.floors[0, column] = 0.0  # a view overrules a break too
        today = target / self.next_volatility()[column]
        self.margins.factors.long_run[column] *= today
        self.now.exposure.moments[0, column, :, -1] *= today
        self.now.exposure.residual_variances[0, column : column + 1] *= today**2
        if far is None:
            assert isinstance(process, GarchFamily)  # no other is fitted without a long run
            process.hold_level(column, self.now.forecast, today)
            return
        usual = far.settled[column]
        later = self._own_volatility(column, target, far.settled) / usual
        process.set_volatility(
            column, self.now.forecast, far.coefficients, today=today, later=later, usual=usual
        )
        for sizes in (far.usual, far.highest, far.largest, far.settled):
            sizes[column] *= later

    def _own_volatility(self, column: int, target: float, usual: Floats) -> float:
        """Return the factor residual's volatility that adds up to `target` in the long run."""
        factors = self.margins.factors
        volatility = self.margins.filter.next(self.now.forecast)[1][0]
        spreads = self.margins.deviations(self.now) / volatility
        loaded = factors.long_run[column] * (usual * spreads)[factors.columns]
        correlation = self._long_run_correlation
        factor_variance = loaded @ correlation[np.ix_(factors.columns, factors.columns)] @ loaded
        half_slope = loaded @ correlation[factors.columns, column]
        # own^2 + 2 half_slope own + factor_variance = target^2
        own = np.sqrt(max(half_slope**2 + target**2 - factor_variance, 0.0)) - half_slope
        return float(max(own, _LEAST_OWN**0.5 * target) / spreads[column])

    def set_mean(self, column: int, view: float) -> None:
        """Give an asset this mean on the next day and on all later ones."""
        margins = self.margins
        factors = margins.factors
        forecast = self.now.forecast
        view /= self._traded[column]
        factor_means = margins.filter.next(forecast)[0][0, factors.columns]
        betas = factors.betas(self.now.exposure)[0, column]
        forecast.means[0, column] = view - betas @ factor_means
        forecast.cross_lags[0, column] = 0.0
        tables = [margins.filter.coefficients]
        if margins.long_run:
            tables.append(margins.long_run.coefficients)
        for table in tables:
            drifts = table[:, CONSTANT] / (1 - table[:, PHI])
            own = view - factors.long_run[column] @ drifts[factors.columns]
            table[column, CONSTANT] = own * (1 - table[column, PHI])
