"""Whether one series of VaR forecasts beats another by more than noise (Diebold, Mariano 1995)."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from bnpcc._core.arrays import Floats
from bnpcc._core.newey_west import lag_count, standard_error
from bnpcc.risk.backtests.coverage import pinball


class Gap(NamedTuple):
    """A mean difference in pinball loss, its standard error, and the two-sided p-value."""

    mean: float
    standard_error: float
    p_value: float


def diebold_mariano(
    losses: Floats, var: Floats, rival_var: Floats, level: float, horizon: int = 1
) -> Gap:
    """Test the pinball loss of `var` less the rival's: below 0, `var` is the better.

    The p-value is NaN where under five breaches are expected in rows that do not overlap: the
    lower VaR then wins nearly every sample, right or not.
    """
    differences = pinball(losses, var, level) - pinball(losses, rival_var, level)
    mean, error, rows = float(differences.mean()), standard_error(differences, horizon), len(losses)
    if not differences.any():
        return Gap(0.0, 0.0, 1.0)
    if not error or rows / horizon * (1 - level) < 5 - 1e-9:
        return Gap(mean, error, np.nan)
    df = 1.5 * rows / (lag_count(rows, horizon) + 1)  # of a variance under Bartlett's weights
    return Gap(mean, error, float(2 * stdtr(df, -abs(mean) / error)))
