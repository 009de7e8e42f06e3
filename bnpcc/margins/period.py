"""The rows' period, and the daily defaults as they hold for weekly or slower rows.

A component that keeps the share beta of itself each day keeps beta^n over a row of n days. Its
steps are scaled so that it varies as much in the long run as it does on daily rows:

    alpha_n = alpha sqrt((1 - beta^(2n)) / (1 - beta^2))
"""

import numpy as np
import pandas as pd

from bnpcc.margins.defaults import DYNAMICS_SPREAD, TYPICAL_DYNAMICS, VolatilityDynamics

_TRADING_DAYS = 252  # in a year
_YEAR = pd.Timedelta(days=365.25)
_LONG_WEEKEND = pd.Timedelta(days=4)
_BETAS = ("short_beta", "long_beta", "common_beta")


def trading_days_per_row(dates: pd.DatetimeIndex | None) -> float:
    """Return 5 for weeks and 21 for months. Daily, faster and undated rows all have 1."""
    if dates is None:
        return 1.0
    spacing = (dates[1:] - dates[:-1]).median()
    return 1.0 if spacing < _LONG_WEEKEND else float(round(_TRADING_DAYS * (spacing / _YEAR)))


def dynamics_per_row(daily: VolatilityDynamics, period: float) -> VolatilityDynamics:
    """Return the dynamics of rows of so many days."""
    betas = {name: getattr(daily, name) ** period for name in _BETAS}
    return _with_larger_steps(daily, period)._replace(**betas)


def spread_per_row(period: float) -> VolatilityDynamics:
    """Return the prior's standard deviations for rows of so many days, by the delta method."""
    betas = {}
    for name in _BETAS:
        slope = period * getattr(TYPICAL_DYNAMICS, name) ** (period - 1)
        betas[name] = getattr(DYNAMICS_SPREAD, name) * max(slope, 1.0)
    return _with_larger_steps(DYNAMICS_SPREAD, period)._replace(**betas)


def _with_larger_steps(daily: VolatilityDynamics, period: float) -> VolatilityDynamics:
    betas = np.array([getattr(TYPICAL_DYNAMICS, name) for name in _BETAS])
    short, long, common = np.sqrt((1 - (betas**2) ** period) / (1 - betas**2)).tolist()
    return daily._replace(
        short_alpha=short * daily.short_alpha,
        short_gamma=short * daily.short_gamma,
        long_alpha=long * daily.long_alpha,
        common_alpha=common * daily.common_alpha,
        common_gamma=common * daily.common_gamma,
    )
