"""The forecast covariance of the returns.

A copula over skewed, heavy-tailed margins has no closed form for it, so it comes from the model's
own scenarios, with a fixed seed. One period's variances are known, and then the scenarios give only
the correlations, whose error is far smaller than that of a heavy-tailed variance.
"""

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
from bnpcc._core.notes import warn
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.scenarios.paths import network_of
from bnpcc.returns.scenarios.simulation import Simulation

# The paths are a power of 2, as Sobol points want: the most that stay within this many returns.
_RETURNS = 2**23
_FEWEST_PATHS = 2**14
_MOST_PATHS = 2**17
_MOST_SOBOL_RETURNS = 1000  # per path; longer paths gain nothing from Sobol points


def covariance(fitted: Fitted, horizon: int) -> pd.DataFrame:
    """Return the covariance of the moves over `horizon` periods, in the model's units.

    As in every scenario, a stale price's move includes the periods that it has missed.
    """
    simulation = Simulation(fitted, horizon)
    returns_per_path = simulation.horizon * len(fitted.names)
    if network_of(fitted) and returns_per_path <= _MOST_SOBOL_RETURNS:
        simulation = Simulation(fitted, horizon, sobol=True)
    affordable = 2 ** int(np.log2(max(_RETURNS / returns_per_path, 1)))
    matrix = _of_scenarios(simulation, int(np.clip(affordable, _FEWEST_PATHS, _MOST_PATHS)))
    if not np.isfinite(matrix).all():
        raise BnpccError(
            f"The scenarios over {horizon} periods overflow, so they have no covariance. Shorten "
            "the horizon, or check the data for errors."
        )
    if simulation.horizon == 1 and fitted.in_time:
        ratios = _next_deviations(fitted) / np.sqrt(np.diag(matrix))
        matrix *= np.outer(ratios, ratios)
    for note in fitted.price_notes():
        warn(note)
    return pd.DataFrame(matrix, fitted.names, fitted.names)


def _of_scenarios(simulation: Simulation, n: int) -> Floats:
    """Return the covariance of `n` scenarios, which are never all in memory."""
    width = len(simulation.fitted.names)
    centre = None
    sums = np.zeros(width)
    products = np.zeros((width, width))
    for paths in simulation.chunks(n, np.random.default_rng(0)):
        totals = paths.sum(axis=1)
        if centre is None:  # near the mean, so that a large mean costs no digits
            centre = totals.mean(axis=0)
        totals -= centre
        sums += totals.sum(axis=0)
        products += totals.T @ totals
    return np.asarray((products - np.outer(sums, sums) / n) / (n - 1))


def _next_deviations(fitted: Fitted) -> Floats:
    """Return each next price's standard deviation, with zero-return days and missed periods."""
    table = fitted.margin_table()
    periods = (1 - table["idle"].to_numpy()) * (1 + fitted.missed_periods)
    return np.asarray(table["next_volatility"].to_numpy() * np.sqrt(periods))
