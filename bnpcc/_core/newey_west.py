"""The error of a mean over days that are not independent (Newey and West 1987).

With g_k the autocovariance at lag k, n rows and L lags, Bartlett's weights give

    variance of the mean = (g_0 + 2 sum over k = 1..L of (1 - k / (L + 1)) g_k) / n
"""

import numpy as np

from bnpcc._core.arrays import Floats


def lag_count(rows: int, horizon: int = 1) -> int:
    """Return the usual number of lags, and more for rows that each cover `horizon` days."""
    # The weights fall linearly, so they must reach well past the overlap.
    return min(int(4 * (rows / 100) ** (2 / 9)) + 3 * (horizon - 1), rows - 1)


def standard_error(values: Floats, horizon: int = 1) -> float:
    """Return the standard error of the values' mean."""
    centred = values - values.mean()
    lags = lag_count(len(values), horizon)
    variance = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)
    )
    return float(np.sqrt(max(variance, 0)) / len(values))
