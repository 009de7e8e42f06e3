"""One asset's likelihood under its filter and a skew-t, with the gradient, compiled.

The parameters are the filter's coefficients, then 1/df and the skew.
"""

import math

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.compiled import inlined, kernel
from bnpcc.margins.filter import BETA, COEFFICIENTS, CONSTANT, MARKET_UP, OMEGA, PHI, UP

INVERSE_DF, SKEW, PARAMETERS = COEFFICIENTS, COEFFICIENTS + 1, COEFFICIENTS + 2
_NUDGE = 1e-6


@inlined
def _constants(inverse_df: float, skew: float) -> tuple[float, float, float]:
    """Return Hansen's shift and stretch, and the log of the density's constant."""
    df = 1 / inverse_df
    norming = math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) / math.sqrt(
        math.pi * (df - 2)
    )
    shift = 4 * skew * norming * (df - 2) / (df - 1)
    stretch = math.sqrt(1 + 3 * skew * skew - shift * shift)
    return shift, stretch, math.log(stretch * norming)


@kernel
def _changes(
    inverse_df: float, skew: float, of_df: float, of_skew: float
) -> tuple[float, float, float]:
    a, b, c = _constants(inverse_df + of_df, skew + of_skew)
    x, y, z = _constants(inverse_df - of_df, skew - of_skew)
    return (a - x) / (2 * _NUDGE), (b - y) / (2 * _NUDGE), (c - z) / (2 * _NUDGE)


@kernel
def log_likelihood(
    values: Floats,
    returns: Floats,
    counted: Bools,
    market: Floats,
    pushes: Floats,
    level: float,
    squared: bool,
) -> tuple[float, Floats, Floats]:
    """Return the total, its gradient, and the sum of each score's squares."""
    inverse_df, skew = values[INVERSE_DF], values[SKEW]
    df, (shift, stretch, constant) = 1 / inverse_df, _constants(inverse_df, skew)
    by_df, by_skew = (
        _changes(inverse_df, skew, _NUDGE, 0.0),
        _changes(inverse_df, skew, 0.0, _NUDGE),
    )
    gradient, information, scores = np.zeros(PARAMETERS), np.zeros(PARAMETERS), np.zeros(PARAMETERS)
    of_level, of_shock = np.zeros(COEFFICIENTS), np.zeros(COEFFICIENTS)  # derivatives
    total, last, product = 0.0, 0.0, 1.0
    for row in range(len(returns)):
        volatility = math.sqrt(level) if squared else level
        inverse = 1 / volatility
        relative = 0.5 * inverse * inverse if squared else inverse  # d log volatility / d level
        shock = returns[row] - values[CONSTANT] - values[PHI] * last - volatility * pushes[row]
        for k in range(COEFFICIENTS):
            of_shock[k] = -pushes[row] * volatility * relative * of_level[k]
        of_shock[CONSTANT] -= 1
        of_shock[PHI] -= last
        if counted[row]:
            z = shock * inverse
            side = -1.0 if stretch * z + shift < 0 else 1.0
            narrowing = 1 / (1 + side * skew)
            t = (stretch * z + shift) * narrowing
            kernel = 1 + t * t / (df - 2)
            log_kernel, by_t = math.log(kernel), -(df + 1) * t / ((df - 2) * kernel)
            total += constant - (df + 1) / 2 * log_kernel
            product *= volatility
            if not 1e-100 < product < 1e100:  # one logarithm for many rows
                total, product = total - math.log(product), 1.0
            by_z = by_t * stretch * narrowing
            for k in range(COEFFICIENTS):
                scores[k] = by_z * inverse * of_shock[k] - (by_z * z + 1) * relative * of_level[k]
            scores[INVERSE_DF] = by_df[2] + by_t * narrowing * (by_df[1] * z + by_df[0])
            scores[INVERSE_DF] += df * df * (log_kernel + by_t * t / (df - 2)) / 2
            scores[SKEW] = by_skew[2] + by_t * narrowing * (by_skew[1] * z + by_skew[0] - t * side)
            for k in range(PARAMETERS):
                gradient[k] += scores[k]
                information[k] += scores[k] * scores[k]
        own, shared = UP + (shock < 0), MARKET_UP + (market[row] < 0)
        news = shock * shock if squared else abs(shock)
        market_news = market[row] ** 2 if squared else abs(market[row])
        slope = values[own] * (2 * shock if squared else np.sign(shock))
        for k in range(COEFFICIENTS):
            of_level[k] = values[BETA] * of_level[k] + slope * of_shock[k]
        of_level[OMEGA] += 1
        of_level[own] += news
        of_level[BETA] += level
        of_level[shared] += market_news
        level = (
            values[OMEGA] + values[own] * news + values[BETA] * level + values[shared] * market_news
        )
        last = returns[row]
    return total - math.log(product), gradient, information
