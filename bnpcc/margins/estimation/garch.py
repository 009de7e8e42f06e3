"""Estimating a form of GARCH and a skew-t by maximum likelihood, one asset at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bnpcc._core import progress
from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.threads import thread_map
from bnpcc.margins.estimation.likelihood import INVERSE_DF, PARAMETERS, SKEW, log_likelihood
from bnpcc.margins.estimation.mean import find_lags, moves_before
from bnpcc.margins.estimation.panel import Panel, ProcessFit
from bnpcc.margins.skewt import SkewT
from bnpcc.margins.volatility.garch import (
    BETA,
    COEFFICIENTS,
    DOWN,
    OMEGA,
    UP,
    ConstantVariance,
    GarchFamily,
    market_moves,
)
from bnpcc.margins.volatility.process import CONSTANT, NO_LAGS, PHI, CrossLags, Forecast

# (alpha, beta) to start from; the first is also the fallback.
_STARTS = ((0.06, 0.92), (0.15, 0.7), (0.02, 0.5))
_TYPICAL_DF = 6.0
_MOST_ITERATIONS = 300
_TOLERANCE = 1e-5  # in log-likelihood
_LOWEST = np.array([-10, -0.999, 1e-9, 0, 0, 0, 0, 0, 1 / 300, -0.99])
_HIGHEST = np.array([10, 0.999, 10, 1, 2, 1, 1, 1, 1 / 2.05, 0.99])
_SAMPLING_VARIANCES = {INVERSE_DF: 1.0, SKEW: 2.0}  # of an estimate from one row
_LEAST_SPREAD = 0.1  # of the assets' true shapes, as a share of the sampling variance
_COLUMNS_PER_REPORT = 32  # of progress


@dataclass(frozen=True)
class AssetRows:
    """An asset's standardised rows, without those on which it has no return."""

    returns: Floats
    counted: Bools  # False for a move that only moves the filter on
    market: Floats
    cross_lags: Floats

    @classmethod
    def alone(cls, returns: Floats) -> "AssetRows":
        """Take a series by itself, with no market and no cross-lag terms."""
        values = returns[~np.isnan(returns)]
        zeros = np.zeros(len(values))
        return cls(values, np.ones(len(values), dtype=bool), zeros, zeros)

    def first_level(self, power: int) -> float:
        """Return the level before the first row: a fading mean of the first ones, as in arch."""
        first = self.returns[:75]
        weights = 0.94 ** np.arange(len(first))
        variance = max(float(weights @ first**2 / weights.sum()), 1e-4 * self.variance)
        return variance if power == 2 else variance**0.5

    @cached_property
    def median(self) -> float:
        """That of the returns."""
        return float(np.median(self.returns))

    @cached_property
    def variance(self) -> float:
        """That of the bulk: one wild day can make the sample's many times as large."""
        return max(float(np.mean(np.clip(self.returns - self.median, -4, 4) ** 2)), 1e-4)


class GarchEstimate(NamedTuple):
    """The parameters, as `log_likelihood` orders them, and the level that they start from."""

    values: Floats
    level: float
    converged: bool

    @property
    def shape(self) -> SkewT:
        """The innovations' distribution."""
        return SkewT(float(1 / self.values[INVERSE_DF]), float(self.values[SKEW]))


class ShapePrior(NamedTuple):
    """Independent normal priors on the parameters; all but the shape's have a precision of 0."""

    means: Floats
    precisions: Floats


NO_PRIOR = ShapePrior(np.zeros(PARAMETERS), np.zeros(PARAMETERS))


def fit_garch(form: type[GarchFamily], panel: Panel, pools_shapes: bool = False) -> ProcessFit:
    """Fit each column, then find the cross-lag terms, and fit their children again."""
    width = len(panel.is_factor)
    market = market_moves(panel.market, panel.returns)

    def rows_of(column: int, cross_lags: Floats) -> AssetRows:
        seen = ~np.isnan(panel.returns[:, column])
        return AssetRows(
            panel.returns[seen, column], panel.counted[seen, column], market[seen], cross_lags[seen]
        )

    columns = [rows_of(i, np.zeros(len(market))) for i in range(width)]
    estimates = estimate_each(columns, form, panel, pools_shapes)
    fit = _assembled(form, estimates, panel, NO_LAGS)
    if not panel.lags:
        return fit
    run = fit.process.run(panel.returns[None], fit.first)
    moves = (panel.returns - run.means[0]) / run.volatilities[0]
    scores = [shape.to_scores(column) for shape, column in zip(fit.shapes, moves.T, strict=True)]
    lags = find_lags(np.where(panel.counted, np.array(scores).T, np.nan), moves)
    before = moves_before(moves)
    for child in np.unique(lags.children).tolist():
        terms = lags.children == child
        rows = rows_of(child, before[:, lags.parents[terms]] @ lags.coefficients[terms])
        estimates[child] = estimate(rows, form, panel.skewed, near=estimates[child].values)
    return _assembled(form, estimates, panel, lags)


def estimate_each(
    columns: Sequence[AssetRows], form: type[GarchFamily], panel: Panel, pools_shapes: bool
) -> list[GarchEstimate]:
    """Estimate every column; with `pools_shapes`, their tails and skews are drawn together."""
    estimates: list[GarchEstimate] = []
    for start in range(0, len(columns), _COLUMNS_PER_REPORT):
        batch = columns[start : start + _COLUMNS_PER_REPORT]
        estimates += thread_map(lambda x: estimate(x, form, panel.skewed), batch, panel.threads)
        progress.advance("Filtering returns", len(estimates), len(columns))
    # A factor is unlike what it leaves of the other assets, so it keeps its own shape.
    pooled = np.flatnonzero(~panel.is_factor).tolist()
    if pools_shapes and len(pooled) > 1:
        n_rows = float(panel.counted[:, pooled].sum(axis=0).mean())
        prior = _empirical_prior([estimates[i] for i in pooled], n_rows)
        for i in pooled:
            estimates[i] = estimate(columns[i], form, panel.skewed, prior)
    return estimates


def estimate(
    rows: AssetRows,
    form: type[GarchFamily],
    skewed: bool,
    prior: ShapePrior = NO_PRIOR,
    near: Floats | None = None,
) -> GarchEstimate:
    """Maximise the posterior; where that fails, return typical values as not converged.

    `near` is a first guess.
    """
    search = _GarchSearch(rows, form, skewed, prior)
    starts = [search.start(alpha, beta) for alpha, beta in _STARTS]
    typical = starts[0]
    typical_loglik = search.likelihood(typical)[0]
    if near is not None:
        starts.insert(0, near)
    for start in starts:
        values, loglik = search.maximise(start)
        # The optimiser can "converge" on nonsense.
        if loglik >= typical_loglik - 1e-6:
            return GarchEstimate(values, search.level(values), converged=True)
    return GarchEstimate(typical, search.level(typical), converged=False)


def _empirical_prior(estimates: Sequence[GarchEstimate], n_rows: float) -> ShapePrior:
    """Draw the assets' shapes together, as far as they differ by sampling noise alone."""
    values = np.array([x.values for x in estimates])
    precisions = np.zeros(PARAMETERS)
    for parameter, variance in _SAMPLING_VARIANCES.items():
        noise = variance / n_rows
        true_variance = values[:, parameter].var(ddof=1) - noise
        precisions[parameter] = 1 / max(true_variance, _LEAST_SPREAD * noise)
    return ShapePrior(values.mean(axis=0), precisions)


def _assembled(
    form: type[GarchFamily], estimates: Sequence[GarchEstimate], panel: Panel, lags: CrossLags
) -> ProcessFit:
    table = np.array([x.values[:COEFFICIENTS] for x in estimates])
    first = Forecast(
        means=table[None, :, CONSTANT].copy(),
        levels=np.array([[x.level for x in estimates]]),
        cross_lags=np.zeros((1, len(table))),
        components=np.zeros((1, 0)),
        floors=np.zeros((1, len(table))),
    )
    shapes = [x.shape for x in estimates]
    process = form(table, lags, panel.market, period=panel.period)
    return ProcessFit(process, first, shapes, [x.converged for x in estimates])


class _GarchSearch:
    """The posterior of one asset's free parameters, and its maximum by SLSQP."""

    def __init__(
        self, rows: AssetRows, form: type[GarchFamily], skewed: bool, prior: ShapePrior
    ) -> None:
        self._rows = rows
        self._form = form
        self._prior = prior
        self._is_constant = issubclass(form, ConstantVariance)
        self._first_level = rows.first_level(form.power)
        self._fixed = np.zeros(PARAMETERS)
        self._fixed[list(form.fixed)] = list(form.fixed.values())
        singles = [CONSTANT, OMEGA, INVERSE_DF, SKEW, PHI]
        if not skewed:
            singles.remove(SKEW)
        groups = [*((x,) for x in singles if x not in form.fixed), *form.estimated]
        self._firsts = [group[0] for group in groups]
        # Maps the free parameters to all of them.
        self._membership = np.array([np.isin(range(PARAMETERS), x) for x in groups], dtype=float)

    def level(self, values: Floats) -> float:
        """Return the level before the first row."""
        return float(values[OMEGA]) if self._is_constant else self._first_level

    def start(self, alpha: float, beta: float) -> Floats:
        """Return parameters with these dynamics, and the data's centre and level."""
        form = self._form
        variance = self._rows.variance
        persistence = 0.0 if self._is_constant else alpha * form.mean_news + beta
        guess = np.zeros(PARAMETERS)
        guess[CONSTANT] = self._rows.median
        guess[OMEGA] = (variance if form.power == 2 else variance**0.5) * (1 - persistence)
        guess[[UP, DOWN]] = alpha
        guess[BETA] = beta
        guess[INVERSE_DF] = 1 / _TYPICAL_DF
        return np.asarray(self._fixed + guess[self._firsts] @ self._membership)

    def likelihood(self, values: Floats) -> tuple[float, Floats, Floats]:
        """Return the log posterior, its gradient, and the diagonal of the information."""
        rows = self._rows
        loglik, gradient, information = log_likelihood(
            values,
            rows.returns,
            rows.counted,
            rows.market,
            rows.cross_lags,
            level=self.level(values),
            squared=self._form.power == 2,
        )
        means, precisions = self._prior
        pull = precisions * (values - means)
        penalty = float(pull @ (values - means)) / 2
        return loglik - penalty, gradient - pull, information + precisions

    def maximise(self, start: Floats) -> tuple[Floats, float]:
        """Return the parameters, and their log posterior: minus infinity if the search failed."""
        from scipy.optimize import minimize

        low = _LOWEST[self._firsts]
        high = _HIGHEST[self._firsts]
        guess = start[self._firsts].clip(low, high)
        # The search runs in standard errors, so that its first steps are of the right size.
        information = self.likelihood(self._fixed + guess @ self._membership)[2]
        units = (self._membership @ information).clip(1, 1e12) ** -0.5
        to_values = units[:, None] * self._membership
        reaction = self._form.mean_news * (to_values[:, UP] + to_values[:, DOWN]) / 2
        persistence = to_values[:, BETA] + reaction

        def loss(point: Floats) -> tuple[float, Floats]:
            loglik, gradient, _ = self.likelihood(self._fixed + point @ to_values)
            if not np.isfinite(loglik):
                return 1e12, np.zeros(len(point))
            return -loglik, -to_values @ gradient

        stationary = {
            "type": "ineq",
            "fun": lambda x: 100 * (1 - persistence @ x),
            "jac": lambda x: -100 * persistence,
        }
        result = minimize(
            loss,
            guess / units,
            jac=True,
            method="SLSQP",
            bounds=np.c_[low / units, high / units],
            constraints=[stationary] if persistence.any() else [],
            options={"ftol": _TOLERANCE, "maxiter": _MOST_ITERATIONS},
        )
        values = self._fixed + (result.x * units).clip(low, high) @ self._membership
        return values, -float(result.fun) if result.success else -np.inf
