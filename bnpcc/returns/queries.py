"""The density of some columns of the next row, in the data's units."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.errors import BnpccError
from bnpcc.network.hidden.imputer import alike_rows
from bnpcc.network.moving import MovingNetwork
from bnpcc.network.program import Role
from bnpcc.network.queries.integral import density_table, log_mean_weight
from bnpcc.network.queries.subset import some_columns
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.measurements import as_numbers, impossible_rows
from bnpcc.returns.scenarios.day import Day, PathStates
from bnpcc.returns.scenarios.paths import network_of
from bnpcc.tables.rows import logpdf

# What a cell tells the copula: nothing, a value, or the interval of a value with a mass.
_NOTHING, _VALUE, _INTERVAL = range(3)
_ROLES = {_VALUE: Role.OBSERVE, _INTERVAL: Role.BOUND}
_REPEATS = 8  # of an integral over discrete variables, whose spread gives its error


def marginal_logpdf(fitted: Fitted, data: Any, rng: np.random.Generator) -> pd.DataFrame:
    """Take each row as the next one, and integrate out what it does not show."""
    network = network_of(fitted)
    if network is None:
        raise BnpccError(
            "marginal_logpdf needs a CopulaNetwork; this model has a "
            f"{type(fitted.dependence.copula).__name__}. Refit with one, or give logpdf rows with "
            "NaN."
        )
    margins = fitted.margins
    table = some_columns(as_numbers(data), "data", [*fitted.names, *fitted.left_out])
    values = table[fitted.names].to_numpy()
    impossible = impossible_rows(fitted.names, margins, values)
    if fitted.discrete:
        seeds = rng.integers(2**32, size=_REPEATS).tolist()
        found = np.array([logpdf(fitted.discrete, values, seed) for seed in seeds])
        errors = np.where(impossible, 0.0, found).std(axis=0, ddof=1) / np.sqrt(_REPEATS)
        return density_table(np.c_[found.mean(axis=0), errors], table.index)
    kinds = np.where(margins.masses(values) > 0, _INTERVAL, _VALUE)
    kinds[np.isnan(values) | margins.zero_returns.mask(values) | impossible[:, None]] = _NOTHING

    logpdf_and_error = np.zeros((len(values), 2))
    for kind, rows in alike_rows(kinds):
        roles = {column: _ROLES[x] for column, x in enumerate(kind.tolist()) if x != _NOTHING}
        if roles:
            day = Day(fitted, network, 0, roles, is_last=True, is_bounded=False, weighed=True)
            weigh = partial(_weigh, fitted, network, day, values[rows])
            logpdf_and_error[rows] = log_mean_weight(weigh, len(rows), len(day.axes), rng)
    if margins.zero_returns.width:
        rates = fitted.present.forecast_state.margins.zero_rates
        logpdf_and_error[:, 0] += [margins.zero_returns.run(x[None], rates)[0][0] for x in values]
    logpdf_and_error[impossible, 0] = -np.inf
    return density_table(logpdf_and_error, table.index)


def _weigh(
    fitted: Fitted, network: MovingNetwork, day: Day, values: Floats, rows: Ints, z: Floats
) -> Floats:
    noise = np.zeros((len(z), network.runner.width))
    noise[:, day.axes] = ndtr(z)
    limits = {column: (shown, shown) for column, shown in enumerate(values[rows].T)}
    all_trade = np.zeros((len(z), len(fitted.margins.zero_returns.columns)), dtype=bool)
    return day(PathStates.at_start(fitted, network), noise, limits, all_trade).log_weight
