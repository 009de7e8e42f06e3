"""Estimating one asset's filter and skew-t, on standardised returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc.margins.estimation.likelihood import INVERSE_DF, PARAMETERS, SKEW, log_likelihood
from bnpcc.margins.filter import BETA, CONSTANT, DOWN, MARKET_DOWN, MARKET_UP, OMEGA, PHI, UP
from bnpcc.margins.skewt import SkewT

# (alpha, beta) to start from; the first is also the fallback.
_STARTS = ((0.06, 0.92), (0.15, 0.7), (0.02, 0.5))
_TYPICAL_DF = 6.0
_MOST_ITERATIONS = 300
_LOWEST = np.array([-10, -0.999, 1e-9, 0, 0, 0, 0, 0, 1 / 300, -0.99])
_HIGHEST = np.array([10, 0.999, 10, 1, 2, 1, 1, 1, 1 / 2.05, 0.99])
DYNAMICS = slice(UP, MARKET_DOWN + 1)  # what assets may share


class Volatility(NamedTuple):
    """A form of the recursion."""

    title: str
    squared: bool
    leverage: bool = False
    market: bool = False
    # The mean of |innovation|^p that keeps the level stationary. arch takes 1 for either power.
    news: float = 1.0
    moves: bool = True


@dataclass(frozen=True)
class Series:
    """An asset's rows, without those on which it has no return."""

    returns: Floats
    counted: Bools  # False for a move over several periods
    market: Floats
    pushes: Floats

    def first_level(self, squared: bool) -> float:
        """Return the level before the first row: a fading mean of the first ones, as in arch."""
        first = self.returns[:75]
        weights = 0.94 ** np.arange(len(first))
        variance = max(float(weights @ first**2 / weights.sum()), 1e-4 * self.variance)
        return variance if squared else variance**0.5

    @cached_property
    def median(self) -> float:
        """That of the returns."""
        return float(np.median(self.returns))

    @cached_property
    def variance(self) -> float:
        """That of the bulk: one wild day can make the sample's many times as large."""
        return max(float(np.mean(np.clip(self.returns - self.median, -4, 4) ** 2)), 1e-4)


class Estimate(NamedTuple):
    """The parameters, as `log_likelihood` orders them, and the level that they start from."""

    values: Floats
    level: float
    converged: bool

    @property
    def base(self) -> SkewT:
        """The innovations' distribution."""
        return SkewT(float(1 / self.values[INVERSE_DF]), float(self.values[SKEW]))


class Prior(NamedTuple):
    """Independent normal priors on the parameters; most have a precision of 0."""

    means: Floats
    precisions: Floats


NO_PRIOR = Prior(np.zeros(PARAMETERS), np.zeros(PARAMETERS))


def estimate(
    series: Series,
    form: Volatility,
    skewed: bool,
    shared: Floats | None = None,
    prior: Prior = NO_PRIOR,
    near: Floats | None = None,
    tolerance: float = 1e-5,
) -> Estimate:
    """Maximise the posterior; where that fails, return typical values as not converged.

    `shared` fixes the `DYNAMICS`, `near` is a first guess, and `tolerance` is in log-likelihood.
    """
    search = _Search(series, form, skewed, shared, prior)
    starts = [search.start(alpha, beta) for alpha, beta in _STARTS]
    typical = search.likelihood(starts[0])[0]
    for start in starts if near is None else (near, *starts):
        values, loglik = search.maximise(start, tolerance)
        # The optimiser can "converge" on nonsense.
        if loglik >= typical - 1e-6:
            return Estimate(values, search.level(values), True)
    return Estimate(starts[0], search.level(starts[0]), False)


def free_parameters(form: Volatility, skewed: bool, is_shared: bool) -> list[list[int]]:
    """Return the groups of parameters that are estimated, each as one value."""
    groups = [[CONSTANT], [OMEGA], [INVERSE_DF], *[[SKEW]] * skewed, *[[PHI]] * form.moves]
    if form.moves and not is_shared:
        sides = [[UP, DOWN], *[[MARKET_UP, MARKET_DOWN]] * form.market]
        groups += [[BETA], *([[x] for both in sides for x in both] if form.leverage else sides)]
    return groups


class _Search:
    def __init__(
        self, series: Series, form: Volatility, skewed: bool, shared: Floats | None, prior: Prior
    ) -> None:
        self._prior = prior
        self._series, self._form, self._fixed = series, form, np.zeros(PARAMETERS)
        if shared is not None:
            self._fixed[DYNAMICS] = shared
        groups = free_parameters(form, skewed, shared is not None)
        self._firsts = [group[0] for group in groups]
        self._spread = np.array(
            [[float(i in group) for i in range(PARAMETERS)] for group in groups]
        )
        self._first_level = series.first_level(form.squared)

    def level(self, values: Floats) -> float:
        return self._first_level if self._form.moves else float(values[OMEGA])

    def start(self, alpha: float, beta: float) -> Floats:
        series, form = self._series, self._form
        level = series.variance if form.squared else series.variance**0.5
        omega = level * (1 - form.moves * (alpha * form.news + beta))
        guess = [series.median, 0, omega, alpha, alpha, beta, 0, 0, 1 / _TYPICAL_DF, 0]
        return np.asarray(self._fixed + np.array(guess)[self._firsts] @ self._spread)

    def likelihood(self, values: Floats) -> tuple[float, Floats, Floats]:
        x = self._series
        rows = x.returns, x.counted, x.market, x.pushes
        loglik, gradient, information = log_likelihood(
            values, *rows, self.level(values), self._form.squared
        )
        means, precisions = self._prior
        pull = precisions * (values - means)
        return (
            loglik - float(pull @ (values - means)) / 2,
            gradient - pull,
            information + precisions,
        )

    def maximise(self, start: Floats, tolerance: float) -> tuple[Floats, float]:
        from scipy.optimize import minimize

        low, high = _LOWEST[self._firsts], _HIGHEST[self._firsts]
        guess = start[self._firsts].clip(low, high)
        # In standard errors, so that the search's first steps are of the right size.
        units = (self._spread @ self.likelihood(self._fixed + guess @ self._spread)[2]).clip(
            1, 1e12
        ) ** -0.5
        spread = units[:, None] * self._spread
        persistence = spread[:, BETA] + self._form.news * (spread[:, UP] + spread[:, DOWN]) / 2

        def loss(point: Floats) -> tuple[float, Floats]:
            loglik, gradient, _ = self.likelihood(self._fixed + point @ spread)
            return (-loglik, -spread @ gradient) if np.isfinite(loglik) else (1e12, 0 * point)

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
            constraints=[stationary] * bool(persistence.any()),
            options={"ftol": tolerance, "maxiter": _MOST_ITERATIONS},
        )
        values = self._fixed + (result.x * units).clip(low, high) @ self._spread
        return values, -float(result.fun) if result.success else -np.inf
