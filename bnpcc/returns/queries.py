"""The density of some columns of the next row, in the data's units."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bnpcc._core.arrays import Floats, Ints
from bnpcc._core.errors import BnpccError
from bnpcc.network.program import Role
from bnpcc.network.queries.integral import density_table, log_mean_weight
from bnpcc.network.queries.subset import alike_rows, some_columns
from bnpcc.returns.dependence import NetworkDependence
from bnpcc.returns.fitted import Fitted
from bnpcc.returns.measurements import as_numbers, impossible_rows
from bnpcc.returns.scenarios.daily import initial_path_states
from bnpcc.returns.scenarios.day import Day

_ROLES = {1: Role.OBSERVE, 2: Role.BOUND}  # a value with a mass is an interval of the copula


def marginal_logpdf(fitted: Fitted, data: Any, rng: np.random.Generator) -> pd.DataFrame:
    """Take each row as the next one, and integrate out what it does not show."""
    if not isinstance(part := fitted.dependence, NetworkDependence):
        raise BnpccError(
            f"marginal_logpdf needs a CopulaNetwork; this model has a {type(part.copula).__name__}."
            " Refit with one, or give logpdf rows with NaN."
        )
    table = some_columns(as_numbers(data), "data", [*fitted.names, *fitted.left_out])
    values, margins = table[fitted.names].to_numpy(), fitted.margins
    impossible, out = impossible_rows(fitted.names, margins, values), np.zeros((len(values), 2))
    kinds = 1 * ~np.isnan(values) + (margins.masses(values) > 0)
    kinds[margins.zero_returns.mask(values) | impossible[:, None]] = 0
    for kind, rows in alike_rows(kinds):
        if roles := {i: _ROLES[x] for i, x in enumerate(kind.tolist()) if x}:
            day = Day(fitted, part.network, 0, roles, is_last=True, weighed=True, is_bounded=False)
            weigh = partial(_weigh, fitted, day, part.network.runner.width, values[rows])
            out[rows] = log_mean_weight(weigh, len(rows), len(day.axes), rng)
    if margins.zero_returns.width:
        rates = fitted.present.forecast_state.margins.zero_rates
        out[:, 0] += [margins.zero_returns.run(row[None], rates)[0][0] for row in values]
    out[impossible, 0] = -np.inf
    return density_table(out, table.index)


def _weigh(fitted: Fitted, day: Day, width: int, values: Floats, rows: Ints, z: Floats) -> Floats:
    noise = np.zeros((len(z), width + fitted.margins.zero_returns.width))
    noise[:, day.axes] = ndtr(z)
    limits = {i: (column, column) for i, column in enumerate(values[rows].T)}
    return day(initial_path_states(fitted), noise, limits).log_weight
