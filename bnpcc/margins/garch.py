"""The AR(1)-GARCH(1,1) recursion, on observed rows and into the future."""

from typing import NamedTuple

import numpy as np

from bnpcc._core.arrays import Floats
from bnpcc._core.compiled import kernel


class Forecast(NamedTuple):
    """The mean and variance of the next return, given all before it."""

    mean: float
    variance: float


class Garch(NamedTuple):
    """Next mean = constant + phi * return; next variance = omega + alpha * shock² + beta * last."""

    constant: float
    phi: float
    omega: float
    alpha: float
    beta: float

    def filter(self, returns: Floats, start: Forecast) -> tuple[Floats, Floats, Forecast]:
        """Return each row's residual and volatility, from earlier rows alone, and what is next."""
        means, variances = _forecasts(np.array(returns, dtype=float), np.array([*self, *start]))
        volatility = np.sqrt(variances[:-1])
        following = Forecast(float(means[-1]), float(variances[-1]))
        return (returns - means[:-1]) / volatility, volatility, following

    def forecasts(self, returns: Floats, start: Forecast) -> tuple[Floats, Floats]:
        """Return each row's mean and volatility, from earlier rows alone."""
        means, variances = _forecasts(np.array(returns, dtype=float), np.array([*self, *start]))
        return means[:-1], np.sqrt(variances[:-1])

    def simulate(self, innovations: Floats, start: Forecast) -> Floats:
        """Turn innovations, a row per path and a column per day, into returns."""
        return _simulate(np.array(innovations, order="C"), np.array([*self, *start]))


@kernel
def _forecasts(returns: Floats, values: Floats) -> tuple[Floats, Floats]:
    constant, phi, omega, alpha, beta, mean, variance = values
    means, variances = np.full(len(returns) + 1, mean), np.full(len(returns) + 1, variance)
    for row, value in enumerate(returns):
        means[row + 1] = constant + phi * value
        variances[row + 1] = omega + alpha * (value - means[row]) ** 2 + beta * variances[row]
    return means, variances


@kernel
def _simulate(paths: Floats, values: Floats) -> Floats:
    constant, phi, omega, alpha, beta, first_mean, first_variance = values
    for path in paths:
        mean, variance = first_mean, first_variance
        for day in range(len(path)):
            shock = np.sqrt(variance) * path[day]
            path[day] = mean + shock
            mean = constant + phi * path[day]
            variance = omega + alpha * shock * shock + beta * variance
    return paths
