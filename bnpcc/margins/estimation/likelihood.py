"""One asset's likelihood under a GARCH and Hansen's (1994) skew-t, with its gradient, compiled.

The parameters are the coefficients of `volatility/garch.py`, then 1/df and the skew. With z the
shock over the volatility, and s the sign of (b z + a), a row's log density is

    log(b c) - log(volatility) - (df + 1) / 2 * log(1 + ((b z + a) / (1 + s skew))^2 / (df - 2))

The derivatives of the level and of the shock are carried forward with the recursion.
"""

import math

import numpy as np

from bnpcc._core.arrays import Bools, Floats
from bnpcc._core.compiled import inlined, kernel
from bnpcc.margins.volatility.garch import (
    BETA,
    COEFFICIENTS,
    MARKET_UP,
    OMEGA,
    UP,
    news,
    next_level,
)
from bnpcc.margins.volatility.process import CONSTANT, PHI

INVERSE_DF = COEFFICIENTS
SKEW = COEFFICIENTS + 1
PARAMETERS = COEFFICIENTS + 2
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
    """Return the derivatives of `_constants` in one direction, by central differences."""
    above = _constants(inverse_df + of_df, skew + of_skew)
    below = _constants(inverse_df - of_df, skew - of_skew)
    step = 2 * _NUDGE
    return (above[0] - below[0]) / step, (above[1] - below[1]) / step, (above[2] - below[2]) / step


@kernel
def log_likelihood(
    values: Floats,
    returns: Floats,
    counted: Bools,
    market: Floats,
    cross_lags: Floats,
    level: float,
    squared: bool,
) -> tuple[float, Floats, Floats]:
    """Return the total, its gradient, and the sum of each score's squares."""
    inverse_df = values[INVERSE_DF]
    skew = values[SKEW]
    df = 1 / inverse_df
    shift, stretch, constant = _constants(inverse_df, skew)
    by_df = _changes(inverse_df, skew, _NUDGE, 0.0)
    by_skew = _changes(inverse_df, skew, 0.0, _NUDGE)
    gradient = np.zeros(PARAMETERS)
    information = np.zeros(PARAMETERS)
    scores = np.zeros(PARAMETERS)
    # The derivatives of the level and of the shock in each coefficient.
    of_level = np.zeros(COEFFICIENTS)
    of_shock = np.zeros(COEFFICIENTS)
    total = 0.0
    last = 0.0
    product = 1.0  # of volatilities, so that one logarithm serves many rows
    for row in range(len(returns)):
        volatility = math.sqrt(level) if squared else level
        inverse = 1 / volatility
        relative = 0.5 * inverse * inverse if squared else inverse  # d log volatility / d level
        shock = returns[row] - values[CONSTANT] - values[PHI] * last - volatility * cross_lags[row]
        for k in range(COEFFICIENTS):
            of_shock[k] = -cross_lags[row] * volatility * relative * of_level[k]
        of_shock[CONSTANT] -= 1
        of_shock[PHI] -= last
        if counted[row]:
            z = shock * inverse
            side = -1.0 if stretch * z + shift < 0 else 1.0
            narrowing = 1 / (1 + side * skew)
            t = (stretch * z + shift) * narrowing
            kernel = 1 + t * t / (df - 2)
            log_kernel = math.log(kernel)
            by_t = -(df + 1) * t / ((df - 2) * kernel)
            total += constant - (df + 1) / 2 * log_kernel
            product *= volatility
            if not 1e-100 < product < 1e100:
                total -= math.log(product)
                product = 1.0
            by_z = by_t * stretch * narrowing
            for k in range(COEFFICIENTS):
                scores[k] = by_z * inverse * of_shock[k] - (by_z * z + 1) * relative * of_level[k]
            scores[INVERSE_DF] = by_df[2] + by_t * narrowing * (by_df[1] * z + by_df[0])
            scores[INVERSE_DF] += df * df * (log_kernel + by_t * t / (df - 2)) / 2
            scores[SKEW] = by_skew[2] + by_t * narrowing * (by_skew[1] * z + by_skew[0] - t * side)
            for k in range(PARAMETERS):
                gradient[k] += scores[k]
                information[k] += scores[k] * scores[k]
        own = UP + (shock < 0)
        shared = MARKET_UP + (market[row] < 0)
        slope = values[own] * (2 * shock if squared else np.sign(shock))
        for k in range(COEFFICIENTS):
            of_level[k] = values[BETA] * of_level[k] + slope * of_shock[k]
        of_level[OMEGA] += 1
        of_level[own] += news(shock, squared)
        of_level[BETA] += level
        of_level[shared] += news(market[row], squared)
        level = next_level(values, level, shock, market[row], squared)
        last = returns[row]
    return total - math.log(product), gradient, information
